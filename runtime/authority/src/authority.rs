//! The state machine: who controls the drive, and what becomes of a loss.

use driveport_sdk::{Loss, Master, Refusal};

use crate::permit::Permit;
use crate::{Cause, Change, Channel, Event, Gate, Path, Scope, Sender, Step};

/// Who controls the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum State {
    /// Nobody.
    Vacant,
    /// A master that leaves the drive to another control place. It trips nothing by leaving.
    Watching(Sender),
    /// The controller.
    Controlling(Sender),
    /// The controller has been lost.
    Lost(Lapse),
    /// Another has come, while the loss has yet to take effect or the motor runs on. It can only stop the motor.
    Succeeding(Sender, Lapse),
}

/// The loss of a controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Lapse {
    /// The controller, unless it has given up its right to come back.
    sender: Option<Sender>,
    loss: Loss,
    stage: Stage,
}

/// How far a loss has come on its way to the motor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Stage {
    /// The adapter's own delay is running.
    Delayed,
    /// The next command tells the drive.
    Due,
    /// The drive has been told, and may have a delay of its own.
    Told,
    /// It has taken effect.
    Done,
}

/// The connection that has the outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Owner {
    host: u32,
    channel: Channel,
    flow: Flow,
}

/// What the owner is sending.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Flow {
    /// Nothing that has counted since it connected, or since it was lost.
    Waiting,
    Data,
    Idle,
    TimedOut,
}

/// What a command makes of its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// It has the drive, and goes on. Its command is a sign of life.
    Controller,
    /// Its host has the drive, or had it until just now. It carries on from there, and a running motor is its own.
    Heir,
    /// It takes the drive, and inherits no command.
    Newcomer,
    /// Another connection of its host has the drive. Its command acts, but is no sign of life.
    Assistant,
    /// It cannot have the drive now. Its command can stop the motor, and no more.
    Bystander,
}

/// Decides who controls one drive, and whether the motor may start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Authority {
    state: State,
    permit: Permit,
    owner: Option<Owner>,
    /// Whether the bus has a standing reason to count any master as lost.
    is_held: bool,
    /// Whether the next step follows a command that could be a fresh start.
    is_commanded: bool,
}

impl Default for Authority {
    fn default() -> Self {
        Self { state: State::Vacant, permit: Permit::NONE, owner: None, is_held: false, is_commanded: false }
    }
}

impl Authority {
    /// The transition function. A claim or a command that would be refused changes nothing.
    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Claim { host, channel } => self.claim(host, channel),
            Event::Command { sender, scope } => self.command(sender, scope),
            Event::Idle { channel, keeps_control } => self.idle(channel, keeps_control),
            Event::Interrupted(channel, loss) => {
                self.lose_connection(channel, loss);
                self.set_flow(channel, Flow::TimedOut);
            }
            Event::Closed(channel, loss) => {
                self.lose_connection(channel, loss);
                self.owner.take_if(|owner| owner.channel == channel);
            }
            Event::Lost(loss) => self.lose(loss),
            Event::Abandoned(loss) => {
                self.lose(loss);
                if let State::Lost(lapse) = &mut self.state {
                    lapse.sender = None;
                }
            }
            Event::Hold(Some(loss)) => {
                self.is_held = true;
                self.lose(loss);
            }
            Event::Hold(None) => self.is_held = false,
            Event::DelayOver => self.advance_loss(Stage::Delayed, Stage::Due),
            Event::DriveSettled => self.advance_loss(Stage::Told, Stage::Done),
            Event::Suspend => self.permit = Permit::Suspended,
            Event::Resume => self.permit = Permit::NONE,
            Event::Step(step) => self.step(step),
        }
        self.install_successor();
    }

    /// A successor gets the drive once the loss has taken effect, and the motor no longer runs on the old start.
    fn install_successor(&mut self) {
        if let State::Succeeding(successor, Lapse { stage: Stage::Done, .. }) = self.state
            && !self.is_running_on()
        {
            self.state = State::Controlling(successor);
        }
    }

    fn claim(&mut self, host: u32, channel: Channel) {
        let is_new = self.owner.is_none_or(|owner| owner.flow == Flow::TimedOut);
        if is_new && self.may_claim(host, channel).is_ok() {
            self.owner = Some(Owner { host, channel, flow: Flow::Waiting });
        }
    }

    fn command(&mut self, sender: Sender, scope: Scope) {
        let Ok(standing) = self.standing(sender, scope) else { return };
        self.is_commanded = match standing {
            Standing::Bystander => false,
            // A start must not outlive the connection that gave it. An owner's host is supervised by its cyclic data.
            Standing::Assistant => self.sender().is_some_and(Sender::is_cyclic),
            Standing::Controller | Standing::Heir | Standing::Newcomer => true,
        };
        // What another connection or an earlier stream had begun is not this one's to finish.
        let is_first = standing == Standing::Heir || (sender.is_cyclic() && !self.is_streaming());
        let is_intruding = standing == Standing::Assistant && !self.is_commanded && scope != Scope::Reference;
        if (is_first || is_intruding) && self.permit == Permit::Offered {
            self.permit = Permit::NONE;
        }
        if let Path::Cyclic(channel) = sender.path {
            self.set_flow(channel, if standing == Standing::Bystander { Flow::Waiting } else { Flow::Data });
        }
        match (standing, self.state) {
            (Standing::Controller | Standing::Assistant | Standing::Bystander, _) => {}
            (Standing::Heir, State::Controlling(_) | State::Lost(_)) => self.state = State::Controlling(sender),
            (_, State::Lost(lapse) | State::Succeeding(_, lapse)) => {
                self.state = State::Succeeding(sender, Lapse { sender: None, ..lapse });
                // The controller can no longer come back, which is all that the delay is for.
                self.advance_loss(Stage::Delayed, Stage::Due);
            }
            (_, State::Controlling(_) | State::Watching(_) | State::Vacant) => {
                self.state = State::Watching(sender);
                self.permit = self.permit.without_controller();
            }
        }
        if self.is_running_on() {
            self.permit = if self.is_attended() {
                Permit::Started { has_run: true }
            } else {
                Permit::RunningOn { is_frozen: true }
            };
        }
    }

    fn idle(&mut self, channel: Channel, keeps_control: bool) {
        if self.owner() != Some(channel) {
            return;
        }
        if keeps_control && self.sender() == self.owner_as_sender() {
            self.permit = self.permit.without_controller();
        } else {
            self.lose(Loss::Idle);
        }
        self.set_flow(channel, Flow::Idle);
    }

    fn lose_connection(&mut self, channel: Channel, loss: Loss) {
        if self.sender().and_then(Sender::channel) == Some(channel) {
            self.lose(loss);
        }
    }

    fn lose(&mut self, loss: Loss) {
        self.state = match self.state {
            State::Vacant | State::Watching(_) => State::Vacant,
            State::Controlling(sender) => State::Lost(Lapse { sender: Some(sender), loss, stage: Stage::Delayed }),
            State::Succeeding(_, lapse) => State::Lost(Lapse { loss, ..lapse }),
            State::Lost(_) => self.state,
        };
        self.permit = self.permit.without_controller();
        if let Some(Owner { channel, flow: Flow::Data, .. }) = self.owner {
            self.set_flow(channel, Flow::Waiting);
        }
    }

    fn step(&mut self, mut step: Step) {
        if !std::mem::take(&mut self.is_commanded) {
            // Anyone's stop counts.
            let lowered = if self.permit.is_in_use() { step.change.lowered } else { 0 };
            step.change = Change { raised: 0, lowered };
        }
        self.permit = self.permit.after(&step, self.is_attended());
        self.advance_loss(Stage::Due, Stage::Told);
        self.install_successor();
        if let State::Watching(sender) | State::Controlling(sender) = self.state {
            let has_drive = step.has_say || self.permit.is_in_use() || self.is_running_on();
            self.state = if has_drive { State::Controlling(sender) } else { State::Watching(sender) };
        }
    }

    fn advance_loss(&mut self, from: Stage, to: Stage) {
        if let State::Lost(lapse) | State::Succeeding(_, lapse) = &mut self.state
            && lapse.stage == from
        {
            lapse.stage = to;
        }
    }

    fn set_flow(&mut self, channel: Channel, flow: Flow) {
        if let Some(owner) = self.owner.as_mut().filter(|owner| owner.channel == channel) {
            owner.flow = flow;
        }
    }
}

/// What the state means for a master that asks.
impl Authority {
    /// Whether this connection may have the outputs.
    pub fn may_claim(&self, host: u32, channel: Channel) -> Result<(), Refusal> {
        let is_taken = self.owner.is_some_and(|owner| owner.channel != channel);
        if is_taken { Err(Refusal::OtherMaster) } else { self.may_command(host) }
    }

    /// Whether this host may command the drive, as far as other hosts are concerned.
    pub fn may_command(&self, host: u32) -> Result<(), Refusal> {
        let owner = self.owner.filter(|owner| owner.flow != Flow::TimedOut).map(|owner| owner.host);
        let holder = match self.state {
            // A master that nothing watches would never give way, so it holds the drive only while its start stands.
            State::Controlling(sender) if sender.path != Path::Unwatched || self.permit.is_in_use() => {
                Some(sender.host)
            }
            State::Succeeding(sender, _) if sender.path != Path::Unwatched => Some(sender.host),
            _ => None,
        };
        if [owner, holder].into_iter().flatten().all(|other| other == host) {
            Ok(())
        } else {
            Err(Refusal::OtherMaster)
        }
    }

    /// What a command would make of its sender, or why it is refused.
    pub fn standing(&self, sender: Sender, scope: Scope) -> Result<Standing, Refusal> {
        self.may_command(sender.host)?;
        if sender.is_cyclic() && self.owner_as_sender() != Some(sender) {
            return Err(Refusal::OtherMaster);
        }
        if self.is_held || (self.is_idle() && !sender.is_cyclic()) {
            return Ok(Standing::Bystander);
        }
        Ok(match (self.sender(), self.state) {
            (Some(present), _) if present == sender => Standing::Controller,
            (Some(present), _) if present.host == sender.host => self.standing_beside(present, sender, scope),
            (_, State::Vacant) => Standing::Newcomer,
            _ if sender.path == Path::Unsupervisable => Standing::Bystander,
            (_, State::Lost(lapse)) if lapse.is_ridden_through_by(sender, scope) => Standing::Heir,
            (_, State::Lost(lapse)) if lapse.sender == Some(sender) => Standing::Newcomer,
            (_, State::Watching(_)) => Standing::Newcomer,
            _ if scope == Scope::Reference => Standing::Bystander,
            _ => Standing::Newcomer,
        })
    }

    /// The standing of a second connection from the host that has the drive.
    fn standing_beside(&self, present: Sender, sender: Sender, scope: Scope) -> Standing {
        let is_busy = present.is_cyclic() || self.permit.is_in_use();
        let could_control = sender.path != Path::Unsupervisable && scope != Scope::Reference;
        if sender.is_cyclic() || (could_control && !is_busy) { Standing::Heir } else { Standing::Assistant }
    }
}

impl Lapse {
    /// Only the controller's own host rides through a loss, by commanding again before it has taken effect. On another
    /// connection it must say as much as the lost one did, or other traffic from that host would hide the loss.
    fn is_ridden_through_by(self, sender: Sender, scope: Scope) -> bool {
        let Some(lost) = self.sender.filter(|lost| lost.host == sender.host) else { return false };
        let enough = if lost.is_cyclic() { Scope::Output } else { Scope::Word };
        self.stage != Stage::Done && (lost == sender || scope >= enough)
    }
}

/// What the state means for the drive, and for people.
impl Authority {
    /// How the profile's command reaches the drive.
    pub fn gate(&self) -> Gate {
        match self.permit {
            Permit::Started { .. } | Permit::RunningOn { is_frozen: false } => Gate::Open,
            Permit::RunningOn { is_frozen: true } => Gate::Frozen,
            Permit::Withdrawn { .. } | Permit::Offered | Permit::Resting | Permit::Suspended => Gate::NoStart,
        }
    }

    /// Whether the profile may start the motor, or has.
    pub fn has_permit(&self) -> bool {
        self.permit == Permit::Offered || self.permit.is_in_use()
    }

    /// Why the start that the profile asks for does not pass.
    pub fn withheld_start(&self) -> Option<Cause> {
        if let Permit::Withdrawn { cause, is_asked: true } = self.permit { Some(cause) } else { None }
    }

    /// Whether a start is in force without the controller that gave it.
    pub fn is_running_on(&self) -> bool {
        matches!(self.permit, Permit::RunningOn { .. })
    }

    /// The host that can still ride through its loss.
    pub fn awaited_host(&self) -> Option<u32> {
        match self.state {
            State::Lost(lapse) if lapse.stage != Stage::Done => lapse.sender.map(|sender| sender.host),
            _ => None,
        }
    }

    /// Whether a loss is waiting for [`Event::DelayOver`].
    pub fn loss_is_delayed(&self) -> bool {
        matches!(self.state, State::Lost(Lapse { stage: Stage::Delayed, .. }))
    }

    /// Whether the drive must treat its master as lost.
    pub fn loss_is_due(&self) -> bool {
        matches!(self.state, State::Lost(_) | State::Succeeding(..)) && !self.loss_is_delayed()
    }

    /// The master whose commands count, even if it leaves the drive to another control place.
    pub fn sender(&self) -> Option<Sender> {
        match self.state {
            State::Watching(sender) | State::Controlling(sender) | State::Succeeding(sender, _) => Some(sender),
            State::Vacant | State::Lost(_) => None,
        }
    }

    /// Whether the controller would never be lost, however long it stayed away.
    pub fn has_unwatched_controller(&self) -> bool {
        matches!(self.state, State::Controlling(Sender { path: Path::Unwatched, .. }))
    }

    /// Whether there is a master that would be lost if it left.
    pub fn has_controller(&self) -> bool {
        matches!(self.state, State::Controlling(_) | State::Succeeding(..))
    }

    /// The master as plugins see it.
    pub fn master(&self) -> Master {
        match self.state {
            State::Vacant => Master::Absent,
            State::Watching(_) | State::Controlling(_) | State::Succeeding(..) => Master::Online,
            State::Lost(lapse) => Master::Lost(lapse.loss),
        }
    }

    /// The connection that has the outputs.
    pub fn owner(&self) -> Option<Channel> {
        self.owner.map(|owner| owner.channel)
    }

    /// The sender of that connection's cyclic data.
    pub fn owner_as_sender(&self) -> Option<Sender> {
        self.owner.map(|owner| Sender { host: owner.host, path: Path::Cyclic(owner.channel) })
    }

    /// Whether the owner's next data follows on from its last. Otherwise it shows a state, and no change.
    pub fn is_streaming(&self) -> bool {
        self.owner.is_some_and(|owner| owner.flow == Flow::Data)
    }

    /// Whether the owner says that it is idle.
    pub fn is_idle(&self) -> bool {
        self.owner.is_some_and(|owner| owner.flow == Flow::Idle)
    }

    fn is_attended(&self) -> bool {
        match self.state {
            State::Watching(sender) | State::Controlling(sender) => {
                sender.path != Path::Unsupervisable && !self.is_idle()
            }
            State::Vacant | State::Lost(_) | State::Succeeding(..) => false,
        }
    }
}
