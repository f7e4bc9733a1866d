//! A running device. Its parts own their state; the files here say how they work together.
//!
//! | File | Job |
//! |---|---|
//! | `access` | A master's request for one value |
//! | `cyclic` | Cyclic data, in and out |
//! | `masters` | What the buses report of their masters |
//! | `step`, `gate` | Running the plugins, and passing the profile's command to the drive |
//! | `requests` | Whatever waits for the drive or a plugin |
//! | `changes` | Whatever waits for the disk |
//! | `lifecycle`, `assemblies` | Starting, restarting and swapping |
//! | `overview`, `hazards`, `facts` | What people are told |

mod access;
mod assemblies;
mod changes;
mod cyclic;
mod facts;
mod gate;
mod hazards;
mod lifecycle;
mod masters;
mod overview;
mod requests;
mod step;

use std::sync::Arc;

use driveport_sdk::{Address, Bus, Event, Profile, Scalar, Value};

pub use access::{decode, encode};
pub use assemblies::Assemblies;
pub use changes::{Coverage, ResetPolicy, Section};
pub use facts::Facts;
pub use hazards::Hazard;
pub use lifecycle::{Restart, StartError, Swap};

use crate::pending::Pending;
use crate::plugins::Plugins;
use crate::settings::{Setting, Settings};
use crate::supervision::Supervision;
use crate::values::Values;
use crate::{Directory, Drive, DriveLink, Entry, Model, PointId, Time, earliest};

/// One adapter and its drive.
///
/// Its owner calls [`Device::advance`] before anything else at each new moment, and again by [`Device::deadline`].
pub struct Device {
    now: Time,
    phase: lifecycle::Phase,
    /// The value in force of every point.
    values: Values,
    settings: Settings,
    directory: Directory,
    plugins: Plugins,
    supervision: Supervision,
    drive: Drive,
    pending: Pending<changes::Sequel>,
    noticed: step::Noticed,
}

impl Device {
    /// Moves on to `now`: takes the drive's news, expires timers and runs the plugins if anything changed.
    pub fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
        let has_reported = self.drive.link_mut().advance(self.now);
        if has_reported {
            self.drive.refresh(&mut self.values);
        }
        let has_expired = self.supervision.expire(self.now, &self.values);
        let is_woken = self.plugins.take_wake_up(self.now);
        if has_reported || has_expired || is_woken {
            self.step(Event::Report);
        }
        self.collect_answers();
    }

    /// When [`Self::advance`] is next due.
    pub fn deadline(&self) -> Option<Time> {
        earliest([
            self.settings.has_settled().then_some(self.now),
            self.drive.link().deadline(),
            self.supervision.deadline(),
            self.pending.deadline(),
            self.plugins.deadline(),
        ])
    }

    /// The time of the last [`Self::advance`].
    pub fn now(&self) -> Time {
        self.now
    }

    /// What the plugins advertise.
    pub fn model(&self) -> &Arc<Model> {
        self.values.model()
    }

    /// What is configured, stored and staged.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The points, layouts and claims that exist at present.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// The drive.
    pub fn drive(&self) -> &Drive {
        &self.drive
    }

    /// The bus in use.
    pub fn bus(&self) -> Bus {
        self.values.bus()
    }

    /// The active profile.
    pub fn profile(&self) -> &Profile {
        self.plugins.profile()
    }

    /// Why the device has stopped working, if it has. A bus then refuses I/O until the adapter is reset.
    pub fn failure(&self) -> Option<&str> {
        self.plugins.failure()
    }

    /// What is at `address`. In a Modbus range of 32-bit parameters, only each one's first register is an address.
    pub fn resolve(&self, address: Address) -> Option<Entry> {
        self.directory.resolve(address, self.drive.link())
    }

    /// The value in force of a setting.
    pub fn setting<T: Scalar>(&self, setting: Setting<T>) -> T {
        self.values.setting(setting)
    }

    /// A point's value as a master would read it, but from the process image and at once.
    pub fn value(&self, id: PointId) -> Value {
        match self.values.get(id) {
            Value::Number(_) => Value::Number(self.shown(id)),
            other => other,
        }
    }

    fn shown(&self, id: PointId) -> i64 {
        self.values.shown(id, self.settings.staged_values())
    }

    /// Shows a protocol core's state to the plugins, from their next step.
    pub fn publish<T: Scalar>(&mut self, point: Setting<T>, value: T) {
        if let Some(id) = self.model().id_of(point) {
            self.values[id] = value.into();
        }
    }

    /// Makes a setting show what a protocol core is doing, without storing it.
    pub fn show_setting<T: Scalar>(&mut self, setting: Setting<T>, value: T) {
        if let Some(id) = self.model().id_of(setting) {
            self.values[id] = value.into();
            self.settings.stage(id, value.into());
        }
    }

    /// Adds one to a protocol core's counter, and lets the plugins see it.
    pub fn count(&mut self, counter: Setting<u32>) {
        self.publish(counter, self.setting(counter).wrapping_add(1));
        self.step(Event::Report);
    }

    /// The link, if it is an `L`: for disturbing a simulated drive. Changes show after the next [`Self::advance`].
    pub fn link_as<L: DriveLink>(&mut self) -> Option<&mut L> {
        (self.drive.link_mut() as &mut dyn std::any::Any).downcast_mut()
    }

    /// Begins a turn, before [`Self::advance`]: see [`DriveLink::receive`].
    pub fn receive_from_drive(&mut self, waker: &std::task::Waker) {
        self.drive.link_mut().receive(waker);
    }

    /// Ends a turn: see [`DriveLink::transmit`].
    pub fn transmit_to_drive(&mut self) {
        self.drive.link_mut().transmit();
    }
}
