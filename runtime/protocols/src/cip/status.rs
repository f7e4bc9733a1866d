//! General status codes (CIP volume 1, appendix B).

use driveport_sdk::Refusal;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    ConnectionFailure = 0x01,
    ResourceUnavailable = 0x02,
    PathSegmentError = 0x04,
    PathDestinationUnknown = 0x05,
    ServiceNotSupported = 0x08,
    InvalidAttributeValue = 0x09,
    AlreadyInRequestedState = 0x0B,
    ObjectStateConflict = 0x0C,
    AttributeNotSettable = 0x0E,
    PrivilegeViolation = 0x0F,
    DeviceStateConflict = 0x10,
    ReplyDataTooLarge = 0x11,
    NotEnoughData = 0x13,
    AttributeNotSupported = 0x14,
    TooMuchData = 0x15,
    ObjectDoesNotExist = 0x16,
    StoreOperationFailure = 0x19,
    EmbeddedServiceError = 0x1E,
    InvalidParameter = 0x20,
    InvalidMemberId = 0x28,
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound => Self::AttributeNotSupported,
            Refusal::NoMember => Self::InvalidMemberId,
            Refusal::ReadOnly => Self::AttributeNotSettable,
            Refusal::TooLow | Refusal::TooHigh | Refusal::InvalidValue => Self::InvalidAttributeValue,
            Refusal::TooShort => Self::NotEnoughData,
            Refusal::TooLong => Self::TooMuchData,
            Refusal::WrongState | Refusal::OtherMaster => Self::ObjectStateConflict,
            Refusal::Busy | Refusal::NoAnswer => Self::ResourceUnavailable,
            Refusal::StoreFailed => Self::StoreOperationFailure,
            Refusal::NotSupported => Self::ServiceNotSupported,
            _ => Self::DeviceStateConflict,
        }
    }
}

/// An error reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub status: Status,
    /// Additional status words.
    pub extended: Vec<u16>,
    pub data: Vec<u8>,
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self { status, extended: Vec::new(), data: Vec::new() }
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Status::from(refusal).into()
    }
}

impl From<bytes::TryGetError> for Failure {
    fn from(_: bytes::TryGetError) -> Self {
        Status::NotEnoughData.into()
    }
}

/// The data of a successful reply, or an error reply.
pub type Response = Result<Vec<u8>, Failure>;
