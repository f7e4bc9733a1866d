//! How the buses report to the authority, and the timers that it does not have.

use std::time::Duration;

use driveport_authority::{self as authority, Authority, Channel, Ledger, Path, Role, Scope, Sender, Standing};
use driveport_sdk::{Event, Loss, Master, Refusal, Status};

use super::lifecycle::Phase;
use super::{Device, Mapping};
use crate::{PointId, Time, earliest, settings};

/// After this long without a command, a controller that nothing supervises gives way to another host's stop.
const UNWATCHED_GRACE: Duration = Duration::from_secs(1);

/// How a master that controls by requests is supervised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Watch {
    /// It is lost when the bus reports the end of this connection.
    Connection(Channel),
    /// The same, or after this long without a command.
    TimedConnection(Channel, Duration),
    /// It is lost after this long without a command. Zero loses it at once.
    Timer(Duration),
    /// It is lost only if the bus says so.
    Unwatched,
}

impl Watch {
    /// How long the master may go without a command.
    pub fn timeout(self) -> Option<Duration> {
        match self {
            Self::TimedConnection(_, timeout) | Self::Timer(timeout) => Some(timeout),
            Self::Connection(_) | Self::Unwatched => None,
        }
    }
}

/// Who sent a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The sender's address on the bus.
    pub host: u32,
    /// How to supervise it, if the request controls the drive.
    pub watch: Watch,
}

impl Origin {
    fn sender(self) -> Sender {
        let path = match self.watch {
            Watch::Connection(channel) | Watch::TimedConnection(channel, _) => Path::Connection(channel),
            Watch::Timer(Duration::ZERO) => Path::Unsupervisable,
            Watch::Timer(_) => Path::Timed,
            Watch::Unwatched => Path::Unwatched,
        };
        Sender { host: self.host, path }
    }
}

/// What may still stand in the points of a departed master's commands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Leftovers {
    #[default]
    None,
    All,
    /// Only its words. They also say how the motor is to stop, which the status word shows, so they stay until another
    /// master comes.
    Words,
}

#[derive(Default)]
pub(super) struct Supervision {
    pub authority: Authority,
    pub ledger: Ledger,
    /// The points that the owner's data carries, which no request may then write.
    carried: Vec<PointId>,
    /// When a master that controls by requests will have been silent for too long.
    silent_at: Option<Time>,
    /// When a loss that is being delayed takes effect.
    loss_due_at: Option<Time>,
    /// When the controller last sent a command, if any ever has.
    pub commanded_at: Option<Time>,
    leftovers: Leftovers,
    /// Whether a plugin has been seen to change the master's command while there was no permit.
    pub has_meddler: bool,
    /// Whether the last command was an unconnected request that could not be supervised.
    pub was_unsupervisable: bool,
    /// Whether there was a controller after the last step, for the log.
    pub had_controller: bool,
    /// How long what the bus is now handing in may have waited.
    input_age: Duration,
}

impl Supervision {
    pub fn deadline(&self) -> Option<Time> {
        earliest([self.loss_due_at, self.silent_at])
    }
}

/// What the buses report.
impl Device {
    /// The supervision that the control timeout setting asks for, given the bus's `own`.
    pub fn control_watch(&self, own: Watch) -> Watch {
        let tenths = self.values[self.known.control_timeout.index()];
        let timeout = Duration::from_millis(tenths.unsigned_abs().saturating_mul(100));
        match (tenths, own) {
            (0, _) | (settings::NEVER, Watch::Connection(_)) => own,
            (settings::NEVER, _) => Watch::Unwatched,
            (_, Watch::Connection(channel)) => Watch::TimedConnection(channel, timeout),
            (_, _) => Watch::Timer(timeout),
        }
    }

    /// Gives a connection the outputs. `carries` is the data that it will send, which requests may then not write.
    pub fn claim(&mut self, host: u32, channel: Channel, carries: &Mapping) -> Result<(), Refusal> {
        self.supervision.authority.may_claim(host, channel)?;
        self.takes_commands()?;
        self.tell_authority(authority::Event::Claim { host, channel });
        self.supervision.carried = carries.points();
        self.image.forget_sent();
        Ok(())
    }

    /// Whether a connection owns the outputs.
    pub fn is_owned(&self) -> bool {
        self.supervision.authority.owner().is_some()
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

    /// Reports that whoever was controlling the drive is lost.
    pub fn lose_master(&mut self, loss: Loss) {
        self.report_event(authority::Event::Lost(loss));
    }

    /// Reports that the master has given up control. It cannot take up a start that it leaves in force.
    pub fn abandon_control(&mut self, loss: Loss) {
        let leaves_a_start = self.supervision.authority.gate().passes_start();
        self.report_event(if leaves_a_start {
            authority::Event::Abandoned(loss)
        } else {
            authority::Event::Lost(loss)
        });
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
        let authority = &self.supervision.authority;
        match authority.master() {
            Master::Online if !authority.has_controller() && !authority.is_streaming() => Master::Absent,
            master => master,
        }
    }

    /// The connection whose commands count, if they come on one.
    pub fn controlling_channel(&self) -> Option<Channel> {
        self.supervision.authority.sender()?.channel()
    }
}

/// How commands pass the authority.
impl Device {
    /// Tells the authority, and lets the plugins and the drive know if that changed anything.
    fn report_event(&mut self, event: authority::Event) {
        let before = self.supervision.authority;
        self.tell_authority(event);
        if self.supervision.authority != before {
            self.step(Event::Report, None);
        }
    }

    /// Hands the authority an event, and keeps the timers in line with its new state.
    pub(super) fn tell_authority(&mut self, event: authority::Event) {
        let supervision = &mut self.supervision;
        let before = supervision.authority;
        supervision.authority.handle(event);
        let after = supervision.authority;
        if before.sender().is_some() && after.sender().is_none() {
            supervision.silent_at = None;
            supervision.leftovers = Leftovers::All;
            if let Master::Lost(loss) = after.master() {
                tracing::warn!("lost the master: {}", self.reason_for(loss));
            }
        }
        if !after.loss_is_delayed() {
            self.supervision.loss_due_at = None;
        } else if !before.loss_is_delayed() {
            let delay = Duration::from_secs(self.values[self.known.loss_delay.index()].unsigned_abs());
            self.supervision.loss_due_at = Some(self.now + delay);
            self.expire_supervision();
        }
    }

    /// Returns whether a timer ran out.
    pub(super) fn expire_supervision(&mut self) -> bool {
        let now = self.now;
        let is_silent = self.supervision.silent_at.take_if(|at| *at <= now).is_some();
        if is_silent {
            self.tell_authority(authority::Event::Lost(Loss::ExplicitTimeout));
        }
        let is_due = self.supervision.loss_due_at.take_if(|at| *at <= now).is_some();
        if is_due {
            self.tell_authority(authority::Event::DelayOver);
        }
        is_silent || is_due
    }

    /// Lets a loss count as having taken effect, unless the drive is still timing it.
    pub(super) fn follow_loss(&mut self) {
        if self.supervision.authority.loss_is_due() && !self.link.is_timing_loss() {
            self.tell_authority(authority::Event::DriveSettled);
        }
    }

    /// Clears a departed master's commands, once that cannot change how the motor runs on or stops. Returns whether a
    /// point changed.
    pub(super) fn clear_leftovers(&mut self) -> bool {
        let is_level = self.profile().level_start;
        let Supervision { authority, ledger, leftovers, .. } = &mut self.supervision;
        if *leftovers == Leftovers::None || authority.gate().passes_start() {
            return false;
        }
        if authority.sender().is_some() {
            *leftovers = Leftovers::None;
            return ledger.clear_inherited(&mut self.values, |_| true);
        }
        if *leftovers == Leftovers::Words || self.image.report.status.contains(Status::RUNNING) {
            return false;
        }
        *leftovers = Leftovers::Words;
        ledger.forget();
        ledger.clear_inherited(&mut self.values, |role| role == Role::Flag || is_level)
    }

    fn takes_commands(&self) -> Result<(), Refusal> {
        if self.failure.is_some() {
            return Err(Refusal::Failed);
        }
        if self.phase == Phase::Running { Ok(()) } else { Err(Refusal::WrongState) }
    }

    /// Whether `host` may change a setting that the speed of the running motor depends on.
    pub(super) fn may_change_speed(&self, host: u32) -> Result<(), Refusal> {
        self.takes_commands()?;
        let authority = &self.supervision.authority;
        if authority.is_running_on() { Err(Refusal::OtherMaster) } else { authority.may_command(host) }
    }

    /// Whether `origin` may send a command now.
    pub(super) fn may_command(&self, origin: Origin, scope: Scope) -> Result<Standing, Refusal> {
        self.takes_commands()?;
        if origin.watch.timeout().is_some_and(|timeout| !timeout.is_zero() && self.input_is_older_than(timeout)) {
            return Err(Refusal::Busy);
        }
        self.supervision.authority.standing(origin.sender(), scope)
    }

    /// Whether a request from `origin` may give these control points these values.
    pub(super) fn may_request(&self, origin: Origin, scope: Scope, writes: &[(PointId, i64)]) -> Result<(), Refusal> {
        let standing = match self.may_command(origin, scope) {
            Err(Refusal::OtherMaster) if self.stops_abandoned_motor(writes) => return Ok(()),
            standing => standing?,
        };
        let Supervision { authority, ledger, carried, .. } = &self.supervision;
        let owner_has_drive = authority.owner().is_some() && authority.owner() == self.controlling_channel();
        if owner_has_drive && writes.iter().any(|(id, _)| carried.contains(id)) {
            return Err(Refusal::OtherMaster);
        }
        if standing != Standing::Bystander || !authority.is_running_on() {
            return Ok(());
        }
        // The gate would keep these from the running motor. Refusing them says so.
        let changes = |&(id, value): &(PointId, i64)| value != self.values[id.index()];
        let raises_a_bit =
            |&(id, value): &(PointId, i64)| !ledger.is_reference(id.index()) && value & !self.values[id.index()] != 0;
        let steers = scope == Scope::Reference && writes.iter().any(changes);
        let is_refused = if origin.sender().path == Path::Unsupervisable {
            steers || writes.iter().any(raises_a_bit)
        } else {
            // A master that rides through its loss must find its own reference.
            steers && authority.awaited_host().is_some_and(|host| host != origin.host)
        };
        if is_refused { Err(Refusal::OtherMaster) } else { Ok(()) }
    }

    /// Whether these writes take back a bit that an unsupervised controller has left set. It may be dead, and somebody
    /// must be able to stop its motor.
    fn stops_abandoned_motor(&self, writes: &[(PointId, i64)]) -> bool {
        let Supervision { authority, ledger, commanded_at, .. } = &self.supervision;
        let lowers_a_bit =
            |&(id, value): &(PointId, i64)| !ledger.is_reference(id.index()) && self.values[id.index()] & !value != 0;
        authority.has_unwatched_controller()
            && commanded_at.is_some_and(|at| at + UNWATCHED_GRACE <= self.now)
            && writes.iter().any(lowers_a_bit)
    }

    /// Takes cyclic data as a command. Gives its sender's standing and the event to step with, if `channel` has the
    /// outputs.
    pub(super) fn accept_output(&mut self, channel: Channel) -> Option<(Standing, Event)> {
        let authority = self.supervision.authority;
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
        let authority = &self.supervision.authority;
        if authority.has_unwatched_controller() && authority.may_command(origin.host).is_err() {
            self.tell_authority(authority::Event::Abandoned(Loss::ExplicitTimeout));
        }
        self.accept(origin.sender(), scope, origin.watch.timeout()).unwrap_or(Standing::Bystander)
    }

    fn accept(&mut self, sender: Sender, scope: Scope, timeout: Option<Duration>) -> Option<Standing> {
        self.follow_loss();
        let standing = self.supervision.authority.standing(sender, scope).ok()?;
        self.tell_authority(authority::Event::Command { sender, scope });

        let supervision = &mut self.supervision;
        if standing != Standing::Assistant {
            let is_unsupervisable = sender.path == Path::Unsupervisable;
            if is_unsupervisable && !supervision.was_unsupervisable {
                tracing::warn!("{}", super::overview::UNSUPERVISABLE);
            }
            supervision.was_unsupervisable = is_unsupervisable;
        }
        match standing {
            Standing::Assistant | Standing::Bystander => return Some(standing),
            Standing::Controller => {}
            Standing::Heir if supervision.authority.gate().passes_start() => supervision.leftovers = Leftovers::None,
            Standing::Heir => {}
            Standing::Newcomer => supervision.leftovers = Leftovers::All,
        }
        supervision.commanded_at = Some(self.now);
        supervision.silent_at = timeout.map(|timeout| self.now + timeout);
        if supervision.leftovers != Leftovers::None && standing != Standing::Controller {
            supervision.ledger.forget();
            // The profile must see the run bit fall, or it would miss the newcomer's own.
            if self.clear_leftovers() && !self.image.report.status.contains(Status::RUNNING) {
                self.step(Event::Report, None);
                self.tell_authority(authority::Event::Command { sender, scope });
            }
        }
        Some(standing)
    }
}
