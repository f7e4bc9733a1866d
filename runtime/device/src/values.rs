//! One value for each point of a model, and what those values make of the device.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Bus, Scalar, Value};

use crate::model::{Setting, View, When, common};
use crate::{Layout, Model, PointId};

/// `whole` with one of its bytes replaced by `number`.
pub(crate) fn with_byte(whole: i64, byte: u8, number: i64) -> i64 {
    whole & !(0xFF << (8 * byte)) | number << (8 * byte)
}

/// A layout as one profile has it.
#[derive(Clone, Copy, Debug)]
pub struct Offered<'a> {
    /// The profile's number.
    pub profile: u8,
    /// The layout's instance on the present bus.
    pub instance: u16,
    /// The layout.
    pub layout: &'a Layout,
}

/// A device has two of these: the values in force, and those that a restart starts from.
#[derive(Clone, Debug)]
pub(crate) struct Values {
    model: Arc<Model>,
    /// Plugins get this table as it is.
    numbers: Vec<i64>,
    texts: BTreeMap<PointId, String>,
    /// Whether a master has written each served or cyclic point.
    written: Vec<bool>,
}

impl Index<PointId> for Values {
    type Output = i64;

    fn index(&self, id: PointId) -> &i64 {
        &self.numbers[id.index()]
    }
}

impl IndexMut<PointId> for Values {
    fn index_mut(&mut self, id: PointId) -> &mut i64 {
        &mut self.numbers[id.index()]
    }
}

impl Values {
    pub fn new(model: Arc<Model>) -> Self {
        let count = model.points.len();
        Self { model, numbers: vec![0; count], texts: BTreeMap::new(), written: vec![false; count] }
    }

    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    pub fn numbers(&self) -> &[i64] {
        &self.numbers
    }

    pub fn numbers_mut(&mut self) -> &mut [i64] {
        &mut self.numbers
    }

    /// A point's own value, not seen through its view.
    pub fn get(&self, id: PointId) -> Value {
        match (self.texts.get(&id), &self.model.point(id).default) {
            (Some(text), _) => Value::Text(text.clone()),
            (None, Value::Number(_)) => Value::Number(self[id]),
            (None, constant) => constant.clone(),
        }
    }

    pub fn set(&mut self, id: PointId, value: Value) {
        match value {
            Value::Number(number) => self[id] = number,
            Value::Text(text) => _ = self.texts.insert(id, text),
            _ => {}
        }
    }

    pub fn note_written(&mut self, id: PointId) {
        self.written[id.index()] = true;
    }

    pub fn is_written(&self, id: PointId) -> bool {
        self.written[id.index()]
    }

    /// A setting of another bus has its declared default.
    pub fn setting<T: Scalar>(&self, setting: Setting<T>) -> T {
        self.model.id_of(setting).map_or(setting.default(), |id| T::saturating(self[id]))
    }

    /// Returns every point that is no setting to its value in `staged`.
    pub fn reset_volatile(&mut self, staged: &Self) {
        for (id, _) in self.model.points().filter(|(_, info)| info.storage == Storage::Volatile) {
            self.numbers[id.index()] = staged[id];
        }
    }
}

/// Views: points that show the values of others.
impl Values {
    /// A number as a master reads it. A staged setting shows the value that it will have after a restart.
    pub fn shown(&self, id: PointId, staged: &Self) -> i64 {
        let point = &self.model.points[id.index()];
        let of = |target: PointId| self.layer_shown(id, target, staged)[target];
        point.info.ty.saturate(match &point.view {
            View::Own | View::Parameter(_) | View::Quantity(..) => of(id),
            View::Alias(target, offset) => of(*target).saturating_add(*offset),
            View::Byte(target, byte) => of(*target) >> (8 * byte) & 0xFF,
            View::Choice(choices) => {
                let chosen = choices.iter().find(|choice| choice.settings.iter().all(|&(id, value)| of(id) == value));
                chosen.map_or_else(|| point.info.default.number().unwrap_or(0), |choice| choice.number)
            }
            View::Refresh => 0,
        })
    }

    /// Whether `view` shows `target` from these values, or from the staged ones.
    pub fn layer_shown<'a>(&'a self, view: PointId, target: PointId, staged: &'a Self) -> &'a Self {
        if self.model.point(view).staged || self.model.point(target).staged { staged } else { self }
    }

    /// The point that holds the value of `id`, and the value that it gets when `id` gets `number`.
    pub fn write_behind(&self, id: PointId, number: i64) -> (PointId, i64) {
        match self.model.points[id.index()].view {
            View::Alias(target, offset) => (target, number - offset),
            View::Byte(target, byte) => (target, with_byte(self[target], byte, number)),
            _ => (id, number),
        }
    }
}

/// What the settings among these values choose.
impl Values {
    pub fn bus(&self) -> Bus {
        self.model.buses.get(usize::from(self.setting(common::BUS))).copied().unwrap_or(Bus::Other)
    }

    pub fn meet(&self, when: &When) -> bool {
        when.holds(&self.numbers)
    }

    /// Whether a master could control the drive, with this profile on this bus.
    pub fn has_outputs(&self) -> bool {
        let bus = self.bus();
        let mut layouts = self.model.layouts.iter().filter(|layout| self.meet(&layout.when));
        let mut points = self.model.points.iter().filter(|point| point.info.control && self.meet(&point.when));
        layouts.any(|layout| layout.direction == Direction::Output && layout.instance(bus).is_some())
            || points.any(|point| point.info.addresses.iter().any(|&address| bus.reaches(address)))
    }

    /// Every layout that some profile has on the present bus.
    pub fn all_layouts(&self) -> Vec<Offered<'_>> {
        let mut all = Vec::new();
        let mut trial = self.clone();
        for (profile, info) in (0..=u8::MAX).zip(self.model.profiles()) {
            trial.choose_profile(profile);
            for layout in self.model.layouts.iter().filter(|layout| trial.meet(&layout.when)) {
                if layout.selects.as_ref().is_none_or(|name| *name == info.name)
                    && let Some(instance) = layout.instance(self.bus())
                {
                    all.push(Offered { profile, instance, layout });
                }
            }
        }
        all
    }

    /// The profile that an output assembly belongs to: the present one if it can be.
    pub fn profile_for(&self, output: u16) -> u8 {
        let present = self.setting(common::PROFILE);
        let mut owners = self.all_layouts();
        owners.retain(|offered| offered.instance == output && offered.layout.direction == Direction::Output);
        let chosen = owners.iter().find(|offered| offered.profile == present).or(owners.first());
        chosen.map_or(present, |offered| offered.profile)
    }

    /// On a bus where a setting chooses the output assembly, that chooses the profile. Returns whether it changed.
    pub fn follow_output_assembly(&mut self) -> bool {
        if self.model.id_of(common::OUTPUT_ASSEMBLY).is_none() {
            return false;
        }
        let present = self.setting(common::PROFILE);
        let chosen = self.profile_for(self.setting(common::OUTPUT_ASSEMBLY));
        self.choose_profile(chosen);
        chosen != present
    }

    fn choose_profile(&mut self, profile: u8) {
        if let Some(id) = self.model.id_of(common::PROFILE) {
            self[id] = profile.into();
        }
    }
}
