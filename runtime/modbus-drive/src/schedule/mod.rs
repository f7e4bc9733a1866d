//! Decides what goes on the line next.
//!
//! Connecting writes a stop and reads everything. Each cycle then reads the status, writes the command and any
//! process data that has changed, and has one turn for a parameter request or a poll. The status comes first, so that
//! a start is not repeated to a drive that has stopped by itself. A stop does not wait for its place in the cycle.

mod responses;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use driveport_device::{Operation, Report, Role, Ticket, Time};
use driveport_sdk::{Command, Refusal, Status};

use crate::cache::{Block, Pace, Round};
use crate::registers::split;
use crate::{ModbusDrive, Request, Transaction};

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
    EndRound(Round),
    /// Changed process data.
    Send(u16, Vec<u16>),
    Request(Ticket, Operation),
    Answer(Ticket),
}

/// What is known of the drive's present fault.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum FaultNumber {
    #[default]
    NotAsked,
    /// The drive has yet to give it, or cannot.
    Asked,
    Known(u16),
}

/// A command that is being written.
#[derive(Debug)]
struct Outgoing {
    command: Command,
    /// What is left of its writes.
    writes: VecDeque<Run>,
}

#[derive(Debug, Default)]
pub struct Schedule {
    plan: VecDeque<Step>,
    /// The step whose request is on its way.
    asking: Option<Step>,
    command: Option<Outgoing>,
    /// Whether the first of the command's writes is on its way.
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
    fault: FaultNumber,
}

/// A first register, and the values from there on.
#[derive(Debug)]
struct Run {
    first: u16,
    values: Vec<u16>,
}

/// Groups values into runs of neighbouring registers.
fn runs(values: impl IntoIterator<Item = (u16, u16)>, most: u16) -> VecDeque<Run> {
    let mut runs: VecDeque<Run> = VecDeque::new();
    for (register, value) in values {
        match runs.back_mut() {
            Some(Run { first, values: run })
                if usize::from(register - *first) == run.len() && run.len() < most.into() =>
            {
                run.push(value)
            }
            _ => runs.push_back(Run { first: register, values: vec![value] }),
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
            if let Some(Run { first, values }) =
                self.schedule.command.as_ref().and_then(|command| command.writes.front())
            {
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
            let step = if self.schedule.asking.is_none() { self.schedule.plan.pop_front() } else { None };
            match step {
                Some(step) => {
                    if let Some(request) = self.begin_step(&step) {
                        self.schedule.asking = Some(step);
                        return Some(Transaction { is_command: false, is_probe: false, request });
                    }
                }
                None if self.next_cycle().is_some_and(|due| due <= self.now) => self.plan_cycle(),
                None => return None,
            }
        }
    }

    fn reads(&self, pace: Pace) -> impl Iterator<Item = Step> + use<> {
        self.cache.blocks(pace, self.registers.max_registers).into_iter().map(Step::Read)
    }

    fn plan_cycle(&mut self) {
        let mut plan = VecDeque::new();
        if self.schedule.connected {
            plan.extend(self.reads(Pace::Cycle).chain([Step::Publish, Step::Command]));
            plan.extend(self.changed_process_data());
            plan.extend(self.take_turn());
        } else {
            self.cache.retry_absent();
            plan.push_back(Step::Command);
            plan.extend(self.reads(Pace::Setting).chain([Step::EndRound(Round::InOneGo)]));
            plan.extend(self.reads(Pace::Signal).chain(self.reads(Pace::Cycle)).chain([Step::Publish]));
        }
        self.schedule.plan = plan;
        self.schedule.urgent_stops = 0;
        self.schedule.next_cycle = self.now + self.options.cycle;
    }

    /// One write for each changed parameter: a value that the drive refuses must not hold up its neighbours.
    fn changed_process_data(&mut self) -> Vec<Step> {
        let mut unsent = std::mem::take(&mut self.unsent).into_iter();
        let mut steps = Vec::new();
        while let Some((first, low)) = unsent.next() {
            let is_wide = self.registers.wide_parameters.is_some_and(|base| first > base);
            let values: Vec<u16> =
                [low].into_iter().chain(unsent.by_ref().take(is_wide.into()).map(|(_, high)| high)).collect();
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
        let turn = self.schedule.turn;
        let most = self.registers.max_registers;
        if !turn.is_multiple_of(4)
            && let Some(request) = self.requests.pop_front()
        {
            return vec![Step::Request(request.ticket, request.operation)];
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
        if (turn + turn / 4).is_multiple_of(2)
            && let Some(block) = signals.pop_front()
        {
            return vec![Step::Read(block)];
        }
        let mut steps = Vec::from_iter(settings.pop_front().map(Step::Read));
        if settings.is_empty() {
            steps.push(Step::EndRound(Round::InTurns));
        }
        steps
    }

    /// A start follows its references, and a stop goes before them.
    fn begin_command(&mut self) {
        let command = if self.schedule.connected { self.commands.next() } else { Command::STOP };
        let mut writes = runs(self.encode(command), self.registers.max_registers);
        let control = self.registers.control.register;
        let has_control =
            |Run { first, values }: &Run| (*first..).take(values.len()).any(|register| register == control);
        let is_known = |Run { first, values }: &Run| {
            (*first..).zip(values).all(|(register, value)| self.schedule.written.get(&register) == Some(value))
        };
        writes.retain(|run| has_control(run) || !is_known(run));
        writes.make_contiguous().sort_by_key(|run| has_control(run) == command.control.starts());
        self.schedule.command = Some(Outgoing { command, writes });
    }

    /// Does a step, or gives the request that it needs.
    fn begin_step(&mut self, step: &Step) -> Option<Request> {
        match *step {
            Step::Command => self.begin_command(),
            Step::Read(ref block) => return Some(Request::Read(block.registers.start, block.registers.len() as u16)),
            Step::ReadFault => {
                return self.parameter_request(Operation::Read(self.table.with_role(Role::LastFault)?.number)).ok();
            }
            Step::Send(first, ref values) => return Some(Request::Write(first, values.clone())),
            Step::Request(ticket, operation) => match self.parameter_request(operation) {
                Ok(request) => return Some(request),
                Err(refusal) => self.answers.push_back((ticket, Err(refusal))),
            },
            Step::Answer(ticket) => self.answers.push_back((ticket, Ok(0))),
            Step::EndRound(round) => {
                if self.cache.end_round(round) && !self.review_setup() {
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
        if !status.contains(Status::FAULT) {
            self.schedule.fault = FaultNumber::NotAsked;
        } else if self.schedule.fault == FaultNumber::NotAsked {
            self.schedule.fault = FaultNumber::Asked;
            self.schedule.plan.push_front(Step::Publish);
            self.schedule.plan.push_front(Step::ReadFault);
            return;
        }
        if !self.schedule.connected {
            self.schedule.connected = true;
            tracing::info!("connected to the drive");
        }
        self.schedule.doubtful = false;
        self.schedule.reported_at = self.now;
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
        let fault = match self.schedule.fault {
            FaultNumber::Known(number) => Some(number),
            FaultNumber::NotAsked | FaultNumber::Asked => None,
        };
        self.publish(status, fault);
    }

    fn parameter_request(&self, operation: Operation) -> Result<Request, Refusal> {
        let (number, value) = match operation {
            Operation::Read(number) => (number, None),
            Operation::Write(number, value) => (number, Some(value)),
            _ => (self.table.with_role(Role::Save).ok_or(Refusal::NotSupported)?.number, Some(1)),
        };
        let range = self.registers.parameter(number, &self.table).ok_or(Refusal::NotFound)?;
        Ok(match value {
            None => Request::Read(range.start, range.len() as u16),
            Some(value) => Request::Write(range.start, split(value, range.len()).ok_or(Refusal::InvalidValue)?),
        })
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
        if let Some(reason) = reason {
            self.replace_problems(vec![reason]);
        }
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
