//! The link to a drive, which is slow and may be absent.

use std::any::Any;
use std::task::Waker;

use driveport_sdk::{Axis, Command, OwnWords, Refusal, Status};

use super::DriveTable;
use crate::Time;

/// Ties a later answer to its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub u64);

/// A parameter's place in the link's process image.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WatchSlot(pub usize);

/// What the adapter asks of the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Demand {
    /// The DCU command.
    pub command: Command,
    /// Whether the drive must treat its master as lost.
    pub master_lost: bool,
    /// Whether the adapter itself is restarting, ending or has failed. The stop must then get through, even on a link
    /// that has fallen silent.
    pub is_suspended: bool,
}

impl Demand {
    /// Stop, with no loss to report.
    pub const STOP: Self = Self { command: Command::STOP, master_lost: false, is_suspended: false };
}

/// What the drive last said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    /// The DCU status word.
    pub status: Status,
    /// Speed in 0.001 rpm, or frequency in 0.001 Hz in scalar mode.
    pub act1: i32,
    /// Torque, in 0.001 % of nominal.
    pub act2: i32,
    /// The DRIVECOM code of the active fault, or 0.
    pub fault_code: u16,
    /// The lowest DRIVECOM code among the active alarms, or 0.
    pub alarm_code: u16,
    /// The position, if the drive can position.
    pub axis: Option<Axis>,
}

/// What may have changed, of the report and the parameters that hold a quantity. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Changed {
    /// Nothing.
    Nothing,
    /// The report.
    Report,
    /// Its parameters too.
    Everything,
}

/// A request whose answer comes later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Read a parameter.
    Read(u16),
    /// Write a parameter.
    Write(u16, i64),
    /// Save the parameters in the drive's own memory.
    Save,
    /// Return the parameters to their defaults.
    RestoreDefaults,
}

/// A drive, simulated or real. No method waits, and those on the cyclic path do not allocate.
pub trait DriveLink: Any + Send {
    /// The drive's parameters and faults.
    fn table(&self) -> &DriveTable;

    /// Whether asking the drive for this parameter could succeed.
    fn may_have(&self, number: u16) -> bool;

    /// Moves on to `now`. Returns whether there is a new report or process image.
    fn advance(&mut self, now: Time) -> bool;

    /// When [`Self::advance`] is next due.
    fn deadline(&self) -> Option<Time>;

    /// The latest report, or `None` while the drive is absent.
    fn report(&self) -> Option<Report>;

    /// Replaces the demand.
    fn demand(&mut self, demand: Demand);

    /// Keeps a parameter's value in the process image from now on.
    fn watch(&mut self, number: u16) -> WatchSlot;

    /// Empties the process image, making every slot invalid.
    fn unwatch_all(&mut self);

    /// A watched parameter's latest value.
    fn latest(&self, slot: WatchSlot) -> Option<i64>;

    /// What may have changed since the last call, so that the rest need not be read again.
    fn take_changed(&mut self) -> Changed;

    /// Writes a watched parameter as process data: soon, and with no answer.
    fn send(&mut self, slot: WatchSlot, value: i64);

    /// Whether an operation could succeed, as far as can be told without asking the drive.
    fn can_do(&self, operation: Operation) -> Result<(), Refusal>;

    /// Starts an operation.
    fn request(&mut self, ticket: Ticket, operation: Operation);

    /// The next finished operation: the value read, or 0.
    fn poll_answer(&mut self) -> Option<(Ticket, Result<i64, Refusal>)>;

    /// What a command means to this drive. Its `own_words` stay only if they are the drive's, and then the DCU part
    /// says what they do.
    fn interpret(&self, mut command: Command) -> Command {
        command.own_words = None;
        command
    }

    /// A report in the drive's own words, if they are not DCU. The report may show a fault that the adapter has added.
    fn own_words(&self, _report: &Report) -> Option<OwnWords> {
        None
    }

    /// A parameter's value, if it is known without asking.
    fn peek(&self, number: u16) -> Option<i64>;

    /// Whether a start has gone out, and the drive has yet to acknowledge a stop.
    fn may_be_running(&self) -> bool {
        false
    }

    /// Whether its parameters give the start to another control place, though its report assumes the fieldbus. A map may
    /// be wrong about them, so this keeps no start from the drive.
    fn is_set_up_for_another_place(&self) -> bool {
        false
    }

    /// Whether the link has stopped talking on purpose, so that its report says nothing of the motor.
    fn is_silent(&self) -> bool {
        false
    }

    /// Whether the drive has been told of a lost master, and is waiting for its own delay before it reacts.
    fn is_timing_loss(&self) -> bool {
        false
    }

    /// The parameter that keeps the drive from stopping by itself when it hears nothing, with its value if known.
    fn missing_watchdog(&self) -> Option<(u16, Option<i64>)>;

    /// Whether telling the drive that its master is lost stops the motor.
    fn stops_without_master(&self) -> bool {
        self.missing_watchdog().is_none()
    }

    /// Trips the drive with this DRIVECOM code, so that it coasts. Returns false if the drive cannot be tripped.
    fn trip(&mut self, _code: u16) -> bool {
        false
    }

    /// Why the drive is absent, and what is wrong with its set-up.
    fn problems(&self) -> &[String] {
        &[]
    }

    /// For a link that has sockets: takes what has come back, at the start of a turn. `waker` is woken when there is more.
    fn receive(&mut self, _waker: &Waker) {}

    /// For the same: sends what is due, at the end of a turn.
    fn transmit(&mut self) {}

    /// For a drive with no memory of its own: all that it would want stored after this operation, if that saves.
    fn memory_after(&self, _operation: Operation) -> Option<Vec<(u16, i64)>> {
        None
    }

    /// For the same: all that it wants stored, whenever that may have changed.
    fn take_saved(&mut self) -> Option<Vec<(u16, i64)>> {
        None
    }
}
