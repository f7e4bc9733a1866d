//! The adapter's settings: what the device file says, what is stored, and what a restart will start from.
//!
//! A change is one transaction. It is checked, then written to disk, and only then put in force. If any step fails,
//! nothing changes, now or later.

mod layers;
mod store;

use std::sync::Arc;

use driveport_sdk::advert::Storage;
use driveport_sdk::{Refusal, Scalar, Value};

pub use crate::model::Setting;
pub use crate::model::common::{
    BUS, CONTROL_TIMEOUT, INPUT_ASSEMBLY, NEVER, OUTPUT_ASSEMBLY, PROFILE, SLOTS, Slots, assembly, slots,
};
pub(crate) use crate::model::common::{IDLE_ACTION, IDLE_KEEPS_CONTROL, LOSS_DELAY, ON_LOSS, OnLoss};
pub use layers::Configuration;
use store::{Edit, Store, Transaction};
pub use store::{Stored, Written};

use crate::model::View;
use crate::values::{Values, with_byte};
use crate::{Model, PointId, Ticket};

/// The prefix of the keys that hold a simulated drive's saved parameters.
const DRIVE_SECTION: &str = "drive.parameters.";

/// The saved parameters of a simulated drive, among stored values.
pub fn saved_drive_parameters(stored: &Stored) -> impl Iterator<Item = (u16, i64)> {
    stored.iter().filter_map(|(key, value)| Some((key.strip_prefix(DRIVE_SECTION)?.parse().ok()?, value.number()?)))
}

/// When a new value is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    /// From now until the next restart.
    UntilRestart,
    /// From the next restart.
    FromRestart,
    /// From now on.
    Always,
}

#[derive(Clone, Debug)]
struct Assignment {
    id: PointId,
    value: Value,
    timing: Timing,
}

/// New values for some points, and what they make of the stored values.
#[derive(Clone, Debug, Default)]
pub(crate) struct Change {
    assignments: Vec<Assignment>,
    edits: Vec<Edit>,
}

impl Change {
    /// Gives a point a value, and stores it if it is to outlast a restart.
    pub fn assign(&mut self, model: &Model, id: PointId, value: Value, timing: Timing) {
        if timing != Timing::UntilRestart {
            self.edits.push(Edit::Set(model.point(id).key.clone(), model.spell(id, value.clone())));
        }
        self.assignments.push(Assignment { id, value, timing });
    }

    /// Replaces the stored values whose keys start with `prefix`.
    pub fn of_section(prefix: &'static str, values: impl IntoIterator<Item = (String, Value)>) -> Self {
        let mut edits = vec![Edit::RemoveSection(prefix)];
        edits.extend(values.into_iter().map(|(key, value)| Edit::Set(key, value)));
        Self { assignments: Vec::new(), edits }
    }

    /// Replaces a simulated drive's saved parameters.
    pub fn of_drive_memory(memory: Vec<(u16, i64)>) -> Self {
        let values = memory.into_iter().map(|(number, value)| (format!("{DRIVE_SECTION}{number}"), value.into()));
        Self::of_section(DRIVE_SECTION, values)
    }

    /// Makes another change part of this one.
    pub fn include(&mut self, other: Self) {
        self.assignments.extend(other.assignments);
        self.edits.extend(other.edits);
    }

    pub fn needs_disk(&self) -> bool {
        !self.edits.is_empty()
    }
}

/// A change whose write has ended.
pub(crate) struct Settled {
    transaction: Transaction<Vec<Assignment>>,
    /// Whether it is on disk.
    pub result: Result<(), Refusal>,
}

impl Settled {
    pub fn ticket(&self) -> Ticket {
        self.transaction.ticket
    }
}

/// Everything about a device's settings but the values in force.
pub struct Settings {
    model: Arc<Model>,
    configuration: Configuration,
    /// The values that a restart starts from.
    staged: Values,
    store: Store<Vec<Assignment>>,
}

impl Settings {
    pub(crate) fn new(model: Arc<Model>, configuration: Configuration, stored: Stored) -> Self {
        let staged = configuration.layered(&model, &stored);
        Self { model, configuration, staged, store: Store::new(stored) }
    }

    /// The value that a setting will have after the next restart.
    pub fn staged<T: Scalar>(&self, setting: Setting<T>) -> T {
        self.staged.setting(setting)
    }

    /// A point's value when nothing is stored.
    pub fn configured(&self, id: PointId) -> &Value {
        self.configuration.value(&self.model, id)
    }

    /// Whether a master has given a point another value than the device file's, and that is stored.
    pub fn is_changed(&self, id: PointId) -> bool {
        self.stored().contains_key(&self.model.point(id).key) && self.staged.get(id) != *self.configured(id)
    }

    /// Whether the command line gives a setting, so that no stored value may take its place.
    pub fn is_given_by_option<T: Scalar>(&self, setting: Setting<T>) -> bool {
        self.model.id_of(setting).is_some_and(|id| self.configuration.is_overridden(id))
    }

    /// Everything that is stored.
    pub fn stored(&self) -> &Stored {
        self.store.values()
    }

    /// Whether the write under way holds a change that has since been refused, and had better not be finished.
    pub fn is_write_regretted(&self) -> bool {
        self.store.is_write_regretted()
    }

    pub(crate) fn staged_values(&self) -> &Values {
        &self.staged
    }

    /// Makes a setting show a value after a restart too, without storing it.
    pub(crate) fn stage(&mut self, id: PointId, number: i64) {
        self.staged[id] = number;
    }
}

/// Drafting changes. None of these changes anything.
impl Settings {
    /// What a master's request does that writes these points, through their views.
    pub(crate) fn writing(&self, writes: &[(PointId, Value)], live: &Values) -> Change {
        let mut change = Change::default();
        for (id, value) in writes {
            self.add_write(&mut change, *id, value.clone(), live);
        }
        change
    }

    fn add_write(&self, change: &mut Change, id: PointId, value: Value, live: &Values) {
        let point = &self.model.points[id.index()];
        let proposed = self.proposed(self.model.behind(id), change);
        let mut assign = |target: PointId, value: Value| {
            let is_staged = point.info.staged || self.model.point(target).staged;
            let timing = match (self.model.point(target).storage, is_staged) {
                (Storage::Volatile, true) => return,
                (_, true) => Timing::FromRestart,
                (Storage::Stored, false) => Timing::Always,
                (_, false) => Timing::UntilRestart,
            };
            change.assign(&self.model, target, value, timing);
        };
        match (&point.view, value) {
            (View::Own, value) => assign(id, value),
            (&View::Alias(target, offset), Value::Number(number)) => assign(target, (number - offset).into()),
            (&View::Byte(target, byte), Value::Number(number)) => {
                let present = live.layer_shown(id, target, &self.staged)[target];
                assign(target, with_byte(proposed.unwrap_or(present), byte, number).into());
            }
            (View::Choice(choices), Value::Number(number)) => {
                let chosen = choices.iter().filter(|choice| choice.number == number);
                for &(target, value) in chosen.take(1).flat_map(|choice| &choice.settings) {
                    assign(target, value.into());
                }
            }
            _ => {}
        }
    }

    /// The last value for a point in `change`, or on its way to the disk.
    fn proposed(&self, id: PointId, change: &Change) -> Option<i64> {
        let assignments = self.store.open().flat_map(|transaction| &transaction.effect).chain(&change.assignments);
        assignments.filter(|assignment| assignment.id == id).last()?.value.number()
    }

    /// Stores those of the points that are stored on request which have been changed. A served one may only be showing
    /// a value from elsewhere, such as a drive parameter, so it counts once a master has written it or its record.
    pub(crate) fn saving_on_request(&self, live: &Values) -> Change {
        let mut change = Change::default();
        for id in self.on_request_points() {
            let info = self.model.point(id);
            let is_changed = if info.served {
                self.on_request_points().any(|other| live.is_written(other) && self.model.share_a_record(id, other))
            } else {
                live.get(id) != *self.configured(id)
            };
            if is_changed || self.stored().contains_key(&info.key) {
                change.assign(&self.model, id, live.get(id), Timing::FromRestart);
            }
        }
        change
    }

    /// Forgets what was stored on request, from the next restart.
    pub(crate) fn forgetting_on_request(&self) -> Change {
        let edits = self.on_request_points().map(|id| Edit::Remove(self.model.point(id).key.clone())).collect();
        Change { assignments: self.on_request_points().map(|id| self.back_to_file(id)).collect(), edits }
    }

    /// Forgets every stored setting of the adapter, from the next restart. The drive's own parameters stay.
    pub(crate) fn forgetting_all(&self) -> Change {
        let assignments = self.model.points().map(|(id, _)| self.back_to_file(id)).collect();
        Change { assignments, edits: vec![Edit::KeepOnlySection(DRIVE_SECTION)] }
    }

    fn back_to_file(&self, id: PointId) -> Assignment {
        Assignment { id, value: self.configured(id).clone(), timing: Timing::FromRestart }
    }

    fn on_request_points(&self) -> impl Iterator<Item = PointId> {
        let points = self.model.points();
        points.filter(|(_, info)| info.storage == Storage::OnRequest && info.ty.size().is_some()).map(|(id, _)| id)
    }

    /// The values that a restart with other plugins would start from, if it also made the `chosen` settings.
    pub(crate) fn staged_in(
        &self,
        model: &Arc<Model>,
        configuration: &Configuration,
        chosen: &[(PointId, i64)],
    ) -> Values {
        let mut staged = configuration.layered(model, self.stored());
        // Settings that a master or an earlier swap has changed stay, whatever the command line said.
        for (old, info) in self.model.points().filter(|(_, info)| info.storage == Storage::Stored) {
            let value = self.staged.get(old);
            if value != *self.configured(old)
                && let Some(new) = model.find(&info.key)
                && let Ok(value) = model.parse(new, &self.model.spell(old, value))
            {
                staged.set(new, value);
            }
        }
        for &(id, number) in chosen {
            staged[id] = number;
        }
        staged
    }

    /// Stores the `chosen` settings of another model. [`Self::replace`] puts them in force.
    pub(crate) fn choosing(model: &Model, chosen: &[(PointId, i64)]) -> Change {
        let edit =
            |&(id, number): &(PointId, i64)| Edit::Set(model.point(id).key.clone(), model.spell(id, number.into()));
        Change { assignments: Vec::new(), edits: chosen.iter().map(edit).collect() }
    }
}

/// Making changes.
impl Settings {
    /// Makes a change that [needs no disk](Change::needs_disk).
    pub(crate) fn apply(&mut self, change: Change, live: &mut Values) {
        self.put_in_force(change.assignments, live);
    }

    /// Sends a change on its way to the disk. It comes back from [`Self::next_settled`].
    pub(crate) fn propose(&mut self, ticket: Ticket, change: Change) {
        self.store.propose(Transaction { ticket, edits: change.edits, effect: change.assignments });
    }

    pub(crate) fn withdraw(&mut self, ticket: Ticket) {
        self.store.withdraw(ticket);
    }

    /// Stores what has already happened.
    pub(crate) fn record(&mut self, change: &Change) {
        self.store.record(&change.edits);
    }

    pub(crate) fn begin_write(&mut self) -> Option<Stored> {
        self.store.begin_write()
    }

    pub(crate) fn retry_write(&mut self) {
        self.store.retry();
    }

    pub(crate) fn end_write(&mut self, written: Written) {
        self.store.end_write(written);
    }

    pub(crate) fn has_settled(&self) -> bool {
        self.store.has_settled()
    }

    pub(crate) fn next_settled(&mut self) -> Option<Settled> {
        self.store.next_settled().map(|(transaction, result)| Settled { transaction, result })
    }

    /// Puts a change that is on disk in force.
    pub(crate) fn commit(&mut self, settled: Settled, live: &mut Values) {
        let assignments = self.store.commit(settled.transaction);
        self.put_in_force(assignments, live);
    }

    /// Refuses a change, and takes it off the disk if it got there.
    pub(crate) fn discard(&mut self, settled: Settled) {
        if settled.result.is_ok() {
            self.store.take_back();
        }
    }

    /// Moves on to other plugins, with values from [`Self::staged_in`]. No change may be open.
    pub(crate) fn replace(&mut self, configuration: Configuration, staged: Values) {
        self.model = staged.model().clone();
        self.configuration = configuration;
        self.staged = staged;
    }

    fn put_in_force(&mut self, assignments: Vec<Assignment>, live: &mut Values) {
        for Assignment { id, value, timing } in assignments {
            if timing != Timing::FromRestart {
                live.set(id, value.clone());
            }
            if timing != Timing::UntilRestart {
                self.staged.set(id, value);
            }
        }
    }
}
