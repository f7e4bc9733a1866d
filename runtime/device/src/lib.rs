//! One drive's points, plugins and supervision. It knows no bus, no vendor and no profile, and does no I/O.
//!
//! A [`Model`] is what a device's plugins advertise, checked and linked. A [`Device`] holds the values, runs the
//! plugins, and stands between a protocol core and a [`DriveLink`].

#![forbid(unsafe_code)]

mod device;
mod drive;
mod leds;
mod model;
mod plugin;
pub mod settings;
mod time;

pub use device::{
    Answer, Configuration, Device, Entry, Facts, Hazard, Mapping, MotorState, Origin, Outcome, StartError, Stored,
    Target, Watch, decode, encode,
};
pub use drive::{
    Access, Changed, Demand, DriveLink, DriveTable, Fault, LossReaction, Motor, Operation, Parameter, Report, Ticket,
    Variant, WatchSlot,
};
pub use driveport_authority::Channel;
pub use leds::{Led, Leds};
pub use model::{Blueprint, CustomLayout, Layout, Model, ModelError, PluginOptions, PointId};
pub use plugin::Library;
pub use time::{Time, earliest};
