//! A running device: its values, its plugins and its drive.

mod access;
mod assemblies;
mod directory;
mod facts;
mod field;
mod gate;
mod hazards;
mod image;
mod lifecycle;
mod mapping;
mod overview;
mod pending;
mod quantities;
mod step;
mod store;
mod supervision;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use driveport_abi::{InstanceBox, RString, RVec};
use driveport_sdk::wire::COMMAND_WORDS;
use driveport_sdk::{Bus, Event, Profile, Status, Value};

pub use access::{decode, encode};
pub use directory::{Entry, Target};
pub use facts::Facts;
pub use hazards::Hazard;
pub use lifecycle::{Configuration, StartError};
pub use mapping::Mapping;
pub use overview::MotorState;
pub use pending::{Answer, Outcome};
pub use store::Stored;
pub use supervision::{Origin, Watch};

use crate::{Demand, DriveLink, Model, PointId, Report, Time, earliest, settings};

/// The status bits that only say how the speed is moving.
const TREND: Status = Status::ACCELERATE.union(Status::DECELERATE).union(Status::AT_SETPOINT);

/// The settings that the cyclic path reads.
struct Known {
    bus: PointId,
    profile: PointId,
    on_loss: PointId,
    loss_delay: PointId,
    control_timeout: PointId,
    idle_action: PointId,
    /// The chosen output and input assembly, on a bus that has such a choice.
    assemblies: Option<(PointId, PointId)>,
    /// The settings that let the motor run on without its master, each with the values at which it does.
    may_run_on: Vec<(PointId, RangeInclusive<i64>)>,
}

/// One adapter and its drive.
///
/// Its owner calls [`Device::advance`] before anything else at each new moment, and again by [`Device::deadline`].
pub struct Device {
    model: Arc<Model>,
    known: Known,
    now: Time,
    /// The value of every number point.
    values: Vec<i64>,
    /// The values that a restart starts from.
    staged: Vec<i64>,
    texts: BTreeMap<PointId, String>,
    configuration: Configuration,
    store: store::Store,
    directory: directory::Directory,

    plugins: Vec<InstanceBox>,
    /// The plugin with the active profile, and the profile's number within it.
    active: (usize, usize),
    outbox: RVec<RString>,
    /// Whether the drive has reported since the last step.
    is_behind: bool,
    /// When a plugin asked to be stepped.
    wake_at: Option<Time>,
    /// What the active profile last sent, as it crosses the ABI.
    command: [i64; COMMAND_WORDS],
    /// Why the device has stopped working, if a plugin failed.
    failure: Option<String>,
    /// What a plugin last said about why the motor does not run.
    explanation: Option<String>,

    link: Box<dyn DriveLink>,
    image: image::Image,
    demand: Demand,
    supervision: supervision::Supervision,
    pending: pending::Pending,
    phase: lifecycle::Phase,
}

impl Device {
    /// Moves on to `now`: takes the drive's news, expires timers and runs the plugins if anything changed.
    pub fn advance(&mut self, now: Time) {
        self.advance_lazily(now);
        self.catch_up();
    }

    /// As [`Self::advance`], when an output may follow. If only the drive's values have changed, not its state, the
    /// plugins see them in that output's step or at [`Self::catch_up`].
    pub fn advance_lazily(&mut self, now: Time) {
        self.now = self.now.max(now);
        let (status, reported) = (self.image.report.status, self.link.advance(self.now));
        if reported {
            self.read_drive();
            self.is_behind = true;
        }
        let woken = self.wake_at.take_if(|at| *at <= now).is_some();
        if self.expire_supervision() || woken || !TREND.contains(status ^ self.image.report.status) {
            self.step(Event::Report, None);
        }
        self.collect_answers();
    }

    /// Lets the plugins see what [`Self::advance_lazily`] has kept from them. Call it before reading their points.
    pub fn catch_up(&mut self) {
        if self.is_behind {
            self.step(Event::Report, None);
        }
    }

    /// When [`Self::advance`] is next due.
    pub fn deadline(&self) -> Option<Time> {
        let behind = self.is_behind.then_some(self.now);
        earliest([behind, self.link.deadline(), self.supervision.deadline(), self.pending.deadline(), self.wake_at])
    }

    /// The time of the last [`Self::advance`].
    pub fn now(&self) -> Time {
        self.now
    }

    /// What the plugins advertise.
    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// The bus in use.
    pub fn bus(&self) -> Bus {
        self.model.buses.get(self.values[self.known.bus.index()] as usize).copied().unwrap_or(Bus::Other)
    }

    /// The active profile.
    pub fn profile(&self) -> &Profile {
        &self.model.plugins[self.active.0].advert.profiles[self.active.1]
    }

    /// The value in force of a setting that is a number, or 0 if the device has no such setting.
    pub fn setting(&self, key: &str) -> i64 {
        self.model.find(key).map_or(0, |id| self.number(id))
    }

    /// As [`Self::setting`], without the search for its key.
    pub fn number(&self, id: PointId) -> i64 {
        self.values[id.index()]
    }

    /// The value that a setting will have after the next restart.
    pub fn staged_setting(&self, key: &str) -> i64 {
        self.model.find(key).map_or(0, |id| self.staged[id.index()])
    }

    /// A point's value as a master would read it, but from the process image and at once.
    pub fn value(&self, id: PointId) -> Value {
        match (self.texts.get(&id), &self.model.point(id).default) {
            (Some(text), _) => Value::Text(text.clone()),
            (None, Value::Number(_)) => Value::Number(self.peek(id)),
            (None, constant) => constant.clone(),
        }
    }

    /// Shows a protocol core's state to the plugins, from their next step.
    pub fn publish(&mut self, id: PointId, value: i64) {
        self.values[id.index()] = value;
    }

    /// Makes a setting show what a protocol core is doing, without storing it.
    pub fn show_setting(&mut self, key: &str, value: i64) {
        if let Some(id) = self.model.find(key) {
            (self.values[id.index()], self.staged[id.index()]) = (value, value);
        }
    }

    /// Adds one to a protocol core's counter, and lets the plugins see it.
    pub fn count(&mut self, key: &str) {
        if let Some(id) = self.model.find(key) {
            self.publish(id, i64::from((self.values[id.index()] as u32).wrapping_add(1)));
            self.step(Event::Report, None);
        }
    }

    /// Whether an idle master keeps the drive under its last command.
    pub fn idle_keeps_control(&self) -> bool {
        self.number(self.known.idle_action) == i64::from(settings::IDLE_KEEPS_CONTROL)
    }

    /// The drive's report as the plugins see it, with the adapter's own faults added.
    pub fn report(&self) -> Report {
        self.image.report
    }

    /// What the drive was last asked to do.
    pub fn demand(&self) -> Demand {
        self.demand
    }

    /// Whether the motor runs, has been asked to, or was running when the drive was last heard.
    pub fn is_running(&self) -> bool {
        let status = self.image.report.status;
        let starts = self.demand.command.control.starts();
        let is_asked_to = if starts { !status.contains(Status::FAULT) } else { self.link.may_be_running() };
        is_asked_to || self.image.was_running || (!self.drive_is_online() && self.link.may_be_running())
    }

    /// Whether the drive is being heard.
    pub fn drive_is_online(&self) -> bool {
        self.image.online && !self.link.is_silent()
    }

    /// Whether the link to the drive has ever worked.
    pub fn drive_was_online(&self) -> bool {
        self.image.was_online
    }

    /// Why the device has stopped working, if it has. A bus then refuses I/O until the adapter is reset.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    /// The link to the drive.
    pub fn link(&self) -> &dyn DriveLink {
        self.link.as_ref()
    }

    /// The link, if it is an `L`. Changes show after the next [`Self::advance`].
    pub fn link_as<L: DriveLink>(&mut self) -> Option<&mut L> {
        (self.link.as_mut() as &mut dyn std::any::Any).downcast_mut()
    }
}
