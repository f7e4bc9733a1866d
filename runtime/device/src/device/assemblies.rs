//! On a bus where two settings choose the assemblies, the output assembly also chooses the profile.

use std::sync::Arc;

use driveport_sdk::Refusal;
use driveport_sdk::advert::Direction;

use super::Device;
use crate::settings::{INPUT_ASSEMBLY, OUTPUT_ASSEMBLY, PROFILE};
use crate::{Mapping, Offered, PointId};

/// An output assembly and an input assembly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assemblies<T> {
    /// From the master.
    pub output: T,
    /// To the master.
    pub input: T,
}

impl Device {
    /// Every layout that some profile has on the present bus.
    pub fn all_layouts(&self) -> Vec<Offered<'_>> {
        self.values.all_layouts()
    }

    /// The chosen assemblies, or why they do not go together.
    pub fn chosen_assemblies(&self) -> Result<Assemblies<&Arc<Mapping>>, String> {
        let output = self.setting(OUTPUT_ASSEMBLY);
        let input = self.setting(INPUT_ASSEMBLY);
        match (self.directory.layout(output), self.directory.layout(input)) {
            (Some(output), Some(input)) => Ok(Assemblies { output, input }),
            _ => Err(format!(
                "input assembly {input} does not go with output assembly {output}, whose profile is {}",
                self.profile().name
            )),
        }
    }

    /// The first output assembly of a profile, and the input assembly that goes with it.
    pub fn first_assemblies(&self, profile: u8) -> Option<Assemblies<u16>> {
        let all = self.all_layouts();
        let instances = |direction| {
            let own =
                all.iter().filter(move |offered| offered.profile == profile && offered.layout.direction == direction);
            own.map(|offered| offered.instance)
        };
        let output = instances(Direction::Output).min()?;
        let input = instances(Direction::Input).min_by_key(|&input| (input < output, input))?;
        Some(Assemblies { output, input })
    }

    /// Whether a point, if it chooses an assembly, may become `instance` at once.
    pub(super) fn may_choose(&self, id: PointId, instance: i64) -> Result<(), Refusal> {
        let [is_output, is_input] =
            [OUTPUT_ASSEMBLY, INPUT_ASSEMBLY].map(|setting| self.model().id_of(setting) == Some(id));
        if !(is_output || is_input) || self.values[id] == instance {
            return Ok(());
        }
        if self.is_owned() {
            return Err(Refusal::WrongState);
        }
        let swaps_profile = is_output && self.values.profile_for(instance as u16) != self.setting(PROFILE);
        if swaps_profile && self.drive.is_running() { Err(Refusal::Running) } else { Ok(()) }
    }
}
