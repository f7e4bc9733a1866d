//! On DeviceNet, two settings choose the assemblies, and the output assembly chooses the profile.

use std::sync::Arc;

use driveport_sdk::Refusal;
use driveport_sdk::advert::Direction;

use super::{Device, Mapping};
use crate::{Layout, PointId, settings};

impl Device {
    /// Every layout that some profile has on the present bus: the profile's number, the instance and the layout.
    pub fn all_layouts(&self) -> impl Iterator<Item = (usize, u16, &Layout)> {
        self.model.profiles().enumerate().flat_map(move |(number, profile)| {
            let mut settings = self.values.clone();
            settings[self.known.profile.index()] = number as i64;
            let belongs = move |layout: &&Layout| {
                layout.when.holds(&settings) && layout.selects.as_ref().is_none_or(|name| *name == profile.name)
            };
            self.model
                .layouts
                .iter()
                .filter(belongs)
                .filter_map(move |layout| Some((number, layout.instance(self.bus())?, layout)))
        })
    }

    /// A layout's size in bytes, with its parameter slots.
    pub fn size_of(&self, layout: &Layout) -> usize {
        let count = || {
            layout.slot_count.map_or_else(
                || self.setting(&format!("{}_count", settings::slots_key(layout.direction))) as usize,
                usize::from,
            )
        };
        usize::from(layout.size) + if layout.parameter_slots { 2 * count() } else { 0 }
    }

    /// The chosen output and input assembly, or why they do not go together.
    pub fn chosen_assemblies(&self) -> Result<(&Arc<Mapping>, &Arc<Mapping>), String> {
        let (output, input) = self
            .known
            .assemblies
            .map_or((0, 0), |ids| (self.values[ids.0.index()] as u16, self.values[ids.1.index()] as u16));
        let pair = self.layout(output).zip(self.layout(input));
        pair.ok_or_else(|| {
            format!(
                "input assembly {input} does not go with output assembly {output}, whose profile is {}",
                self.profile().name
            )
        })
    }

    /// The profile that an output assembly belongs to: the active one if it can be.
    fn profile_for(&self, output: i64) -> i64 {
        let active = self.values[self.known.profile.index()];
        let owners = || {
            self.all_layouts()
                .filter(|layout| i64::from(layout.1) == output && layout.2.direction == Direction::Output)
                .map(|layout| layout.0 as i64)
        };
        owners().find(|&profile| profile == active).or_else(|| owners().next()).unwrap_or(active)
    }

    /// The profile that the chosen output assembly calls for, on a bus that has such a choice.
    pub(super) fn chosen_profile(&self) -> Option<i64> {
        self.known.assemblies.map(|(output, _)| self.profile_for(self.values[output.index()]))
    }

    /// Whether `setting`, if it chooses an assembly, may become `instance` at once.
    pub(super) fn may_choose(&self, setting: PointId, instance: i64) -> Result<(), Refusal> {
        match self.known.assemblies {
            Some((output, input))
                if (setting != output && setting != input) || self.values[setting.index()] == instance =>
            {
                Ok(())
            }
            Some(_) if self.is_owned() => Err(Refusal::WrongState),
            Some((output, _))
                if setting == output
                    && self.is_running()
                    && self.profile_for(instance) != self.values[self.known.profile.index()] =>
            {
                Err(Refusal::Running)
            }
            _ => Ok(()),
        }
    }

    /// The first output assembly of a profile, and the input assembly that goes with it.
    pub fn first_assemblies(&self, profile: usize) -> Option<(u16, u16)> {
        let of = |direction| {
            self.all_layouts()
                .filter(move |layout| layout.0 == profile && layout.2.direction == direction)
                .map(|layout| layout.1)
        };
        let output = of(Direction::Output).min()?;
        Some((output, of(Direction::Input).min_by_key(|&input| (input < output, input))?))
    }
}
