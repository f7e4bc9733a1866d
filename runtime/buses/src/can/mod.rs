//! What DeviceNet and CANopen share: the two kinds of CAN bus, and a node's transport on either.

mod capture;
mod hub;
mod join;
mod port;
mod socketcan;
mod transport;
mod wiring;

pub use capture::Capture;
pub(crate) use transport::open;
pub use wiring::{CanBus, CanWiring};
pub(crate) use wiring::{MEDIUM, advance_node};
