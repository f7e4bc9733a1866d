//! The communication parameters that a master may change and store, and the rules for changing them.

use driveport_device::Device;
use driveport_sdk::Value;
use driveport_sdk::advert::Direction;

use super::pdo::{self, KINDS, Kind};
use super::sdo::Multiplexer;
use super::{Abort, Config, setup};
use crate::can::MAX_ID;

/// The prefix of the stored keys.
pub const STORED: &str = "canopen.dictionary.";
/// In a COB-ID: the object does not exist.
pub const NOT_VALID: u32 = 1 << 31;
/// In a PDO's COB-ID: no remote request is answered. In that of SYNC: the device is the producer.
pub const NO_RTR: u32 = 1 << 30;
const ID_BITS: u32 = MAX_ID as u32;
pub const MAPPED: usize = 4;

/// One PDO's communication and mapping parameters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PdoParameters {
    pub cob_id: u32,
    pub transmission: u32,
    /// In 100 µs.
    pub inhibit_time: u32,
    /// In ms.
    pub event_time: u32,
    pub count: u32,
    pub objects: [u32; MAPPED],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parameters {
    pub sync_id: u32,
    pub guard_time: u32,
    pub life_time_factor: u32,
    pub emergency_id: u32,
    pub consumer_heartbeat: u32,
    pub producer_heartbeat: u32,
    pub error_behaviour: u32,
    pub pdos: [PdoParameters; KINDS.len()],
}

/// The identifier in a COB-ID, if that is valid.
pub fn identifier(cob_id: u32) -> Option<u16> {
    (cob_id & NOT_VALID == 0).then_some((cob_id & ID_BITS) as u16)
}

/// Whether CiA 301 keeps this identifier for another service.
fn is_restricted(id: u16) -> bool {
    matches!(id, 0..=0x7F | 0x101..=0x180 | 0x581..=0x5FF | 0x601..=0x67F | 0x6E0..=0x6FF | 0x701..)
}

fn check_cob_id(old: u32, new: u32, flags: u32) -> Result<(), Abort> {
    let moves_while_valid = identifier(old).zip(identifier(new)).is_some_and(|(old, new)| old != new);
    let is_bad = new & !(ID_BITS | flags) != 0 || identifier(new).is_some_and(is_restricted) || moves_while_valid;
    if is_bad { Err(Abort::VALUE) } else { Ok(()) }
}

fn is_cob_id(Multiplexer { index, sub }: Multiplexer) -> bool {
    index == 0x1014 || (sub == 1 && KINDS.iter().any(|kind| kind.communication() == index))
}

impl Parameters {
    /// The values before anything stored applies.
    pub fn initial(node: u8, config: Config, device: &Device) -> Self {
        Self {
            sync_id: 0x80,
            emergency_id: 0x80 + u32::from(node),
            pdos: KINDS.map(|kind| setup::initial(kind, node, config, device).0),
            ..Self::default()
        }
    }

    /// Every parameter with its place in the dictionary.
    fn fields(&mut self) -> impl Iterator<Item = (Multiplexer, &mut u32)> {
        let own = [
            ((0x1005, 0), &mut self.sync_id),
            ((0x100C, 0), &mut self.guard_time),
            ((0x100D, 0), &mut self.life_time_factor),
            ((0x1014, 0), &mut self.emergency_id),
            ((0x1016, 1), &mut self.consumer_heartbeat),
            ((0x1017, 0), &mut self.producer_heartbeat),
            ((0x1029, 1), &mut self.error_behaviour),
        ];
        let pdos = KINDS.iter().zip(&mut self.pdos).flat_map(|(kind, pdo)| {
            let index = kind.communication();
            let mapping = kind.mapping();
            let fixed = [
                ((index, 1), &mut pdo.cob_id),
                ((index, 2), &mut pdo.transmission),
                ((index, 3), &mut pdo.inhibit_time),
                ((index, 5), &mut pdo.event_time),
                ((mapping, 0), &mut pdo.count),
            ];
            fixed.into_iter().chain((1..).zip(&mut pdo.objects).map(move |(sub, object)| ((mapping, sub), object)))
        });
        own.into_iter().chain(pdos).map(|((index, sub), field)| (Multiplexer { index, sub }, field))
    }

    pub fn get(mut self, at: Multiplexer) -> Option<u32> {
        self.fields().find(|(place, _)| *place == at).map(|(_, field)| *field)
    }

    pub fn put(&mut self, at: Multiplexer, value: u32) {
        for (place, field) in self.fields() {
            if place == at {
                *field = value;
            }
        }
    }

    /// Whether a parameter other than a mapping may take `value`.
    pub fn check(&self, at: Multiplexer, value: u32) -> Result<(), Abort> {
        let old = self.get(at).unwrap_or(0);
        let kind = KINDS.iter().find(|kind| kind.communication() == at.index);
        let is_allowed = match ((at.index, at.sub), kind.map(|kind| kind.direction)) {
            ((0x1005, _), _) => return check_cob_id(NOT_VALID, value & !NOT_VALID, 0),
            ((0x1014, _), _) => return check_cob_id(old, value, NOT_VALID),
            ((0x1016, _), _) => value >> 16 <= 127,
            ((0x1029, _), _) => value <= 2,
            ((_, 1), Some(_)) => return check_cob_id(old, value, NOT_VALID | NO_RTR),
            ((_, 2), Some(Direction::Output)) => matches!(value, 0..=240 | 254..=255),
            ((_, 2), Some(Direction::Input)) => matches!(value, 0..=240 | 252..=255),
            _ => true,
        };
        if is_allowed { Ok(()) } else { Err(Abort::VALUE) }
    }

    /// What to store: only what differs from `initial`, so that all else still follows the device's settings. An
    /// identifier that is still the initial one is stored as 0, so that it follows the node ID.
    pub fn to_store(mut self, initial: Self) -> Vec<(String, Value)> {
        let remapped: Vec<u16> = (KINDS.iter().zip(self.pdos).zip(initial.pdos))
            .filter(|((_, now), before)| (now.count, now.objects) != (before.count, before.objects))
            .map(|((kind, _), _)| kind.mapping())
            .collect();
        let entry = |(at, &mut value): (Multiplexer, &mut u32)| {
            let before = initial.get(at).filter(|&before| before != value || remapped.contains(&at.index))?;
            let follows_node = is_cob_id(at) && (before ^ value) & ID_BITS == 0;
            Some((key(at), i64::from(if follows_node { value & !ID_BITS } else { value }).into()))
        };
        self.fields().filter_map(entry).collect()
    }

    /// The initial values with the stored ones over them.
    pub fn load(initial: Self, device: &mut Device) -> Self {
        let mut loaded = initial;
        for (at, field) in loaded.fields().filter(|&(at, _)| !is_given_by_option(at, device)) {
            let stored = device.settings().stored().get(&key(at)).and_then(|value| u32::try_from(value.number()?).ok());
            let value = match stored {
                Some(flags) if is_cob_id(at) && flags & ID_BITS == 0 => flags | *field & ID_BITS,
                _ => stored.unwrap_or(*field),
            };
            if value != *field {
                tracing::info!("stored {} = {value:X}h overrides the device file's {field:X}h", key(at));
            }
            *field = value;
        }
        for ((kind, pdo), initial) in KINDS.into_iter().zip(&mut loaded.pdos).zip(initial.pdos) {
            let unusable = pdo::compile(kind, pdo, device).err();
            if let Some(abort) = unusable {
                tracing::warn!("the stored mapping of {} does not suit this profile, so it is off: {abort}", kind.key);
                pdo.cob_id |= NOT_VALID;
            }
            if unusable.is_some() || setup::is_from_settings(device) {
                pdo.count = initial.count;
                pdo.objects = initial.objects;
            }
        }
        loaded
    }

    pub fn pdo(&self, kind: Kind) -> PdoParameters {
        KINDS.iter().zip(self.pdos).find(|(known, _)| **known == kind).map(|(_, pdo)| pdo).unwrap_or_default()
    }
}

/// Whether the command line gives this parameter of a PDO, and so outranks what is stored.
fn is_given_by_option(at: Multiplexer, device: &Device) -> bool {
    let Some(kind) = KINDS.into_iter().find(|kind| kind.communication() == at.index) else { return false };
    let setting = match at.sub {
        1 => kind.cob_id,
        2 => kind.transmission,
        5 => kind.event_time,
        _ => return false,
    };
    setup::is_from_settings(device) && device.settings().is_given_by_option(setting)
}

fn key(Multiplexer { index, sub }: Multiplexer) -> String {
    format!("{STORED}{index:04x}.{sub}")
}
