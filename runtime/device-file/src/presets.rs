//! The device files that are built into the program.

use driveport_keys::{BuiltIn, built_in};

/// The presets.
pub const PRESETS: BuiltIn =
    built_in!("preset", "": "fena-01", "fena-01-modbus", "fdna-01", "fcan-01", "opte7", "optc7", "atv78");
