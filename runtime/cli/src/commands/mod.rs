//! The subcommands.

pub mod check;
pub mod describe;
pub mod eds;
pub mod master;
pub mod plugin;
pub mod remote;
pub mod run;
pub mod serve;
