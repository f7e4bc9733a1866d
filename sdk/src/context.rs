//! What a plugin may see and do during a call.

use std::fmt::Display;
use std::time::Duration;

use driveport_abi::Frame;

use crate::wire::{self, ToHost, signal};
use crate::{Command, Drive, Handle, Quantity, Reply, Scalar, Status, Token};

/// Why a step runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// The drive reported, or the master came or went.
    Report,
    /// The master wrote several points at once.
    Output,
    /// The first cyclic data of a connection, or the first after idle or a loss. It shows a state, not a change: a
    /// start bit that is already set here is not a start command.
    FirstOutput,
    /// The master wrote one point. The number is for [`Handle::is`], if this plugin has a handle to the point.
    Written(Option<u32>),
}

/// Whether a master is in control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Master {
    /// There is none, and none was lost.
    Absent,
    /// One is controlling the drive.
    Online,
    /// The last one was lost.
    Lost(Loss),
}

/// How a master was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum Loss {
    /// Its cyclic data stopped.
    #[error("its I/O connection timed out")]
    IoTimeout = 1,
    /// It closed its I/O connection, or stopped the node.
    #[error("it closed its I/O connection")]
    IoClosed = 2,
    /// Its requests stopped.
    #[error("its requests stopped for longer than the control timeout")]
    ExplicitTimeout = 3,
    /// It closed the connection that carried its requests.
    #[error("it closed its connection")]
    ExplicitClosed = 4,
    /// It says that it is idle.
    #[error("it went idle")]
    Idle = 5,
    /// The CAN controller is bus-off.
    #[error("the CAN controller is bus-off")]
    BusOff = 6,
    /// The network interface is down.
    #[error("the network is down")]
    NetworkDown = 7,
    /// Its heartbeat or node guarding stopped.
    #[error("its heartbeat or guarding stopped")]
    Heartbeat = 8,
    /// The adapter restarted or failed.
    #[error("the adapter restarted or failed")]
    Adapter = 9,
    /// The CAN controller is error passive.
    #[error("the CAN controller is error passive")]
    ErrorPassive = 10,
}

/// A plugin's view of its device during one call.
pub struct Context<'a> {
    frame: Frame<'a>,
}

impl<'a> Context<'a> {
    #[inline]
    pub(crate) fn new(frame: Frame<'a>) -> Self {
        Self { frame }
    }

    /// A point's value.
    #[inline]
    pub fn get<T: Scalar>(&self, point: Handle<T>) -> T {
        T::saturating(self.index(point).and_then(|index| self.frame.values.get(index)).copied().unwrap_or(0))
    }

    /// Sets a point's value.
    #[inline]
    pub fn set<T: Scalar>(&mut self, point: Handle<T>, value: T) {
        if let Some(cell) = self.index(point).and_then(|index| self.frame.values.get_mut(index)) {
            *cell = value.into();
        }
    }

    /// The drive's latest report.
    #[inline]
    pub fn drive(&self) -> Drive<'a> {
        Drive { signals: self.frame.signals.as_slice() }
    }

    /// The time since the device started. It may be virtual.
    #[inline]
    pub fn now(&self) -> Duration {
        Duration::from_micros(self.signal(signal::TIME).unsigned_abs())
    }

    /// Why this step runs.
    #[inline]
    pub fn event(&self) -> Event {
        wire::event(self.signal(signal::EVENT), self.signal(signal::EVENT_SLOT))
    }

    /// Whether a master is in control.
    #[inline]
    pub fn master(&self) -> Master {
        wire::master(self.signal(signal::MASTER))
    }

    /// Whether a start would reach the drive, if the active profile commanded one in this step.
    ///
    /// The host withholds any other start, so no profile has to ask. One that has a state machine asks so that it can
    /// leave its running state: after a fault, a lost master or drive, or local control, this is false until the
    /// master changes its command. It stays true through a stop that the profile chooses itself.
    #[inline]
    pub fn may_start(&self) -> bool {
        match self.signal(signal::MAY_START) {
            // A host with ABI 1.0 keeps no permit.
            wire::ABSENT => {
                let status = self.drive().status();
                let obeys = status.contains(Status::READY | Status::REQ_CTL) && !status.contains(Status::FAULT);
                obeys && self.master() == Master::Online && self.event() != Event::FirstOutput
            }
            permit => permit == 1,
        }
    }

    /// Which of this plugin's profiles is active, counting from 0, or `None` if another plugin's is.
    #[inline]
    pub fn profile(&self) -> Option<usize> {
        usize::try_from(self.signal(signal::PROFILE)).ok()
    }

    /// The command that the active profile last sent.
    #[inline]
    pub fn command(&self) -> Command {
        wire::read_command(&self.frame.command)
    }

    /// Commands the drive. It has no effect unless one of this plugin's profiles is active.
    #[inline]
    pub fn send(&mut self, command: Command) {
        wire::write_command(command, &mut self.frame.command);
    }

    /// Stops the motor by coasting, and shows a fault with this DRIVECOM code until the master resets it.
    pub fn trip(&mut self, code: u16) {
        self.post(&ToHost::Trip { code });
    }

    /// Asks for a step after `delay`, even if nothing else happens by then. An earlier step may come too.
    pub fn wake_after(&mut self, delay: Duration) {
        self.post(&ToHost::Wake { after_micros: delay.as_micros().try_into().unwrap_or(u64::MAX) });
    }

    /// Answers a request that was put off with [`Reply::Later`].
    pub fn reply(&mut self, token: Token, reply: Reply) {
        let result = match reply {
            Reply::Done => Ok(Vec::new()),
            Reply::Data(data) => Ok(data),
            Reply::Refused(refusal) => Err(refusal),
            Reply::Later => return,
        };
        self.post(&ToHost::Reply { token, result });
    }

    /// Reads a drive parameter. The answer comes to [`Plugin::parameter`](crate::Plugin::parameter) with `token`.
    pub fn read_parameter(&mut self, token: Token, number: u16) {
        self.post(&ToHost::Read { token, number });
    }

    /// Writes a drive parameter. The answer comes as for [`Self::read_parameter`].
    pub fn write_parameter(&mut self, token: Token, number: u16, value: i64) {
        self.post(&ToHost::Write { token, number, value });
    }

    /// Writes the drive parameter that holds `quantity`. The answer comes as for [`Self::read_parameter`].
    pub fn write_quantity(&mut self, token: Token, quantity: Quantity, value: f64) {
        self.post(&ToHost::WriteQuantity { token, quantity, value: if value.is_finite() { value } else { f64::MAX } });
    }

    /// Writes a line to the host's log.
    pub fn log(&mut self, text: impl Display) {
        self.post(&ToHost::Log { text: text.to_string(), warning: false });
    }

    /// Writes a warning to the host's log.
    pub fn warn(&mut self, text: impl Display) {
        self.post(&ToHost::Log { text: text.to_string(), warning: true });
    }

    #[inline]
    fn index<T>(&self, point: Handle<T>) -> Option<usize> {
        self.frame.slots.get(point.slot as usize).map(|&index| index as usize)
    }

    #[inline]
    fn signal(&self, index: usize) -> i64 {
        self.frame.signals.get(index).copied().unwrap_or(0)
    }

    pub(crate) fn post(&mut self, message: &ToHost) {
        self.frame.outbox.push(wire::json(message).into());
    }
}
