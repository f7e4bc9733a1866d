//! The SDO abort codes of CiA 301.

use driveport_sdk::Refusal;

/// Why an SDO transfer was aborted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort(pub u32);

macro_rules! codes {
    ($($name:ident = $code:literal, $meaning:literal;)*) => {
        impl Abort {
            $(#[doc = $meaning] pub const $name: Self = Self($code);)*
        }

        impl std::fmt::Display for Abort {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let meaning = match self.0 {
                    $($code => $meaning,)*
                    _ => "unknown abort code",
                };
                write!(f, "{meaning} ({:08X}h)", self.0)
            }
        }
    };
}

codes! {
    TOGGLE = 0x0503_0000, "toggle bit not alternated";
    TIMEOUT = 0x0504_0000, "SDO protocol timed out";
    COMMAND = 0x0504_0001, "command specifier not valid";
    BLOCK_SIZE = 0x0504_0002, "invalid block size";
    SEQUENCE = 0x0504_0003, "invalid sequence number";
    CRC = 0x0504_0004, "CRC error";
    NO_MEMORY = 0x0504_0005, "out of memory";
    UNSUPPORTED = 0x0601_0000, "unsupported access";
    READ_ONLY = 0x0601_0002, "the object is read-only";
    NO_OBJECT = 0x0602_0000, "the object does not exist";
    NOT_MAPPABLE = 0x0604_0041, "the object cannot be mapped to the PDO";
    PDO_LENGTH = 0x0604_0042, "the objects would exceed the PDO length";
    HARDWARE = 0x0606_0000, "access failed for a hardware error";
    LENGTH = 0x0607_0010, "the length does not match";
    TOO_LONG = 0x0607_0012, "the data is too long";
    TOO_SHORT = 0x0607_0013, "the data is too short";
    NO_SUBINDEX = 0x0609_0011, "the subindex does not exist";
    VALUE = 0x0609_0030, "the value is not allowed";
    TOO_HIGH = 0x0609_0031, "the value is too high";
    TOO_LOW = 0x0609_0032, "the value is too low";
    GENERAL = 0x0800_0000, "general error";
    NOT_STORED = 0x0800_0020, "the data cannot be transferred or stored";
    LOCAL_CONTROL = 0x0800_0021, "not under local control";
    DEVICE_STATE = 0x0800_0022, "not in the present device state";
}

impl From<Refusal> for Abort {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound => Self::NO_OBJECT,
            Refusal::NoMember => Self::NO_SUBINDEX,
            Refusal::ReadOnly => Self::READ_ONLY,
            Refusal::TooLow => Self::TOO_LOW,
            Refusal::TooHigh => Self::TOO_HIGH,
            Refusal::InvalidValue => Self::VALUE,
            Refusal::TooShort => Self::TOO_SHORT,
            Refusal::TooLong => Self::TOO_LONG,
            Refusal::Running | Refusal::WrongState => Self::DEVICE_STATE,
            Refusal::OtherMaster => Self::LOCAL_CONTROL,
            Refusal::Busy => Self::NOT_STORED,
            Refusal::NoAnswer | Refusal::StoreFailed => Self::HARDWARE,
            Refusal::NotSupported => Self::UNSUPPORTED,
            _ => Self::GENERAL,
        }
    }
}
