//! The TCP/IP Interface (F5h) and Ethernet Link (F6h) objects.
//!
//! They report the host's real interface. The operating system owns it, so what a master writes here is only stored.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use driveport_device::{Device, Origin, Setting, Watch};
use driveport_sdk::advert::PointInfo;
use driveport_sdk::{Point, Type, Value};

use crate::cip::object::{DONE, Handled, exact, get, number, progress, set, to_bytes};
use crate::cip::{Class, Failure, Status};

const DHCP: Setting<bool> = Setting::new("ethernet.dhcp", true);
const ADDRESS: Setting<u32> = Setting::new("ethernet.address", 0);
const PREFIX: Setting<u8> = Setting::new("ethernet.prefix", 1);
const GATEWAY: Setting<u32> = Setting::new("ethernet.gateway", 0);
const RATE: Setting<u8> = Setting::new("ethernet.rate", 0);
const HOST_NAME: &str = "ethernet.host_name";
const INACTIVITY_TIMEOUT: Setting<u16> = Setting::new("ethernet.inactivity_timeout", 120);

const TCP_IP_ID: u16 = 0xF5;
const ETHERNET_LINK_ID: u16 = 0xF6;

pub const TCP_IP: Class = Class {
    id: TCP_IP_ID,
    name: "TCP/IP Interface",
    revision: 4,
    attributes: &[
        get(1, "Status", Type::U32),
        get(2, "Configuration Capability", Type::U32),
        set(3, "Configuration Control", Type::U32),
        get(4, "Physical Link Object", Type::Bytes),
        set(5, "Interface Configuration", Type::Bytes),
        set(6, "Host Name", Type::Bytes),
        get(8, "TTL Value", Type::U8),
        get(9, "Mcast Config", Type::Bytes),
        set(13, "Encapsulation Inactivity Timeout", Type::U16),
    ],
};

pub const ETHERNET_LINK: Class = Class {
    id: ETHERNET_LINK_ID,
    name: "Ethernet Link",
    revision: 3,
    attributes: &[
        set(1, "Interface Speed", Type::U32),
        set(2, "Interface Flags", Type::U32),
        get(3, "Physical Address", Type::Bytes),
        get(10, "Interface Label", Type::Text),
    ],
};

const VALID_CONFIGURATION: u32 = 1;
const CONFIGURATION_PENDING: u32 = 1 << 5;
/// DHCP client, configuration settable, and a change needs a reset.
const CAPABILITIES: u32 = 1 << 2 | 1 << 4 | 1 << 6;
const CONTROL_STATIC: i64 = 0;
const CONTROL_DHCP: i64 = 2;
const GROUPS_PER_HOST: u32 = 32;
const LINK_UP: u32 = 1;
const FULL_DUPLEX: u32 = 1 << 1;
const NEGOTIATION: u32 = 0b111 << 2;
const NEGOTIATED: u32 = 3 << 2;
const FORCED: u32 = 4 << 2;

/// The settings of an Ethernet device.
pub fn settings() -> Vec<PointInfo> {
    let rates = [(0, "auto"), (1, "100-full"), (2, "100-half"), (3, "10-full"), (4, "10-half")];
    vec![
        DHCP.point("Address from the operating system").stored().staged().into_info(),
        ADDRESS.point("Stored IP address").stored().staged().into_info(),
        PREFIX.point("Stored subnet prefix").range(1..=31).stored().staged().into_info(),
        GATEWAY.point("Stored gateway").stored().staged().into_info(),
        RATE.point("Stored link rate").labels(&rates).stored().staged().into_info(),
        Point::text(HOST_NAME, "Host name", "", 64).stored().into_info(),
        INACTIVITY_TIMEOUT.point("TCP inactivity timeout").unit("s").range(0..=3600).stored().into_info(),
    ]
}

/// The static address that a master has stored, if it has chosen one.
pub fn stored_address(device: &Device) -> Option<Ipv4Addr> {
    let address = Ipv4Addr::from_bits(device.setting(ADDRESS));
    (!device.setting(DHCP) && is_host_address(address)).then_some(address)
}

fn is_host_address(address: Ipv4Addr) -> bool {
    !(address.is_unspecified() || address.is_multicast() || address.is_broadcast())
}

/// How long a TCP connection may be silent, if there is a limit.
pub fn inactivity_timeout(device: &Device) -> Option<Duration> {
    let seconds = device.setting(INACTIVITY_TIMEOUT);
    (seconds != 0).then(|| Duration::from_secs(seconds.into()))
}

/// One IPv4 address of the host, and the interface that has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// The interface's name.
    pub name: Arc<str>,
    /// The host's name.
    pub host_name: Arc<str>,
    /// The address.
    pub address: Ipv4Addr,
    /// Its subnet mask.
    pub netmask: Ipv4Addr,
    /// The default gateway through this interface, or 0.0.0.0.
    pub gateway: Ipv4Addr,
    /// The MAC address.
    pub mac: [u8; 6],
    /// The speed in Mbit/s, or 0 if it has none.
    pub speed: u32,
    /// Whether it is full duplex.
    pub full_duplex: bool,
    /// Whether the link is up.
    pub up: bool,
}

impl Default for Interface {
    fn default() -> Self {
        let none = Ipv4Addr::UNSPECIFIED;
        Self {
            name: Arc::default(),
            host_name: Arc::default(),
            address: none,
            netmask: none,
            gateway: none,
            mac: [0; 6],
            speed: 0,
            full_duplex: false,
            up: false,
        }
    }
}

/// The interface that has `address`, or whose subnet holds it, as loopback's holds all of 127.0.0.0/8.
pub fn interface(interfaces: &[Interface], address: Ipv4Addr) -> Interface {
    let exact = interfaces.iter().find(|interface| interface.address == address);
    let found = exact.or_else(|| interfaces.iter().find(|interface| interface.reaches(address)));
    Interface { address, ..found.cloned().unwrap_or_default() }
}

impl Interface {
    /// Whether `address` is on this interface's subnet.
    pub fn reaches(&self, address: Ipv4Addr) -> bool {
        self.address & self.netmask == address & self.netmask
    }

    /// The first of this host's multicast addresses, by the standard's default allocation.
    pub(super) fn first_multicast_group(&self) -> Ipv4Addr {
        const BASE: Ipv4Addr = Ipv4Addr::new(239, 192, 1, 0);
        let host = (self.address & !self.netmask).to_bits().wrapping_sub(1) & 0x3FF;
        Ipv4Addr::from_bits(BASE.to_bits() + host * GROUPS_PER_HOST)
    }

    fn flags(&self) -> u32 {
        (if self.up { LINK_UP } else { 0 })
            | (if self.full_duplex { FULL_DUPLEX } else { 0 })
            | if self.speed == 0 { FORCED } else { NEGOTIATED }
    }

    pub(super) fn attribute(&self, device: &Device, class: u16, attribute: u16) -> Option<Value> {
        let mut bytes = Vec::new();
        match (class, attribute) {
            (TCP_IP_ID, 1) => {
                let pending =
                    !device.settings().staged(DHCP) && device.settings().staged(ADDRESS) != self.address.to_bits();
                return Some(number(VALID_CONFIGURATION | if pending { CONFIGURATION_PENDING } else { 0 }));
            }
            (TCP_IP_ID, 2) => return Some(number(CAPABILITIES)),
            (TCP_IP_ID, 3) => {
                return Some(number(if device.settings().staged(DHCP) { CONTROL_DHCP } else { CONTROL_STATIC }));
            }
            (TCP_IP_ID, 4) => bytes.extend([2, 0, 0x20, ETHERNET_LINK.id as u8, 0x24, 1]),
            (TCP_IP_ID, 5) => {
                let name_servers = [Ipv4Addr::UNSPECIFIED; 2];
                for address in [self.address, self.netmask, self.gateway].into_iter().chain(name_servers) {
                    bytes.put_u32_le(address.to_bits());
                }
                put_string(&mut bytes, "");
            }
            (TCP_IP_ID, 6) => {
                let stored = device.value(device.model().find(HOST_NAME)?).to_string();
                put_string(&mut bytes, if stored.is_empty() { &self.host_name } else { &stored });
            }
            (TCP_IP_ID, 8) => return Some(number(1)),
            (TCP_IP_ID, 9) => {
                bytes.put_u16_le(0);
                bytes.put_u16_le(GROUPS_PER_HOST as u16);
                bytes.put_u32_le(self.first_multicast_group().to_bits());
            }
            (TCP_IP_ID, 13) => return Some(number(device.setting(INACTIVITY_TIMEOUT))),
            (ETHERNET_LINK_ID, 1) => return Some(number(self.speed)),
            (ETHERNET_LINK_ID, 2) => return Some(number(self.flags())),
            (ETHERNET_LINK_ID, 3) => bytes.extend(self.mac),
            (ETHERNET_LINK_ID, 10) => return Some(Value::Text(self.name.to_string())),
            _ => return None,
        }
        Some(Value::Bytes(bytes))
    }

    /// The reply to Get_Attributes_All, which has zeros in place of the attributes that are not implemented.
    pub(super) fn all_attributes(&self, device: &Device, class: u16) -> Option<Vec<u8>> {
        let (class, layout): (Class, &[(u16, usize)]) = match class {
            TCP_IP_ID => (TCP_IP, &[(1, 0), (2, 0), (3, 0), (4, 0), (5, 0), (6, 6), (8, 0), (9, 37), (13, 0)]),
            ETHERNET_LINK_ID => (ETHERNET_LINK, &[(1, 0), (2, 0), (3, 99), (10, 0)]),
            _ => return None,
        };
        let mut bytes = Vec::new();
        for &(id, zeros_after) in layout {
            let row = class.attributes.iter().find(|row| row.id == id)?;
            bytes.extend(to_bytes(row.ty, &self.attribute(device, class.id, id)?));
            bytes.put_bytes(0, zeros_after);
        }
        Some(bytes)
    }

    pub(super) fn set_attribute(&self, device: &mut Device, class: u16, attribute: u16, value: Value) -> Handled {
        let invalid = Err(Status::InvalidAttributeValue.into());
        let rate = |speed: i64, full_duplex: bool| (if speed == 10 { 3 } else { 1 }) + i64::from(!full_duplex);
        let outcome = match (class, attribute, value) {
            (TCP_IP_ID, 3, Value::Number(control @ (CONTROL_STATIC | CONTROL_DHCP))) => {
                device.write_setting(DHCP, (control == CONTROL_DHCP).into())
            }
            (TCP_IP_ID, 5, Value::Bytes(bytes)) => {
                let mut rest = bytes.as_slice();
                let address = rest.try_get_u32_le()?;
                let netmask = rest.try_get_u32_le()?;
                let gateway = rest.try_get_u32_le()?;
                let _name_servers = rest.try_get_u64_le()?;
                take_string(rest)?;
                let prefix = netmask.leading_ones();
                if !is_host_address(Ipv4Addr::from_bits(address))
                    || prefix != netmask.count_ones()
                    || !(1..=31).contains(&prefix)
                {
                    return invalid;
                }
                let model = device.model();
                let writes =
                    [(model.id_of(ADDRESS), address), (model.id_of(PREFIX), prefix), (model.id_of(GATEWAY), gateway)];
                let writes = writes.into_iter().filter_map(|(id, value)| Some((id?, number(value))));
                device.write_settings(writes.collect(), Origin { host: 0, watch: Watch::Unwatched })
            }
            (TCP_IP_ID, 6, Value::Bytes(bytes)) => {
                let entry =
                    device.directory().entry(device.model().find(HOST_NAME).ok_or(Status::AttributeNotSettable)?);
                device.write(entry, Value::Text(take_string(&bytes)?), Origin { host: 0, watch: Watch::Unwatched })
            }
            (TCP_IP_ID, 13, Value::Number(seconds)) => device.write_setting(INACTIVITY_TIMEOUT, seconds),
            (ETHERNET_LINK_ID, 1, Value::Number(speed @ (10 | 100))) => {
                device.write_setting(RATE, rate(speed, self.full_duplex))
            }
            (ETHERNET_LINK_ID, 1, Value::Number(speed)) if speed == i64::from(self.speed) => return DONE,
            (ETHERNET_LINK_ID, 2, Value::Number(flags)) if flags == i64::from(self.flags()) => return DONE,
            (ETHERNET_LINK_ID, 2, Value::Number(flags)) => match flags as u32 & NEGOTIATION {
                FORCED => device.write_setting(RATE, rate(self.speed.into(), flags as u32 & FULL_DUPLEX != 0)),
                _ => device.write_setting(RATE, 0),
            },
            _ => return invalid,
        };
        progress(outcome, None)
    }
}

/// A STRING, padded to an even length.
fn put_string(out: &mut Vec<u8>, text: &str) {
    let letters = text.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?'));
    let length = letters.clone().count();
    out.put_u16_le(length as u16);
    out.extend(letters);
    out.put_bytes(0, length % 2);
}

fn take_string(mut data: &[u8]) -> Result<String, Failure> {
    let length = usize::from(data.try_get_u16_le()?);
    if data.len() != length {
        exact(data, length + length % 2)?;
    }
    Ok(data.iter().take(length).copied().map(char::from).collect())
}
