//! The simulated drive, commanded in DCU. Expected times follow from its ramps and from Newton's law.

use std::time::Duration;

use driveport_device::{Demand, DriveLink, Stored, Time};
use driveport_sdk::{Command, Control, Percent, Refusal, Status};
use driveport_sim::SimulatedDrive;

use crate::support::load;

struct Bench {
    drive: SimulatedDrive,
    now: Time,
}

impl Bench {
    fn new(keys: &[&str]) -> Self {
        Self {
            drive: load("fena-01", keys).unwrap().drive.simulate(&Stored::new(), Time::ZERO).unwrap(),
            now: Time::ZERO,
        }
    }

    /// Holds a command for a time, and gives the shaft's speed then.
    fn hold(&mut self, control: Control, rpm: i32, milliseconds: u64) -> i32 {
        self.demand(Demand { command: Command::new(control, rpm * 1000, 0), ..Demand::STOP }, milliseconds)
    }

    fn demand(&mut self, demand: Demand, milliseconds: u64) -> i32 {
        self.drive.demand(demand);
        self.now += Duration::from_millis(milliseconds);
        self.drive.advance(self.now);
        self.drive.shaft_speed().0.round() as i32
    }

    fn status(&self) -> Status {
        self.drive.report().unwrap().status
    }
}

#[test]
fn at_standstill_it_reports_what_a_real_acs550_does() {
    let bench = &mut Bench::new(&["drive.parameters.9904=scalar"]);
    bench.hold(Control::from_bits_retain(0x2000_00C1), 0, 10);
    assert_eq!(bench.status().bits(), 0x0C10_0013);
    assert_eq!(
        [301, 302, 303, 304].map(|number| bench.drive.parameter(number).unwrap()),
        [0x00C1, 0x2000, 0x0013, 0x0C10]
    );
}

#[test]
fn ramps_span_the_full_range_in_their_time() {
    let bench = &mut Bench::new(&["drive.parameters.2203=20"]);
    assert_eq!(bench.hold(Control::START, 1500, 500), 750);
    assert!(bench.status().contains(Status::ACCELERATE) && !bench.status().contains(Status::AT_SETPOINT));
    assert_eq!(bench.hold(Control::START | Control::RAMP_HOLD, 1500, 500), 750);
    assert_eq!(bench.hold(Control::START | Control::RAMP_2, 1500, 500), 900);
    assert_eq!(bench.hold(Control::START | Control::RAMP_IN_0, 1500, 400), 600);
    assert_eq!(bench.hold(Control::START | Control::REVERSE, 300, 800 + 200), -300);
    assert_eq!(bench.hold(Control::START | Control::REVERSE, -300, 400 + 200), 300);
    assert_eq!(bench.hold(Control::START | Control::RAMP_OUT_0, 300, 100), 0);
    assert!(bench.status().contains(Status::RUNNING));
}

#[test]
fn the_three_stop_modes() {
    // 10 % of 26.5 Nm slows 0.05 kg m² by 507 rpm a second.
    for (mode, speed) in [(Control::STPMODE_R, 1350), (Control::STPMODE_EM, 1000), (Control::STPMODE_C, 1449)] {
        let bench = &mut Bench::new(&[]);
        bench.hold(Control::START, 1500, 1000);
        assert_eq!(bench.hold(Control::START | mode, 1500, 100), 1500, "a stop mode acts only with STOP");
        assert_eq!(bench.hold(Control::START | Control::STOP | mode, 1500, 100), speed, "{mode:?}");
        assert_eq!(bench.hold(Control::STOP | mode, 1500, 5000), 0);
        assert!(!bench.status().contains(Status::RUNNING));
    }
}

#[test]
fn the_torque_limit_stretches_the_ramp() {
    // Half of 26.5 Nm speeds 0.5 kg m² up by 253 rpm a second.
    let bench = &mut Bench::new(&["drive.sim.inertia=0.5", "drive.sim.load=0", "drive.parameters.2017=500"]);
    assert_eq!(bench.hold(Control::START, 1500, 1000), 253);
    assert!(bench.status().contains(Status::LIMIT));
}

#[test]
fn at_its_nominal_point_the_signals_match_the_name_plate() {
    let bench = &mut Bench::new(&["drive.sim.load=100"]);
    bench.hold(Control::START, 1440, 3000);
    assert_eq!(
        [102, 103, 104, 105, 106, 109].map(|number| bench.drive.parameter(number).unwrap()),
        [1440, 500, 82, 1000, 40, 400]
    );
}

#[test]
fn in_scalar_mode_the_reference_is_a_frequency_and_the_shaft_slips() {
    let bench = &mut Bench::new(&["drive.sim.load=100"]);
    bench.drive.set_parameter(9904, 3).unwrap();
    assert_eq!(bench.drive.parameter(1105), Some(500), "1500 rpm is now 50.0 Hz");
    assert_eq!(bench.hold(Control::START, 50, 3000), 1440);
    assert_eq!(bench.drive.report().unwrap().act1, 50_000);
}

#[test]
fn torque_control_runs_up_to_the_speed_limit() {
    let bench = &mut Bench::new(&["drive.parameters.9904=torque"]);
    let torque =
        Demand { command: Command::new(Control::START | Control::EXT2, 0, Percent(20.0).ref2()), ..Demand::STOP };
    assert_eq!(bench.demand(torque, 1000), 507);
    assert_eq!(bench.demand(torque, 5000), 1500);
    assert!(bench.status().contains(Status::LIMIT | Status::EXT2_ACT));
}

#[test]
fn control_locations_decide_who_is_obeyed() {
    let bench = &mut Bench::new(&[
        "drive.parameters.1001=terminal",
        "drive.parameters.1103=terminal",
        "drive.sim.analog_input=40",
    ]);
    assert_eq!(bench.hold(Control::START, 900, 1000), 0);
    assert!(!bench.status().intersects(Status::REQ_CTL | Status::REQ_REF1));
    bench.drive.change_world(|world| world.start_terminal = true);
    assert_eq!(bench.hold(Control::STOP, 900, 1000), 600);

    let bench = &mut Bench::new(&[
        "drive.parameters.1003=forward",
        "drive.parameters.1601=fieldbus",
        "drive.parameters.2001=300",
    ]);
    assert_eq!(bench.hold(Control::START | Control::RUN_DISABLE, 900, 1000), 0);
    assert_eq!(bench.hold(Control::START | Control::REVERSE, 100, 1000), 300);
}

#[test]
fn each_reaction_to_a_lost_master() {
    let lost = Demand { command: Command::run(900_000), master_lost: true, ..Demand::STOP };
    for (action, speed, status) in
        [(0, 900, Status::empty()), (1, 0, Status::FAULT), (2, 300, Status::ALARM), (3, 900, Status::ALARM)]
    {
        let bench = &mut Bench::new(&[&format!("drive.parameters.3018={action}")]);
        bench.hold(Control::START, 900, 1000);
        assert_eq!(bench.demand(lost, 499), 900);
        assert_eq!(
            (bench.demand(lost, 5000), bench.status() & (Status::FAULT | Status::ALARM)),
            (speed, status),
            "3018 = {action}"
        );
    }
}

#[test]
fn a_fault_resets_on_the_rising_edge_only() {
    let bench = &mut Bench::new(&[]);
    bench.hold(Control::STOP | Control::RESET, 0, 10);
    bench.drive.inject_fault(16);
    bench.hold(Control::STOP | Control::RESET, 0, 10);
    assert_eq!(bench.drive.report().unwrap().fault_code, 0x2330);
    bench.hold(Control::STOP, 0, 10);
    bench.hold(Control::STOP | Control::RESET, 0, 10);
    assert_eq!((bench.status().contains(Status::FAULT), bench.drive.parameter(401)), (false, Some(16)));
}

#[test]
fn parameters_keep_their_ranges_and_locks() {
    let bench = &mut Bench::new(&[]);
    bench.hold(Control::START, 900, 10);
    let rows = [
        (102, 5, Refusal::ReadOnly),
        (2202, 18_001, Refusal::TooHigh),
        (2102, 0, Refusal::TooLow),
        (9908, 1400, Refusal::Running),
        (7, 0, Refusal::NotFound),
    ];
    for (number, value, refusal) in rows {
        assert_eq!(bench.drive.set_parameter(number, value), Err(refusal));
    }
}
