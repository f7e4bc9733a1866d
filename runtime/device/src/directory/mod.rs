//! What is at each address while the present settings are in force.

mod field;
mod mapping;

use std::collections::BTreeMap;
use std::sync::Arc;

use driveport_sdk::advert::{Numbering, RangeClaim, ServiceClaim};
use driveport_sdk::{Address, AddressRange, Type};

pub(crate) use field::Cell;
pub use mapping::Mapping;

use crate::model::{Claim, View};
use crate::values::Values;
use crate::{Access, Drive, DriveLink, DriveTable, Layout, PointId, settings};

/// What an address leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// A point.
    Point(PointId),
    /// A drive parameter.
    Parameter(u16),
    /// The plugin with this index, which claimed the address.
    Claimed(usize, Address),
}

/// A value as one address shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Where the value is.
    pub target: Target,
    /// The type that it has here.
    pub ty: Type,
    /// Whether it may be written from here.
    pub writable: bool,
}

/// A parameter slot that carries nothing, although it names something.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SlotProblem {
    /// The key of its list.
    pub list: &'static str,
    /// Its own key.
    pub key: &'static str,
    /// Why.
    pub reason: String,
}

/// A layout on the present bus.
struct Compiled {
    instance: u16,
    /// Its index in the model.
    index: usize,
    mapping: Arc<Mapping>,
}

/// The points, layouts and claims that exist between one restart and the next.
pub struct Directory {
    /// The values as they were when it was made.
    values: Values,
    points: BTreeMap<Address, PointId>,
    /// By rising instance.
    layouts: Vec<Compiled>,
    problems: Vec<SlotProblem>,
}

impl Directory {
    /// The directory that the settings among `values` call for. The drive mirrors the parameters that layouts carry.
    pub(crate) fn new(values: &Values, drive: &mut Drive) -> Self {
        let model = values.model();
        let mut directory =
            Self { values: values.clone(), points: BTreeMap::new(), layouts: Vec::new(), problems: Vec::new() };
        for (id, point) in model.linked_points().filter(|(_, point)| values.meet(&point.when)) {
            directory.points.extend(point.info.addresses.iter().map(|&address| (address, id)));
        }
        for (index, layout) in model.layouts.iter().enumerate().filter(|(_, layout)| values.meet(&layout.when)) {
            if let Some(instance) = layout.instance(values.bus()) {
                let mapping = Arc::new(directory.compile(layout, drive));
                directory.layouts.push(Compiled { instance, index, mapping });
            }
        }
        directory.layouts.sort_by_key(|layout| layout.instance);
        directory.problems.sort();
        directory.problems.dedup();
        directory
    }

    fn compile(&mut self, layout: &Layout, drive: &mut Drive) -> Mapping {
        let mut mapping = Mapping::of(layout, self.values.model());
        let slots = settings::slots(layout.direction);
        let end = self.size_of(layout);
        while mapping.size < end
            && let Some(&slot) = slots.numbers.get((mapping.size - usize::from(layout.size)) / 2)
        {
            let number = self.values.setting(slot);
            if number == 0 {
                mapping.size += 2;
            } else if let Err(problem) = self.fill_slot(&mut mapping, number, end, drive) {
                let reason = format!("parameter {number} {problem}");
                self.problems.push(SlotProblem { list: slots.key, key: slot.key(), reason });
                mapping.size += 2;
            }
        }
        mapping
    }

    fn fill_slot(&self, mapping: &mut Mapping, number: u16, end: usize, drive: &mut Drive) -> Result<(), &'static str> {
        let mut entry = self.resolve(Address::Parameter { number }, drive.link()).ok_or("does not exist")?;
        entry.ty = match entry.ty {
            Type::Bool | Type::U8 => Type::U16,
            Type::I8 => Type::I16,
            wider => wider,
        };
        if mapping.size + entry.ty.size().unwrap_or(0) > end {
            return Err("has 32 bits and needs two slots");
        }
        mapping.append(entry, self.values.model(), drive).map_err(|_| "cannot be written cyclically")
    }

    /// Whether a point exists with the present settings.
    pub(crate) fn has(&self, id: PointId) -> bool {
        self.values.meet(&self.values.model().points[id.index()].when)
    }

    pub(crate) fn resolve(&self, address: Address, link: &dyn DriveLink) -> Option<Entry> {
        if let Some(&id) = self.points.get(&address) {
            return Some(self.entry(id));
        }
        if let Address::Parameter { number } = address {
            let parameter = link.table().get(number);
            let ty = parameter.map_or(Type::U16, |row| row.ty);
            let writable = parameter.is_none_or(|row| row.access != Access::ReadOnly);
            return link.may_have(number).then_some(Entry { target: Target::Parameter(number), ty, writable });
        }
        self.claims().find_map(|Claim { claim, plugin, .. }| {
            let (row, mut column) = claim.range.position(address)?;
            let Some(Numbering { first, stride, size, writable, .. }) = claim.parameters else {
                return Some(Entry { target: Target::Claimed(*plugin, address), ty: Type::Bytes, writable: true });
            };
            if matches!(address, Address::Modbus { .. }) && size == Some(4) {
                column = (column % 2 == 0).then_some(column / 2)?;
            }
            let number = first.checked_add(row.checked_mul(stride)?)?.checked_add(column)?;
            let entry = self.resolve(Address::Parameter { number }, link).filter(|entry| entry.ty.size().is_some())?;
            let ty = match (size, entry.ty.is_signed()) {
                (Some(2), false) => Type::U16,
                (Some(2), true) => Type::I16,
                (Some(4), false) => Type::U32,
                (Some(4), true) => Type::I32,
                _ => entry.ty,
            };
            Some(Entry { ty, writable: entry.writable && writable, ..entry })
        })
    }

    /// A point as its own addresses show it.
    pub fn entry(&self, id: PointId) -> Entry {
        let info = self.values.model().point(id);
        Entry { target: Target::Point(id), ty: info.ty, writable: info.writable }
    }

    /// The points that have an address from `first` to `last`, in order.
    pub fn points_between(&self, first: Address, last: Address) -> impl Iterator<Item = (Address, PointId)> {
        self.points.range(first..=last.max(first)).map(|(&address, &id)| (address, id))
    }

    /// Every point that has an address, in the order of the addresses.
    pub fn addressed_points(&self) -> impl Iterator<Item = (Address, PointId)> {
        self.points.iter().map(|(&address, &id)| (address, id))
    }

    fn claims(&self) -> impl Iterator<Item = &Claim<RangeClaim>> {
        self.values.model().ranges.iter().filter(|range| self.values.meet(&range.when))
    }

    /// The claimed ranges.
    pub fn ranges(&self) -> impl Iterator<Item = &RangeClaim> {
        self.claims().map(|range| &range.claim)
    }

    pub(crate) fn service_claims(&self) -> impl Iterator<Item = &Claim<ServiceClaim>> {
        self.values.model().services.iter().filter(|service| self.values.meet(&service.when))
    }

    /// The claimed CIP services.
    pub fn services(&self) -> impl Iterator<Item = &ServiceClaim> {
        self.service_claims().map(|service| &service.claim)
    }

    /// The layouts on the present bus, by rising instance or first register.
    pub fn layouts(&self) -> impl Iterator<Item = (u16, &Layout, &Arc<Mapping>)> {
        let layouts = &self.values.model().layouts;
        self.layouts.iter().map(|compiled| (compiled.instance, &layouts[compiled.index], &compiled.mapping))
    }

    /// The layout with this instance or first register.
    pub fn layout(&self, instance: u16) -> Option<&Arc<Mapping>> {
        let index = self.layouts.binary_search_by_key(&instance, |layout| layout.instance).ok()?;
        Some(&self.layouts[index].mapping)
    }

    /// A layout's size in bytes, with its parameter slots.
    pub fn size_of(&self, layout: &Layout) -> usize {
        let count = layout.slot_count.unwrap_or_else(|| self.values.setting(settings::slots(layout.direction).count));
        usize::from(layout.size) + if layout.parameter_slots { 2 * usize::from(count) } else { 0 }
    }

    /// Parameter slots that carry nothing, although they name something.
    pub fn slot_problems(&self) -> &[SlotProblem] {
        &self.problems
    }
}

/// Where parameters appear.
impl Directory {
    /// The numbers of all known parameters, the adapter's and those of the drive's `table`, in order.
    pub fn parameter_numbers(&self, table: &DriveTable) -> Vec<u16> {
        let own = self.points.keys().filter_map(|address| match address {
            Address::Parameter { number } => Some(*number),
            _ => None,
        });
        let mut numbers: Vec<u16> = own.chain(table.parameters().iter().map(|row| row.number)).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    /// The address of each known parameter in each of the claimed ranges that `wanted` picks.
    pub fn parameter_addresses(&self, table: &DriveTable, wanted: impl Fn(&AddressRange) -> bool) -> Vec<Address> {
        let numbers = self.parameter_numbers(table);
        let claims = self.ranges().filter(|claim| wanted(&claim.range));
        claims.flat_map(|claim| numbers.iter().filter_map(|&number| address_in(claim, number))).collect()
    }

    /// Everywhere that a parameter appears: in ranges, and at the addresses of the point that it shows.
    pub fn addresses_of_parameter(&self, number: u16) -> impl Iterator<Item = Address> {
        let model = self.values.model();
        let point = self.points.get(&Address::Parameter { number }).map(|&id| match model.points[id.index()].view {
            View::Alias(target, 0) if model.point(target).ty == model.point(id).ty => target,
            _ => id,
        });
        let own = point.into_iter().flat_map(|id| model.point(id).addresses.iter().copied());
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
