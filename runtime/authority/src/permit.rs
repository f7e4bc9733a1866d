//! The start permit. The profile decides when it wants the motor to run; the permit decides whether it may.

use crate::{Change, Condition, Meddling, StartKind, Step, Wish};

/// Why there is no permit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// There was no controller, or it was idle.
    NoController,
    /// The controller commanded a stop.
    Stopped,
    /// The drive was absent.
    DriveLost,
    /// There was a fault.
    Fault,
    /// Another control place had the drive.
    OtherPlace,
    /// The drive was not ready.
    NotReady,
    /// The drive stopped by itself.
    DriveStopped,
    /// A plugin changed the controller's words.
    Meddled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Permit {
    /// No start passes. While the profile keeps asking for one, no command can be a fresh start.
    Withdrawn { cause: Cause, is_asked: bool },
    /// The controller has changed its command, and the profile has yet to start.
    Offered,
    /// The start is in force.
    Started { has_run: bool },
    /// The profile has chosen to stop, as a pump does to sleep. It may start again.
    Resting,
    /// The start is in force without its controller. Once anyone else has written, the command is frozen.
    RunningOn { is_frozen: bool },
    /// No start passes until the plugins have been made anew.
    Suspended,
}

impl Permit {
    pub const NONE: Self = Self::Withdrawn { cause: Cause::NoController, is_asked: false };

    /// Whether the controller's start stands, even if the motor rests.
    pub fn is_in_use(self) -> bool {
        matches!(self, Self::Started { .. } | Self::Resting)
    }

    /// When the controller goes, or goes idle.
    pub fn without_controller(self) -> Self {
        match self {
            Self::Started { .. } => Self::RunningOn { is_frozen: false },
            Self::Offered | Self::Resting => Self::NONE,
            Self::Withdrawn { .. } | Self::RunningOn { .. } | Self::Suspended => self,
        }
    }

    /// After the profile has run. `is_attended` says whether there is a controller that may start the motor.
    pub fn after(self, step: &Step, is_attended: bool) -> Self {
        let asks = step.wish != Wish::Stop;
        let withdrawn = |cause| Self::Withdrawn { cause, is_asked: asks };
        match self {
            Self::Suspended => self,
            _ if step.drive == Condition::Absent => withdrawn(Cause::DriveLost),
            Self::RunningOn { .. } if asks && step.is_running && step.drive == Condition::Obeying => self,
            Self::RunningOn { .. } => withdrawn(Cause::NoController),
            Self::Withdrawn { cause, .. } if !is_attended => withdrawn(cause),
            _ if step.start == StartKind::Level => self.after_level(step),
            _ => self.after_edge(step),
        }
    }

    /// A level start needs only the controller's own bit, and the drive decides what it does in a fault.
    fn after_level(self, step: &Step) -> Self {
        match self {
            _ if step.wish == Wish::Stop => Self::Withdrawn { cause: Cause::Stopped, is_asked: false },
            Self::Started { .. } => self,
            // The drive may have been replaced, or the bit is not the controller's. It must fall first.
            Self::Withdrawn { cause: Cause::DriveLost | Cause::Meddled, is_asked: true } => self,
            _ if step.meddling == Meddling::Altered => Self::Withdrawn { cause: Cause::Meddled, is_asked: true },
            _ => Self::Started { has_run: false },
        }
    }

    fn after_edge(self, step: &Step) -> Self {
        let asks = step.wish != Wish::Stop;
        let withdrawn = |cause| Self::Withdrawn { cause, is_asked: asks };
        match step.drive {
            Condition::Absent | Condition::Obeying => {}
            Condition::Faulted => return withdrawn(Cause::Fault),
            Condition::Elsewhere => return withdrawn(Cause::OtherPlace),
            Condition::NotReady => return withdrawn(Cause::NotReady),
        }
        let Change { raised, lowered } = step.change;
        let offered = match (step.meddling, asks) {
            (Meddling::None, true) => Self::Started { has_run: false },
            (Meddling::None, false) => Self::Offered,
            _ => withdrawn(Cause::Meddled),
        };
        match (self, step.wish) {
            // A drive may stop modulating while it is halted.
            (Self::Started { .. }, Wish::Halt) => Self::Started { has_run: false },
            (Self::Started { has_run: true }, Wish::Run) if !step.is_running => withdrawn(Cause::DriveStopped),
            (Self::Started { .. }, Wish::Run) => Self::Started { has_run: step.is_running },
            (Self::Started { .. }, Wish::Stop) if lowered == 0 => Self::Resting,
            (Self::Started { .. }, Wish::Stop) if raised == 0 => withdrawn(Cause::Stopped),
            // One bit for another, as from forward to reverse: the profile may stop the motor on its way.
            (Self::Started { .. }, Wish::Stop) => offered,

            // The controller may have taken its run bit back, so a plugin that sets it again wakes nothing.
            (Self::Resting, _) if lowered > 0 => offered,
            (Self::Resting, Wish::Stop) => self,
            (Self::Resting, _) => Self::Started { has_run: false },
            (Self::Offered, _) => offered,

            // A bit that falls is a start only if the profile takes it for one at once.
            (Self::Withdrawn { is_asked: false, .. }, _) if raised > 0 || (lowered > 0 && asks) => offered,
            (Self::Withdrawn { cause, .. }, _) => withdrawn(cause),
            (Self::RunningOn { .. } | Self::Suspended, _) => self,
        }
    }
}
