//! The FDNA-01 and the Altivar 78 against their manuals.

use driveport_device::Led;

use crate::abb_profiles::{ASSEMBLIES, LOOPED_SLOT, exchange};
use crate::fena_objects::{ABB_TABLES, check_tables};
use crate::support::can::{CanRig, frame};
use crate::support::enip::refused;
use crate::support::{hex, load, word, words};

#[test]
fn every_fdna_assembly_pair_opens_at_its_size_and_moves_the_motor() {
    // Table 4 has the FENA-01's assemblies, with ABB's own numbered from 800.
    for (profile, output, input, size) in ASSEMBLIES {
        let offset = if profile == "odva" { 0 } else { 800 };
        let rig = &mut CanRig::devicenet("fdna-01", &LOOPED_SLOT);
        rig.poll(offset + u16::from(output), offset + u16::from(input));
        assert_eq!([rig.get(5, 2, 7), rig.get(5, 2, 8)], [Ok(words(&[size.into()])), Ok(words(&[size.into()]))]);
        let [prepare, run, expected] = exchange(profile, output, size);
        rig.output(&prepare);
        rig.output(&run);
        rig.reach(750);
        assert_eq!((rig.input(), rig.device.profile().name.as_str()), (expected, profile), "{output}/{input}");
    }
}

#[test]
fn an_input_of_another_profile_is_no_allowed_combination() {
    let rig = &mut CanRig::devicenet("fdna-01", &[]);
    rig.allocate(2).and(rig.choose(16, 801)).unwrap();
    assert_eq!(
        [rig.choose(14, 801), rig.choose(14, 99), rig.set(5, 2, 9, &[10, 0])],
        [refused(0x09), refused(0x09), refused(0x0C)]
    );
    assert_eq!(rig.leds().module, Led::FlashingGreen);
    rig.choose(14, 952).and(rig.set(5, 2, 9, &[10, 0])).unwrap();
    assert_eq!(rig.choose(16, 21), refused(0x0C), "not while the connection is established");
    let error = load("fdna-01", &["adapter.output_assembly=811"]).unwrap_err().to_string();
    assert!(error.contains("input assembly 70 does not go with output assembly 811"), "{error}");
}

#[test]
fn group_1_sets_the_assemblies_and_their_number_of_parameters_on_a_refresh() {
    // From the appendix's table of lengths.
    for (output, input, counts, sizes) in
        [(120, 170, [1, 10], [6, 24]), (902, 952, [4, 1], [14, 8]), (921, 972, [9, 5], [26, 22])]
    {
        let rig = &mut CanRig::devicenet("fdna-01", &[]);
        for (index, value) in [(6, output), (7, counts[0]), (8, input), (9, counts[1]), (27, 1)] {
            assert_eq!(rig.device.profile().name, "odva");
            rig.set(0x91, 1, index, &words(&[value])).unwrap();
        }
        rig.allocate_explicit();
        rig.allocate(2).unwrap();
        assert_eq!([8, 7].map(|attribute| word(&rig.get(5, 2, attribute).unwrap(), 0)), sizes);
    }
}

#[test]
fn every_fdna_attribute_has_its_type_and_access() {
    let rig = &mut CanRig::devicenet("fdna-01", &[]);
    let defaults = (1..=11).map(|index| word(&rig.get(0x90, 51, index).unwrap(), 0)).collect::<Vec<_>>();
    assert_eq!(defaults, [37, 63, 0, 0, 0, 20, 10, 70, 10, 128, 128]);
    rig.allocate(0x12).unwrap();
    let own = [
        (0x03, 0, "1:2"),
        (0x03, 1, "1-2:1s 5:2"),
        (0x05, 1, "1-3:1 4-5:2 6:1 7-8:2 9:2s 12:1s 13:2 14:0 15:2 16:0 17:2"),
        (0x05, 2, "1-3:1 4-5:2 6:1 7-8:2 12:1s 13:2 14:6s 15:2 16:6s 17:2"),
        (0x05, 4, "1-3:1 4-5:2 6:1 7-8:2 9:2s 12:1s 13:2 14:6s 15:2 16:4 17:2s"),
        (0x2B, 0, "1:2"),
        (0x2B, 1, "1:2s 2:1s 3:2"),
        (0x28, 1, "3:1 6-7:2s 8:4s 9:2s 12:2 15:2"),
    ];
    check_tables(rig, &[&ABB_TABLES[..], &own].concat(), CanRig::get, CanRig::set);
}

#[test]
fn dn_fault_mode_chooses_what_a_lost_master_does() {
    for (mode, milliseconds) in [(0, Some(40)), (1, None), (2, Some(540))] {
        let rig = &mut CanRig::polled_and_running("fdna-01", &[]);
        rig.set(0x29, 1, 16, &[mode]).unwrap();
        rig.net.repeating.clear();
        let start = rig.now();
        rig.until(|rig| rig.is_faulted() || (rig.now() - start).as_secs() > 50);
        assert_eq!(
            rig.is_faulted().then(|| (rig.now() - start).as_millis().div_ceil(20) * 20).map(|took| took.min(540)),
            milliseconds
        );
        assert_eq!(rig.drive().is_modulating(), mode == 1);
    }
    let rig = &mut CanRig::polled_and_running("fdna-01", &[]);
    rig.set(0x29, 1, 17, &[1]).unwrap();
    assert_eq!(rig.input(), hex("61 07 0000"), "ForceFault");
}

const ATV_CLASSES: [(u16, &str); 10] = [
    (1, "Identity"),
    (2, "Message Router"),
    (3, "DeviceNet"),
    (4, "Assembly"),
    (5, "DeviceNet Connection"),
    (0x28, "Motor Data"),
    (0x29, "Control Supervisor"),
    (0x2A, "AC/DC Drive"),
    (0xA0, "Parameter"),
    (0xAA, "Monitoring Data"),
];

pub fn short_string(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

#[test]
fn every_altivar_attribute_has_its_type_access_and_value() {
    let rig = &mut CanRig::devicenet("atv78", &[]);
    rig.allocate(2).unwrap();
    for (class, name) in ATV_CLASSES {
        check_tables(rig, &[(class, 0, "1-3:2 7:2")], CanRig::get, CanRig::set);
        let values = [4, 5, 6, 176].map(|attribute| rig.get(class, 0, attribute).unwrap());
        assert_eq!(values, [words(&[1, 176]), words(&[1, 16]), words(&[190]), short_string(name)]);
    }
    let tables = [
        (0x01, 1, "1-5:2 6:4 7:12 8:1 9:2 176:1s"),
        (0x02, 1, "1:22 176:1s"),
        (0x03, 1, "1-4:1s 5:2 100:1s 176:1s"),
        (0x05, 1, "1-3:1 4-5:2 6:1 7-8:2 9:2s 12:1s 13:2 14:0 15:2 16:0 176:1s"),
        (0x05, 2, "1-3:1 4-5:2 6:1 7-8:2 12:1s 13:2 15:2 176:1s"),
        (0x28, 1, "3:1 6-7:2 9:2 12:2 15:2 176:1s"),
        (0x29, 1, "3-5:1s 6-11:1 12:1s 13-14:2 15:1 16:1s 176:1s"),
        (0x2A, 1, "3:1 4:1s 6:1s 7:2 8:2s 9-11:2 12:2s 15-21:2 29:1 176:1s"),
        (0xA0, 1, "101-104:2s 176:1s"),
        (0xAA, 1, "1-7:2 101-113:2s 120-121:2s 176:1s"),
    ];
    check_tables(rig, &tables, CanRig::get, CanRig::set);
    for (instance, size) in [(20, 4), (21, 4), (23, 6), (25, 6), (70, 4), (71, 4), (73, 6), (75, 6)] {
        check_tables(rig, &[(4, instance, &format!("3:{size} 176:1s"))], CanRig::get, CanRig::set);
    }
    let values = [
        (1, 1, 1, "BB01"),
        (1, 1, 3, "0100"),
        (1, 1, 4, "010B"),
        (4, 0, 2, "4B00"),
        (4, 0, 3, "0800"),
        (5, 1, 7, "2900"),
        (5, 2, 4, "FF03"),
        (0x2A, 1, 18, "1000"),
    ];
    for (class, instance, attribute, value) in values {
        assert_eq!(rig.get(class, instance, attribute), Ok(hex(value)), "{class:X}/{instance}/{attribute}");
    }
    assert_eq!(
        [rig.get(0x2A, 1, 22), rig.set(0x2A, 1, 6, &[2]), rig.set(0x29, 1, 176, b"\x09too long!")],
        [refused(0x14), refused(0x09), refused(0x15)]
    );
}

#[test]
fn every_altivar_assembly_moves_the_motor() {
    // Process Actual is the output frequency: 25 Hz and 0.2 Hz of slip.
    for (output, status, third) in
        [(20, 0x0004, None), (21, 0x04F4, None), (23, 0x04F4, Some(3)), (25, 0x04F4, Some(2520))]
    {
        let rig = &mut CanRig::devicenet("atv78", &[]);
        rig.set(0xAA, 1, 121, &words(&[output])).and(rig.set(0xAA, 1, 120, &words(&[output + 50]))).unwrap();
        rig.allocate(2).and(rig.set(5, 2, 9, &[10, 0])).unwrap();
        let length = if third.is_some() { 6 } else { 4 };
        for control in [0x60, 0x61] {
            rig.output(&words(&[control, 750, 77])[..length]);
        }
        rig.reach(750);
        assert_eq!(rig.input(), words(&[status, 750, third.unwrap_or(0)])[..length]);
        assert_eq!(rig.drive().parameter(2004), Some(if output == 25 { 77 } else { 0 }));
        assert_eq!(
            [
                rig.set(0xAA, 1, 121, &words(&[22])),
                rig.set(0xAA, 1, 120, &words(&[if output == 20 { 71 } else { 70 }]))
            ],
            [refused(0x09), refused(0x0C)]
        );
    }
}

#[test]
fn get_member_walks_the_three_lists() {
    let rig = &mut CanRig::devicenet("atv78", &[]);
    let mut walk = |service, class, list| {
        (1..)
            .map_while(|member| {
                rig.service(service, class, 0, &[list, member, 0]).inspect_err(|error| assert_eq!(error, &[0x28])).ok()
            })
            .collect::<Vec<_>>()
    };
    assert_eq!(walk(0x18, 4, 190).concat(), words(&[20, 21, 23, 25, 70, 71, 73, 75]));
    assert_eq!(
        walk(0x47, 1, 180).iter().map(|member| word(member, 0)).collect::<Vec<_>>(),
        [1, 2, 3, 4, 5, 6, 7, 176, 180, 186, 190]
    );
    let motor = walk(0x18, 0x28, 186);
    assert_eq!(motor.iter().map(|member| word(member, 0)).collect::<Vec<_>>(), [3, 6, 7, 9, 12, 15, 176]);
    assert_eq!(motor[6], [words(&[176]), short_string("User Label"), short_string("Get,Set"), vec![0xDA]].concat());
    assert!(ATV_CLASSES.iter().all(|&(class, _)| !walk(0x18, class, 186).is_empty()));
}

#[test]
fn each_safe_state_and_its_event() {
    for preset in ["atv78", "optc7"] {
        for (safe_state, rpm) in [(0, 0), (1, 900), (2, -300)] {
            for (instead, event) in [(None, 0x02), (Some("5FD:"), 0x17), (Some("5FE: 01 4C 03 01 02"), 0x14)] {
                let rig = &mut CanRig::polled_and_running(preset, &[]);
                rig.set(0x29, 1, 16, &[safe_state])
                    .and(rig.set(0xAA, 1, 111, &[1, 0]))
                    .and(rig.set(0xAA, 1, 112, &words(&[300])))
                    .unwrap();
                rig.net.repeating = instead.map(frame).into_iter().collect();
                rig.run(3000);
                rig.net.repeating.clear();
                let listed = [101, 102, 109, 110].map(|attribute| word(&rig.get(0xAA, 1, attribute).unwrap(), 0));
                assert_eq!(
                    (rig.rpm(), rig.is_faulted(), listed),
                    (rpm, safe_state == 0, [event + i32::from(safe_state), 0, 1, safe_state.into()]),
                    "{preset} {instead:?}"
                );
            }
        }
    }
}

#[test]
fn the_preset_safe_state_starts_no_stopped_motor_and_the_list_keeps_the_newest_events() {
    let rig = &mut CanRig::devicenet("atv78", &["altivar-objects.safe_state=preset", "altivar-objects.preset_rpm=300"]);
    rig.poll(21, 71);
    rig.output(&hex("60 00 8403"));
    (0..8).for_each(|_| rig.send(frame("5FD: 60 00 8403 00")));
    rig.net.repeating.clear();
    rig.stays_off();
    rig.drive().change_world(|world| world.link = false);
    rig.run(1);
    assert_eq!(
        (101..=109).map(|attribute| word(&rig.get(0xAA, 1, attribute).unwrap(), 0)).collect::<Vec<_>>(),
        [0x01, 0x04, 0x11, 0x11, 0x11, 0x11, 0x11, 0x11, 10]
    );
}

#[test]
fn both_resets_stop_the_motor_and_type_1_restores_card_and_drive() {
    for (kind, label, ramp) in [(0, "Fan", 30), (1, "", 10)] {
        let mut rig = CanRig::polled_and_running("atv78", &[]);
        rig.set(0x29, 1, 176, &short_string("Fan")).and(rig.set(0xA0, 1, 103, &words(&[30]))).unwrap();
        rig.service(0x05, 1, 1, &[kind]).unwrap();
        rig.stays_off();
        let rig: &mut CanRig = &mut rig.power_cycle();
        rig.allocate_explicit();
        assert_eq!([rig.get(0x29, 1, 176), rig.get(0xA0, 1, 103)], [Ok(short_string(label)), Ok(words(&[ramp]))]);
    }
}
