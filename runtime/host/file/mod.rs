//! Device files and drive maps.

mod builtin;
mod document;
mod drive;
mod drive_map;
mod keys;
mod line;
mod modbus_map;
mod overrides;
mod spec;
mod tables;
mod text;
mod unused;
mod wiring;
mod written;

pub use builtin::PRESETS;
pub use drive::{DriveSpec, RealDrive};
pub use line::{Line, Serial};
pub use overrides::Overrides;
pub use spec::Spec;
pub use wiring::{AllowList, Can, CanBus, CanProtocol, Ethernet, Wiring};
pub(crate) use written::number;

/// What is wrong with a device file, a drive map or an option, and how to put it right.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct FileError {
    /// The file and line, or the option.
    place: String,
    problem: String,
}

impl FileError {
    pub(crate) fn new(place: impl ToString, problem: impl ToString) -> Self {
        Self { place: place.to_string(), problem: problem.to_string() }
    }

    /// The same error, reached from `place`.
    fn within(self, place: &str) -> Self {
        Self::new(place, self)
    }
}
