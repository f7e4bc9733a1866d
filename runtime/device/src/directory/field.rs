//! One value's bits within cyclic data.

use std::ops::Range;

use super::Target;
use crate::PointId;
use crate::drive::MirrorId;

/// Where a field's value is. The first two are short cuts for points that are no more than a number in the table.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cell {
    /// A point that is 0 or 1, in one bit.
    Flag(PointId),
    /// A point, and the range that it is limited to.
    Plain {
        id: PointId,
        min: i64,
        max: i64,
    },
    Point(PointId),
    /// A drive parameter's number and its mirror.
    Parameter(u16, MirrorId),
}

impl Cell {
    pub fn point(self) -> Option<PointId> {
        match self.target() {
            Target::Point(id) => Some(id),
            Target::Parameter(_) | Target::Claimed(..) => None,
        }
    }

    pub fn target(self) -> Target {
        match self {
            Self::Flag(id) | Self::Plain { id, .. } | Self::Point(id) => Target::Point(id),
            Self::Parameter(number, _) => Target::Parameter(number),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    pub cell: Cell,
    pub offset: usize,
    pub bits: u8,
    pub signed: bool,
    /// Whether writing it is controlling the drive.
    pub is_control: bool,
}

impl Field {
    pub fn bytes(&self) -> Range<usize> {
        self.offset / 8..(self.offset + usize::from(self.bits)).div_ceil(8)
    }

    pub fn get_flag(&self, data: &[u8]) -> i64 {
        data.get(self.offset / 8).map_or(0, |byte| byte >> (self.offset % 8) & 1).into()
    }

    pub fn put_flag(&self, number: i64, data: &mut [u8]) {
        if let Some(byte) = data.get_mut(self.offset / 8) {
            *byte |= u8::from(number > 0) << (self.offset % 8);
        }
    }

    pub fn get(&self, data: &[u8]) -> i64 {
        let word = data
            .get(self.bytes())
            .unwrap_or_default()
            .iter()
            .rev()
            .fold(0u64, |word, &byte| word << 8 | u64::from(byte));
        let spare = 64 - self.bits;
        let top = word >> (self.offset % 8) << spare;
        if self.signed { top as i64 >> spare } else { (top >> spare) as i64 }
    }

    /// Writes the nearest number that fits, into bits that are still zero.
    pub fn put(&self, number: i64, data: &mut [u8]) {
        let mask = (1i64 << self.bits) - 1;
        let half = 1i64 << (self.bits - 1);
        let number = if self.signed { number.clamp(-half, half - 1) } else { number.clamp(0, mask) };
        let word = ((number & mask) << (self.offset % 8)).to_le_bytes();
        for (byte, bits) in data.get_mut(self.bytes()).unwrap_or_default().iter_mut().zip(word) {
            *byte |= bits;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(offset: usize, bits: u8, signed: bool) -> Field {
        Field { cell: Cell::Point(PointId(0)), offset, bits, signed, is_control: false }
    }

    #[test]
    fn a_field_may_straddle_bytes() {
        let mut data = [0; 3];
        field(4, 16, false).put(0x1234, &mut data);
        assert_eq!(data, [0x40, 0x23, 0x01]);
        assert_eq!(field(4, 16, false).get(&[0x4F, 0x23, 0xF1]), 0x1234);
    }

    #[test]
    fn signed_fields_extend_and_saturate() {
        assert_eq!(field(0, 16, true).get(&[0x7C, 0xFC]), -900);
        let mut data = [0; 2];
        field(0, 16, true).put(-40_000, &mut data);
        assert_eq!(data, [0x00, 0x80]);
    }
}
