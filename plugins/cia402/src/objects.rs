//! The profile's objects, as in the manual's table of the standardized device profile area.

use driveport_sdk::{Builder, Bus, Handle, Layout, Point, Scalar};

use crate::machine::{STATE_NAMES, TRANSITIONS};
use crate::modes::{MODE_NAMES, Mode};
use crate::words::{ControlWord, StatusWord};

pub const SLOW_DOWN_RAMP: i16 = 1;
const SQUIRREL_CAGE: u16 = 7;
/// The mapping objects of RPDO 1 and TPDO 1. Those of the other PDOs follow them.
const RPDO_MAPPING: u16 = 0x1600;
const TPDO_MAPPING: u16 = 0x1A00;

pub struct Objects {
    pub state: Handle<u8>,
    pub error_code: Handle<u16>,
    pub control_word: Handle<u16>,
    pub status_word: Handle<u16>,
    pub vl_target: Handle<i16>,
    pub vl_demand: Handle<i16>,
    pub vl_actual: Handle<i16>,
    pub halt_option: Handle<i16>,
    pub mode: Handle<i8>,
    pub mode_display: Handle<i8>,
    pub position: Handle<i32>,
    pub velocity_sensor: Handle<i32>,
    pub velocity_demand: Handle<i32>,
    pub velocity: Handle<i32>,
    pub target_torque: Handle<i16>,
    pub torque: Handle<i16>,
    pub target_position: Handle<i32>,
    pub profile_velocity: Handle<i32>,
    pub acceleration: Handle<u32>,
    pub deceleration: Handle<u32>,
    pub homing_method: Handle<i8>,
    pub homing_speeds: [Handle<u32>; 2],
    pub target_velocity: Handle<i32>,
    pub supported_modes: Handle<u32>,
}

fn object<T: Scalar>(index: u16, key: &str, name: &str, unit: &str) -> Point<T> {
    Point::new(key, name).unit(unit).canopen(index, 0)
}

impl Objects {
    pub fn advertise(b: &mut Builder) -> Self {
        let control_bits = ControlWord::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        let status_bits = StatusWord::all().iter_names().map(|(name, bit)| (bit.bits().into(), name));
        let halts = [(SLOW_DOWN_RAMP, "ramp"), (2, "quick-stop-ramp"), (3, "current-limit"), (4, "voltage-limit")];
        let vl = Mode::Velocity as i8;
        let homing_speed = |sub, key, name, default| {
            Point::new(key, name).unit("counts/s").default(default).stored_on_request().canopen(0x6099, sub)
        };
        b.name_record(0x6099, "Homing speeds");
        // The parameter numbers are ABB's virtual addresses.
        let o = Self {
            state: b.add(Point::new("state", "State").labels(&STATE_NAMES).transitions(&TRANSITIONS)),
            error_code: b.add(object(0x603F, "error_code", "Error code", "")),
            control_word: b
                .add(object(0x6040, "control_word", "Controlword", "").flags(control_bits).control().parameter(1)),
            status_word: b.add(object(0x6041, "status_word", "Statusword", "").flags(status_bits).parameter(4)),
            vl_target: b.add(object(0x6042, "vl_target", "vl target velocity", "rpm").control().parameter(2)),
            vl_demand: b.add(object(0x6043, "vl_demand", "vl velocity demand", "rpm")),
            vl_actual: b.add(object(0x6044, "vl_actual", "vl control effort", "rpm")),
            halt_option: b.add(
                object(0x605D, "halt_option", "Halt option code", "")
                    .labels(&halts)
                    .default(SLOW_DOWN_RAMP)
                    .stored_on_request(),
            ),
            mode: b.add(
                object(0x6060, "mode", "Modes of operation", "")
                    .labels(&MODE_NAMES)
                    .default(vl)
                    .stored_on_request()
                    .served(),
            ),
            mode_display: b
                .add(object(0x6061, "mode_display", "Modes of operation display", "").labels(&MODE_NAMES).default(vl)),
            position: b.add(object(0x6064, "position", "Position actual value", "counts")),
            velocity_sensor: b.add(object(0x6069, "velocity_sensor", "Velocity sensor actual value", "counts/s")),
            velocity_demand: b.add(object(0x606B, "velocity_demand", "Velocity demand value", "counts/s")),
            velocity: b.add(object(0x606C, "velocity", "Velocity actual value", "counts/s")),
            target_torque: b.add(object(0x6071, "target_torque", "Target torque", "0.1 %").control().parameter(3)),
            torque: b.add(object(0x6077, "torque", "Torque actual value", "0.1 %")),
            target_position: b.add(object(0x607A, "target_position", "Target position", "counts").control()),
            profile_velocity: b.add(
                object(0x6081, "profile_velocity", "Profile velocity", "counts/s")
                    .range(0..=i32::MAX)
                    .default(10_000)
                    .stored_on_request(),
            ),
            acceleration: b
                .add(object(0x6083, "acceleration", "Profile acceleration", "counts/s/s").stored_on_request()),
            deceleration: b
                .add(object(0x6084, "deceleration", "Profile deceleration", "counts/s/s").stored_on_request()),
            homing_method: b
                .add(object(0x6098, "homing_method", "Homing method", "").range(0..=35).stored_on_request()),
            homing_speeds: [
                b.add(homing_speed(1, "switch_search_speed", "Speed during search for switch", 10_000)),
                b.add(homing_speed(2, "zero_search_speed", "Speed during search for zero", 2000)),
            ],
            target_velocity: b.add(object(0x60FF, "target_velocity", "Target velocity", "counts/s").control()),
            supported_modes: b.add(object(0x6502, "supported_modes", "Supported drive modes", "")),
        };
        b.add(object(0x6402, "motor_type", "Motor type", "").default(SQUIRREL_CAGE).stored_on_request());
        b.add(Point::text("manufacturer", "Drive manufacturer", "driveport", 64).stored().canopen(0x6504, 0));
        b.add(Point::text("catalog_address", "http drive catalog address", "none", 64).stored().canopen(0x6505, 0));
        for pdo in [0, 5] {
            b.layout(Layout::output("Default RPDO").then(o.control_word).on(Bus::CanOpen, RPDO_MAPPING + pdo));
            b.layout(Layout::input("Default TPDO").then(o.status_word).on(Bus::CanOpen, TPDO_MAPPING + pdo));
        }
        advertise_virtual_addresses(b);
        o
    }
}

/// What these addresses stand for depends on the mode in which the adapter starts.
fn advertise_virtual_addresses(b: &mut Builder) {
    fn view<T: Scalar>(number: u16, name: &str, key: &str) -> Point<T> {
        Point::new(&format!("virtual_{key}"), name).alias(&format!("cia402.{key}"), 0).parameter(number)
    }
    let moving = ["profile-position", "homing"];
    b.only_when("cia402.mode", &["velocity"], |b| b.add(view::<i16>(5, "Actual value 1", "vl_actual")));
    b.only_when("cia402.mode", &["profile-torque"], |b| b.add(view::<i16>(5, "Actual value 1", "torque")));
    for (modes, reference, actual) in
        [(&moving[..], "target_position", "position"), (&["profile-velocity"], "target_velocity", "velocity")]
    {
        b.only_when("cia402.mode", modes, |b| {
            b.add(view::<i32>(12, "Reference 1", reference).control());
            b.add(view::<i32>(15, "Actual value 1", actual));
        });
    }
}
