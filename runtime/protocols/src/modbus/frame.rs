//! Modbus/TCP frames, and the requests and responses in them.
//!
//! A frame is the MBAP header and a PDU: a function code and its data, with every word big-endian.

use bytes::BufMut;

use super::{Exception, Request};
use crate::Identity;

/// The length of the MBAP header: transaction, protocol, length and unit.
pub const HEADER_LEN: usize = 7;
const MAX_PDU: usize = 253;

const READ_HOLDING_REGISTERS: u8 = 0x03;
const WRITE_SINGLE_REGISTER: u8 = 0x06;
const WRITE_MULTIPLE_REGISTERS: u8 = 0x10;
const READ_WRITE_MULTIPLE_REGISTERS: u8 = 0x17;
const ENCAPSULATED_INTERFACE: u8 = 0x2B;
const READ_DEVICE_IDENTIFICATION: u8 = 0x0E;
/// Added to the function code of an exception response.
const FAILED: u8 = 0x80;

/// The read codes of Read Device Identification that do not ask for every object.
const BASIC: u8 = 1;
const SPECIFIC: u8 = 4;
const LAST_BASIC_OBJECT: u8 = 2;
/// Regular identification, as a stream or object by object.
const CONFORMITY_LEVEL: u8 = 0x82;

/// The MBAP header of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    transaction: u16,
    /// The unit that the request is for.
    pub unit: u8,
    /// The length of the PDU that follows, which is at least a function code.
    pub pdu_len: usize,
}

impl Header {
    /// Gives `None` if the bytes are not Modbus/TCP.
    pub fn parse(bytes: [u8; HEADER_LEN]) -> Option<Self> {
        let [high, low, 0, 0, 0, length, unit] = bytes else { return None };
        let pdu_len = usize::from(length).checked_sub(1).filter(|length| (1..=MAX_PDU).contains(length))?;
        Some(Self { transaction: u16::from_be_bytes([high, low]), unit, pdu_len })
    }

    /// The frame that answers the request with this PDU.
    pub fn reply(self, pdu: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(HEADER_LEN + pdu.len());
        frame.put_u16(self.transaction);
        frame.put_u16(0);
        frame.put_u16(pdu.len() as u16 + 1);
        frame.put_u8(self.unit);
        frame.put_slice(pdu);
        frame
    }
}

/// What a request's PDU asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Query {
    /// Holding registers.
    Registers(Request),
    /// The device's identity.
    Identification {
        /// Which category of objects, or that it is a single one.
        read_code: u8,
        /// The first object.
        first: u8,
    },
}

fn word(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low])
}

/// The first register and the values of a write of several, whose two counts must both fit its data.
fn multiple_write(bytes: &[u8]) -> Result<(u16, Vec<u16>), Exception> {
    let &[high, low, 0, count, byte_count, ref data @ ..] = bytes else { return Err(Exception::IllegalDataValue) };
    if usize::from(byte_count) != data.len() || data.len() != 2 * usize::from(count) {
        return Err(Exception::IllegalDataValue);
    }
    Ok((word(high, low), data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect()))
}

impl Query {
    /// Reads a request for function 03h, 06h, 10h, 17h or 2Bh/0Eh.
    pub fn parse(pdu: &[u8]) -> Result<Self, Exception> {
        let registers = |write, read| Ok(Self::Registers(Request { write, read }));
        match *pdu {
            [READ_HOLDING_REGISTERS, a, b, c, d] => registers(None, Some((word(a, b), word(c, d)))),
            [WRITE_SINGLE_REGISTER, a, b, c, d] => registers(Some((word(a, b), vec![word(c, d)])), None),
            [WRITE_MULTIPLE_REGISTERS, ref write @ ..] => registers(Some(multiple_write(write)?), None),
            [READ_WRITE_MULTIPLE_REGISTERS, a, b, c, d, ref write @ ..] => {
                registers(Some(multiple_write(write)?), Some((word(a, b), word(c, d))))
            }
            [ENCAPSULATED_INTERFACE, READ_DEVICE_IDENTIFICATION, read_code @ BASIC..=SPECIFIC, first] => {
                Ok(Self::Identification { read_code, first })
            }
            [READ_HOLDING_REGISTERS | WRITE_SINGLE_REGISTER | READ_WRITE_MULTIPLE_REGISTERS, ..]
            | [ENCAPSULATED_INTERFACE, READ_DEVICE_IDENTIFICATION, ..] => Err(Exception::IllegalDataValue),
            _ => Err(Exception::IllegalFunction),
        }
    }
}

/// The response to the PDU of a request for registers, given those that it read or an exception code.
pub fn respond(request: &[u8], result: Result<Vec<u16>, u8>) -> Vec<u8> {
    let function = request.first().copied().unwrap_or(0);
    match (function, result) {
        (_, Err(exception)) => vec![function | FAILED, exception],
        // A write is answered with its function code, its first register, and its value or count.
        (WRITE_SINGLE_REGISTER | WRITE_MULTIPLE_REGISTERS, Ok(_)) => request.iter().copied().take(5).collect(),
        (_, Ok(read)) => {
            [function, 2 * read.len() as u8].into_iter().chain(read.into_iter().flat_map(u16::to_be_bytes)).collect()
        }
    }
}

/// The response to Read Device Identification.
pub fn identify(identity: &Identity, read_code: u8, first: u8) -> Vec<u8> {
    let (major, minor) = identity.revision;
    let all = [
        (0, identity.vendor_name.clone()),
        (1, identity.product_code.to_string()),
        (2, format!("{major}.{minor}")),
        (4, identity.product_name.clone()),
    ];
    let last = if read_code == BASIC { LAST_BASIC_OBJECT } else { u8::MAX };
    let is_known = first <= last && all.iter().any(|(id, _)| *id == first);
    let wanted = match (read_code, is_known) {
        (SPECIFIC, false) => return vec![ENCAPSULATED_INTERFACE | FAILED, Exception::IllegalDataAddress as u8],
        (SPECIFIC, true) => first..=first,
        (_, true) => first..=last,
        (_, false) => 0..=last,
    };
    let objects: Vec<_> = all.into_iter().filter(|(id, _)| wanted.contains(id)).collect();
    // Nothing more follows, so there is no next object.
    let mut pdu = vec![ENCAPSULATED_INTERFACE, READ_DEVICE_IDENTIFICATION, read_code, CONFORMITY_LEVEL, 0, 0];
    pdu.put_u8(objects.len() as u8);
    for (id, text) in objects {
        pdu.extend([id, text.len() as u8]);
        pdu.extend(text.bytes());
    }
    pdu
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The examples of the Modbus Application Protocol Specification, 6.3, 6.12 and 6.17.
    #[test]
    fn the_specifications_examples() {
        let read = [0x03, 0x00, 0x6B, 0x00, 0x03];
        assert_eq!(Query::parse(&read), Ok(Query::Registers(Request { write: None, read: Some((107, 3)) })));
        assert_eq!(respond(&read, Ok(vec![555, 0, 100])), [0x03, 0x06, 0x02, 0x2B, 0x00, 0x00, 0x00, 0x64]);

        let write = [0x10, 0x00, 0x01, 0x00, 0x02, 0x04, 0x00, 0x0A, 0x01, 0x02];
        let request = Request { write: Some((1, vec![0x000A, 0x0102])), read: None };
        assert_eq!(Query::parse(&write), Ok(Query::Registers(request)));
        assert_eq!(respond(&write, Ok(Vec::new())), [0x10, 0x00, 0x01, 0x00, 0x02]);

        let both = [0x17, 0x00, 0x03, 0x00, 0x06, 0x00, 0x0E, 0x00, 0x03, 0x06, 0x00, 0xFF, 0x00, 0xFF, 0x00, 0xFF];
        let request = Request { write: Some((14, vec![0xFF; 3])), read: Some((3, 6)) };
        assert_eq!(Query::parse(&both), Ok(Query::Registers(request)));
        assert_eq!(respond(&both, Err(2)), [0x97, 0x02]);
    }
}
