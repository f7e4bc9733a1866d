//! The VACON OPTE7 and OPTC7 against their manual.

use driveport_protocols::can::BusState;

use crate::devicenet_adapters::short_string;
use crate::fena_objects::check_tables;
use crate::support::can::{CanRig, frame};
use crate::support::enip::refused;
use crate::support::{hex, word, words};

/// Table 70's items at 750 rpm and 10 % load: frequency, speed, current, torque, power, voltages and last fault.
const ITEMS: [i32; 8] = [2520, 750, 336, 100, 52, 2016, 566, 0];

fn padded(parts: &[&[i32]], bytes: usize) -> Vec<u8> {
    let mut data = words(&parts.concat());
    data.resize(bytes, 0);
    data
}

#[test]
fn every_assembly_pair_opens_at_its_size_and_moves_the_motor() {
    // The instances and sizes of Table 15, the output that runs the motor, and the input that follows.
    type Row<'a> = (u16, u16, usize, usize, &'a [i32], &'a [&'a [i32]]);
    let rows: [Row<'_>; 8] = [
        (20, 70, 4, 4, &[0x01, 750], &[&[0x0004, 750]]),
        (21, 71, 4, 4, &[0x61, 750], &[&[0x04F4, 750]]),
        (23, 73, 6, 6, &[0x61, 750], &[&[0x04F4, 750, 3]]),
        (25, 75, 6, 6, &[0x61, 750], &[&[0x04F4, 750, 2520]]),
        (101, 107, 8, 8, &[0x61, 5000], &[&[0x04F4, 5000, 2520, 750]]),
        (111, 117, 20, 34, &[0x01, 5000], &[&[0xA3, 5000, 750, 750, 0, 0, 0, 0, 0], &ITEMS]),
        (151, 157, 38, 38, &[0x01, 0, 5000], &[&[0xA3, 0, 5000], &ITEMS]),
        (161, 167, 36, 36, &[0x61, 5000], &[&[0x04F4, 5000], &ITEMS]),
    ];
    for (output, input, output_size, input_size, run, expected) in rows {
        let rig = &mut CanRig::devicenet("opte7", &[]);
        rig.poll(output, input);
        rig.output(&padded(&[&[run[0] - 1]], output_size));
        rig.output(&padded(&[run], output_size));
        rig.reach(750);
        assert_eq!(
            (rig.input(), rig.get(4, input, 3)),
            (padded(expected, input_size), Ok(padded(expected, input_size))),
            "{output}/{input}"
        );
        assert_eq!((rig.get(0x29, 1, 6), rig.get(4, 0, 3)), (Ok(vec![4]), Ok(words(&[16]))));
    }
}

#[test]
fn every_attribute_has_its_type_access_and_value() {
    for preset in ["opte7", "optc7"] {
        let rig = &mut CanRig::devicenet(preset, &[]);
        rig.allocate(2).unwrap();
        let classes = [
            (1, "Identity", 1, 10),
            (2, "Message Router", 1, 1),
            (3, "DeviceNet", 2, 100),
            (4, "Assembly", 2, 3),
            (5, "DeviceNet Connection", 1, 17),
            (0x28, "Motor Data", 1, 15),
            (0x2A, "AC/DC Drive", 1, 29),
        ];
        for (class, name, revision, last) in classes {
            let values = [1, 4, 6, 7, 176].map(|attribute| rig.get(class, 0, attribute).unwrap());
            assert_eq!(
                values,
                [
                    words(&[revision]),
                    words(&[8, 1, 2, 3, 4, 5, 6, 7, 176]),
                    words(&[176]),
                    words(&[last]),
                    short_string(name)
                ]
            );
        }
        let tables = [
            (0x01, 0, "2-3:2 5:6"),
            (0x01, 1, "1-5:2 6:4 7:* 8:1 9:2 10:1s"),
            (0x02, 1, "1:*"),
            (0x03, 1, "1-4:1s 5:2 100:1"),
            (0x04, 111, "3:20"),
            (0x05, 1, "1-3:1 4-5:2 6:1 7-8:2 9:2s 12:1s 13:2 14:0 15:2 16:0 17:2"),
            (0x05, 2, "1-3:1 4-5:2 6:1 7-8:2 12:1s 13:2 14:6s 15:2 16:6s 17:2 9:2s"),
            (0x28, 1, "3:1s 6-7:2s 9:2s 12:2 15:2s"),
            (0x29, 0, "1-3:2 4:18 5:4 6-7:2 176:19"),
            (0x29, 1, "3-5:1s 6-11:1 12:1s 13-14:2 15:1"),
            (0x2A, 1, "3:1 4-6:1s 7:2 8:2s 9:2 10:2s 11:2 12:2s 13:2 14:2s 15-17:2 18-21:2s 24:1s 29:1"),
        ];
        check_tables(rig, &tables, CanRig::get, CanRig::set);
        let refusals = [
            rig.set(0x2A, 1, 24, &[8]),
            rig.set(0x2A, 1, 8, &words(&[-1])),
            rig.set(0x28, 1, 3, &[6]),
            rig.set(5, 2, 12, &[1]),
            rig.set(5, 1, 12, &[2]),
        ];
        assert_eq!(refusals.to_vec(), vec![refused(0x09); 5]);
        if preset == "optc7" {
            check_tables(
                rig,
                &[
                    (0x29, 1, "16:1s"),
                    (0xAA, 0, "1-3:2 4:16 5:8 6-7:2 176:13"),
                    (0xAA, 1, "1-7:2 37:2 101-113:2s 120-121:2s"),
                ],
                CanRig::get,
                CanRig::set,
            );
            assert_eq!([rig.get(1, 1, 7), rig.get(1, 1, 4)], [Ok(short_string("Vacon NX")), Ok(vec![1, 3])]);
        } else {
            assert_eq!(
                [rig.get(1, 1, 1), rig.get(1, 1, 3), rig.get(1, 1, 7)],
                [Ok(words(&[443])), Ok(words(&[2])), Ok(short_string("OPTE7"))]
            );
            assert_eq!([rig.get(0x29, 1, 16), rig.get(0xAA, 1, 1)], [refused(0x14), refused(0x16)]);
        }
    }
}

#[test]
fn the_further_drive_attributes_are_in_cip_units() {
    let rig = &mut CanRig::polled_and_running("opte7", &[]);
    // 10 % of 26.5 Nm at 900 rpm is 250 W.
    assert_eq!(
        [9, 10, 15, 16, 17, 20, 21].map(|attribute| word(&rig.get(0x2A, 1, attribute).unwrap(), 0)),
        [34, 148, 250, 400, 242, 0, 1500]
    );
    rig.set(0x2A, 1, 21, &words(&[600])).unwrap();
    rig.output(&words(&[0x62, 900]));
    rig.reach(-600);
    assert_eq!(
        (rig.input(), rig.get(0xA0, 1, 102), rig.get(0xA0, 3, 0x58)),
        (words(&[0x04F8, 600]), Ok(words(&[2000])), Ok(words(&[1])))
    );
}

fn bypass(keys: &[&str]) -> CanRig {
    let mut rig = CanRig::devicenet("opte7", keys);
    rig.poll(111, 117);
    rig
}

/// Sends a fixed control word and a reference, and gives the shaft's speed after a time.
fn hold(rig: &mut CanRig, control: i32, reference: i32, milliseconds: u64) -> i32 {
    rig.output(&padded(&[&[control, reference]], 20));
    rig.run(milliseconds);
    rig.rpm()
}

#[test]
fn every_bit_of_the_fixed_control_word() {
    let rig = &mut bypass(&["drive.parameters.101=1000"]);
    let rows = [
        (0x0001, 0, 300),
        (0x0001, 5000, 900),
        (0x0003, 5000, -900),
        (0x0003, -5000, 900),
        (0x0041, 10_000, -900),
        (0x0081, 10_000, 300),
        (0x0001, 20_000, 1500),
        (0x1001, 5000, 0),
    ];
    for (control, reference, rpm) in rows {
        assert_eq!(hold(rig, control, reference, 2000), rpm, "{control:04X} {reference}");
    }
    let rig = &mut bypass(&[]);
    assert_eq!([0x0400, 0x0800, 0x0C00, 0x0401].map(|control| hold(rig, control, 5000, 1000)), [150, -150, 0, 750]);
    // How long the drive modulates after each kind of stop from 1500 rpm, with its own stop function set to coasting.
    let rig = &mut bypass(&["drive.parameters.506=coast"]);
    for (control, milliseconds) in [(0x0000, 0), (0x0008, 0), (0x0010, 1000), (0x0030, 500), (0x1000, 300)] {
        hold(rig, 1, 10_000, 1500);
        hold(rig, control, 10_000, 0);
        assert!(rig.until(|rig| !rig.drive().is_modulating()).abs_diff(milliseconds) <= 30, "{control:04X}");
    }
    let rig =
        &mut bypass(&["drive.parameters.172=terminal", "drive.parameters.122=terminal", "drive.sim.analog_input=20"]);
    assert_eq!([0x0001, 0x0101, 0x0301].map(|control| hold(rig, control, 5000, 1000)), [0, 300, 750]);
}

#[test]
fn every_bit_of_the_fixed_status_word() {
    let rig = &mut bypass(&[]);
    let status = |rig: &mut CanRig, control, milliseconds| {
        hold(rig, control, 5000, milliseconds);
        (word(&rig.input(), 0), word(&rig.input(), 1).signum())
    };
    assert_eq!([status(rig, 0, 0), status(rig, 1, 100), status(rig, 3, 2000)], [(0x41, 0), (0x83, 1), (0xA7, -1)]);
    rig.drive().change_world(|world| world.alarms = vec![16]);
    rig.drive().inject_fault(1);
    assert_eq!([status(rig, 0, 3000), status(rig, 4, 0)], [(0x58, 0), (0x51, 0)]);
    assert_eq!(word(&rig.input(), 16), 1, "the last fault, in item 8");
}

#[test]
fn the_selectors_of_assembly_101() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    rig.poll(101, 107);
    rig.output(&words(&[0x60, 5000, 0, 0]));
    // Table 26.
    for (selectors, first, second) in
        [(0x00, 2520, 750), (0x07, 5000, 566), (0x40, 100, 5000), (0x23, 750, 336), (0x9F, 2520, 750)]
    {
        rig.output(&words(&[selectors << 8 | 0x61, 5000, 11, 22]));
        rig.reach(750);
        assert_eq!(rig.input(), words(&[0x04F4, 5000, first, second]), "{selectors:02X}");
    }
    assert_eq!([2004, 2005].map(|id| rig.drive().parameter(id).unwrap()), [11, 22]);
    rig.output(&words(&[0x61, 3333, 0, 0]));
    assert_eq!(rig.device.drive().demand().command.ref1, 499_950, "finer than SpeedRef's whole rpm");
}

#[test]
fn all_16_process_data_items_can_be_mapped() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    for (item, selection) in (0..16).zip((852..860).chain(890..898u16)) {
        rig.set(0xA0, 1 + selection / 256, selection % 256, &words(&[2019 - item])).unwrap();
    }
    rig.poll(161, 167);
    let items: Vec<i32> = (101..117).collect();
    rig.output(&padded(&[&[0, 0], &items], 36));
    assert_eq!(rig.input()[4..], words(&items.into_iter().rev().collect::<Vec<_>>()));
}

#[test]
fn process_and_torque_references_go_to_the_process_data() {
    let rig = &mut CanRig::devicenet("opte7", &[]);
    rig.poll(25, 75);
    for (control, reference, items) in
        [(0x0060, 5, [0, 0]), (0x00E0, 6, [6, 0]), (0x04E0, 7, [6, 7]), (0x02E0, 8, [6, 7])]
    {
        rig.output(&words(&[control, 0, reference]));
        assert_eq!([2004, 2005].map(|id| rig.drive().parameter(id).unwrap()), items, "{control:04X}");
    }
    let rig = &mut CanRig::devicenet("opte7", &["drive.sim.load=90"]);
    rig.set(0x2A, 1, 6, &[3]).and(rig.set(0x2A, 1, 24, &[2])).unwrap();
    rig.poll(23, 73);
    // 53 quarters of a newton-metre is half of 26.5 Nm.
    for control in [0x60, 0x61] {
        rig.output(&words(&[control, 0, 53]));
    }
    assert_eq!(
        (rig.drive().parameter(600), rig.drive().parameter(2004), word(&rig.input(), 2)),
        (Some(2), Some(500), 53)
    );
    assert_eq!([rig.set(0x2A, 1, 6, &[0]), rig.get(0x2A, 1, 6)], [refused(0x10), Ok(vec![3])]);
}

fn monitor(rig: &CanRig, key: &str) -> i64 {
    rig.device.value(rig.device.model().find(&format!("vacon-objects.{key}")).unwrap()).number().unwrap()
}

#[test]
fn fault_53_comes_after_the_comm_timeout_with_its_subcode() {
    let rig = &mut CanRig::polled_and_running("opte7", &["adapter.loss_delay=2"]);
    let keys = [
        "protocol_status",
        "devicenet_status",
        "drive_control_word",
        "drive_status_word",
        "protocol_cw",
        "protocol_sw",
    ];
    assert_eq!(keys.map(|key| monitor(rig, key)), [3, 3, 0x8001, 0xA3, 0x61, 0x04F4]);
    rig.net.repeating.clear();
    rig.run(2000);
    assert_eq!((monitor(rig, "protocol_status"), monitor(rig, "devicenet_status"), rig.rpm()), (5, 4, 900));
    rig.run(50);
    assert_eq!(
        (monitor(rig, "protocol_status"), rig.get(0xA0, 1, 37), rig.get(0x29, 1, 13)),
        (4, Ok(words(&[53])), Ok(words(&[0x7500])))
    );

    type Cause = fn(&mut CanRig);
    let causes: [(Cause, i64); 5] = [
        (|rig| rig.net.repeating.clear(), 1),
        (|rig| rig.send(frame("5FE: 01 4C 03 01 02")), 2),
        (|rig| rig.net.repeating = vec![frame("5FD:")], 8),
        (|rig| rig.bus_state(BusState::Off), 11),
        (|rig| rig.bus_state(BusState::Passive), 12),
    ];
    for (cause, subcode) in causes {
        let rig = &mut CanRig::polled_and_running("opte7", &[]);
        cause(rig);
        rig.run(50);
        assert_eq!((rig.is_faulted(), monitor(rig, "fault_subcode")), (true, subcode));
        rig.stays_off();
    }
}

#[test]
fn each_response_to_a_fieldbus_fault() {
    // Parameter 733, then the drive state and warning bit a moment after the loss.
    for (response, state, warning) in [(0, 4, 0), (1, 4, 1), (2, 6, 0), (3, 7, 0)] {
        let rig = &mut CanRig::polled_and_running("opte7", &[&format!("drive.parameters.733={response}")]);
        rig.net.repeating.clear();
        rig.run(100);
        assert_eq!(
            [rig.get(0x29, 1, 6), rig.get(0x29, 1, 11)],
            [Ok(vec![state]), Ok(vec![warning])],
            "733 = {response}"
        );
    }
}

#[test]
fn the_emulation_mode_differs_in_net_ref_and_fault_reset() {
    for (preset, emulates) in [("opte7", false), ("optc7", true)] {
        let rig = &mut CanRig::devicenet(preset, &[]);
        rig.set(0x2A, 1, 8, &hex("8403")).and(rig.set(0x2A, 1, 4, &[1])).unwrap();
        rig.drive().inject_fault(53);
        rig.set(0x29, 1, 12, &[1]).unwrap();
        assert_eq!((rig.device.drive().demand().command.ref1 == 900_000, !rig.is_faulted()), (emulates, emulates));
    }
}
