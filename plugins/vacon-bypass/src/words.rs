//! The fixed control and status words, the percentage speed, and what each means in DCU.

use bitflags::bitflags;
use driveport_sdk::{Control, Drive, Quantity, Rpm, Scalar, Status};

/// The speed reference that stands for the maximum frequency. Zero stands for the minimum.
const FULL_SCALE: f64 = 10_000.0;

bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct FixedControl: u16 {
        const START = 1 << 0;
        const DIRECTION = 1 << 1;
        const FAULT_RESET = 1 << 2;
        const STOP_BY_COASTING = 1 << 3;
        const STOP_BY_RAMPING = 1 << 4;
        const QUICK_RAMP = 1 << 5;
        const FREEZE_SETPOINT = 1 << 6;
        const SETPOINT_TO_ZERO = 1 << 7;
        const REQUEST_CONTROL = 1 << 8;
        const REQUEST_REFERENCE = 1 << 9;
        const JOGGING_1 = 1 << 10;
        const JOGGING_2 = 1 << 11;
        const QUICK_STOP = 1 << 12;
        const MASTER_CONNECTED = 1 << 15;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct FixedStatus: u16 {
        const READY = 1 << 0;
        const RUN = 1 << 1;
        const DIRECTION = 1 << 2;
        const FAULT = 1 << 3;
        const ALARM = 1 << 4;
        const AT_REFERENCE = 1 << 5;
        const ZERO_SPEED = 1 << 6;
        const FLUX_READY = 1 << 7;
        const INFO = 1 << 8;
    }
}

/// The bits that mean the same in both words.
const SAME: [(FixedControl, Control); 9] = [
    (FixedControl::DIRECTION, Control::REVERSE),
    (FixedControl::FAULT_RESET, Control::RESET),
    (FixedControl::STOP_BY_COASTING, Control::STPMODE_C),
    (FixedControl::STOP_BY_RAMPING, Control::STPMODE_R),
    (FixedControl::QUICK_RAMP, Control::RAMP_2),
    (FixedControl::REQUEST_CONTROL, Control::FBLOCAL_CTL),
    (FixedControl::REQUEST_REFERENCE, Control::FBLOCAL_REF),
    (FixedControl::QUICK_STOP, Control::STPMODE_EM),
    (FixedControl::MASTER_CONNECTED, Control::LINK_ON),
];

impl FixedControl {
    /// Which jogging reference is asked for. The start bit wins, and both together mean neither.
    pub fn jogging(self) -> Option<usize> {
        [Self::JOGGING_1, Self::JOGGING_2]
            .iter()
            .position(|&bit| self & (Self::JOGGING_1 | Self::JOGGING_2 | Self::START) == bit)
    }

    pub fn to_dcu(self) -> Control {
        let runs = (self.contains(Self::START) || self.jogging().is_some()) && !self.contains(Self::QUICK_STOP);
        let same: Control = SAME.into_iter().filter(|&(fixed, _)| self.contains(fixed)).map(|(_, dcu)| dcu).collect();
        same | if runs { Control::START } else { Control::STOP }
    }

    pub fn from_dcu(control: Control) -> Self {
        let mut word: Self =
            SAME.into_iter().filter(|&(_, dcu)| control.contains(dcu)).map(|(fixed, _)| fixed).collect();
        word.set(Self::START, control.starts());
        word
    }
}

impl FixedStatus {
    pub fn from_dcu(status: Status) -> Self {
        let bits = [
            (Self::READY, Status::READY | Status::ENABLED),
            (Self::RUN, Status::RUNNING),
            (Self::DIRECTION, Status::REV_ACT),
            (Self::FAULT, Status::FAULT),
            (Self::ALARM, Status::ALARM),
            (Self::AT_REFERENCE, Status::AT_SETPOINT),
            (Self::ZERO_SPEED, Status::ZERO_SPEED),
            (Self::FLUX_READY, Status::RUNNING),
            (Self::INFO, Status::REQ_MAINT),
        ];
        bits.into_iter().filter(|&(_, dcu)| status.contains(dcu)).map(|(fixed, _)| fixed).collect()
    }
}

/// The speeds that a percentage covers, in rpm.
struct SpeedRange {
    min: f64,
    span: f64,
}

fn speed_range(drive: Drive<'_>) -> SpeedRange {
    let min = drive.quantity(Quantity::MinSpeed).unwrap_or(0.0).max(0.0);
    let max = drive.quantity(Quantity::MaxSpeed).unwrap_or(0.0);
    SpeedRange { min, span: (max - min).max(0.0) }
}

pub fn speed(reference: i16, drive: Drive<'_>) -> Rpm {
    let SpeedRange { min, span } = speed_range(drive);
    Rpm((min + span * (f64::from(reference).abs() / FULL_SCALE).min(1.0)).copysign(reference.into()))
}

pub fn percentage(Rpm(speed): Rpm, drive: Drive<'_>) -> i16 {
    let SpeedRange { min, span } = speed_range(drive);
    i16::rounded((((speed.abs() - min) / span).clamp(0.0, 1.0) * FULL_SCALE).copysign(speed))
}
