//! The `[can]` table of a device file.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};

use driveport_device::{Configuration, Device, Model};
use driveport_keys::{FileError, Keys};
use driveport_protocols::Identity;
use driveport_protocols::can::{NODE, Node};

use crate::medium::Medium;

pub(crate) const MEDIUM: Medium = Medium { name: "CAN", option: "--can", key: "can.bus" };

/// A CAN bus.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CanBus {
    /// A kernel interface.
    Socket(String),
    /// The built-in bus.
    Tcp(SocketAddrV4),
}

impl CanBus {
    /// The built-in bus that devices share unless told otherwise.
    pub const DEFAULT: Self = Self::Tcp(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7301));

    pub(crate) fn read(keys: &mut Keys) -> Result<Self, FileError> {
        Ok(keys.get(MEDIUM.key, Self::parse)?.unwrap_or(Self::DEFAULT))
    }

    /// Reads an interface's name, or `tcp:IP:PORT`. The error says what is allowed.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let is_interface = (1..16).contains(&text.len())
            && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_.".contains(letter));
        let bus = match text.split_once(':') {
            Some((scheme, address)) if scheme.eq_ignore_ascii_case("tcp") => address.parse().ok().map(Self::Tcp),
            _ => is_interface.then(|| Self::Socket(text.into())),
        };
        bus.ok_or_else(|| "an interface such as can0, or tcp:IP:PORT".into())
    }
}

impl fmt::Display for CanBus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Socket(name) => name.fmt(f),
            Self::Tcp(address) => write!(f, "tcp:{address}"),
        }
    }
}

/// A device's wiring on a CAN bus.
pub trait CanWiring {
    /// Its bus.
    fn bus(&self) -> &CanBus;

    /// The protocol core for a device that has just started.
    fn node(&self, identity: &Identity, device: &mut Device) -> Box<dyn Node>;
}

/// Gives a copy of a device the node address that is `index` further on.
pub(crate) fn advance_node(index: u16, model: &Model, configuration: &mut Configuration) -> Result<(), String> {
    let Some(id) = model.id_of(NODE) else { return Ok(()) };
    let next = configuration.value(model, id).number().unwrap_or(0) + i64::from(index);
    let next = model
        .parse(id, &next.into())
        .map_err(|allowed| format!("copy {} has no address left; {} can be {allowed}", index + 1, NODE.key()))?;
    let layer = if configuration.is_overridden(id) { &mut configuration.overrides } else { &mut configuration.file };
    layer.push((id, next));
    Ok(())
}
