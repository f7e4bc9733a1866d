//! `driveport describe`: reference tables, made from what the device advertises.

use driveport_buses::{BuiltInObject, Descriptor};
use driveport_device::{Device, Entry, Facts, Target};
use driveport_device_file::Spec;
use driveport_protocols::Identity;
use driveport_sdk::advert::{Direction, Storage};
use driveport_sdk::{Address, Bus, Profile, Type};
use serde::Serialize;

use crate::output::{print, print_json, table};

#[derive(Serialize)]
struct Description<'a> {
    name: &'a str,
    bus: Bus,
    #[serde(skip)]
    descriptor: &'static Descriptor,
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
    let parameters = device
        .directory()
        .parameter_numbers(device.drive().link().table())
        .into_iter()
        .map(|number| Address::Parameter { number });
    let description = Description {
        name: &spec.name,
        bus: device.bus(),
        descriptor: spec.wirings.descriptor(),
        profile: &device.profile().name,
        identity: &spec.identity,
        profiles: spec.model.profiles().collect(),
        layouts: layouts(device),
        objects: objects(spec, device),
        ranges: device
            .directory()
            .ranges()
            .filter(|claim| device.bus().reaches(claim.range.first()))
            .map(|claim| RangeRow { name: &claim.name, addresses: claim.range.to_string() })
            .collect(),
        parameters: parameters.filter_map(|address| Some(row(device, address, device.resolve(address)?))).collect(),
        settings: settings(device),
        points: device
            .profile_points()
            .map(|(_, info)| PointRow { key: &info.key, name: &info.name, ty: info.ty, writable: info.writable })
            .collect(),
    };
    if json { print_json(&description) } else { print(&description.text()) }
}

fn layouts(device: &Device) -> Vec<LayoutRow<'_>> {
    let name = |target| device.facts(Entry { target, ty: Type::U16, writable: false }).name;
    let mut rows = Vec::new();
    for (instance, layout, mapping) in device.directory().layouts() {
        let mut fields: Vec<_> =
            mapping.fields().map(|(target, offset, bits)| FieldRow { offset, bits, name: name(target) }).collect();
        fields.sort_by_key(|field| field.offset);
        rows.push(LayoutRow { instance, name: &layout.name, direction: layout.direction, size: mapping.size, fields });
    }
    rows
}

fn row(device: &Device, address: Address, entry: Entry) -> ValueRow {
    let object = match (address, entry.target) {
        (Address::Cip { class, .. }, _) => device.model().class_name(class),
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

fn built_in_row(built_in: BuiltInObject) -> ValueRow {
    let BuiltInObject { address, object, name, ty, writable } = built_in;
    let (min, max) = ty.limits();
    ValueRow { address, object, ty, writable, facts: Facts { name: name.into(), min, max, ..Facts::default() } }
}

fn objects(spec: &Spec, device: &Device) -> Vec<ValueRow> {
    let built_in = spec.wirings.named().built_in_objects();
    let class = |address| if let Address::Cip { class, .. } = address { Some(class) } else { None };
    let mut rows = Vec::new();
    for (address, id) in device.directory().addressed_points().filter(|&(address, _)| device.bus().reaches(address)) {
        let mut row = row(device, address, device.directory().entry(id));
        // A plugin may add attributes to a built-in class.
        if let Some(known) =
            built_in.iter().find(|known| class(address).is_some() && class(known.address) == class(address))
        {
            row.object.clone_from(&known.object);
        }
        rows.push(row);
    }
    rows.extend(built_in.into_iter().map(built_in_row));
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
            let at = (self.descriptor.spell_instance)(layout.instance);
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
            (self.descriptor.layouts_title, table(["AT", "DIRECTION", "BYTES", "NAME", "BYTE.BIT: FIELD"], layouts)),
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
        let values = if !labels.is_empty() {
            labels.iter().map(|(value, label)| format!("{value} {label}")).collect::<Vec<_>>().join(", ")
        } else if (*min, *max) == self.ty.limits() || self.ty.size().is_none() {
            String::new()
        } else {
            format!("{min} to {max}")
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
