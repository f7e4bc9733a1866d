//! Where a value appears on each bus.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// A fieldbus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Bus {
    /// EtherNet/IP.
    #[serde(rename = "ethernet-ip")]
    EtherNetIp,
    /// Modbus/TCP.
    #[serde(rename = "modbus-tcp")]
    ModbusTcp,
    /// DeviceNet.
    #[serde(rename = "devicenet")]
    DeviceNet,
    /// CANopen.
    #[serde(rename = "canopen")]
    CanOpen,
    /// A bus that is newer than this SDK.
    #[serde(other)]
    Other,
}

impl Bus {
    /// The bus's name for people.
    pub const fn title(self) -> &'static str {
        match self {
            Self::EtherNetIp => "EtherNet/IP",
            Self::ModbusTcp => "Modbus/TCP",
            Self::DeviceNet => "DeviceNet",
            Self::CanOpen => "CANopen",
            Self::Other => "another bus",
        }
    }

    /// The bus's name in a device file.
    pub const fn name(self) -> &'static str {
        match self {
            Self::EtherNetIp => "ethernet-ip",
            Self::ModbusTcp => "modbus-tcp",
            Self::DeviceNet => "devicenet",
            Self::CanOpen => "canopen",
            Self::Other => "other",
        }
    }

    /// How a master on this bus addresses values.
    pub const fn address_space(self) -> Option<AddressSpace> {
        match self {
            Self::EtherNetIp | Self::DeviceNet => Some(AddressSpace::Cip),
            Self::ModbusTcp => Some(AddressSpace::Modbus),
            Self::CanOpen => Some(AddressSpace::CanOpen),
            Self::Other => None,
        }
    }

    /// Whether a master on this bus can name `address`.
    pub fn reaches(self, address: Address) -> bool {
        let space = match address {
            Address::Cip { .. } => AddressSpace::Cip,
            Address::CanOpen { .. } => AddressSpace::CanOpen,
            Address::Modbus { .. } => AddressSpace::Modbus,
            Address::Parameter { .. } => return false,
        };
        self.address_space() == Some(space)
    }
}

/// A kind of [`Address`] that masters use. Several buses may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AddressSpace {
    /// Classes, instances and attributes. A layout is an assembly.
    Cip,
    /// Indices and subindices. A layout is a PDO's default mapping.
    CanOpen,
    /// Holding registers. A layout is a block of them.
    Modbus,
}

/// The address of one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "space")]
#[non_exhaustive]
pub enum Address {
    /// An attribute, on EtherNet/IP and DeviceNet alike.
    Cip {
        /// The object class.
        class: u16,
        /// The instance; 0 is the class itself.
        instance: u16,
        /// The attribute.
        attribute: u16,
    },
    /// An entry of the CANopen object dictionary.
    CanOpen {
        /// The index.
        index: u16,
        /// The subindex.
        sub: u8,
    },
    /// A Modbus holding register. A 32-bit value also takes the next one, low word first.
    Modbus {
        /// The address on the wire: 0 is register 400001.
        register: u16,
    },
    /// A place among the drive's parameters, reached wherever they are: in parameter ranges and DATA IN/OUT slots.
    Parameter {
        /// The parameter number.
        number: u16,
    },
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Cip { class, instance, attribute } => write!(f, "CIP {class:02X}h/{instance}/{attribute}"),
            Self::CanOpen { index, sub } => write!(f, "CANopen {index:04X}h:{sub:02X}"),
            Self::Modbus { register } => write!(f, "Modbus {}", 400_001 + u32::from(register)),
            Self::Parameter { number } => write!(f, "parameter {number}"),
        }
    }
}

/// A block of addresses, seen as rows (instances, indices) and columns (attributes, subindices, registers).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "space")]
#[non_exhaustive]
pub enum AddressRange {
    /// Attributes of one CIP class.
    Cip {
        /// The object class.
        class: u16,
        /// The instances.
        instances: RangeInclusive<u16>,
        /// The attributes of each.
        attributes: RangeInclusive<u16>,
    },
    /// CANopen dictionary entries.
    CanOpen {
        /// The indices.
        indices: RangeInclusive<u16>,
        /// The subindices of each.
        subs: RangeInclusive<u8>,
    },
    /// Modbus holding registers.
    Modbus {
        /// The addresses on the wire.
        registers: RangeInclusive<u16>,
    },
}

impl AddressRange {
    /// The row and column of `address`, counted from 0, if the range holds it.
    pub fn position(&self, address: Address) -> Option<(u16, u16)> {
        let within = |range: &RangeInclusive<u16>, at: u16| range.contains(&at).then(|| at - range.start());
        match (self, address) {
            (Self::Cip { class, instances, attributes }, Address::Cip { class: wanted, instance, attribute }) => {
                within(instances, instance).zip(within(attributes, attribute)).filter(|_| *class == wanted)
            }
            (Self::CanOpen { indices, subs }, Address::CanOpen { index, sub }) => {
                within(indices, index).zip(subs.contains(&sub).then(|| u16::from(sub - subs.start())))
            }
            (Self::Modbus { registers }, Address::Modbus { register }) => Some((0, within(registers, register)?)),
            _ => None,
        }
    }

    /// The lowest address in both ranges, if they overlap.
    pub fn overlap(&self, other: &Self) -> Option<Address> {
        let corner = match (self.first(), other.first()) {
            (Address::Cip { class, instance, attribute }, Address::Cip { instance: i, attribute: a, .. }) => {
                Address::Cip { class, instance: instance.max(i), attribute: attribute.max(a) }
            }
            (Address::CanOpen { index, sub }, Address::CanOpen { index: i, sub: s }) => {
                Address::CanOpen { index: index.max(i), sub: sub.max(s) }
            }
            (ours, theirs) => ours.max(theirs),
        };
        self.position(corner).and(other.position(corner)).map(|_| corner)
    }

    /// The first address.
    pub fn first(&self) -> Address {
        match self {
            Self::Cip { class, instances, attributes } => {
                Address::Cip { class: *class, instance: *instances.start(), attribute: *attributes.start() }
            }
            Self::CanOpen { indices, subs } => Address::CanOpen { index: *indices.start(), sub: *subs.start() },
            Self::Modbus { registers } => Address::Modbus { register: *registers.start() },
        }
    }
}

impl fmt::Display for AddressRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cip { class, instances: i, attributes: a } => {
                write!(f, "CIP {class:02X}h/{}-{}/{}-{}", i.start(), i.end(), a.start(), a.end())
            }
            Self::CanOpen { indices, .. } => write!(f, "CANopen {:04X}h-{:04X}h", indices.start(), indices.end()),
            Self::Modbus { registers } => write!(f, "{}-{}", self.first(), 400_001 + u32::from(*registers.end())),
        }
    }
}
