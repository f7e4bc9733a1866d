//! The PDOs as they are before a master changes them: the profile's defaults, or what the adapter's settings say.

use driveport_device::{Device, Target, settings as adapter};
use driveport_sdk::advert::{Direction, PointInfo};
use driveport_sdk::{Address, Point};

use super::Config;
use super::communication::{MAPPED, NOT_VALID, Parameters, PdoParameters};
use super::pdo::{self, EVENT_DRIVEN, KINDS, Kind};
use crate::can;

const PDO_SOURCE: &str = "canopen.pdo_source";
/// In a COB-ID setting, these stand for a PDO that is off, and for one on its default identifier.
const OFF: i64 = 0;
const DEFAULT_ID: i64 = 1;

/// A setting that cannot be used: its key, and why.
pub type Problem = (String, String);

/// The settings of a CANopen device.
pub fn settings() -> Vec<PointInfo> {
    let rates = [(0, "1000000"), (1, "500000"), (2, "250000"), (3, "125000"), (4, "100000"), (5, "50000")];
    let mut points = can::settings(1..=127, 3, &rates, 3);
    let source = Point::<u8>::new(PDO_SOURCE, "Where PDOs are set up").labels(&[(0, "network"), (1, "settings")]);
    points.push(source.stored().staged().into_info());
    for kind in KINDS {
        let point = |field, name| Point::<u16>::new(&key(kind, field), &format!("{} {name}", kind.key.to_uppercase()));
        let fields = [
            point("cob_id", "COB-ID: 0 off, 1 default").range(0..=0x57F).default((kind.number == 1).into()),
            point("type", "transmission type").range(0..=255).default(EVENT_DRIVEN.into()),
            point("event_time", "event time").unit("ms"),
        ];
        points.extend(fields.map(|point| point.stored().staged().into_info()));
    }
    points
}

fn key(kind: Kind, field: &str) -> String {
    format!("canopen.{}.{field}", kind.key)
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
    let fields = device.layout(kind.mapping()).into_iter().flat_map(|mapping| mapping.fields());
    let object = |(target, ..): (Target, usize, u8)| match target {
        Target::Point(id) => entry_at(device.model().point(id).addresses.iter().copied(), device),
        _ => None,
    };
    fields.map_while(object).collect()
}

/// The first mapping entry, if it cannot be changed.
pub fn fixed_object(kind: Kind, config: Config, device: &Device) -> Option<u32> {
    default_objects(kind, device).first().copied().filter(|_| config.fixed_first_entries)
}

/// The keys of the DATA OUT or DATA IN slots that belong to a PDO.
fn slot_keys(kind: Kind, config: Config, device: &Device) -> Vec<String> {
    let count = |kind: Kind| MAPPED - usize::from(fixed_object(kind, config, device).is_some());
    let earlier = KINDS.into_iter().filter(|other| other.direction == kind.direction && other.number < kind.number);
    let first = 1 + earlier.map(count).sum::<usize>();
    (first..first + count(kind)).map(|slot| format!("{}.{slot}", adapter::slots_key(kind.direction))).collect()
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
        is_from_settings(device).then(|| read_settings(kind, config, device, &mut pdo, &mut objects).err()).flatten();
    if problem.is_some() {
        pdo.cob_id = default_id | NOT_VALID;
    }
    pdo.count = objects.len().min(MAPPED) as u32;
    pdo.objects.iter_mut().zip(objects).for_each(|(place, object)| *place = object);
    (pdo, problem)
}

fn read_settings(
    kind: Kind,
    config: Config,
    device: &Device,
    pdo: &mut PdoParameters,
    objects: &mut Vec<u32>,
) -> Result<(), Problem> {
    let refused = |field: &str, allowed: &str| {
        let key = key(kind, field);
        (key.clone(), format!("{key} cannot be {}; allowed: {allowed}", device.setting(&key)))
    };
    pdo.cob_id = match device.setting(&key(kind, "cob_id")) {
        OFF => pdo.cob_id | NOT_VALID,
        DEFAULT_ID => pdo.cob_id & !NOT_VALID,
        id @ 0x181.. => id as u32,
        _ => return Err(refused("cob_id", "0, 1, or 181h to 57Fh")),
    };
    let transmission = device.setting(&key(kind, "type")) as u32;
    let allowed = if kind.direction == Direction::Output { "0 to 240, 254, 255" } else { "0 to 240, 252 to 255" };
    Parameters::default().check((kind.communication(), 2), transmission).map_err(|_| refused("type", allowed))?;
    (pdo.transmission, pdo.event_time) = (transmission, device.setting(&key(kind, "event_time")) as u32);

    *objects = fixed_object(kind, config, device).into_iter().collect();
    let mut slots = slot_keys(kind, config, device).into_iter();
    while let Some((slot, number @ 1..)) = slots.next().map(|slot| (slot.clone(), device.setting(&slot) as u16)) {
        let bad =
            |why: &str| (adapter::slots_key(kind.direction).to_owned(), format!("{slot}: parameter {number} {why}"));
        let object = entry_at(device.addresses_of_parameter(number), device);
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
    let known = device.parameter_numbers();
    let number =
        |object| known.iter().find(|&&number| entry_at(device.addresses_of_parameter(number), device) == Some(object));
    let objects = pdo.objects.into_iter().take(pdo.count as usize);
    let free = objects.skip(fixed_object(kind, config, device).iter().count());
    let slots = free.flat_map(|object| {
        [number(object).copied().unwrap_or(0), 0].into_iter().take(if object & 0xFF > 16 { 2 } else { 1 })
    });
    let numbers: Vec<u16> = slots.collect();
    for (index, key) in slot_keys(kind, config, device).iter().enumerate() {
        device.show_setting(key, numbers.get(index).copied().unwrap_or(0).into());
    }
}
