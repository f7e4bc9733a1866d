//! What the buses report of their masters, and how commands pass the authority.

use std::time::Duration;

use driveport_authority::{self as authority, Channel, Scope, Sender, Standing};
use driveport_sdk::{Event, Loss, Master, Refusal, Status};

use super::Device;
use super::lifecycle::Phase;
use crate::{Mapping, Origin, PointId, Watch, settings};

/// What the buses report.
impl Device {
    /// The supervision that the control timeout setting asks for, given the bus's `own`.
    pub fn control_watch(&self, own: Watch) -> Watch {
        own.with_control_timeout(self.setting(settings::CONTROL_TIMEOUT))
    }

    /// Gives a connection the outputs. `carries` is the data that it will send, which requests may then not write.
    pub fn claim(&mut self, host: u32, channel: Channel, carries: &Mapping) -> Result<(), Refusal> {
        self.supervision.authority().may_claim(host, channel)?;
        self.takes_commands()?;
        self.tell_authority(authority::Event::Claim { host, channel });
        self.supervision.set_carried(carries.points());
        self.drive.forget_all_sent();
        Ok(())
    }

    /// Whether a connection owns the outputs.
    pub fn is_owned(&self) -> bool {
        self.supervision.authority().owner().is_some()
    }

    /// Reports that a connection has ended. If it was controlling the drive, the master is lost.
    pub fn release(&mut self, channel: Channel, loss: Loss) {
        self.report_event(authority::Event::Closed(channel, loss));
    }

    /// As [`Self::release`], for a connection that has timed out but may resume.
    pub fn interrupt(&mut self, channel: Channel, loss: Loss) {
        self.report_event(authority::Event::Interrupted(channel, loss));
    }

    /// Reports that the owner says it is idle.
    pub fn idle(&mut self, channel: Channel) {
        self.report_event(authority::Event::Idle { channel, keeps_control: self.idle_keeps_control() });
    }

    /// Whether an idle master keeps the drive under its last command.
    pub fn idle_keeps_control(&self) -> bool {
        self.setting(settings::IDLE_ACTION) == settings::IDLE_KEEPS_CONTROL
    }

    /// Reports that whoever was controlling the drive is lost.
    pub fn lose_master(&mut self, loss: Loss) {
        self.report_event(authority::Event::Lost(loss));
    }

    /// Reports that the master has given up control. It cannot take up a start that it leaves in force.
    pub fn abandon_control(&mut self, loss: Loss) {
        if self.supervision.authority().gate().passes_start() {
            self.report_event(authority::Event::Abandoned(loss));
        } else {
            self.lose_master(loss);
        }
    }

    /// Keeps the master lost, whatever it sends, until this is called with `None`. It can still stop the motor.
    pub fn hold_loss(&mut self, loss: Option<Loss>) {
        self.report_event(authority::Event::Hold(loss));
    }

    /// Hands in what may have waited for `age` in a socket, because this process was not running.
    pub fn with_input_age<T>(&mut self, age: Duration, hand_in: impl FnOnce(&mut Self) -> T) -> T {
        self.supervision.input_age = age;
        let result = hand_in(self);
        self.supervision.input_age = Duration::ZERO;
        result
    }

    /// Whether what is being handed in may have waited longer than `timeout`. It is then no command.
    pub fn input_is_older_than(&self, timeout: Duration) -> bool {
        self.supervision.input_age > timeout
    }

    /// Whether a master is in control. A client that only looks, or that leaves the drive to another control place,
    /// is none, unless it is sending cyclic data.
    pub fn master(&self) -> Master {
        let authority = self.supervision.authority();
        match authority.master() {
            Master::Online if !authority.has_controller() && !authority.is_streaming() => Master::Absent,
            master => master,
        }
    }

    /// The connection whose commands count, if they come on one.
    pub fn controlling_channel(&self) -> Option<Channel> {
        self.supervision.controlling_channel()
    }
}

/// How commands pass the authority.
impl Device {
    /// Tells the authority, and lets the plugins and the drive know if that changed anything.
    fn report_event(&mut self, event: authority::Event) {
        let before = *self.supervision.authority();
        self.tell_authority(event);
        if *self.supervision.authority() != before {
            self.step(Event::Report);
        }
    }

    pub(super) fn tell_authority(&mut self, event: authority::Event) {
        self.supervision.handle(event, self.now, &self.values);
    }

    /// Stops the motor and ends every master's control, with no delay. Only new plugin instances undo it.
    pub(super) fn drop_master(&mut self) {
        self.tell_authority(authority::Event::Suspend);
        self.tell_authority(authority::Event::Lost(Loss::Adapter));
        self.tell_authority(authority::Event::DelayOver);
        if let Some(channel) = self.supervision.authority().owner() {
            self.tell_authority(authority::Event::Closed(channel, Loss::Adapter));
        }
    }

    /// Lets a loss count as having taken effect, unless the drive is still timing it.
    pub(super) fn follow_loss(&mut self) {
        if self.supervision.authority().loss_is_due() && !self.drive.link().is_timing_loss() {
            self.tell_authority(authority::Event::DriveSettled);
        }
    }

    /// Returns whether a point changed.
    pub(super) fn clear_leftovers(&mut self) -> bool {
        let is_level_start = self.plugins.profile().level_start;
        self.supervision.clear_leftovers(&mut self.values, is_level_start, self.drive.has(Status::RUNNING))
    }

    pub(super) fn takes_commands(&self) -> Result<(), Refusal> {
        if self.failure().is_some() {
            return Err(Refusal::Failed);
        }
        if matches!(self.phase, Phase::Running) { Ok(()) } else { Err(Refusal::WrongState) }
    }

    /// Whether `origin` may send a command now.
    pub(super) fn may_command(&self, origin: Origin, scope: Scope) -> Result<Standing, Refusal> {
        self.takes_commands()?;
        self.supervision.may_command(origin, scope)
    }

    /// Whether a request from `origin` may give these control points these values.
    pub(super) fn may_request(&self, origin: Origin, scope: Scope, writes: &[(PointId, i64)]) -> Result<(), Refusal> {
        self.takes_commands()?;
        self.supervision.may_request(origin, scope, writes, &self.values, self.now)
    }

    /// Takes cyclic data as a command. Gives its sender's standing and the event to step with, if `channel` has the
    /// outputs.
    pub(super) fn accept_output(&mut self, channel: Channel) -> Option<(Standing, Event)> {
        let authority = *self.supervision.authority();
        let sender = authority.owner_as_sender().filter(|owner| owner.channel() == Some(channel))?;
        let standing = self.accept(sender, Scope::Output, None)?;
        if standing == Standing::Controller && authority.is_streaming() {
            return Some((standing, Event::Output));
        }
        self.supervision.ledger.forget();
        Some((standing, Event::FirstOutput))
    }

    /// Takes a request that [`Self::may_request`] has allowed as a command.
    pub(super) fn accept_request(&mut self, origin: Origin, scope: Scope) -> Standing {
        let authority = self.supervision.authority();
        if authority.has_unwatched_controller() && authority.may_command(origin.host).is_err() {
            self.tell_authority(authority::Event::Abandoned(Loss::ExplicitTimeout));
        }
        self.accept(origin.sender(), scope, origin.watch.timeout()).unwrap_or(Standing::Bystander)
    }

    fn accept(&mut self, sender: Sender, scope: Scope, timeout: Option<Duration>) -> Option<Standing> {
        self.follow_loss();
        let standing = self.supervision.authority().standing(sender, scope).ok()?;
        self.tell_authority(authority::Event::Command { sender, scope });
        if self.supervision.note_command(sender, standing, timeout, self.now) {
            self.supervision.ledger.forget();
            // The profile must see the run bit fall, or it would miss the newcomer's own.
            if self.clear_leftovers() && !self.drive.has(Status::RUNNING) {
                self.step(Event::Report);
                self.tell_authority(authority::Event::Command { sender, scope });
            }
        }
        Some(standing)
    }
}
