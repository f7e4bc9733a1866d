//! Assemblies that a device file declares, by rearranging points that plugins offer.

use driveport_sdk::advert::{Condition, Direction, FieldInfo, LayoutInfo};
use driveport_sdk::{AddressSpace, Type};

use super::common;
use super::{Model, PointId};

/// An assembly that needs no plugin of its own.
#[derive(Clone, Debug, Default)]
pub struct CustomLayout {
    /// Its instance on both CIP buses.
    pub instance: u16,
    /// Its name.
    pub name: String,
    /// Which way its data goes.
    pub direction: Direction,
    /// Each point's key, or `None` for padding, with its bits unless it has its own size.
    pub fields: Vec<(Option<String>, Option<u8>)>,
    /// Points that take a fixed value whenever it is written.
    pub implied: Vec<(String, i64)>,
    /// Whether DATA OUT or DATA IN slots follow.
    pub parameter_slots: bool,
    /// The profile that it belongs to, if its points exist in several.
    pub profile: Option<String>,
}

impl Model {
    /// The error is the rest of a sentence about the assembly.
    pub(super) fn add_custom_layout(&mut self, custom: CustomLayout) -> Result<(), String> {
        let mut slots: Vec<PointId> = Vec::new();
        let mut offset: u16 = 0;
        let mut info = LayoutInfo::default();
        let mut slot = |key: &str, when: &mut Vec<Condition>| {
            let id = self
                .find(key)
                .ok_or_else(|| format!("names {key}, which no plugin offers; `describe` lists the keys"))?;
            if custom.direction == Direction::Output && !self.point(id).writable {
                return Err(format!("writes {key}, which is read-only"));
            }
            when.extend(self.point(id).when.iter().cloned());
            slots.push(id);
            Ok((slots.len() as u32 - 1, self.point(id).ty))
        };
        for (key, bits) in &custom.fields {
            let point = key.as_deref().map(|key| slot(key, &mut info.when)).transpose()?;
            let bits = match (*bits, point) {
                (Some(bits), _) => bits,
                (None, None | Some((_, Type::Bool))) => 1,
                (None, Some((_, ty))) => {
                    offset = offset.div_ceil(8).saturating_mul(8);
                    ty.size().unwrap_or(1) as u8 * 8
                }
            };
            info.fields.extend(point.map(|(slot, _)| FieldInfo::new(slot, offset, bits)));
            offset = offset.saturating_add(bits.into());
        }
        for (key, value) in &custom.implied {
            info.implied.push((slot(key, &mut info.when)?.0, *value));
        }
        info.when.extend(custom.profile.iter().map(|profile| Condition::new(common::PROFILE.key(), &[profile])));
        info.name = custom.name;
        info.direction = custom.direction;
        info.parameter_slots = custom.parameter_slots;
        info.size = offset.div_ceil(8);
        let buses = self.buses.iter().filter(|bus| bus.address_space() == Some(AddressSpace::Cip));
        info.instances = buses.map(|&bus| (bus, custom.instance)).collect();

        let layout = self.layout(info, None, &slots).map_err(|problem| problem.replace("advertises", "is a"))?;
        if layout.instances.is_empty() {
            return Err("needs EtherNet/IP or DeviceNet; on CANopen, map its points into a PDO".into());
        }
        if !layout.when.meets(&layout.when) {
            return Err("exists in no profile: its points and its `profile` must belong to the same one".into());
        }
        self.layouts.push(layout);
        Ok(())
    }
}
