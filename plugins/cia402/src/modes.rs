//! The modes of operation: what each asks of the drive, and its bits of the status word.

use driveport_sdk::{
    Command, Context, Control, ControlMode, Drive, Homing, Motion, Percent, Position, Ramps, Rpm, Scalar, Status,
};

use crate::objects::{Objects, SLOW_DOWN_RAMP};
use crate::words::{ControlWord, StatusWord};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    ProfilePosition = 1,
    Velocity = 2,
    ProfileVelocity = 3,
    ProfileTorque = 4,
    Homing = 6,
}

pub const MODE_NAMES: [(i8, &str); 5] =
    [(1, "profile-position"), (2, "velocity"), (3, "profile-velocity"), (4, "profile-torque"), (6, "homing")];

impl Mode {
    /// The modes that this drive can do.
    pub fn supported(drive: Drive<'_>) -> impl Iterator<Item = Self> {
        let positions = drive.axis().is_some();
        let torque = positions || drive.control_mode() == ControlMode::Torque;
        let modes = [
            (Self::ProfilePosition, positions),
            (Self::Velocity, true),
            (Self::ProfileVelocity, true),
            (Self::ProfileTorque, torque),
            (Self::Homing, positions),
        ];
        modes.into_iter().filter(|&(_, is_supported)| is_supported).map(|(mode, _)| mode)
    }
}

/// The counts in a revolution.
#[derive(Clone, Copy)]
pub struct Scale(pub f64);

impl Scale {
    pub fn speed(self, counts_per_second: impl Into<f64>) -> Rpm {
        Rpm(counts_per_second.into() / self.0 * 60.0)
    }

    /// A speed in 0.001 rpm, or an acceleration in 0.001 rpm a second.
    fn rate(self, counts: impl Into<f64>) -> i64 {
        (self.speed(counts).0 * 1000.0).ceil() as i64
    }

    pub fn velocity(self, speed: Rpm) -> i32 {
        i32::rounded(speed.0 / 60.0 * self.0)
    }

    pub fn counts(self, position: Position) -> i32 {
        i32::rounded(position.0 as f64 / Position::PER_REVOLUTION * self.0)
    }

    fn position(self, counts: i32) -> Position {
        Position((f64::from(counts) / self.0 * Position::PER_REVOLUTION).round() as i64)
    }
}

/// A target in counts, with the speed and ramps that were in force when it was accepted.
#[derive(Clone, Copy)]
struct SetPoint {
    target: i32,
    speed: i64,
    ramps: Ramps,
}

/// What the modes remember. It is forgotten whenever operation is disabled or the mode changes.
#[derive(Default)]
pub struct Memory {
    set_point: Option<SetPoint>,
    /// The set-point that waits for the present one to be reached.
    next: Option<SetPoint>,
    /// The search that the start bit's last rising edge asked for.
    search: Motion,
    /// Whether the start bit's last rising edge was accepted, and the bit is still set.
    started: bool,
}

/// One step's inputs.
pub struct Step<'a, 'frame> {
    pub cx: &'a Context<'frame>,
    pub objects: &'a Objects,
    pub scale: Scale,
    pub word: ControlWord,
    /// Whether the start bit has just risen, with operation enabled.
    pub start_rises: bool,
    /// Whether velocity mode reports that its target is reached, as older adapters did.
    pub vl_reports_target: bool,
}

impl Step<'_, '_> {
    /// The command, without start and stop bits, and the mode's bits of the status word.
    pub fn run(&self, mode: Mode, memory: &mut Memory) -> (Command, StatusWord) {
        let cx = self.cx;
        let o = self.objects;
        let drive = self.cx.drive();
        let halted = self.word.contains(ControlWord::HALT);
        let at_setpoint = drive.status().contains(Status::AT_SETPOINT);
        let mut command = Command::new(Control::empty(), 0, 0);
        memory.started &= self.word.contains(ControlWord::START);
        let mut status = match mode {
            Mode::Velocity => {
                command.ref1 = drive.ref1(Rpm(cx.get(o.vl_target).into()));
                command.control = self.ramp_bits();
                StatusWord::of([(StatusWord::TARGET_REACHED, self.vl_reports_target && at_setpoint)])
            }
            Mode::ProfileVelocity => {
                command.ref1 = drive.ref1(self.scale.speed(cx.get(o.target_velocity)));
                command.motion = Motion::Speed(self.ramps());
                StatusWord::of([(StatusWord::TARGET_REACHED, at_setpoint), (StatusWord::ZERO_SPEED, self.stands())])
            }
            // A drive that has left torque control would take the reference as a speed.
            Mode::ProfileTorque if Mode::supported(drive).all(|mode| mode != Mode::ProfileTorque) => {
                command.control = Control::RAMP_IN_0;
                StatusWord::empty()
            }
            Mode::ProfileTorque => {
                command.ref2 = if halted { 0 } else { Percent(f64::from(cx.get(o.target_torque)) / 10.0).ref2() };
                command.motion = Motion::Torque;
                command.control.set(Control::EXT2, drive.axis().is_none());
                StatusWord::of([(StatusWord::TARGET_REACHED, at_setpoint)])
            }
            Mode::ProfilePosition => self.run_profile_position(memory, &mut command),
            Mode::Homing => self.run_homing(memory, &mut command),
        };
        if halted {
            let at_once = mode == Mode::Velocity && cx.get(o.halt_option) != SLOW_DOWN_RAMP;
            command.control -= Control::RAMP_HOLD;
            command.control |= if at_once { Control::RAMP_OUT_0 } else { Control::RAMP_IN_0 };
            status.set(StatusWord::TARGET_REACHED, self.stands());
        }
        (command, status)
    }

    fn stands(&self) -> bool {
        self.cx.drive().status().contains(Status::ZERO_SPEED)
    }

    fn ramp_bits(&self) -> Control {
        let pairs = [
            (ControlWord::RFG_ENABLE, Control::RAMP_OUT_0),
            (ControlWord::RFG_UNLOCK, Control::RAMP_HOLD),
            (ControlWord::RFG_USE_REF, Control::RAMP_IN_0),
        ];
        pairs.into_iter().filter(|&(bit, _)| !self.word.contains(bit)).map(|(_, dcu_bit)| dcu_bit).collect()
    }

    fn ramps(&self) -> Ramps {
        let rate = |point| self.scale.rate(self.cx.get::<u32>(point));
        Ramps { acceleration: rate(self.objects.acceleration), deceleration: rate(self.objects.deceleration) }
    }

    fn run_profile_position(&self, memory: &mut Memory, command: &mut Command) -> StatusWord {
        let cx = self.cx;
        let o = self.objects;
        let actual = cx.get(o.position);
        let reached = |memory: &Memory| self.stands() && memory.set_point.is_none_or(|point| point.target == actual);
        if reached(memory) {
            memory.set_point = memory.next.take().or(memory.set_point);
        }
        let at_once = self.word.contains(ControlWord::IMMEDIATE) || memory.set_point.is_none() || reached(memory);
        if self.start_rises && (at_once || memory.next.is_none()) {
            let origin = memory.set_point.map_or(actual, |point| point.target);
            let origin = if self.word.contains(ControlWord::RELATIVE) { origin } else { 0 };
            let point = Some(SetPoint {
                target: origin.saturating_add(cx.get(o.target_position)),
                speed: self.scale.rate(cx.get(o.profile_velocity)),
                ramps: self.ramps(),
            });
            if at_once {
                memory.set_point = point;
                memory.next = None;
            } else {
                memory.next = point;
            }
            memory.started = true;
        }
        match memory.set_point {
            Some(SetPoint { target, speed, ramps }) => {
                command.motion = Motion::Move { target: self.scale.position(target), speed, ramps };
                command.control = Control::empty();
            }
            None => {
                command.motion = Motion::Speed(self.ramps());
                command.control = Control::RAMP_IN_0;
            }
        }
        StatusWord::of([
            (StatusWord::TARGET_REACHED, reached(memory)),
            (StatusWord::SET_POINT_ACKNOWLEDGE, memory.started || memory.next.is_some()),
        ])
    }

    fn run_homing(&self, memory: &mut Memory, command: &mut Command) -> StatusWord {
        let cx = self.cx;
        let o = self.objects;
        if self.start_rises {
            let [fast, slow] = o.homing_speeds.map(|speed| self.scale.rate(cx.get(speed)));
            memory.started = true;
            memory.search = Motion::Home { method: cx.get(o.homing_method), fast, slow };
        }
        let homing = cx.drive().axis().map_or(Homing::Failed, |axis| axis.homing);
        if memory.started {
            command.motion = memory.search;
        } else {
            command.control = Control::RAMP_IN_0;
        }
        let searching =
            memory.started && (homing == Homing::NotDone || (homing == Homing::Done && cx.get(o.position) != 0));
        StatusWord::of([
            (StatusWord::TARGET_REACHED, self.stands() && !searching),
            (StatusWord::HOMING_ATTAINED, homing == Homing::Done),
            (StatusWord::HOMING_ERROR, homing == Homing::Failed),
        ])
    }
}
