//! CiA 301: network management, SDOs, error control, emergencies and storage.

use driveport_device::Led;
use driveport_protocols::can::{BusState, Frame};
use proptest::prelude::*;

use crate::support::can::{CanRig, frame};

const SAVE: i64 = 0x6576_6173;
const LOAD: i64 = 0x6461_6F6C;

#[test]
fn it_boots_and_follows_nmt_commands() {
    let mut rig = CanRig::canopen(&[]);
    assert_eq!(rig.next(0x703), [0]);
    rig.write(0x1017, 0, 100);
    let states = [
        ("01 03", 5, Led::Green),
        ("02 04", 5, Led::Green),
        ("02 00", 4, Led::GreenSingleFlash),
        ("80 03", 127, Led::FlashingGreen),
    ];
    for (command, state, led) in states {
        rig.send(frame(&format!("000: {command}")));
        assert_eq!((rig.collect(0x703, 1000), rig.leds().network), (vec![vec![state]; 10], led));
        assert_eq!(rig.ask("603: 40 00 10 00 00 00 00 00").is_empty(), state == 4);
    }
    rig.write(0x605D, 0, 2);
    rig.expect("000: 82 03", &["703: 00"]);
    assert_eq!((rig.read(0x1017, 0), rig.read(0x605D, 0)), (0, 2));
    rig.expect("000: 81 00", &["703: 00"]);
    assert_eq!(rig.read(0x605D, 0), 1);
}

#[test]
fn every_object_of_the_manual_answers_with_its_size_and_access() {
    let pdos = [0x1400, 0x1405, 0x1414, 0x1800, 0x1805, 0x1814].into_iter();
    let pdos =
        pdos.flat_map(|index| [(index, "0:1r 1:4w 2:1w 3:2w 5:2w"), (index + 0x200, "0:1w 1:4w 2:4w 3:4w 4:4w")]);
    let ramp = "0:1r 1:4w 2:2w";
    #[rustfmt::skip]
    let objects = [
        (0x1000, "0:4r"), (0x1001, "0:1r"), (0x1003, "0:1w 1:4r 5:4r"), (0x1005, "0:4w"), (0x100C, "0:2w"),
        (0x100D, "0:1w"), (0x1010, "1:4w 2:4w 3:4w 4:4w"), (0x1011, "1:4w 2:4w 3:4w 4:4w"), (0x1014, "0:4w"),
        (0x1016, "0:1r 1:4w"), (0x1017, "0:2w"), (0x1018, "0:1r 1:4r 2:4r 3:4r 4:4r"), (0x2100, "0:1r 1:2r 5:2r"),
        (0x603F, "0:2r"), (0x6040, "0:2w"), (0x6041, "0:2r"), (0x6042, "0:2w"), (0x6043, "0:2r"), (0x6044, "0:2r"),
        (0x6046, "0:1r 1:4w 2:4w"), (0x6048, ramp), (0x6049, ramp), (0x605D, "0:2w"), (0x6060, "0:1w"),
        (0x6061, "0:1r"), (0x6064, "0:4r"), (0x6069, "0:4r"), (0x606B, "0:4r"), (0x606C, "0:4r"), (0x6071, "0:2w"),
        (0x6072, "0:2w"), (0x6073, "0:2w"), (0x6077, "0:2r"), (0x607A, "0:4w"), (0x6081, "0:4w"), (0x6083, "0:4w"),
        (0x6084, "0:4w"), (0x6098, "0:1w"), (0x6099, "0:1r 1:4w 2:4w"), (0x60FF, "0:4w"), (0x6402, "0:2w"),
        (0x6502, "0:4r"),
    ];
    let narrow =
        vec![(0x2000, "0:1r 3:2w 6:2r"), (0x6040, "0:2w"), (0x6041, "0:2r"), (0x6042, "0:2w"), (0x6044, "0:2r")];
    let wide = (0x2001..=0x2006).map(|index| (index, if index < 0x2004 { "0:4w" } else { "0:4r" })).collect();
    let all = objects.into_iter().chain(pdos).collect();
    for (profile, objects) in
        [("cia402", all), ("abb-drives", narrow.clone()), ("transparent16", narrow), ("transparent32", wide)]
    {
        let mut rig = CanRig::canopen(&[&format!("profile={profile}")]);
        for (index, entry) in
            objects.into_iter().flat_map(|(index, row): (u16, &str)| row.split(' ').map(move |entry| (index, entry)))
        {
            let [sub, _, size, access] = entry.as_bytes().try_into().unwrap();
            let value = rig.upload(index, sub - b'0').unwrap_or_else(|abort| panic!("{index:X} {entry}: {abort:X}"));
            let read_only = rig.download(index, sub - b'0', &value) == Err(0x0601_0002);
            assert_eq!((value.len() as u8, read_only), (size - b'0', access == b'r'), "{profile} {index:X} {entry}");
        }
    }
    let mut rig = CanRig::canopen(&[]);
    let values =
        [(0x1018, 1), (0x1014, 0), (0x1400, 1), (0x1805, 1), (0x1600, 1), (0x1A05, 1), (0x4033, 1), (0x401E, 0x13)];
    assert_eq!(
        values.map(|(index, sub)| rig.read(index, sub) as u32),
        [0xB7, 0x83, 0x203, 0x8000_0283, 0x6040_0010, 0x6041_0010, 32, 5]
    );
}

#[test]
fn each_refusal_has_its_abort_code() {
    let mut rig = CanRig::canopen(&[]);
    let cases: [(u16, u8, &[u8], u32); 21] = [
        (0x1005, 0, &[0x03, 0x02, 0, 0], 0x0609_0030),
        (0x6046, 1, &[0, 0x10, 0, 0], 0x0609_0030),
        (0x1234, 0, &[0], 0x0602_0000),
        (0x1018, 5, &[0], 0x0609_0011),
        (0x1400, 4, &[0], 0x0609_0011),
        (0x6040, 1, &[0, 0], 0x0609_0011),
        (0x4016, 99, &[0, 0], 0x0609_0011),
        (0x4001, 2, &[0, 0], 0x0601_0002),
        (0x6042, 0, &[0], 0x0607_0013),
        (0x6042, 0, &[0; 4], 0x0607_0012),
        (0x4016, 2, &[0xFF, 0xFF], 0x0609_0031),
        (0x605D, 0, &[0, 0], 0x0609_0032),
        (0x6060, 0, &[5], 0x0609_0030),
        (0x1003, 0, &[1], 0x0609_0030),
        (0x1010, 1, b"load", 0x0800_0020),
        (0x1800, 2, &[241], 0x0609_0030),
        (0x1400, 2, &[253], 0x0609_0030),
        (0x1400, 1, &[0x04, 0x02, 0, 0], 0x0609_0030),
        (0x1405, 1, &[0x03, 0x03, 0, 0x20], 0x0609_0030),
        (0x1805, 1, &[0x83, 0x05, 0, 0], 0x0609_0030),
        (0x1005, 0, &[0x80, 0, 0, 0x40], 0x0609_0030),
    ];
    for (index, sub, data, abort) in cases {
        assert_eq!(rig.download(index, sub, data), Err(abort), "{index:X}:{sub}");
    }
    rig.expect("603: E0 00 10 00 00 00 00 00", &["583: 80 00 10 00 01 00 04 05"]);
    rig.spin_by_pdo();
    for (index, sub, value) in [(0x4033, 27, 1), (0x4063, 4, 3), (0x1011, 1, LOAD), (0x6046, 2, 1000)] {
        assert_eq!(rig.try_write(index, sub, value), Err(0x0800_0022), "{index:X}:{sub} while the motor runs");
    }
}

#[test]
fn segmented_transfers_toggle_and_time_out() {
    let mut rig = CanRig::canopen(&[]);
    let start = ("603: 40 04 65 00 00 00 00 00", "583: 41 04 65 00 0A 00 00 00");
    for (request, response) in [
        start,
        ("603: 60 00 00 00 00 00 00 00", "583: 00 41 42 42 20 44 72 69"),
        ("603: 70 00 00 00 00 00 00 00", "583: 19 76 65 73 00 00 00 00"),
        start,
        ("603: 70 00 00 00 00 00 00 00", "583: 80 04 65 00 00 00 03 05"),
        ("603: 21 7A 60 00 04 00 00 00", "583: 60 7A 60 00 00 00 00 00"),
        ("603: 0A 78 56 00 00 00 00 00", "583: 20 00 00 00 00 00 00 00"),
        ("603: 1B 34 12 00 00 00 00 00", "583: 30 00 00 00 00 00 00 00"),
        ("603: 40 7A 60 00 00 00 00 00", "583: 43 7A 60 00 78 56 34 12"),
        ("603: 21 7A 60 00 04 00 00 00", "583: 60 7A 60 00 00 00 00 00"),
        ("603: 0B 78 56 00 00 00 00 00", "583: 80 7A 60 00 10 00 07 06"),
        start,
    ] {
        rig.expect(request, &[response]);
    }
    assert_eq!(rig.collect(0x583, 3000), [[0x80, 0x04, 0x65, 0, 0, 0, 0x04, 0x05]]);
}

#[test]
fn block_transfers_repeat_what_was_lost_and_check_the_crc() {
    // CiA 301 gives 31C3h as the CRC of these nine characters.
    let mut rig = CanRig::canopen(&["read_only=[]", "cia402.manufacturer=123456789"]);
    let (first, second) = ("31 32 33 34 35 36 37", "38 39 00 00 00 00 00");
    rig.expect("603: A4 04 65 00 00 00 00 00", &["583: 80 04 65 00 02 00 04 05"]);
    rig.expect("603: A4 04 65 00 7F 00 00 00", &["583: C6 04 65 00 09 00 00 00"]);
    rig.expect("603: A3 00 00 00 00 00 00 00", &[&format!("583: 01 {first}"), &format!("583: 82 {second}")]);
    rig.expect("603: A2 01 7F 00 00 00 00 00", &[&format!("583: 81 {second}")]);
    rig.expect("603: A2 01 7F 00 00 00 00 00", &["583: D5 C3 31 00 00 00 00 00"]);
    rig.expect("603: A1 00 00 00 00 00 00 00", &[]);

    for (crc, response) in [("C3 32", "583: 80 05 65 00 04 00 04 05"), ("C3 31", "583: A1 00 00 00 00 00 00 00")] {
        rig.expect("603: C6 05 65 00 09 00 00 00", &["583: A4 05 65 00 7F 00 00 00"]);
        rig.expect(&format!("603: 82 {second}"), &["583: A2 00 7F 00 00 00 00 00"]);
        rig.expect(&format!("603: 01 {first}"), &[]);
        rig.expect(&format!("603: 82 {second}"), &["583: A2 02 7F 00 00 00 00 00"]);
        rig.expect(&format!("603: D5 {crc} 00 00 00 00 00"), &[response]);
    }
    assert_eq!(rig.disk["cia402.catalog_address"], "123456789".into());
}

#[test]
fn a_slow_parameter_does_not_hold_up_pdos() {
    let mut rig = CanRig::canopen(&["drive.sim.link_delay_ms=500"]);
    rig.write(0x1800, 5, 10);
    rig.nmt(1);
    rig.expect("603: 40 63 40 08 00 00 00 00", &[]);
    assert_eq!(rig.collect(0x183, 490).len(), 49);
    assert_eq!(rig.next(0x583), [0x4B, 0x63, 0x40, 8, 0xA0, 0x05, 0, 0]);
}

#[test]
fn every_way_to_lose_the_master_stops_the_motor_for_good() {
    type Action = fn(&mut CanRig);
    let stop_first: Action = |rig| _ = rig.net.repeating.remove(0);
    let cases: [(&str, Action, Action, &[u16], Led); 7] = [
        (
            "heartbeat",
            |rig| {
                rig.write(0x1016, 1, 0x0001_0064);
                rig.net.repeating.push(frame("701: 05"));
            },
            stop_first,
            &[0x8130, 0x7510],
            Led::RedDoubleFlash,
        ),
        (
            "guarding",
            |rig| {
                rig.write(0x100C, 0, 50);
                rig.write(0x100D, 0, 3);
                rig.net.repeating.push(Frame::remote(0x703, 1));
            },
            stop_first,
            &[0x8130, 0x7510],
            Led::RedDoubleFlash,
        ),
        (
            "one of two RPDOs",
            |rig| {
                rig.map(0x1414, 0x403, &[0x6071_0010]);
                rig.write(0x1414, 5, 100);
                rig.net.repeating.push(frame("403: 00 00"));
            },
            stop_first,
            &[0x8250, 0x7510],
            Led::RedTripleFlash,
        ),
        ("pre-operational", |_| {}, |rig| rig.nmt(128), &[0x7510], Led::Off),
        ("stopped", |_| {}, |rig| rig.nmt(2), &[], Led::Off),
        ("reset", |_| {}, |rig| rig.nmt(130), &[0x7510], Led::Off),
        ("bus-off", |_| {}, |rig| rig.bus_state(BusState::Off), &[], Led::Red),
    ];
    for (name, prepare, lose, emergencies, led) in cases {
        let mut rig = CanRig::canopen(&[]);
        prepare(&mut rig);
        rig.spin_by_pdo();
        let traffic = rig.net.repeating.clone();
        lose(&mut rig);
        assert!(rig.until(|rig| rig.is_faulted()) <= 660, "{name}");
        assert_eq!((rig.emergencies(), rig.leds().module), (emergencies.to_vec(), led), "{name}");

        rig.bus_state(BusState::Active);
        rig.net.repeating = traffic;
        rig.run(20);
        rig.nmt(1);
        rig.send(frame("203: FF 00"));
        rig.stays_off();
        assert!(!rig.is_faulted(), "{name}");
        rig.send(frame("203: 7E 00"));
        rig.reach(900);
    }
}

#[test]
fn nothing_disarms_the_supervision_of_a_running_motor() {
    type Action = fn(&mut CanRig);
    let cases: [Action; 3] = [
        |rig| {
            rig.nmt(130);
            rig.write(0x6042, 0, 800);
        },
        |rig| rig.write(0x1016, 1, 0x0001_00C8),
        |rig| rig.net.repeating = vec![frame("701: 00"), frame("701: 7F"), frame("203: 7F 00")],
    ];
    for case in cases {
        let mut rig = CanRig::canopen(&[]);
        rig.write(0x1016, 1, 0x0001_0064);
        rig.net.repeating.push(frame("701: 05"));
        rig.spin_by_pdo();
        rig.net.repeating.clear();
        case(&mut rig);
        rig.reach(0);
    }
}

#[test]
fn guard_responses_toggle() {
    let mut rig = CanRig::canopen(&[]);
    rig.next(0x703);
    for state in [0x7F, 0xFF, 0x7F] {
        rig.send(Frame::remote(0x703, 1));
        assert_eq!(rig.next(0x703), [state]);
    }
}

#[test]
fn faults_and_alarms_reach_their_objects() {
    let mut rig = CanRig::canopen(&[]);
    for (number, message) in [(1, "83: 10 23 03"), (2, "83: 10 32 05"), (3, "83: 10 42 09")] {
        rig.drive().inject_fault(number);
        assert_eq!(rig.next(0x83), frame(&format!("{message} 00 00 00 00 00")).data());
        assert_eq!(rig.read(0x603F, 0), rig.read(0x1003, 1));
        rig.control(&[0, 0x80]);
        assert_eq!((rig.next(0x83), rig.read(0x1001, 0)), (vec![0; 8], 0));
    }
    assert_eq!([0, 1, 2, 3].map(|sub| rig.read(0x1003, sub)), [3, 0x4210, 0x3210, 0x2310]);
    rig.write(0x1003, 0, 0);
    assert_eq!([0, 1].map(|sub| rig.read(0x1003, sub)), [0, 0]);
    for number in [3, 9] {
        rig.drive().change_world(|world| world.alarms = vec![number]);
        rig.run(10);
    }
    assert_eq!([rig.read(0x2100, 1), rig.read(0x2100, 2), rig.read(0x6041, 0) & 0x80], [0x4310, 0x4210, 0x80]);

    rig.drive().change_world(|world| world.link = false);
    assert_eq!((rig.next(0x83)[..2].to_vec(), rig.read(0x6041, 0) & 0x4F), (vec![0, 0x75], 0x08));
    assert_eq!(rig.upload(0x4001, 2), Err(0x0606_0000));
    for state in [BusState::Passive, BusState::Off, BusState::Active] {
        rig.bus_state(state);
    }
    assert_eq!(rig.emergencies()[..2], [0x8120, 0x8140]);
}

#[test]
fn stored_parameters_outlive_a_restart_and_follow_the_node_id() {
    let mut rig = CanRig::canopen(&[]);
    rig.map(0x1805, 0x283, &[0x6044_0010]);
    rig.write(0x1017, 0, 250);
    rig.write(0x6081, 0, 777);
    rig.write(0x6048, 2, 3);
    rig.parameters(&[(2203, 44)]);
    rig.write(0x1010, 1, SAVE);
    rig.write(0x100C, 0, 9);

    let read = |rig: &mut CanRig| {
        [(0x1805, 1), (0x1A05, 1), (0x1017, 0), (0x100C, 0), (0x6081, 0), (0x4016, 2), (0x4016, 3)]
            .map(|(index, sub)| rig.read(index, sub))
    };
    let mut rig: CanRig = rig.power_cycle();
    assert_eq!(read(&mut rig), [0x283, 0x6044_0010, 250, 0, 777, 30, 44]);

    let mut moved = CanRig::start(rig.spec.copy(1).unwrap(), rig.disk.clone());
    moved.nmt(1);
    moved.send(frame("000: 01 04"));
    assert_eq!(moved.next(0x284), [0, 0]);

    // Saved application parameters overwrite the drive's.
    rig.write(0x1011, 4, LOAD);
    assert_eq!(rig.read(0x4016, 2), 10);
    let mut rig: CanRig = rig.power_cycle();
    assert_eq!(rig.read(0x4016, 2), 30);

    rig.write(0x1011, 1, LOAD);
    assert_eq!(rig.read(0x1017, 0), 250, "not before a reset");
    rig.nmt(129);
    assert_eq!(read(&mut rig), [0x8000_0283u32 as i32, 0x6041_0010, 0, 0, 10_000, 10, 10]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn it_answers_after_any_sdo_traffic(requests in prop::collection::vec((any::<u8>(), prop::sample::select(vec![0x1008u16, 0x1600, 0x1A14, 0x607A, 0x7F01]), 0..3u8, any::<[u8; 4]>()), 0..300)) {
        let mut rig = CanRig::canopen(&[]);
        for (command, index, sub, data) in requests {
            rig.send(Frame::from_parts(0x603, &[&[command], &index.to_le_bytes(), &[sub], &data]));
        }
        rig.run(2100);
        prop_assert_eq!(rig.read(0x1018, 1), 0xB7);
    }
}
