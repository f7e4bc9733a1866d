//! What the authority is told.

use driveport_sdk::{Control, Loss, Status};

/// A connection, numbered by its protocol core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Channel(pub u64);

/// How a command arrived, which decides how its sender is supervised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Path {
    /// As cyclic data, on the connection that owns the outputs.
    Cyclic(Channel),
    /// As a request on a connection.
    Connection(Channel),
    /// With no connection. The sender is lost when it falls silent.
    Timed,
    /// With no connection and no timer. The sender is lost only if the bus says so.
    Unwatched,
    /// With no connection, while the settings demand one. The sender is lost at once, and starts nothing.
    Unsupervisable,
}

/// Who sent a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sender {
    /// Its address on the bus.
    pub host: u32,
    /// How the command arrived.
    pub path: Path,
}

impl Sender {
    /// The connection that it uses, if it has one.
    pub fn channel(self) -> Option<Channel> {
        match self.path {
            Path::Cyclic(channel) | Path::Connection(channel) => Some(channel),
            Path::Timed | Path::Unwatched | Path::Unsupervisable => None,
        }
    }

    pub(crate) fn is_cyclic(self) -> bool {
        matches!(self.path, Path::Cyclic(_))
    }
}

/// How much a command says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// Only references, such as a speed.
    Reference,
    /// One control word or bit, or a service.
    Word,
    /// An output with its control words, which restates whether the motor is to run.
    Output,
}

/// Something that bears on who controls the drive.
#[derive(Clone, Copy, Debug)]
pub enum Event {
    /// A connection asks for the outputs.
    Claim {
        /// Its originator.
        host: u32,
        /// The connection.
        channel: Channel,
    },
    /// A command has arrived. A [`Step`] follows, once the profile has seen it.
    Command {
        /// Who sent it.
        sender: Sender,
        /// How much it says.
        scope: Scope,
    },
    /// The owner of the outputs says that it is idle.
    Idle {
        /// Its connection.
        channel: Channel,
        /// Whether the settings leave the drive under its last command.
        keeps_control: bool,
    },
    /// A connection has timed out, but still exists and may resume.
    Interrupted(Channel, Loss),
    /// A connection has ended.
    Closed(Channel, Loss),
    /// The controller, whoever it is, is lost.
    Lost(Loss),
    /// The same, and it cannot ride through the loss.
    Abandoned(Loss),
    /// The bus has a standing reason to count any master as lost, or no longer has one.
    Hold(Option<Loss>),
    /// The delay between a loss and its effect has run out.
    DelayOver,
    /// The drive has no loss left to time: it has reacted as it is set to, if it was told of one.
    DriveSettled,
    /// The adapter is about to restart or end, or a plugin has failed. The motor must stop.
    Suspend,
    /// The plugins have been made anew.
    Resume,
    /// The profile has run.
    Step(Step),
}

/// What one run of the profile came to.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// How the profile's start is declared.
    pub start: StartKind,
    /// What it asks for.
    pub wish: Wish,
    /// What the last command changed, if this run followed one.
    pub change: Change,
    /// What plugins have done to the controller's words since the last run.
    pub meddling: Meddling,
    /// Whether the drive would obey a start.
    pub drive: Condition,
    /// Whether the drive is powering the motor.
    pub is_running: bool,
    /// Whether the drive takes its start, or the reference of a running motor, from this master.
    pub has_say: bool,
}

/// What starts the motor in a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StartKind {
    /// A change of the command.
    Edge,
    /// A bit, for as long as it is set.
    Level,
}

/// What a profile asks of the motor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wish {
    /// To stop.
    Stop,
    /// To stay started, but stand still.
    Halt,
    /// To run.
    Run,
}

impl Wish {
    /// What a DCU control word asks for.
    pub fn of(control: Control) -> Self {
        if !control.starts() {
            Self::Stop
        } else if control.intersects(Control::HALTS | Control::INTERLOCKS) {
            Self::Halt
        } else {
            Self::Run
        }
    }
}

/// How a command differs from its sender's last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Change {
    /// How many bits of its words have risen.
    pub raised: u32,
    /// How many have fallen.
    pub lowered: u32,
}

impl Change {
    /// The change without the reset bit, given the profile's control word before and after. A reset is no start.
    pub fn besides_reset(mut self, before: Control, after: Control) -> Self {
        match (before.contains(Control::RESET), after.contains(Control::RESET)) {
            (false, true) => self.raised = self.raised.saturating_sub(1),
            (true, false) => self.lowered = self.lowered.saturating_sub(1),
            _ => {}
        }
        self
    }
}

/// A change in the controller's words that is not the controller's doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Meddling {
    /// There was none.
    #[default]
    None,
    /// A bit has gone back to what the controller has been sending all along.
    Restored,
    /// A bit has left what the controller sent, and has not come back.
    Altered,
}

/// Whether the drive would obey a start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// It does not answer.
    Absent,
    /// It, or the adapter, has a fault.
    Faulted,
    /// Its panel or its terminals have control.
    Elsewhere,
    /// It is not ready.
    NotReady,
    /// It would.
    Obeying,
}

impl Condition {
    /// The condition of a drive with this status, if it answers, when it is sent `control`.
    pub fn of(status: Option<Status>, control: Control) -> Self {
        match status {
            None => Self::Absent,
            Some(status) if status.contains(Status::FAULT) => Self::Faulted,
            Some(status) if !Self::takes_start(status, control) => Self::Elsewhere,
            Some(status) if !status.contains(Status::READY) => Self::NotReady,
            Some(_) => Self::Obeying,
        }
    }

    /// Whether the fieldbus is the drive's control place, or `control` makes it so.
    pub fn takes_start(status: Status, control: Control) -> bool {
        let is_chosen = status.contains(Status::REQ_CTL) || control.contains(Control::FBLOCAL_CTL);
        is_chosen && !status.contains(Status::PANEL_LOCAL)
    }
}
