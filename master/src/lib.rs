//! A small master for commissioning: it finds devices, reads and writes values, and turns a motor for a while.
//!
//! It blocks, and talks to one device at a time. Unlike the runtime it knows two profiles: ODVA AC/DC and CiA 402.

#![forbid(unsafe_code)]

pub mod can;
pub mod canopen;
mod cip;
pub mod devicenet;
pub mod enip;
mod spin;

use std::time::Duration;

pub use cip::{Cip, Odva};
pub use spin::{Feedback, Motor, Order, Plan, spin};

/// How long a device may take to answer. A drive parameter can take seconds.
const PATIENCE: Duration = Duration::from_secs(6);

/// A device that answered a scan.
#[derive(Clone, Debug, Default)]
pub struct Found {
    /// Its address, MAC ID or node ID.
    pub address: String,
    /// Its vendor's number.
    pub vendor_id: u32,
    /// Its product code.
    pub product_code: u32,
    /// Its serial number.
    pub serial_number: u32,
    /// Its name.
    pub name: String,
}

/// A little-endian number of up to four bytes.
pub fn unsigned(bytes: &[u8]) -> u32 {
    bytes.iter().take(4).rev().fold(0, |number, &byte| number << 8 | u32::from(byte))
}

/// ISO 8859-1 text that is safe to print.
pub fn printable(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| char::from(byte)).map(|letter| if letter.is_control() { '?' } else { letter }).collect()
}
