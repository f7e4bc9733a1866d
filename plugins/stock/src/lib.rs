//! The stock plugins, for linking into a program.

#![forbid(unsafe_code)]

/// Each of them.
pub static PLUGINS: &[&driveport_abi::LibHeader] = &[
    &driveport_odva::PLUGIN,
    &driveport_cia402::PLUGIN,
    &driveport_vacon_bypass::PLUGIN,
    &driveport_vacon_objects::PLUGIN,
    &driveport_altivar_objects::PLUGIN,
    &driveport_abb_drives::PLUGIN,
    &driveport_transparent::PLUGIN,
    &driveport_abb_objects::PLUGIN,
];
