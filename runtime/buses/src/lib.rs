//! Everything about a bus that needs the operating system or a device file. Its protocol is in `driveport-protocols`.
//!
//! Each bus is a folder with a [`Descriptor`], and one line in [`BUSES`]. `ethernet` and `can` hold what two share.

#![forbid(unsafe_code)]

mod all;
pub mod can;
mod canopen;
mod cip;
mod descriptor;
mod devicenet;
pub mod ethernet;
pub mod ethernet_ip;
mod medium;
pub mod modbus_tcp;
mod retry;
mod transport;

pub use all::{BUSES, Wirings, read_bus};
pub use descriptor::{BuiltInObject, Descriptor, Problem, Wiring};
pub use medium::Medium;
pub use retry::reopen;
pub use transport::{Transport, View};
