//! The CiA 402 profile for drives and motion control, as the FCAN-01 has it.

#![forbid(unsafe_code)]

mod limits;
mod machine;
mod modes;
mod objects;
mod words;

use driveport_sdk::{
    Builder, Context, Control, Error, Event, Handle, Master, Plugin, Point, Profile, Quantity, Refusal, Reply, Request,
    Rpm, Scalar, Status, Token,
};

use limits::Limits;
use machine::{Inputs, STATE_NAMES, State};
use modes::{Memory, Mode, Scale, Step};
use objects::Objects;
use words::{ControlWord, StatusWord};

/// Profile 402, frequency converter.
const DEVICE_TYPE: u32 = 0x0001_0192;
const ABB_CONFORMANCE: u8 = 1;

/// The profile.
pub struct Cia402 {
    objects: Objects,
    limits: Limits,
    conformance: Handle<u8>,
    counts_per_revolution: Handle<u32>,
    state: State,
    mode: Mode,
    memory: Memory,
    word: ControlWord,
}

impl Plugin for Cia402 {
    const NAME: &str = "cia402";
    const DESCRIPTION: &str = "CiA 402 profile: velocity, profile velocity, torque, position and homing modes";

    fn build(b: &mut Builder) -> Result<Self, Error> {
        b.profile(Profile::new("cia402", "CiA 402").canopen_device_type(DEVICE_TYPE));
        b.rest_when_inactive();
        let conformance =
            Point::new("conformance", "Conformance mode").labels(&[(0, "standard"), (ABB_CONFORMANCE, "abb")]);
        let counts = Point::new("counts_per_revolution", "Counts per revolution").range(1..=1_000_000).default(1000);
        Ok(Self {
            objects: b.only_in(&["cia402"], Objects::advertise),
            limits: b.only_in(&["cia402"], Limits::advertise),
            conformance: b.add(conformance.stored().staged()),
            counts_per_revolution: b.add(counts.stored().staged()),
            state: State::default(),
            mode: Mode::Velocity,
            memory: Memory::default(),
            word: ControlWord::empty(),
        })
    }

    fn step(&mut self, cx: &mut Context<'_>) -> Result<(), Error> {
        let scale = Scale(cx.get(self.counts_per_revolution).into());
        self.limits.step(cx);
        self.show_actual_values(cx, scale);

        let o = &self.objects;
        let drive = cx.drive();
        let word = ControlWord::from_bits_retain(cx.get(o.control_word));
        let status = drive.status();
        let rising = word - self.word;
        self.word = word;
        self.state = self.state.settle(Inputs { word, status, may_start: cx.may_start() });
        let enabled = self.state == State::OperationEnabled;
        // A master's first data shows a state, so a set bit 4 in it starts no move.
        let is_command = cx.master() == Master::Online && cx.event() != Event::FirstOutput;

        let mode = Mode::supported(drive).find(|&mode| mode as i8 == cx.get(o.mode)).unwrap_or(self.mode);
        if mode != self.mode || !enabled {
            self.memory = Memory::default();
        }
        self.mode = mode;
        let step = Step {
            cx,
            objects: o,
            scale,
            word,
            start_rises: enabled && is_command && rising.contains(ControlWord::START),
            vl_reports_target: cx.get(self.conformance) == ABB_CONFORMANCE,
        };
        let (mut command, mode_bits) = step.run(mode, &mut self.memory);
        if !enabled {
            // A stop follows the drive's ramp, whatever the ramp bits say.
            command.control &= Control::EXT2;
        }
        command.control |= self.state.control(word);
        cx.send(command);

        let has_voltage =
            drive.quantity(Quantity::DcVoltage).map_or(status.contains(Status::READY), |volts| volts > 0.0);
        let common = StatusWord::of([
            (StatusWord::VOLTAGE_ENABLED, has_voltage),
            (StatusWord::WARNING, status.contains(Status::ALARM)),
            (StatusWord::REMOTE, status.contains(Status::REQ_CTL)),
            (StatusWord::INTERNAL_LIMIT, status.contains(Status::LIMIT)),
        ]);
        cx.set(o.status_word, (self.state.status() | common | mode_bits).bits());
        cx.set(o.mode_display, mode as i8);
        cx.set(o.state, self.state as u8);
        Ok(())
    }

    fn explain(&self, cx: &Context<'_>) -> Option<String> {
        let ramp_bits = ControlWord::RFG_ENABLE | ControlWord::RFG_UNLOCK | ControlWord::RFG_USE_REF;
        let stands = cx.drive().status().contains(Status::ZERO_SPEED);
        let advice = match (self.state, self.mode) {
            (State::Fault | State::FaultReactionActive, _) => "set bit 7 from 0 to 1",
            (State::NotReadyToSwitchOn, _) => "the drive is not ready",
            (State::SwitchOnDisabled | State::QuickStopActive, _) => "send 06h first",
            (State::ReadyToSwitchOn | State::SwitchedOn, _) => "send 0Fh, or 7Fh in velocity mode",
            _ if self.word.contains(ControlWord::HALT) => "halt, bit 8, is 1",
            (_, Mode::Velocity) if !self.word.contains(ramp_bits) => "bits 4 to 6 hold the ramp: send 7Fh",
            (_, Mode::ProfilePosition | Mode::Homing) if stands => "a move starts when bit 4 rises",
            (_, Mode::ProfileVelocity | Mode::ProfileTorque) if cx.command().ref1 == 0 && cx.command().ref2 == 0 => {
                "the target is 0"
            }
            _ => return None,
        };
        let (_, state_name) = STATE_NAMES.iter().find(|&&(number, _)| number == self.state as u8)?;
        Some(format!("{state_name}: {advice}"))
    }

    fn request(&mut self, cx: &mut Context<'_>, token: Token, request: Request) -> Result<Reply, Error> {
        Ok(match request {
            Request::Write { slot, value, .. } if self.objects.mode.is(slot) => {
                if Mode::supported(cx.drive()).all(|mode| mode as i64 != value) {
                    return Ok(Reply::Refused(Refusal::InvalidValue));
                }
                cx.set(self.objects.mode, i8::saturating(value));
                Reply::Done
            }
            Request::Write { slot, value, .. } => self.limits.write(cx, token, slot, u32::saturating(value)),
            _ => Reply::Refused(Refusal::NotSupported),
        })
    }

    fn parameter(&mut self, cx: &mut Context<'_>, token: Token, answer: Result<i64, Refusal>) -> Result<(), Error> {
        self.limits.handle_answer(cx, token, answer);
        Ok(())
    }
}

impl Cia402 {
    fn show_actual_values(&self, cx: &mut Context<'_>, scale: Scale) {
        let o = &self.objects;
        let drive = cx.drive();
        let speed = drive.speed();
        let demand = drive.quantity(Quantity::SpeedDemand).map_or(speed, Rpm);
        cx.set(o.error_code, drive.fault_code());
        cx.set(o.vl_actual, i16::rounded(speed.0));
        cx.set(o.vl_demand, i16::rounded(demand.0));
        cx.set(o.velocity, scale.velocity(speed));
        cx.set(o.velocity_sensor, scale.velocity(speed));
        cx.set(o.velocity_demand, scale.velocity(demand));
        cx.set(o.torque, i16::rounded(drive.torque().0 * 10.0));
        cx.set(o.position, drive.axis().map_or(0, |axis| scale.counts(axis.position)));
        cx.set(o.supported_modes, Mode::supported(drive).map(|mode| 1 << (mode as u32 - 1)).sum());
    }
}

driveport_sdk::export!(Cia402);
