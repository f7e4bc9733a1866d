//! The `driveport` command: device files, sockets, timers and stored settings around the I/O-free crates.
//!
//! This library exists for the command, its tests and its benchmarks. It is not a stable interface.

mod cli;
mod commands;
mod control;
mod events;
pub mod file;
mod io;
mod journal;
mod outlet;
mod panel;
mod plugins;
mod realtime;
mod state;
mod station;
mod status;

pub use cli::main;
pub use plugins::loader;
pub use state::parse_settings;
