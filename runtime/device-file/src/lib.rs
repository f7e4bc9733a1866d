//! Reads a device file into a [`Spec`]: all that it takes to start the device. docs/device-files.md lists the keys.
//!
//! The tables of a bus are read in `driveport-buses`, and `[drive]` in `driveport-links`.

#![forbid(unsafe_code)]

mod overrides;
mod plugins;
mod presets;
mod spec;
mod tables;
mod unused;

pub use driveport_keys::FileError;
pub use overrides::Overrides;
pub use presets::PRESETS;
pub use spec::Spec;
