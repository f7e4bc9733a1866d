//! `driveport describe`: reference tables, made from what the device advertises.

use driveport_device::{Device, Entry, Facts, Target};
use driveport_protocols::cip::Class;
use driveport_protocols::{Identity, canopen, devicenet, enip};
use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Address, Bus, Profile, Type};
use serde::Serialize;

use super::table::table;
use super::{print, print_json};
use crate::file::{Can, CanProtocol, Spec, Wiring};

#[derive(Serialize)]
struct Description<'a> {
    name: &'a str,
    bus: Bus,
    profile: &'a str,
    identity: &'a Identity,
    profiles: Vec<&'a Profile>,
    layouts: Vec<LayoutRow<'a>>,
    objects: Vec<ValueRow>,
    ranges: Vec<RangeRow<'a>>,
    parameters: Vec<ValueRow>,
    settings: Vec<SettingRow>,
    points: Vec<PointRow<'a>>,
}

/// A value of the active profile, by the key that an assembly in a device file uses.
#[derive(Serialize)]
struct PointRow<'a> {
    key: &'a str,
    name: &'a str,
    #[serde(rename = "type")]
    ty: Type,
    writable: bool,
}

#[derive(Serialize)]
struct LayoutRow<'a> {
    /// The assembly instance, the index of the PDO mapping, or the wire address of the first Modbus register.
    instance: u16,
    name: &'a str,
    direction: Direction,
    size: usize,
    fields: Vec<FieldRow>,
}

#[derive(Serialize)]
struct FieldRow {
    /// In bits.
    offset: usize,
    bits: u8,
    name: String,
}

#[derive(Serialize)]
struct ValueRow {
    address: Address,
    object: String,
    #[serde(rename = "type")]
    ty: Type,
    writable: bool,
    #[serde(flatten)]
    facts: Facts,
}

#[derive(Serialize)]
struct RangeRow<'a> {
    name: &'a str,
    addresses: String,
}

#[derive(Serialize)]
struct SettingRow {
    key: String,
    name: String,
    value: String,
    allowed: String,
    needs_refresh: bool,
}

pub fn describe(spec: &Spec, json: bool) -> anyhow::Result<()> {
    let device = &spec.offline_device()?;
    let parameters = device.parameter_numbers().into_iter().map(|number| Address::Parameter { number });
    let description = Description {
        name: &spec.name,
        bus: device.bus(),
        profile: &device.profile().name,
        identity: &spec.identity,
        profiles: spec.model.profiles().collect(),
        layouts: layouts(device),
        objects: objects(spec, device),
        ranges: device
            .ranges()
            .filter(|claim| is_on(device.bus(), claim.range.first()))
            .map(|claim| RangeRow { name: &claim.name, addresses: claim.range.to_string() })
            .collect(),
        parameters: parameters
            .filter_map(|address| Some(row(spec, device, address, device.resolve(address)?)))
            .collect(),
        settings: settings(device),
        points: device
            .profile_points()
            .map(|(_, info)| PointRow { key: &info.key, name: &info.name, ty: info.ty, writable: info.writable })
            .collect(),
    };
    if json { print_json(&description) } else { print(&description.text()) }
}

fn is_on(bus: Bus, address: Address) -> bool {
    matches!(
        (bus, address),
        (Bus::EtherNetIp | Bus::DeviceNet, Address::Cip { .. })
            | (Bus::CanOpen, Address::CanOpen { .. })
            | (Bus::ModbusTcp, Address::Modbus { .. })
    )
}

fn layouts(device: &Device) -> Vec<LayoutRow<'_>> {
    let name = |target| device.facts(Entry { target, ty: Type::U16, writable: false }).name;
    let row = |(instance, layout, mapping): (
        u16,
        &'_ driveport_device::Layout,
        &std::sync::Arc<driveport_device::Mapping>,
    )| {
        let mut fields: Vec<_> =
            mapping.fields().map(|(target, offset, bits)| FieldRow { offset, bits, name: name(target) }).collect();
        fields.sort_by_key(|field| field.offset);
        (instance, layout.direction, mapping.size, fields)
    };
    let rows = device.layouts().map(|layout| (row(layout), layout.1.name.as_str()));
    rows.map(|((instance, direction, size, fields), name)| LayoutRow { instance, name, direction, size, fields })
        .collect()
}

fn row(spec: &Spec, device: &Device, address: Address, entry: Entry) -> ValueRow {
    let object = match (address, entry.target) {
        (Address::Cip { class, .. }, _) => built_in(spec, device.bus())
            .iter()
            .find(|known| known.id == class)
            .map(|known| known.name)
            .or(device.model().class_name(class)),
        (Address::CanOpen { index, .. }, _) => device.model().record_name(index),
        (Address::Parameter { .. }, Target::Parameter(_)) => Some("drive"),
        (Address::Parameter { .. }, _) => Some("adapter"),
        _ => None,
    };
    ValueRow {
        address,
        object: object.unwrap_or_default().into(),
        ty: entry.ty,
        writable: entry.writable,
        facts: device.facts(entry),
    }
}

fn built_in(spec: &Spec, bus: Bus) -> Vec<&'static Class> {
    match &spec.wiring {
        Wiring::Ethernet(_) if bus == Bus::EtherNetIp => enip::classes().collect(),
        Wiring::Can(Can { protocol: CanProtocol::DeviceNet(config), .. }) => devicenet::classes(config).collect(),
        _ => Vec::new(),
    }
}

fn built_in_row(address: Address, object: &str, name: &str, ty: Type, writable: bool) -> ValueRow {
    let (min, max) = ty.limits();
    ValueRow {
        address,
        object: object.into(),
        ty,
        writable,
        facts: Facts { name: name.into(), min, max, ..Facts::default() },
    }
}

fn objects(spec: &Spec, device: &Device) -> Vec<ValueRow> {
    let points = device.addressed_points().filter(|&(address, _)| is_on(device.bus(), address));
    let mut rows: Vec<_> = points.map(|(address, id)| row(spec, device, address, device.entry(id))).collect();
    for class in built_in(spec, device.bus()) {
        rows.extend(class.attributes.iter().map(|attribute| {
            let address = Address::Cip { class: class.id, instance: 1, attribute: attribute.id };
            built_in_row(address, class.name, attribute.name, attribute.ty, attribute.settable)
        }));
    }
    for (index, object, entries) in canopen::communication_objects().filter(|_| device.bus() == Bus::CanOpen) {
        rows.extend(entries.iter().map(|entry| {
            let address = Address::CanOpen { index, sub: entry.sub };
            built_in_row(address, &object, entry.name, entry.ty, entry.writable)
        }));
    }
    rows.sort_by_key(|row| row.address);
    rows.dedup_by_key(|row| row.address);
    rows
}

fn settings(device: &Device) -> Vec<SettingRow> {
    let model = device.model();
    let points = model.points().filter(|(_, info)| info.storage != Storage::Volatile).map(|(id, info)| SettingRow {
        key: info.key.clone(),
        name: if info.unit.is_empty() { info.name.clone() } else { format!("{} ({})", info.name, info.unit) },
        value: match (info.ty, device.value(id)) {
            (Type::Bool, value) => (value.number() == Some(1)).to_string(),
            (_, value) => model.spell(id, value).to_string(),
        },
        allowed: model.allowed(id),
        needs_refresh: info.staged,
    });
    let options = model.options().map(|(key, value, words)| SettingRow {
        key,
        name: "Option of the plugin".into(),
        value: value.into(),
        allowed: words.join(", "),
        needs_refresh: false,
    });
    points.chain(options).collect()
}

impl Description<'_> {
    fn text(&self) -> String {
        let profiles = self.profiles.iter().map(|profile| {
            [
                profile.name.clone(),
                if profile.level_start { "level" } else { "edge" }.into(),
                profile.description.clone(),
            ]
        });
        let layouts = self.layouts.iter().map(|layout| {
            let field = |field: &FieldRow| match field.bits % 8 {
                0 => format!("{}: {}", field.offset / 8, field.name),
                _ => format!("{}.{}: {}", field.offset / 8, field.offset % 8, field.name),
            };
            let at = match self.bus {
                Bus::ModbusTcp => (400_001 + u32::from(layout.instance)).to_string(),
                Bus::CanOpen => format!("{:04X}h", layout.instance),
                _ => layout.instance.to_string(),
            };
            let fields = layout.fields.iter().map(field).collect::<Vec<_>>().join(", ");
            [at, format!("{:?}", layout.direction).to_lowercase(), layout.size.to_string(), layout.name.into(), fields]
        });
        let values = |rows: &[ValueRow]| {
            table(["ADDRESS", "IN", "NAME", "TYPE", "ACCESS", "UNIT", "VALUES"], rows.iter().map(ValueRow::cells))
        };
        let settings =
            self.settings.iter().map(|row| [&row.key, &row.name, &row.value, &row.allowed].map(String::clone));
        let sections = [
            ("Profiles", table(["NAME", "START", "DESCRIPTION"], profiles)),
            (
                match self.bus {
                    Bus::ModbusTcp => "Register blocks",
                    Bus::CanOpen => "Default PDO mappings",
                    _ => "Assemblies",
                },
                table(["AT", "DIRECTION", "BYTES", "NAME", "BYTE.BIT: FIELD"], layouts),
            ),
            ("Objects", values(&self.objects)),
            (
                "Ranges",
                table(
                    ["ADDRESSES", "NAME"],
                    self.ranges.iter().map(|range| [range.addresses.clone(), range.name.into()]),
                ),
            ),
            ("Parameters", values(&self.parameters)),
            (
                "Points of the profile",
                table(
                    ["KEY", "NAME", "TYPE", "ACCESS"],
                    self.points.iter().map(|row| {
                        [
                            row.key,
                            row.name,
                            &format!("{:?}", row.ty).to_lowercase(),
                            if row.writable { "rw" } else { "ro" },
                        ]
                        .map(str::to_owned)
                    }),
                ),
            ),
            ("Settings", table(["KEY", "NAME", "VALUE", "ALLOWED"], settings)),
        ];
        let heading =
            format!("{}: {} on {}, profile {}\n", self.name, self.identity.product_name, self.bus.name(), self.profile);
        sections
            .iter()
            .filter(|section| !section.1.is_empty())
            .fold(heading, |text, (title, table)| format!("{text}\n{title}\n{table}"))
    }
}

impl ValueRow {
    fn cells(&self) -> [String; 7] {
        let Facts { name, unit, min, max, labels, .. } = &self.facts;
        let values = match () {
            () if !labels.is_empty() => {
                labels.iter().map(|(value, label)| format!("{value} {label}")).collect::<Vec<_>>().join(", ")
            }
            () if (*min, *max) == self.ty.limits() || self.ty.size().is_none() => String::new(),
            () => format!("{min} to {max}"),
        };
        let address = self.address.to_string().split_once(' ').map(|(_, rest)| rest.to_owned()).unwrap_or_default();
        [
            address,
            self.object.clone(),
            name.clone(),
            format!("{:?}", self.ty).to_lowercase(),
            if self.writable { "rw" } else { "ro" }.into(),
            unit.clone(),
            values,
        ]
    }
}
