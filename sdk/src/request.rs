//! Requests that a plugin answers itself, at once or later.

use serde::{Deserialize, Serialize};

use crate::{Address, Type};

/// Ties a later answer to its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Token(pub u64);

/// Something that a master asks of a plugin.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
#[non_exhaustive]
pub enum Request {
    /// Write a [`served`](crate::Point::served) point. The value is already within the point's range.
    #[non_exhaustive]
    Write {
        /// The point: see [`Handle::is`](crate::Handle::is).
        slot: u32,
        /// The value.
        value: i64,
    },
    /// Read an address in a claimed range.
    #[non_exhaustive]
    Get {
        /// The address.
        address: Address,
    },
    /// Write an address in a claimed range.
    #[non_exhaustive]
    Set {
        /// The address.
        address: Address,
        /// The value, little-endian.
        data: Vec<u8>,
    },
    /// Perform a claimed CIP service.
    #[non_exhaustive]
    Service {
        /// The object class.
        class: u16,
        /// The instance; 0 is the class itself.
        instance: u16,
        /// The attribute, if the request's path names one.
        attribute: Option<u16>,
        /// The service code.
        code: u8,
        /// The request data. On DeviceNet it starts with the attribute, if the service has one.
        data: Vec<u8>,
        /// What the class holds, for a [`listing_service`](crate::Builder::listing_service).
        #[serde(default)]
        directory: Option<Directory>,
    },
    /// A request that is newer than this SDK.
    #[serde(other)]
    Other,
}

/// What a CIP class holds, whichever plugin or part of the host provides it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Directory {
    /// The instances that exist.
    pub instances: Vec<u16>,
    /// The instance attributes, then the class attributes, each by rising number.
    pub attributes: Vec<Attribute>,
}

/// One attribute in a [`Directory`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Attribute {
    /// Whether it belongs to the class and not to an instance.
    pub of_class: bool,
    /// Its number.
    pub id: u16,
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: Type,
    /// Whether it can be set.
    pub settable: bool,
}

/// A plugin's answer to a [`Request`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// Done, with nothing to return.
    Done,
    /// Done, with these bytes.
    Data(Vec<u8>),
    /// Not done.
    Refused(Refusal),
    /// The plugin will call [`Context::reply`](crate::Context::reply). After five seconds the host refuses for it.
    Later,
}

/// Why a read, write or service failed. Each bus turns it into its own status, abort or exception code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Refusal {
    /// There is no such attribute, entry, register or parameter.
    #[error("no such value")]
    NotFound,
    /// There is no such member in the list.
    #[error("no such member")]
    NoMember,
    /// The value cannot be written.
    #[error("read-only")]
    ReadOnly,
    /// The value is below its range.
    #[error("value too low")]
    TooLow,
    /// The value is above its range.
    #[error("value too high")]
    TooHigh,
    /// The value is not one of those allowed.
    #[error("value not allowed")]
    InvalidValue,
    /// The request has too few bytes.
    #[error("not enough data")]
    TooShort,
    /// The request has too many bytes.
    #[error("too much data")]
    TooLong,
    /// It cannot be done while the motor runs.
    #[error("not while the motor runs")]
    Running,
    /// It cannot be done in the present state.
    #[error("not in the present state")]
    WrongState,
    /// Another master controls the drive.
    #[error("another master controls the drive")]
    OtherMaster,
    /// Too many requests are waiting.
    #[error("too many requests are waiting")]
    Busy,
    /// The drive, or a plugin, did not answer.
    #[error("no answer")]
    NoAnswer,
    /// The value could not be stored.
    #[error("could not store the settings")]
    StoreFailed,
    /// The request is not one that this object knows.
    #[error("not supported")]
    NotSupported,
    /// The device has failed.
    #[error("device failure")]
    #[serde(other)]
    Failed,
}
