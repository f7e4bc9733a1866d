//! Forward_Open and Class 1 connections.

use crate::support::enip::{LAPTOP, MULTICAST, Open, PLC, POINT_TO_POINT, Scanner, refused};
use crate::support::{hex, words};

fn with_path(path: &str) -> Open {
    Open { path: hex(path), ..Open::io(21, 71, 4) }
}

fn keyed(key: &str) -> Open {
    with_path(&format!("3404 {key} 2004 2401 2C15 2C47"))
}

#[test]
fn each_refusal_has_its_extended_status() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let io = || Open::io(21, 71, 4);
    let rows: Vec<(Open, &[u16])> = vec![
        (Open { rpi_us: 999, ..io() }, &[0x0111]),
        (keyed("2F00 0200 0100 0101"), &[0x0114]),
        (keyed("2E00 0200 0900 0101"), &[0x0114]),
        (keyed("2E00 6400 0100 0101"), &[0x0115]),
        (keyed("2E00 0200 0100 0201"), &[0x0116]),
        (keyed("2E00 0200 0100 8102"), &[0x0116]),
        (with_path("2029 2401 2C15 2C47"), &[0x0117]),
        (Open { path: hex("2004 2401"), ..Open::class_3() }, &[0x0117]),
        (Open::io(199, 71, 4), &[0x0119]),
        (with_path("4314 2004 2401 2C15 2C47"), &[0x011B]),
        (Open { transport: 0x02, ..io() }, &[0x011C]),
        (Open { transport: 0x11, ..io() }, &[0x011D]),
        (Open { transport: 0x23, ..Open::class_3() }, &[0x011E]),
        (Open { output: (MULTICAST, 10), ..io() }, &[0x0123]),
        (Open { input: (0, 6), ..io() }, &[0x0124]),
        (Open { output: (0x8000 | POINT_TO_POINT, 10), ..io() }, &[0x0125]),
        (with_path("2004 2401 2C15 2C47 8001 AABB"), &[0x0126, 0]),
        (Open { output: (POINT_TO_POINT, 6), ..io() }, &[0x0127, 10]),
        (Open { input: (POINT_TO_POINT, 4), ..io() }, &[0x0128, 6]),
        (Open::io(71, 71, 4), &[0x012A]),
        (Open::io(21, 21, 4), &[0x012B]),
        (Open { output: (0, 0), input: (0, 0), ..io() }, &[0x0132]),
        (Open { multiplier: 8, ..io() }, &[0x0133]),
        (with_path("0200 2004 2401 2C15 2C47"), &[0x0311]),
        (with_path("2004 9100"), &[0x0315]),
    ];
    for (open, extended) in rows {
        assert_eq!(rig.open(&open), Err([&[1], extended].concat()), "{extended:04X?}");
    }
    assert_eq!(rig.close(&io()), Err(vec![1, 0x0107]));
    rig.open(&io()).unwrap();
    assert_eq!(rig.open(&io()), Err(vec![1, 0x0100]));
    assert_eq!(rig.open(&Open::io(20, 70, 4)), Err(vec![1, 0x0106]));
    assert_eq!(rig.get(6, 1, 1), Ok(words(&[28])));
}

#[test]
fn a_refusal_is_also_put_in_words() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.open(&Open { output: (POINT_TO_POINT, 6), ..Open::io(21, 71, 4) }).unwrap_err();
    assert!(
        rig.net
            .adapter
            .last_refusal()
            .unwrap()
            .starts_with("Forward_Open refused: output size 6, expected 10 for assembly 21")
    );
}

#[test]
fn the_forms_of_path_that_scanners_send_are_accepted() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let opens = [
        with_path("2004 2C15 2C47"),
        with_path("0100 2100 0400 2500 C800 2D00 1500 2D00 4700"),
        with_path("2004 2480 2C15 2C47 8000"),
        keyed("0000 0000 0000 0000"),
        keyed("2E00 0200 0100 0101"),
        keyed("2E00 0200 0100 8101"),
        Open { large: true, ..Open::io(21, 71, 4) },
    ];
    for open in opens {
        assert!(rig.open(&open).is_ok(), "{:02X?}", open.path);
        rig.close(&open).unwrap();
    }
}

#[test]
fn input_is_produced_first_and_at_the_interval() {
    for rpi_us in [1000, 2500, 10_000] {
        let rig = &mut Scanner::new("fena-01", &[]);
        rig.open(&Open { rpi_us, ..Open::io(21, 71, 4) }).unwrap();
        rig.run(5000);
        assert_eq!(rig.io().received, 1 + 5_000_000 / rpi_us);
        assert_eq!(rig.io().destination, Some("192.0.2.1:2222".parse().unwrap()));
    }
}

#[test]
fn a_short_stall_is_made_up_and_a_long_one_brings_no_flood() {
    for (stall_ms, packets) in [(5, 5), (100, 1)] {
        let rig = &mut Scanner::new("fena-01", &[]);
        rig.open(&Open { rpi_us: 1000, ..Open::io(21, 71, 4) }).unwrap();
        rig.run(20);
        rig.device.advance(rig.device.now() + std::time::Duration::from_millis(stall_ms));
        let mut buffer = [0; driveport_protocols::enip::MAX_IO_PACKET];
        assert_eq!(std::iter::from_fn(|| rig.net.adapter.poll_io(&rig.device, &mut buffer)).count(), packets);
    }
}

#[test]
fn an_originator_has_ten_seconds_for_its_first_packet() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    assert_eq!(rig.until(|rig| rig.net.adapter.connections().count() == 0), 10_000);
}

#[test]
fn multicast_connections_share_a_stream_and_listeners_end_with_it() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let multicast = |output| Open { input: (MULTICAST, 6), ..Open::io(output, 71, 4) };
    // Host 10 has the tenth block of 32 addresses from 239.192.1.0.
    let (_, sockaddr) = rig.send(&multicast(21).message());
    assert_eq!(sockaddr, hex("0180 1000 0002 08AE EFC00220 0000000000000000"));
    rig.become_host(LAPTOP);
    assert_eq!(rig.open(&Open { rpi_us: 20_000, ..multicast(199) }), Err(vec![1, 0x0801]));
    rig.open(&multicast(199)).unwrap();
    rig.run(1000);
    assert_eq!((rig.io().received, rig.io().destination), (100, Some("239.192.2.32:2222".parse().unwrap())));
    assert_eq!(rig.close(&multicast(21)), refused(0x0F), "only its own host may close a connection");
    rig.become_host(PLC);
    rig.close(&multicast(21)).unwrap();
    rig.run(1000);
    assert_eq!((rig.io().received, rig.net.adapter.connections().count()), (100, 0));
}

#[test]
fn observers_see_the_input_and_cannot_crowd_out_the_owner() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let observer = |serial| Open { serial, ..Open::io(198, 71, 4) };
    for serial in 100..107 {
        rig.open(&observer(serial)).unwrap();
    }
    assert_eq!(rig.open(&observer(107)), Err(vec![1, 0x0113]));
    rig.open(&Open::io(20, 70, 4)).unwrap();
    rig.output(&hex("00 00 8403"));
    rig.output(&hex("01 00 8403"));
    rig.reach(900);
    assert_eq!((rig.input(), &rig.net.io[0].input), (hex("04 00 8403"), &hex("F4 04 8403")));
    rig.net.io[0].sending = None;
    rig.run(2000);
    assert_eq!(
        (rig.rpm(), rig.net.adapter.connections().count()),
        (900, 7),
        "losing an observer is not losing the master"
    );
}

#[test]
fn sequence_numbers_wrap() {
    let rig = &mut Scanner::running(&[]);
    for start in [0x7000_0000, 0xE000_0000, u32::MAX - 5] {
        rig.io().sequence = start;
        rig.run(1000);
    }
    assert_eq!(rig.input(), hex("F4 04 8403"));
}

#[test]
fn the_connection_object_shows_the_open_connections() {
    let rig = &mut Scanner::running(&[]);
    let rows = [
        (1, "03"),
        (2, "01"),
        (3, "01"),
        (7, "0600"),
        (8, "0A00"),
        (9, "0A00"),
        (12, "01"),
        (14, "2004 2447 3003"),
        (16, "2004 2415 3003"),
    ];
    for (attribute, value) in rows {
        assert_eq!(rig.get(5, 1, attribute), Ok(hex(value)), "{attribute}");
    }
    assert_eq!((rig.get(5, 2, 1), rig.get(1, 1, 5)), (refused(0x05), Ok(words(&[0x0061]))));
    rig.become_host(LAPTOP);
    assert_eq!(rig.set(5, 1, 9, &[0, 0]), refused(0x0F), "nobody else may switch the watchdog off");
}

#[test]
fn cyclic_data_never_waits_for_a_slow_parameter() {
    let rig = &mut Scanner::running(&["drive.sim.link_delay_ms=2000"]);
    let (before, start) = (rig.io().received, rig.now());
    rig.io().sending = Some(hex("01000000 61 00 B004"));
    rig.set(0x2A, 1, 19, &words(&[500])).unwrap();
    assert_eq!(((rig.now() - start).as_millis(), rig.io().received - before, rig.rpm()), (2000, 200, 1200));
}
