//! A drive's built-in Modbus port, over RTU or TCP. What to ask it is decided in `driveport-modbus-drive`.

mod address;
mod line;
mod port;
mod queue;

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use driveport_device::{DriveLink, DriveTable, Time};
use driveport_io::Services;
use driveport_keys::written::{choice, integer};
use driveport_keys::{FileError, Keys};
use driveport_modbus_drive::{ModbusDrive, OnMasterLoss, Options, Registers};

pub use address::{Address, Serial};

use crate::link::{Kind, Named, RealLink};
use crate::map::DriveMap;

pub(crate) const KIND: Kind = Kind { forms: address::FORMS, read };

#[derive(Debug)]
struct Modbus {
    address: Address,
    /// How long the drive may take to answer.
    timeout: Duration,
    options: Options,
    table: Arc<DriveTable>,
    registers: Arc<Registers>,
}

fn milliseconds(keys: &mut Keys, key: &str, range: RangeInclusive<u16>, usual: u16) -> Result<Duration, FileError> {
    Ok(Duration::from_millis(keys.get(key, integer(range))?.unwrap_or(usual).into()))
}

fn read(keys: &mut Keys, link: &str, map: &DriveMap) -> Result<Named, FileError> {
    let reactions = [("stop", OnMasterLoss::Stop), ("silence", OnMasterLoss::Silence)];
    let timeout = milliseconds(keys, "drive.timeout_ms", 10..=1000, 200)?;
    let options = Options {
        cycle: milliseconds(keys, "drive.cycle_ms", 1..=1000, 10)?,
        max_age: milliseconds(keys, "drive.max_age_ms", 100..=60_000, 2000)?,
        start_timeout: milliseconds(keys, "drive.start_timeout_ms", 100..=60_000, 1000)?,
        on_master_loss: keys.get("drive.on_master_loss", choice(&reactions))?.unwrap_or(OnMasterLoss::Stop),
    };
    let Ok(address) = Address::parse(link) else { return Ok(None) };
    let registers = map.registers().map_err(|problem| keys.error("drive.map", problem))?;
    Ok(Some(Arc::new(Modbus { address, timeout, options, table: map.table.clone(), registers })))
}

impl Modbus {
    fn drive(&self, now: Time) -> ModbusDrive {
        ModbusDrive::new(self.table.clone(), self.registers.clone(), self.options, now)
    }
}

impl fmt::Display for Modbus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

impl RealLink for Modbus {
    fn open(&self, unit: u8, services: &Services, now: Time) -> anyhow::Result<Box<dyn DriveLink>> {
        let lines = services.shared(|| Ok(line::Lines::default()))?;
        let tap = lines.tap(&self.address, unit, self.timeout, &services.workers)?;
        Ok(Box::new(self.drive(now).on_line(Box::new(tap))))
    }

    fn unconnected(&self, now: Time) -> Box<dyn DriveLink> {
        Box::new(self.drive(now))
    }

    fn hazard(&self) -> Option<&'static str> {
        let warning = "drive.on_master_loss = silence lets the motor run on without its master, until the drive's own watchdog acts";
        (self.options.on_master_loss == OnMasterLoss::Silence).then_some(warning)
    }
}
