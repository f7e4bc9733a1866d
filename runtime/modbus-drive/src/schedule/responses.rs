//! What follows from the drive's response to each transaction, or from the lack of one.

use std::time::Duration;

use driveport_device::{Access, Operation, Parameter, Ticket};
use driveport_sdk::{Control, Quantity, Refusal, Status};

use super::{FaultNumber, Outgoing, Run, Step};
use crate::cache::{Block, Pace, Round};
use crate::registers::join;
use crate::{BUSY, Failure, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusDrive, Request, Response};

/// How many requests may fail, with no whole cycle between them, before the drive counts as lost.
const ATTEMPTS: u8 = 3;

impl ModbusDrive {
    /// Takes the result of a [`Transaction`](crate::Transaction).
    pub fn finish(&mut self, is_command: bool, response: Response) {
        if is_command {
            return self.finish_write(response);
        }
        let Some(step) = self.schedule.asking.take() else { return };
        match (step, response) {
            (Step::Request(ticket, operation), response) => self.finish_request(ticket, operation, response),
            (Step::Read(block), Ok(values)) => self.cache.read(&block, &values),
            (Step::Read(block), Err(Failure::Exception(ILLEGAL_ADDRESS | ILLEGAL_VALUE))) => {
                for part in self.cache.refused(&block).into_iter().rev() {
                    self.schedule.plan.push_front(Step::Read(part));
                }
            }
            (Step::ReadFault, Ok(values)) => {
                self.schedule.fault = values.first().copied().map_or(FaultNumber::Asked, FaultNumber::Known)
            }
            (Step::Read(Block { pace: Pace::Setting, .. }), Err(Failure::Exception(_))) => {}
            (Step::Read(block @ Block { pace: Pace::Signal, .. }), Err(Failure::Exception(_))) => {
                drop(self.cache.refused(&block))
            }
            (Step::Send(first, values), Ok(_)) => self.note_write(first, &values, None),
            (Step::Send(first, values), Err(Failure::Exception(BUSY))) => {
                for (register, value) in (first..).zip(values) {
                    self.unsent.entry(register).or_insert(value);
                }
            }
            (Step::Send(first, _), Err(Failure::Exception(code))) => {
                if self.schedule.refused_register != Some(first) {
                    self.schedule.refused_register = Some(first);
                    tracing::warn!("the drive refused process data for register {first} with exception {code:02X}");
                }
            }
            (Step::ReadFault, Err(Failure::Exception(_))) | (_, Ok(_)) => {}
            (step, Err(failure)) => {
                self.schedule.plan.push_front(step);
                self.fail(&failure);
            }
        }
    }

    fn finish_write(&mut self, response: Response) {
        self.schedule.writing = false;
        let Some(Outgoing { command, writes }) = &mut self.schedule.command else { return };
        let Some(Run { first, values }) = writes.pop_front() else { return };
        match response {
            Ok(_) => {
                if (first..).take(values.len()).any(|register| register == self.registers.control.register) {
                    self.commands.heard(*command);
                    let is_plain_start = command.control.starts() && !command.control.intersects(Control::INTERLOCKS);
                    self.started_at = is_plain_start.then(|| self.started_at.unwrap_or(self.now));
                    if self.schedule.connected && !self.schedule.doubtful {
                        self.schedule.failures = 0;
                        self.schedule.back_off = Duration::ZERO;
                    }
                }
                self.schedule.written.extend((first..).zip(values));
            }
            // The check of the set-up will say why.
            Err(Failure::Exception(_)) if !self.schedule.connected => {}
            Err(failure) => self.fail(&failure),
        }
    }

    fn finish_request(&mut self, ticket: Ticket, operation: Operation, response: Response) {
        let row = if let Operation::Write(number, _) = operation { self.table.get(number) } else { None };
        let is_running = self.report.is_some_and(|report| report.status.contains(Status::RUNNING));
        let answer = match (&response, operation) {
            (Ok(values), Operation::Read(number)) => Ok(join(values.iter().copied(), self.ty(number))),
            (Ok(_), _) => match self.parameter_request(operation) {
                Ok(Request::Write(first, values)) => return self.note_write(first, &values, Some(ticket)),
                _ => Ok(0),
            },
            (Err(Failure::Exception(code)), _) => Err(match *code {
                ILLEGAL_FUNCTION => Refusal::NotSupported,
                ILLEGAL_ADDRESS => Refusal::NotFound,
                ILLEGAL_VALUE if is_running && row.is_some_and(|row| row.access == Access::Stopped) => Refusal::Running,
                ILLEGAL_VALUE => Refusal::InvalidValue,
                BUSY => Refusal::Busy,
                _ => Refusal::Failed,
            }),
            (Err(failure), _) => {
                self.fail(failure);
                Err(Refusal::NoAnswer)
            }
        };
        self.answers.push_back((ticket, answer));
    }

    /// A written setting may change the scaling, and the control mode rescales others. So those are read again, and the
    /// references are written again, before the request is answered.
    fn note_write(&mut self, first: u16, values: &[u16], ticket: Option<Ticket>) {
        let is_here = |row: &&Parameter| {
            self.registers.parameter(row.number, &self.table).is_some_and(|range| range.start == first)
        };
        let quantity = self.table.parameters().iter().find(is_here).and_then(Parameter::quantity);
        let mut steps = Vec::new();
        if quantity == Some(Quantity::ControlMode) {
            steps.extend(self.reads(Pace::Setting).chain([Step::EndRound(Round::InOneGo)]));
        } else {
            self.cache.written(first, values);
            self.news = true;
            if !self.review_setup() {
                self.answers.extend(ticket.map(|ticket| (ticket, Ok(0))));
                return self.lose(None);
            }
        }
        if quantity.is_some() {
            steps.push(Step::Command);
        }
        steps.extend(ticket.map(Step::Answer));
        for step in steps.into_iter().rev() {
            self.schedule.plan.push_front(step);
        }
    }

    /// After a failure the status is read before a start is repeated: the drive may have restarted meanwhile.
    fn fail(&mut self, failure: &Failure) {
        self.schedule.failures = self.schedule.failures.saturating_add(1);
        let gives_up = self.schedule.failures >= ATTEMPTS || !self.schedule.connected;
        match failure {
            Failure::Disconnected(reason) => self.lose(Some(reason.clone())),
            Failure::NoAnswer if gives_up => {
                self.lose(Some("no answer; check the wiring, the line's settings and drive.unit".into()))
            }
            Failure::Exception(code) if gives_up => {
                self.lose(Some(format!("it refuses process data with exception {code:02X}; check the drive map")))
            }
            _ => {
                let check = self.reads(Pace::Cycle).chain([Step::Publish]);
                let schedule = &mut self.schedule;
                schedule.plan.retain(|step| {
                    !matches!(step, Step::Command | Step::Publish | Step::Read(Block { pace: Pace::Cycle, .. }))
                });
                schedule.plan = check.chain(std::mem::take(&mut schedule.plan)).collect();
                schedule.command = None;
                schedule.doubtful = true;
                schedule.written.clear();
            }
        }
    }
}
