//! Settings that are valid, but do nothing as the device stands.

use driveport_device::{Device, settings};
use driveport_protocols::canopen;
use driveport_sdk::Bus;
use driveport_sdk::advert::Direction;

use super::DriveSpec;
use super::keys::Keys;

/// One line for each, with its place and what to do.
pub fn warnings(keys: &Keys, device: &Device, drive: &DriveSpec) -> Vec<String> {
    let slots = [Direction::Output, Direction::Input].into_iter().filter_map(|direction| {
        let key = settings::slots_key(direction);
        Some(format!("{}: {key} {}", keys.place(key), unused_slots(device, direction)?))
    });
    let simulated = ["drive.parameters.", "drive.sim."].into_iter().filter(|_| drive.real.is_some());
    let simulated = simulated.filter_map(|prefix| {
        // A preset may describe the simulated machine, and whoever adds a real drive cannot take that out.
        let is_inherited = |key: &String| prefix == "drive.sim." && keys.outranks("drive.link", key);
        let key =
            keys.below(prefix).into_iter().map(|rest| format!("{prefix}{rest}")).find(|key| !is_inherited(key))?;
        let table = prefix.trim_end_matches('.');
        Some(format!("{}: {table} is for the simulated drive; set up a real one on its own panel", keys.place(&key)))
    });
    slots.chain(simulated).collect()
}

fn unused_slots(device: &Device, direction: Direction) -> Option<String> {
    let key = settings::slots_key(direction);
    let last = (1..=settings::SLOTS).rfind(|slot| device.setting(&format!("{key}.{slot}")) != 0)?;
    if device.bus() == Bus::CanOpen {
        return (!canopen::is_from_settings(device))
            .then(|| "has no effect unless canopen.pdo_source is \"settings\"".into());
    }
    let layouts = device.layouts().map(|layout| layout.1).filter(|layout| layout.direction == direction);
    match layouts.map(|layout| (device.size_of(layout) - usize::from(layout.size)) / 2).max() {
        None | Some(0) => {
            Some(format!("has no effect, since profile {} has no parameter slots", device.profile().name))
        }
        Some(count) => {
            (usize::from(last) > count).then(|| format!("has {last} slots, but only the first {count} are carried"))
        }
    }
}
