//! The PDOs as they are before a master changes them: the profile's defaults, or what the adapter's settings say.

use driveport_device::{Device, Setting, Target, settings as adapter};
use driveport_sdk::Address;
use driveport_sdk::advert::{Direction, PointInfo};

use super::Config;
use super::communication::{MAPPED, NOT_VALID, Parameters, PdoParameters};
use super::pdo::{self, EVENT_DRIVEN, KINDS, Kind};
use super::sdo::Multiplexer;
use crate::can;

const PDO_SOURCE: Setting<u8> = Setting::new("canopen.pdo_source", 0);
/// In a COB-ID setting, these stand for a PDO that is off, and for one on its default identifier.
const OFF: u16 = 0;
const DEFAULT_ID: u16 = 1;

/// A setting that cannot be used: its key, and why.
pub type Problem = (String, String);

/// The settings of a CANopen device.
pub fn settings() -> Vec<PointInfo> {
    let rates = [(0, "1000000"), (1, "500000"), (2, "250000"), (3, "125000"), (4, "100000"), (5, "50000")];
    let mut points = can::settings(1..=127, 3, &rates, 3);
    let source = PDO_SOURCE.point("Where PDOs are set up").labels(&[(0, "network"), (1, "settings")]);
    points.push(source.stored().staged().into_info());
    for kind in KINDS {
        let name = kind.key.to_uppercase();
        let fields = [
            kind.cob_id.point(&format!("{name} COB-ID: 0 off, 1 default")).range(0..=0x57F),
            kind.transmission.point(&format!("{name} transmission type")).range(0..=255),
            kind.event_time.point(&format!("{name} event time")).unit("ms"),
        ];
        points.extend(fields.map(|point| point.stored().staged().into_info()));
    }
    points
}

/// Whether the adapter's settings set up the PDOs, and not the master.
pub fn is_from_settings(device: &Device) -> bool {
    device.setting(PDO_SOURCE) == 1
}

/// The mapping entry for a target at the first of `addresses` that is in the dictionary.
fn entry_at(mut addresses: impl Iterator<Item = Address>, device: &Device) -> Option<u32> {
    addresses.find_map(|address| {
        let Address::CanOpen { index, sub } = address else { return None };
        Some(u32::from(index) << 16 | u32::from(sub) << 8 | (device.resolve(address)?.ty.size()? as u32 * 8))
    })
}

fn default_objects(kind: Kind, device: &Device) -> Vec<u32> {
    let fields = device.directory().layout(kind.mapping()).into_iter().flat_map(|mapping| mapping.fields());
    let object = |(target, ..): (Target, usize, u8)| match target {
        Target::Point(id) => entry_at(device.model().point(id).addresses.iter().copied(), device),
        _ => None,
    };
    fields.map_while(object).collect()
}

/// The first mapping entry, if it cannot be changed.
pub fn fixed_object(kind: Kind, config: Config, device: &Device) -> Option<u32> {
    if config.fixed_first_entries { default_objects(kind, device).first().copied() } else { None }
}

/// The DATA OUT or DATA IN slots that belong to a PDO.
fn slots_of(kind: Kind, config: Config, device: &Device) -> Vec<Setting<u16>> {
    let count = |kind: Kind| MAPPED - usize::from(fixed_object(kind, config, device).is_some());
    let earlier = KINDS.into_iter().filter(|other| other.direction == kind.direction && other.number < kind.number);
    let first: usize = earlier.map(count).sum();
    adapter::slots(kind.direction).numbers.into_iter().skip(first).take(count(kind)).collect()
}

/// A PDO's initial parameters. One whose settings cannot be used is off.
pub fn initial(kind: Kind, node: u8, config: Config, device: &Device) -> (PdoParameters, Option<Problem>) {
    let default_id = u32::from(kind.base_id + u16::from(node));
    let mut pdo = PdoParameters {
        cob_id: default_id | if kind.number == 1 { 0 } else { NOT_VALID },
        transmission: EVENT_DRIVEN.into(),
        ..PdoParameters::default()
    };
    let mut objects = default_objects(kind, device);
    let problem =
        if is_from_settings(device) { read_settings(kind, config, device, &mut pdo, &mut objects).err() } else { None };
    if problem.is_some() {
        pdo.cob_id = default_id | NOT_VALID;
    }
    pdo.count = objects.len().min(MAPPED) as u32;
    for (place, object) in pdo.objects.iter_mut().zip(objects) {
        *place = object;
    }
    (pdo, problem)
}

fn read_settings(
    kind: Kind,
    config: Config,
    device: &Device,
    pdo: &mut PdoParameters,
    objects: &mut Vec<u32>,
) -> Result<(), Problem> {
    let refused = |setting: Setting<u16>, allowed: &str| {
        let key = setting.key();
        (key.to_owned(), format!("{key} cannot be {}; allowed: {allowed}", device.setting(setting)))
    };
    pdo.cob_id = match device.setting(kind.cob_id) {
        OFF => pdo.cob_id | NOT_VALID,
        DEFAULT_ID => pdo.cob_id & !NOT_VALID,
        id @ 0x181.. => id.into(),
        _ => return Err(refused(kind.cob_id, "0, 1, or 181h to 57Fh")),
    };
    let transmission = device.setting(kind.transmission).into();
    let allowed = if kind.direction == Direction::Output { "0 to 240, 254, 255" } else { "0 to 240, 252 to 255" };
    Parameters::default()
        .check(Multiplexer::new(kind.communication(), 2), transmission)
        .map_err(|_| refused(kind.transmission, allowed))?;
    pdo.transmission = transmission;
    pdo.event_time = device.setting(kind.event_time).into();

    *objects = fixed_object(kind, config, device).into_iter().collect();
    let mut slots = slots_of(kind, config, device).into_iter();
    while let Some(slot) = slots.next()
        && let number @ 1.. = device.setting(slot)
    {
        let list = adapter::slots(kind.direction).key;
        let bad = |why: &str| (list.to_owned(), format!("{}: parameter {number} {why}", slot.key()));
        let object = entry_at(device.directory().addresses_of_parameter(number), device);
        let object = object.ok_or_else(|| bad("is not in the object dictionary"))?;
        let (size, _) = pdo::mapped(object, kind.direction, device).map_err(|_| bad("cannot be mapped this way"))?;
        let used: u32 = objects.iter().map(|object| object & 0xFF).sum();
        if (size > 2 && slots.next().is_none()) || used as usize + size * 8 > 64 {
            return Err(bad(&format!("does not fit into {}", kind.key.to_uppercase())));
        }
        objects.push(object);
    }
    Ok(())
}

/// The PDO settings that cannot be used.
pub fn problems(config: Config, device: &Device) -> impl Iterator<Item = Problem> {
    KINDS.into_iter().filter_map(move |kind| initial(kind, 1, config, device).1)
}

/// Makes the DATA OUT or DATA IN settings show a mapping that the master has made.
pub fn show_mapping(kind: Kind, pdo: PdoParameters, config: Config, device: &mut Device) {
    let known = device.directory().parameter_numbers(device.drive().link().table());
    let number = |object| {
        known
            .iter()
            .find(|&&number| entry_at(device.directory().addresses_of_parameter(number), device) == Some(object))
    };
    let objects = pdo.objects.into_iter().take(pdo.count as usize);
    let free = objects.skip(fixed_object(kind, config, device).iter().count());
    let slots = free.flat_map(|object| {
        [number(object).copied().unwrap_or(0), 0].into_iter().take(if object & 0xFF > 16 { 2 } else { 1 })
    });
    let numbers: Vec<u16> = slots.collect();
    for (index, slot) in slots_of(kind, config, device).into_iter().enumerate() {
        device.show_setting(slot, numbers.get(index).copied().unwrap_or(0));
    }
}
