//! Turns advertisements into a [`Model`]. An advertisement is foreign input, so every part of it is checked.

use driveport_sdk::advert::{Condition, Direction, LayoutInfo, PointInfo, Source, Storage};
use driveport_sdk::wire::{self, Setup};
use driveport_sdk::{AddressSpace, Bus, Type, Value};

use super::common;
use super::{
    Blueprint, Choice, Claim, Layout, LayoutField, LinkedPlugin, LinkedPoint, Model, ModelError, PointId, View, When,
    admits, fingerprint,
};
use crate::Library;

/// The largest layout that fits a Class 1 connection made with an ordinary Forward_Open, parameter slots included.
const MAX_LAYOUT_BYTES: u16 = 480;

pub(super) fn link(blueprint: Blueprint) -> Result<Model, ModelError> {
    let Blueprint { buses, settings: bus_settings, plugins, hide, read_only, assemblies, layouts } = blueprint;
    let mut model = Model { buses, ..Model::default() };
    let names: Vec<String> = plugins.iter().map(|(library, _)| library.name.clone()).collect();
    for (library, options) in plugins {
        if model.plugins.iter().any(|plugin| plugin.library.name == library.name) {
            return Err(fault(&library, "is listed twice".into()));
        }
        let setup = Setup { options, plugins: names.clone() };
        let (json, _) = library.create(&setup).map_err(|error| fault(&library, format!("failed to start: {error}")))?;
        let advert = wire::read_advert(&json).map_err(|error| {
            fault(
                &library,
                format!("advertises something that this driveport does not know ({error}); upgrade driveport"),
            )
        })?;
        model.plugins.push(LinkedPlugin { library, setup, fingerprint: fingerprint(&json), slots: Vec::new(), advert });
    }

    let profiles: Vec<&str> = model.profiles().map(|profile| profile.name.as_str()).collect();
    if profiles.is_empty() {
        return Err(ModelError::NoProfile);
    }
    for info in common::declare(&model.buses, &profiles).into_iter().chain(bus_settings) {
        model.push(info, None);
    }
    for index in 0..model.plugins.len() {
        for info in std::mem::take(&mut model.plugins[index].advert.points) {
            model.check_point(&info).map_err(|problem| model.fault(index, problem))?;
            model.push(info, Some(index));
        }
    }
    for index in 0..model.plugins.len() {
        model.link_plugin(index).map_err(|problem| model.fault(index, problem))?;
    }

    for key in hide {
        model.listed("hide", key)?.addresses.clear();
    }
    for key in read_only {
        model.listed("read_only", key)?.writable = false;
    }
    model.keep_assemblies(&assemblies)?;
    for custom in layouts {
        let instance = custom.instance;
        model.add_custom_layout(custom).map_err(|problem| ModelError::Layout(instance, problem))?;
    }
    model.list_assemblies();
    model.points.shrink_to_fit();
    Ok(model)
}

fn fault(library: &Library, problem: String) -> ModelError {
    ModelError::Plugin { plugin: Box::new(library.clone()), problem }
}

impl Model {
    fn fault(&self, plugin: usize, problem: String) -> ModelError {
        fault(&self.plugins[plugin].library, problem)
    }

    fn push(&mut self, info: PointInfo, plugin: Option<usize>) {
        let id = PointId(self.points.len() as u32);
        self.keys.insert(info.key.clone(), id);
        self.run_on_settings.extend(info.runs_on.map(|(lowest, highest)| (id, lowest..=highest)));
        self.points.push(LinkedPoint { info, plugin, view: View::Own, when: When::default() });
    }

    fn listed(&mut self, list: &'static str, key: String) -> Result<&mut PointInfo, ModelError> {
        let id = self.find(&key).ok_or(ModelError::Unknown { list, item: key })?;
        Ok(&mut self.points[id.index()].info)
    }

    fn keep_assemblies(&mut self, assemblies: &[u16]) -> Result<(), ModelError> {
        let is_cip = |bus: &Bus| bus.address_space() == Some(AddressSpace::Cip);
        for layout in &mut self.layouts {
            layout.instances.retain(|(bus, instance)| {
                self.buses.contains(bus) && (assemblies.is_empty() || !is_cip(bus) || assemblies.contains(instance))
            });
        }
        let offered = |wanted: u16| self.layouts.iter().flat_map(|layout| &layout.instances).any(|at| at.1 == wanted);
        match assemblies.iter().find(|&&instance| !offered(instance)) {
            Some(instance) => Err(ModelError::Unknown { list: "assemblies", item: instance.to_string() }),
            None => Ok(()),
        }
    }

    /// Limits the settings that choose assemblies to those on offer.
    fn list_assemblies(&mut self) {
        for direction in [Direction::Output, Direction::Input] {
            let Some(id) = self.id_of(common::assembly(direction)) else { continue };
            let layouts = self.layouts.iter().filter(|layout| layout.direction == direction);
            let instances: std::collections::BTreeSet<i64> =
                layouts.flat_map(|layout| &layout.instances).map(|at| at.1.into()).collect();
            let info = &mut self.points[id.index()].info;
            info.min = instances.first().copied().unwrap_or(0);
            info.max = instances.last().copied().unwrap_or(0);
            info.default = info.min.into();
            info.labels = instances.into_iter().map(|instance| (instance, instance.to_string())).collect();
        }
    }

    fn check_point(&self, info: &PointInfo) -> Result<(), String> {
        let (lowest, highest) = info.ty.limits();
        let is_own = info.source == Source::Own;
        let default_fits = match (&info.default, info.ty) {
            (Value::Text(text), Type::Text) => is_own && text.chars().count() as i64 <= info.max,
            (Value::Bytes(_), Type::Bytes) => is_own && !info.writable,
            (Value::Number(number), ty) => ty.size().is_some() && (!is_own || admits(info, *number).is_ok()),
            _ => false,
        };
        let is_stored = info.storage != Storage::Volatile;
        let problem = if self.find(&info.key).is_some() {
            "twice"
        } else if info.min > info.max || info.min < lowest || info.max > highest {
            "with a range outside its type"
        } else if !default_fits {
            "with a default outside its range"
        } else if is_stored && !is_own {
            "as stored, though its value lives elsewhere"
        } else if is_stored && info.control {
            "as stored, though it controls the drive"
        } else if info.staged && is_own && !is_stored {
            "as staged but not stored"
        } else {
            return Ok(());
        };
        Err(format!("advertises point {} {problem}", info.key))
    }

    fn link_plugin(&mut self, plugin: usize) -> Result<(), String> {
        let advert = &mut self.plugins[plugin].advert;
        let keys = std::mem::take(&mut advert.slots);
        let layouts = std::mem::take(&mut advert.layouts);
        let ranges = std::mem::take(&mut advert.ranges);
        let services = std::mem::take(&mut advert.services);
        let slots = keys.iter().map(|key| self.needed(key)).collect::<Result<Vec<_>, _>>()?;
        for index in 0..self.points.len() {
            if self.points[index].plugin == Some(plugin) {
                self.points[index].view = self.view(&self.points[index].info)?;
                self.points[index].when = self.when(&self.points[index].info.when)?;
            }
        }
        for info in layouts {
            self.layouts.push(self.layout(info, Some(plugin), &slots)?);
        }
        for claim in ranges {
            self.ranges.push(Claim { when: self.when(&claim.when)?, claim, plugin });
        }
        for claim in services {
            self.services.push(Claim { when: self.when(&claim.when)?, claim, plugin });
        }
        self.plugins[plugin].slots = slots.into_iter().map(|id| id.0).collect();
        Ok(())
    }

    fn needed(&self, key: &str) -> Result<PointId, String> {
        self.find(key).ok_or_else(|| {
            let owner = key.split('.').next().unwrap_or(key);
            format!(
                "needs {key}, which this device lacks; check that `plugins` lists {owner} and that the bus suits it"
            )
        })
    }

    /// The point behind a view, which must hold a number itself.
    fn viewed(&self, key: &str) -> Result<PointId, String> {
        let id = self.needed(key)?;
        let info = self.point(id);
        let holds_number = info.source == Source::Own && info.ty.size().is_some();
        holds_number.then_some(id).ok_or_else(|| format!("makes a view of {key}, which holds no number of its own"))
    }

    fn view(&self, info: &PointInfo) -> Result<View, String> {
        let setting = |(key, value): &(String, Value)| {
            let id = self.viewed(key).ok()?;
            Some((id, self.parse(id, value).ok()?.number()?))
        };
        Ok(match &info.source {
            Source::Own => View::Own,
            Source::Parameter(number) => View::Parameter(*number),
            Source::Quantity { quantity, step } if step.is_normal() => View::Quantity(*quantity, *step),
            Source::Alias { key, offset } if offset.unsigned_abs() <= u32::MAX.into() => {
                View::Alias(self.viewed(key)?, *offset)
            }
            Source::Byte { key, byte: byte @ 0..4 } => View::Byte(self.viewed(key)?, *byte),
            Source::Choice(choices) => {
                let link = |(number, settings): &(i64, Vec<_>)| {
                    Some(Choice { number: *number, settings: settings.iter().map(setting).collect::<Option<_>>()? })
                };
                View::Choice(choices.iter().filter_map(link).collect())
            }
            Source::Refresh => View::Refresh,
            source => return Err(format!("gives point {} the unusable source {source:?}", info.key)),
        })
    }

    fn when(&self, conditions: &[Condition]) -> Result<When, String> {
        let link = |condition: &Condition| {
            let id = self.viewed(&condition.key)?;
            let labels = self.point(id).labels.iter().filter(|(_, label)| condition.any_of.contains(label));
            Ok((id, labels.map(|label| label.0).collect()))
        };
        conditions.iter().map(link).collect::<Result<_, _>>().map(When)
    }

    pub(super) fn layout(&self, info: LayoutInfo, plugin: Option<usize>, slots: &[PointId]) -> Result<Layout, String> {
        let bad = |problem: &str| format!("advertises layout {:?} {problem}", info.name);
        let point = |slot: u32| {
            let id = *slots.get(slot as usize).ok_or_else(|| bad("with a handle from another builder"))?;
            let point = self.point(id);
            let is_setting =
                point.storage == Storage::Stored || matches!(point.source, Source::Choice(_) | Source::Refresh);
            match point.ty.size() {
                None => Err(bad(&format!("with {}, which is no number", point.key))),
                Some(_) if info.direction == Direction::Output && is_setting => {
                    Err(bad(&format!("that writes the setting {}", point.key)))
                }
                Some(_) => Ok(id),
            }
        };
        let slot_bytes = u16::from(info.slot_count.unwrap_or(common::SLOTS)) * 2;
        if info.size == 0
            || info.size > MAX_LAYOUT_BYTES - slot_bytes.min(MAX_LAYOUT_BYTES)
            || info.slot_count > Some(common::SLOTS)
        {
            return Err(bad("that is empty or too large"));
        }
        if info.size % 2 == 1 && info.instances.iter().any(|(bus, _)| bus.address_space() == Some(AddressSpace::Modbus))
        {
            return Err(bad("on Modbus with an odd size"));
        }
        let mut fields: Vec<LayoutField> = Vec::new();
        for field in &info.fields {
            let bits = u32::from(field.offset)..u32::from(field.offset) + u32::from(field.bits);
            let overlaps = |&LayoutField { offset, bits: length, .. }: &LayoutField| {
                bits.start < u32::from(offset) + u32::from(length) && u32::from(offset) < bits.end
            };
            if !(1..=32).contains(&field.bits) || bits.end > u32::from(info.size) * 8 || fields.iter().any(overlaps) {
                return Err(bad(&format!("with a field at bit {} that does not fit", field.offset)));
            }
            fields.push(LayoutField { point: point(field.slot)?, offset: field.offset, bits: field.bits });
        }
        Ok(Layout {
            fields,
            implied: info
                .implied
                .iter()
                .map(|&(slot, value)| Ok((point(slot)?, value)))
                .collect::<Result<_, String>>()?,
            when: self.when(&info.when)?,
            name: info.name,
            direction: info.direction,
            size: info.size,
            instances: info.instances,
            parameter_slots: info.parameter_slots,
            slot_count: info.slot_count,
            selects: info.selects,
            plugin,
        })
    }
}
