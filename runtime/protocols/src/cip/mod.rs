//! The Common Industrial Protocol: one object router for EtherNet/IP and DeviceNet.

pub(crate) mod eds;
pub(crate) mod identity;
pub(crate) mod object;
pub(crate) mod path;
pub(crate) mod router;
mod status;

pub use driveport_device::ResetPolicy;
pub use object::{Attribute, Class};
pub(crate) use status::{Failure, Response, Status};

/// Service codes.
pub(crate) mod service {
    pub const GET_ATTRIBUTES_ALL: u8 = 0x01;
    pub const RESET: u8 = 0x05;
    pub const MULTIPLE_SERVICE_PACKET: u8 = 0x0A;
    pub const GET_ATTRIBUTE_SINGLE: u8 = 0x0E;
    pub const SET_ATTRIBUTE_SINGLE: u8 = 0x10;
    /// Set in the service code of a reply.
    pub const REPLY: u8 = 0x80;
}

/// Class codes.
pub(crate) mod class {
    pub const IDENTITY: u16 = 0x01;
    pub const MESSAGE_ROUTER: u16 = 0x02;
    pub const ASSEMBLY: u16 = 0x04;
    pub const CONNECTION: u16 = 0x05;
}
