//! The three objects' attributes.

use driveport_sdk::{Builder, Handle, Point, Quantity, Scalar};

const MOTOR_DATA: u16 = 0x28;
pub const CONTROL_SUPERVISOR: u16 = 0x29;
const AC_DC_DRIVE: u16 = 0x2A;

pub const STOP_RAMP: u8 = 0;
pub const STOP_COAST: u8 = 1;
const STOP_AS_THE_DRIVE: u8 = 2;

/// The values of the DriveMode attribute.
pub struct DriveMode;

impl DriveMode {
    /// Speed or torque, as the drive's control mode says.
    const VENDOR_SPECIFIC: u8 = 0;
    pub const OPEN_LOOP_SPEED: u8 = 1;
    pub const CLOSED_LOOP_SPEED: u8 = 2;
    pub const TORQUE: u8 = 3;
}

pub struct Objects {
    pub pole_count: Handle<u16>,

    pub run1: Handle<bool>,
    pub run2: Handle<bool>,
    pub net_ctrl: Handle<bool>,
    pub state: Handle<u8>,
    pub running1: Handle<bool>,
    pub running2: Handle<bool>,
    pub ready: Handle<bool>,
    pub faulted: Handle<bool>,
    pub warning: Handle<bool>,
    pub fault_rst: Handle<bool>,
    pub fault_code: Handle<u16>,
    pub warn_code: Handle<u16>,
    pub ctrl_from_net: Handle<bool>,
    pub force_fault: Handle<bool>,

    pub at_reference: Handle<bool>,
    pub net_ref: Handle<bool>,
    pub drive_mode: Handle<u8>,
    pub speed_actual: Handle<i16>,
    pub speed_ref: Handle<i16>,
    pub torque_actual: Handle<i16>,
    pub torque_ref: Handle<i16>,
    pub speed_scale: Handle<i8>,
    pub torque_scale: Handle<i8>,
    pub ref_from_net: Handle<bool>,

    /// The first word of assembly 21 and of assembly 71.
    pub control_word: Handle<u16>,
    pub status_word: Handle<u16>,
    pub stop_function: Handle<u8>,
    /// For another plugin's assembly whose reference is finer than SpeedRef: it stands in while the flag is set.
    pub fine_speed_ref: Handle<i32>,
    pub use_fine_speed_ref: Handle<bool>,
}

const CONTROL_BITS: [&str; 7] = ["Run1", "Run2", "FaultRst", "", "", "NetCtrl", "NetRef"];
const STATUS_BITS: [&str; 8] =
    ["Faulted", "Warning", "Running1", "Running2", "Ready", "CtrlFromNet", "RefFromNet", "AtReference"];

fn masks(names: &'static [&'static str]) -> impl Iterator<Item = (u32, &'static str)> {
    (0..).zip(names).filter(|(_, name)| !name.is_empty()).map(|(bit, &name)| (1 << bit, name))
}

fn motor<T: Scalar>(attribute: u16, key: &str, name: &str) -> Point<T> {
    Point::new(key, name).cip(MOTOR_DATA, 1, attribute)
}

fn supervisor<T: Scalar>(attribute: u16, key: &str, name: &str) -> Point<T> {
    Point::new(key, name).cip(CONTROL_SUPERVISOR, 1, attribute)
}

fn drive<T: Scalar>(attribute: u16, key: &str, name: &str) -> Point<T> {
    Point::new(key, name).cip(AC_DC_DRIVE, 1, attribute)
}

/// Whether a master may choose with DNFaultMode what its loss does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FaultMode {
    Fixed,
    Settable,
}

/// Advertises DNFaultMode.
pub fn advertise_fault_mode(b: &mut Builder, mode: FaultMode) {
    let mut fault_mode = supervisor::<u8>(16, "dn_fault_mode", "DNFaultMode").range(0..=2).writable();
    if mode == FaultMode::Settable {
        fault_mode = fault_mode
            .choice(0, &[("adapter.on_loss", "fault".into())])
            .choice(1, &[("adapter.on_loss", "ignore".into())]);
    }
    b.add(fault_mode.choice(2, &[("adapter.on_loss", "drive".into())]).default(2));
}

impl Objects {
    /// Each command flag with its bit in the extended assemblies.
    pub fn control_bits(&self) -> [(u16, Handle<bool>); 5] {
        [(0, self.run1), (1, self.run2), (2, self.fault_rst), (5, self.net_ctrl), (6, self.net_ref)]
    }

    /// Each status flag with its bit in the extended assemblies.
    pub fn status_bits(&self) -> [(u16, Handle<bool>); 8] {
        [
            (0, self.faulted),
            (1, self.warning),
            (2, self.running1),
            (3, self.running2),
            (4, self.ready),
            (5, self.ctrl_from_net),
            (6, self.ref_from_net),
            (7, self.at_reference),
        ]
    }

    pub fn advertise(b: &mut Builder, signed_speed: bool) -> Self {
        use Quantity::*;
        b.name_class(MOTOR_DATA, "Motor Data");
        b.name_class(CONTROL_SUPERVISOR, "Control Supervisor");
        b.name_class(AC_DC_DRIVE, "AC/DC Drive");

        let motor_types = [(3, "pm-synchronous"), (6, "wound-rotor"), (7, "squirrel-cage")];
        b.add(motor::<u8>(3, "motor_type", "MotorType").labels(&motor_types).default(7).stored());
        b.add(motor::<u16>(6, "rated_current", "RatedCurrent").unit("100 mA").quantity(NominalCurrent, 0.1).writable());
        b.add(motor::<u16>(7, "rated_voltage", "RatedVoltage").unit("V").quantity(NominalVoltage, 1.0).writable());
        b.add(motor::<u32>(8, "rated_power", "RatedPower").unit("W").quantity(NominalPower, 0.001).writable());
        b.add(motor::<u16>(9, "rated_freq", "RatedFreq").unit("Hz").quantity(NominalFrequency, 1.0).writable());
        b.add(motor::<u16>(15, "base_speed", "BaseSpeed").unit("rpm").quantity(NominalSpeed, 1.0).writable());
        b.add(drive::<u16>(18, "accel_time", "AccelTime").unit("ms").quantity(AccelTime, 0.001).writable());
        b.add(drive::<u16>(19, "decel_time", "DecelTime").unit("ms").quantity(DecelTime, 0.001).writable());

        let states = [
            (1, "Startup"),
            (2, "Not Ready"),
            (3, "Ready"),
            (4, "Enabled"),
            (5, "Stopping"),
            (6, "Fault Stop"),
            (7, "Faulted"),
        ];
        let modes = DriveMode::VENDOR_SPECIFIC..=DriveMode::TORQUE;
        let stops = [(STOP_RAMP, "ramp"), (STOP_COAST, "coast"), (STOP_AS_THE_DRIVE, "drive")];
        Self {
            pole_count: b.add(motor(12, "pole_count", "PoleCount")),

            run1: b.add(supervisor(3, "run1", "Run1").control()),
            run2: b.add(supervisor(4, "run2", "Run2").control()),
            net_ctrl: b.add(supervisor(5, "net_ctrl", "NetCtrl").control_place(1)),
            state: b.add(
                supervisor(6, "state", "State").transitions(&crate::supervisor::TRANSITIONS).labels(&states).default(1),
            ),
            running1: b.add(supervisor(7, "running1", "Running1")),
            running2: b.add(supervisor(8, "running2", "Running2")),
            ready: b.add(supervisor(9, "ready", "Ready")),
            faulted: b.add(supervisor(10, "faulted", "Faulted")),
            warning: b.add(supervisor(11, "warning", "Warning")),
            fault_rst: b.add(supervisor(12, "fault_rst", "FaultRst").control()),
            fault_code: b.add(supervisor(13, "fault_code", "FaultCode")),
            warn_code: b.add(supervisor(14, "warn_code", "WarnCode")),
            ctrl_from_net: b.add(supervisor(15, "ctrl_from_net", "CtrlFromNet")),
            force_fault: b.add(supervisor(17, "force_fault", "ForceFault").control()),

            at_reference: b.add(drive(3, "at_reference", "AtReference")),
            net_ref: b.add(drive(4, "net_ref", "NetRef").reference()),
            drive_mode: b.add(drive(6, "drive_mode", "DriveMode").range(modes).served().stopped_only()),
            speed_actual: b.add(drive(7, "speed_actual", "SpeedActual").unit("rpm / 2^SpeedScale")),
            speed_ref: b.add(
                drive(8, "speed_ref", "SpeedRef")
                    .unit("rpm / 2^SpeedScale")
                    .range(if signed_speed { i16::MIN } else { 0 }..=i16::MAX)
                    .control(),
            ),
            torque_actual: b.add(drive(11, "torque_actual", "TorqueActual").unit("Nm / 2^TorqueScale")),
            torque_ref: b.add(drive(12, "torque_ref", "TorqueRef").unit("Nm / 2^TorqueScale").control()),
            speed_scale: b.add(drive(22, "speed_scale", "SpeedScale").stored().affects_speed()),
            torque_scale: b.add(drive(24, "torque_scale", "TorqueScale").stored().affects_speed()),
            ref_from_net: b.add(drive(29, "ref_from_net", "RefFromNet")),

            control_word: b.add(Point::new("control_word", "Control word").flags(masks(&CONTROL_BITS))),
            status_word: b.add(Point::new("status_word", "Status word").flags(masks(&STATUS_BITS))),
            stop_function: b.add(Point::new("stop_function", "Stop function").labels(&stops).stored()),
            fine_speed_ref: b.add(Point::new("fine_speed_ref", "Fine speed reference").unit("0.001 rpm")),
            use_fine_speed_ref: b.add(Point::new("use_fine_speed_ref", "Use the fine speed reference")),
        }
    }
}
