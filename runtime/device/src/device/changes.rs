//! Changes that must be on disk before they take effect. The device says what to store; its owner does the writing.

use driveport_sdk::{Refusal, Scalar, Type, Value};

use super::lifecycle::{Phase, Prepared};
use super::{Device, Restart};
use crate::pending::{ACCEPTED, Asker, Stage};
use crate::settings::{Change, Setting, Settled, Stored, Timing, Written};
use crate::{Answer, Operation, Origin, Outcome, PointId, Ticket, Watch};

/// What a reset may do.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResetPolicy {
    /// Whether it stops a running motor, and is not refused.
    pub stops_motor: bool,
    /// Whether a reset to the defaults also restores the drive's parameters.
    pub restores_drive: bool,
}

/// A protocol core's own stored values.
#[derive(Clone, Debug)]
pub struct Section {
    /// What all their keys start with.
    pub prefix: &'static str,
    /// The values that take the place of those stored.
    pub values: Vec<(String, Value)>,
}

/// What a request to save, or to restore the defaults, covers. It is one change.
#[derive(Clone, Debug)]
pub struct Coverage {
    /// A protocol core's values.
    pub section: Option<Section>,
    /// Whether it covers the points that are stored only on request.
    pub points: bool,
    /// Whether it covers the drive's parameters.
    pub drive: bool,
}

/// What follows once a change is on disk.
pub(super) enum Sequel {
    /// The request gets this answer.
    Answer(Answer),
    /// A master has written these points.
    Write {
        writes: Vec<(PointId, Value)>,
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
    /// The device restarts with the device file's settings.
    Restart(ResetPolicy),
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

    /// Stores the present values.
    pub fn save(&mut self, coverage: Coverage) -> Outcome {
        let points = self.settings.saving_on_request(&self.values);
        self.propose_covered(coverage, points, Operation::Save).into()
    }

    /// Forgets what [`Self::save`] stored. The drive has its defaults at once, and the rest from the next restart.
    pub fn restore(&mut self, coverage: Coverage) -> Outcome {
        self.propose_covered(coverage, self.settings.forgetting_on_request(), Operation::RestoreDefaults).into()
    }

    fn propose_covered(
        &mut self,
        coverage: Coverage,
        points: Change,
        operation: Operation,
    ) -> Result<Outcome, Refusal> {
        let mut change = if coverage.points { points } else { Change::default() };
        if let Some(Section { prefix, values }) = coverage.section {
            change.include(Change::of_section(prefix, values));
        }
        if !coverage.drive {
            return self.propose(change, Sequel::Answer(ACCEPTED));
        }
        change.include(self.drive_part_of(operation)?);
        self.propose(change, Sequel::Operate(operation))
    }

    /// Forgets the stored settings, and then restarts with the device file's.
    pub fn restart_with_defaults(&mut self, policy: ResetPolicy) -> Outcome {
        let mut change = self.settings.forgetting_all();
        if policy.restores_drive {
            match self.drive_part_of(Operation::RestoreDefaults) {
                Ok(part) => change.include(part),
                Err(refusal) => return Outcome::Done(Err(refusal)),
            }
        }
        self.propose(change, Sequel::Restart(policy)).into()
    }

    /// What an operation of the drive adds to a change, or why the whole change must be refused.
    fn drive_part_of(&self, operation: Operation) -> Result<Change, Refusal> {
        let link = self.drive.link();
        link.can_do(operation)?;
        Ok(link.memory_after(operation).map(Change::of_drive_memory).unwrap_or_default())
    }
}

/// What the device's owner does.
impl Device {
    /// The values to write to disk, if a write is due. There is no other until [`Self::end_write`].
    pub fn begin_write(&mut self) -> Option<Stored> {
        self.record_drive_memory();
        self.settings.begin_write()
    }

    /// Makes another write due, if the last one failed and left the disk with what it should not have.
    pub fn retry_write(&mut self) {
        self.settings.retry_write();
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
        if let Err(refusal) = settled.result {
            return self.pending.answer(ticket, Err(refusal));
        }
        if let Err(refusal) = self.still_allows(&sequel) {
            // The refusal waits until the change is off the disk again.
            self.settings.discard(settled);
            self.pending.move_on(ticket, Stage::Disk(Sequel::Answer(Err(refusal))));
            return self.settings.propose(ticket, Change::default());
        }
        self.settings.commit(settled, &mut self.values);
        let mut answer = ACCEPTED;
        match sequel {
            Sequel::Operate(operation) => return self.drive.link_mut().request(ticket, operation),
            Sequel::Answer(given) => answer = given,
            Sequel::Write { writes, .. } => self.follow_writes(&writes),
            Sequel::Served { id, answer: given } => {
                self.step_after_write(id);
                answer = given;
            }
            Sequel::WhileStopped => {}
            Sequel::Restart(policy) => {
                self.request_restart(Restart::PowerCycle);
                if policy.restores_drive {
                    return self.drive.link_mut().request(ticket, Operation::RestoreDefaults);
                }
            }
            Sequel::Swap(prepared) => self.suspend(Phase::Swapping(prepared)),
        }
        self.pending.answer(ticket, answer);
    }

    /// The motor may have started, or a master connected, while the disk was being written.
    fn still_allows(&self, sequel: &Sequel) -> Result<(), Refusal> {
        let needs_standstill = match sequel {
            Sequel::Write { writes, origin } => {
                return writes.iter().try_for_each(|(id, value)| self.check_point(*id, value, *origin));
            }
            Sequel::Swap(_) if !matches!(self.phase, Phase::Running) => return Err(Refusal::WrongState),
            Sequel::WhileStopped | Sequel::Swap(_) | Sequel::Operate(Operation::RestoreDefaults) => true,
            Sequel::Restart(policy) => !policy.stops_motor,
            Sequel::Answer(_) | Sequel::Served { .. } | Sequel::Operate(_) => false,
        };
        if needs_standstill && self.drive.is_running() { Err(Refusal::Running) } else { Ok(()) }
    }
}
