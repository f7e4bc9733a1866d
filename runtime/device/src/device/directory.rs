//! What is at each address while the present settings are in force.

use std::collections::BTreeMap;
use std::sync::Arc;

use driveport_sdk::advert::{Numbering, RangeClaim, ServiceClaim};
use driveport_sdk::{Address, Type};

use super::{Device, Mapping};
use crate::model::{Claim, When};
use crate::{Access, Layout, PointId};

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

#[derive(Default)]
pub(super) struct Directory {
    pub points: BTreeMap<Address, PointId>,
    /// The layouts on the present bus, by rising instance, each with its index in the model.
    layouts: Vec<(u16, usize, Arc<Mapping>)>,
    /// The settings as they were when the directory was made.
    pub settings: Vec<i64>,
    /// Parameter slots that carry nothing although they name something: the setting's key and the reason.
    pub problems: Vec<(String, String)>,
}

impl Device {
    pub(super) fn build_directory(&mut self) {
        let model = self.model.clone();
        let mut directory = Directory { settings: self.values.clone(), ..Directory::default() };
        for (id, point) in (0..).map(PointId).zip(&model.points).filter(|(_, point)| point.when.holds(&self.values)) {
            directory.points.extend(point.info.addresses.iter().map(|&address| (address, id)));
        }
        self.directory = directory;
        for (index, layout) in model.layouts.iter().enumerate() {
            if let Some(instance) = layout.instance(self.bus()).filter(|_| self.in_force(&layout.when)) {
                let mapping = Arc::new(self.compile(layout));
                self.directory.layouts.push((instance, index, mapping));
            }
        }
        self.directory.layouts.sort_by_key(|layout| layout.0);
        self.directory.problems.sort();
        self.directory.problems.dedup();
    }

    fn in_force(&self, when: &When) -> bool {
        when.holds(&self.directory.settings)
    }

    /// Whether a point exists with the present settings.
    pub(super) fn is_in_force(&self, id: PointId) -> bool {
        self.in_force(&self.model.points[id.index()].when)
    }

    /// What is at `address`. In a Modbus range of 32-bit parameters, only each one's first register is an address.
    pub fn resolve(&self, address: Address) -> Option<Entry> {
        if let Some(&id) = self.directory.points.get(&address) {
            return Some(self.entry(id));
        }
        if let Address::Parameter { number } = address {
            let parameter = self.link.table().get(number);
            let (ty, writable) = parameter.map_or((Type::U16, true), |row| (row.ty, row.access != Access::ReadOnly));
            return self.link.may_have(number).then_some(Entry { target: Target::Parameter(number), ty, writable });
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
            let entry = self.resolve(Address::Parameter { number }).filter(|entry| entry.ty.size().is_some())?;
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
        let info = self.model.point(id);
        Entry { target: Target::Point(id), ty: info.ty, writable: info.writable }
    }

    /// The points that have an address from `first` to `last`, in order.
    pub fn points_between(&self, first: Address, last: Address) -> impl Iterator<Item = (Address, PointId)> {
        self.directory.points.range(first..=last.max(first)).map(|(&address, &id)| (address, id))
    }

    /// Every point that has an address, in the order of the addresses.
    pub fn addressed_points(&self) -> impl Iterator<Item = (Address, PointId)> {
        self.directory.points.iter().map(|(&address, &id)| (address, id))
    }

    /// The numbers of all known parameters, the adapter's and the drive's, in order.
    pub fn parameter_numbers(&self) -> Vec<u16> {
        let own = self.addressed_points().filter_map(|(address, _)| match address {
            Address::Parameter { number } => Some(number),
            _ => None,
        });
        let mut numbers: Vec<u16> = own.chain(self.link.table().parameters().iter().map(|row| row.number)).collect();
        numbers.sort_unstable();
        numbers.dedup();
        numbers
    }

    fn claims(&self) -> impl Iterator<Item = &Claim<RangeClaim>> {
        self.model.ranges.iter().filter(|range| self.in_force(&range.when))
    }

    /// The claimed ranges.
    pub fn ranges(&self) -> impl Iterator<Item = &RangeClaim> {
        self.claims().map(|range| &range.claim)
    }

    pub(super) fn service_claims(&self) -> impl Iterator<Item = &Claim<ServiceClaim>> {
        self.model.services.iter().filter(|service| self.in_force(&service.when))
    }

    /// The claimed CIP services.
    pub fn services(&self) -> impl Iterator<Item = &ServiceClaim> {
        self.service_claims().map(|service| &service.claim)
    }

    /// The layouts on the present bus, by rising instance or first register.
    pub fn layouts(&self) -> impl Iterator<Item = (u16, &Layout, &Arc<Mapping>)> {
        self.directory
            .layouts
            .iter()
            .map(|(instance, index, mapping)| (*instance, &self.model.layouts[*index], mapping))
    }

    /// The layout with this instance or first register.
    pub fn layout(&self, instance: u16) -> Option<&Arc<Mapping>> {
        let layouts = &self.directory.layouts;
        layouts.binary_search_by_key(&instance, |layout| layout.0).ok().map(|index| &layouts[index].2)
    }

    /// Parameter slots that carry nothing although they name something: the setting's key and the reason.
    pub fn slot_problems(&self) -> &[(String, String)] {
        &self.directory.problems
    }
}
