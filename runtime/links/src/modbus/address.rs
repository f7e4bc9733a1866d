//! Where a drive's Modbus port is, as `--drive` writes it.

use std::fmt;
use std::time::Duration;

use driveport_keys::written::integer;
use tokio_serial::{Parity, SerialPortBuilder, StopBits};

pub(super) const FORMS: &str = "modbus-tcp:HOST:PORT, or modbus-rtu:PATH:BAUD:FORMAT with 8E1, 8N1, 8N2 or 8O1";

/// Where a line with one or more drives on it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// Modbus/TCP, at `HOST:PORT`.
    Tcp(String),
    /// Modbus RTU.
    Rtu(Serial),
}

/// A serial port and its settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Serial {
    /// The device node.
    pub path: String,
    baud: u32,
    format: Format,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Format {
    name: &'static str,
    parity: Parity,
    stop_bits: StopBits,
}

const FORMATS: [Format; 4] = [
    Format { name: "8E1", parity: Parity::Even, stop_bits: StopBits::One },
    Format { name: "8N1", parity: Parity::None, stop_bits: StopBits::One },
    Format { name: "8N2", parity: Parity::None, stop_bits: StopBits::Two },
    Format { name: "8O1", parity: Parity::Odd, stop_bits: StopBits::One },
];

impl Address {
    /// Reads `modbus-tcp:HOST:PORT` or `modbus-rtu:PATH:BAUD:8E1`. The error says what is allowed.
    pub fn parse(text: &str) -> Result<Self, String> {
        let parse = || {
            let (scheme, rest) = text.trim().split_once(':')?;
            let (place, last) = rest.rsplit_once(':').filter(|(place, _)| !place.is_empty())?;
            if scheme.eq_ignore_ascii_case("modbus-tcp") {
                return integer(1..=u16::MAX)(last).ok().map(|port| Self::Tcp(format!("{place}:{port}")));
            }
            let (path, baud) = place.rsplit_once(':').filter(|_| scheme.eq_ignore_ascii_case("modbus-rtu"))?;
            let format = FORMATS.into_iter().find(|format| format.name.eq_ignore_ascii_case(last))?;
            Some(Self::Rtu(Serial { path: path.into(), baud: integer(1200..=4_000_000)(baud).ok()?, format }))
        };
        parse().ok_or_else(|| FORMS.into())
    }
}

impl Serial {
    /// The settings for opening the port.
    pub fn builder(&self) -> SerialPortBuilder {
        tokio_serial::new(&self.path, self.baud).parity(self.format.parity).stop_bits(self.format.stop_bits)
    }

    /// How long this many characters take, at 11 bits each.
    pub fn time_of(&self, characters: u32) -> Duration {
        Duration::from_secs(11) * characters / self.baud
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "modbus-tcp:{address}"),
            Self::Rtu(Serial { path, baud, format }) => write!(f, "modbus-rtu:{path}:{baud}:{}", format.name),
        }
    }
}
