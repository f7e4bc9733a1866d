//! The simulated drive as the adapter reaches it.

use std::time::Duration;

use driveport_device::{
    Access, Changed, Demand, DriveLink, DriveTable, LossReaction, Operation, Report, Ticket, Time, WatchSlot, earliest,
};
use driveport_sdk::wire::nearest;
use driveport_sdk::{Quantity, Refusal, Scalar};

use crate::SimulatedDrive;
use crate::control::{Stop, Trip};
use crate::motor::STEP;
use crate::parameters::Role;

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
    /// A short cut for a measured quantity: its row, the size of one count, and the lowest and highest count.
    Measured(Quantity, usize, f64, (i64, i64)),
}

impl SimulatedDrive {
    /// Acts at once on a change, and wakes the simulation.
    pub(crate) fn react(&mut self) {
        self.decide();
        (self.reference, self.moving, self.news) = (self.work_out_reference(), true, true);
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
        let (parameter, setup) = (&self.parameters.table.parameters()[row], &self.parameters.setup);
        let counts =
            |amount: f64, step: Option<f64>| parameter.ty.saturate(nearest(amount / step.unwrap_or(parameter.step)));
        let control = || i64::from(self.demand.command.control.bits());
        let measured = match self.parameters.roles[row] {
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

    fn write(&mut self, row: usize, value: i64) -> Result<(), Refusal> {
        let parameter = &self.parameters.table.parameters()[row];
        match parameter.access {
            Access::ReadOnly => return Err(Refusal::ReadOnly),
            Access::Stopped if self.is_modulating() => return Err(Refusal::Running),
            _ => parameter.admits(value)?,
        }
        let is_save = self.parameters.roles[row] == Some(Role::Save);
        let saves = if is_save {
            value != 0
        } else {
            self.parameters.table.saves_on_write && !parameter.volatile && self.parameters.values[row] != value
        };
        if !is_save {
            self.parameters.set(row, value)?;
        }
        if saves {
            self.saved = Some(self.parameters.changed());
        }
        self.react();
        Ok(())
    }

    fn perform(&mut self, operation: Operation) -> Result<i64, Refusal> {
        match operation {
            _ if !self.world.link => return Err(Refusal::NoAnswer),
            Operation::Read(number) => return self.parameter(number).ok_or(Refusal::NotFound),
            Operation::Write(number, value) => self.set_parameter(number, value)?,
            Operation::Save => self.saved = Some(self.parameters.changed()),
            Operation::RestoreDefaults => {
                self.parameters.restore_defaults();
                self.saved = Some(Vec::new());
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
            self.moving = self.turn();
            self.decide();
            if before != (self.control.phase, self.control.loss_acts) {
                (self.reference, self.moving) = (self.work_out_reference(), true);
            }
            self.news |= self.moving;
        }
        std::mem::take(&mut self.news)
    }

    fn deadline(&self) -> Option<Time> {
        earliest([
            self.news.then_some(self.now),
            self.moving.then(|| self.clock + REPORT_INTERVAL),
            self.loss_deadline().filter(|_| !self.control.loss_acts).map(|deadline| deadline + STEP),
            self.requests.front().map(|request| request.0),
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
            match self.parameters.roles[row].filter(|_| parameter.shows.is_none()) {
                // The count of a speed demand depends on the motor.
                Some(Role::Quantity(quantity))
                    if quantity != Quantity::SpeedDemand && self.measure(quantity).is_some() =>
                {
                    Watched::Measured(quantity, row, parameter.step, parameter.ty.limits())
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
            Watched::Measured(quantity, _, step, (min, max)) => {
                Some(nearest(self.measure(quantity)? / step).max(min).min(max))
            }
        }
    }

    fn take_changed(&mut self) -> Changed {
        let measured = (self.shaft, self.is_modulating());
        match (std::mem::take(&mut self.parameters.touched), std::mem::take(&mut self.decided)) {
            (false, false) => Changed::Nothing,
            (false, true) if self.last_measured == measured => Changed::Report,
            (touched, _) => {
                self.last_measured = measured;
                if touched { Changed::Everything } else { Changed::Measurements }
            }
        }
    }

    fn send(&mut self, slot: WatchSlot, value: i64) {
        if let Some(&(Watched::Row(row) | Watched::Measured(_, row, ..))) =
            self.watched.get(slot.0).filter(|_| self.world.link)
            && let Err(refusal) = self.write(row, value)
        {
            tracing::debug!(
                "parameter {} refused the cyclic value {value}: {refusal}",
                self.parameters.table.parameters()[row].number
            );
        }
    }

    fn request(&mut self, ticket: Ticket, operation: Operation) {
        self.requests.push_back((self.now + self.world.link_delay, ticket, operation));
    }

    fn poll_answer(&mut self) -> Option<(Ticket, Result<i64, Refusal>)> {
        let (_, ticket, operation) = self.requests.pop_front_if(|request| request.0 <= self.now)?;
        Some((ticket, self.perform(operation)))
    }

    fn peek(&self, number: u16) -> Option<i64> {
        self.parameter(number)
    }

    fn is_timing_loss(&self) -> bool {
        self.loss_deadline().is_some() && !self.control.loss_acts
    }

    fn missing_watchdog(&self) -> Option<(u16, Option<i64>)> {
        let row = self.parameters.table.loss_action()?;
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

    fn take_saved(&mut self) -> Option<Vec<(u16, i64)>> {
        self.saved.take()
    }
}
