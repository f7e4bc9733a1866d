//! All that the rest of the program knows of a way to reach a real drive.

use std::fmt::{Debug, Display};
use std::sync::Arc;

use driveport_device::{DriveLink, Time};
use driveport_io::Services;
use driveport_keys::{FileError, Keys};

use crate::map::DriveMap;

/// A link, if `drive.link` names one of that kind.
pub type Named = Option<Arc<dyn RealLink>>;

/// One kind of link.
pub struct Kind {
    /// How `drive.link` is written for it.
    pub forms: &'static str,
    /// Reads its keys, given the text of `drive.link`. They are read even beside a link of another kind, so that
    /// `--drive` can change the link of any file.
    pub read: fn(&mut Keys, &str, &DriveMap) -> Result<Named, FileError>,
}

/// How one real drive is reached. It displays as `drive.link` is written.
pub trait RealLink: Debug + Display + Send + Sync {
    /// The link with its sockets or ports. It keeps trying a drive that does not answer.
    fn open(&self, unit: u8, services: &Services, now: Time) -> anyhow::Result<Box<dyn DriveLink>>;

    /// The link with none, for an owner that carries its requests on virtual time.
    fn unconnected(&self, now: Time) -> Box<dyn DriveLink>;

    /// The key of the link that lets the motor run on without its master, in words.
    fn hazard(&self) -> Option<&'static str> {
        None
    }
}
