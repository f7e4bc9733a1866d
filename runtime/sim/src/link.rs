//! The simulated drive as the adapter reaches it.

use std::time::Duration;

use driveport_device::{
    Access, Changed, Demand, DriveLink, DriveTable, LossReaction, Operation, Report, Role, Ticket, Time, WatchSlot,
    earliest,
};
use driveport_sdk::wire::nearest;
use driveport_sdk::{Quantity, Refusal, Scalar};

use crate::SimulatedDrive;
use crate::control::{Stop, Trip};
use crate::motor::{STEP, Shaft};

/// The longest time between reports while anything moves.
const REPORT_INTERVAL: Duration = Duration::from_millis(10);
/// The DRIVECOM code of a fault that the table does not list.
const GENERIC_ERROR: u16 = 0x1000;
const EXTERNAL_ERROR: u16 = 0x9000;

/// A parameter in the adapter's process image.
#[derive(Clone, Copy)]
pub(crate) enum Watched {
    Missing,
    Row(usize),
    /// A short cut for a measured quantity. `step` is the size of one count, and `min` and `max` are counts.
    Measured {
        quantity: Quantity,
        row: usize,
        step: f64,
        min: i64,
        max: i64,
    },
}

/// The state of the motor that the measured quantities follow from.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct MotorSnapshot {
    shaft: Shaft,
    is_powered: bool,
}

/// A parameter request that waits out the delay of the link.
pub(crate) struct QueuedRequest {
    due: Time,
    ticket: Ticket,
    operation: Operation,
}

impl SimulatedDrive {
    /// Acts at once on a change, and wakes the simulation.
    pub(crate) fn react(&mut self) {
        self.decide();
        self.reference = self.work_out_reference();
        self.moving = true;
        self.news = true;
    }

    /// Reads a parameter as the drive's panel would.
    pub fn parameter(&self, number: u16) -> Option<i64> {
        self.parameters.table.index(number).map(|row| self.shown(row))
    }

    /// Writes a parameter as the drive's panel would.
    pub fn set_parameter(&mut self, number: u16, value: i64) -> Result<(), Refusal> {
        self.write(self.parameters.table.index(number).ok_or(Refusal::NotFound)?, value)
    }

    fn shown(&self, row: usize) -> i64 {
        let table = &self.parameters.table;
        let Some(selector) = table.parameters()[row].shows else { return self.value(row) };
        let selected =
            table.index(selector).and_then(|selector| table.index(u16::saturating(self.parameters.values[selector])));
        selected.map_or(0, |row| self.value(row))
    }

    fn value(&self, row: usize) -> i64 {
        let parameter = &self.parameters.table.parameters()[row];
        let setup = &self.parameters.setup;
        let counts =
            |amount: f64, step: Option<f64>| parameter.ty.saturate(nearest(amount / step.unwrap_or(parameter.step)));
        let control = || i64::from(self.demand.command.control.bits());
        let measured = match parameter.role {
            Some(Role::Quantity(quantity)) => {
                self.measure(quantity).map(|amount| counts(amount, parameter.factor(quantity, setup.motor)))
            }
            Some(Role::PowerPercent) => self
                .measure(Quantity::Torque)
                .map(|torque| counts(torque * self.shaft.speed / setup.nominal_speed, None)),
            Some(Role::AnalogInput) => Some(counts(self.world.analog_input.0, None)),
            Some(Role::LastFault) => Some(self.control.last_fault.into()),
            Some(Role::ControlWordLow) => Some(control() & 0xFFFF),
            Some(Role::ControlWordHigh) => Some(control() >> 16),
            Some(Role::StatusWordLow) => Some((self.status().bits() & 0xFFFF).into()),
            Some(Role::StatusWordHigh) => Some((self.status().bits() >> 16).into()),
            _ => None,
        };
        measured.unwrap_or(self.parameters.values[row])
    }

    fn check_write(&self, row: usize, value: i64) -> Result<(), Refusal> {
        let parameter = &self.parameters.table.parameters()[row];
        match parameter.access {
            Access::ReadOnly => Err(Refusal::ReadOnly),
            Access::Stopped if self.is_modulating() => Err(Refusal::Running),
            _ => parameter.admits(value),
        }
    }

    /// Whether this write makes the drive save its parameters.
    fn write_saves(&self, row: usize, value: i64) -> bool {
        let parameter = &self.parameters.table.parameters()[row];
        if parameter.role == Some(Role::Save) {
            value != 0
        } else {
            self.parameters.table.saves_on_write && !parameter.volatile && self.parameters.values[row] != value
        }
    }

    fn write(&mut self, row: usize, value: i64) -> Result<(), Refusal> {
        self.check_write(row, value)?;
        let saves = self.write_saves(row, value);
        if self.parameters.table.parameters()[row].role != Some(Role::Save) {
            self.parameters.set(row, value)?;
        }
        if saves {
            self.save();
        }
        self.react();
        Ok(())
    }

    fn save(&mut self) {
        self.memory = self.parameters.to_save();
        self.has_saved = true;
    }

    fn perform(&mut self, operation: Operation) -> Result<i64, Refusal> {
        if !self.world.link {
            return Err(Refusal::NoAnswer);
        }
        match operation {
            Operation::Read(number) => return self.parameter(number).ok_or(Refusal::NotFound),
            Operation::Write(number, value) => self.set_parameter(number, value)?,
            Operation::Save => self.save(),
            Operation::RestoreDefaults => {
                self.parameters.restore_defaults();
                self.save();
                self.react();
            }
        }
        Ok(0)
    }

    /// The drive's own number for a fault that the adapter raises: that of the same code, or of the same group of
    /// codes, or else that of an external fault.
    fn nearest_fault(&self, code: u16) -> u16 {
        let faults = &self.parameters.table.faults;
        let with_code = |code: u16| faults.iter().find(|fault| fault.code == code);
        let in_group = || faults.iter().find(|fault| fault.code >> 8 == code >> 8);
        with_code(code).or_else(in_group).or_else(|| with_code(EXTERNAL_ERROR)).map_or(u16::MAX, |fault| fault.number)
    }

    fn code(&self, number: u16) -> u16 {
        self.parameters.table.fault(number).map_or(GENERIC_ERROR, |fault| fault.code)
    }
}

impl DriveLink for SimulatedDrive {
    fn table(&self) -> &DriveTable {
        &self.parameters.table
    }

    fn may_have(&self, number: u16) -> bool {
        self.parameters.table.index(number).is_some()
    }

    fn advance(&mut self, now: Time) -> bool {
        self.now = self.now.max(now);
        while self.clock + STEP <= self.now {
            if !self.moving {
                let wake = self.loss_deadline().filter(|&deadline| !self.control.loss_acts && deadline <= self.now);
                self.clock = wake.unwrap_or(self.now).max(self.clock);
                if wake.is_some() {
                    self.react();
                }
                continue;
            }
            self.clock += STEP;
            let before = (self.control.phase, self.control.loss_acts);
            self.moving = self.step_motor();
            self.decide();
            if before != (self.control.phase, self.control.loss_acts) {
                self.reference = self.work_out_reference();
                self.moving = true;
            }
            self.news |= self.moving;
        }
        std::mem::take(&mut self.news)
    }

    fn deadline(&self) -> Option<Time> {
        earliest([
            self.news.then_some(self.now),
            self.moving.then(|| self.clock + REPORT_INTERVAL),
            if self.control.loss_acts { None } else { self.loss_deadline().map(|deadline| deadline + STEP) },
            self.requests.front().map(|request| request.due),
        ])
    }

    fn report(&self) -> Option<Report> {
        let act1 = if self.parameters.setup.motor.scalar { Quantity::Frequency } else { Quantity::Speed };
        let thousandths = |quantity| i32::rounded(self.measure(quantity).unwrap_or(0.0) * 1000.0);
        self.world.link.then(|| Report {
            status: self.status(),
            act1: thousandths(act1),
            act2: thousandths(Quantity::Torque),
            fault_code: self
                .control
                .fault
                .map_or(0, |fault| fault.adapters_code.unwrap_or_else(|| self.code(fault.number))),
            alarm_code: self
                .world
                .alarms
                .iter()
                .copied()
                .chain(self.loss_alarm())
                .map(|number| self.code(number))
                .min()
                .unwrap_or(0),
            axis: self.axis_report(),
        })
    }

    fn demand(&mut self, demand: Demand) {
        self.offered = demand;
        self.react();
    }

    fn watch(&mut self, number: u16) -> WatchSlot {
        let watched = self.parameters.table.index(number).map_or(Watched::Missing, |row| {
            let parameter = &self.parameters.table.parameters()[row];
            match parameter.role {
                // The count of a speed demand depends on the motor.
                Some(Role::Quantity(quantity))
                    if parameter.shows.is_none()
                        && quantity != Quantity::SpeedDemand
                        && self.measure(quantity).is_some() =>
                {
                    let (min, max) = parameter.ty.limits();
                    Watched::Measured { quantity, row, step: parameter.step, min, max }
                }
                _ => Watched::Row(row),
            }
        });
        self.watched.push(watched);
        WatchSlot(self.watched.len() - 1)
    }

    fn unwatch_all(&mut self) {
        self.watched.clear();
    }

    fn latest(&self, slot: WatchSlot) -> Option<i64> {
        match *self.watched.get(slot.0)? {
            Watched::Missing => None,
            Watched::Row(row) => Some(self.shown(row)),
            Watched::Measured { quantity, step, min, max, .. } => {
                Some(nearest(self.measure(quantity)? / step).max(min).min(max))
            }
        }
    }

    fn take_changed(&mut self) -> Changed {
        let measured = MotorSnapshot { shaft: self.shaft, is_powered: self.is_modulating() };
        let touched = std::mem::take(&mut self.parameters.touched);
        let decided = std::mem::take(&mut self.decided);
        if !touched && !decided {
            Changed::Nothing
        } else if !touched && self.last_measured == measured {
            Changed::Report
        } else {
            self.last_measured = measured;
            Changed::Everything
        }
    }

    fn send(&mut self, slot: WatchSlot, value: i64) {
        if self.world.link
            && let Some(&(Watched::Row(row) | Watched::Measured { row, .. })) = self.watched.get(slot.0)
            && let Err(refusal) = self.write(row, value)
        {
            tracing::debug!(
                "parameter {} refused the cyclic value {value}: {refusal}",
                self.parameters.table.parameters()[row].number
            );
        }
    }

    fn can_do(&self, _: Operation) -> Result<(), Refusal> {
        if self.world.link { Ok(()) } else { Err(Refusal::NoAnswer) }
    }

    fn request(&mut self, ticket: Ticket, operation: Operation) {
        self.requests.push_back(QueuedRequest { due: self.now + self.world.link_delay, ticket, operation });
    }

    fn poll_answer(&mut self) -> Option<(Ticket, Result<i64, Refusal>)> {
        let QueuedRequest { ticket, operation, .. } = self.requests.pop_front_if(|request| request.due <= self.now)?;
        let answer = self.perform(operation);
        // The adapter may have stored what the operation would have saved.
        self.has_saved |= answer.is_err();
        Some((ticket, answer))
    }

    fn peek(&self, number: u16) -> Option<i64> {
        self.parameter(number)
    }

    fn is_timing_loss(&self) -> bool {
        self.loss_deadline().is_some() && !self.control.loss_acts
    }

    fn missing_watchdog(&self) -> Option<(u16, Option<i64>)> {
        let row = self.parameters.table.with_role(Role::LossAction)?;
        let value = self.parameter(row.number)?;
        (row.loss_reaction(value)? != LossReaction::Trips).then_some((row.number, Some(value)))
    }

    fn trip(&mut self, code: u16) -> bool {
        if !self.world.link {
            return false;
        }
        match &mut self.control.fault {
            Some(Trip { stop: Stop::Coast, .. }) => return true,
            Some(fault) => fault.stop = Stop::Coast,
            None => {
                let number = self.nearest_fault(code);
                self.control.fault = Some(Trip { number, stop: Stop::Coast, adapters_code: Some(code) });
                self.control.last_fault = number;
            }
        }
        self.react();
        true
    }

    fn memory_after(&self, operation: Operation) -> Option<Vec<(u16, i64)>> {
        if !self.world.link {
            return None;
        }
        match operation {
            Operation::Read(_) => None,
            Operation::Save => Some(self.parameters.to_save()),
            Operation::RestoreDefaults => Some(Vec::new()),
            Operation::Write(number, value) => {
                let table = &self.parameters.table;
                let row = table.index(number).filter(|&row| self.write_saves(row, value))?;
                self.check_write(row, value).ok()?;
                let mut trial = self.parameters.clone();
                if table.parameters()[row].role != Some(Role::Save) {
                    trial.set(row, value).ok()?;
                }
                Some(trial.to_save())
            }
        }
    }

    fn take_saved(&mut self) -> Option<Vec<(u16, i64)>> {
        std::mem::take(&mut self.has_saved).then(|| self.memory.clone())
    }
}
