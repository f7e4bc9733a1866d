//! The authority, with the timers and the memory that it does not have itself.

use std::time::Duration;

use driveport_authority::{Authority, Channel, Event, Ledger, Path, Role, Scope, Sender, Standing};
use driveport_sdk::{Loss, Master, Refusal};

use crate::values::Values;
use crate::{PointId, Time, earliest, settings};

/// After this long without a command, a controller that nothing supervises gives way to another host's stop.
const UNWATCHED_GRACE: Duration = Duration::from_secs(1);

pub(crate) const UNSUPERVISABLE: &str =
    "unconnected requests cannot control the drive while adapter.control_timeout is 0";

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

    /// What a control timeout of this many tenths of a second makes of a bus's own supervision.
    pub fn with_control_timeout(self, tenths: u16) -> Self {
        let timeout = Duration::from_millis(u64::from(tenths) * 100);
        match (tenths, self) {
            (0, _) | (settings::NEVER, Self::Connection(_)) => self,
            (settings::NEVER, _) => Self::Unwatched,
            (_, Self::Connection(channel)) => Self::TimedConnection(channel, timeout),
            (_, _) => Self::Timer(timeout),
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
    pub(crate) fn sender(self) -> Sender {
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

/// Who controls the drive, and when they will count as lost.
#[derive(Default)]
pub(crate) struct Supervision {
    authority: Authority,
    pub ledger: Ledger,
    /// The points that the owner's data carries, which no request may then write.
    carried: Vec<PointId>,
    /// When the controller last sent a command, if any ever has.
    commanded_at: Option<Time>,
    /// When a master that controls by requests will have been silent for too long.
    silent_at: Option<Time>,
    /// When a loss that is being delayed takes effect.
    loss_due_at: Option<Time>,
    leftovers: Leftovers,
    /// Whether the last command was an unconnected request that could not be supervised.
    was_unsupervisable: bool,
    /// How long what the bus is now handing in may have waited.
    pub input_age: Duration,
}

impl Supervision {
    pub fn authority(&self) -> &Authority {
        &self.authority
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest([self.loss_due_at, self.silent_at])
    }

    /// Hands the authority an event, and keeps the timers in line with its new state.
    pub fn handle(&mut self, event: Event, now: Time, values: &Values) {
        let before = self.authority;
        self.authority.handle(event);
        if before.sender().is_some() && self.authority.sender().is_none() {
            self.silent_at = None;
            self.leftovers = Leftovers::All;
            if let Master::Lost(loss) = self.authority.master() {
                tracing::warn!("lost the master: {}", self.reason_for(loss));
            }
        }
        if !self.authority.loss_is_delayed() {
            self.loss_due_at = None;
        } else if !before.loss_is_delayed() {
            self.loss_due_at = Some(now + Duration::from_secs(values.setting(settings::LOSS_DELAY).into()));
            self.expire(now, values);
        }
    }

    /// Returns whether a timer ran out.
    pub fn expire(&mut self, now: Time, values: &Values) -> bool {
        let is_silent = self.silent_at.take_if(|at| *at <= now).is_some();
        if is_silent {
            self.handle(Event::Lost(Loss::ExplicitTimeout), now, values);
        }
        let is_due = self.loss_due_at.take_if(|at| *at <= now).is_some();
        if is_due {
            self.handle(Event::DelayOver, now, values);
        }
        is_silent || is_due
    }

    /// Notes the points that the connection which has the outputs will send.
    pub fn set_carried(&mut self, points: Vec<PointId>) {
        self.carried = points;
    }

    /// Takes a command that the authority gives this `standing`. Returns whether it comes from a new master, whose
    /// predecessor has left commands behind.
    pub fn note_command(&mut self, sender: Sender, standing: Standing, timeout: Option<Duration>, now: Time) -> bool {
        if standing != Standing::Assistant {
            let is_unsupervisable = sender.path == Path::Unsupervisable;
            if is_unsupervisable && !self.was_unsupervisable {
                tracing::warn!("{UNSUPERVISABLE}");
            }
            self.was_unsupervisable = is_unsupervisable;
        }
        match standing {
            Standing::Assistant | Standing::Bystander => return false,
            Standing::Heir if self.authority.gate().passes_start() => self.leftovers = Leftovers::None,
            Standing::Controller | Standing::Heir => {}
            Standing::Newcomer => self.leftovers = Leftovers::All,
        }
        self.commanded_at = Some(now);
        self.silent_at = timeout.map(|timeout| now + timeout);
        self.leftovers != Leftovers::None && standing != Standing::Controller
    }

    /// Clears a departed master's commands, once that cannot change how the motor runs on or stops. Returns whether a
    /// point changed.
    pub fn clear_leftovers(&mut self, values: &mut Values, is_level_start: bool, is_running: bool) -> bool {
        if self.leftovers == Leftovers::None || self.authority.gate().passes_start() {
            return false;
        }
        if self.authority.sender().is_some() {
            self.leftovers = Leftovers::None;
            return self.ledger.clear_inherited(values.numbers_mut(), |_| true);
        }
        if self.leftovers == Leftovers::Words || is_running {
            return false;
        }
        self.leftovers = Leftovers::Words;
        self.ledger.forget();
        self.ledger.clear_inherited(values.numbers_mut(), |role| role == Role::Flag || is_level_start)
    }
}

/// What a master may do.
impl Supervision {
    /// How much a write of this control point says.
    pub fn scope_of(&self, id: PointId) -> Scope {
        if self.ledger.is_reference(id.index()) { Scope::Reference } else { Scope::Word }
    }

    /// Whether `host` may change a setting that the speed of the running motor depends on.
    pub fn may_change_speed(&self, host: u32) -> Result<(), Refusal> {
        if self.authority.is_running_on() { Err(Refusal::OtherMaster) } else { self.authority.may_command(host) }
    }

    /// Whether `origin` may send a command now.
    pub fn may_command(&self, origin: Origin, scope: Scope) -> Result<Standing, Refusal> {
        if origin.watch.timeout().is_some_and(|timeout| !timeout.is_zero() && self.input_age > timeout) {
            return Err(Refusal::Busy);
        }
        self.authority.standing(origin.sender(), scope)
    }

    /// Whether a request from `origin` may give these control points these values.
    pub fn may_request(
        &self,
        origin: Origin,
        scope: Scope,
        writes: &[(PointId, i64)],
        values: &Values,
        now: Time,
    ) -> Result<(), Refusal> {
        let mut words = writes.iter().filter(|(id, _)| !self.ledger.is_reference(id.index()));
        let standing = match self.may_command(origin, scope) {
            // That controller may be dead, and somebody must be able to stop its motor.
            Err(Refusal::OtherMaster) if self.has_silent_unwatched_controller(now) => {
                let lowers_a_bit = words.any(|&(id, value)| values[id] & !value != 0);
                return if lowers_a_bit { Ok(()) } else { Err(Refusal::OtherMaster) };
            }
            standing => standing?,
        };
        let owner_has_drive = self.authority.owner().is_some() && self.authority.owner() == self.controlling_channel();
        if owner_has_drive && writes.iter().any(|(id, _)| self.carried.contains(id)) {
            return Err(Refusal::OtherMaster);
        }
        if standing != Standing::Bystander || !self.authority.is_running_on() {
            return Ok(());
        }
        // The gate would keep these from the running motor. Refusing them says so.
        let steers = scope == Scope::Reference && writes.iter().any(|&(id, value)| value != values[id]);
        let is_refused = if origin.sender().path == Path::Unsupervisable {
            steers || words.any(|&(id, value)| value & !values[id] != 0)
        } else {
            // A master that rides through its loss must find its own reference.
            steers && self.authority.awaited_host().is_some_and(|host| host != origin.host)
        };
        if is_refused { Err(Refusal::OtherMaster) } else { Ok(()) }
    }

    fn has_silent_unwatched_controller(&self, now: Time) -> bool {
        self.authority.has_unwatched_controller() && self.commanded_at.is_some_and(|at| at + UNWATCHED_GRACE <= now)
    }

    /// The connection whose commands count, if they come on one.
    pub fn controlling_channel(&self) -> Option<Channel> {
        self.authority.sender()?.channel()
    }
}

/// What people are told.
impl Supervision {
    /// Why no master's start would reach the motor, if the reason lies with the master.
    pub fn obstacle(&self) -> Option<String> {
        match self.authority.master() {
            Master::Lost(loss) if self.was_unsupervisable && loss != Loss::ExplicitTimeout => {
                Some(format!("the master is lost: {loss}; {UNSUPERVISABLE}"))
            }
            Master::Lost(loss) => Some(format!("the master is lost: {}", self.reason_for(loss))),
            master => self.obstacle_without_loss(master).map(str::to_owned),
        }
    }

    fn obstacle_without_loss(&self, master: Master) -> Option<&'static str> {
        let is_absent = master == Master::Absent;
        if self.authority.is_idle() {
            Some("the master is idle")
        } else if is_absent && self.was_unsupervisable {
            Some(UNSUPERVISABLE)
        } else if is_absent && self.commanded_at.is_some() {
            Some("no master is in control")
        } else if is_absent {
            Some("no master has sent a command yet")
        } else if self.authority.is_running_on() {
            Some("the motor runs on a lost master's start: stop it, then start it again")
        } else if self.authority.loss_is_due() {
            Some("the loss of the last master has yet to take effect")
        } else {
            None
        }
    }

    fn reason_for(&self, loss: Loss) -> String {
        if loss == Loss::ExplicitTimeout && self.was_unsupervisable { UNSUPERVISABLE.into() } else { loss.to_string() }
    }
}
