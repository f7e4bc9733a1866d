//! The drive behind a device: its map, the `[drive]` table of a device file, and the ways to reach a real one.
//!
//! Each way is a folder that implements [`RealLink`], and one line in the list in `spec.rs`.

#![forbid(unsafe_code)]

mod link;
mod map;
pub mod modbus;
mod register_map;
mod simulation;
mod spec;

pub use link::RealLink;
pub use map::{DRIVE_MAPS, DriveMap};
pub use spec::DriveSpec;
