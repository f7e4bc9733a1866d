//! ListIdentity, ListServices and ListInterfaces, which need no session and also come over UDP.

use std::net::{Ipv4Addr, SocketAddrV4};

use bytes::BufMut;
use driveport_device::Device;

use super::encapsulation::{HEADER_LEN, Header, PROTOCOL_VERSION, command, item, put_item, sockaddr};
use super::{Adapter, PORT};
use crate::cip::identity;

/// CIP over TCP, and Class 0 and 1 over UDP.
const CAPABILITIES: u16 = 1 << 5 | 1 << 8;

impl Adapter {
    /// The reply to a datagram on the encapsulation port, which reached the address `local`.
    pub fn handle_udp(&self, device: &Device, local: Ipv4Addr, datagram: &[u8]) -> Option<Vec<u8>> {
        // These requests carry no data and their replies do, so two adapters cannot keep each other talking.
        let header = Header::parse(datagram)
            .ok()
            .filter(|header| !header.is_discarded() && header.length == 0 && datagram.len() == HEADER_LEN)?;
        let mut reply = Vec::new();
        let list = self.list(device, local, header.command)?;
        header.reply(&mut reply, None, |out| out.extend(list));
        Some(reply)
    }

    /// The data of the reply to a list command.
    pub(super) fn list(&self, device: &Device, local: Ipv4Addr, command: u16) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        let version = PROTOCOL_VERSION.to_le_bytes();
        match command {
            command::LIST_IDENTITY => {
                let identity = identity::all(&self.identity, device, self.connections.identity_status(device));
                out.put_u16_le(1);
                put_item(&mut out, item::IDENTITY, &[&version, &sockaddr(SocketAddrV4::new(local, PORT)), &identity]);
            }
            command::LIST_SERVICES => {
                out.put_u16_le(1);
                put_item(&mut out, item::SERVICES, &[&version, &CAPABILITIES.to_le_bytes(), b"Communications\0\0"]);
            }
            command::LIST_INTERFACES => out.put_u16_le(0),
            _ => return None,
        }
        Some(out)
    }
}
