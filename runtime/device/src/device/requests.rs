//! Requests that wait for the drive or for a plugin.

use driveport_sdk::advert::Storage;
use driveport_sdk::wire::ToPlugin;
use driveport_sdk::{Event, Refusal, Request, Token, Type, Value};

use super::Device;
use super::changes::Sequel;
use super::lifecycle::Phase;
use crate::pending::{Asker, Relayed, Stage};
use crate::settings::{Change, Timing};
use crate::{Answer, Operation, Outcome, PointId, Ticket};

impl Device {
    /// The answer to a pending request, once there is one. It is given once.
    pub fn take(&mut self, ticket: Ticket) -> Option<Answer> {
        self.pending.take(ticket)
    }

    /// Says that nobody waits for this answer any more. The request itself may still take effect.
    pub fn abandon(&mut self, ticket: Ticket) {
        self.pending.abandon(ticket);
    }

    /// Asks the drive to do something.
    pub fn operate(&mut self, operation: Operation) -> Outcome {
        self.ask_drive(operation, Type::I32).into()
    }

    pub(super) fn ask_drive(&mut self, operation: Operation, shown_as: Type) -> Result<Outcome, Refusal> {
        // A restart waits for every open request, so a client that keeps polling must not open more.
        if matches!((&self.phase, operation), (Phase::Restarting(_), Operation::Read(_) | Operation::Write(..))) {
            return Err(Refusal::Busy);
        }
        let ticket = self.send_to_drive(Asker::Bus(shown_as), operation)?;
        Ok(self.outcome(ticket))
    }

    /// Passes a plugin's request on to the drive.
    pub(super) fn relay(&mut self, plugin: usize, token: Token, operation: Result<Operation, Refusal>) {
        let sent = operation.and_then(|operation| self.send_to_drive(Asker::Plugin { plugin, token }, operation));
        if let Err(refusal) = sent
            && !self.pending.refuse_plugin(plugin, token, refusal)
        {
            self.plugins.fail(plugin, "made more parameter requests than can wait");
        }
    }

    /// A simulated drive's memory is on our disk, so what it would save goes there before it acts.
    fn send_to_drive(&mut self, asker: Asker, operation: Operation) -> Result<Ticket, Refusal> {
        let ticket = self.pending.add(asker, Stage::Drive, self.now)?;
        match self.drive.link().memory_after(operation) {
            Some(memory) => self.propose_for(ticket, Change::of_drive_memory(memory), Sequel::Operate(operation)),
            None => self.drive.link_mut().request(ticket, operation),
        }
        Ok(ticket)
    }

    /// `point` is the one that the request writes, if any.
    pub(super) fn ask_plugin(
        &mut self,
        plugin: usize,
        request: Request,
        point: Option<PointId>,
    ) -> Result<Outcome, Refusal> {
        if self.failure().is_some() {
            return Err(Refusal::Failed);
        }
        let ticket = self.pending.add(Asker::Bus(Type::I32), Stage::Plugin { plugin, point }, self.now)?;
        self.send_message(plugin, &ToPlugin::Request { token: Token(ticket.0), request });
        let is_in_force = !matches!(self.pending.stage(ticket), Some(Stage::Answered(Err(_)) | Stage::Disk(_)));
        match point {
            Some(id) if is_in_force => self.step_after_write(id),
            _ => self.step(Event::Report),
        }
        Ok(self.outcome(ticket))
    }

    pub(super) fn take_reply(&mut self, plugin: usize, token: Token, result: Result<Vec<u8>, Refusal>) {
        let ticket = Ticket(token.0);
        let Some(&Stage::Plugin { plugin: asked, point }) = self.pending.stage(ticket) else { return };
        if asked != plugin {
            return;
        }
        let answer = result.map(Value::Bytes);
        let (Some(id), Ok(_)) = (point, &answer) else { return self.pending.answer(ticket, answer) };
        self.values.note_written(id);
        if self.model().point(id).storage != Storage::Stored {
            return self.pending.answer(ticket, answer);
        }
        // The plugin has set the point, which must not be in force before it is stored.
        let mut change = Change::default();
        change.assign(self.model(), id, self.values.get(id), Timing::Always);
        self.values[id] = self.settings.staged_values()[id];
        self.propose_for(ticket, change, Sequel::Served { id, answer });
    }

    /// Finishes a request at once if whoever it waits for has already answered.
    pub(super) fn outcome(&mut self, ticket: Ticket) -> Outcome {
        self.advance(self.now);
        self.take(ticket).map_or(Outcome::Pending(ticket), Outcome::Done)
    }

    /// Takes the answers of the disk and the drive, and ends the requests that have waited too long.
    pub(super) fn collect_answers(&mut self) {
        self.settle_changes();
        let mut has_answered = false;
        while let Some((ticket, answer)) = self.drive.link_mut().poll_answer() {
            has_answered = true;
            self.take_drive_answer(ticket, answer.map(Value::Number));
        }
        self.settle_changes();
        while let Some(ticket) = self.pending.expire(self.now) {
            self.settings.withdraw(ticket);
        }
        let relayed = self.pending.take_relayed();
        // What the drive has just been told must show before its answer does.
        if (has_answered && self.drive.link_mut().advance(self.now)) || !relayed.is_empty() {
            self.drive.refresh(&mut self.values);
            for Relayed { plugin, token, answer } in relayed {
                self.send_message(plugin, &ToPlugin::Parameter { token, answer });
            }
            self.step(Event::Report);
        }
    }

    fn take_drive_answer(&mut self, ticket: Ticket, answer: Answer) {
        let has_saved = self.record_drive_memory();
        if !matches!(self.pending.stage(ticket), Some(Stage::Drive)) {
            return;
        }
        if has_saved && answer.is_ok() && !self.is_swapping() {
            // The drive may have saved more than was foreseen, such as another request's write.
            self.propose_for(ticket, Change::default(), Sequel::Answer(answer));
        } else {
            self.pending.answer(ticket, answer);
        }
    }
}
