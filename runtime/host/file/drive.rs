//! The `[drive]` table of a device file.

use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Access, Device, DriveTable, Stored, Time};
use driveport_sdk::Percent;
use driveport_sim::{SimulatedDrive, Switches, World};

use super::keys::Keys;
use super::written::{self, choice, decimal, flag, integer};
use super::{FileError, drive_map};

/// How the drive is reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkSpec {
    /// It is simulated in this process.
    Sim,
}

/// The drive behind a device.
#[derive(Clone, Debug)]
pub struct DriveSpec {
    /// How it is reached.
    pub link: LinkSpec,
    /// The name of its map.
    pub map: String,
    /// Its parameters and faults.
    pub table: Arc<DriveTable>,
    /// What surrounds it, if it is simulated.
    world: World,
    /// Its parameters, if it is simulated.
    parameters: Vec<(u16, i64)>,
}

impl DriveSpec {
    pub(super) fn read(keys: &mut Keys) -> Result<Self, FileError> {
        let link = keys.get("drive.link", choice(&[("sim", ())]))?.map_or(LinkSpec::Sim, |()| LinkSpec::Sim);
        let map = keys.get("drive.map", written::text)?.unwrap_or_else(|| "acs355".into());
        let table = Arc::new(drive_map::load(&map).map_err(|error| error.within(keys.place("drive.map")))?);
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
        Ok(Self { link, map, table, world, parameters })
    }

    /// A simulated drive of this kind, with the parameters that it saved among `stored`.
    pub fn simulate(&self, stored: &Stored, now: Time) -> Result<SimulatedDrive, FileError> {
        let saved: Vec<_> = Device::saved_drive_parameters(stored).collect();
        SimulatedDrive::new(self.table.clone(), self.world.clone(), &self.parameters, &saved, now)
            .map_err(|error| FileError::new(format!("drive map {}", self.map), error))
    }
}
