//! SDOs, among every other CANopen frame.

#![no_main]

use std::sync::LazyLock;

use driveport_device_file::Spec;
use driveport_fuzz::{can, preset};

static SPEC: LazyLock<Spec> = LazyLock::new(|| preset("fcan-01", &[]));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    can(&SPEC, &[], &[0x603, 0x603, 0x603, 0x603, 0x000, 0x080, 0x203, 0x303, 0x183, 0x703, 0x701], input);
});
