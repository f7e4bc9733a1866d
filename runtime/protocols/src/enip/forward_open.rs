//! The Forward_Open request, and the reasons for refusing one (CIP volume 1, section 3-5).

use std::time::Duration;

use bytes::{Buf, BufMut};
use driveport_device::Device;

use crate::Identity;
use crate::cip::identity::device_type;
use crate::cip::path::{self, Format, Key, Segment};
use crate::cip::{Failure, Status};

/// The extended status of a Connection Manager failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Duplicate = 0x0100,
    OwnershipConflict = 0x0106,
    NotFound = 0x0107,
    RpiNotSupported = 0x0111,
    OutOfConnections = 0x0113,
    VendorOrProductMismatch = 0x0114,
    DeviceTypeMismatch = 0x0115,
    RevisionMismatch = 0x0116,
    InvalidApplicationPath = 0x0117,
    NothingToListenTo = 0x0119,
    RpiBelowInhibitTime = 0x011B,
    TransportClassNotSupported = 0x011C,
    TriggerNotSupported = 0x011D,
    DirectionNotSupported = 0x011E,
    InvalidOutputType = 0x0123,
    InvalidInputType = 0x0124,
    RedundantOwner = 0x0125,
    InvalidConfigurationSize = 0x0126,
    InvalidOutputSize = 0x0127,
    InvalidInputSize = 0x0128,
    InvalidConsumingPath = 0x012A,
    InvalidProducingPath = 0x012B,
    NullOpenNotSupported = 0x0132,
    MultiplierNotSupported = 0x0133,
    PortNotAvailable = 0x0311,
    LinkAddressNotValid = 0x0312,
    InvalidSegment = 0x0315,
    IncompatibleMulticastRpi = 0x0801,
    NoApplicationData = 0x0810,
}

/// A refusal: its code for the scanner, and the same in words for a person.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refused {
    pub reason: Reason,
    /// A second status word: the size that would have been accepted.
    pub expected: Option<u16>,
    pub words: String,
}

impl Reason {
    pub fn because(self, words: impl Into<String>) -> Refused {
        Refused { reason: self, expected: None, words: words.into() }
    }

    /// Refuses for this reason unless `holds`.
    pub fn unless(self, holds: bool, words: impl FnOnce() -> String) -> Result<(), Refused> {
        if holds { Ok(()) } else { Err(self.because(words())) }
    }
}

impl From<Refused> for Failure {
    fn from(refused: Refused) -> Self {
        Self {
            extended: [refused.reason as u16].into_iter().chain(refused.expected).collect(),
            ..Status::ConnectionFailure.into()
        }
    }
}

/// What identifies a connection to its originator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Triad {
    serial: u16,
    vendor_id: u16,
    originator: u32,
}

impl Triad {
    pub fn parse(data: &mut &[u8]) -> Result<Self, Failure> {
        Ok(Self {
            serial: data.try_get_u16_le()?,
            vendor_id: data.try_get_u16_le()?,
            originator: data.try_get_u32_le()?,
        })
    }

    pub fn put(self, out: &mut Vec<u8>) {
        out.put_u16_le(self.serial);
        out.put_u16_le(self.vendor_id);
        out.put_u32_le(self.originator);
    }

    /// The triad, then a zero size and a pad byte: the data of a Forward_Close reply and of any refusal.
    pub fn reply(self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out.put_u16_le(0);
        out
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    Null,
    Multicast,
    PointToPoint,
    Reserved,
}

/// Which service asks for the connection. Large_Forward_Open has network connection parameters of 32 bits, not 16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenService {
    Standard,
    Large,
}

/// Fields of the network connection parameters. In the large form, the size has a word to itself.
const CONNECTION_SIZE: u16 = 0x01FF;
const CONNECTION_TYPE_SHIFT: u16 = 13;
const REDUNDANT_OWNER: u16 = 0x8000;

/// The request for one direction.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    pub rpi: Duration,
    pub size: u16,
    pub delivery: Delivery,
    pub redundant_owner: bool,
}

impl Leg {
    fn parse(data: &mut &[u8], service: OpenService) -> Result<Self, Failure> {
        let rpi = Duration::from_micros(data.try_get_u32_le()?.into());
        let (size, flags) = match service {
            OpenService::Large => (data.try_get_u16_le()?, data.try_get_u16_le()?),
            OpenService::Standard => data.try_get_u16_le().map(|word| (word & CONNECTION_SIZE, word))?,
        };
        let delivery = match flags >> CONNECTION_TYPE_SHIFT & 0x03 {
            0 => Delivery::Null,
            1 => Delivery::Multicast,
            2 => Delivery::PointToPoint,
            _ => Delivery::Reserved,
        };
        Ok(Self { rpi, size, delivery, redundant_owner: flags & REDUNDANT_OWNER != 0 })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ForwardOpen<'a> {
    /// The ID that the originator chose for what it receives point to point.
    pub input_id: u32,
    pub triad: Triad,
    pub multiplier: u8,
    pub output: Leg,
    pub input: Leg,
    /// Direction, production trigger and transport class.
    pub transport: u8,
    pub path: &'a [u8],
}

impl<'a> ForwardOpen<'a> {
    pub fn parse(mut data: &'a [u8], service: OpenService) -> Result<Self, Failure> {
        let _timing = data.try_get_u16_le()?;
        let _output_id = data.try_get_u32_le()?;
        let input_id = data.try_get_u32_le()?;
        let triad = Triad::parse(&mut data)?;
        let multiplier = data.try_get_u32_le()? as u8;
        let output = Leg::parse(&mut data, service)?;
        let input = Leg::parse(&mut data, service)?;
        let transport = data.try_get_u8()?;
        let words = data.try_get_u8()?;
        crate::cip::object::exact(data, usize::from(words) * 2)
            .map_err(|failure| Failure { data: triad.reply(), ..failure })?;
        Ok(Self { input_id, triad, multiplier, output, input, transport, path: data })
    }

    /// Checks the route, key and configuration data in the path. Gives its class, and its instances and connection
    /// points in order.
    pub fn application_path(&self, identity: &Identity, device: &Device) -> Result<(u32, Vec<u32>), Refused> {
        let invalid = || Reason::InvalidSegment.because("the connection path is malformed");
        let mut class = None;
        let mut points = Vec::new();
        for segment in path::segments(self.path, Format::Padded) {
            match segment.map_err(|_| invalid())? {
                Segment::Port { port, link } => check_port(port, link)?,
                Segment::Key(key) => check_key(key, identity, device)?,
                Segment::InhibitTime(time) => Reason::RpiBelowInhibitTime
                    .unless(Duration::from_millis(time.into()) <= self.input.rpi, || {
                        format!("the packet interval is below the inhibit time of {time} ms")
                    })?,
                Segment::Class(id) if class.is_none_or(|first| first == id) => class = Some(id),
                Segment::Instance(id) | Segment::ConnectionPoint(id) if class.is_some() => points.push(id),
                Segment::Attribute(3) | Segment::Data([]) => {}
                Segment::Data(data) => {
                    let words = format!("configuration size {}, expected 0", data.len());
                    return Err(Refused { expected: Some(0), ..Reason::InvalidConfigurationSize.because(words) });
                }
                _ => return Err(invalid()),
            }
        }
        Ok((class.ok_or_else(invalid)?, points))
    }
}

/// The device routes nowhere, but many clients put a hop to slot 0 of a backplane before every path.
pub fn check_port(port: u16, link: &[u8]) -> Result<(), Refused> {
    Reason::PortNotAvailable.unless(port == 1, || format!("there is no port {port} to route through"))?;
    Reason::LinkAddressNotValid.unless(link == [0], || format!("there is no slot {link:?} to route to"))
}

pub fn check_key(key: Key, identity: &Identity, device: &Device) -> Result<(), Refused> {
    let fields = [
        (Reason::VendorOrProductMismatch, "vendor", key.vendor_id, identity.vendor_id as u16),
        (Reason::VendorOrProductMismatch, "product code", key.product_code, identity.product_code as u16),
        (Reason::DeviceTypeMismatch, "device type", key.device_type, device_type(identity, device)),
    ];
    for (reason, name, wanted, ours) in fields {
        reason
            .unless(wanted == 0 || wanted == ours, || format!("electronic key has {name} {wanted}, expected {ours}"))?;
    }
    let (major, minor) = identity.revision;
    let minor_fits = key.minor == 0 || key.minor == minor || (key.compatible && key.minor < minor);
    Reason::RevisionMismatch.unless(key.major == 0 || (key.major == major && minor_fits), || {
        format!("electronic key has revision {}.{}, expected {major}.{minor}", key.major, key.minor)
    })
}
