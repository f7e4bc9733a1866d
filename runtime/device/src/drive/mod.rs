//! The drive's side of a device.

mod image;
mod link;
mod mirrors;
mod quantities;
mod role;
mod table;

pub use image::{Drive, MotorState};
pub use link::{Changed, Demand, DriveLink, Operation, Report, Ticket, WatchSlot};
pub(crate) use mirrors::MirrorId;
pub use role::{FaultRole, Role};
pub use table::{Access, DriveTable, Fault, LossReaction, Motor, Parameter, Variant};
