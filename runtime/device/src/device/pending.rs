//! Requests whose answer comes later: from the drive, from a plugin or from the settings store.

use std::time::Duration;

use driveport_sdk::wire::ToPlugin;
use driveport_sdk::{Event, Refusal, Request, Token, Type, Value};

use super::Device;
use super::lifecycle::Phase;
use crate::{Operation, PointId, Ticket, Time};

/// The most requests that may wait at once.
const CAPACITY: usize = 32;
/// How long a request may wait, and how long its answer is kept.
const PATIENCE: Duration = Duration::from_secs(5);

/// The value read, or why the request failed. A write's value means nothing.
pub type Answer = Result<Value, Refusal>;

/// How a request stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// It is finished.
    Done(Answer),
    /// Ask [`Device::take`] again after the device has advanced.
    Pending(Ticket),
}

impl Outcome {
    pub(super) const OK: Self = Self::Done(Ok(Value::Number(0)));
}

impl From<Result<Outcome, Refusal>> for Outcome {
    fn from(result: Result<Outcome, Refusal>) -> Self {
        result.unwrap_or_else(|refusal| Self::Done(Err(refusal)))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Wait {
    /// For the drive, whose answer is shown as this type.
    Drive(Type),
    /// For the drive, on behalf of a plugin.
    Relay(usize, Token),
    /// For a plugin; if it agrees, this point is then stored.
    Plugin(usize, Option<PointId>),
    /// For this generation of the settings to reach the disk.
    Store(u64),
    /// For the requester to fetch the answer.
    Answered(Answer),
}

#[derive(Default)]
pub(super) struct Pending {
    waiting: Vec<(Ticket, Time, Wait)>,
    issued: u64,
    /// Drive answers for plugins, held until the plugin's present call has returned.
    relayed: Vec<(usize, Token, Result<i64, Refusal>)>,
}

impl Pending {
    pub fn deadline(&self) -> Option<Time> {
        if self.relayed.is_empty() { self.waiting.iter().map(|waiting| waiting.1).min() } else { Some(Time::ZERO) }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn has_room(&self) -> Result<(), Refusal> {
        if self.waiting.len() < CAPACITY { Ok(()) } else { Err(Refusal::Busy) }
    }

    pub fn add(&mut self, wait: Wait, now: Time) -> Result<Ticket, Refusal> {
        self.has_room()?;
        self.issued += 1;
        self.waiting.push((Ticket(self.issued), now + PATIENCE, wait));
        Ok(Ticket(self.issued))
    }

    fn get(&mut self, ticket: Ticket) -> Option<&mut Wait> {
        self.waiting.iter_mut().find(|waiting| waiting.0 == ticket).map(|waiting| &mut waiting.2)
    }

    fn remove(&mut self, ticket: Ticket) {
        self.waiting.retain(|waiting| waiting.0 != ticket);
    }

    pub fn settle(&mut self, mut answer: impl FnMut(&Wait) -> Option<Answer>) {
        for (_, _, wait) in &mut self.waiting {
            if let Some(answer) = answer(wait) {
                *wait = Wait::Answered(answer);
            }
        }
    }

    /// Ends every request: whoever waits for one gets no answer.
    pub fn fail_all(&mut self) {
        self.waiting.clear();
    }

    /// Ends whatever involves the present plugin instances.
    pub fn fail_plugin_requests(&mut self) {
        self.settle(|wait| matches!(wait, Wait::Plugin(..)).then_some(Err(Refusal::Failed)));
        self.waiting.retain(|waiting| !matches!(waiting.2, Wait::Relay(..)));
        self.relayed.clear();
    }
}

impl Device {
    /// The answer to a pending request, once there is one. It is given once.
    pub fn take(&mut self, ticket: Ticket) -> Option<Answer> {
        let answer = match self.pending.get(ticket) {
            Some(Wait::Answered(answer)) => answer.clone(),
            Some(_) => return None,
            None => Err(Refusal::NoAnswer),
        };
        self.pending.remove(ticket);
        Some(answer)
    }

    /// Says that nobody waits for this answer any more. The request itself may still take effect.
    pub fn abandon(&mut self, ticket: Ticket) {
        self.pending.remove(ticket);
    }

    /// Asks the drive to do something.
    pub fn operate(&mut self, operation: Operation) -> Outcome {
        self.ask_drive(operation, Type::I32).into()
    }

    pub(super) fn ask_drive(&mut self, operation: Operation, shown_as: Type) -> Result<Outcome, Refusal> {
        // A restart waits for every open request, so a client that keeps polling must not open more.
        if matches!((self.phase, operation), (Phase::Restarting { .. }, Operation::Read(_) | Operation::Write(..))) {
            return Err(Refusal::Busy);
        }
        let ticket = self.pending.add(Wait::Drive(shown_as), self.now)?;
        self.link.request(ticket, operation);
        Ok(self.outcome(ticket))
    }

    pub(super) fn ask_plugin(
        &mut self,
        plugin: usize,
        request: Request,
        point: Option<PointId>,
    ) -> Result<Outcome, Refusal> {
        if self.failure.is_some() {
            return Err(Refusal::Failed);
        }
        let ticket = self.pending.add(Wait::Plugin(plugin, point), self.now)?;
        self.tell(plugin, &ToPlugin::Request { token: Token(ticket.0), request });
        let agreed = !matches!(self.pending.get(ticket), Some(Wait::Answered(Err(_))));
        let written = point.filter(|_| agreed);
        self.step(if written.is_some() { Event::Written(None) } else { Event::Report }, written);
        Ok(self.outcome(ticket))
    }

    /// Finishes a request at once if whoever it waits for has already answered.
    fn outcome(&mut self, ticket: Ticket) -> Outcome {
        self.advance(self.now);
        self.take(ticket).map_or(Outcome::Pending(ticket), Outcome::Done)
    }

    pub(super) fn plugin_replied(&mut self, plugin: usize, token: Token, result: Result<Vec<u8>, Refusal>) {
        let ticket = Ticket(token.0);
        let Some(&mut Wait::Plugin(asked, point)) = self.pending.get(ticket) else { return };
        if asked != plugin {
            return;
        }
        let stored = point.filter(|_| result.is_ok()).is_some_and(|id| self.keep(id, self.values[id.index()], false));
        let next = if stored { Wait::Store(self.store.generation) } else { Wait::Answered(result.map(Value::Bytes)) };
        if let Some(wait) = self.pending.get(ticket) {
            *wait = next;
        }
    }

    pub(super) fn relay(&mut self, plugin: usize, token: Token, operation: Result<Operation, Refusal>) {
        match operation.and_then(|operation| Ok((self.pending.add(Wait::Relay(plugin, token), self.now)?, operation))) {
            Ok((ticket, operation)) => self.link.request(ticket, operation),
            Err(refusal) if self.pending.relayed.len() < CAPACITY => {
                self.pending.relayed.push((plugin, token, Err(refusal)))
            }
            Err(_) => self.fail(plugin, "made more parameter requests than can wait"),
        }
    }

    /// Takes the drive's answers and ends the requests that have waited too long.
    pub(super) fn collect_answers(&mut self) {
        let mut answered = false;
        while let Some((ticket, answer)) = self.link.poll_answer() {
            answered = true;
            let saving = self.keep_drive_parameters();
            let Some(wait) = self.pending.get(ticket) else { continue };
            match *wait {
                Wait::Drive(_) if saving && answer.is_ok() => *wait = Wait::Store(self.store.generation),
                Wait::Drive(ty) => *wait = Wait::Answered(answer.map(|value| Value::Number(ty.saturate(value)))),
                Wait::Relay(plugin, token) => {
                    self.pending.remove(ticket);
                    self.pending.relayed.push((plugin, token, answer));
                }
                _ => {}
            }
        }
        let Pending { waiting, relayed, .. } = &mut self.pending;
        waiting.retain(|(_, deadline, wait)| {
            if let (true, Wait::Relay(plugin, token)) = (*deadline <= self.now, wait) {
                relayed.push((*plugin, *token, Err(Refusal::NoAnswer)));
            }
            *deadline > self.now
        });
        // What the drive has just been told must show before its answer does.
        if (answered && self.link.advance(self.now)) || !self.pending.relayed.is_empty() {
            self.read_drive();
            for (plugin, token, answer) in std::mem::take(&mut self.pending.relayed) {
                self.tell(plugin, &ToPlugin::Parameter { token, answer });
            }
            self.step(Event::Report, None);
        }
    }
}
