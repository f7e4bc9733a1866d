//! The files that are built into the program.

macro_rules! files {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../../config/", $folder, $name, ".toml")))),*]
    };
}

/// Each preset's name and text.
pub const PRESETS: &[(&str, &str)] =
    files!("": "fena-01", "fena-01-modbus", "fdna-01", "fcan-01", "opte7", "optc7", "atv78");

/// Each drive map's name and text.
pub const DRIVE_MAPS: &[(&str, &str)] = files!("drives/": "acs355", "acs580", "vacon");
