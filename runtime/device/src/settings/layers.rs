//! Which value a setting starts from: the device file's, the stored one or the command line's.

use std::sync::Arc;

use driveport_sdk::Value;
use driveport_sdk::advert::Storage;

use super::store::Stored;
use crate::model::common::{BUS, INPUT_ASSEMBLY, OUTPUT_ASSEMBLY, PROFILE};
use crate::values::{Offered, Values};
use crate::{Model, PointId};

/// The settings that a device starts from, already checked with [`Model::parse`].
#[derive(Clone, Debug, Default)]
pub struct Configuration {
    /// From the device file. A stored value overrides these.
    pub file: Vec<(PointId, Value)>,
    /// From the command line. These override a stored value.
    pub overrides: Vec<(PointId, Value)>,
}

impl Configuration {
    /// A point's value when nothing is stored.
    pub fn value<'a>(&'a self, model: &'a Model, id: PointId) -> &'a Value {
        let given = self.file.iter().chain(&self.overrides).rfind(|(given, _)| *given == id);
        given.map_or(&model.point(id).default, |(_, value)| value)
    }

    /// Whether the command line gives a point.
    pub fn is_overridden(&self, id: PointId) -> bool {
        self.overrides.iter().any(|(given, _)| *given == id)
    }

    /// Every point's value at the start. The log names each stored value that overrides the file, or is not used.
    pub(super) fn layered(&self, model: &Arc<Model>, stored: &Stored) -> Values {
        let mut values = Values::new(model.clone());
        let mut overriding = Vec::new();
        for (id, info) in model.points() {
            values.set(id, self.value(model, id).clone());
            let is_stored_kind = info.storage != Storage::Volatile && !self.is_overridden(id);
            let Some(written) = stored.get(&info.key).filter(|_| is_stored_kind) else { continue };
            match model.parse(id, written) {
                Ok(value) if value == *self.value(model, id) => {}
                Ok(value) => {
                    values.set(id, value);
                    overriding.push(id);
                }
                Err(allowed) => tracing::warn!("not using stored {} = {written}; allowed: {allowed}", info.key),
            }
        }
        let outranked = self.outranked_assemblies(model, &values);
        let unsuitable = self.unsuitable(model, &values, &overriding);
        for id in overriding {
            let key = &model.point(id).key;
            let written = model.spell(id, values.get(id));
            let configured = self.value(model, id).clone();
            if outranked.contains(&id) {
                tracing::info!("not using stored {key} = {written}: the command line chooses another profile");
                values.set(id, configured);
            } else if unsuitable.contains(&id) {
                tracing::warn!("not using stored {key} = {written}: no master could control the drive with it");
                values.set(id, configured);
            } else {
                tracing::info!("stored {key} = {written} overrides the device file's {}", model.spell(id, configured));
            }
        }
        values
    }

    /// The settings that choose assemblies, if they are of another profile than the command line asks for: by name, or
    /// by its output assembly.
    fn outranked_assemblies(&self, model: &Model, values: &Values) -> Vec<PointId> {
        let ids = (model.id_of(PROFILE), model.id_of(OUTPUT_ASSEMBLY), model.id_of(INPUT_ASSEMBLY));
        let (Some(profile), Some(output), Some(input)) = ids else { return Vec::new() };
        let chosen = values.profile_for(values.setting(OUTPUT_ASSEMBLY));
        let is_input =
            |offered: &Offered<'_>| offered.profile == chosen && offered.instance == values.setting(INPUT_ASSEMBLY);
        let is_outranked = if self.is_overridden(output) {
            !values.all_layouts().iter().any(is_input)
        } else {
            self.is_overridden(profile) && chosen != values.setting(PROFILE)
        };
        if is_outranked { vec![output, input] } else { Vec::new() }
    }

    /// The stored choices that leave the profile with no outputs on the bus. The file may have changed since they were
    /// made, and that must not keep the device from starting.
    fn unsuitable(&self, model: &Model, values: &Values, overriding: &[PointId]) -> Vec<PointId> {
        let [profile, bus] = [PROFILE, BUS].map(|setting| model.id_of(setting).filter(|id| overriding.contains(id)));
        let works_without = |ids: &Vec<PointId>| {
            let mut trial = values.clone();
            for &id in ids {
                trial.set(id, self.value(model, id).clone());
            }
            trial.follow_output_assembly();
            trial.has_outputs()
        };
        let choices = [[None, None], [profile, None], [None, bus], [profile, bus]];
        choices.into_iter().map(|ids| ids.into_iter().flatten().collect()).find(works_without).unwrap_or_default()
    }
}
