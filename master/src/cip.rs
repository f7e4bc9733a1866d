//! What the two CIP buses share: attributes, and the words of the ODVA AC/DC drive profile.

use anyhow::{Error, Result, anyhow, bail};

use crate::{Feedback, Order, unsigned};

const GET_ATTRIBUTE_SINGLE: u8 = 0x0E;
const SET_ATTRIBUTE_SINGLE: u8 = 0x10;

// Attributes of the Control Supervisor and AC/DC Drive objects.
const STATE: [u16; 3] = [0x29, 1, 6];
const FAULT_CODE: [u16; 3] = [0x29, 1, 13];
const SPEED_SCALE: [u16; 3] = [0x2A, 1, 22];

// The first byte of an output assembly.
const RUN_FORWARD: u8 = 0x01;
const RUN_REVERSE: u8 = 0x02;
const FAULT_RESET: u8 = 0x04;
const NET_CTRL: u8 = 0x20;
const NET_REF: u8 = 0x40;

// The first byte of an input assembly.
const FAULTED: u8 = 0x01;
const RUNNING_FORWARD: u8 = 0x04;
const RUNNING_REVERSE: u8 = 0x08;

/// A way to send explicit messages to one device.
pub trait Cip {
    /// Calls a service on a class, an instance and perhaps an attribute.
    fn request(&mut self, service: u8, path: &[u16], data: &[u8]) -> Result<Vec<u8>>;

    /// Reads an attribute.
    fn get(&mut self, path: [u16; 3]) -> Result<Vec<u8>> {
        self.request(GET_ATTRIBUTE_SINGLE, &path, &[])
    }

    /// Writes an attribute.
    fn set(&mut self, path: [u16; 3], data: &[u8]) -> Result<Vec<u8>> {
        self.request(SET_ATTRIBUTE_SINGLE, &path, data)
    }
}

pub(crate) fn refusal(status: u8, extended: Option<u16>) -> Error {
    let meaning = match (status, extended) {
        (0x01, Some(0x0106)) => "another master controls the drive",
        (0x01, Some(0x0127 | 0x0128 | 0x012A | 0x012B)) => "it lacks these assemblies; is its profile odva?",
        (0x01, _) => "connection failure",
        (0x02, _) => "resource unavailable",
        (0x05 | 0x16, _) => "no such object",
        (0x08, _) => "service not supported",
        (0x09, _) => "value not allowed",
        (0x0C, _) => "object state conflict; does another master control it?",
        (0x0E, _) => "the attribute is read-only",
        (0x10, _) => "not in the present state",
        (0x13, _) => "not enough data",
        (0x14, _) => "no such attribute",
        (0x15, _) => "too much data",
        _ => "error",
    };
    anyhow!(
        "the device refused: {meaning} (status {status:02X}h{})",
        extended.map(|code| format!(", {code:04X}h")).unwrap_or_default()
    )
}

/// Makes the first four bytes of an ODVA output assembly, and reads those of an input assembly.
#[derive(Clone, Copy, Debug)]
pub struct Odva {
    counts_per_rpm: f64,
    /// Whether the assembly lacks the reverse bit and the network bits.
    basic: bool,
    reverse: bool,
}

impl Odva {
    /// For a device that uses this output assembly.
    pub(crate) fn new(device: &mut impl Cip, output: u16) -> Result<Self> {
        if !matches!(output, 20..=23 | 25 | 120..=123) || device.get(STATE).is_err() {
            bail!(
                "spin needs the ODVA AC/DC drive profile, and this device has another; in driveport, `driveport profile odva` swaps it"
            );
        }
        let scale = device.get(SPEED_SCALE).ok().and_then(|data| data.first().copied()).unwrap_or(0) as i8;
        Ok(Self { counts_per_rpm: 2f64.powi(scale.into()), basic: output.is_multiple_of(2), reverse: false })
    }

    pub(crate) fn output(&mut self, order: Order) -> [u8; 4] {
        let (bits, rpm) = match order {
            Order::Prepare | Order::Stop => (0, 0),
            Order::Reset => (FAULT_RESET, 0),
            Order::Run(rpm) if rpm < 0 && !self.basic => (RUN_REVERSE, rpm.saturating_neg()),
            Order::Run(rpm) => (RUN_FORWARD, rpm),
        };
        self.reverse |= matches!(order, Order::Run(..0));
        let [low, high] = ((f64::from(rpm) * self.counts_per_rpm).round() as i16).to_le_bytes();
        [if self.basic { bits } else { bits | NET_CTRL | NET_REF }, 0, low, high]
    }

    pub(crate) fn feedback(&self, input: &[u8]) -> Result<Feedback> {
        let &[bits, _, low, high, ..] = input else { bail!("the input assembly is too short") };
        let rpm = f64::from(i16::from_le_bytes([low, high])).abs() / self.counts_per_rpm;
        Ok(Feedback {
            rpm: if self.reverse { 0.0 - rpm } else { rpm },
            running: bits & (RUNNING_FORWARD | RUNNING_REVERSE) != 0 || rpm > 0.0,
            faulted: bits & FAULTED != 0,
        })
    }

    pub(crate) fn fault_code(device: &mut impl Cip) -> Result<u16> {
        Ok(unsigned(&device.get(FAULT_CODE)?) as u16)
    }
}
