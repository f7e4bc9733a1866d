//! Runs devices: one task for each, their stored settings, and the ways to reach them while they run.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "the fields of a status and the variants of an order are their own description")]

mod disk;
pub mod events;
mod fleet;
mod journal;
mod orders;
mod refused;
mod sim;
mod socket;
pub mod state;
mod station;
mod status;

pub use fleet::Fleet;
pub use orders::{Order, Reply, Request};
pub use refused::Refused;
pub use sim::Action;
pub use socket::{Socket, ask};
pub use station::{Errand, Station};
pub use status::Status;
