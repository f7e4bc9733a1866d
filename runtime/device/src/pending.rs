//! Requests whose answer comes later: from the drive, from a plugin or from the disk.

use std::time::Duration;

use driveport_sdk::{Refusal, Token, Type, Value};

use crate::{PointId, Ticket, Time};

/// The most requests that may wait at once.
const CAPACITY: usize = 32;
/// How long a request may wait, and how long its answer is kept.
const PATIENCE: Duration = Duration::from_secs(5);

/// The value read, or why the request failed. A write's value means nothing.
pub type Answer = Result<Value, Refusal>;

/// The answer to a write that worked.
pub(crate) const ACCEPTED: Answer = Ok(Value::Number(0));

/// How a request stands.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Outcome {
    /// It is finished.
    Done(Answer),
    /// Ask [`Device::take`](crate::Device::take) again after the device has advanced.
    Pending(Ticket),
}

impl From<Result<Outcome, Refusal>> for Outcome {
    fn from(result: Result<Outcome, Refusal>) -> Self {
        result.unwrap_or_else(|refusal| Self::Done(Err(refusal)))
    }
}

/// Who gets the answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Asker {
    /// The holder of the ticket, to whom a number is shown as this type.
    Bus(Type),
    Plugin {
        plugin: usize,
        token: Token,
    },
    /// The asker has gone, but its change goes on.
    Nobody,
}

/// What a request waits for.
#[derive(Debug)]
pub(crate) enum Stage<S> {
    Drive,
    /// A plugin, which is asked to write this point if there is one.
    Plugin {
        plugin: usize,
        point: Option<PointId>,
    },
    /// The disk. The sequel follows once the change is there.
    Disk(S),
    /// The asker, to fetch the answer.
    Answered(Answer),
}

#[derive(Debug)]
struct Request<S> {
    ticket: Ticket,
    deadline: Time,
    asker: Asker,
    stage: Stage<S>,
}

/// An answer for a plugin, held until the plugin's present call has returned.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Relayed {
    pub plugin: usize,
    pub token: Token,
    pub answer: Result<i64, Refusal>,
}

#[derive(Debug)]
pub(crate) struct Pending<S> {
    requests: Vec<Request<S>>,
    issued: u64,
    relayed: Vec<Relayed>,
}

impl<S> Pending<S> {
    pub fn new() -> Self {
        Self { requests: Vec::new(), issued: 0, relayed: Vec::new() }
    }

    pub fn deadline(&self) -> Option<Time> {
        if self.relayed.is_empty() {
            self.requests.iter().map(|request| request.deadline).min()
        } else {
            Some(Time::ZERO)
        }
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub fn add(&mut self, asker: Asker, stage: Stage<S>, now: Time) -> Result<Ticket, Refusal> {
        if self.requests.len() >= CAPACITY {
            return Err(Refusal::Busy);
        }
        self.issued += 1;
        let ticket = Ticket(self.issued);
        self.requests.push(Request { ticket, deadline: now + PATIENCE, asker, stage });
        Ok(ticket)
    }

    pub fn stage(&self, ticket: Ticket) -> Option<&Stage<S>> {
        self.position(ticket).map(|index| &self.requests[index].stage)
    }

    /// Moves a request on to another stage, and gives the one that it has left.
    pub fn move_on(&mut self, ticket: Ticket, stage: Stage<S>) -> Option<Stage<S>> {
        self.position(ticket).map(|index| std::mem::replace(&mut self.requests[index].stage, stage))
    }

    /// The sequels of all changes that wait for the disk.
    pub fn sequels(&self) -> impl Iterator<Item = &S> {
        self.requests.iter().filter_map(|request| match &request.stage {
            Stage::Disk(sequel) => Some(sequel),
            _ => None,
        })
    }

    pub fn answer(&mut self, ticket: Ticket, answer: Answer) {
        let Some(index) = self.position(ticket) else { return };
        match self.requests[index].asker {
            Asker::Bus(ty) => {
                let shown = answer.map(|value| value.number().map_or(value, |number| ty.saturate(number).into()));
                self.requests[index].stage = Stage::Answered(shown);
            }
            Asker::Plugin { plugin, token } => {
                self.requests.remove(index);
                self.relayed.push(Relayed { plugin, token, answer: answer.map(|value| value.number().unwrap_or(0)) });
            }
            Asker::Nobody => _ = self.requests.remove(index),
        }
    }

    /// The answer, once there is one. It is given once.
    pub fn take(&mut self, ticket: Ticket) -> Option<Answer> {
        let Some(index) = self.position(ticket) else { return Some(Err(Refusal::NoAnswer)) };
        let Stage::Answered(answer) = &self.requests[index].stage else { return None };
        let answer = answer.clone();
        self.requests.remove(index);
        Some(answer)
    }

    pub fn abandon(&mut self, ticket: Ticket) {
        self.abandon_if(|request| request.ticket == ticket);
    }

    /// Ends every request that does not have its answer yet.
    pub fn abandon_unanswered(&mut self) {
        self.abandon_if(|request| !matches!(request.stage, Stage::Answered(_)));
    }

    /// Ends whatever involves the present plugin instances.
    pub fn forget_plugins(&mut self) {
        self.abandon_if(|request| matches!(request.asker, Asker::Plugin { .. }));
        self.relayed.clear();
        for request in self.requests.iter_mut().filter(|request| matches!(request.stage, Stage::Plugin { .. })) {
            request.stage = Stage::Answered(Err(Refusal::Failed));
        }
    }

    fn abandon_if(&mut self, is_abandoned: impl Fn(&Request<S>) -> bool) {
        self.requests.retain_mut(|request| {
            if !is_abandoned(request) {
                return true;
            }
            request.asker = Asker::Nobody;
            matches!(request.stage, Stage::Disk(_))
        });
    }

    /// Refuses a plugin's request before it has a ticket. Returns false if that plugin has asked for too much.
    pub fn refuse_plugin(&mut self, plugin: usize, token: Token, refusal: Refusal) -> bool {
        self.relayed.push(Relayed { plugin, token, answer: Err(refusal) });
        self.relayed.len() <= CAPACITY
    }

    pub fn take_relayed(&mut self) -> Vec<Relayed> {
        std::mem::take(&mut self.relayed)
    }

    /// Ends the next request that has waited too long, and gives its ticket.
    pub fn expire(&mut self, now: Time) -> Option<Ticket> {
        let index = self.requests.iter().position(|request| request.deadline <= now)?;
        let request = &mut self.requests[index];
        let ticket = request.ticket;
        request.deadline = now + PATIENCE;
        match (&request.stage, request.asker) {
            (Stage::Disk(_), _) => self.answer(ticket, Err(Refusal::StoreFailed)),
            (_, Asker::Plugin { .. }) => self.answer(ticket, Err(Refusal::NoAnswer)),
            _ => _ = self.requests.remove(index),
        }
        Some(ticket)
    }

    fn position(&self, ticket: Ticket) -> Option<usize> {
        self.requests.iter().position(|request| request.ticket == ticket)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUS: Asker = Asker::Bus(Type::U8);

    #[test]
    fn an_answer_is_given_once_and_fits_the_askers_type() {
        let mut pending = Pending::<()>::new();
        let ticket = pending.add(BUS, Stage::Drive, Time::ZERO).unwrap();
        assert_eq!(pending.take(ticket), None);
        pending.answer(ticket, Ok(300.into()));
        assert_eq!([pending.take(ticket), pending.take(ticket)], [Some(Ok(255.into())), Some(Err(Refusal::NoAnswer))]);
    }

    #[test]
    fn a_change_outlives_its_asker_but_not_its_deadline() {
        let mut pending = Pending::new();
        let [gone, waiting] = [(); 2].map(|()| pending.add(BUS, Stage::Disk(()), Time::ZERO).unwrap());
        pending.abandon(gone);
        assert_eq!((pending.sequels().count(), pending.expire(Time::ZERO)), (2, None));
        let late = Time::ZERO + PATIENCE;
        assert_eq!(
            [pending.expire(late), pending.expire(late), pending.expire(late)],
            [Some(gone), Some(waiting), None]
        );
        assert_eq!((pending.take(waiting), pending.is_empty()), (Some(Err(Refusal::StoreFailed)), true));
    }
}
