//! The types and values of points.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The data type of a point.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Type {
    /// 0 or 1. One byte on its own, one bit in a layout.
    Bool,
    /// CIP SINT, CANopen INTEGER8.
    I8,
    /// CIP USINT, CANopen UNSIGNED8.
    U8,
    /// CIP INT, CANopen INTEGER16.
    I16,
    /// CIP UINT, CANopen UNSIGNED16.
    #[default]
    U16,
    /// CIP DINT, CANopen INTEGER32.
    I32,
    /// CIP UDINT, CANopen UNSIGNED32.
    U32,
    /// CIP SHORT_STRING, CANopen VISIBLE_STRING.
    Text,
    /// Bytes that go on the bus as they are.
    Bytes,
}

impl Type {
    /// The size in bytes, for the types that are numbers.
    #[inline]
    pub const fn size(self) -> Option<usize> {
        match self {
            Self::Bool | Self::I8 | Self::U8 => Some(1),
            Self::I16 | Self::U16 => Some(2),
            Self::I32 | Self::U32 => Some(4),
            Self::Text | Self::Bytes => None,
        }
    }

    /// CIP's code for the type, if it is an elementary one.
    pub const fn cip_code(self) -> Option<u8> {
        Some(match self {
            Self::Bool => 0xC1,
            Self::I8 => 0xC2,
            Self::I16 => 0xC3,
            Self::I32 => 0xC4,
            Self::U8 => 0xC6,
            Self::U16 => 0xC7,
            Self::U32 => 0xC8,
            Self::Text => 0xDA,
            Self::Bytes => return None,
        })
    }

    /// Whether the type holds negative numbers.
    #[inline]
    pub const fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32)
    }

    /// The lowest and highest number; for text and bytes, the shortest and longest length.
    #[inline]
    pub const fn limits(self) -> (i64, i64) {
        match self {
            Self::Bool => (0, 1),
            Self::I8 => (i8::MIN as i64, i8::MAX as i64),
            Self::U8 | Self::Text | Self::Bytes => (0, u8::MAX as i64),
            Self::I16 => (i16::MIN as i64, i16::MAX as i64),
            Self::U16 => (0, u16::MAX as i64),
            Self::I32 => (i32::MIN as i64, i32::MAX as i64),
            Self::U32 => (0, u32::MAX as i64),
        }
    }

    /// The nearest number that the type holds.
    #[inline]
    pub fn saturate(self, number: i64) -> i64 {
        let (min, max) = self.limits();
        number.max(min).min(max)
    }
}

/// The value of a point or a setting.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// Any of the number types.
    Number(i64),
    /// Text, or the label of a number.
    Text(String),
    /// Raw bytes.
    Bytes(Vec<u8>),
}

impl Value {
    /// The number, if this is one.
    pub fn number(&self) -> Option<i64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }
}

impl Default for Value {
    fn default() -> Self {
        Self::Number(0)
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Bytes(bytes) => write!(f, "{bytes:02X?}"),
        }
    }
}

/// A Rust type that a point's number can have.
pub trait Scalar: Copy + Into<i64> + sealed::Sealed {
    /// The matching point type.
    const TYPE: Type;

    /// The nearest value of this type.
    fn saturating(number: i64) -> Self;

    /// The nearest value of this type. NaN gives 0.
    #[inline]
    fn rounded(number: f64) -> Self {
        Self::saturating(crate::wire::nearest(number))
    }
}

mod sealed {
    pub trait Sealed {}
}

impl sealed::Sealed for bool {}

impl Scalar for bool {
    const TYPE: Type = Type::Bool;

    #[inline]
    fn saturating(number: i64) -> Self {
        number > 0
    }
}

macro_rules! scalars {
    ($($rust:ty => $point:ident),*) => {$(
        impl sealed::Sealed for $rust {}

        impl Scalar for $rust {
            const TYPE: Type = Type::$point;

            #[inline]
            fn saturating(number: i64) -> Self {
                Self::TYPE.saturate(number) as Self
            }
        }
    )*};
}

scalars!(i8 => I8, u8 => U8, i16 => I16, u16 => U16, i32 => I32, u32 => U32);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conversions_saturate_and_keep_the_sign() {
        assert_eq!(i16::saturating(40_000), 32_767);
        assert_eq!(i16::saturating(-40_000), -32_768);
        assert_eq!(u16::saturating(-1), 0);
        assert_eq!(i32::rounded(f64::INFINITY), i32::MAX);
        assert_eq!(i32::rounded(f64::NAN), 0);
        assert_eq!(i16::rounded(-899.6), -900);
    }
}
