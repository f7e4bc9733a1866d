//! A kernel CAN interface. Its bit rate and its recovery from bus-off belong to the operating system.

use std::io::ErrorKind;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, bail};
use driveport_device::Time;
use driveport_io::register;
use driveport_io::stall::Backlog;
use driveport_protocols::can::{BusState, Frame, MAX_ID};
use rustix::io::Errno;
use socketcan::errors::ControllerProblems;
use socketcan::nl::CanState;
use socketcan::{CanError, CanFrame, CanInterface, CanSocket, EmbeddedFrame, Id, Socket, SocketOptions, StandardId};
use tokio::io::unix::AsyncFd;

use super::port::News;

/// How often to look for what the socket does not announce: an interface that went down or came back.
const LOOK_INTERVAL: Duration = Duration::from_millis(100);
/// In a filter's mask, this keeps 29-bit frames out.
const EXTENDED: u32 = 1 << 31;
/// The error frames for controller problems, bus-off and restart. Single bus errors would come in floods.
const STATE_ERRORS: u32 = 0x004 | 0x040 | 0x100;

pub struct Port {
    name: String,
    bit_rate: Option<u32>,
    /// `None` while the interface is down or gone.
    socket: Option<AsyncFd<CanSocket>>,
    filters: Option<Vec<(u32, u32)>>,
    state: BusState,
    /// The state that the node was last told.
    told: BusState,
    next_look: Time,
    backlog: Backlog,
}

impl Port {
    pub fn open(name: &str, bit_rate: Option<u32>) -> anyhow::Result<Self> {
        let mut port = Self {
            name: name.into(),
            bit_rate,
            socket: None,
            filters: None,
            state: BusState::Active,
            told: BusState::Active,
            next_look: Time::ZERO,
            backlog: Backlog::default(),
        };
        port.connect()?;
        Ok(port)
    }

    fn connect(&mut self) -> anyhow::Result<()> {
        let name = &self.name;
        let missing = || {
            format!(
                "cannot open the CAN interface {name}; `ip link show type can` lists them, and --can tcp:127.0.0.1:7301 needs none"
            )
        };
        let socket = CanSocket::open(name).with_context(missing)?;
        let details = CanInterface::open(name).and_then(|interface| interface.details()).with_context(missing)?;
        let actual = details.can.bit_timing.map(|timing| timing.bitrate);
        let set_up = |rate: u32| {
            format!("ip link set {name} down && ip link set {name} up type can bitrate {rate} restart-ms 100")
        };
        match (self.bit_rate, actual) {
            (Some(wanted), Some(actual)) if wanted != actual => bail!(
                "{name} runs at {actual} bit/s and the device at {wanted}; run `{}`, or set can.bit_rate",
                set_up(wanted)
            ),
            (Some(wanted), _) if !details.is_up && details.can.state.is_some() => {
                bail!("{name} is down; run `{}`", set_up(wanted))
            }
            _ if !details.is_up => bail!("{name} is down; run `ip link set {name} up`"),
            _ => {}
        }
        socket.set_nonblocking(true)?;
        socket.set_error_filter(STATE_ERRORS)?;
        if let Some(filters) = &self.filters {
            socket.set_filters(filters)?;
        }
        self.socket = Some(register(socket)?);
        self.state = details.can.state.map_or(BusState::Active, bus_state);
        Ok(())
    }

    fn check_interface(&mut self) {
        match &self.socket {
            None => drop(self.connect().inspect_err(|error| tracing::debug!("{error:#}"))),
            Some(socket) if !matches!(socket.get_ref().as_raw_socket().take_error(), Ok(None)) => self.go_down(),
            // Not every controller announces that its counters have fallen again.
            Some(_) if self.state != BusState::Active => {
                let state = CanInterface::open(&self.name).and_then(|interface| interface.state());
                self.state = state.ok().flatten().map_or(self.state, bus_state);
            }
            Some(_) => {}
        }
    }

    fn go_down(&mut self) {
        self.socket = None;
        self.state = BusState::Down;
    }

    /// Returns whether frames were lost.
    fn take_error_frame(&mut self, error: &CanError) -> bool {
        let has = |problems| error.controller().is_some_and(|reported| reported.intersects(problems));
        if error.is_bus_off() {
            self.state = BusState::Off;
        } else if has(ControllerProblems::RX_PASSIVE | ControllerProblems::TX_PASSIVE) {
            self.state = BusState::Passive;
        } else if has(ControllerProblems::RX_WARNING | ControllerProblems::TX_WARNING) {
            self.state = BusState::Warning;
        } else if error.is_restarted() || has(ControllerProblems::ACTIVE) {
            self.state = BusState::Active;
        }
        has(ControllerProblems::RX_OVERFLOW | ControllerProblems::TX_OVERFLOW)
    }
}

fn bus_state(state: CanState) -> BusState {
    match state {
        CanState::ErrorActive => BusState::Active,
        CanState::ErrorWarning => BusState::Warning,
        CanState::ErrorPassive => BusState::Passive,
        CanState::BusOff => BusState::Off,
        CanState::Stopped | CanState::Sleeping => BusState::Down,
    }
}

impl super::port::Port for Port {
    fn poll_news(&mut self, cx: &mut Context<'_>, now: Time) -> Option<News> {
        if self.next_look <= now {
            self.next_look = now + LOOK_INTERVAL;
            self.check_interface();
        }
        loop {
            if std::mem::replace(&mut self.told, self.state) != self.state {
                tracing::warn!("{} is {}", self.name, self.state);
                return Some(News::State(self.state));
            }
            let Poll::Ready(Ok(mut ready)) = self.socket.as_ref()?.poll_read_ready(cx) else {
                self.backlog.clear();
                return None;
            };
            match ready.try_io(|socket| socket.get_ref().read_frame()) {
                Ok(Ok(CanFrame::Error(error))) if self.take_error_frame(&error.into_error()) => {
                    return Some(News::Overrun);
                }
                Ok(Ok(CanFrame::Error(_))) | Err(_) => {}
                Ok(Ok(frame)) => match (frame.id(), frame.is_remote_frame()) {
                    (Id::Standard(id), true) => {
                        return Some(News::Frame(Frame::remote(id.as_raw(), frame.dlc() as u8), self.backlog.age()));
                    }
                    (Id::Standard(id), false) => {
                        return Some(News::Frame(Frame::new(id.as_raw(), frame.data()), self.backlog.age()));
                    }
                    (Id::Extended(_), _) => {}
                },
                Ok(Err(_)) => self.go_down(),
            }
        }
    }

    fn send(&mut self, frame: Frame) -> bool {
        let outgoing = StandardId::new(frame.id).and_then(|id| {
            if frame.remote { CanFrame::new_remote(id, frame.length().into()) } else { CanFrame::new(id, frame.data()) }
        });
        let (Some(socket), Some(outgoing)) = (&self.socket, outgoing) else { return true };
        match socket.get_ref().write_frame(&outgoing) {
            // A full transmit queue gives ENOBUFS, and no wake-up when it has room again.
            Err(error)
                if error.kind() == ErrorKind::WouldBlock || Errno::from_io_error(&error) == Some(Errno::NOBUFS) =>
            {
                return false;
            }
            Err(_) => self.go_down(),
            Ok(()) => {}
        }
        true
    }

    fn listen_to(&mut self, ids: &[u16]) {
        let filters = self.filters.insert(ids.iter().map(|&id| (id.into(), u32::from(MAX_ID) | EXTENDED)).collect());
        if self.socket.as_ref().is_some_and(|socket| socket.get_ref().set_filters(filters).is_err()) {
            self.go_down();
        }
    }

    fn deadline(&self) -> Option<Time> {
        Some(if self.told == self.state { self.next_look } else { Time::ZERO })
    }
}
