//! Encapsulation frames, over TCP and UDP.

#![no_main]

use std::sync::LazyLock;

use driveport_device_file::Spec;
use driveport_fuzz::{Ethernet, HOST, pieces, preset};

static SPEC: LazyLock<Spec> = LazyLock::new(|| preset("fena-01", &[]));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut ethernet = Ethernet::new(&SPEC);
    for (kind, piece) in pieces(input) {
        match kind {
            0 => drop(ethernet.bytes(piece)),
            1 => drop(ethernet.adapter.handle_udp(&ethernet.device, HOST, piece)),
            2 => ethernet.adapter.handle_io(&mut ethernet.device, HOST, piece),
            command => drop(ethernet.frame(command, piece)),
        }
    }
});
