//! PDOs, and the start-up examples of the FCAN-01 manual.

use driveport_protocols::can::Frame;

use crate::support::can::{CanRig, frame};
use crate::support::{load, word, words};

fn syncs(rig: &mut CanRig, count: usize) -> usize {
    (0..count).map(|_| rig.ask("080:").len()).sum()
}

fn remote(rig: &mut CanRig) -> Vec<Vec<u8>> {
    rig.net.sent.clear();
    rig.send(Frame::remote(0x183, 2));
    rig.net.sent.drain(..).map(|frame| frame.data().to_vec()).collect()
}

/// TPDO 1 carries 6042h, which a test can change at will.
fn transmitting(ty: i64) -> CanRig {
    let mut rig = CanRig::canopen(&[]);
    rig.map(0x1800, 0x183, &[0x6042_0010]);
    rig.write(0x1800, 2, ty);
    assert_eq!(syncs(&mut rig, 3) + remote(&mut rig).len(), 0, "nothing before NMT start");
    rig.nmt(1);
    rig
}

#[test]
fn each_transmission_type_sends_when_it_should() {
    // On start; on 240 SYNCs; on a change; on the next SYNC; on a remote request.
    for (ty, expected) in [
        (0, [0, 1, 0, 1, 0]),
        (1, [0, 240, 0, 1, 0]),
        (7, [0, 34, 0, 0, 0]),
        (240, [0, 1, 0, 0, 0]),
        (252, [0, 0, 0, 0, 1]),
        (253, [0, 0, 0, 0, 1]),
        (254, [1, 0, 1, 0, 1]),
        (255, [1, 0, 1, 0, 1]),
    ] {
        let mut rig = transmitting(ty);
        let sent = [
            rig.net.sent.len(),
            syncs(&mut rig, 240),
            rig.ask("603: 2B 42 60 00 05 00 00 00").len() - 1,
            syncs(&mut rig, 1),
            remote(&mut rig).len(),
        ];
        assert_eq!(sent, expected, "type {ty}");
    }
    let mut rig = transmitting(252);
    syncs(&mut rig, 1);
    rig.write(0x6042, 0, 5);
    assert_eq!(remote(&mut rig), [[0, 0]], "sampled at the SYNC");
    rig.write(0x1800, 1, 0x4000_0183);
    assert!(remote(&mut rig).is_empty());
}

#[test]
fn the_inhibit_time_spaces_changes_and_loses_none() {
    let mut rig = transmitting(255);
    rig.write(0x1800, 3, 500);
    (1..=3).for_each(|value| rig.write(0x6042, 0, value));
    assert_eq!((rig.collect(0x183, 49).len(), rig.collect(0x183, 1000)), (0, vec![vec![3, 0]]));
}

#[test]
fn a_synchronous_rpdo_acts_at_the_sync_and_a_short_one_never() {
    let mut rig = CanRig::canopen(&[]);
    rig.map(0x1400, 0x203, &[0x0005_0008, 0x6042_0010]);
    rig.write(0x1400, 2, 1);
    rig.nmt(1);
    rig.send(frame("203: FF 84 03 AA"));
    assert_eq!(rig.read(0x6042, 0), 0);
    rig.send(frame("080:"));
    rig.send(frame("203: FF 01"));
    rig.send(frame("080:"));
    assert_eq!((rig.read(0x6042, 0), rig.emergencies()), (900, vec![0x8210]));
}

#[test]
fn the_rpdos_of_one_sync_act_together() {
    let mut rig = CanRig::canopen(&["cia402.mode=profile-position"]);
    rig.map(0x1405, 0x303, &[0x607A_0020]);
    for index in [0x1400, 0x1405] {
        rig.write(index, 2, 1);
    }
    rig.nmt(1);
    rig.control(&[0x06, 0x0F]);
    for text in ["203: 1F 00", "303: E8 03 00 00", "080:"] {
        rig.send(frame(text));
    }
    rig.until(|rig| rig.read(0x6064, 0) == 1000);
}

#[test]
fn a_bad_mapping_is_refused() {
    let mut rig = CanRig::canopen(&["canopen.fixed_first_entries=true"]);
    assert_eq!(rig.try_write(0x1600, 2, 0x6042_0010), Err(0x0601_0000));
    rig.write(0x1600, 0, 0);
    let entries = [
        (1, 0x6042_0010, 0x0601_0002),
        (2, 0x6041_0010, 0x0604_0041),
        (2, 0x6042_0020, 0x0604_0041),
        (2, 0x4033_0210, 0x0604_0041),
        (2, 0x1017_0010, 0x0604_0041),
        (2, 0x7777_0010, 0x0602_0000),
        (0, 5, 0x0604_0042),
    ];
    for (sub, object, abort) in entries {
        assert_eq!(rig.try_write(0x1600, sub, object), Err(abort), "{object:X}");
    }
    rig.write(0x1600, 2, 0x607A_0020);
    rig.write(0x1600, 3, 0x60FF_0020);
    assert_eq!(rig.try_write(0x1600, 0, 3), Err(0x0604_0042));
    rig.nmt(1);
    assert_eq!(rig.try_write(0x1A00, 0, 0), Err(0x0800_0022));
}

#[test]
fn bad_pdo_settings_are_refused_in_a_file() {
    for (key, error) in [
        ("canopen.rpdo1.cob_id=5", "allowed: 0, 1, or 181h to 57Fh"),
        ("canopen.tpdo6.type=245", "allowed: 0 to 240, 252 to 255"),
        ("adapter.data_in=[4, 5, 102, 103, 104, 105, 106, 15]", "parameter 15"),
    ] {
        let refusal = load("fcan-01", &["canopen.pdo_source=settings", key]).unwrap_err().to_string();
        assert!(refusal.contains(error), "{refusal}");
    }
}

#[test]
fn the_pdo_configuration_example_works_and_shows_in_groups_b_and_c() {
    let mut rig = CanRig::canopen(&["drive.sim.analog_input=25"]);
    rig.map(0x1400, 0x203, &[0x6040_0010, 0x6042_0010]);
    rig.write(0x1800, 5, 100);
    rig.map(0x1800, 0x183, &[0x6041_0010, 0x6044_0010, 0x4001_1410]);
    assert_eq!(
        [(0x4037, 1), (0x4037, 2), (0x4036, 2), (0x4036, 3)].map(|(index, sub)| rig.read(index, sub)),
        [1, 2, 5, 120]
    );
    rig.nmt(1);
    rig.send(frame("203: 7E 00 84 03"));
    rig.send(frame("203: 7F 00 84 03"));
    rig.reach(900);
    assert_eq!(rig.collect(0x183, 1000), vec![words(&[0x0237, 900, 250]); 10]);
}

/// The ACS355, ACS850 and ACS880 examples for velocity mode, whose reference is the analog input.
#[test]
fn the_velocity_mode_examples_start_and_stop_the_motor() {
    let acs355: &[_] = &[
        (5102, 3),
        (5103, 3),
        (5104, 0),
        (5105, 0),
        (3018, 1),
        (3019, 30),
        (5127, 1),
        (1001, 10),
        (1103, 1),
        (1601, 7),
        (1604, 8),
    ];
    let acs850: &[_] = &[(3019, 30), (5104, 0), (5105, 0), (5401, 4), (5501, 1), (5127, 1), (1103, 1)];
    for (fixed, parameters) in [(true, acs355), (false, acs850)] {
        let mut rig = CanRig::canopen(&["drive.sim.analog_input=100", &format!("canopen.fixed_first_entries={fixed}")]);
        rig.parameters(parameters);
        rig.nmt(1);
        for (stop, milliseconds) in [("77", 1000), ("7E", 0), ("7B", 300)] {
            rig.send(frame("203: 7E 00"));
            rig.send(frame("203: 7F 00"));
            rig.reach(1500);
            rig.send(frame(&format!("203: {stop} 00")));
            assert!(rig.until(|rig| !rig.drive().is_modulating()).abs_diff(milliseconds) <= 20, "{stop}");
        }
    }
}

#[test]
fn the_acs355_speed_and_torque_example_runs_in_both_modes() {
    let mut rig = CanRig::canopen(&["canopen.fixed_first_entries=true"]);
    rig.parameters(&[
        (5102, 3),
        (5103, 2),
        (5104, 1),
        (5105, 1),
        (3018, 1),
        (3019, 30),
        (5107, 1),
        (5108, 255),
        (5110, 1),
    ]);
    rig.parameters(&[
        (5111, 255),
        (5112, 100),
        (5401, 5),
        (5402, 6),
        (5403, 106),
        (5501, 2),
        (5502, 3),
        (5503, 135),
        (5127, 1),
    ]);
    rig.parameters(&[(9904, 2), (1001, 10), (1002, 10), (1102, 8), (1103, 8), (1106, 8), (1601, 7), (1604, 8)]);
    assert_eq!([1, 2, 3, 4].map(|sub| rig.read(0x1600, sub)), [0x6040_0010, 0x6042_0010, 0x2000_0310, 0x4001_2310]);
    assert_eq!([1, 2, 3, 4].map(|sub| rig.read(0x1A00, sub)), [0x6041_0010, 0x6044_0010, 0x2000_0610, 0x4001_0610]);
    rig.nmt(1);
    let mut command = |control, milliseconds| {
        rig.send(Frame::new(0x203, &words(&[control, 10_000, 1500, 42])));
        rig.collect(0x183, milliseconds).pop().unwrap()
    };
    assert_eq!(word(&command(0x47E, 200), 0) & 0x7F, 0x31);
    assert_eq!(word(&command(0x47F, 1000), 1), 10_000);
    assert_eq!(word(&command(0xC7F, 200), 2), 1500);
    assert_eq!(rig.read(0x4001, 35), 42);
}

#[test]
fn the_acs850_abb_drives_example_runs() {
    let mut rig = CanRig::canopen(&[]);
    rig.parameters(&[
        (5104, 1),
        (5105, 1),
        (5107, 1),
        (5108, 255),
        (5110, 1),
        (5111, 255),
        (5401, 4),
        (5402, 5),
        (5501, 1),
        (5502, 2),
        (5127, 1),
    ]);
    rig.nmt(1);
    for control in [0x47E, 0x47F] {
        rig.send(Frame::new(0x203, &words(&[control, -10_000])));
    }
    assert_eq!(rig.collect(0x183, 1000).pop(), Some(words(&[0x1337, -10_000])));
    assert_eq!(rig.rpm(), -750);
}

#[test]
fn the_acsm1_positioning_example_moves_to_its_target() {
    let mut rig = CanRig::canopen(&["cia402.mode=profile-position", "cia402.counts_per_revolution=100"]);
    rig.parameters(&[(5104, 1), (5105, 0), (5108, 255), (5401, 4), (5402, 15), (5501, 1), (5502, 12), (5127, 1)]);
    rig.nmt(1);
    for control in ["0E", "0F", "1F"] {
        rig.send(frame(&format!("203: {control} 00 E8 03 00 00")));
    }
    assert_eq!(rig.collect(0x183, 5000).pop(), Some(words(&[0x1637, 1000, 0])));
    assert!((rig.drive().shaft_position() - 10.0).abs() < 1e-6);
}

#[test]
fn the_transparent_profiles_run_the_motor() {
    for (profile, objects, data) in [(2, [1, 2], "02 00 28 23"), (3, [11, 0], "02 00 00 00 A0 BB 0D 00")] {
        let mut rig = CanRig::canopen(&[]);
        rig.parameters(&[
            (5104, 1),
            (5105, profile),
            (5501, objects[0]),
            (5502, objects[1]),
            (5503, 12 * (profile - 2)),
            (5127, 1),
        ]);
        rig.nmt(1);
        rig.send(frame(&format!("203: {data}")));
        rig.reach(900);
    }
}
