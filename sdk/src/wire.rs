//! How the SDK's types cross the ABI. The host and the SDK share this module; plugins have no use for it.
//!
//! All of it is frozen: indices and numbers are only appended, and JSON only gains optional fields and variants.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::advert::Advert;
use crate::{
    Command, Control, Event, Loss, Master, Motion, OwnWords, Position, Quantity, Ramps, Refusal, Request, Scalar, Token,
};

/// Indices into `Frame::signals`.
pub mod signal {
    pub const TIME: usize = 0;
    pub const EVENT: usize = 1;
    pub const EVENT_SLOT: usize = 2;
    pub const PROFILE: usize = 3;
    pub const MASTER: usize = 4;
    pub const DRIVE_ONLINE: usize = 5;
    pub const STATUS: usize = 6;
    pub const ACT1: usize = 7;
    pub const ACT2: usize = 8;
    pub const FAULT_CODE: usize = 9;
    pub const ALARM_CODE: usize = 10;
    pub const POSITION: usize = 11;
    pub const HOMING: usize = 12;
    pub const OWN_VENDOR: usize = 13;
    pub const OWN_WORD: usize = 14;
    pub const OWN_VALUE: usize = 15;
    /// Since ABI 1.1.
    pub const MAY_START: usize = 16;
    /// The first of the quantities, which follow in their order.
    pub const QUANTITIES: usize = 32;
    pub const COUNT: usize = QUANTITIES + crate::Quantity::ALL.len();
}

/// A signal that the drive does not have.
pub const ABSENT: i64 = i64::MIN;

/// The length of `Frame::command`.
pub const COMMAND_WORDS: usize = 12;

#[inline]
pub fn read_command(words: &[i64]) -> Command {
    let word = |index: usize| words.get(index).copied().unwrap_or(0);
    let ramps = Ramps { acceleration: word(6), deceleration: word(7) };
    Command {
        control: Control::from_bits_retain(word(0) as u32),
        ref1: i32::saturating(word(1)),
        ref2: i32::saturating(word(2)),
        motion: match word(3) {
            1 => Motion::Speed(ramps),
            2 => Motion::Torque,
            3 => Motion::Move { target: Position(word(4)), speed: word(5), ramps },
            4 => Motion::Home { method: i8::saturating(word(4)), fast: word(5), slow: word(6) },
            _ => Motion::Reference,
        },
        own_words: (word(8) == 1)
            .then(|| OwnWords::new(u16::saturating(word(9)), word(10) as u32, i32::saturating(word(11)))),
    }
}

#[inline]
pub fn write_command(command: Command, words: &mut [i64]) {
    let [kind, target, speed, first, second] = match command.motion {
        Motion::Reference => [0; 5],
        Motion::Speed(ramps) => [1, 0, 0, ramps.acceleration, ramps.deceleration],
        Motion::Torque => [2, 0, 0, 0, 0],
        Motion::Move { target, speed, ramps } => [3, target.0, speed, ramps.acceleration, ramps.deceleration],
        Motion::Home { method, fast, slow } => [4, method.into(), fast, slow, 0],
    };
    let [has_own, vendor, word, value] =
        command.own_words.map_or([0; 4], |own| [1, own.vendor.into(), own.word.into(), own.value.into()]);
    let control = command.control.bits().into();
    let ref1 = command.ref1.into();
    let ref2 = command.ref2.into();
    let all: [i64; COMMAND_WORDS] =
        [control, ref1, ref2, kind, target, speed, first, second, has_own, vendor, word, value];
    for (word, value) in words.iter_mut().zip(all) {
        *word = value;
    }
}

/// The same as `number.round() as i64`, which on x86-64 is a call into the maths library.
#[inline]
pub fn nearest(number: f64) -> i64 {
    (number + 0.5f64.next_down().copysign(number)) as i64
}

#[inline]
pub fn event(code: i64, slot: i64) -> Event {
    match code {
        1 => Event::Output,
        2 => Event::FirstOutput,
        3 => Event::Written(u32::try_from(slot).ok()),
        _ => Event::Report,
    }
}

#[inline]
pub fn event_signals(event: Event) -> (i64, i64) {
    match event {
        Event::Report => (0, -1),
        Event::Output => (1, -1),
        Event::FirstOutput => (2, -1),
        Event::Written(slot) => (3, slot.map_or(-1, i64::from)),
    }
}

#[inline]
pub fn master(code: i64) -> Master {
    use Loss::*;
    let losses =
        [IoTimeout, IoClosed, ExplicitTimeout, ExplicitClosed, Idle, BusOff, NetworkDown, Heartbeat, ErrorPassive];
    match code {
        0 => Master::Absent,
        -1 => Master::Online,
        _ => Master::Lost(losses.into_iter().find(|&loss| loss as i64 == code).unwrap_or(Adapter)),
    }
}

#[inline]
pub fn master_signal(master: Master) -> i64 {
    match master {
        Master::Absent => 0,
        Master::Online => -1,
        Master::Lost(loss) => loss as i64,
    }
}

/// Gives a plugin crate's version to the code that is generic over the plugin.
pub trait Versioned {
    const VERSION: &'static str;
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub description: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Setup {
    /// The plugin's table in the device file.
    pub options: BTreeMap<String, String>,
    /// The names of all the device's plugins.
    pub plugins: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum ToPlugin {
    Request {
        token: Token,
        request: Request,
    },
    Parameter {
        token: Token,
        answer: Result<i64, Refusal>,
    },
    Explain,
    #[serde(other)]
    Other,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum ToHost {
    Reply { token: Token, result: Result<Vec<u8>, Refusal> },
    Read { token: Token, number: u16 },
    Write { token: Token, number: u16, value: i64 },
    WriteQuantity { token: Token, quantity: Quantity, value: f64 },
    Wake { after_micros: u64 },
    Trip { code: u16 },
    Log { text: String, warning: bool },
    Explanation { text: String },
}

/// The types here have string keys and no fallible field, so serialising cannot fail.
pub fn json(message: &impl Serialize) -> String {
    serde_json::to_string(message).unwrap_or_default()
}

// The host's readers are here and not generic, so that they are not built for speed with the cyclic path.

pub fn read_manifest(json: &str) -> Result<Manifest, serde_json::Error> {
    serde_json::from_str(json)
}

pub fn read_advert(json: &str) -> Result<Advert, serde_json::Error> {
    serde_json::from_str(json)
}

pub fn read_to_host(json: &str) -> Result<ToHost, serde_json::Error> {
    serde_json::from_str(json)
}

/// Constructors for the host, since the variants are non-exhaustive outside this crate.
pub mod request {
    use crate::{Address, Attribute, Directory, Request, Type};

    pub fn write(slot: u32, value: i64) -> Request {
        Request::Write { slot, value }
    }

    pub fn get(address: Address) -> Request {
        Request::Get { address }
    }

    pub fn set(address: Address, data: Vec<u8>) -> Request {
        Request::Set { address, data }
    }

    pub fn service(
        class: u16,
        instance: u16,
        attribute: Option<u16>,
        code: u8,
        data: Vec<u8>,
        directory: Option<Directory>,
    ) -> Request {
        Request::Service { class, instance, attribute, code, data, directory }
    }

    pub fn directory(instances: Vec<u16>, attributes: Vec<Attribute>) -> Directory {
        Directory { instances, attributes }
    }

    pub fn attribute(of_class: bool, id: u16, name: String, ty: Type, settable: bool) -> Attribute {
        Attribute { of_class, id, name, ty, settable }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nearest_rounds_as_the_standard_library_does() {
        let halves = (0..64).flat_map(|bits| [0.0, 0.5, 1.0, 1.5].map(|part| 2f64.powi(bits) - 1.0 + part));
        let edges = halves.chain([f64::NAN, f64::INFINITY]).flat_map(|edge| [edge.next_down(), edge, edge.next_up()]);
        for number in edges.flat_map(|edge| [edge, -edge]) {
            assert_eq!(nearest(number), number.round() as i64, "{number}");
        }
    }

    /// The numbers of ABI 1.0, which built plugins have in them.
    #[test]
    fn released_numbers_stay() {
        let names = "control_mode nominal_voltage nominal_current nominal_frequency nominal_speed nominal_power min_speed \
            max_speed ref1_max ref2_max accel_time decel_time current_limit torque_limit speed frequency current torque \
            power dc_voltage output_voltage speed_demand";
        for (index, name) in names.split(' ').enumerate() {
            assert_eq!(json(&Quantity::ALL[index]), format!("{name:?}"));
        }
        use signal::*;
        let signals =
            [TIME, EVENT, EVENT_SLOT, PROFILE, MASTER, DRIVE_ONLINE, STATUS, ACT1, ACT2, FAULT_CODE, ALARM_CODE];
        assert!(signals.into_iter().chain([POSITION, HOMING, OWN_VENDOR, OWN_WORD, OWN_VALUE]).eq(0..16));
        assert_eq!((MAY_START, QUANTITIES), (16, 32));

        let command = read_command(&[2, 900, 5, 3, 7, 8, 9, 10, 1, 443, 11, 12]);
        let ramps = Ramps { acceleration: 9, deceleration: 10 };
        assert_eq!((command.control, command.ref1, command.ref2), (Control::START, 900, 5));
        assert_eq!(command.motion, Motion::Move { target: Position(7), speed: 8, ramps });
        assert_eq!(command.own_words, Some(OwnWords::new(443, 11, 12)));
    }
}
