//! What a plugin offers, as plain data. [`Builder`](crate::Builder) writes it and the host reads it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Address, AddressRange, Bus, Quantity, Type, Value};

/// Everything that one plugin offers to one device.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Advert {
    /// The full key of the point behind each [`Handle`](crate::Handle), whether own or imported.
    pub slots: Vec<String>,
    /// The plugin's own points.
    pub points: Vec<PointInfo>,
    /// Its layouts.
    pub layouts: Vec<LayoutInfo>,
    /// The address ranges that it claims.
    pub ranges: Vec<RangeClaim>,
    /// The CIP services that it claims.
    pub services: Vec<ServiceClaim>,
    /// Its profiles.
    pub profiles: Vec<Profile>,
    /// The device-file options that it reads, each with its allowed words.
    pub options: BTreeMap<String, Vec<String>>,
    /// Names for its CIP classes.
    pub class_names: Vec<(u16, String)>,
    /// Names for its CANopen records.
    pub record_names: Vec<(u16, String)>,
    /// Whether it needs no step while another plugin's profile is active.
    pub rests_when_inactive: bool,
}

/// A way to control the drive. One profile is active at a time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Profile {
    /// The name that selects it.
    pub name: String,
    /// One line for listings.
    pub description: String,
    /// The CIP Identity device type while it is active.
    pub cip_device_type: Option<u16>,
    /// CANopen object 1000h while it is active.
    pub canopen_device_type: Option<u32>,
    /// Whether a held start bit starts the motor, with no edge.
    pub level_start: bool,
}

impl Profile {
    /// A profile whose start command is an edge.
    pub fn new(name: &str, description: &str) -> Self {
        Self { name: name.into(), description: description.into(), ..Self::default() }
    }

    /// Sets the CIP device type.
    pub fn cip_device_type(self, device_type: u16) -> Self {
        Self { cip_device_type: Some(device_type), ..self }
    }

    /// Sets the CANopen device type.
    pub fn canopen_device_type(self, device_type: u32) -> Self {
        Self { canopen_device_type: Some(device_type), ..self }
    }

    /// Declares that the start command is a level, so the master alone prevents an unwanted restart.
    pub fn level_start(self) -> Self {
        Self { level_start: true, ..self }
    }
}

/// Something exists only while a setting has one of these values.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Condition {
    /// The setting's full key.
    pub key: String,
    /// The labels of the values.
    pub any_of: Vec<String>,
}

impl Condition {
    /// A condition from its parts.
    pub fn new(key: &str, any_of: &[&str]) -> Self {
        Self { key: key.into(), any_of: any_of.iter().map(|&label| label.into()).collect() }
    }
}

/// Whether a point's value outlives the process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Storage {
    /// It returns to its default on every restart.
    #[default]
    Volatile,
    /// The device file may give its default. A write lasts until the next restart, unless the master asks to save.
    OnRequest,
    /// The device file may give its default, and every write is stored.
    Stored,
}

/// Where a point's value lives.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// In the point itself.
    #[default]
    Own,
    /// In the drive parameter with this number.
    Parameter(u16),
    /// In whichever drive parameter holds a quantity.
    Quantity {
        /// The quantity.
        quantity: Quantity,
        /// The size of one count, in the quantity's unit.
        step: f64,
    },
    /// In another point.
    Alias {
        /// That point's full key.
        key: String,
        /// What is added to its value.
        offset: i64,
    },
    /// In one byte of another point.
    Byte {
        /// That point's full key.
        key: String,
        /// Which byte; 0 is the least significant.
        byte: u8,
    },
    /// In other settings: each number stands for a combination of their values.
    Choice(Vec<(i64, Vec<(String, Value)>)>),
    /// Nowhere: it reads 0, and writing 1 refreshes the adapter.
    Refresh,
}

/// A point. [`Point`](crate::Point) explains each field at the method that sets it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PointInfo {
    /// The full key, such as `odva.run1`.
    pub key: String,
    /// The name for people.
    pub name: String,
    /// The data type.
    pub ty: Type,
    /// Whether a master may write it.
    pub writable: bool,
    /// Whether writing it is controlling the drive.
    pub control: bool,
    /// Whether it is a reference, whatever its type suggests.
    pub reference: bool,
    /// Its bits that give the drive to the fieldbus.
    pub control_place: u32,
    /// Its lowest and highest value that lets the motor run on without its master.
    pub runs_on: Option<(i64, i64)>,
    /// Whether only the controlling master may write it while the motor runs.
    pub affects_speed: bool,
    /// The lowest value, or the shortest length.
    pub min: i64,
    /// The highest value, or the longest length.
    pub max: i64,
    /// The unit of one count.
    pub unit: String,
    /// The value after a restart.
    pub default: Value,
    /// The allowed values with their names; empty if the whole range is allowed.
    pub labels: Vec<(i64, String)>,
    /// Names for its bits.
    pub bits: Vec<(u8, String)>,
    /// For the state of a state machine: each transition, from one label's value to another's, with its cause.
    pub transitions: Vec<(i64, i64, String)>,
    /// Whether its value is stored.
    pub storage: Storage,
    /// Whether a write waits for a refresh.
    pub staged: bool,
    /// Whether a write is refused while the motor runs.
    pub stopped_only: bool,
    /// Whether single writes go to the plugin as requests.
    pub served: bool,
    /// Whether `driveport status` shows it.
    pub monitored: bool,
    /// Where its value lives.
    pub source: Source,
    /// Where it appears.
    pub addresses: Vec<Address>,
    /// When it appears there.
    pub when: Vec<Condition>,
}

/// Which way a layout's data goes, as the master sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// From the master to the drive.
    #[default]
    Output,
    /// From the drive to the master.
    Input,
}

/// One point's place in a layout.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FieldInfo {
    /// The point, as an index into [`Advert::slots`].
    pub slot: u32,
    /// Its first bit, counted from the least significant bit of byte 0.
    pub offset: u16,
    /// How many bits it takes.
    pub bits: u8,
}

impl FieldInfo {
    /// A field from its parts.
    pub const fn new(slot: u32, offset: u16, bits: u8) -> Self {
        Self { slot, offset, bits }
    }
}

/// A layout. [`Layout`](crate::Layout) explains each field at the method that sets it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LayoutInfo {
    /// The name for people.
    pub name: String,
    /// Which way its data goes.
    pub direction: Direction,
    /// Its size in bytes, without parameter slots.
    pub size: u16,
    /// Its fields.
    pub fields: Vec<FieldInfo>,
    /// Its assembly instance or first register, on each bus where it exists.
    pub instances: Vec<(Bus, u16)>,
    /// Slots that take a fixed value whenever the layout is written.
    pub implied: Vec<(u32, i64)>,
    /// Whether the adapter's DATA OUT or DATA IN slots follow.
    pub parameter_slots: bool,
    /// How many slots follow, if the adapter's setting does not decide.
    pub slot_count: Option<u8>,
    /// The profile that choosing it selects, if it exists in others too.
    pub selects: Option<String>,
    /// When it exists.
    pub when: Vec<Condition>,
}

/// How a range of addresses stands for parameter numbers: `first + row × stride + column`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Numbering {
    /// The number at the range's first address.
    pub first: u16,
    /// How far the number moves from one row to the next.
    pub stride: u16,
    /// The size of every value, 2 or 4 bytes, or `None` for each parameter's own size.
    pub size: Option<u8>,
    /// Whether the master may write through this range.
    pub writable: bool,
}

impl Numbering {
    /// Parameters at their own size, readable and writable.
    pub fn new(first: u16, stride: u16) -> Self {
        Self { first, stride, size: None, writable: true }
    }

    /// Shows every parameter as 16 bits.
    pub fn words(self) -> Self {
        Self { size: Some(2), ..self }
    }

    /// Shows every parameter as 32 bits. On Modbus each then takes two registers.
    pub fn double_words(self) -> Self {
        Self { size: Some(4), ..self }
    }

    /// Refuses writes.
    pub fn read_only(self) -> Self {
        Self { writable: false, ..self }
    }
}

/// A claim on a range of addresses. A point inside the range takes precedence, if it is the same plugin's.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RangeClaim {
    /// The name for people.
    pub name: String,
    /// The addresses.
    pub range: AddressRange,
    /// The parameters behind them, or `None` if the plugin answers each request itself.
    pub parameters: Option<Numbering>,
    /// When it holds.
    pub when: Vec<Condition>,
}

/// A claim on a CIP service.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ServiceClaim {
    /// The object class.
    pub class: u16,
    /// The service code.
    pub code: u8,
    /// Whether calling it is controlling the drive.
    pub control: bool,
    /// Whether each call comes with a directory of the class.
    #[serde(default)]
    pub with_directory: bool,
    /// When it holds.
    pub when: Vec<Condition>,
}
