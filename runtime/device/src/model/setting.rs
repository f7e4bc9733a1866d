//! Typed handles on the adapter's own points.

use driveport_sdk::{Point, Scalar};

/// A number of the adapter itself: a setting, or a counter that a bus keeps. The same constant declares the point and
/// reads it, so its key and its type are written once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting<T> {
    key: &'static str,
    default: T,
}

impl<T: Scalar> Setting<T> {
    /// `key` is its name in device files, in the stored settings and for plugins.
    pub const fn new(key: &'static str, default: T) -> Self {
        Self { key, default }
    }

    /// Its name in device files.
    pub const fn key(self) -> &'static str {
        self.key
    }

    /// Begins its declaration. People see `name`.
    pub fn point(self, name: &str) -> Point<T> {
        Point::new(self.key, name).default(self.default)
    }

    pub(crate) fn default(self) -> T {
        self.default
    }
}
