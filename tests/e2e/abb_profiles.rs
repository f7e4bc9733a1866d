//! The ABB Drives and Transparent profiles, and every assembly pair of the FENA-01.

use crate::support::enip::{Open, Scanner};
use crate::support::{hex, word, words};

/// Table 7 of the FENA-01 manual: profile, output, input and size.
pub const ASSEMBLIES: [(&str, u8, u8, u16); 20] = [
    ("odva", 20, 70, 4),
    ("odva", 21, 71, 4),
    ("odva", 22, 72, 6),
    ("odva", 23, 73, 6),
    ("odva", 120, 170, 24),
    ("odva", 121, 171, 24),
    ("odva", 122, 172, 26),
    ("odva", 123, 173, 26),
    ("abb-drives", 1, 51, 4),
    ("abb-drives", 2, 52, 6),
    ("abb-drives", 101, 151, 24),
    ("abb-drives", 102, 152, 26),
    ("transparent16", 11, 61, 4),
    ("transparent16", 12, 62, 6),
    ("transparent16", 111, 161, 24),
    ("transparent16", 112, 162, 26),
    ("transparent32", 21, 71, 8),
    ("transparent32", 22, 72, 12),
    ("transparent32", 121, 171, 28),
    ("transparent32", 122, 172, 32),
];

/// Maps the last parameter slot of each direction to the same drive parameter.
pub const LOOPED_SLOT: [&str; 2] = ["adapter.data_out.10=135", "adapter.data_in.10=135"];

/// The outputs that prepare and run the motor at 750 rpm, and the input that follows. The load takes 10 % of
/// 26.5 Nm, and the last parameter slot, if there is one, carries 4321.
pub fn exchange(profile: &str, output: u8, size: u16) -> [Vec<u8>; 3] {
    let (prepare, run, status, reference, torque) = match profile {
        "odva" if output.is_multiple_of(2) => ("0000", "0100", "0400", "EE02", "0300"),
        "odva" => ("6000", "6100", "F404", "EE02", "0300"),
        "abb-drives" => ("7E04", "7F04", "3713", "1027", "E803"),
        "transparent16" => ("0100", "0200", "8F00", "4C1D", "1027"),
        _ => ("01000000", "02000000", "8F00000C", "B0710B00", "10270000"),
    };
    let (size, slots) = (usize::from(size), if output > 100 { 20 } else { 0 });
    [(prepare, ""), (run, ""), (status, torque)].map(|(first, third)| {
        let mut data = hex(&format!("{first} {reference} {third}"));
        data.resize(size - slots, 0);
        data.extend(words(&[0, 0, 0, 0, 0, 0, 0, 0, 0, 4321]).into_iter().take(slots));
        data
    })
}

#[test]
fn every_assembly_pair_opens_at_its_size_and_moves_the_motor() {
    for (profile, output, input, size) in ASSEMBLIES {
        let rig = &mut Scanner::new("fena-01", &[&format!("profile={profile}"), LOOPED_SLOT[0], LOOPED_SLOT[1]]);
        assert_eq!(rig.get(1, 1, 2), Ok(words(&[if profile == "odva" { 0x02 } else { 0x64 }])));
        assert_eq!(
            rig.get(4, 0, 3),
            Ok(words(&[if profile == "odva" { 16 } else { 8 }])),
            "only this profile's assemblies exist"
        );
        rig.open(&Open::io(output, input, size)).unwrap();
        let [prepare, run, expected] = exchange(profile, output, size);
        rig.output(&prepare);
        rig.output(&run);
        rig.reach(750);
        assert_eq!(rig.input(), expected, "{profile} {output}/{input}");
    }
}

fn abb(keys: &[&str]) -> Scanner {
    let mut rig = Scanner::new("fena-01", &[&["profile=abb-drives"], keys].concat());
    rig.open(&Open::io(2, 52, 6)).unwrap();
    rig
}

/// Sends a control word with half of each reference, and gives the status word.
fn send(rig: &mut Scanner, control: i32) -> u16 {
    rig.output(&words(&[control, 10_000, 5000]));
    word(&rig.input(), 0) as u16
}

fn running(keys: &[&str]) -> Scanner {
    let mut rig = abb(keys);
    send(&mut rig, 0x47E);
    send(&mut rig, 0x47F);
    rig.reach(750);
    rig
}

#[test]
fn the_word_pairs_of_a_real_acs550() {
    let rig = &mut abb(&["drive.parameters.9904=scalar"]);
    assert_eq!(send(rig, 0x476), 0x1231);
    assert_eq!(
        (rig.device.drive().demand().command.control.bits(), rig.device.drive().report().status.bits()),
        (0x2000_00C1, 0x0C10_0013)
    );
}

#[test]
fn the_start_sequence_47e_47f_c7f() {
    let rig = &mut abb(&["drive.parameters.9904=torque", "drive.parameters.1601=fieldbus"]);
    assert_eq!(send(rig, 0x47F), 0x1270, "SWITCH-ON INHIBITED until OFF1 has been 0");
    assert_eq!([send(rig, 0x47E), send(rig, 0x47F)], [0x1231, 0x1237]);
    rig.reach(750);
    assert_eq!(send(rig, 0xC7F), 0x1B37);
    assert_eq!(word(&rig.input(), 2), 5000, "half of REF2 MAX, as a torque");
}

#[test]
fn the_state_machine_step_by_step() {
    let rig = &mut abb(&[]);
    assert_eq!(
        [send(rig, 0x400), send(rig, 0x406), send(rig, 0x407), send(rig, 0x40F)],
        [0x1240, 0x1231, 0x1233, 0x1237]
    );
    for control in [0x40F, 0x41F, 0x43F] {
        send(rig, control);
        rig.run(500);
        assert_eq!((rig.rpm(), rig.drive().is_modulating()), (0, true), "{control:X}");
    }
    send(rig, 0x47F);
    rig.until(|rig| rig.rpm() > 300);
    send(rig, 0x45F);
    let held = rig.rpm();
    rig.reach(held);
    assert_eq!(send(rig, 0x477), 0x1233, "inhibiting operation");
    assert!(!rig.drive().is_modulating());
    send(rig, 0x47F);
    rig.reach(750);
}

#[test]
fn off1_ramps_off2_coasts_and_off3_stops_fast() {
    // The status while it stops, the milliseconds that the drive then still modulates, and the status after 47Fh.
    for (control, stopping, milliseconds, afterwards) in
        [(0x47E, 0x1231, 480, 0x1237), (0x47D, 0x1260, 0, 0x1270), (0x47B, 0x1210, 130, 0x1270)]
    {
        let rig = &mut running(&[]);
        assert_eq!(send(rig, control), stopping, "{control:X}");
        assert!(rig.until(|rig| !rig.drive().is_modulating()).abs_diff(milliseconds) <= 10, "{control:X}");
        assert_eq!(send(rig, 0x47F), afterwards, "{control:X}");
    }
}

#[test]
fn a_reset_leads_to_switch_on_inhibited() {
    let rig = &mut running(&[]);
    rig.drive().inject_fault(1);
    assert_eq!([send(rig, 0x47F), send(rig, 0x4FF), send(rig, 0x47F)], [0x1238, 0x1270, 0x1270]);
    rig.stays_off();
}

#[test]
fn a_start_sequence_does_not_span_a_reconnection_or_local_mode() {
    let rig = &mut abb(&["drive.parameters.3018=none"]);
    send(rig, 0x47E);
    rig.close(&Open::io(2, 52, 6)).unwrap();
    assert_eq!(rig.get(4, 52, 3).unwrap()[1] & 0x80, 0x80, "the communication error bit");
    rig.open(&Open::io(2, 52, 6)).unwrap();
    assert_eq!(send(rig, 0x47F), 0x1270);

    let rig = &mut running(&[]);
    rig.drive().change_world(|world| world.local = true);
    rig.reach(0);
    assert_eq!([send(rig, 0x47E), send(rig, 0x47F)], [0x1031, 0x1070]);
    rig.drive().change_world(|world| world.local = false);
    rig.stays_off();
}

#[test]
fn remote_cmd_in_both_variants() {
    let rig = &mut running(&[]);
    rig.output(&words(&[0x07E, 2000, 0]));
    rig.reach(750);
    rig.output(&words(&[0, 0, 0]));
    rig.stays_off();

    let rig = &mut running(&["abb-drives.without_remote_cmd=pass-off-bits"]);
    rig.output(&words(&[0x007, 2000, 0]));
    rig.reach(750);
    send(rig, 0x07E);
    rig.reach(0);
    send(rig, 0x07F);
    rig.stays_off();
}

#[test]
fn references_scale_to_ref1_max_in_either_mode_and_saturate() {
    for (mode, ref1_max, ref1) in [("speed", "1000", -500_000), ("scalar", "400", -20_000)] {
        let rig = &mut abb(&[&format!("drive.parameters.9904={mode}"), &format!("drive.parameters.1105={ref1_max}")]);
        send(rig, 0x47E);
        rig.output(&words(&[0x47F, -10_000, 0]));
        rig.until(|rig| word(&rig.input(), 1) == -10_000);
        assert_eq!(rig.device.drive().demand().command.ref1, ref1);
    }
    let rig = &mut running(&["drive.parameters.1108=20", "drive.parameters.3203=200"]);
    assert_eq!(rig.input(), words(&[0x1737, 10_000, 32_767]), "10 % of torque is five times REF2 MAX");
}

#[test]
fn the_t16_scale_example_and_its_limits() {
    for (scale, reference, sent, rpm) in
        [(99, 1000, 100_000, 100), (999, -1200, -1_200_000, -1200), (65_535, 32_767, 2_147_418_112, 1500)]
    {
        let rig = &mut Scanner::new("fena-01", &["profile=transparent16", &format!("transparent.t16_scale={scale}")]);
        rig.open(&Open::io(11, 61, 4)).unwrap();
        rig.output(&words(&[2, reference]));
        rig.reach(rpm);
        assert_eq!(rig.device.drive().demand().command.ref1, sent);
    }
}

#[test]
fn a_level_start_does_not_outlast_a_lost_drive_or_work_without_a_master() {
    let rig = &mut Scanner::new("fena-01", &["profile=transparent16", "drive.parameters.3018=none"]);
    rig.set(4, 11, 3, &words(&[2, 5000])).unwrap();
    rig.stays_off();
    rig.open(&Open::io(11, 61, 4)).unwrap();
    rig.output(&words(&[2, 5000]));
    rig.reach(500);
    for link in [false, true] {
        rig.drive().change_world(|world| world.link = link);
        rig.run(30);
        assert_eq!(word(&rig.input(), 0) & 0x8001, 0x8000, "FAULT, and not READY");
    }
    rig.output(&words(&[0x12, 5000]));
    rig.stays_off();
    rig.output(&words(&[1, 5000]));
    rig.output(&words(&[2, 5000]));
    rig.reach(500);
}
