//! Who controls the drive, and what happens when they go.
//!
//! A master controls either through cyclic data, on a connection that owns the outputs, or through single writes.
//! Only its control traffic counts as a sign of life.

use std::time::Duration;

use driveport_sdk::{Event, Loss, Master, Refusal};

use super::lifecycle::Phase;
use super::{Device, Mapping};
use crate::{PointId, Time, earliest, settings};

/// A connection, numbered by its protocol core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel(pub u64);

/// How a master that controls by single writes is supervised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watch {
    /// It is lost when the bus reports the end of this connection.
    Connection(Channel),
    /// It is lost after this long without a control write. Zero loses it at once.
    Timer(Duration),
    /// It is lost only if the bus says so.
    Unwatched,
}

/// Who sent a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The sender's address on the bus.
    pub host: u32,
    /// How to supervise it, if the request controls the drive.
    pub watch: Watch,
}

/// The connection that owns the outputs.
struct Owner {
    host: u32,
    channel: Channel,
    /// The points that its data carries, which no request may then write.
    carried: Vec<PointId>,
    /// Whether its data is in force.
    active: bool,
    /// Whether its next data is the first after a break.
    resuming: bool,
}

/// A master that controls by single writes.
struct Requester {
    origin: Origin,
    deadline: Option<Time>,
}

pub(super) struct Supervision {
    pub state: Master,
    owner: Option<Owner>,
    requester: Option<Requester>,
    /// The host of the lost master, if it controlled by requests.
    lost_requester: Option<u32>,
    /// When a loss that is being delayed takes effect.
    loss_due_at: Option<Time>,
    /// Set while the drive is absent: no start passes until the profile has asked for a stop.
    start_locked: bool,
    /// Whether the bus has a standing reason to count the master as lost, whatever it sends.
    held: bool,
}

impl Default for Supervision {
    fn default() -> Self {
        Self {
            state: Master::Absent,
            owner: None,
            requester: None,
            lost_requester: None,
            loss_due_at: None,
            start_locked: false,
            held: false,
        }
    }
}

impl Supervision {
    pub fn deadline(&self) -> Option<Time> {
        earliest([self.loss_due_at, self.requester.as_ref().and_then(|requester| requester.deadline)])
    }

    pub fn loss_is_due(&self) -> bool {
        matches!(self.state, Master::Lost(_)) && self.loss_due_at.is_none()
    }

    pub fn start_is_locked(&mut self, wants_start: bool, drive_online: bool) -> bool {
        self.start_locked = !drive_online || (self.start_locked && wants_start);
        self.start_locked
    }

    /// Forgets every master. If one was in control it is lost, with effect from `due`.
    pub fn drop_master(&mut self, loss: Loss, due: Time) {
        self.owner = None;
        self.lose(loss, due);
    }

    fn lose(&mut self, loss: Loss, due: Time) {
        let requester = self.requester.take();
        if let Some(owner) = &mut self.owner {
            (owner.active, owner.resuming) = (false, true);
        }
        if self.state == Master::Online {
            tracing::warn!("lost the master: {loss}");
            self.lost_requester = requester.map(|requester| requester.origin.host);
            (self.state, self.loss_due_at) = (Master::Lost(loss), Some(due));
        }
    }

    fn come_online(&mut self) {
        if self.state != Master::Online && !self.held {
            tracing::info!("a master is in control");
            (self.state, self.loss_due_at) = (Master::Online, None);
        }
    }
}

impl Device {
    /// The supervision that the control timeout setting asks for, or `otherwise` if the setting is 0.
    pub fn control_watch(&self, otherwise: Watch) -> Watch {
        match self.values[self.known.control_timeout.index()] {
            0 => otherwise,
            settings::NEVER => Watch::Unwatched,
            tenths => Watch::Timer(Duration::from_millis(tenths.unsigned_abs().saturating_mul(100))),
        }
    }

    /// Gives a connection the outputs. `carries` is the data that it will send, which requests may then not write.
    pub fn claim(&mut self, host: u32, channel: Channel, carries: Option<&Mapping>) -> Result<(), Refusal> {
        if self.supervision.owner.as_ref().is_some_and(|owner| owner.channel != channel) {
            return Err(Refusal::OtherMaster);
        }
        self.may_control(host, None)?;
        let carried = carries.map(Mapping::points).unwrap_or_default();
        let active = self.supervision.owner.as_ref().is_some_and(|owner| owner.active);
        self.supervision.owner = Some(Owner { host, channel, carried, active, resuming: true });
        self.image.forget_sent();
        Ok(())
    }

    /// Whether a connection owns the outputs.
    pub fn is_owned(&self) -> bool {
        self.supervision.owner.is_some()
    }

    /// Reports that a connection has ended. If it was controlling the drive, the master is lost.
    pub fn release(&mut self, channel: Channel, loss: Loss) {
        self.interrupt(channel, loss);
        self.supervision.owner.take_if(|owner| owner.channel == channel);
    }

    /// As [`Self::release`], for a connection that keeps the outputs: one that is idle or has timed out.
    pub fn interrupt(&mut self, channel: Channel, loss: Loss) {
        let Supervision { owner, requester, .. } = &self.supervision;
        let owns = owner.as_ref().is_some_and(|owner| owner.channel == channel && owner.active);
        if owns || requester.as_ref().is_some_and(|requester| requester.origin.watch == Watch::Connection(channel)) {
            self.lose_master(loss);
        }
    }

    /// Reports that the owner says it is idle.
    pub fn idle(&mut self, channel: Channel) {
        if !self.idle_keeps_control() {
            return self.interrupt(channel, Loss::Idle);
        }
        if let Some(owner) = self.supervision.owner.as_mut().filter(|owner| owner.channel == channel) {
            owner.resuming = true;
        }
    }

    /// Reports that whoever was controlling the drive is lost.
    pub fn lose_master(&mut self, loss: Loss) {
        self.supervision.lose(loss, self.loss_due());
        self.expire_supervision();
        self.step(Event::Report, None);
    }

    /// Keeps the master lost, whatever it sends, until this is called with `None`. Its commands still count, so it can
    /// stop the motor, but it cannot start it.
    pub fn hold_loss(&mut self, loss: Option<Loss>) {
        self.supervision.held = loss.is_some();
        loss.into_iter().for_each(|loss| self.lose_master(loss));
    }

    fn loss_due(&self) -> Time {
        self.now + Duration::from_secs(self.values[self.known.loss_delay.index()].unsigned_abs())
    }

    /// Returns whether a timer ran out.
    pub(super) fn expire_supervision(&mut self) -> bool {
        let expired = |deadline: Option<Time>| deadline.is_some_and(|deadline| deadline <= self.now);
        let timed_out = expired(self.supervision.requester.as_ref().and_then(|requester| requester.deadline));
        if timed_out {
            self.supervision.lose(Loss::ExplicitTimeout, self.loss_due());
        }
        let now = self.now;
        self.supervision.loss_due_at.take_if(|due| *due <= now).is_some() || timed_out
    }

    /// Takes cyclic data as a sign of life. Returns the event to step with, if `channel` owns the outputs.
    pub(super) fn accept_output(&mut self, channel: Channel) -> Option<Event> {
        let owner = self.supervision.owner.as_mut().filter(|owner| owner.channel == channel)?;
        owner.active = true;
        let event = if std::mem::replace(&mut owner.resuming, self.supervision.held) {
            Event::FirstOutput
        } else {
            Event::Output
        };
        self.supervision.requester = None;
        self.supervision.come_online();
        Some(event)
    }

    /// Whether `host` may control the drive by request, writing `points`, or by connection if that is `None`.
    pub(super) fn may_control(&self, host: u32, points: Option<&[PointId]>) -> Result<(), Refusal> {
        if self.failure.is_some() {
            return Err(Refusal::Failed);
        }
        if self.phase != Phase::Running {
            return Err(Refusal::WrongState);
        }
        let Supervision { owner, requester, .. } = &self.supervision;
        let owned = owner.as_ref().zip(points).is_some_and(|(owner, points)| {
            owner.host != host || (owner.active && points.iter().any(|id| owner.carried.contains(id)))
        });
        // A master that nothing watches would never give way, so it holds the drive only while the motor runs.
        let held = requester.as_ref().is_some_and(|Requester { origin, .. }| {
            origin.host != host && (origin.watch != Watch::Unwatched || self.is_running())
        });
        if owned || held { Err(Refusal::OtherMaster) } else { Ok(()) }
    }

    /// Whether a request from `origin` may write these control points.
    pub(super) fn may_request(&self, origin: Origin, points: &[PointId]) -> Result<(), Refusal> {
        self.may_control(origin.host, Some(points))?;
        let runs_unsupervised = origin.watch == Watch::Timer(Duration::ZERO)
            && self.supervision.state != Master::Online
            && self.is_running();
        if runs_unsupervised { Err(Refusal::WrongState) } else { Ok(()) }
    }

    /// Takes a permitted control request as a sign of life, unless cyclic data is what supervises the master.
    pub(super) fn accept_request(&mut self, origin: Origin) {
        // While the motor runs on after a loss, only the master that was lost can end that loss.
        let Supervision { state, owner, lost_requester, .. } = &self.supervision;
        let would_hide_loss =
            matches!(state, Master::Lost(_)) && *lost_requester != Some(origin.host) && self.is_running();
        if would_hide_loss || owner.as_ref().is_some_and(|owner| owner.active) {
            return;
        }
        let deadline = match origin.watch {
            Watch::Timer(Duration::ZERO) => {
                tracing::warn!(
                    "unconnected requests cannot control the drive while {} is 0",
                    settings::CONTROL_TIMEOUT
                );
                if matches!(self.supervision.state, Master::Lost(_)) {
                    return;
                }
                Some(self.now)
            }
            Watch::Timer(timeout) => Some(self.now + timeout),
            Watch::Connection(_) | Watch::Unwatched => None,
        };
        self.supervision.requester = Some(Requester { origin, deadline });
        self.supervision.come_online();
        self.expire_supervision();
    }
}
