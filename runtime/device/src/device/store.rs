//! The settings that outlive the process. The device says what to store; its owner does the writing.

use std::collections::BTreeMap;

use driveport_sdk::advert::Storage;
use driveport_sdk::{Refusal, Value};

use super::pending::Wait;
use super::{Device, Outcome};
use crate::PointId;

/// Stored values by key. Keys that no present plugin knows are kept as they are.
pub type Stored = BTreeMap<String, Value>;

/// The prefix of the keys that hold a simulated drive's saved parameters.
const DRIVE_PREFIX: &str = "drive.parameters.";

#[derive(Default)]
pub(super) struct Store {
    pub values: Stored,
    /// Counts changes.
    pub generation: u64,
    /// The generation last handed out for writing.
    handed_out: u64,
    /// Whether the last write failed, so that the disk is behind.
    failed: bool,
}

impl Store {
    pub fn new(values: Stored) -> Self {
        Self { values, ..Self::default() }
    }

    /// Replaces every key that `remove` picks with `values`.
    pub fn replace(&mut self, remove: impl Fn(&str) -> bool, values: impl IntoIterator<Item = (String, Value)>) {
        self.values.retain(|key, _| !remove(key));
        self.values.extend(values);
        self.generation += 1;
    }
}

impl Device {
    /// The saved parameters of a simulated drive, among stored values.
    pub fn saved_drive_parameters(stored: &Stored) -> impl Iterator<Item = (u16, i64)> {
        stored.iter().filter_map(|(key, value)| Some((key.strip_prefix(DRIVE_PREFIX)?.parse().ok()?, value.number()?)))
    }

    /// The settings to write, if they changed since the last call. Report the result to [`Self::stored`].
    pub fn take_unstored(&mut self) -> Option<(u64, Stored)> {
        self.keep_drive_parameters();
        let store = &mut self.store;
        (std::mem::replace(&mut store.handed_out, store.generation) != store.generation)
            .then(|| (store.generation, store.values.clone()))
    }

    /// Answers the writes that waited for `generation` to reach the disk.
    pub fn stored(&mut self, generation: u64, succeeded: bool) {
        self.store.failed = !succeeded;
        let answer = if succeeded { Ok(Value::Number(0)) } else { Err(Refusal::StoreFailed) };
        self.pending
            .settle(|wait| matches!(wait, Wait::Store(waited) if *waited <= generation).then(|| answer.clone()));
    }

    /// Everything that is stored.
    pub fn stored_values(&self) -> &Stored {
        &self.store.values
    }

    /// Replaces a protocol core's stored values, whose keys all start with `prefix`.
    pub fn store_section(&mut self, prefix: &str, values: impl IntoIterator<Item = (String, Value)>) -> Outcome {
        self.store.replace(|key| key.starts_with(prefix), values);
        self.await_store().into()
    }

    /// Stores the present value of each point that is stored only on request.
    pub fn save_on_request(&mut self) -> Outcome {
        for id in self.on_request_points() {
            self.keep(id, self.values[id.index()], true);
        }
        self.store.generation += 1;
        self.await_store().into()
    }

    /// Forgets what [`Self::save_on_request`] stored. The defaults apply from the next restart.
    pub fn forget_on_request(&mut self) -> Outcome {
        for id in self.on_request_points() {
            self.store.values.remove(&self.model.point(id).key);
            self.staged[id.index()] = self.configured(id).number().unwrap_or(0);
        }
        self.store.generation += 1;
        self.await_store().into()
    }

    fn on_request_points(&self) -> Vec<PointId> {
        let saved =
            self.model.points().filter(|(_, info)| info.storage == Storage::OnRequest && info.ty.size().is_some());
        saved.map(|(id, _)| id).collect()
    }

    /// Makes `number` the value of a setting after a restart, and stores it. Returns whether `id` is such a setting.
    pub(super) fn keep(&mut self, id: PointId, number: i64, requested: bool) -> bool {
        let storage = self.model.point(id).storage;
        let kept = storage == Storage::Stored || (storage == Storage::OnRequest && requested);
        if kept {
            self.staged[id.index()] = number;
        }
        kept && self.store_value(id, Value::Number(number))
    }

    /// Returns whether the store changed. A master that repeats a write must not wear out the disk.
    pub(super) fn store_value(&mut self, id: PointId, value: Value) -> bool {
        let (key, value) = (&self.model.point(id).key, self.model.spell(id, value));
        let changed = self.store.failed || self.store.values.get(key) != Some(&value);
        if changed {
            self.store.replace(|_| false, [(key.clone(), value)]);
        }
        changed
    }

    pub(super) fn await_store(&mut self) -> Result<Outcome, Refusal> {
        self.pending.add(Wait::Store(self.store.generation), self.now).map(Outcome::Pending)
    }

    /// Returns whether the drive had parameters to store.
    pub(super) fn keep_drive_parameters(&mut self) -> bool {
        let Some(saved) = self.link.take_saved() else { return false };
        let values = saved.into_iter().map(|(number, value)| (format!("{DRIVE_PREFIX}{number}"), Value::Number(value)));
        self.store.replace(|key| key.starts_with(DRIVE_PREFIX), values);
        true
    }

    /// Forgets every stored setting of the adapter. The drive's own parameters stay.
    pub(super) fn clear_store(&mut self) {
        self.store.replace(|key| !key.starts_with(DRIVE_PREFIX), []);
    }
}
