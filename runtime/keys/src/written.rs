//! A value as it was written, and the ways to read it. Each error says what would have been allowed.

use std::fmt;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(untagged)]
pub(crate) enum Written {
    One(String),
    List(Vec<String>),
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(text) => write!(f, "{text:?}"),
            Self::List(items) => write!(f, "{items:?}"),
        }
    }
}

/// A whole number: `1150`, `0x47E`, `47Eh`, `500k` or `1M`.
pub fn number(text: &str) -> Option<i64> {
    let text = text.trim().to_ascii_lowercase().replace('_', "");
    let (sign, digits) =
        text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(&text)), |digits| (-1, digits));
    let (digits, radix, factor) =
        match (digits.strip_prefix("0x"), digits.split_at_checked(digits.len().checked_sub(1)?)) {
            (Some(hex), _) | (_, Some((hex, "h"))) => (hex, 16, 1),
            (_, Some((thousands, "k"))) => (thousands.trim_end(), 10, 1000),
            (_, Some((millions, "m"))) => (millions.trim_end(), 10, 1_000_000),
            _ => (digits, 10, 1),
        };
    i64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with(['+', '-']))?.checked_mul(sign * factor)
}

/// A whole number within a range.
pub fn integer<T: Copy + Into<i64> + TryFrom<i64>>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> {
    let min = (*range.start()).into();
    let max = (*range.end()).into();
    move |text| {
        number(text)
            .filter(|number| (min..=max).contains(number))
            .and_then(|number| number.try_into().ok())
            .ok_or_else(|| format!("{min} to {max}"))
    }
}

/// Any number within a range.
pub fn decimal(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> {
    move |text| {
        text.trim()
            .parse()
            .ok()
            .filter(|number| range.contains(number))
            .ok_or_else(|| format!("{} to {}, with a point for decimals", range.start(), range.end()))
    }
}

/// `true` or `false`.
pub fn flag(text: &str) -> Result<bool, String> {
    choice(&[("true", true), ("false", false)])(text)
}

/// Any text, as it stands.
pub fn text(text: &str) -> Result<String, String> {
    Ok(text.to_owned())
}

/// A name, in which letter case and surrounding spaces do not matter.
pub fn name(text: &str) -> Result<String, String> {
    Ok(text.trim().to_ascii_lowercase())
}

/// One of several words, in any letter case.
pub fn choice<'a, T: Copy>(choices: &'a [(&'a str, T)]) -> impl Fn(&str) -> Result<T, String> {
    move |text| {
        let chosen = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text.trim()));
        chosen
            .map(|choice| choice.1)
            .ok_or_else(|| choices.iter().map(|choice| choice.0).collect::<Vec<_>>().join(", "))
    }
}

/// A parameter number: `104`, or `01.04` as group and index. `1.1` could be 101 or 110, and is refused.
pub fn parameter(text: &str) -> Result<u16, String> {
    let digits = |text: &str| {
        text.parse::<u8>()
            .ok()
            .filter(|&number| number <= 99 && text.bytes().all(|byte| byte.is_ascii_digit()))
            .map(u16::from)
    };
    let parsed = match text.trim().split_once('.') {
        Some((group, index)) => {
            digits(group).zip(digits(index).filter(|_| index.len() == 2)).map(|(group, index)| group * 100 + index)
        }
        None => integer(0..=u16::MAX)(text).ok(),
    };
    parsed.ok_or_else(|| "a parameter number such as 104, or \"01.04\" with two digits after the point".into())
}

/// An IPv4 address that a host can have.
pub fn address(text: &str) -> Result<Ipv4Addr, String> {
    let address =
        text.trim().parse::<Ipv4Addr>().ok().filter(|address| !address.is_multicast() && !address.is_broadcast());
    address.ok_or_else(|| "an IPv4 address of this machine, such as 192.168.1.20".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_as_manuals_print_them() {
        for text in ["1150", "0x47E", "0X47e", "47Eh", "047EH", " +1150 ", "1_150"] {
            assert_eq!(number(text), Some(1150), "{text}");
        }
        assert_eq!([number("500k"), number("1M"), number("-5")], [Some(500_000), Some(1_000_000), Some(-5)]);
        for text in ["", "h", "1.5", "1,150", "--1", "0x-1", "47E", "ä", "9999999999999999999k"] {
            assert_eq!(number(text), None, "{text}");
        }
    }

    #[test]
    fn a_parameter_with_one_digit_after_the_point_is_ambiguous() {
        assert_eq!(
            [parameter("01.04"), parameter("1.04"), parameter("0104"), parameter("1.10")],
            [Ok(104), Ok(104), Ok(104), Ok(110)]
        );
        assert!(parameter("1.1").is_err() && parameter("1.100").is_err());
    }
}
