//! Stored settings: as a file, and as any values under the keys that a device has.

#![no_main]

use std::sync::LazyLock;

use driveport_device::Time;
use driveport_device_file::Spec;
use driveport_fuzz::{pass, preset};

static SPECS: LazyLock<Vec<(Spec, Vec<String>)>> = LazyLock::new(|| {
    let with_keys = |spec: Spec| {
        let points = spec.model.points().map(|(_, info)| info.key.clone());
        let parameters = spec.drive.map.table.parameters().iter().map(|row| format!("drive.parameters.{}", row.number));
        let objects = ["1005", "100c", "1014", "1016", "1017", "1400", "1600", "1800", "1a00", "1a14"].into_iter();
        let entries = objects.flat_map(|index| (0..6).map(move |sub| format!("canopen.dictionary.{index}.{sub}")));
        let keys = points.chain(parameters).chain(entries).collect();
        (spec, keys)
    };
    ["fena-01", "fdna-01", "fcan-01", "opte7"].map(|name| with_keys(preset(name, &[]))).into()
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (spec, keys) = &SPECS[input.len() % SPECS.len()];
    let stored = driveport_station::state::parse_settings(input).unwrap_or_else(|_| {
        let key = |pair: &[u8]| keys[usize::from(u16::from_le_bytes([pair[0], pair[1]])) % keys.len()].clone();
        input
            .chunks_exact(10)
            .map(|pair| (key(pair), i64::from_le_bytes(pair[2..].try_into().unwrap()).into()))
            .collect()
    });
    let link = spec.drive.unconnected(&stored, Time::ZERO).unwrap();
    // A stored profile may have no outputs on the stored bus, which is refused.
    let Ok(mut device) = spec.device(stored, link, Time::ZERO) else { return };
    pass(&mut device, 20);
    if let Some(wiring) = spec.wirings.named().as_can() {
        let mut node = wiring.node(&spec.identity, &mut device);
        node.handle_frame(&mut device, driveport_protocols::can::Frame::new(0, &[1, 0]));
        node.advance(&mut device);
        node.take_filter();
    }
});
