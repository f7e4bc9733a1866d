//! The three status LEDs of an option board, as values.

use serde::Serialize;

use crate::Device;

/// What one LED shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Led {
    /// Dark.
    Off,
    /// Steady green.
    Green,
    /// Flashing green.
    FlashingGreen,
    /// One green flash, then a pause.
    GreenSingleFlash,
    /// Steady red.
    Red,
    /// Flashing red.
    FlashingRed,
    /// One red flash, then a pause.
    RedSingleFlash,
    /// Two red flashes, then a pause.
    RedDoubleFlash,
    /// Three red flashes, then a pause.
    RedTripleFlash,
}

/// All three LEDs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Leds {
    /// The link to the drive.
    pub host: Led,
    /// The adapter itself.
    pub module: Led,
    /// The fieldbus.
    pub network: Led,
}

impl Leds {
    /// The LEDs of `device`, whose bus shows `network`.
    pub fn new(device: &Device, network: Led) -> Self {
        let (host, module) = match (device.drive().is_online(), device.drive().was_online()) {
            (true, _) => (Led::Green, Led::Green),
            (false, false) => (Led::FlashingGreen, Led::FlashingGreen),
            (false, true) => (Led::FlashingRed, Led::FlashingRed),
        };
        Self { host, module: if device.failure().is_some() { Led::Red } else { module }, network }
    }
}
