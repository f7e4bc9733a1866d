//! The keys of a device file that say how the device is connected.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::Duration;

use driveport_device::{Blueprint, Device};
use driveport_protocols::can::Node;
use driveport_protocols::cip::ResetPolicy;
use driveport_protocols::{Identity, canopen, devicenet, enip};
use driveport_sdk::Bus;

use super::FileError;
use super::keys::Keys;
use super::written::{choice, flag, integer};

/// Where an Ethernet device listens.
#[derive(Clone, Debug)]
pub struct Ethernet {
    /// Its address.
    pub listen: Ipv4Addr,
    /// Whether an address that a master stored takes the place of that one.
    pub use_stored_address: bool,
    /// The TCP port of Modbus.
    pub modbus_port: u16,
    /// Who may talk to it.
    pub allow: AllowList,
    /// The options of EtherNet/IP.
    pub enip: enip::Config,
}

/// Subnets, each with the length of its prefix. An empty list allows every address.
#[derive(Clone, Debug, Default)]
pub struct AllowList(Vec<(Ipv4Addr, u32)>);

impl AllowList {
    /// Whether `peer` may talk to the device.
    pub fn admits(&self, peer: SocketAddr) -> bool {
        let holds = |&(subnet, prefix): &(Ipv4Addr, u32)| matches!(peer, SocketAddr::V4(peer) if (peer.ip().to_bits() ^ subnet.to_bits()).leading_zeros() >= prefix);
        self.0.is_empty() || self.0.iter().any(holds)
    }
}

fn subnet(text: &str) -> Result<(Ipv4Addr, u32), String> {
    let (address, prefix) = text.split_once('/').unwrap_or((text, "32"));
    let parsed = address.trim().parse().ok().zip(integer(0..=32)(prefix).ok());
    parsed.ok_or_else(|| "an IPv4 address, or a subnet such as 192.168.1.0/24".into())
}

/// A CAN bus.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CanBus {
    /// A kernel interface.
    Socket(String),
    /// The built-in bus.
    Tcp(SocketAddrV4),
}

impl CanBus {
    pub(crate) const DEFAULT: Self = Self::Tcp(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7301));

    pub(crate) fn parse(text: &str) -> Result<Self, String> {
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

/// The protocol on a CAN bus, with its options.
#[derive(Clone, Debug)]
pub enum CanProtocol {
    /// DeviceNet.
    DeviceNet(devicenet::Config),
    /// CANopen.
    CanOpen(canopen::Config),
}

/// Where a CAN device is, and what it speaks.
#[derive(Clone, Debug)]
pub struct Can {
    /// Its bus.
    pub bus: CanBus,
    /// Its protocol.
    pub protocol: CanProtocol,
}

impl Can {
    /// The protocol core for a device that has just started.
    pub fn node(&self, identity: &Identity, device: &mut Device) -> Box<dyn Node> {
        match &self.protocol {
            CanProtocol::CanOpen(config) => Box::new(canopen::Server::new(identity.clone(), *config, device)),
            CanProtocol::DeviceNet(config) => {
                Box::new(devicenet::Server::new(identity.clone(), config.clone(), device))
            }
        }
    }
}

/// How a device is connected.
#[derive(Clone, Debug)]
pub enum Wiring {
    /// By Ethernet.
    Ethernet(Ethernet),
    /// By CAN.
    Can(Can),
}

impl Wiring {
    /// Reads the keys of `bus`, and adds that bus's settings to the blueprint.
    pub(super) fn read(keys: &mut Keys, bus: Bus, blueprint: &mut Blueprint) -> Result<Self, FileError> {
        let protocol = match bus {
            Bus::CanOpen => {
                (blueprint.buses, blueprint.settings) = (vec![bus], canopen::settings());
                let fixed_first_entries = keys.get("canopen.fixed_first_entries", flag)?.unwrap_or(false);
                CanProtocol::CanOpen(canopen::Config { fixed_first_entries })
            }
            Bus::DeviceNet => {
                (blueprint.buses, blueprint.settings) = (vec![bus], devicenet::settings());
                CanProtocol::DeviceNet(devicenet(keys)?)
            }
            _ => {
                (blueprint.buses, blueprint.settings) = (vec![Bus::EtherNetIp, Bus::ModbusTcp], enip::settings());
                return ethernet(keys).map(Self::Ethernet);
            }
        };
        Ok(Self::Can(Can { bus: keys.get("can.bus", CanBus::parse)?.unwrap_or(CanBus::DEFAULT), protocol }))
    }
}

fn reset_policy(keys: &mut Keys) -> Result<ResetPolicy, FileError> {
    Ok(ResetPolicy {
        stops_motor: keys.get("cip.reset_stops_motor", flag)?.unwrap_or(false),
        restores_drive: keys.get("cip.reset_restores_drive", flag)?.unwrap_or(false),
    })
}

fn ethernet(keys: &mut Keys) -> Result<Ethernet, FileError> {
    let usual = enip::Config::default();
    Ok(Ethernet {
        listen: keys.get("ethernet.listen", address)?.unwrap_or(Ipv4Addr::new(127, 0, 0, 2)),
        use_stored_address: keys.get("ethernet.use_stored_address", flag)?.unwrap_or(false),
        modbus_port: keys.get("ethernet.modbus_port", integer(1..=u16::MAX))?.unwrap_or(5020),
        allow: AllowList(keys.list("ethernet.allow", subnet)?),
        enip: enip::Config {
            min_rpi: keys
                .get("cip.min_rpi_us", integer(250..=10_000_000u32))?
                .map_or(usual.min_rpi, |micros| Duration::from_micros(micros.into())),
            input_only: keys.get("cip.input_only", integer(1..=u16::MAX))?.unwrap_or(usual.input_only),
            listen_only: keys.get("cip.listen_only", integer(1..=u16::MAX))?.unwrap_or(usual.listen_only),
            reset: reset_policy(keys)?,
        },
    })
}

fn devicenet(keys: &mut Keys) -> Result<devicenet::Config, FileError> {
    Ok(devicenet::Config {
        change_of_state: keys.get("devicenet.change_of_state", flag)?.unwrap_or(true),
        wide_instances: keys.get("devicenet.body_format", choice(&[("8/8", false), ("8/16", true)]))?.unwrap_or(false),
        explicit_size: keys.get("devicenet.explicit_size", integer(8..=512))?.unwrap_or(99),
        io_timeout_actions: keys.get("devicenet.io_timeout_actions", flag)?.unwrap_or(true),
        passive_is_loss: keys.get("devicenet.passive_is_loss", flag)?.unwrap_or(false),
        settable_assemblies: keys.get("devicenet.settable_assemblies", flag)?.unwrap_or(true),
        reset: reset_policy(keys)?,
    })
}

pub fn address(text: &str) -> Result<Ipv4Addr, String> {
    let address =
        text.trim().parse::<Ipv4Addr>().ok().filter(|address| !address.is_multicast() && !address.is_broadcast());
    address.ok_or_else(|| "an IPv4 address of this machine, such as 192.168.1.20".into())
}
