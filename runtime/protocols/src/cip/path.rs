//! EPATH segments (CIP volume 1, appendix C).

use bytes::Buf;

/// An electronic key. A zero field matches anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    pub vendor_id: u16,
    pub device_type: u16,
    pub product_code: u16,
    /// Whether a device that can stand in for this one will do.
    pub compatible: bool,
    pub major: u8,
    pub minor: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Segment<'a> {
    Port {
        port: u16,
        link: &'a [u8],
    },
    Class(u32),
    Instance(u32),
    Member(u32),
    ConnectionPoint(u32),
    Attribute(u32),
    Key(Key),
    /// The production inhibit time, in milliseconds.
    InhibitTime(u8),
    Data(&'a [u8]),
}

/// A segment that is cut short, or of a kind that this device has no use for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadSegment;

impl From<bytes::TryGetError> for BadSegment {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}

/// Whether values of 16 bits or more are aligned with a pad byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Padded,
    Packed,
}

const KEY: u8 = 0x34;
const KEY_FORMAT: u8 = 4;
const INHIBIT_TIME: u8 = 0x43;
const SIMPLE_DATA: u8 = 0x80;
const EXTENDED_LINK: u8 = 0x10;
const EXTENDED_PORT: u8 = 0x0F;
const CLASS: u8 = 0x20;
const INSTANCE: u8 = 0x24;
const MEMBER: u8 = 0x28;
const CONNECTION_POINT: u8 = 0x2C;
const ATTRIBUTE: u8 = 0x30;

/// The segments of `path`. It ends after the first bad one.
pub fn segments(mut path: &[u8], format: Format) -> impl Iterator<Item = Result<Segment<'_>, BadSegment>> {
    std::iter::from_fn(move || {
        let first = path.try_get_u8().ok()?;
        Some(segment(first, &mut path, format).inspect_err(|_| path = &[]))
    })
}

fn segment<'a>(first: u8, rest: &mut &'a [u8], format: Format) -> Result<Segment<'a>, BadSegment> {
    let take = |rest: &mut &'a [u8], length: usize| rest.split_off(..length).ok_or(BadSegment);
    Ok(match first {
        0x00..=0x1F => {
            let length = if first & EXTENDED_LINK == 0 { 1 } else { rest.try_get_u8()? };
            let port = if first & 0x0F == EXTENDED_PORT { rest.try_get_u16_le()? } else { (first & 0x0F).into() };
            let link = take(rest, length.into())?;
            take(rest, usize::from(first & EXTENDED_LINK != 0 && length % 2 == 1))?;
            Segment::Port { port, link }
        }
        KEY if rest.try_get_u8()? == KEY_FORMAT => {
            let vendor_id = rest.try_get_u16_le()?;
            let device_type = rest.try_get_u16_le()?;
            let product_code = rest.try_get_u16_le()?;
            let major = rest.try_get_u8()?;
            let minor = rest.try_get_u8()?;
            Segment::Key(Key {
                vendor_id,
                device_type,
                product_code,
                compatible: major & 0x80 != 0,
                major: major & 0x7F,
                minor,
            })
        }
        CLASS..KEY => {
            take(rest, usize::from(format == Format::Padded && first & 0x03 != 0))?;
            let value = match first & 0x03 {
                0 => rest.try_get_u8()?.into(),
                1 => rest.try_get_u16_le()?.into(),
                2 => rest.try_get_u32_le()?,
                _ => return Err(BadSegment),
            };
            match first & !0x03 {
                CLASS => Segment::Class(value),
                INSTANCE => Segment::Instance(value),
                MEMBER => Segment::Member(value),
                CONNECTION_POINT => Segment::ConnectionPoint(value),
                _ => Segment::Attribute(value),
            }
        }
        INHIBIT_TIME => Segment::InhibitTime(rest.try_get_u8()?),
        SIMPLE_DATA => {
            let words = rest.try_get_u8()?;
            Segment::Data(take(rest, usize::from(words) * 2)?)
        }
        _ => return Err(BadSegment),
    })
}

/// The path to one attribute.
pub fn to_attribute(class: u16, instance: u16, attribute: u16, format: Format) -> Vec<u8> {
    let mut path = Vec::new();
    for (kind, value) in [(CLASS, class), (INSTANCE, instance), (ATTRIBUTE, attribute)] {
        push_logical(&mut path, kind, value, format);
    }
    path
}

/// The path of an I/O connection: a configuration instance, then the consumed and produced connection points.
pub fn to_connection(configuration: u16, output: u16, input: u16) -> Vec<u8> {
    let mut path = Vec::new();
    let parts = [
        (CLASS, super::class::ASSEMBLY),
        (INSTANCE, configuration),
        (CONNECTION_POINT, output),
        (CONNECTION_POINT, input),
    ];
    for (kind, value) in parts {
        push_logical(&mut path, kind, value, Format::Padded);
    }
    path
}

fn push_logical(path: &mut Vec<u8>, kind: u8, value: u16, format: Format) {
    match (value.to_le_bytes(), format) {
        ([low, 0], _) => path.extend([kind, low]),
        ([low, high], Format::Padded) => path.extend([kind | 1, 0, low, high]),
        ([low, high], Format::Packed) => path.extend([kind | 1, low, high]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(path: &[u8], format: Format) -> Result<Vec<Segment<'_>>, BadSegment> {
        segments(path, format).collect()
    }

    #[test]
    fn sixteen_bit_values_have_a_pad_byte_only_in_padded_paths() {
        let expected = Ok(vec![Segment::Class(4), Segment::Instance(801), Segment::Attribute(3)]);
        assert_eq!(parse(&[0x20, 4, 0x25, 0, 0x21, 0x03, 0x30, 3], Format::Padded), expected);
        assert_eq!(parse(&[0x20, 4, 0x25, 0x21, 0x03, 0x30, 3], Format::Packed), expected);
    }

    #[test]
    fn a_port_with_an_odd_extended_link_is_padded() {
        let path = [0x12, 7, b'1', b'.', b'2', b'.', b'3', b'.', b'4', 0, 0x20, 2];
        assert_eq!(
            parse(&path, Format::Padded),
            Ok(vec![Segment::Port { port: 2, link: b"1.2.3.4" }, Segment::Class(2)])
        );
    }

    #[test]
    fn a_segment_that_is_cut_short_is_bad() {
        for path in [&[0x20][..], &[0x21, 0, 4], &[0x34, 4, 1, 0], &[0x80, 2, 0, 0]] {
            assert_eq!(parse(path, Format::Padded), Err(BadSegment), "{path:02X?}");
        }
    }
}
