//! Encapsulation frames and the common packet format (CIP volume 2, chapter 2).

use std::net::{Ipv4Addr, SocketAddrV4};

use bytes::{Buf, BufMut, TryGetError};

pub const HEADER_LEN: usize = 24;
pub const PROTOCOL_VERSION: u16 = 1;
/// The longest explicit message, with its sequence count.
pub const MAX_MESSAGE: usize = 4096;
/// The most data that a frame may declare: a message and the items around it.
pub const MAX_DATA: usize = MAX_MESSAGE + 64;

pub mod command {
    pub const NOP: u16 = 0x0000;
    pub const LIST_SERVICES: u16 = 0x0004;
    pub const LIST_IDENTITY: u16 = 0x0063;
    pub const LIST_INTERFACES: u16 = 0x0064;
    pub const REGISTER_SESSION: u16 = 0x0065;
    pub const UNREGISTER_SESSION: u16 = 0x0066;
    pub const SEND_RR_DATA: u16 = 0x006F;
    pub const SEND_UNIT_DATA: u16 = 0x0070;
}

pub mod item {
    pub const NULL_ADDRESS: u16 = 0x0000;
    pub const IDENTITY: u16 = 0x000C;
    pub const CONNECTED_ADDRESS: u16 = 0x00A1;
    pub const CONNECTED_DATA: u16 = 0x00B1;
    pub const UNCONNECTED_DATA: u16 = 0x00B2;
    pub const SERVICES: u16 = 0x0100;
    pub const SOCKADDR_T_TO_O: u16 = 0x8001;
    pub const SEQUENCED_ADDRESS: u16 = 0x8002;
}

/// The status of a frame that was not served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    InvalidCommand = 0x01,
    IncorrectData = 0x03,
    InvalidSession = 0x64,
    InvalidLength = 0x65,
    UnsupportedProtocol = 0x69,
}

impl From<TryGetError> for Error {
    fn from(_: TryGetError) -> Self {
        Self::IncorrectData
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub command: u16,
    pub length: u16,
    pub session: u32,
    pub status: u32,
    pub context: u64,
    pub options: u32,
}

impl Header {
    pub fn parse(mut frame: &[u8]) -> Result<Self, TryGetError> {
        Ok(Self {
            command: frame.try_get_u16_le()?,
            length: frame.try_get_u16_le()?,
            session: frame.try_get_u32_le()?,
            status: frame.try_get_u32_le()?,
            context: frame.try_get_u64_le()?,
            options: frame.try_get_u32_le()?,
        })
    }

    /// Whether the standard has the receiver drop this request without a reply.
    pub fn is_discarded(&self) -> bool {
        self.status != 0 || self.options != 0
    }

    /// Appends the reply to this request, whose data `body` writes.
    pub fn reply(&self, out: &mut Vec<u8>, error: Option<Error>, body: impl FnOnce(&mut Vec<u8>)) {
        let start = out.len();
        out.put_u16_le(self.command);
        out.put_u16_le(0);
        out.put_u32_le(self.session);
        out.put_u32_le(error.map_or(0, |error| error as u32));
        out.put_u64_le(self.context);
        out.put_u32_le(0);
        body(out);
        let length = (out.len() - start - HEADER_LEN) as u16;
        if let Some(field) = out.get_mut(start + 2..start + 4) {
            field.copy_from_slice(&length.to_le_bytes());
        }
    }
}

/// A packet's address item, its data item, and the socket address that may follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub address: (u16, &'a [u8]),
    pub data: (u16, &'a [u8]),
    /// Where the originator wants its input.
    pub t_to_o: Option<SocketAddrV4>,
}

impl<'a> Packet<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Error> {
        let count = bytes.try_get_u16_le()?;
        let mut next = || -> Result<(u16, &'a [u8]), Error> {
            let kind = bytes.try_get_u16_le()?;
            let length = bytes.try_get_u16_le()?;
            Ok((kind, bytes.split_off(..usize::from(length)).ok_or(Error::IncorrectData)?))
        };
        let extra = count.checked_sub(2).ok_or(Error::IncorrectData)?;
        let mut packet = Self { address: next()?, data: next()?, t_to_o: None };
        for _ in 0..extra {
            if let (item::SOCKADDR_T_TO_O, mut address) = next()? {
                let _family = address.try_get_u16()?;
                let port = address.try_get_u16()?;
                let ip = address.try_get_u32()?;
                packet.t_to_o = Some(SocketAddrV4::new(Ipv4Addr::from(ip), port));
            }
        }
        Ok(packet)
    }
}

/// Appends an item whose data is these parts.
pub fn put_item(out: &mut impl BufMut, kind: u16, parts: &[&[u8]]) {
    out.put_u16_le(kind);
    out.put_u16_le(parts.iter().map(|part| part.len()).sum::<usize>() as u16);
    for part in parts {
        out.put_slice(part);
    }
}

/// A socket address, which alone in this protocol is big-endian.
pub fn sockaddr(address: SocketAddrV4) -> [u8; 16] {
    const AF_INET: u16 = 2;
    let mut bytes = [0; 16];
    let mut rest = bytes.as_mut_slice();
    rest.put_u16(AF_INET);
    rest.put_u16(address.port());
    rest.put_u32(address.ip().to_bits());
    bytes
}
