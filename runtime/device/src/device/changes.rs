//! Changes that must be on disk before they take effect. The device says what to store; its owner does the writing.

use driveport_sdk::{Refusal, Scalar, Type, Value};

use super::lifecycle::{Phase, Prepared};
use super::{Device, Restart};
use crate::pending::{ACCEPTED, Asker, Stage};
use crate::settings::{Change, Setting, Settled, Stored, Timing, Written};
use crate::{Answer, Operation, Origin, Outcome, PointId, Ticket, Watch};

/// What follows once a change is on disk.
pub(super) enum Sequel {
    /// The request gets this answer.
    Answer(Answer),
    /// A master has written this point.
    Write {
        id: PointId,
        value: Value,
        origin: Origin,
    },
    /// A plugin has agreed to a write of this point, with this answer.
    Served {
        id: PointId,
        answer: Answer,
    },
    /// Nothing, provided that the motor still stands.
    WhileStopped,
    /// The drive does what makes it save its parameters.
    Operate(Operation),
    Restart,
    Swap(Box<Prepared>),
}

/// What protocol cores store.
impl Device {
    /// Writes a setting, as a master's request for its point would.
    pub fn write_setting<T: Scalar>(&mut self, setting: Setting<T>, value: i64) -> Outcome {
        match self.model().id_of(setting) {
            Some(id) => self.write(self.directory.entry(id), value.into(), Origin { host: 0, watch: Watch::Unwatched }),
            None => Outcome::Done(Err(Refusal::NotFound)),
        }
    }

    /// Writes a staged setting so that it needs no restart. The motor must stand.
    pub fn write_setting_at_once<T: Scalar>(&mut self, setting: Setting<T>, value: i64) -> Outcome {
        let Some(id) = self.model().id_of(setting) else { return Outcome::Done(Err(Refusal::NotFound)) };
        let mut change = Change::default();
        change.assign(self.model(), id, value.into(), Timing::Always);
        self.model().admits(id, value).and_then(|()| self.propose(change, Sequel::WhileStopped)).into()
    }

    /// Replaces a protocol core's stored values, whose keys all start with `prefix`.
    pub fn store_section(
        &mut self,
        prefix: &'static str,
        values: impl IntoIterator<Item = (String, Value)>,
    ) -> Outcome {
        self.propose(Change::of_section(prefix, values), Sequel::Answer(ACCEPTED)).into()
    }

    /// Stores the present value of each point that is stored only on request.
    pub fn save_on_request(&mut self) -> Outcome {
        self.propose(self.settings.saving_on_request(&self.values), Sequel::Answer(ACCEPTED)).into()
    }

    /// Forgets what [`Self::save_on_request`] stored. The defaults apply from the next restart.
    pub fn forget_on_request(&mut self) -> Outcome {
        self.propose(self.settings.forgetting_on_request(), Sequel::Answer(ACCEPTED)).into()
    }

    /// Forgets the stored settings, and then restarts with the device file's.
    pub fn restart_with_defaults(&mut self) -> Outcome {
        self.propose(self.settings.forgetting_all(), Sequel::Restart).into()
    }
}

/// What the device's owner does.
impl Device {
    /// The values to write to disk, if a write is due. There is no other until [`Self::end_write`].
    pub fn begin_write(&mut self) -> Option<Stored> {
        self.record_drive_memory();
        self.settings.begin_write()
    }

    /// Puts the changes of that write in force, or refuses them.
    pub fn end_write(&mut self, written: Written) {
        self.settings.end_write(written);
        self.collect_answers();
    }
}

impl Device {
    pub(super) fn propose(&mut self, change: Change, sequel: Sequel) -> Result<Outcome, Refusal> {
        let ticket = self.pending.add(Asker::Bus(Type::I32), Stage::Drive, self.now)?;
        self.propose_for(ticket, change, sequel);
        Ok(self.outcome(ticket))
    }

    /// Makes a request that has a ticket wait for a change to reach the disk.
    pub(super) fn propose_for(&mut self, ticket: Ticket, change: Change, sequel: Sequel) {
        // A change names points of the present plugins, which a swap replaces.
        let allowed = if self.is_swapping() { Err(Refusal::Busy) } else { self.still_allows(&sequel) };
        match allowed {
            Ok(()) => {
                self.pending.move_on(ticket, Stage::Disk(sequel));
                self.settings.propose(ticket, change);
            }
            Err(refusal) => self.pending.answer(ticket, Err(refusal)),
        }
    }

    pub(super) fn is_swapping(&self) -> bool {
        matches!(self.phase, Phase::Swapping(_))
            || self.pending.sequels().any(|sequel| matches!(sequel, Sequel::Swap(_)))
    }

    /// Stores what a simulated drive has saved. Returns whether it had saved anything.
    pub(super) fn record_drive_memory(&mut self) -> bool {
        let Some(memory) = self.drive.link_mut().take_saved() else { return false };
        self.settings.record(&Change::of_drive_memory(memory));
        true
    }

    /// Commits or refuses each change whose write has ended.
    pub(super) fn settle_changes(&mut self) {
        while let Some(settled) = self.settings.next_settled() {
            self.settle(settled);
        }
    }

    fn settle(&mut self, settled: Settled) {
        let ticket = settled.ticket();
        let Some(Stage::Disk(sequel)) = self.pending.move_on(ticket, Stage::Drive) else {
            return self.settings.discard(settled);
        };
        if let Err(refusal) = settled.result.and_then(|()| self.still_allows(&sequel)) {
            self.settings.discard(settled);
            return self.pending.answer(ticket, Err(refusal));
        }
        self.settings.commit(settled, &mut self.values);
        let mut answer = ACCEPTED;
        match sequel {
            Sequel::Operate(operation) => return self.drive.link_mut().request(ticket, operation),
            Sequel::Answer(given) => answer = given,
            Sequel::Write { id, .. } => self.follow_write(id),
            Sequel::Served { id, answer: given } => {
                self.step_after_write(id);
                answer = given;
            }
            Sequel::WhileStopped => {}
            Sequel::Restart => self.request_restart(Restart::PowerCycle),
            Sequel::Swap(prepared) => self.suspend(Phase::Swapping(prepared)),
        }
        self.pending.answer(ticket, answer);
    }

    /// The motor may have started, or a master connected, while the disk was being written.
    fn still_allows(&self, sequel: &Sequel) -> Result<(), Refusal> {
        match sequel {
            Sequel::Write { id, value, origin } => self.check_point(*id, value, *origin),
            Sequel::WhileStopped | Sequel::Swap(_) if self.drive.is_running() => Err(Refusal::Running),
            Sequel::Swap(_) if !matches!(self.phase, Phase::Running) => Err(Refusal::WrongState),
            _ => Ok(()),
        }
    }
}
