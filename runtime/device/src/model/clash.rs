//! Finds two claims on one address that could be in force together.

use std::collections::BTreeMap;

use driveport_sdk::{Address, AddressSpace, Bus};

use super::common;
use super::{Model, ModelError, When};

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Place<'a> {
    Address(Address),
    Assembly(Bus, u16),
    Service(u16, u8),
    Profile(&'a str),
}

impl std::fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Assembly(bus, instance) => write!(f, "assembly {instance} on {}", bus.name()),
            Self::Service(class, code) => write!(f, "service {code:02X}h of class {class:02X}h"),
            Self::Profile(name) => write!(f, "profile {name}"),
        }
    }
}

#[derive(Clone, Copy)]
struct Claimant<'a> {
    plugin: Option<usize>,
    item: &'a str,
    when: &'a When,
}

pub(super) fn check(model: &Model) -> Result<(), ModelError> {
    let always = When::default();
    let mut places: BTreeMap<Place<'_>, Vec<Claimant<'_>>> = BTreeMap::new();
    let mut claim = |place, claimant| places.entry(place).or_default().push(claimant);
    let registers = |first: u16, bytes: usize| {
        (first..=u16::MAX).take(bytes.div_ceil(2)).map(|register| Place::Address(Address::Modbus { register }))
    };

    for point in &model.points {
        let Some(plugin) = point.plugin else { continue };
        let claimant = Claimant { plugin: Some(plugin), item: &point.info.key, when: &point.when };
        for &address in &point.info.addresses {
            match address {
                Address::Modbus { register } => {
                    for place in registers(register, point.info.ty.size().unwrap_or(2)) {
                        claim(place, claimant);
                    }
                }
                _ => claim(Place::Address(address), claimant),
            }
        }
    }
    for layout in &model.layouts {
        let claimant = Claimant { plugin: layout.plugin, item: &layout.name, when: &layout.when };
        let slots = if layout.parameter_slots { layout.slot_count.unwrap_or(common::SLOTS) } else { 0 };
        for &(bus, instance) in &layout.instances {
            if bus.address_space() == Some(AddressSpace::Modbus) {
                for place in registers(instance, usize::from(layout.size) + 2 * usize::from(slots)) {
                    claim(place, claimant);
                }
            } else {
                claim(Place::Assembly(bus, instance), claimant);
            }
        }
    }
    for service in &model.services {
        let claimant = Claimant { plugin: Some(service.plugin), item: "a service", when: &service.when };
        claim(Place::Service(service.claim.class, service.claim.code), claimant);
    }
    for (plugin, linked) in model.plugins.iter().enumerate() {
        for profile in &linked.advert.profiles {
            claim(Place::Profile(&profile.name), Claimant { plugin: Some(plugin), item: "a profile", when: &always });
        }
    }

    let apart = |what: &dyn std::fmt::Display, first: Claimant<'_>, second: Claimant<'_>| {
        let name = |claimant: Claimant<'_>| match claimant.plugin {
            Some(plugin) => format!("{} in {:?}", claimant.item, model.plugins[plugin].library),
            None => format!("{} in the device file", claimant.item),
        };
        match first.when.meets(second.when) {
            true => Err(ModelError::Clash { what: what.to_string(), first: name(first), second: name(second) }),
            false => Ok(()),
        }
    };
    for (place, claimants) in &places {
        for (index, &first) in claimants.iter().enumerate() {
            for &second in claimants.iter().skip(index + 1) {
                apart(place, first, second)?;
            }
        }
    }
    let ranges = model.ranges.iter().map(|range| {
        (&range.claim.range, Claimant { plugin: Some(range.plugin), item: &range.claim.name, when: &range.when })
    });
    for (index, (range, first)) in ranges.clone().enumerate() {
        for (other, second) in ranges.clone().skip(index + 1) {
            if let Some(address) = range.overlap(other) {
                apart(&address, first, second)?;
            }
        }
        for (place, claimants) in &places {
            if matches!(place, Place::Address(address) if range.position(*address).is_some()) {
                for &second in claimants.iter().filter(|second| second.plugin != first.plugin) {
                    apart(place, first, second)?;
                }
            }
        }
    }
    Ok(())
}
