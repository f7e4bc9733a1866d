//! The ODVA profile against the FENA-01 manual.

use crate::support::enip::{Open, Scanner, refused};
use crate::support::{hex, word, words};

#[test]
fn assembly_21_runs_reverses_and_stops() {
    let rig = &mut Scanner::running(&[]);
    assert_eq!(rig.input(), hex("F4 04 8403"));
    rig.output(&hex("62 00 8403"));
    rig.reach(-900);
    assert_eq!(rig.input(), hex("F8 04 7CFC"));
    rig.output(&hex("60 00 8403"));
    assert_eq!(rig.input()[..2], hex("78 05"), "still turning in reverse, and Stopping");
    rig.reach(0);
    assert_eq!(rig.input(), hex("70 03 0000"));
}

#[test]
fn without_net_ctrl_and_net_ref_the_network_is_not_obeyed() {
    let rig = &mut Scanner::new("fena-01", &[]);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&hex("00 00 8403"));
    rig.output(&hex("01 00 8403"));
    rig.stays_off();
    assert_eq!(rig.input(), hex("10 03 0000"));
    rig.output(&hex("21 00 8403"));
    rig.stays_off();
    rig.output(&hex("20 00 8403"));
    rig.output(&hex("21 00 8403"));
    rig.run(1000);
    assert_eq!((rig.input()[1], rig.rpm()), (4, 0), "enabled, but with no reference");
}

#[test]
fn the_stop_function_chooses_between_ramp_and_coast() {
    for (function, ramps) in [("ramp", true), ("coast", false)] {
        let rig = &mut Scanner::running(&[&format!("odva.stop_function={function}")]);
        rig.output(&hex("60 00 8403"));
        assert_eq!(rig.drive().is_modulating(), ramps);
        assert!(rig.rpm() > 800);
    }
}

#[test]
fn the_scalar_example_gives_30_hz_for_900_rpm_on_a_60_hz_motor() {
    let motor = ["drive.parameters.9904=scalar", "drive.parameters.9907=600", "drive.parameters.9908=1750"];
    let rig = &mut Scanner::new("fena-01", &motor);
    rig.open(&Open::io(21, 71, 4)).unwrap();
    rig.output(&hex("60 00 8403"));
    rig.output(&hex("61 00 8403"));
    rig.until(|rig| rig.input() == hex("F4 04 8403"));
    assert_eq!(rig.device.drive().demand().command.ref1, 30_000);
    assert_eq!(rig.drive().parameter(103), Some(300));
    assert_eq!(rig.get(0x28, 1, 12), Ok(words(&[4])));
}

#[test]
fn the_vector_example_gives_450_rpm_for_900_at_half_an_rpm() {
    let rig = &mut Scanner::running(&[]);
    rig.set(0x2A, 1, 22, &[1]).unwrap();
    rig.reach(450);
    assert_eq!(word(&rig.input(), 1), 900);
}

#[test]
fn the_torque_example_gives_50_percent_for_500_of_1000_nm() {
    // 150.8 kW at 1440 rpm is 1000 Nm.
    let rig = &mut Scanner::new(
        "fena-01",
        &["drive.parameters.9904=torque", "drive.parameters.9909=1508", "drive.sim.load=60"],
    );
    rig.open(&Open::io(23, 73, 6)).unwrap();
    rig.output(&words(&[0x60, 0, 500]));
    rig.output(&words(&[0x61, 0, 500]));
    assert_eq!(rig.drive().parameter(105), Some(500));
    assert_eq!(rig.input(), words(&[0x04F4, 0, 500]));
    rig.set(0x2A, 1, 24, &[1]).unwrap();
    rig.run(30);
    assert_eq!((rig.drive().parameter(105), word(&rig.input(), 2)), (Some(250), 500));
}

#[test]
fn torque_mode_is_refused_where_the_drive_would_take_the_torque_for_a_speed() {
    let rig = &mut Scanner::new("fena-01", &[]);
    assert_eq!(rig.set(0x2A, 1, 6, &[3]), refused(0x0C));
    assert_eq!(rig.get(0x2A, 1, 6), Ok(vec![0]));
}

#[test]
fn a_huge_reference_saturates_in_its_own_direction() {
    let rig = &mut Scanner::running(&[]);
    rig.set(0x2A, 1, 22, &[-100i8 as u8]).unwrap();
    rig.reach(1500);
    rig.output(&words(&[0x61, -32_768]));
    rig.reach(-1500);
}

#[test]
fn data_out_and_data_in_carry_the_mapped_parameters() {
    let rig = &mut Scanner::new(
        "fena-01",
        &["adapter.data_out=[22.02, 0, 135]", "adapter.data_in=[01.02, 135, 0, 2202, 0, 0, 0, 0, 0, 107]"],
    );
    rig.open(&Open::io(121, 171, 24)).unwrap();
    for control in [0x60, 0x61] {
        rig.output(&words(&[control, 600, 5, 77, -1234, 0, 0, 0, 0, 0, 0, 0]));
    }
    rig.reach(600);
    // 400 V rectifies to 566 V.
    assert_eq!(rig.input(), words(&[0x04F4, 600, 600, -1234, 0, 5, 0, 0, 0, 0, 0, 566]));
}

#[test]
fn motor_data_and_ramp_times_are_the_drives_parameters_in_cip_units() {
    let rig = &mut Scanner::new("fena-01", &[]);
    let rows = [
        (0x28, 6, "5200", "6400", 9906, 100),
        (0x28, 7, "9001", "E600", 9905, 230),
        (0x28, 8, "A00F0000", "7C150000", 9909, 55),
        (0x28, 9, "3200", "3C00", 9907, 600),
        (0x28, 15, "A005", "D606", 9908, 1750),
        (0x2A, 18, "E803", "C409", 2202, 25),
        (0x2A, 19, "E803", "B80B", 2203, 30),
    ];
    for (class, attribute, default, written, parameter, stored) in rows {
        assert_eq!(rig.get(class, 1, attribute), Ok(hex(default)), "{class:X}/{attribute}");
        rig.set(class, 1, attribute, &hex(written)).unwrap();
        assert_eq!((rig.get(class, 1, attribute), rig.drive().parameter(parameter)), (Ok(hex(written)), Some(stored)));
    }
    assert_eq!(rig.set(0x28, 1, 7, &words(&[5000])), refused(0x09));
    assert_eq!(Scanner::running(&[]).set(0x28, 1, 7, &words(&[380])), refused(0x10));
}

#[test]
fn faults_and_alarms_show_with_their_codes() {
    let rig = &mut Scanner::running(&[]);
    rig.drive().change_world(|world| world.alarms = vec![9, 1]);
    rig.run(30);
    assert_eq!((rig.input()[0], rig.get(0x29, 1, 14)), (0xF6, Ok(words(&[0x2310]))));
    rig.drive().change_world(|world| world.alarms.clear());
    rig.drive().inject_fault(2);
    rig.run(30);
    assert_eq!(rig.input(), hex("61 07 0000"));
    rig.output(&hex("65 00 8403"));
    assert_eq!(
        (rig.input(), rig.get(0x29, 1, 13)),
        (hex("70 03 0000"), Ok(words(&[0x3210]))),
        "the code outlives the fault"
    );
    rig.stays_off();
}

#[test]
fn force_fault_trips_on_its_rising_edge() {
    let rig = &mut Scanner::running(&[]);
    rig.set(0x29, 1, 17, &[1]).unwrap();
    rig.stays_off();
    assert_eq!((rig.input(), rig.get(0x29, 1, 13)), (hex("61 07 0000"), Ok(words(&[0x9000]))));
    rig.output(&hex("64 00 8403"));
    rig.output(&hex("61 00 8403"));
    rig.reach(900);
}

#[test]
fn resetting_the_control_supervisor_stops_the_motor() {
    let rig = &mut Scanner::new("fena-01", &["adapter.control_timeout=65535"]);
    rig.start_by_request();
    rig.reach(900);
    rig.service(0x05, &[0x29, 1], &[]).unwrap();
    rig.reach(0);
    assert_eq!(rig.get(0x29, 1, 3), Ok(vec![0]));
}
