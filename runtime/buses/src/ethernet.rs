//! What EtherNet/IP and Modbus/TCP share: the `[ethernet]` table of a device file.

use std::net::{Ipv4Addr, SocketAddr};

use driveport_device::Device;
use driveport_keys::written::{address, flag, integer};
use driveport_keys::{FileError, Keys};
use driveport_protocols::enip;
use driveport_sdk::Bus;

use crate::medium::Medium;

pub(crate) const MEDIUM: Medium = Medium { name: "Ethernet", option: "--listen", key: "ethernet.listen" };
pub(crate) const BUSES: &[Bus] = &[Bus::EtherNetIp, Bus::ModbusTcp];

/// Where an Ethernet device listens.
#[derive(Clone, Debug)]
pub struct Ethernet {
    /// Its address.
    pub listen: Ipv4Addr,
    /// Whether an address that a master stored takes the place of that one.
    use_stored_address: bool,
    pub(crate) allow: AllowList,
}

impl Ethernet {
    pub(crate) fn read(keys: &mut Keys) -> Result<Self, FileError> {
        Ok(Self {
            listen: keys.get(MEDIUM.key, address)?.unwrap_or(Ipv4Addr::new(127, 0, 0, 2)),
            use_stored_address: keys.get("ethernet.use_stored_address", flag)?.unwrap_or(false),
            allow: AllowList(keys.list("ethernet.allow", subnet)?),
        })
    }

    /// The copy that is `index` addresses further on.
    pub(crate) fn copy(&self, index: u16) -> Result<Self, String> {
        match self.listen.to_bits().checked_add(index.into()) {
            Some(next) if !self.listen.is_unspecified() => Ok(Self { listen: next.into(), ..self.clone() }),
            _ => Err(format!("no addresses follow {}; give the first with --listen", self.listen)),
        }
    }

    /// The address to listen on: the device file's, or one that a master stored if the file allows that.
    pub(crate) fn address(&self, device: &Device) -> Ipv4Addr {
        let Some(stored) = enip::stored_address(device).filter(|_| self.use_stored_address) else {
            return self.listen;
        };
        if std::net::UdpSocket::bind((stored, 0)).is_err() {
            tracing::error!("this machine does not have the stored address {stored}; staying on {}", self.listen);
            return self.listen;
        }
        stored
    }
}

#[derive(Clone, Copy, Debug)]
struct Subnet {
    address: Ipv4Addr,
    prefix: u32,
}

/// Who may talk to a device. An empty list allows every address.
#[derive(Clone, Debug, Default)]
pub struct AllowList(Vec<Subnet>);

impl AllowList {
    pub(crate) fn admits(&self, peer: SocketAddr) -> bool {
        let holds = |subnet: &Subnet| match peer {
            SocketAddr::V4(peer) => (peer.ip().to_bits() ^ subnet.address.to_bits()).leading_zeros() >= subnet.prefix,
            SocketAddr::V6(_) => false,
        };
        self.0.is_empty() || self.0.iter().any(holds)
    }
}

fn subnet(text: &str) -> Result<Subnet, String> {
    let (address, prefix) = text.split_once('/').unwrap_or((text, "32"));
    match (address.trim().parse(), integer(0..=32)(prefix)) {
        (Ok(address), Ok(prefix)) => Ok(Subnet { address, prefix }),
        _ => Err("an IPv4 address, or a subnet such as 192.168.1.0/24".into()),
    }
}
