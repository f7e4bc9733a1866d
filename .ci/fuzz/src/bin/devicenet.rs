//! DeviceNet frames, for a server whose explicit connection is allocated.

#![no_main]

use std::sync::LazyLock;

use driveport_device_file::Spec;
use driveport_fuzz::{can, preset};
use driveport_protocols::can::Frame;

static SPECS: LazyLock<[Spec; 4]> =
    LazyLock::new(|| ["fdna-01", "opte7", "optc7", "atv78"].map(|name| preset(name, &[])));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some((which, input)) = input.split_first() {
        let allocate = Frame::new(0x5FE, &[1, 0x4B, 3, 1, 1 | which & 2, 1]);
        can(&SPECS[usize::from(which >> 6)], &[allocate], &[0x5FC, 0x5FC, 0x5FD, 0x5FE, 0x5FA, 0x5FF], input);
    }
});
