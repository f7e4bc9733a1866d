//! Decides what goes on the line next.
//!
//! Connecting writes a stop and reads everything. Each cycle then reads the status, writes the command and any
//! process data that has changed, and has one turn for a parameter request or a poll. The status comes first, so that
//! a start is not repeated to a drive that has stopped by itself. A stop does not wait for its place in the cycle.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use driveport_device::{Access, Operation, Parameter, Report, Ticket, Time};
use driveport_sdk::{Command, Control, Quantity, Refusal, Status};

use crate::cache::{Block, Pace};
use crate::registers::{join, split};
use crate::{
    BUSY, Failure, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, ModbusDrive, Request, Response, Transaction,
};

/// How many requests may fail, with no whole cycle between them, before the drive counts as lost.
const ATTEMPTS: u8 = 3;
const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LAST_BACK_OFF: Duration = Duration::from_secs(2);
/// How many stops may jump the queue in one cycle. A master that keeps changing its mind must not starve the line.
const URGENT_STOPS: u8 = 4;
/// After this many cycles, the values that the drive has refused are asked for again.
const RETRY_TURNS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Command,
    Read(Block),
    ReadFault,
    /// The status has been read.
    Publish,
    /// The settings have been read.
    EndRound,
    /// They have been read in one go, and need no second round.
    TrustRound,
    /// Changed process data.
    Send(u16, Vec<u16>),
    Request(Ticket, Operation),
    Answer(Ticket),
}

#[derive(Debug, Default)]
pub struct Schedule {
    plan: VecDeque<Step>,
    /// The step whose request is on its way.
    asking: Option<Step>,
    /// The command being written, with what is left of its writes; the first is on its way if `writing`.
    command: Option<(Command, VecDeque<Run>)>,
    writing: bool,
    /// What the drive has acknowledged in the command's registers.
    written: BTreeMap<u16, u16>,
    connected: bool,
    reported_at: Time,
    next_cycle: Time,
    back_off: Duration,
    failures: u8,
    /// Whether something has failed since the last report.
    doubtful: bool,
    urgent_stops: u8,
    /// Where process data was last refused, so that the log says it once.
    refused_register: Option<u16>,
    turn: usize,
    signals: VecDeque<Block>,
    settings: VecDeque<Block>,
    /// The drive's number for its present fault, once that has been asked.
    fault: Option<Option<u16>>,
}

/// A first register, and the values from there on.
type Run = (u16, Vec<u16>);

/// Groups values into runs of neighbouring registers.
fn runs(values: impl IntoIterator<Item = (u16, u16)>, most: u16) -> VecDeque<Run> {
    let mut runs: VecDeque<Run> = VecDeque::new();
    for (register, value) in values {
        match runs.back_mut() {
            Some((first, run)) if usize::from(register - *first) == run.len() && run.len() < most.into() => {
                run.push(value)
            }
            _ => runs.push_back((register, vec![value])),
        }
    }
    runs
}

impl ModbusDrive {
    pub(crate) fn next_cycle(&self) -> Option<Time> {
        let schedule = &self.schedule;
        (schedule.asking.is_none() && !schedule.writing && !self.keeps_silent()).then_some(schedule.next_cycle)
    }

    pub(crate) fn stale_at(&self) -> Option<Time> {
        self.schedule.connected.then(|| self.schedule.reported_at + self.options.cycle + self.options.max_age)
    }

    pub(crate) fn expire_report(&mut self) {
        if self.stale_at().is_some_and(|at| at <= self.now) {
            self.lose(Some(
                "its status is older than drive.max_age_ms: the line is too slow, or other drives on it fail".into(),
            ));
        }
    }

    /// The next request for the line. Its result goes to [`Self::finish`].
    pub fn poll_transaction(&mut self) -> Option<Transaction> {
        loop {
            if self.schedule.writing {
                return None;
            }
            if self.schedule.connected && self.commands.is_urgent() && self.schedule.urgent_stops < URGENT_STOPS {
                self.schedule.urgent_stops += 1;
                self.begin_command();
            } else if self.keeps_silent() {
                self.fall_silent();
                return None;
            }
            if let Some((first, values)) = self.schedule.command.as_ref().and_then(|command| command.1.front()) {
                self.schedule.writing = true;
                return Some(Transaction {
                    is_command: true,
                    is_probe: !self.schedule.connected && !self.commands.may_run(),
                    request: Request::Write(*first, values.clone()),
                });
            }
            // The device must first see what the drive has said.
            if self.news {
                return None;
            }
            match self.schedule.plan.pop_front_if(|_| self.schedule.asking.is_none()) {
                Some(step) => {
                    if let Some(request) = self.begin(&step) {
                        self.schedule.asking = Some(step);
                        return Some(Transaction { is_command: false, is_probe: false, request });
                    }
                }
                None if self.next_cycle().is_some_and(|due| due <= self.now) => self.plan(),
                None => return None,
            }
        }
    }

    fn reads(&self, pace: Pace) -> impl Iterator<Item = Step> + use<> {
        self.cache.blocks(pace, self.registers.max_registers).into_iter().map(Step::Read)
    }

    fn plan(&mut self) {
        let mut plan = VecDeque::new();
        if self.schedule.connected {
            plan.extend(self.reads(Pace::Cycle).chain([Step::Publish, Step::Command]));
            plan.extend(self.changed_process_data());
            plan.extend(self.take_turn());
        } else {
            self.cache.retry_absent();
            plan.push_back(Step::Command);
            plan.extend(self.reads(Pace::Setting).chain([Step::TrustRound]));
            plan.extend(self.reads(Pace::Signal).chain(self.reads(Pace::Cycle)).chain([Step::Publish]));
        }
        (self.schedule.plan, self.schedule.urgent_stops) = (plan, 0);
        self.schedule.next_cycle = self.now + self.options.cycle;
    }

    /// One write for each changed parameter: a value that the drive refuses must not hold up its neighbours.
    fn changed_process_data(&mut self) -> Vec<Step> {
        let mut unsent = std::mem::take(&mut self.unsent).into_iter();
        let mut steps = Vec::new();
        while let Some((first, low)) = unsent.next() {
            let is_wide = self.registers.wide_parameters.is_some_and(|base| first > base);
            let values: Vec<u16> =
                [low].into_iter().chain(unsent.by_ref().take(is_wide.into()).map(|high| high.1)).collect();
            let known = self.cache.get(first..first.saturating_add(values.len() as u16));
            if known.is_none_or(|known| !known.eq(values.iter().copied())) {
                steps.push(Step::Send(first, values));
            }
        }
        steps
    }

    /// Requests get three turns in four. Signals and settings share the rest.
    fn take_turn(&mut self) -> Vec<Step> {
        self.schedule.turn = self.schedule.turn.wrapping_add(1);
        let (turn, most) = (self.schedule.turn, self.registers.max_registers);
        if let Some((_, ticket, operation)) = self.requests.pop_front_if(|_| !turn.is_multiple_of(4)) {
            return vec![Step::Request(ticket, operation)];
        }
        if turn.is_multiple_of(RETRY_TURNS) {
            self.cache.retry_absent();
        }
        let Schedule { signals, settings, .. } = &mut self.schedule;
        for (queue, pace) in [(&mut *signals, Pace::Signal), (&mut *settings, Pace::Setting)] {
            if queue.is_empty() {
                *queue = self.cache.blocks(pace, most).into();
            }
        }
        match signals.pop_front_if(|_| (turn + turn / 4).is_multiple_of(2)) {
            Some(block) => vec![Step::Read(block)],
            None => settings
                .pop_front()
                .map(Step::Read)
                .into_iter()
                .chain(settings.is_empty().then_some(Step::EndRound))
                .collect(),
        }
    }

    /// A start follows its references, and a stop goes before them.
    fn begin_command(&mut self) {
        let command = if self.schedule.connected { self.commands.next() } else { Command::STOP };
        let (mut writes, control) =
            (runs(self.encode(command), self.registers.max_registers), self.registers.control.register);
        let has_control = |(first, values): &Run| (*first..).take(values.len()).any(|register| register == control);
        let is_known = |(first, values): &Run| {
            (*first..).zip(values).all(|(register, value)| self.schedule.written.get(&register) == Some(value))
        };
        writes.retain(|run| has_control(run) || !is_known(run));
        writes.make_contiguous().sort_by_key(|run| has_control(run) == command.control.starts());
        self.schedule.command = Some((command, writes));
    }

    /// Does a step, or gives the request that it needs.
    fn begin(&mut self, step: &Step) -> Option<Request> {
        match *step {
            Step::Command => self.begin_command(),
            Step::Read(ref block) => return Some(Request::Read(block.registers.start, block.registers.len() as u16)),
            Step::ReadFault => {
                return self.parameter_request(Operation::Read(self.table.with_role("last_fault")?.number)).ok();
            }
            Step::Send(first, ref values) => return Some(Request::Write(first, values.clone())),
            Step::Request(ticket, operation) => {
                return self
                    .parameter_request(operation)
                    .map_err(|refusal| self.answers.push_back((ticket, Err(refusal))))
                    .ok();
            }
            Step::Answer(ticket) => self.answers.push_back((ticket, Ok(0))),
            Step::EndRound | Step::TrustRound => {
                if self.cache.end_round(*step == Step::TrustRound) && !self.review_setup() {
                    self.lose(None);
                }
            }
            Step::Publish => self.report_status(),
        }
        None
    }

    fn report_status(&mut self) {
        let Some(status) = self.status() else {
            return self.lose(Some("it refuses to give its status word or its speed; check the drive map".into()));
        };
        let was_running =
            self.schedule.connected && self.report.is_some_and(|report| report.status.contains(Status::RUNNING));
        let is_idle = !status.intersects(Status::RUNNING | Status::FAULT);
        if self.schedule.doubtful && was_running && is_idle && self.commands.may_run() {
            return self.lose(Some("it stopped while it did not answer, as if it had restarted".into()));
        }
        self.schedule.fault.take_if(|_| !status.contains(Status::FAULT));
        if status.contains(Status::FAULT) && self.schedule.fault.is_none() {
            self.schedule.fault = Some(None);
            [Step::Publish, Step::ReadFault].into_iter().for_each(|step| self.schedule.plan.push_front(step));
            return;
        }
        if !std::mem::replace(&mut self.schedule.connected, true) {
            tracing::info!("connected to the drive");
        }
        (self.schedule.doubtful, self.schedule.reported_at) = (false, self.now);
        let was_obeying = self.report.is_some_and(|report| report.status.contains(Status::REQ_CTL));
        if was_obeying && !status.contains(Status::REQ_CTL) && self.has_ignored_start(status) {
            tracing::warn!(
                "the drive has not followed the start within drive.start_timeout_ms; is it in local control?"
            );
        }
        // The time counts from when the drive could have started.
        if !status.contains(Status::READY | Status::ENABLED) || status.intersects(Status::RUNNING | Status::FAULT) {
            self.started_at = None;
        }
        self.publish(status, self.schedule.fault.flatten());
    }

    fn parameter_request(&self, operation: Operation) -> Result<Request, Refusal> {
        let (number, value) = match operation {
            Operation::Read(number) => (number, None),
            Operation::Write(number, value) => (number, Some(value)),
            _ => (self.table.with_role("save").ok_or(Refusal::NotSupported)?.number, Some(1)),
        };
        let range = self.registers.parameter(number, &self.table).ok_or(Refusal::NotFound)?;
        Ok(match value {
            None => Request::Read(range.start, range.len() as u16),
            Some(value) => Request::Write(range.start, split(value, range.len()).ok_or(Refusal::InvalidValue)?),
        })
    }

    /// Takes the result of a [`Transaction`].
    pub fn finish(&mut self, is_command: bool, response: Response) {
        if is_command {
            return self.finish_write(response);
        }
        let Some(step) = self.schedule.asking.take() else { return };
        match (step, response) {
            (Step::Request(ticket, operation), response) => self.finish_request(ticket, operation, response),
            (Step::Read(block), Ok(values)) => self.cache.read(&block, &values),
            (Step::Read(block), Err(Failure::Exception(ILLEGAL_ADDRESS | ILLEGAL_VALUE))) => {
                self.cache
                    .refused(&block)
                    .into_iter()
                    .rev()
                    .for_each(|part| self.schedule.plan.push_front(Step::Read(part)));
            }
            (Step::ReadFault, Ok(values)) => self.schedule.fault = Some(values.first().copied()),
            (Step::Read(Block { pace: Pace::Setting, .. }), Err(Failure::Exception(_))) => {}
            (Step::Read(block @ Block { pace: Pace::Signal, .. }), Err(Failure::Exception(_))) => {
                drop(self.cache.refused(&block))
            }
            (Step::Send(first, values), Ok(_)) => self.note_write(first, &values, None),
            (Step::Send(first, values), Err(Failure::Exception(BUSY))) => {
                (first..).zip(values).for_each(|(register, value)| _ = self.unsent.entry(register).or_insert(value));
            }
            (Step::Send(first, _), Err(Failure::Exception(code))) => {
                if self.schedule.refused_register.replace(first) != Some(first) {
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
        let Some((command, writes)) = &mut self.schedule.command else { return };
        let Some((first, values)) = writes.pop_front() else { return };
        match response {
            Ok(_) => {
                if (first..).take(values.len()).any(|register| register == self.registers.control.register) {
                    self.commands.heard(*command);
                    let is_plain_start = command.control.starts() && !command.control.intersects(Control::INTERLOCKS);
                    self.started_at = is_plain_start.then(|| self.started_at.unwrap_or(self.now));
                    if self.schedule.connected && !self.schedule.doubtful {
                        (self.schedule.failures, self.schedule.back_off) = (0, Duration::ZERO);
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
            steps.extend(self.reads(Pace::Setting).chain([Step::TrustRound]));
        } else {
            self.cache.written(first, values);
            self.news = true;
            if !self.review_setup() {
                self.answers.extend(ticket.map(|ticket| (ticket, Ok(0))));
                return self.lose(None);
            }
        }
        steps.extend(quantity.map(|_| Step::Command).into_iter().chain(ticket.map(Step::Answer)));
        steps.into_iter().rev().for_each(|step| self.schedule.plan.push_front(step));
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
                (schedule.command, schedule.doubtful) = (None, true);
                schedule.written.clear();
            }
        }
    }

    /// Drops every plan, so that the next request is the stop that opens a connection.
    fn disconnect(&mut self) {
        let Schedule { plan, asking, writing, back_off, .. } = std::mem::take(&mut self.schedule);
        self.schedule = Schedule { writing, back_off, ..Schedule::default() };
        // What is on its way must still be waited for, but no longer counts.
        self.schedule.asking = asking.as_ref().map(|_| Step::Publish);
        for step in plan.into_iter().chain(asking) {
            if let Step::Request(ticket, _) | Step::Answer(ticket) = step {
                self.answers.push_back((ticket, Err(Refusal::NoAnswer)));
            }
        }
        self.refuse_requests();
        self.unsent.clear();
        self.cache.forget_measurements();
        self.news = true;
    }

    fn lose(&mut self, reason: Option<String>) {
        self.disconnect();
        self.report = None;
        self.is_silent = false;
        reason.into_iter().for_each(|reason| self.tell(vec![reason]));
        self.schedule.back_off = (self.schedule.back_off * 2).clamp(FIRST_BACK_OFF, LAST_BACK_OFF);
        self.schedule.next_cycle = self.now + self.schedule.back_off;
    }

    fn fall_silent(&mut self) {
        if self.schedule.connected || !self.schedule.plan.is_empty() {
            tracing::warn!("falling silent, so that the drive's own watchdog acts");
            self.disconnect();
            self.report = self.report.map(|_| Report::default());
            self.is_silent = true;
        }
    }
}
