//! SLCAN lines. Whatever is decoded must survive being encoded again.

#![no_main]

use driveport_protocols::can::slcan::{Decoder, encode};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut decoder = Decoder::default();
    for frame in input.iter().filter_map(|&byte| decoder.push(byte)) {
        let mut line = Vec::new();
        let mut second = Decoder::default();
        encode(frame, &mut line);
        assert_eq!(line.into_iter().filter_map(|byte| second.push(byte)).collect::<Vec<_>>(), [frame]);
    }
});
