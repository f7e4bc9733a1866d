//! Settings that are valid, but do nothing as the device stands.

use driveport_buses::Wiring;
use driveport_device::{Device, settings};
use driveport_keys::Keys;
use driveport_links::DriveSpec;
use driveport_sdk::advert::Direction;

/// One line for each, with its place and what to do.
pub fn warnings(keys: &Keys, device: &Device, wiring: &dyn Wiring, drive: &DriveSpec) -> Vec<String> {
    let mut warnings = Vec::new();
    for direction in [Direction::Output, Direction::Input] {
        let key = settings::slots(direction).key;
        if let Some(problem) = unused_slots(device, wiring, direction) {
            warnings.push(format!("{}: {key} {problem}", keys.place(key)));
        }
    }
    if drive.real.is_some() {
        warnings.extend(["drive.parameters", "drive.sim"].into_iter().filter_map(|table| only_simulated(keys, table)));
    }
    warnings
}

fn only_simulated(keys: &Keys, table: &str) -> Option<String> {
    // A preset may describe the simulated machine, and whoever adds a real drive cannot take that out.
    let is_inherited = |key: &String| table == "drive.sim" && keys.outranks("drive.link", key);
    let mut given = keys.below(&format!("{table}.")).into_iter().map(|rest| format!("{table}.{rest}"));
    let key = given.find(|key| !is_inherited(key))?;
    Some(format!("{}: {table} is for the simulated drive; set up a real one on its own panel", keys.place(&key)))
}

fn unused_slots(device: &Device, wiring: &dyn Wiring, direction: Direction) -> Option<String> {
    let last = 1 + settings::slots(direction).numbers.iter().rposition(|&slot| device.setting(slot) != 0)?;
    if let Some(carried) = wiring.carries_slots(device) {
        return carried.err().map(str::to_owned);
    }
    let directory = device.directory();
    let layouts = directory.layouts().map(|(_, layout, _)| layout).filter(|layout| layout.direction == direction);
    match layouts.map(|layout| (directory.size_of(layout) - usize::from(layout.size)) / 2).max() {
        None | Some(0) => {
            Some(format!("has no effect, since profile {} has no parameter slots", device.profile().name))
        }
        Some(count) => (last > count).then(|| format!("has {last} slots, but only the first {count} are carried")),
    }
}
