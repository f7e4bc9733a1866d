//! What listings and data sheets say about an entry.

use serde::Serialize;

use super::Device;
use crate::model::{Choice, View};
use crate::{Entry, Parameter, PointId, Target};

/// An entry's description.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Facts {
    /// Its name.
    pub name: String,
    /// The unit of one count.
    pub unit: String,
    /// Its lowest value.
    pub min: i64,
    /// Its highest value.
    pub max: i64,
    /// Its value when the device has just started.
    pub default: i64,
    /// Its allowed values with their names; empty if the whole range is allowed.
    pub labels: Vec<(i64, String)>,
}

impl Facts {
    fn of_parameter(row: &Parameter) -> Self {
        Self {
            name: row.name.clone(),
            unit: if row.step == 1.0 { row.unit.clone() } else { format!("{} {}", row.step, row.unit) },
            min: row.min,
            max: row.max,
            default: row.default,
            labels: row.choices.clone().into_iter().collect(),
        }
    }
}

impl Device {
    /// Describes an entry of a device that has just started.
    pub fn facts(&self, entry: Entry) -> Facts {
        let (min, max) = entry.ty.limits();
        let unknown = |name| Facts { name, min, max, ..Facts::default() };
        let facts = match entry.target {
            Target::Claimed(_, address) => unknown(address.to_string()),
            Target::Parameter(number) => match self.drive.link().table().get(number) {
                Some(row) => Facts::of_parameter(row),
                None => unknown(format!("Parameter {number}")),
            },
            Target::Point(id) => self.facts_of_point(id),
        };
        let min = entry.ty.saturate(facts.min);
        let max = entry.ty.saturate(facts.max);
        Facts { min, max, default: facts.default.min(max).max(min), ..facts }
    }

    fn facts_of_point(&self, id: PointId) -> Facts {
        let model = self.model();
        let info = model.point(id);
        let own = Facts {
            name: info.name.clone(),
            unit: info.unit.clone(),
            min: info.min,
            max: info.max,
            default: self.shown(id),
            labels: info.labels.clone(),
        };
        match &model.points[id.index()].view {
            View::Alias(target, offset) => {
                let behind = model.point(*target);
                let labels = behind.labels.iter().map(|(value, label)| (value + offset, label.clone()));
                Facts {
                    labels: labels.filter(|(value, _)| (own.min..=own.max).contains(value)).collect(),
                    min: own.min.max(behind.min + offset),
                    max: own.max.min(behind.max + offset),
                    unit: behind.unit.clone(),
                    ..own
                }
            }
            View::Choice(choices) => {
                let label = |choice: &Choice| {
                    let words = choice.settings.iter().map(|&(id, value)| model.spell(id, value.into()).to_string());
                    (choice.number, words.collect::<Vec<_>>().join(" "))
                };
                let numbers = || choices.iter().map(|choice| choice.number);
                Facts {
                    min: numbers().min().unwrap_or(0),
                    max: numbers().max().unwrap_or(0),
                    labels: choices.iter().map(label).collect(),
                    ..own
                }
            }
            _ => own,
        }
    }
}
