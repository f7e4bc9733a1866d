//! Tests a driveport plugin on virtual time, with a simulated drive and no bus. The plugin runs behind its real ABI,
//! in the same device code as in `driveport run`.
//!
//! The drive is a 4 kW, 1440 rpm motor with ramps of one second to 1500 rpm. It faults half a second after losing
//! its master. `driveport plugin new` makes a crate with a test that shows the way.

#![forbid(unsafe_code)]

mod bench;
mod drive;
pub mod fail_safe;

pub use bench::{Bench, Error};
