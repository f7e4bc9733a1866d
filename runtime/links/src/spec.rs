//! The `[drive]` table of a device file.

use std::sync::Arc;

use driveport_device::settings::saved_drive_parameters;
use driveport_device::{DriveLink, Stored, Time};
use driveport_io::Services;
use driveport_keys::written::{self, integer};
use driveport_keys::{Document, FileError, Keys};
use driveport_modbus_drive::Slave;
use driveport_sim::{SimulatedDrive, World};

use crate::link::{Kind, Named, RealLink};
use crate::map::DriveMap;
use crate::simulation;

/// Every way to reach a real drive.
const KINDS: &[Kind] = &[crate::modbus::KIND];

/// The drive behind a device.
#[derive(Clone, Debug)]
pub struct DriveSpec {
    /// How it is reached, unless it is simulated in this process.
    pub real: Option<Arc<dyn RealLink>>,
    /// Its address on its line.
    pub unit: u8,
    /// What kind of drive it is.
    pub map: DriveMap,
    /// What surrounds it, if it is simulated.
    world: World,
    /// Its parameters, if it is simulated.
    parameters: Vec<(u16, i64)>,
    /// Those that the command line gives, which no saved value overrides.
    given_by_option: Vec<u16>,
}

impl DriveSpec {
    /// A drive with no device file, from `--drive-map` and `--set`.
    pub fn from_options(map: &str, set: &[String]) -> Result<Self, FileError> {
        let mut options = Document::default();
        options.set("drive.map", map, "--drive-map");
        options.set_all(set)?;
        let keys = &mut Keys::new("--set", vec![options])?;
        let spec = Self::read(keys)?;
        keys.finish().map(|()| spec)
    }

    /// Reads the table, and the map that it names.
    pub fn read(keys: &mut Keys) -> Result<Self, FileError> {
        let name = keys.get("drive.map", written::text)?.unwrap_or_else(|| "acs355".into());
        let map = DriveMap::load(&name).map_err(|error| error.within(keys.place("drive.map")))?;
        let real = real_link(keys, &map)?;
        let parameters = simulation::parameters(keys, &map)?;
        let numbers = parameters.iter().map(|&(number, _)| number);
        Ok(Self {
            real,
            given_by_option: numbers.filter(|number| keys.is_option(&format!("drive.parameters.{number}"))).collect(),
            parameters,
            world: simulation::world(keys)?,
            unit: keys.get("drive.unit", integer(1..=u8::MAX))?.unwrap_or(1),
            map,
        })
    }

    /// The link, as `driveport status` names it.
    pub fn describe(&self) -> String {
        self.real.as_ref().map_or("sim".into(), |real| format!("{real}, unit {}", self.unit))
    }

    /// The key of the link that lets the motor run on without its master, in words.
    pub fn hazard(&self) -> Option<String> {
        self.real.as_ref()?.hazard().map(str::to_owned)
    }

    /// The link to the drive. A simulated one has the parameters that it saved among `stored`.
    pub fn open(&self, stored: &Stored, services: &Services, now: Time) -> anyhow::Result<Box<dyn DriveLink>> {
        match &self.real {
            Some(real) => real.open(self.unit, services, now),
            None => Ok(Box::new(self.simulate(stored, now)?)),
        }
    }

    /// The same, but a real link is [unconnected](RealLink::unconnected).
    pub fn unconnected(&self, stored: &Stored, now: Time) -> Result<Box<dyn DriveLink>, FileError> {
        match &self.real {
            Some(real) => Ok(real.unconnected(now)),
            None => Ok(Box::new(self.simulate(stored, now)?)),
        }
    }

    /// A simulated drive of this kind behind its Modbus port, set up as the map asks unless the file says otherwise.
    pub fn slave(&self, now: Time) -> Result<Slave, FileError> {
        let registers = self.map.registers().map_err(|problem| FileError::new("--drive-map", problem))?;
        let checks = registers.setup.iter().filter(|check| self.map.table.get(check.number).is_some());
        let usual = checks.filter_map(|check| Some((check.number, *check.allowed.first()?)));
        let set_up = Self { parameters: usual.chain(self.parameters.clone()).collect(), ..self.clone() };
        Ok(Slave::new(set_up.simulate(&Stored::new(), now)?, registers))
    }

    /// A simulated drive of this kind, with the parameters that it saved among `stored`.
    pub fn simulate(&self, stored: &Stored, now: Time) -> Result<SimulatedDrive, FileError> {
        let saved: Vec<_> =
            saved_drive_parameters(stored).filter(|(number, _)| !self.given_by_option.contains(number)).collect();
        SimulatedDrive::new(self.map.table.clone(), self.world.clone(), &self.parameters, &saved, now)
            .map_err(|error| FileError::new(format!("drive map {}", self.map.name), error))
    }
}

fn real_link(keys: &mut Keys, map: &DriveMap) -> Result<Named, FileError> {
    let text = keys.peek("drive.link").unwrap_or_default().to_owned();
    let mut named = None;
    for kind in KINDS {
        named = named.or((kind.read)(keys, &text, map)?);
    }
    keys.get("drive.link", |text| {
        let is_known = named.is_some() || text.trim().eq_ignore_ascii_case("sim");
        let forms = KINDS.iter().fold("sim".to_owned(), |forms, kind| format!("{forms}, {}", kind.forms));
        if is_known { Ok(()) } else { Err(forms) }
    })?;
    Ok(named)
}
