//! A stopping command stops the motor on every drive map, even if the drive knows only its start bit.

use driveport_modbus_drive::Request;

use crate::support::can::CanRig;
use crate::support::plant::MODBUS_DRIVE;
use crate::support::words;

/// The map, and the register of its reference.
const MAPS: [(&str, u16); 3] = [("drive.map=acs355", 2), ("drive.map=acs580", 2), ("drive.map=vacon", 2003)];

/// The value last written to a register.
fn register(rig: &CanRig, register: u16) -> u16 {
    let written = |request: &Request| match request {
        Request::Write(first, values) => values.get(usize::from(register.checked_sub(*first)?)).copied(),
        Request::Read(..) => None,
    };
    rig.line.as_ref().unwrap().requests.iter().rev().find_map(written).unwrap()
}

fn running(keys: &[&str], ready: i64, reference: i64) -> CanRig {
    let mut rig = CanRig::canopen(&[&[MODBUS_DRIVE], keys].concat());
    rig.until(|rig| rig.device.drive().is_online());
    rig.write(0x6042, 0, reference);
    rig.control(&[ready, ready | 1]);
    rig.reach(900);
    rig
}

#[test]
fn a_halt_zeroes_the_reference() {
    // Halt, then the ramp's input and output forced to zero.
    let cases = [
        ("profile=cia402", 0x7E, 900, &[0x17F, 0x3F, 0x6F][..]),
        ("profile=abb-drives", 0x47E, 12_000, &[0x43F, 0x46F]),
    ];
    for (map, reference) in MAPS {
        for (profile, ready, speed, halts) in cases {
            for &halt in halts {
                let mut rig = running(&[map, profile], ready, speed);
                rig.write(0x6040, 0, halt);
                rig.reach(0);
                assert_eq!(register(&rig, reference), 0, "{map}, {profile}, {halt:X}h");
                rig.write(0x6040, 0, ready | 1);
                rig.reach(900);
            }
        }
    }
}

#[test]
fn a_halt_is_a_stop_where_a_zero_reference_means_the_lowest_speed() {
    let cases = [
        ("drive.map=vacon", "drive.parameters.101=1000", 2001, 1),
        ("drive.map=acs355", "drive.parameters.2001=300", 31, 2),
        ("drive.map=acs355", "drive.parameters.1104=300", 31, 2),
    ];
    for (map, lowest, control, start_bit) in cases {
        let mut rig = running(&[map, lowest], 0x7E, 900);
        rig.write(0x6040, 0, 0x17F);
        rig.reach(0);
        rig.run(3000);
        assert_eq!(register(&rig, control) & start_bit, 0, "{lowest}");
        rig.write(0x6040, 0, 0x7F);
        rig.reach(900);
    }
}

#[test]
fn a_vacons_own_stopping_bits_need_only_bits_0_to_2() {
    // Quick stop, then setpoint to zero, each with the start bit still set. OPTE7 manual, Appendix E.
    for (word, stopping_register, mask) in [(0x1001, 2001, 1), (0x0081, 2003, 0xFFFF)] {
        let mut rig = CanRig::devicenet("opte7", &[MODBUS_DRIVE]);
        rig.poll(111, 117);
        rig.output(&words(&[1, 6000, 0, 0, 0, 0, 0, 0, 0, 0]));
        rig.reach(900);
        rig.output(&words(&[word, 6000, 0, 0, 0, 0, 0, 0, 0, 0]));
        rig.reach(0);
        assert_eq!(register(&rig, stopping_register) & mask, 0, "{word:X}h");
    }
}

#[test]
fn only_a_reaction_that_stops_the_motor_passes_as_a_watchdog() {
    let cases = [
        ("acs355", 3018, &[0, 2, 3][..], &[1][..]),
        ("acs580", 5814, &[0, 2, 3], &[1, 4]),
        ("vacon", 733, &[0, 1], &[2, 3]),
    ];
    for (map, number, running_on, stopping) in cases {
        for value in running_on.iter().chain(stopping) {
            let keys = [&format!("drive.map={map}"), &format!("drive.parameters.{number}={value}"), MODBUS_DRIVE];
            let mut rig = CanRig::canopen(&keys);
            rig.until(|rig| rig.device.drive().is_online());
            let warning = format!("{number} is {value}, so the motor would run on");
            let is_warned_of = rig.device.drive().link().problems().iter().any(|problem| problem.starts_with(&warning));
            assert_eq!(is_warned_of, running_on.contains(value), "{warning}");
        }
    }
}
