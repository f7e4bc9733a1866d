//! Who the device says it is.

use serde::Serialize;

/// The device's identity on every bus. CIP takes the low 16 bits of the vendor and the product code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Identity {
    /// The vendor's number with ODVA or CiA.
    pub vendor_id: u32,
    /// The vendor's name.
    pub vendor_name: String,
    /// The device type, if the active profile is not to decide it.
    pub device_type: Option<u32>,
    /// The product code.
    pub product_code: u32,
    /// The major and minor revision.
    pub revision: (u8, u8),
    /// The serial number.
    pub serial_number: u32,
    /// The product name, of at most 32 characters.
    pub product_name: String,
}
