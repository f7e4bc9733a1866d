//! One drive's points, plugins and supervision. It knows no bus, no vendor and no profile, and does no I/O.
//!
//! A [`Model`] is what a device's plugins advertise, checked and linked. A [`Device`] stands between a protocol core
//! and a [`DriveLink`], and has these parts:
//!
//! | Part | Owns |
//! |---|---|
//! | `values` | The value in force of every point |
//! | [`settings`] | The device file's values, the stored and the staged ones, and the changes on their way to the disk |
//! | [`Directory`] | What is at each address, and the layouts ready for the cyclic path |
//! | `plugins` | The plugin instances, and the command that the profile last sent |
//! | `supervision` | The authority, its timers and its ledger |
//! | [`Drive`] | The link, the last demand and report, and the parameters that are mirrored |
//! | `pending` | The requests that wait for an answer |

#![forbid(unsafe_code)]

mod device;
mod directory;
mod drive;
mod leds;
mod library;
mod model;
mod pending;
mod plugins;
pub mod settings;
mod supervision;
mod time;
mod values;

pub use device::{
    Assemblies, Coverage, Device, Facts, Hazard, ResetPolicy, Restart, Section, StartError, Swap, decode, encode,
};
pub use directory::{Directory, Entry, Mapping, SlotProblem, Target};
pub use drive::{
    Access, Changed, Demand, Drive, DriveLink, DriveTable, Fault, FaultRole, LossReaction, Motor, MotorState,
    Operation, Parameter, Report, Role, Ticket, Variant, WatchSlot,
};
pub use driveport_authority::Channel;
pub use leds::{Led, Leds};
pub use library::Library;
pub use model::{Blueprint, CustomLayout, Layout, LayoutField, Model, ModelError, PluginOptions, PointId};
pub use pending::{Answer, Outcome};
pub use settings::{Configuration, Setting, Stored, Written};
pub use supervision::{Origin, Watch};
pub use time::{Time, earliest};
pub use values::Offered;
