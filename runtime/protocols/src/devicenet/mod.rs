//! A DeviceNet Group 2 Only server.
//!
//! It first checks that nobody else has its MAC ID. A master then allocates connections from a predefined set: one for
//! explicit messages, and for I/O a polled one, a change-of-state or cyclic one, or both. Every identifier follows
//! from the server's MAC ID.

mod allocation;
mod connection;
mod eds;
mod explicit;
mod fragment;
mod io;
mod objects;

use std::time::Duration;

use driveport_device::{Device, Led, Leds, Setting, Time, Watch, earliest, settings as adapter};
use driveport_sdk::Loss;
use driveport_sdk::advert::PointInfo;

pub use eds::eds;
pub use fragment::{Progress, Reassembly, io_fragments};

use crate::Identity;
use crate::can::{self, BusState, Frame, Node, Outbox};
use crate::cip::{Class, ResetPolicy, identity, service};
use connection::{Connections, Kind, State};

const HEARTBEAT_INTERVAL: Setting<u8> = Setting::new("devicenet.heartbeat_interval", 0);
const BUS_OFF_RESTART: Setting<bool> = Setting::new("devicenet.bus_off_restart", true);
const OVERSIZED_REQUESTS: Setting<u32> = Setting::new("devicenet.oversized_requests", 0);
const OVERSIZED_IO: Setting<u32> = Setting::new("devicenet.oversized_io", 0);
const IO_STATE: Setting<u8> = Setting::new("devicenet.io_state", 0);
const IO_MESSAGES: Setting<u16> = Setting::new("devicenet.io_messages", 0);

/// How long a duplicate MAC ID check waits after each of its two requests.
const CHECK_WAIT: Duration = Duration::from_secs(1);
const CHECK_REQUESTS: u8 = 2;
const CHECK_REQUEST: u8 = 0x00;
const CHECK_RESPONSE: u8 = 0x80;
const DEVICE_HEARTBEAT: u8 = 0x4D;

/// The messages of the predefined connection set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// The master acknowledges change-of-state or cyclic input.
    Acknowledge = 0x402,
    /// The server's explicit response.
    Response = 0x403,
    /// The master's connected explicit request.
    Request = 0x404,
    /// The master's output.
    Poll = 0x405,
    /// The master's Allocate or Release.
    Unconnected = 0x406,
    /// The duplicate MAC ID check.
    Check = 0x407,
    /// The server's change-of-state or cyclic input.
    Change = 0x340,
    /// The server's answer to the master's output.
    PollResponse = 0x3C0,
}

impl Message {
    const RECEIVED: [Self; 5] = [Self::Acknowledge, Self::Request, Self::Poll, Self::Unconnected, Self::Check];

    /// Its CAN identifier for the server with this MAC ID.
    pub const fn id(self, mac: u8) -> u16 {
        match self {
            Self::Change | Self::PollResponse => self as u16 | mac as u16,
            _ => self as u16 | (mac as u16) << 3,
        }
    }
}

/// What the device file says about DeviceNet.
#[derive(Clone, Debug)]
pub struct Config {
    /// Whether change-of-state and cyclic connections are offered.
    pub change_of_state: bool,
    /// Whether explicit requests carry a 16-bit instance. Otherwise it has 8 bits.
    pub wide_instances: bool,
    /// The longest explicit message.
    pub explicit_size: u16,
    /// Whether a master may choose what an I/O connection does when it times out.
    pub io_timeout_actions: bool,
    /// Whether error passive counts as losing the master.
    pub passive_is_loss: bool,
    /// What an Identity Reset may do.
    pub reset: ResetPolicy,
    /// Whether a request may write an output assembly.
    pub settable_assemblies: bool,
}

/// The settings and counters of a DeviceNet device.
pub fn settings() -> Vec<PointInfo> {
    let mut points = can::settings(0..=63, 63, &[(0, "125000"), (1, "250000"), (2, "500000")], 0);
    points.extend([
        adapter::OUTPUT_ASSEMBLY.point("Output assembly").stored().into_info(),
        adapter::INPUT_ASSEMBLY.point("Input assembly").stored().into_info(),
        HEARTBEAT_INTERVAL.point("Heartbeat interval").unit("s").stored().into_info(),
        BUS_OFF_RESTART.point("Go on line again after bus-off").stored().into_info(),
        OVERSIZED_REQUESTS.point("Explicit messages that were too big").into_info(),
        OVERSIZED_IO.point("I/O messages that were too big").into_info(),
        IO_STATE.point("State of the I/O connection").into_info(),
        IO_MESSAGES.point("I/O messages received").into_info(),
    ]);
    points
}

/// The built-in classes on DeviceNet.
pub fn classes(config: &Config) -> impl Iterator<Item = &'static Class> {
    crate::cip::router::COMMON.iter().chain(objects::classes(config))
}

/// The network access state machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Access {
    /// `sent` duplicate MAC ID requests have gone out, and the next step is at `due`.
    Checking {
        sent: u8,
        due: Time,
    },
    OnLine,
    /// Silent until the bus returns.
    OffBus,
    /// Silent until a restart, for this reason.
    Faulted(&'static str),
}

/// The DeviceNet side of one device.
pub struct Server {
    identity: Identity,
    config: Config,
    access: Access,
    bus: BusState,
    connections: Connections,
    explicit: explicit::Exchange,
    io: io::Io,
    next_heartbeat: Option<Time>,
    filter_changed: bool,
    outbox: Outbox,
}

impl Server {
    /// A server that is about to check its MAC ID.
    pub fn new(identity: Identity, config: Config, device: &Device) -> Self {
        Self {
            identity,
            config,
            access: Access::Checking { sent: 0, due: device.now() },
            bus: BusState::Active,
            connections: Connections::new(device.setting(can::NODE)),
            explicit: explicit::Exchange::default(),
            io: io::Io::default(),
            next_heartbeat: None,
            filter_changed: true,
            outbox: Outbox::new(),
        }
    }

    fn send(&mut self, message: Message, parts: &[&[u8]]) {
        self.outbox.push(Frame::from_parts(message.id(self.connections.mac), parts));
    }

    fn send_check(&mut self, first_byte: u8) {
        self.send(
            Message::Check,
            &[
                &[first_byte],
                &(self.identity.vendor_id as u16).to_le_bytes(),
                &self.identity.serial_number.to_le_bytes(),
            ],
        );
    }

    /// Drops every connection and moves to `access`, under the MAC ID that is now in force.
    fn leave(&mut self, device: &mut Device, loss: Loss, access: Access) {
        self.explicit.cancel(device);
        self.connections.release_all(device, loss);
        self.connections.mac = device.setting(can::NODE);
        self.access = access;
        self.next_heartbeat = None;
        self.filter_changed = true;
    }

    fn handle_check(&mut self, device: &mut Device, data: &[u8]) {
        match (self.access, data) {
            (Access::OnLine, [first, _, _, _, _, _, _]) if first & CHECK_RESPONSE == 0 => {
                self.send_check(CHECK_RESPONSE)
            }
            (Access::OnLine | Access::Checking { .. }, [_, _, _, _, _, _, _]) => {
                tracing::error!(
                    "another node has MAC ID {}; give one of them another, then restart this one",
                    self.connections.mac
                );
                self.leave(device, Loss::NetworkDown, Access::Faulted("another node has this MAC ID"));
            }
            _ => {}
        }
    }

    fn advance_heartbeat(&mut self, device: &Device) {
        let interval = Duration::from_secs(u64::from(device.setting(HEARTBEAT_INTERVAL)));
        let due = self.next_heartbeat.is_some_and(|next| next <= device.now());
        if due && !interval.is_zero() {
            let head =
                [self.connections.mac, DEVICE_HEARTBEAT | service::REPLY, 1, 0, identity::state(device) as u8, 0];
            self.send(Message::Response, &[&head, &objects::consistency(device).to_le_bytes()]);
        }
        let next = device.now() + interval;
        self.next_heartbeat = if interval.is_zero() {
            None
        } else if !due && let Some(planned) = self.next_heartbeat {
            Some(planned.min(next))
        } else {
            Some(next)
        };
    }
}

impl Node for Server {
    fn handle_frame(&mut self, device: &mut Device, frame: Frame) {
        let message =
            Message::RECEIVED.into_iter().find(|message| message.id(self.connections.mac) == frame.id && !frame.remote);
        match message {
            Some(Message::Check) => self.handle_check(device, frame.data()),
            _ if self.access != Access::OnLine => {}
            Some(Message::Unconnected) => self.handle_unconnected(device, frame.data()),
            Some(Message::Request) => self.handle_request(device, frame.data()),
            Some(Message::Poll) => self.handle_output(device, frame.data()),
            Some(Message::Acknowledge) => self.handle_acknowledge(device),
            _ => {}
        }
    }

    fn handle_state(&mut self, device: &mut Device, state: BusState) {
        if self.bus == state {
            return;
        }
        self.bus = state;
        device.hold_loss((state == BusState::Passive && self.config.passive_is_loss).then_some(Loss::ErrorPassive));
        match (state, self.access) {
            (_, Access::Faulted(_)) => {}
            (BusState::Off, _) => {
                self.connections.bus_offs = self.connections.bus_offs.saturating_add(1);
                device.count(can::BUS_OFFS);
                let holds = !device.setting(BUS_OFF_RESTART);
                self.leave(
                    device,
                    Loss::BusOff,
                    if holds { Access::Faulted("the controller went bus-off, and BOI is 0") } else { Access::OffBus },
                );
                self.outbox.clear();
            }
            (BusState::Down, _) => {
                self.leave(device, Loss::NetworkDown, Access::OffBus);
                self.outbox.clear();
            }
            (_, Access::OffBus) => self.access = Access::Checking { sent: 0, due: device.now() },
            _ => {}
        }
    }

    fn handle_overrun(&mut self, device: &mut Device) {
        device.count(can::OVERRUNS);
    }

    fn advance(&mut self, device: &mut Device) {
        let now = device.now();
        match self.access {
            Access::Checking { sent: CHECK_REQUESTS.., due } if due <= now => {
                tracing::info!("on line as MAC ID {}", self.connections.mac);
                self.access = Access::OnLine;
            }
            Access::Checking { sent, due } if due <= now => {
                self.send_check(CHECK_REQUEST);
                self.access = Access::Checking { sent: sent + 1, due: now + CHECK_WAIT };
            }
            _ => {}
        }
        if self.access == Access::OnLine {
            self.advance_explicit(device);
            self.connections.advance(device);
            self.advance_io(device);
            self.advance_heartbeat(device);
            // A master has set another MAC ID, and has had its answer.
            if self.connections.mac != device.setting(can::NODE) && self.explicit.is_idle() {
                self.leave(device, Loss::Adapter, Access::Checking { sent: 0, due: now });
            }
        }
    }

    fn deadline(&self, _: &Device) -> Option<Time> {
        match self.access {
            Access::Checking { due, .. } => Some(due),
            Access::OnLine => earliest([
                self.explicit.deadline(),
                self.connections.deadline(),
                self.io.deadline(&self.connections),
                self.next_heartbeat,
            ]),
            Access::OffBus | Access::Faulted(_) => None,
        }
    }

    fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    fn restart(&mut self, device: &mut Device) {
        let has_bus = !matches!(self.bus, BusState::Off | BusState::Down);
        self.leave(
            device,
            Loss::Adapter,
            if has_bus { Access::Checking { sent: 0, due: device.now() } } else { Access::OffBus },
        );
    }

    fn take_filter(&mut self) -> Option<Vec<u16>> {
        std::mem::take(&mut self.filter_changed)
            .then(|| Message::RECEIVED.map(|message| message.id(self.connections.mac)).to_vec())
    }

    fn leds(&self, device: &Device) -> Leds {
        let network = match self.access {
            Access::Faulted(_) => Led::Red,
            Access::OffBus if self.bus == BusState::Off => Led::Red,
            Access::OffBus | Access::Checking { .. } => Led::Off,
            Access::OnLine if self.connections.all().any(|(_, connection)| connection.state == State::TimedOut) => {
                Led::FlashingRed
            }
            Access::OnLine if self.connections.master.is_some() => Led::Green,
            Access::OnLine => Led::FlashingGreen,
        };
        let leds = Leds::new(device, network);
        match (network, leds.module) {
            (Led::Red, _) => Leds { module: Led::Red, ..leds },
            (_, Led::Green) if device.chosen_assemblies().is_err() => Leds { module: Led::FlashingGreen, ..leds },
            _ => leds,
        }
    }

    fn describe(&self, device: &Device) -> Vec<String> {
        let output = device.setting(adapter::OUTPUT_ASSEMBLY);
        let input = device.setting(adapter::INPUT_ASSEMBLY);
        let master = self.connections.master.map(|master| format!(", master {master}")).unwrap_or_default();
        let connections = self
            .connections
            .all()
            .map(|(kind, open)| format!("{kind:?} connection: {:?}, every {} ms", open.state, open.rate));
        [format!("MAC ID {}, assemblies {output}/{input}{master}", self.connections.mac)]
            .into_iter()
            .chain(connections)
            .collect()
    }

    fn unsupervised(&self, device: &Device) -> Option<&'static str> {
        let connections = &self.connections;
        let is_explicit_unwatched = connections.explicit.rate == 0
            && device.controlling_channel() == Some(Kind::Explicit.channel())
            && device.control_watch(Watch::Unwatched) == Watch::Unwatched;
        let is_io_unwatched = connections.poll.is_established() && connections.output_watchdog().is_none();
        (is_explicit_unwatched || is_io_unwatched).then_some(
            "nothing supervises the master: its connection has an expected packet rate of 0, or no acknowledgements",
        )
    }

    fn obstacle(&self, device: &Device) -> Option<String> {
        match self.access {
            Access::Checking { .. } => Some("the duplicate MAC ID check is still running".into()),
            Access::OffBus => Some(format!("the CAN interface is {}", self.bus)),
            Access::Faulted(reason) => Some(format!("off line until a restart: {reason}")),
            Access::OnLine if self.connections.poll.state == State::Configuring => device
                .chosen_assemblies()
                .err()
                .or(Some("the master has not set the I/O connection's expected packet rate".into())),
            Access::OnLine => device.chosen_assemblies().err(),
        }
    }
}
