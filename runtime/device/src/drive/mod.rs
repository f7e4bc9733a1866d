//! The drive's side of a device.

mod link;
mod table;

pub use link::{Changed, Demand, DriveLink, Operation, Report, Ticket, WatchSlot};
pub use table::{Access, DriveTable, Fault, LossReaction, Motor, Parameter, Variant};
