//! CIP paths, services and Forward_Open, and the data of the connections that they open.

#![no_main]

use std::sync::LazyLock;

use driveport_device_file::Spec;
use driveport_fuzz::{Ethernet, HOST, pieces, preset};

static SPEC: LazyLock<Spec> = LazyLock::new(|| preset("fena-01", &["adapter.control_timeout=1"]));

/// Requests that open a Class 1 and a Class 3 connection. The input changes their bytes.
const OPEN: &[u8] = b"\x54\x02\x20\x06\x24\x01\x0A\x0E\0\0\0\0\x01\0\0\0\x01\0\x01\0\x01\0\0\0\0\0\0\0\x10\x27\0\0";
const ENDINGS: [&[u8]; 2] = [
    b"\x0A\x40\x10\x27\0\0\x06\x40\x01\x04\x20\x04\x24\x01\x2C\x15\x2C\x47",
    b"\xF4\x43\x10\x27\0\0\xF4\x43\xA3\x02\x20\x02\x24\x01",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut ethernet = Ethernet::new(&SPEC);
    let mut id = vec![0; 4];
    for (kind, piece) in pieces(input) {
        let length = [piece.len() as u8, 0];
        match (kind % 6, piece) {
            (which @ 0..=1, _) => {
                let mut request = [OPEN, ENDINGS[usize::from(which)]].concat();
                request.resize(request.len().max(piece.len()), 0);
                request.iter_mut().zip(piece).for_each(|(byte, change)| *byte ^= change);
                id = ethernet.request(&request).get(44..48).map_or(id, <[u8]>::to_vec);
            }
            (2, _) => {
                let packet = [&b"\x02\0\x02\x80\x08\0"[..], &id, &[kind, 0, 0, 0, 0xB1, 0], &length, piece].concat();
                ethernet.adapter.handle_io(&mut ethernet.device, HOST, &packet);
            }
            (3, _) => drop(
                ethernet
                    .frame(0x70, &[&b"\0\0\0\0\0\0\x02\0\xA1\0\x04\0"[..], &id, b"\xB1\0", &length, piece].concat()),
            ),
            (4, [service, class, instance, attribute, data @ ..]) => {
                ethernet.request(&[&[*service, 3, 0x20, *class, 0x24, *instance, 0x30, *attribute], data].concat());
            }
            _ => drop(ethernet.request(piece)),
        }
    }
});
