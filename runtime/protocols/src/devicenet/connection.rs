//! The predefined connections: their states and watchdogs.

use std::time::Duration;

use driveport_device::{Channel, Device, Time, earliest};
use driveport_sdk::Loss;

/// The least time that a master has for its first I/O message.
const FIRST_MESSAGE_GRACE: Duration = Duration::from_secs(10);
const EXPLICIT_RATE: u16 = 2500;

/// The instances of the Connection object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Explicit = 1,
    /// The master's output arrives on this one, also when it is not polled.
    Poll = 2,
    ChangeOfState = 4,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Explicit, Self::Poll, Self::ChangeOfState];

    pub fn channel(self) -> Channel {
        Channel(self as u64)
    }

    fn loss_on_timeout(self) -> Loss {
        if self == Self::Explicit { Loss::ExplicitTimeout } else { Loss::IoTimeout }
    }

    fn loss_on_close(self) -> Loss {
        if self == Self::Explicit { Loss::ExplicitClosed } else { Loss::IoClosed }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    NonExistent = 0,
    Configuring = 1,
    Established = 3,
    TimedOut = 4,
    DeferredDelete = 5,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeoutAction {
    #[default]
    TimeOut = 0,
    AutoDelete = 1,
    AutoReset = 2,
    DeferredDelete = 3,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Connection {
    pub state: State,
    /// The expected packet rate, in milliseconds. At 0 there is no watchdog.
    pub rate: u16,
    pub action: TimeoutAction,
    /// The production inhibit time, in milliseconds.
    pub inhibit: u16,
    deadline: Option<Time>,
}

impl Connection {
    pub fn interval(&self) -> Option<Duration> {
        (self.rate != 0).then(|| Duration::from_millis(self.rate.into()))
    }

    fn timeout(&self) -> Option<Duration> {
        self.interval().map(|interval| 4 * interval)
    }

    pub fn feed(&mut self, now: Time) {
        self.deadline = self.timeout().map(|timeout| now + timeout);
    }

    /// Whether the message that is being handed in has waited longer than the connection's timeout.
    pub fn is_outdated(&self, device: &Device) -> bool {
        self.timeout().is_some_and(|timeout| device.input_is_older_than(timeout))
    }

    /// After an outdated message: if the master is still there, its next one will say so.
    pub fn await_next(&mut self, now: Time) {
        self.deadline = self.deadline.max(self.interval().map(|interval| now + 2 * interval));
    }

    pub fn is_established(&self) -> bool {
        self.state == State::Established
    }
}

/// The bits of an allocation choice.
pub mod choice {
    pub const EXPLICIT: u8 = 0x01;
    pub const POLLED: u8 = 0x02;
    pub const CHANGE_OF_STATE: u8 = 0x10;
    pub const CYCLIC: u8 = 0x20;
    pub const NO_ACKNOWLEDGE: u8 = 0x40;
    pub const PRODUCING: u8 = CHANGE_OF_STATE | CYCLIC;
}

/// The settable attributes of the Acknowledge Handler object.
#[derive(Clone, Copy)]
pub struct AcknowledgeHandler {
    /// In milliseconds.
    pub timer: u16,
    pub retry_limit: u8,
}

pub struct Connections {
    pub mac: u8,
    pub master: Option<u8>,
    /// The allocation choice in force.
    pub allocated: u8,
    pub explicit: Connection,
    pub poll: Connection,
    pub change: Connection,
    pub acknowledge: AcknowledgeHandler,
    pub bus_offs: u8,
    /// Whether the change-of-state connection has just been established, and owes its first message.
    pub change_is_new: bool,
}

impl Connections {
    pub fn new(mac: u8) -> Self {
        let none = Connection::default();
        Self {
            mac,
            master: None,
            allocated: 0,
            explicit: none,
            poll: none,
            change: none,
            acknowledge: AcknowledgeHandler { timer: 16, retry_limit: 1 },
            bus_offs: 0,
            change_is_new: false,
        }
    }

    pub fn get(&self, kind: Kind) -> &Connection {
        match kind {
            Kind::Explicit => &self.explicit,
            Kind::Poll => &self.poll,
            Kind::ChangeOfState => &self.change,
        }
    }

    pub fn get_mut(&mut self, kind: Kind) -> &mut Connection {
        match kind {
            Kind::Explicit => &mut self.explicit,
            Kind::Poll => &mut self.poll,
            Kind::ChangeOfState => &mut self.change,
        }
    }

    /// The connections that exist.
    pub fn all(&self) -> impl Iterator<Item = (Kind, &Connection)> {
        Kind::ALL
            .into_iter()
            .map(|kind| (kind, self.get(kind)))
            .filter(|(_, connection)| connection.state != State::NonExistent)
    }

    pub fn has(&self, bits: u8) -> bool {
        self.allocated & bits != 0
    }

    /// The connection whose watchdog notices when the master's outputs cease, if one does.
    pub fn output_watchdog(&self) -> Option<&Connection> {
        // Without polls, outputs come only when they change, so acknowledgements are a sign of life too.
        let is_acknowledged = self.change.is_established() && !self.has(choice::POLLED | choice::NO_ACKNOWLEDGE);
        let candidates = [Some(&self.poll), is_acknowledged.then_some(&self.change)];
        candidates
            .into_iter()
            .flatten()
            .filter(|connection| connection.rate != 0)
            .min_by_key(|connection| connection.rate)
    }

    pub fn create(&mut self, device: &mut Device, kind: Kind) {
        device.release(kind.channel(), kind.loss_on_close());
        *self.get_mut(kind) = match kind {
            Kind::Explicit => Connection {
                state: State::Established,
                rate: EXPLICIT_RATE,
                action: TimeoutAction::AutoDelete,
                ..Connection::default()
            },
            _ => Connection { state: State::Configuring, ..Connection::default() },
        };
        self.get_mut(kind).feed(device.now());
    }

    /// Moves an I/O connection to Established.
    pub fn establish(&mut self, kind: Kind, now: Time) {
        let watched = kind == Kind::Poll || !self.has(choice::NO_ACKNOWLEDGE);
        self.change_is_new |= kind == Kind::ChangeOfState;
        let connection = self.get_mut(kind);
        connection.state = State::Established;
        connection.deadline =
            if watched { connection.timeout().map(|timeout| now + timeout.max(FIRST_MESSAGE_GRACE)) } else { None };
    }

    /// Takes these bits out of the allocation, and deletes the connections that then have no use.
    pub fn release(&mut self, device: &mut Device, bits: u8, loss: impl Fn(Kind) -> Loss) {
        self.allocated &= !bits;
        if !self.has(choice::PRODUCING) {
            self.allocated &= !choice::NO_ACKNOWLEDGE;
        }
        let needs = [
            (Kind::Poll, choice::POLLED | choice::PRODUCING),
            (Kind::ChangeOfState, choice::PRODUCING),
            (Kind::Explicit, choice::EXPLICIT),
        ];
        for (kind, bits) in needs {
            if self.has(bits) {
                continue;
            }
            let deleted = std::mem::take(self.get_mut(kind));
            if deleted.state != State::NonExistent {
                device.release(kind.channel(), loss(kind));
            }
        }
        if self.allocated == 0 {
            self.master = None;
        }
    }

    /// Releases connections at the master's request.
    pub fn close(&mut self, device: &mut Device, bits: u8) {
        self.release(device, bits, Kind::loss_on_close);
    }

    pub fn release_all(&mut self, device: &mut Device, loss: Loss) {
        self.release(device, u8::MAX, |_| loss);
    }

    /// The allocation bits that deleting a connection ends.
    pub fn bits(kind: Kind) -> u8 {
        match kind {
            Kind::Explicit => choice::EXPLICIT,
            Kind::Poll => choice::POLLED | choice::PRODUCING,
            Kind::ChangeOfState => choice::PRODUCING,
        }
    }

    pub fn advance(&mut self, device: &mut Device) {
        if device.failure().is_some() && self.has(choice::POLLED | choice::PRODUCING) {
            // Nothing computes the inputs any more. Silence tells the master so; stale data would not.
            self.release(device, !choice::EXPLICIT, |_| Loss::Adapter);
        }
        for kind in Kind::ALL {
            let now = device.now();
            if self.get_mut(kind).deadline.take_if(|deadline| *deadline <= now).is_some() {
                tracing::info!("the {kind:?} connection timed out");
                self.time_out(device, kind);
                // Without polls, outputs come only when they change, so acknowledgements are the sign of life.
                if kind == Kind::ChangeOfState && !self.has(choice::POLLED) && self.poll.is_established() {
                    self.poll.action = self.change.action;
                    self.time_out(device, Kind::Poll);
                }
            }
        }
        // With no connection established, the master has let go, and another may allocate.
        if self.allocated != 0 && !self.all().any(|(_, connection)| connection.is_established()) {
            self.release(device, u8::MAX, Kind::loss_on_timeout);
        }
    }

    fn time_out(&mut self, device: &mut Device, kind: Kind) {
        let connection = self.get_mut(kind);
        connection.deadline = None;
        match connection.action {
            TimeoutAction::AutoDelete => return self.release(device, Self::bits(kind), Kind::loss_on_timeout),
            TimeoutAction::TimeOut => connection.state = State::TimedOut,
            TimeoutAction::DeferredDelete => connection.state = State::DeferredDelete,
            TimeoutAction::AutoReset => {}
        }
        device.interrupt(kind.channel(), kind.loss_on_timeout());
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest([self.explicit.deadline, self.poll.deadline, self.change.deadline])
    }
}
