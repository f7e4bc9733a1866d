//! The keys that describe a simulated drive: `drive.parameters` and `drive.sim`.

use std::time::Duration;

use driveport_device::{Access, Parameter};
use driveport_keys::written::{self, decimal, flag, integer};
use driveport_keys::{FileError, Keys};
use driveport_sdk::Percent;
use driveport_sim::{Switches, World};

use crate::map::DriveMap;

pub fn parameters(keys: &mut Keys, map: &DriveMap) -> Result<Vec<(u16, i64)>, FileError> {
    let mut parameters = Vec::new();
    for name in keys.below("drive.parameters.") {
        let key = format!("drive.parameters.{name}");
        let number =
            written::parameter(&name).map_err(|allowed| keys.error(&key, format!("{key} must end in {allowed}")))?;
        let Some(row) = map.table.get(number).filter(|row| row.access != Access::ReadOnly) else {
            let problem = format!("drive map {} has no writable parameter {number}; `describe` lists them", map.name);
            return Err(keys.error(&key, problem));
        };
        parameters.push((number, keys.require(&key, |text| value(row, text))?));
    }
    Ok(parameters)
}

/// A parameter's value, given as a number or by its meaning.
fn value(row: &Parameter, text: &str) -> Result<i64, String> {
    let by_meaning = row.choices.iter().find(|(_, meaning)| meaning.eq_ignore_ascii_case(text.trim()));
    match by_meaning.map(|(&value, _)| value).or(written::number(text)) {
        Some(value) if row.admits(value).is_ok() => Ok(value),
        _ if row.choices.is_empty() => {
            Err(format!("{} to {}, in steps of {} {}", row.min, row.max, row.step, row.unit))
        }
        _ => Err(row
            .choices
            .iter()
            .map(|(value, meaning)| format!("{value} ({meaning})"))
            .collect::<Vec<_>>()
            .join(", ")),
    }
}

pub fn world(keys: &mut Keys) -> Result<World, FileError> {
    let usual = World::default();
    let switches = Switches {
        limits: keys.get("drive.sim.limit_switches", decimal(1.0..=1e6))?.unwrap_or(Switches::default().limits),
        home: keys.get("drive.sim.home_switch", decimal(-1e6..=1e6))?.unwrap_or(Switches::default().home),
    };
    Ok(World {
        axis: keys.get("drive.sim.positioning", flag)?.unwrap_or(false).then_some(switches),
        inertia: keys.get("drive.sim.inertia", decimal(0.0001..=10_000.0))?.unwrap_or(usual.inertia),
        load: keys.get("drive.sim.load", decimal(0.0..=1000.0))?.map_or(usual.load, Percent),
        analog_input: keys.get("drive.sim.analog_input", decimal(0.0..=100.0))?.map_or(usual.analog_input, Percent),
        mains: keys.get("drive.sim.mains", flag)?.unwrap_or(usual.mains),
        link_delay: Duration::from_millis(
            keys.get("drive.sim.link_delay_ms", integer(0..=60_000u16))?.unwrap_or(0).into(),
        ),
        ..usual
    })
}
