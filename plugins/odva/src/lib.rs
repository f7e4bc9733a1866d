//! The ODVA AC/DC drive profile: the Motor Data, Control Supervisor and AC/DC Drive objects, and their assemblies.

#![forbid(unsafe_code)]

mod assemblies;
mod objects;
mod scale;
mod supervisor;

use driveport_sdk::{
    Builder, Command, Context, Control, ControlMode, Drive, Error, Event, Handle, Percent, Plugin, Profile, Refusal,
    Reply, Request, Rpm, Status, Token,
};

use objects::{CONTROL_SUPERVISOR, DriveMode, FaultMode, Objects};
use scale::Scale;
use supervisor::{Direction, Inputs, RunBits, State, Supervisor};

const AC_DRIVE: u16 = 0x02;
const RESET_SERVICE: u8 = 0x05;
/// The DRIVECOM code that ForceFault raises.
const EXTERNAL_ERROR: u16 = 0x9000;

#[derive(Default)]
struct References {
    speed: Rpm,
    torque: Percent,
}

/// The profile.
pub struct Odva {
    objects: Objects,
    supervisor: Supervisor,
    /// Whether SpeedRef and SpeedActual may be negative.
    signed_speed: bool,
    /// Whether FaultRst is a command like the others, which only NetCtrl lets through.
    reset_needs_net_ctrl: bool,
    /// Whether setting NetRef sends a reference that was written earlier.
    reference_on_net_ref: bool,
    /// The references last sent, which stay in force while NetRef is 0.
    references: References,
    /// Whether SpeedRef has been written since NetRef was set.
    speed_ref_is_fresh: bool,
    force_fault_was_set: bool,
}

impl Plugin for Odva {
    const NAME: &str = "odva";
    const DESCRIPTION: &str = "ODVA AC/DC drive profile: assemblies 20-23/70-73 and 120-123/170-173";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.profile(Profile::new("odva", "ODVA AC/DC drive").cip_device_type(AC_DRIVE));
        let signed_speed = b.flag("signed_speed", true);
        let is_fault_mode_settable = b.flag("settable_fault_mode", false);
        // It can let the motor run on, so it stays within reach in every profile.
        if is_fault_mode_settable {
            objects::advertise_fault_mode(b, FaultMode::Settable);
        }
        let advertise = |b: &mut Builder| {
            if !is_fault_mode_settable {
                objects::advertise_fault_mode(b, FaultMode::Fixed);
            }
            let objects = Objects::advertise(b, signed_speed);
            assemblies::advertise(b, &objects);
            objects
        };
        let objects =
            if b.flag("objects_in_every_profile", false) { advertise(b) } else { b.only_in(&["odva"], advertise) };
        b.only_in(&["odva"], |b| b.control_service(CONTROL_SUPERVISOR, RESET_SERVICE));
        Ok(Self {
            objects,
            supervisor: Supervisor::default(),
            signed_speed,
            reset_needs_net_ctrl: b.flag("reset_needs_net_ctrl", false),
            reference_on_net_ref: b.flag("reference_on_net_ref", true),
            references: References::default(),
            speed_ref_is_fresh: false,
            force_fault_was_set: false,
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let o = &self.objects;
        let drive = cx.drive();
        let is_active = cx.profile().is_some();
        let inputs = Inputs {
            run: RunBits { run1: cx.get(o.run1), run2: cx.get(o.run2) },
            net_ctrl: is_active && cx.get(o.net_ctrl),
            may_start: cx.may_start(),
            status: drive.status(),
        };
        self.supervisor.step(inputs);
        if is_active {
            self.command_drive(cx, drive);
        }
        self.show_drive_status(cx, drive);
        Ok(())
    }

    fn explain(&self, cx: &Context<'_>) -> Option<String> {
        let o = &self.objects;
        let text = if cx.get(o.faulted) {
            "set FaultRst from 0 to 1"
        } else if !cx.get(o.net_ctrl) {
            "NetCtrl is 0"
        } else if self.supervisor.run().is_none() {
            match (cx.get(o.run1), cx.get(o.run2)) {
                (false, false) => "Run1 and Run2 are 0",
                (true, true) => "Run1 and Run2 are both 1",
                _ => "the run bit was already 1: clear it, then set it",
            }
        } else if !cx.get(o.net_ref) {
            "NetRef is 0, so SpeedRef is not used"
        } else {
            return None;
        };
        Some(text.into())
    }

    fn request(&mut self, cx: &mut Context<'_>, _: Token, request: Request) -> Result<Reply, Error> {
        let o = &self.objects;
        Ok(match request {
            Request::Write { slot, value, .. } if o.drive_mode.is(slot) => match value as u8 {
                DriveMode::TORQUE if cx.drive().control_mode() != ControlMode::Torque => {
                    Reply::Refused(Refusal::WrongState)
                }
                mode => {
                    cx.set(o.drive_mode, mode);
                    Reply::Done
                }
            },
            Request::Service { instance: 1, data, .. } if data.iter().all(|&byte| byte == 0) => {
                for command in [o.run1, o.run2, o.fault_rst, o.force_fault] {
                    cx.set(command, false);
                }
                Reply::Done
            }
            Request::Service { instance: 1, .. } => Reply::Refused(Refusal::InvalidValue),
            _ => Reply::Refused(Refusal::NotSupported),
        })
    }
}

impl Odva {
    fn command_drive(&mut self, cx: &mut Context<'_>, drive: Drive<'_>) {
        let o = &self.objects;
        let force_fault = cx.get(o.force_fault);
        if force_fault && !self.force_fault_was_set {
            cx.trip(EXTERNAL_ERROR);
        }
        self.force_fault_was_set = force_fault;

        let wrote_speed_ref = match cx.event() {
            Event::Written(slot) => slot.is_some_and(|slot| o.speed_ref.is(slot)),
            event => event != Event::Report,
        };
        self.speed_ref_is_fresh =
            cx.get(o.net_ref) && (self.speed_ref_is_fresh || wrote_speed_ref || self.reference_on_net_ref);
        if self.speed_ref_is_fresh {
            self.references.speed = if cx.get(o.use_fine_speed_ref) {
                Rpm(f64::from(cx.get(o.fine_speed_ref)) / 1000.0)
            } else {
                Scale(cx.get(o.speed_scale)).speed(cx.get(o.speed_ref))
            };
        }
        if cx.get(o.net_ref) {
            self.references.torque = Scale(cx.get(o.torque_scale)).torque(cx.get(o.torque_ref), drive.nominal_torque());
        }

        let mut control = match (self.supervisor.run(), cx.get(o.stop_function)) {
            (Some(_), _) => Control::START,
            (None, objects::STOP_RAMP) => Control::STOP | Control::STPMODE_R,
            (None, objects::STOP_COAST) => Control::STOP | Control::STPMODE_C,
            (None, _) => Control::STOP,
        };
        let wants_speed = matches!(cx.get(o.drive_mode), DriveMode::OPEN_LOOP_SPEED | DriveMode::CLOSED_LOOP_SPEED);
        control.set(Control::REVERSE, self.supervisor.direction() == Direction::Reverse);
        control.set(Control::RESET, cx.get(o.fault_rst) && (cx.get(o.net_ctrl) || !self.reset_needs_net_ctrl));
        // REF2 is a torque only in torque mode. In any other it would be taken for a speed.
        control.set(Control::EXT2, drive.control_mode() == ControlMode::Torque && !wants_speed);
        cx.send(Command::new(control, drive.ref1(self.references.speed), self.references.torque.ref2()));
    }

    fn show_drive_status(&self, cx: &mut Context<'_>, drive: Drive<'_>) {
        let o = &self.objects;
        let status = drive.status();
        let state = self.supervisor.state();
        let turning = matches!(state, State::Enabled | State::Stopping | State::FaultStop);
        let reverse = if status.contains(Status::ZERO_SPEED) {
            self.supervisor.direction() == Direction::Reverse
        } else {
            status.contains(Status::REV_ACT)
        };
        cx.set(o.state, state as u8);
        cx.set(o.running1, turning && !reverse);
        cx.set(o.running2, turning && reverse);
        cx.set(o.ready, matches!(state, State::Ready | State::Enabled | State::Stopping));
        cx.set(o.faulted, status.contains(Status::FAULT));
        cx.set(o.warning, status.contains(Status::ALARM));
        if status.contains(Status::FAULT) {
            cx.set(o.fault_code, drive.fault_code());
        }
        cx.set(o.warn_code, drive.alarm_code());
        cx.set(o.ctrl_from_net, cx.get(o.net_ctrl) && status.contains(Status::REQ_CTL));

        let speed = if self.signed_speed { drive.speed() } else { Rpm(drive.speed().0.abs()) };
        cx.set(o.at_reference, state == State::Enabled && status.contains(Status::AT_SETPOINT));
        cx.set(o.ref_from_net, cx.get(o.net_ref) && status.intersects(Status::REQ_REF1 | Status::REQ_REF2));
        cx.set(o.speed_actual, Scale(cx.get(o.speed_scale)).speed_counts(speed));
        cx.set(o.torque_actual, Scale(cx.get(o.torque_scale)).torque_counts(drive.torque(), drive.nominal_torque()));
        let word = |cx: &Context<'_>, bits: &[(u16, Handle<bool>)]| {
            bits.iter().map(|&(bit, flag)| u16::from(cx.get(flag)) << bit).sum::<u16>()
        };
        cx.set(o.control_word, word(cx, &o.control_bits()));
        cx.set(o.status_word, word(cx, &o.status_bits()) | (state as u16) << 8);
        cx.set(o.pole_count, drive.pole_pairs().map_or(0, |pairs| pairs.saturating_mul(2)));
    }
}

driveport_sdk::export!(Odva);
