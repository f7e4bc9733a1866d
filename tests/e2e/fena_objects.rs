//! The FENA-01's object tables, configuration groups and LEDs.

use driveport_device::{Led, Leds};

use crate::support::enip::{Open, Reply, Scanner, refused};
use crate::support::{hex, word, words};

/// A class, an instance, and its attributes as `number:size`, with `s` after those that can be set. A size of `*`
/// is any.
pub type Table<'a> = (u16, u16, &'a str);

/// Checks each attribute's size, and that writing its own value back succeeds or is refused as not settable.
pub fn check_tables<R>(
    rig: &mut R,
    tables: &[Table<'_>],
    get: impl Fn(&mut R, u16, u16, u16) -> Reply,
    set: impl Fn(&mut R, u16, u16, u16, &[u8]) -> Reply,
) {
    for &(class, instance, attributes) in tables {
        for row in attributes.split_whitespace() {
            let (numbers, rest) = row.split_once(':').unwrap();
            let (first, last) = numbers.split_once('-').unwrap_or((numbers, numbers));
            for attribute in first.parse().unwrap()..=last.parse().unwrap() {
                let place = format!("{class:02X}h/{instance}/{attribute}");
                let value =
                    get(rig, class, instance, attribute).unwrap_or_else(|status| panic!("{place}: {status:02X?}"));
                assert!(
                    rest.trim_end_matches('s').parse().map_or(true, |size: usize| size == value.len()),
                    "{place}: {value:02X?}"
                );
                let written = set(rig, class, instance, attribute, &value).map(drop);
                assert_eq!(written, if rest.ends_with('s') { Ok(()) } else { Err(vec![0x0E]) }, "{place}");
            }
        }
    }
}

/// The tables that the FENA-01 and FDNA-01 manuals share.
pub const ABB_TABLES: [Table<'_>; 12] = [
    (0x01, 0, "1:2"),
    (0x01, 1, "1-5:2 6:4 7:* 8:1"),
    (0x05, 0, "1:2"),
    (0x28, 0, "1:2"),
    (0x29, 0, "1:2"),
    (0x29, 1, "3-5:1s 6-11:1 12:1s 13-14:2 15:1 16-17:1s"),
    (0x2A, 0, "1:2"),
    (0x2A, 1, "3:1 4:1s 6:1s 7:2 8:2s 11:2 12:2s 18-19:2s 22:1s 24:1s 29:1"),
    (0x91, 0, "1:2"),
    (0x91, 1, "1:2 2-27:2s"),
    (0x91, 2, "1-10:2s"),
    (0x91, 3, "1-10:2s"),
];

#[test]
fn every_attribute_has_its_type_and_access() {
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=100"]);
    rig.open(&Open::io(198, 71, 4)).unwrap();
    let own = [
        (0x05, 1, "1-3:1 4-5:2 6:1 7-8:2 9:2s 12:1s 13:2 14:* 15:2 16:* 17:2"),
        (0x28, 1, "3:1 6-7:2s 8:4s 9:2s 12:2 15:2s"),
        (0xF5, 0, "1:2"),
        (0xF5, 1, "3:4s 5:22s 6:*s"),
        (0xF6, 0, "1:2"),
        (0xF6, 1, "1-2:4s 3:6"),
    ];
    check_tables(rig, &[&ABB_TABLES[..], &own].concat(), Scanner::get, Scanner::set);
}

#[test]
fn group_1_has_the_manuals_defaults_and_ranges() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let rows = [
        (2, 100, 104),
        (3, 0, 5),
        (4, 1, 2),
        (5, 0, 256),
        (9, 1, 32),
        (9, 1, 0),
        (13, 0, 256),
        (21, 0, 2),
        (22, 0, 2),
        (23, 128, 256),
        (24, 128, 256),
        (27, 0, 2),
    ];
    for (index, default, beyond) in rows {
        assert_eq!(rig.set(0x91, 1, index, &words(&[beyond])), refused(0x09), "{index}");
        assert_eq!(
            [rig.get(0x91, 1, index), rig.get(0x90, 51, index)],
            [Ok(words(&[default])), Ok(words(&[default]))],
            "{index}"
        );
    }
    assert_eq!(
        [rig.set(0x91, 2, 1, &words(&[10_000])), rig.set(0x91, 2, 1, &[1]), rig.get(0x91, 4, 1)],
        [refused(0x09), refused(0x13), refused(0x05)]
    );
    assert!(rig.disk.is_empty());
}

#[test]
fn class_90h_reaches_the_drives_parameters() {
    let rig = &mut Scanner::running(&["drive.sim.link_delay_ms=30"]);
    assert_eq!(
        [rig.get(0x90, 99, 8), rig.get(0x90, 1, 2), rig.set(0x90, 22, 2, &words(&[50]))],
        [Ok(words(&[1440])), Ok(words(&[900])), Ok(vec![])]
    );
    let rows = [
        (22, 2, "5146", 0x09),
        (1, 2, "0000", 0x0E),
        (99, 8, "DC05", 0x10),
        (22, 2, "01", 0x13),
        (22, 2, "01000100", 0x15),
        (22, 77, "0000", 0x14),
    ];
    for (group, index, data, status) in rows {
        assert_eq!(rig.set(0x90, group, index, &hex(data)), refused(status), "{group}.{index}");
    }
    assert_eq!(rig.get(0x2A, 1, 18), Ok(words(&[5000])));
}

#[test]
fn a_scale_waits_for_a_refresh_unless_written_through_class_2a() {
    let rig = &mut Scanner::running(&[]);
    rig.set(0x91, 1, 23, &words(&[129])).unwrap();
    rig.reach(900);
    assert_eq!([rig.get(0x90, 51, 23), rig.get(0x2A, 1, 22)], [Ok(words(&[129])), Ok(vec![0])]);
    assert_eq!(rig.set(0x91, 1, 27, &words(&[1])), refused(0x10), "no refresh while the motor runs");
    rig.output(&hex("60 00 8403"));
    rig.reach(0);
    rig.set(0x90, 51, 27, &words(&[1])).unwrap();
    assert_eq!([rig.get(0x2A, 1, 22), rig.get(0x91, 1, 27)], [Ok(vec![1]), Ok(words(&[0]))]);
    rig.set(0x2A, 1, 24, &[0xFD]).unwrap();
    assert_eq!(rig.get(0x91, 1, 24), Ok(words(&[125])));
}

#[test]
fn a_refresh_or_a_reset_changes_the_profile_and_starts_nothing() {
    for (service, path, data) in [(0x10, &[0x91, 1, 27][..], &[1, 0][..]), (0x05, &[1, 1], &[])] {
        let rig = &mut Scanner::new("fena-01", &[]);
        rig.open(&Open::io(21, 71, 4)).unwrap();
        rig.output(&hex("60 00 8403"));
        rig.set(0x91, 1, 2, &words(&[103])).unwrap();
        assert_eq!((rig.get(4, 71, 4), rig.get(1, 1, 2)), (Ok(words(&[4])), Ok(words(&[2]))));
        rig.service(service, path, data).unwrap();
        assert_eq!(
            [rig.get(4, 71, 4), rig.get(1, 1, 2), rig.get(0x29, 1, 6)],
            [Ok(words(&[8])), Ok(words(&[0x64])), refused(0x05)]
        );
        assert_eq!(rig.open(&Open::io(21, 71, 4)), Err(vec![1, 0x0127, 14]));
        rig.stays_off();
    }
}

#[test]
fn slots_take_virtual_addresses_and_a_32_bit_value_takes_two() {
    let rig = &mut Scanner::new("fena-01", &["profile=abb-drives"]);
    for (group, slot, number) in
        [(55, 1, 3), (55, 2, 9999), (55, 3, 2203), (54, 1, 15), (54, 2, 107), (54, 3, 6), (54, 4, 2203), (54, 10, 14)]
    {
        rig.set(0x90, group, slot, &words(&[number])).unwrap();
    }
    assert_eq!(rig.get(0x91, 3, 1), Ok(words(&[15])));
    rig.set(0x91, 1, 27, &words(&[1])).unwrap();
    rig.open(&Open::io(101, 151, 24)).unwrap();
    for control in [0x47E, 0x47F] {
        rig.output(&words(&[control, 10_000, 2500, 7, 33, 0, 0, 0, 0, 0, 0, 0]));
    }
    rig.reach(750);
    // 750,000 is 000B71B0h. The last slot has no room for a 32-bit value.
    assert_eq!(rig.input(), words(&[0x1337, 10_000, 0x71B0, 0x000B, 1000, 33, 0, 0, 0, 0, 0, 0]));
    assert_eq!((rig.device.drive().demand().command.ref2, rig.device.directory().slot_problems().len()), (25_000, 2));
}

#[test]
fn a_mapped_parameter_is_written_only_when_its_value_changes() {
    let rig = &mut Scanner::new("fena-01", &["adapter.data_out=[135]", "adapter.data_in=[135]"]);
    rig.open(&Open::io(120, 170, 24)).unwrap();
    rig.output(&words(&[0, 0, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0]));
    rig.set(0x90, 1, 35, &words(&[6])).unwrap();
    rig.run(100);
    assert_eq!(word(&rig.input(), 2), 6);
}

#[test]
fn an_address_from_the_bus_is_stored_and_the_interface_stays_as_it_is() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let real = rig.get(0xF5, 1, 5);
    assert_eq!(rig.set(0xF5, 1, 5, &hex("0501A8C0 00FF00FF 00000000 00000000 00000000 0000")), refused(0x09));
    rig.set(0xF5, 1, 5, &hex("0501A8C0 0000C0FF 0101A8C0 00000000 00000000 0000")).unwrap();
    rig.set(0xF5, 1, 3, &[0; 4]).unwrap();
    assert_eq!(
        (4..=13).map(|index| word(&rig.get(0x91, 1, index).unwrap(), 0)).collect::<Vec<_>>(),
        [0, 192, 168, 1, 5, 10, 192, 168, 1, 1]
    );
    assert_eq!((rig.get(0xF5, 1, 5), rig.get(0xF5, 1, 1)), (real, Ok(hex("21000000"))));
}

#[test]
fn the_leds_follow_the_drive_the_adapter_and_the_connections() {
    let rig = &mut Scanner::new("fena-01", &["plugins=['odva', 'probe']"]);
    let shows = |rig: &Scanner, host, module, network| {
        assert_eq!(rig.net.adapter.leds(&rig.device), Leds { host, module, network })
    };
    shows(rig, Led::Green, Led::Green, Led::FlashingGreen);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&[0; 4]);
    shows(rig, Led::Green, Led::Green, Led::Green);
    rig.io().sending = None;
    rig.drive().change_world(|world| world.link = false);
    rig.run(100);
    shows(rig, Led::FlashingRed, Led::FlashingRed, Led::FlashingRed);
    rig.set(0x70, 1, 1, &[2]).unwrap();
    shows(rig, Led::FlashingRed, Led::Red, Led::FlashingRed);
}

#[test]
fn a_mapped_parameter_that_is_locked_while_running_is_written_once_the_motor_stops() {
    let rig = &mut Scanner::new("fena-01", &["adapter.data_out=[9906]"]);
    rig.open(&Open::io(120, 170, 24)).unwrap();
    for (control, current) in [(0, 82), (1, 82), (1, 70), (0, 70)] {
        assert_eq!(rig.drive().parameter(9906), Some(82));
        rig.output(&words(&[control, 900, current, 0, 0, 0, 0, 0, 0, 0, 0, 0]));
    }
    rig.until(|rig| rig.drive().parameter(9906) == Some(70));
}
