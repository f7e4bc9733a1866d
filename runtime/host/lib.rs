//! The `driveport` command: device files, sockets, timers and stored settings around the I/O-free crates.
//!
//! This library exists for the command, its tests and its benchmarks. It is not a stable interface.

mod cli;
mod commands;
pub mod file;
mod io;
mod plugins;
mod state;
mod station;

pub use cli::main;
pub use plugins::loader;
