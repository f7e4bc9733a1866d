//! What listings and data sheets say about an entry.

use driveport_sdk::advert::RangeClaim;
use driveport_sdk::{Address, AddressRange};
use serde::Serialize;

use super::{Device, Entry, Target};
use crate::model::View;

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

impl Device {
    /// Describes an entry of a device that has just started.
    pub fn facts(&self, entry: Entry) -> Facts {
        let (min, max) = entry.ty.limits();
        let facts = match entry.target {
            Target::Claimed(_, address) => Facts { name: address.to_string(), min, max, ..Facts::default() },
            Target::Parameter(number) => match self.link.table().get(number) {
                None => Facts { name: format!("Parameter {number}"), min, max, ..Facts::default() },
                Some(row) => Facts {
                    name: row.name.clone(),
                    unit: if row.step == 1.0 { row.unit.clone() } else { format!("{} {}", row.step, row.unit) },
                    min: row.min,
                    max: row.max,
                    default: row.default,
                    labels: row.choices.clone().into_iter().collect(),
                },
            },
            Target::Point(id) => {
                let point = &self.model.points[id.index()];
                let info = &point.info;
                let own = Facts {
                    name: info.name.clone(),
                    unit: info.unit.clone(),
                    min: info.min,
                    max: info.max,
                    default: self.peek(id),
                    labels: info.labels.clone(),
                };
                match &point.view {
                    View::Alias(target, offset) => {
                        let behind = self.model.point(*target);
                        let labels = behind.labels.iter().map(|(value, label)| (value + offset, label.clone()));
                        let labels = labels.filter(|label| (own.min..=own.max).contains(&label.0)).collect();
                        Facts {
                            min: own.min.max(behind.min + offset),
                            max: own.max.min(behind.max + offset),
                            unit: behind.unit.clone(),
                            labels,
                            ..own
                        }
                    }
                    View::Choice(choices) => {
                        let spell = |&(setting, value): &(crate::PointId, i64)| {
                            self.model.spell(setting, value.into()).to_string()
                        };
                        let labels: Vec<_> = choices
                            .iter()
                            .map(|(number, settings)| {
                                (*number, settings.iter().map(spell).collect::<Vec<_>>().join(" "))
                            })
                            .collect();
                        let numbers = || labels.iter().map(|label| label.0);
                        Facts { min: numbers().min().unwrap_or(0), max: numbers().max().unwrap_or(0), labels, ..own }
                    }
                    _ => own,
                }
            }
        };
        let (min, max) = (entry.ty.saturate(facts.min), entry.ty.saturate(facts.max));
        Facts { min, max, default: facts.default.min(max).max(min), ..facts }
    }

    /// The address of each known parameter in each of the claimed ranges that `wanted` picks.
    pub fn parameter_addresses(&self, wanted: impl Fn(&AddressRange) -> bool) -> Vec<Address> {
        let numbers = self.parameter_numbers();
        let claims = self.ranges().filter(|claim| wanted(&claim.range));
        claims.flat_map(|claim| numbers.iter().filter_map(|&number| address_in(claim, number))).collect()
    }

    /// Everywhere that a parameter appears: in ranges, and at the addresses of the point that it shows.
    pub fn addresses_of_parameter(&self, number: u16) -> impl Iterator<Item = Address> {
        let point = self.directory.points.get(&Address::Parameter { number }).map(|&id| {
            match self.model.points[id.index()].view {
                View::Alias(target, 0) if self.model.point(target).ty == self.model.point(id).ty => target,
                _ => id,
            }
        });
        let own = point.into_iter().flat_map(|id| self.model.point(id).addresses.iter().copied());
        own.chain(self.ranges().filter_map(move |claim| address_in(claim, number)))
    }
}

fn address_in(claim: &RangeClaim, number: u16) -> Option<Address> {
    let numbering = claim.parameters?;
    let offset = number.checked_sub(numbering.first)?;
    let (row, column) =
        offset.checked_div(numbering.stride).map_or((0, offset), |row| (row, offset % numbering.stride));
    let address = match claim.range.first() {
        Address::Cip { class, instance, attribute } => {
            Address::Cip { class, instance: instance.checked_add(row)?, attribute: attribute.checked_add(column)? }
        }
        Address::CanOpen { index, sub } => {
            Address::CanOpen { index: index.checked_add(row)?, sub: sub.checked_add(column.try_into().ok()?)? }
        }
        Address::Modbus { register } => {
            let registers = numbering.size.map_or(1, |size| u16::from(size / 2));
            Address::Modbus { register: register.checked_add(offset.checked_mul(registers)?)? }
        }
        _ => return None,
    };
    claim.range.position(address).map(|_| address)
}
