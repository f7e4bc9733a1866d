//! The Message Router: finds what a request addresses, among the plugins' points and the built-in objects.

use std::collections::BTreeSet;

use driveport_device::{Device, Origin};
use driveport_sdk::{Address, AddressRange, Directory, Type, Value, wire};

use super::object::{
    Attribute, BusObjects, Class, DONE, Handled, Place, Progress, Request, exact, from_bytes, get, progress, set,
    to_bytes,
};
use super::{Failure, ResetPolicy, Status, class, identity, service};
use crate::Identity;

pub const ASSEMBLY_DATA: u16 = 3;

pub const ASSEMBLY: Class = Class {
    id: class::ASSEMBLY,
    name: "Assembly",
    revision: 2,
    attributes: &[set(ASSEMBLY_DATA, "Data", Type::Bytes)],
};

/// The classes that every CIP bus has.
pub const COMMON: [Class; 3] = [
    identity::CLASS,
    Class {
        id: class::MESSAGE_ROUTER,
        name: "Message Router",
        revision: 1,
        attributes: &[get(1, "Object List", Type::Bytes)],
    },
    ASSEMBLY,
];

/// The class attributes that every class has.
const CLASS_ATTRIBUTE_NAMES: [&str; 5] =
    ["Revision", "Max Instance", "Number of Instances", "Max Class Attribute ID", "Max Instance Attribute ID"];
const CLASS_ATTRIBUTES: [u16; 5] = [1, 2, 3, 6, 7];

/// Everything that a request may reach.
pub struct Router<'a, B> {
    pub device: &'a mut Device,
    pub bus: &'a mut B,
    pub identity: &'a Identity,
    pub reset: ResetPolicy,
    pub origin: Origin,
}

/// Attributes that a plugin has claimed as a range.
struct ClaimedRange {
    class: u16,
    instances: std::ops::RangeInclusive<u16>,
    highest_attribute: u16,
}

fn address(class: u16, instance: u16, attribute: u16) -> Address {
    Address::Cip { class, instance, attribute }
}

impl<B: BusObjects> Router<'_, B> {
    pub fn execute(&mut self, request: Request<'_>) -> Handled {
        let Request { class, instance, attribute, data, .. } = request;
        if !self.exists(class, instance) {
            return Err(B::NO_OBJECT.into());
        }
        let claim = self
            .device
            .directory()
            .services()
            .find(|claim| (claim.class, claim.code) == (class, request.service))
            .cloned();
        if let Some(claim) = claim {
            let directory = claim.with_directory.then(|| self.directory(class));
            let call = wire::request::service(class, instance, attribute, request.service, data.to_vec(), directory);
            return progress(self.device.call_service(&claim, call, self.origin), Some(Type::Bytes));
        }
        match (request.service, attribute) {
            (service::GET_ATTRIBUTE_SINGLE, Some(attribute)) => self.get(class, instance, attribute, data),
            (service::SET_ATTRIBUTE_SINGLE, Some(attribute)) => self.set(class, instance, attribute, data),
            (service::GET_ATTRIBUTE_SINGLE | service::SET_ATTRIBUTE_SINGLE, None) => {
                Err(Status::PathSegmentError.into())
            }
            (service::GET_ATTRIBUTES_ALL, _) => {
                let all = self.get_all(class, instance).ok_or(Status::ServiceNotSupported)?;
                exact(data, 0).map(|()| Progress::Done(all))
            }
            (service::RESET, _) if (class, instance) == (class::IDENTITY, 1) => {
                identity::reset(self.device, self.reset, data)
            }
            _ => self.bus.service(self.device, request).unwrap_or(Err(Status::ServiceNotSupported.into())),
        }
    }

    fn built_in(&self, class: u16) -> impl Iterator<Item = &'static Class> {
        COMMON.iter().chain(self.bus.classes()).filter(move |built_in| built_in.id == class)
    }

    fn row(&self, class: u16, attribute: u16) -> Option<&'static Attribute> {
        self.built_in(class).flat_map(|class| class.attributes).find(|row| row.id == attribute)
    }

    fn points(&self, class: u16) -> impl Iterator<Item = Place> {
        self.device.directory().points_between(address(class, 0, 0), address(class, u16::MAX, u16::MAX)).filter_map(
            move |(at, _)| match at {
                Address::Cip { instance, attribute, .. } => Some(Place { class, instance, attribute }),
                _ => None,
            },
        )
    }

    fn ranges(&self) -> impl Iterator<Item = ClaimedRange> {
        self.device.directory().ranges().filter_map(|claim| match &claim.range {
            AddressRange::Cip { class, instances, attributes } => {
                Some(ClaimedRange { class: *class, instances: instances.clone(), highest_attribute: *attributes.end() })
            }
            _ => None,
        })
    }

    fn exists(&self, class: u16, instance: u16) -> bool {
        if self.built_in(class).next().is_some() {
            return instance == 0 || self.instances(class).contains(&instance);
        }
        let wanted = |at: u16| instance == 0 || at == instance;
        self.points(class).any(|point| wanted(point.instance))
            || self.ranges().any(|range| range.class == class && (instance == 0 || range.instances.contains(&instance)))
            || self.device.directory().services().any(|service| service.class == class && instance <= 1)
    }

    fn instances(&self, class: u16) -> Vec<u16> {
        match class {
            class::IDENTITY | class::MESSAGE_ROUTER => vec![1],
            class::ASSEMBLY => self.device.directory().layouts().map(|(instance, ..)| instance).collect(),
            _ if self.built_in(class).next().is_some() => self.bus.instances(class),
            _ => {
                let ranged = self.ranges().filter(|range| range.class == class).flat_map(|range| range.instances);
                let all: BTreeSet<u16> = self.points(class).map(|point| point.instance).chain(ranged).collect();
                all.into_iter().filter(|&instance| instance != 0).collect()
            }
        }
    }

    fn classes(&self) -> BTreeSet<u16> {
        let of_points = self
            .device
            .directory()
            .addressed_points()
            .filter_map(|(at, _)| if let Address::Cip { class, .. } = at { Some(class) } else { None });
        let claimed = self
            .ranges()
            .map(|range| range.class)
            .chain(self.device.directory().services().map(|service| service.class));
        COMMON.iter().chain(self.bus.classes()).map(|class| class.id).chain(of_points).chain(claimed).collect()
    }

    /// What a class holds, for a plugin that lists it.
    fn directory(&self, class: u16) -> Directory {
        let row =
            |of_class, id, name: &str, ty, settable| wire::request::attribute(of_class, id, name.into(), ty, settable);
        let points = self.points(class).filter_map(|Place { instance, attribute: id, .. }| {
            let entry = self.device.resolve(address(class, instance, id))?;
            Some(row(instance == 0, id, &self.device.facts(entry).name, entry.ty, entry.writable))
        });
        let is_settable = |attribute: &Attribute| {
            attribute.settable && (class != class::ASSEMBLY || self.bus.assemblies_are_settable())
        };
        let built_in = self
            .built_in(class)
            .flat_map(|class| class.attributes)
            .map(|attribute| row(false, attribute.id, attribute.name, attribute.ty, is_settable(attribute)));
        let common =
            CLASS_ATTRIBUTES.iter().zip(CLASS_ATTRIBUTE_NAMES).map(|(&id, name)| row(true, id, name, Type::U16, false));
        let mut attributes: Vec<_> = points.chain(built_in).chain(common).collect();
        attributes.sort_by_key(|attribute| (attribute.of_class, attribute.id));
        attributes.dedup_by_key(|attribute| (attribute.of_class, attribute.id));
        wire::request::directory(self.instances(class), attributes)
    }

    fn class_attribute(&self, class: u16, attribute: u16) -> Option<u16> {
        let highest = |of_class: bool| {
            self.points(class).filter(move |point| (point.instance == 0) == of_class).map(|point| point.attribute)
        };
        match attribute {
            1 => Some(self.built_in(class).next().map_or(1, |class| class.revision)),
            2 => Some(self.instances(class).into_iter().max().unwrap_or(0)),
            3 => Some(self.instances(class).len() as u16),
            6 => highest(true).chain(CLASS_ATTRIBUTES).max(),
            7 => {
                let rows = self.built_in(class).flat_map(|class| class.attributes).map(|row| row.id);
                let ranged = self.ranges().filter(|range| range.class == class).map(|range| range.highest_attribute);
                Some(highest(false).chain(rows).chain(ranged).max().unwrap_or(0))
            }
            _ => None,
        }
    }

    fn get(&mut self, class: u16, instance: u16, attribute: u16, data: &[u8]) -> Handled {
        if let Some(entry) = self.device.resolve(address(class, instance, attribute)) {
            exact(data, 0)?;
            return progress(self.device.read(entry), Some(entry.ty));
        }
        let bytes = match instance {
            0 => self.class_attribute(class, attribute).map(|value| value.to_le_bytes().to_vec()),
            _ => self.row(class, attribute).map(|row| self.read_row(class, instance, row)).transpose()?,
        };
        let bytes = bytes.ok_or(Status::AttributeNotSupported)?;
        exact(data, 0).map(|()| Progress::Done(bytes))
    }

    fn read_row(&self, class: u16, instance: u16, row: &Attribute) -> Result<Vec<u8>, Failure> {
        let common = match (class, self.device.directory().layout(instance)) {
            (class::IDENTITY, _) => {
                identity::attribute(self.identity, self.device, || self.bus.identity_status(self.device), row.id)
            }
            (class::MESSAGE_ROUTER, _) => {
                let classes = self.classes();
                Some(Value::Bytes(
                    [classes.len() as u16].into_iter().chain(classes).flat_map(u16::to_le_bytes).collect(),
                ))
            }
            (class::ASSEMBLY, Some(mapping)) if row.id == ASSEMBLY_DATA => {
                if self.device.failure().is_some() {
                    return Err(Status::DeviceStateConflict.into());
                }
                let mut data = vec![0; mapping.size];
                self.device.produce(mapping, &mut data);
                Some(Value::Bytes(data))
            }

            _ => None,
        };
        let value = common.or_else(|| self.bus.get(self.device, Place { class, instance, attribute: row.id }));
        Ok(to_bytes(row.ty, &value.ok_or(Status::AttributeNotSupported)?))
    }

    fn set(&mut self, class: u16, instance: u16, attribute: u16, data: &[u8]) -> Handled {
        if let Some(entry) = self.device.resolve(address(class, instance, attribute)) {
            if !entry.writable {
                return Err(Status::AttributeNotSettable.into());
            }
            return progress(self.device.write(entry, from_bytes(entry.ty, data)?, self.origin), None);
        }
        if instance == 0 {
            let exists = CLASS_ATTRIBUTES.contains(&attribute);
            return Err(if exists { Status::AttributeNotSettable } else { Status::AttributeNotSupported }.into());
        }
        let row = self.row(class, attribute).ok_or(Status::AttributeNotSupported)?;
        if !row.settable {
            return Err(Status::AttributeNotSettable.into());
        }
        let assembly = if class == class::ASSEMBLY { self.device.directory().layout(instance).cloned() } else { None };
        match assembly {
            Some(_) if !self.bus.assemblies_are_settable() => Err(Status::AttributeNotSettable.into()),
            Some(mapping) => self
                .device
                .write_layout(&mapping, data, 0..data.len(), self.origin)
                .map_or_else(|refusal| Err(refusal.into()), |()| DONE),
            None => self.bus.set(self.device, Place { class, instance, attribute }, from_bytes(row.ty, data)?),
        }
    }

    fn get_all(&self, class: u16, instance: u16) -> Option<Vec<u8>> {
        match (class, instance) {
            (class::IDENTITY, 0) => Some(
                [1, 2, 6, 7]
                    .into_iter()
                    .filter_map(|id| self.class_attribute(class, id))
                    .flat_map(u16::to_le_bytes)
                    .collect(),
            ),
            (_, 0) => None,
            (class::IDENTITY, _) => {
                Some(identity::all(self.identity, self.device, self.bus.identity_status(self.device)))
            }
            _ => self.bus.get_all(self.device, class),
        }
    }
}
