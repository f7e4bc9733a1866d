//! The CiA 402 profile: its state machine and its five modes.

use crate::support::can::CanRig;

const DISABLED: i32 = 0x40;
const READY: i32 = 0x21;
const SWITCHED_ON: i32 = 0x23;
const ENABLED: i32 = 0x27;
const QUICK_STOP: i32 = 0x07;
const FAULT: i32 = 0x08;
const STATE: i32 = 0x6F;
const REACHED: i32 = 0x400;
const BIT_12: i32 = 0x1000;

fn enabled(mode: i64, keys: &[&str]) -> CanRig {
    let mut rig = CanRig::canopen(keys);
    rig.write(0x6060, 0, mode);
    assert_eq!((rig.read(0x6061, 0), rig.control(&[0x06, 0x07, 0x0F]) & STATE), (mode as i32, ENABLED));
    rig
}

fn running(keys: &[&str]) -> CanRig {
    let mut rig = enabled(2, keys);
    rig.write(0x6042, 0, 1500);
    rig.control(&[0x7F]);
    rig.reach(1500);
    rig
}

fn arrive(rig: &mut CanRig) -> i32 {
    rig.run(20);
    rig.until(|rig| rig.read(0x6041, 0) & REACHED != 0);
    rig.read(0x6064, 0)
}

#[test]
fn every_command_takes_its_transition_from_every_state() {
    // After disable voltage, quick stop, shutdown, switch on and enable operation.
    let table: [(&[i64], [i32; 5]); 5] = [
        (&[0x00], [DISABLED, DISABLED, READY, DISABLED, DISABLED]),
        (&[0x06], [DISABLED, DISABLED, READY, SWITCHED_ON, ENABLED]),
        (&[0x07], [DISABLED, DISABLED, READY, SWITCHED_ON, ENABLED]),
        (&[], [DISABLED, QUICK_STOP, READY, SWITCHED_ON, ENABLED]),
        (&[0x02], [DISABLED, QUICK_STOP, QUICK_STOP, QUICK_STOP, QUICK_STOP]),
    ];
    for (before, states) in table {
        let after =
            [0x00, 0x02, 0x06, 0x07, 0x0F].map(|word| running(&[]).control(&[before, &[word]].concat()) & STATE);
        assert_eq!(after, states, "from {before:X?}");
    }
    let mut rig = running(&[]);
    rig.control(&[0x7B, 0x7F]);
    rig.reach(0);
    assert_eq!(rig.control(&[]) & STATE, DISABLED);
}

#[test]
fn nothing_but_a_new_start_sequence_restarts_the_motor() {
    type Upset = fn(&mut CanRig, bool);
    let upsets: [Upset; 4] = [
        |rig, on| _ = on && rig.drive().inject_fault(1),
        |rig, on| rig.drive().change_world(|world| world.local = on),
        |rig, on| rig.drive().change_world(|world| world.mains = !on),
        |rig, on| rig.drive().change_world(|world| world.link = !on),
    ];
    for upset in upsets {
        let mut rig = running(&[]);
        for on in [true, false] {
            upset(&mut rig, on);
            rig.run(2000);
        }
        assert_eq!(rig.control(&[0xFF, 0x7F]) & STATE, DISABLED);
        rig.stays_off();
        rig.control(&[0x7E, 0x7F]);
        rig.reach(1500);
    }
    let mut rig = running(&[]);
    rig.drive().inject_fault(9);
    assert_eq!((rig.control(&[0x06]) & STATE, rig.read(0x603F, 0)), (FAULT, 0x4310));
}

#[test]
fn velocity_mode_follows_the_ramp_bits() {
    let mut rig = enabled(2, &[]);
    rig.write(0x6042, 0, -1500);
    rig.run(500);
    assert_eq!(rig.rpm(), 0, "0Fh holds the ramp at zero");
    rig.control(&[0x7F]);
    rig.run(500);
    rig.control(&[0x5F]);
    rig.reach(-750);
    assert_eq!([rig.read(0x6043, 0), rig.read(0x6044, 0)], [-750, -750]);
    rig.control(&[0x3F]);
    rig.reach(0);
    for (conformance, bit) in [("standard", 0), ("abb", REACHED)] {
        assert_eq!(running(&[&format!("cia402.conformance={conformance}")]).control(&[]) & REACHED, bit);
    }
}

#[test]
fn halt_stops_as_605d_says_and_stays_enabled() {
    for (option, times) in [(1, 990..=1010), (2, 100..=200), (3, 100..=200), (4, 100..=200)] {
        let mut rig = running(&[]);
        rig.write(0x605D, 0, option);
        assert_eq!(rig.control(&[0x17F]) & REACHED, 0);
        assert!(times.contains(&rig.until(|rig| rig.rpm() == 0)), "option {option}");
        assert_eq!(rig.control(&[]) & (REACHED | STATE), REACHED | ENABLED);
        rig.control(&[0x7F]);
        rig.reach(1500);
    }
}

#[test]
fn the_limits_and_ramps_are_the_drives_parameters() {
    let mut rig = CanRig::canopen(&[]);
    // 14.8 A of 8.2 A, in thousandths.
    assert_eq!(
        [(0x6046, 2), (0x6048, 1), (0x6048, 2), (0x6072, 0), (0x6073, 0)].map(|(index, sub)| rig.read(index, sub)),
        [1500, 1500, 1, 3000, 1805]
    );
    for (index, sub, value) in
        [(0x6046, 1, 60), (0x6046, 2, 1200), (0x6049, 1, 600), (0x6049, 2, 2), (0x6072, 0, 800), (0x6073, 0, 1000)]
    {
        rig.write(index, sub, value);
        assert_eq!(i64::from(rig.read(index, sub)), value);
    }
    assert_eq!(
        [2001, 2002, 2203, 2017, 2003].map(|number| rig.drive().parameter(number).unwrap()),
        [60, 1200, 40, 800, 82]
    );
    assert_eq!((rig.try_write(0x6072, 0, 6001), rig.read(0x6072, 0)), (Err(0x0609_0031), 800));
    rig.parameters(&[(2202, 25)]);
    rig.write(0x6046, 2, 600);
    assert_eq!((rig.read(0x6049, 1), rig.drive().parameter(2203)), (600, Some(20)), "a given slope stays");
    rig.write(0x6046, 2, 1200);
    assert_eq!([rig.read(0x6048, 1), rig.read(0x6048, 2)], [1440, 3]);
}

#[test]
fn only_the_modes_of_the_attached_drive_are_offered() {
    let plain = "drive.sim.positioning=false";
    for (keys, modes) in [(&[][..], 0x2F), (&[plain], 0x06), (&[plain, "drive.parameters.9904=2"], 0x0E)] {
        let mut rig = CanRig::canopen(keys);
        assert_eq!(rig.read(0x6502, 0), modes);
        for mode in 1..=6 {
            assert_eq!(rig.try_write(0x6060, 0, mode).is_ok(), modes >> (mode - 1) & 1 == 1);
        }
    }
}

#[test]
fn profile_velocity_mode_ramps_to_its_target() {
    let mut rig = enabled(3, &[]);
    assert_eq!(rig.control(&[]) & BIT_12, BIT_12);
    rig.write(0x6083, 0, 5000);
    rig.write(0x60FF, 0, 10_000);
    assert!(rig.until(|rig| rig.read(0x6041, 0) & REACHED != 0).abs_diff(2000) <= 10);
    rig.reach(600);
    assert_eq!([0x6069, 0x606B, 0x606C].map(|index| rig.read(index, 0)), [10_000; 3]);
}

#[test]
fn profile_torque_mode_gives_its_torque_until_halted() {
    for keys in [&[][..], &["drive.sim.positioning=false", "drive.parameters.9904=2"]] {
        let mut rig = enabled(4, keys);
        rig.write(0x6071, 0, -200);
        rig.run(200);
        assert_eq!((rig.read(0x6077, 0), rig.control(&[]) & REACHED), (-200, REACHED));
        assert!(rig.rpm() < -50);
        rig.control(&[0x10F]);
        rig.reach(0);
        assert_eq!(rig.read(0x6077, 0), 0);
    }
}

#[test]
fn profile_position_mode_makes_a_trapezoid_without_overshoot() {
    let mut rig = enabled(1, &[]);
    for (index, value) in [(0x6081, 5000), (0x6083, 10_000), (0x6084, 5000), (0x607A, 20_000)] {
        rig.write(index, 0, value);
    }
    assert_eq!(rig.control(&[0x1F]) & (BIT_12 | REACHED), BIT_12);
    assert_eq!(rig.control(&[0x0F]) & BIT_12, 0);
    // 4 s at full speed, and half of each ramp.
    let milliseconds = rig.until(|rig| {
        assert!(rig.rpm() <= 300 && rig.drive().shaft_position() <= 20.0001);
        rig.read(0x6041, 0) & REACHED != 0
    });
    assert!(milliseconds.abs_diff(4750) <= 20, "{milliseconds}");
    assert_eq!(rig.read(0x6064, 0), 20_000);

    rig.write(0x607A, 0, -2500);
    rig.control(&[0x5F, 0x4F]);
    assert_eq!(arrive(&mut rig), 17_500);
}

#[test]
fn a_set_point_waits_its_turn_or_takes_over_at_once() {
    for (bits, furthest) in [(0x00, 10.0..10.001), (0x20, 0.5..3.0)] {
        let mut rig = enabled(1, &[]);
        rig.write(0x607A, 0, 10_000);
        rig.control(&[0x1F, 0x0F]);
        rig.run(200);
        rig.write(0x607A, 0, -1000);
        let buffer_is_full = rig.control(&[0x1F | bits, 0x0F]) & BIT_12 != 0;
        assert_eq!(buffer_is_full, bits == 0);
        let mut highest = 0f64;
        rig.until(|rig| {
            highest = highest.max(rig.drive().shaft_position() + 0.0005);
            rig.read(0x6041, 0) & REACHED != 0
        });
        assert!(furthest.contains(&highest), "{highest}");
        assert_eq!(rig.read(0x6064, 0), -1000);
    }
}

#[test]
fn halt_interrupts_a_move_and_disabling_forgets_it() {
    let mut rig = enabled(1, &[]);
    rig.write(0x607A, 0, 10_000);
    rig.control(&[0x1F, 0x0F]);
    rig.run(300);
    rig.control(&[0x10F]);
    assert!(arrive(&mut rig) < 5000);
    rig.control(&[0x0F]);
    assert_eq!(arrive(&mut rig), 10_000);
    rig.write(0x607A, 0, 0);
    rig.control(&[0x1F, 0x17, 0x1F]);
    assert_eq!(arrive(&mut rig), 10_000);
}

#[test]
fn every_homing_method_finds_its_home() {
    // The limit switches are at ±10.5 revolutions, the home switch from 2.25 to 3.25, and an index pulse at each whole one.
    let with_index = [-10.0, 10.0, 2.0, 3.0, 4.0, 3.0, 2.0, 3.0, 3.0, 4.0, 4.0, 3.0, 3.0, 2.0];
    let without = [-10.5, 10.5, 2.25, 2.25, 3.25, 3.25, 2.25, 2.25, 3.25, 3.25, 3.25, 3.25, 2.25, 2.25];
    for (method, home) in (1..).zip(with_index).chain((17..).zip(without)).chain((33..).zip([-1.0, 1.0, 0.0])) {
        let mut rig = enabled(6, &[]);
        rig.write(0x6098, 0, method);
        rig.control(&[0x1F]);
        assert_eq!((arrive(&mut rig), rig.control(&[]) & 0x3400), (0, 0x1400), "method {method}");
        assert!((rig.drive().shaft_position() - home).abs() < 0.001, "method {method}");
    }
    let mut rig = enabled(6, &[]);
    assert_eq!(rig.control(&[0x1F]) & 0x3400, 0x2400, "no method");
    rig.write(0x6098, 0, 1);
    rig.run(500);
    assert_eq!(rig.rpm(), 0, "a method alone starts no search");
    assert_eq!(rig.control(&[0x0F, 0x1F]) & 0x3400, 0);
    rig.run(300);
    rig.control(&[0x0F]);
    arrive(&mut rig);
    assert_eq!(rig.control(&[]) & 0x3400, 0x0400, "interrupted");
}
