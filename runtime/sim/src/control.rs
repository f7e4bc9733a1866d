//! The drive's control logic: control locations, start and stop, faults, and the reaction to a lost master.

use std::time::Duration;

use driveport_device::{FaultRole, Time};
use driveport_sdk::{Control, Motion, Status};

use crate::SimulatedDrive;
use crate::parameters::{LossAction, ReferenceRange, Source};

/// Below this many rpm the motor counts as standing.
pub const ZERO_SPEED: f64 = 0.5;
/// How near its reference the speed must be to be there, as a fraction of nominal speed.
const SPEED_WINDOW: f64 = 0.001;
/// The same for torque, as a fraction of nominal torque.
const TORQUE_WINDOW: f64 = 0.01;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stop {
    #[default]
    Ramp,
    Emergency,
    Coast,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    /// Not modulating. The shaft may still be coasting.
    #[default]
    Off,
    Running,
    Stopping,
    /// An emergency stop, which runs to its end whatever is commanded.
    Emergency,
}

/// What the drive is trying to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reference {
    /// In rpm.
    Speed(f64),
    /// As a fraction of nominal torque.
    Torque(f64),
}

/// A reference after the drive's limits.
#[derive(Clone, Copy, Debug)]
pub struct LimitedReference {
    pub value: Reference,
    /// Whether a limit cut it.
    pub is_cut: bool,
}

/// An active fault.
#[derive(Clone, Copy, Debug)]
pub struct Trip {
    pub number: u16,
    pub stop: Stop,
    /// Its DRIVECOM code, if the adapter raised it. The fieldbus may always reset such a fault.
    pub adapters_code: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    pub phase: Phase,
    pub fault: Option<Trip>,
    pub last_fault: u16,
    /// When the master went, if it has.
    lost_since: Option<Time>,
    /// Whether it has been gone for the loss time.
    pub loss_acts: bool,
    reset_was_set: bool,
}

impl State {
    pub fn trip(&mut self, number: u16, stop: Stop) {
        if self.fault.is_none() {
            self.fault = Some(Trip { number, stop, adapters_code: None });
            self.last_fault = number;
        }
    }
}

impl SimulatedDrive {
    /// Acts on the present command and surroundings. It runs before every step, and whenever either changes.
    pub(crate) fn decide(&mut self) {
        self.decided = true;
        if self.world.link {
            self.demand = self.offered;
        }
        let setup = &self.parameters.setup;
        let control = self.demand.command.control;

        let master_lost = self.demand.master_lost || !self.world.link;
        let supervised = master_lost && setup.loss_action != LossAction::None && !self.world.local;
        self.control.lost_since = supervised.then(|| self.control.lost_since.unwrap_or(self.clock));
        self.control.loss_acts = self.loss_deadline().is_some_and(|deadline| deadline <= self.clock);
        let loss_stop = match setup.loss_action {
            LossAction::Coast if self.control.loss_acts => Some(Stop::Coast),
            LossAction::Stop if self.control.loss_acts => Some(setup.stop),
            _ => None,
        };

        let reset = control.contains(Control::RESET);
        let rises = reset && !self.control.reset_was_set;
        self.control.reset_was_set = reset;
        let is_adapters = self.control.fault.is_some_and(|fault| fault.adapters_code.is_some());
        if rises && (setup.fieldbus_resets || is_adapters) && loss_stop.is_none() {
            self.control.fault = None;
        }
        if let Some(stop) = loss_stop {
            self.control.trip(self.fault_for(FaultRole::MasterLoss), stop);
        }
        if !self.world.mains && self.control.phase != Phase::Off {
            self.control.trip(self.fault_for(FaultRole::MainsLoss), Stop::Coast);
        }

        self.control.phase = match (self.control.phase, self.wanted_stop()) {
            (_, Some(Stop::Coast)) | (Phase::Off, Some(_)) => Phase::Off,
            (Phase::Emergency, _) | (_, Some(Stop::Emergency)) if self.shaft.ramp != 0.0 => Phase::Emergency,
            (_, Some(Stop::Ramp)) if self.shaft.ramp != 0.0 => Phase::Stopping,
            (_, Some(_)) => Phase::Off,
            (_, None) => Phase::Running,
        };
        self.search_home();
    }

    pub(crate) fn loss_deadline(&self) -> Option<Time> {
        Some(
            self.control.lost_since? + Duration::try_from_secs_f64(self.parameters.setup.loss_time).unwrap_or_default(),
        )
    }

    pub(crate) fn fault_for(&self, role: FaultRole) -> u16 {
        self.parameters.table.fault_for(role).map_or(u16::MAX, |fault| fault.number)
    }

    /// How the motor is to stop, or `None` if it is to run.
    fn wanted_stop(&self) -> Option<Stop> {
        let setup = &self.parameters.setup;
        let control = self.demand.command.control;
        if !self.world.mains
            || !self.is_enabled()
            || control.intersects(Control::START_DISABLE1 | Control::START_DISABLE2)
        {
            return Some(Stop::Coast);
        }
        if let Some(fault) = self.control.fault {
            return Some(fault.stop);
        }
        let commanded = match self.start_source() {
            Source::Fieldbus if control.contains(Control::STOP | Control::STPMODE_C) => Stop::Coast,
            Source::Fieldbus if control.contains(Control::STOP | Control::STPMODE_EM) => Stop::Emergency,
            Source::Fieldbus if control.contains(Control::STOP | Control::STPMODE_R) => Stop::Ramp,
            Source::Fieldbus if control.starts() && !control.contains(Control::REQ_STARTINH) => return None,
            Source::Terminal if self.world.start_terminal => return None,
            _ => setup.stop,
        };
        Some(commanded)
    }

    fn is_enabled(&self) -> bool {
        !(self.parameters.setup.needs_run_enable && self.demand.command.control.contains(Control::RUN_DISABLE))
    }

    fn is_ext2(&self) -> bool {
        self.parameters.setup.ext2.unwrap_or(self.demand.command.control.contains(Control::EXT2))
    }

    fn source(&self, selected: [Source; 2], claim: Control) -> Source {
        if self.world.local {
            Source::Other
        } else if self.demand.command.control.contains(claim) {
            Source::Fieldbus
        } else {
            selected[usize::from(self.is_ext2())]
        }
    }

    fn start_source(&self) -> Source {
        self.source(self.parameters.setup.start_sources, Control::FBLOCAL_CTL)
    }

    fn reference_source(&self) -> Source {
        self.source(self.parameters.setup.reference_sources, Control::FBLOCAL_REF)
    }

    pub(crate) fn follows_fieldbus(&self) -> bool {
        let replaced = self.control.loss_acts && self.parameters.setup.loss_action == LossAction::ConstantSpeed;
        self.reference_source() == Source::Fieldbus && !replaced
    }

    /// It changes only with the demand, the surroundings, the parameters and the loss of the master.
    pub(crate) fn work_out_reference(&self) -> LimitedReference {
        let setup = &self.parameters.setup;
        let command = self.demand.command;
        if self.motion() == Motion::Torque {
            return LimitedReference { value: Reference::Torque(f64::from(command.ref2) / 100_000.0), is_cut: false };
        }
        let ext2 = self.is_ext2();
        let analog = self.world.analog_input.0 / 100.0;
        let ReferenceRange { min, max } = if ext2 { setup.ref2_range } else { setup.ref1_range };
        let rpm_per_unit = if setup.motor.scalar { setup.synchronous_speed / setup.nominal_frequency } else { 1.0 };
        let given = match self.reference_source() {
            Source::Fieldbus if ext2 => f64::from(command.ref2) / 100_000.0,
            Source::Fieldbus => f64::from(command.ref1) / 1000.0 * rpm_per_unit,
            Source::Terminal => min + analog * (max - min),
            Source::Other => 0.0,
        };
        let inverted = self.start_source() == Source::Fieldbus && command.control.contains(Control::REVERSE);
        let sign = |negative: bool| if setup.reverse.unwrap_or(negative != inverted) { -1.0 } else { 1.0 };
        let amount = given.abs().max(min).min(max.max(0.0));
        let speed = if self.control.loss_acts && setup.loss_action == LossAction::ConstantSpeed {
            setup.loss_speed
        } else if setup.torque_mode
            && let Some(torque) = setup.torque_reference
        {
            return LimitedReference { value: Reference::Torque(torque.abs() * sign(torque < 0.0)), is_cut: false };
        } else if setup.torque_mode && ext2 {
            return LimitedReference {
                value: Reference::Torque(amount * sign(given < 0.0)),
                is_cut: given.abs() > max,
            };
        } else if ext2 {
            amount * setup.max_speed
        } else {
            amount
        };
        let limited = speed.clamp(setup.min_speed, setup.max_speed);
        LimitedReference {
            value: Reference::Speed(limited * sign(given < 0.0)),
            is_cut: limited != speed || given.abs() > max,
        }
    }

    /// The number of the alarm that a lost master raises, while it does.
    pub(crate) fn loss_alarm(&self) -> Option<u16> {
        let warns = matches!(self.parameters.setup.loss_action, LossAction::ConstantSpeed | LossAction::LastSpeed);
        (warns && self.control.loss_acts).then(|| self.fault_for(FaultRole::MasterLoss))
    }

    pub(crate) fn status(&self) -> Status {
        let setup = &self.parameters.setup;
        let shaft = &self.shaft;
        let control = self.demand.command.control;
        let phase = self.control.phase;
        let ext2 = self.is_ext2();
        let (reverse, at_setpoint) = match self.reference.value {
            Reference::Speed(speed) => {
                // Scalar control sets the frequency, and the shaft lags it by the slip.
                let actual = if setup.motor.scalar { shaft.ramp } else { shaft.speed };
                (speed < 0.0, (actual - speed).abs() <= SPEED_WINDOW * setup.nominal_speed)
            }
            Reference::Torque(torque) => (torque < 0.0, (shaft.torque - torque).abs() <= TORQUE_WINDOW),
        };
        let from_fieldbus = self.reference_source() == Source::Fieldbus;
        let bits = [
            (Status::READY, self.world.mains && self.control.fault.is_none()),
            (Status::ENABLED, self.is_enabled()),
            (Status::STARTED, phase == Phase::Running),
            (Status::RUNNING, phase != Phase::Off),
            (Status::ZERO_SPEED, shaft.speed.abs() < ZERO_SPEED),
            (Status::ACCELERATE, phase != Phase::Off && shaft.trend > 0.0),
            (Status::DECELERATE, phase != Phase::Off && shaft.trend < 0.0),
            (Status::AT_SETPOINT, phase == Phase::Running && at_setpoint),
            (Status::LIMIT, phase == Phase::Running && (shaft.limited || self.reference.is_cut)),
            (Status::SUPERVISION, setup.supervision_speed.is_some_and(|limit| shaft.speed.abs() >= limit)),
            (Status::REV_REF, reverse),
            (Status::REV_ACT, shaft.speed <= -ZERO_SPEED),
            (Status::PANEL_LOCAL, self.world.local),
            (Status::FIELDBUS_LOCAL, !self.world.local && control.contains(Control::FBLOCAL_CTL)),
            (Status::EXT2_ACT, ext2),
            (Status::FAULT, self.control.fault.is_some()),
            (Status::ALARM, !self.world.alarms.is_empty() || self.loss_alarm().is_some()),
            (Status::DIRLOCK, setup.reverse.is_some()),
            (Status::CTL_MODE, setup.motor.scalar),
            (Status::REQ_CTL, self.start_source() == Source::Fieldbus),
            (Status::REQ_REF1, from_fieldbus && !ext2),
            (Status::REQ_REF2, from_fieldbus && ext2),
            (Status::ACK_STARTINH, control.contains(Control::REQ_STARTINH)),
        ];
        Status::from_bits_retain(bits.iter().map(|&(flag, is_set)| flag.bits() * u32::from(is_set)).sum())
    }
}
