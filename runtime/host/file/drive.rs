//! The `[drive]` table of a device file.

use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Access, Device, DriveLink, DriveTable, Stored, Time};
use driveport_modbus_drive::{ModbusDrive, OnMasterLoss, Options, Registers, Slave};
use driveport_sdk::Percent;
use driveport_sim::{SimulatedDrive, Switches, World};

use super::keys::Keys;
use super::written::{self, choice, decimal, flag, integer};
use super::{FileError, Line, Overrides, drive_map};

/// How a real drive is reached.
#[derive(Clone, Debug)]
pub struct RealDrive {
    /// Its line.
    pub line: Line,

    /// How long it may take to answer.
    pub timeout: Duration,
    options: Options,
}

/// The drive behind a device.
#[derive(Clone, Debug)]
pub struct DriveSpec {
    /// How it is reached, unless it is simulated in this process.
    pub real: Option<RealDrive>,
    /// Its address on a Modbus line.
    pub unit: u8,
    /// The name of its map.
    pub map: String,
    /// Its parameters and faults.
    pub table: Arc<DriveTable>,
    /// Its Modbus registers, if the map has them.
    registers: Option<Arc<Registers>>,
    /// What surrounds it, if it is simulated.
    world: World,
    /// Its parameters, if it is simulated.
    parameters: Vec<(u16, i64)>,
}

impl DriveSpec {
    /// A drive with no device file, from `--drive-map` and `--set`.
    pub fn from_options(map: &str, set: &[String]) -> Result<Self, FileError> {
        let overrides = Overrides { drive_map: Some(map.into()), set: set.to_vec(), ..Overrides::default() };
        let keys = &mut Keys::new("--set", vec![overrides.document(false)?])?;
        let spec = Self::read(keys)?;
        keys.finish().map(|()| spec)
    }

    pub(super) fn read(keys: &mut Keys) -> Result<Self, FileError> {
        let real = real_drive(keys)?;
        let map = keys.get("drive.map", written::text)?.unwrap_or_else(|| "acs355".into());
        let (table, registers) = drive_map::load(&map).map_err(|error| error.within(keys.place("drive.map")))?;
        if real.is_some() && registers.is_none() {
            return Err(keys.error("drive.map", no_registers(&map)));
        }
        let mut parameters = Vec::new();
        for name in keys.below("drive.parameters.") {
            let key = format!("drive.parameters.{name}");
            let number = written::parameter(&name)
                .map_err(|allowed| keys.error(&key, format!("{key} must end in {allowed}")))?;
            let row = table.get(number).filter(|row| row.access != Access::ReadOnly);
            let row = row.ok_or_else(|| {
                keys.error(&key, format!("drive map {map} has no writable parameter {number}; `describe` lists them"))
            })?;
            let choices: Vec<_> = row.choices.iter().map(|(value, meaning)| format!("{value} ({meaning})")).collect();
            let value = |text: &str| {
                let by_meaning = row
                    .choices
                    .iter()
                    .find(|choice| choice.1.eq_ignore_ascii_case(text.trim()))
                    .map(|choice| *choice.0);
                let allowed = if choices.is_empty() {
                    format!("{} to {}, in steps of {} {}", row.min, row.max, row.step, row.unit)
                } else {
                    choices.join(", ")
                };
                by_meaning.or(written::number(text)).filter(|&value| row.admits(value).is_ok()).ok_or(allowed)
            };
            parameters.push((number, keys.require(&key, value)?));
        }
        let usual = World::default();
        let switches = Switches {
            limits: keys.get("drive.sim.limit_switches", decimal(1.0..=1e6))?.unwrap_or(Switches::default().limits),
            home: keys.get("drive.sim.home_switch", decimal(-1e6..=1e6))?.unwrap_or(Switches::default().home),
        };
        let world = World {
            axis: keys.get("drive.sim.positioning", flag)?.unwrap_or(false).then_some(switches),
            inertia: keys.get("drive.sim.inertia", decimal(0.0001..=10_000.0))?.unwrap_or(usual.inertia),
            load: keys.get("drive.sim.load", decimal(0.0..=1000.0))?.map_or(usual.load, Percent),
            analog_input: keys.get("drive.sim.analog_input", decimal(0.0..=100.0))?.map_or(usual.analog_input, Percent),
            mains: keys.get("drive.sim.mains", flag)?.unwrap_or(usual.mains),
            link_delay: Duration::from_millis(
                keys.get("drive.sim.link_delay_ms", integer(0..=60_000u16))?.unwrap_or(0).into(),
            ),
            ..usual
        };
        let unit = keys.get("drive.unit", integer(1..=u8::MAX))?.unwrap_or(1);
        Ok(Self { real, unit, map, table: Arc::new(table), registers: registers.map(Arc::new), world, parameters })
    }

    /// The key of the link that lets the motor run on without its master, in words.
    pub fn hazard(&self) -> Option<String> {
        let falls_silent = self.real.as_ref()?.options.on_master_loss == OnMasterLoss::Silence;
        let warning = "drive.on_master_loss = silence lets the motor run on without its master, until the drive's own watchdog acts";
        falls_silent.then(|| warning.into())
    }

    /// The link to the drive, with the parameters that a simulated one saved among `stored`.
    pub fn link(&self, stored: &Stored, now: Time) -> Result<Box<dyn DriveLink>, FileError> {
        Ok(match self.real.as_ref().zip(self.registers.clone()) {
            Some((real, registers)) => Box::new(ModbusDrive::new(self.table.clone(), registers, real.options, now)),
            None => Box::new(self.simulate(stored, now)?),
        })
    }

    /// A simulated drive of this kind behind its Modbus port, set up as the map asks unless the file says otherwise.
    pub fn slave(&self, now: Time) -> Result<Slave, FileError> {
        let registers = self.registers.clone().ok_or_else(|| FileError::new("--drive-map", no_registers(&self.map)))?;
        let checks = registers.setup.iter().filter(|check| self.table.get(check.number).is_some());
        let usual = checks.filter_map(|check| Some((check.number, *check.allowed.first()?)));
        let set_up = Self { parameters: usual.chain(self.parameters.clone()).collect(), ..self.clone() };
        Ok(Slave::new(set_up.simulate(&Stored::new(), now)?, registers))
    }

    /// A simulated drive of this kind, with the parameters that it saved among `stored`.
    pub fn simulate(&self, stored: &Stored, now: Time) -> Result<SimulatedDrive, FileError> {
        let saved: Vec<_> = Device::saved_drive_parameters(stored).collect();
        SimulatedDrive::new(self.table.clone(), self.world.clone(), &self.parameters, &saved, now)
            .map_err(|error| FileError::new(format!("drive map {}", self.map), error))
    }
}

fn no_registers(map: &str) -> String {
    format!("drive map {map} has no [modbus] table, so it can only be simulated in this process")
}

fn real_drive(keys: &mut Keys) -> Result<Option<RealDrive>, FileError> {
    let link = |text: &str| match text.trim().eq_ignore_ascii_case("sim") {
        true => Ok(None),
        false => Line::parse(text).map(Some).map_err(|allowed| format!("sim, {allowed}")),
    };
    let mut milliseconds =
        |key, range, usual: u16| Ok(Duration::from_millis(keys.get(key, integer(range))?.unwrap_or(usual).into()));
    let (timeout, cycle) =
        (milliseconds("drive.timeout_ms", 10..=1000, 200)?, milliseconds("drive.cycle_ms", 1..=1000, 10)?);
    let max_age = milliseconds("drive.max_age_ms", 100..=60_000, 2000)?;
    let start_timeout = milliseconds("drive.start_timeout_ms", 100..=60_000, 1000)?;
    let reactions = [("stop", OnMasterLoss::Stop), ("silence", OnMasterLoss::Silence)];
    let on_master_loss = keys.get("drive.on_master_loss", choice(&reactions))?.unwrap_or(OnMasterLoss::Stop);

    let line = keys.get("drive.link", link)?.flatten();
    Ok(line.map(|line| RealDrive { line, timeout, options: Options { cycle, max_age, start_timeout, on_master_loss } }))
}
