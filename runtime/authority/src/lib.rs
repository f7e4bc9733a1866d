//! Who controls a drive, and whether its motor may start. docs/fail-safe.md gives the rules, and the states in a table.
//!
//! Every bus reports [`Event`]s to the [`Authority`], a state machine with no I/O and no clock. The [`Ledger`] tells it
//! what the controller itself has changed, whatever plugins make of that. Each command of the profile then reaches
//! the drive through the [`Gate`] that the authority names.

#![forbid(unsafe_code)]

mod authority;
mod event;
mod gate;
mod ledger;
mod permit;

pub use authority::{Authority, Standing};
pub use event::{Change, Channel, Condition, Event, Meddling, Path, Scope, Sender, StartKind, Step, Wish};
pub use gate::Gate;
pub use ledger::{ControlPoint, Ledger, Role, Written};
pub use permit::Cause;
