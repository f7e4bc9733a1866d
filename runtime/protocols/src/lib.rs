//! The device side of each fieldbus. Bytes and the time go in; bytes and the next deadline come out.
//!
//! This crate cannot reach a socket or a clock, so its tests run on virtual time.

#![forbid(unsafe_code)]
// Everything here reads bytes from a bus.
#![warn(clippy::indexing_slicing)]

pub mod can;
pub mod canopen;
pub mod cip;
pub mod devicenet;
pub mod enip;
mod identity;
pub mod modbus;

pub use identity::Identity;
