//! An EtherNet/IP adapter.
//!
//! Explicit messages arrive over TCP, wrapped in encapsulation frames. A Forward_Open among them makes a connection:
//! Class 3 for more explicit messages, or Class 1 for cyclic data over UDP.

mod connection;
mod discovery;
mod eds;
mod encapsulation;
mod forward_open;
mod manager;
mod message;
mod network;
mod objects;
mod session;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Device, Led, Leds, Restart, Time, earliest};

pub use connection::{ConnectionInfo, MAX_IO_PACKET};
pub use eds::eds;
pub use network::{Interface, inactivity_timeout, settings, stored_address};
pub use session::{LinkId, MAX_LINKS};

use crate::Identity;
use crate::cip::{Class, ResetPolicy};

/// The TCP and UDP port of encapsulation.
pub const PORT: u16 = 44_818;
/// The UDP port of Class 1 data.
pub const IO_PORT: u16 = 2222;

/// What the device file says about EtherNet/IP.
#[derive(Clone, Debug)]
pub struct Config {
    /// The shortest packet interval that is accepted.
    pub min_rpi: Duration,
    /// The connection point that an input-only connection names as its output.
    pub input_only: u16,
    /// The same for a listen-only connection.
    pub listen_only: u16,
    /// What an Identity Reset may do.
    pub reset: ResetPolicy,
}

impl Default for Config {
    fn default() -> Self {
        Self { min_rpi: Duration::from_millis(1), input_only: 198, listen_only: 199, reset: ResetPolicy::default() }
    }
}

/// The built-in classes on EtherNet/IP.
pub fn classes() -> impl Iterator<Item = &'static Class> {
    crate::cip::router::COMMON.iter().chain(objects::CLASSES)
}

/// The EtherNet/IP side of one device. Every call takes the time from the device, which must have been advanced.
pub struct Adapter {
    identity: Identity,
    config: Config,
    interfaces: Arc<[Interface]>,
    links: Vec<session::Link>,
    next_link: u32,
    connections: connection::Table,
}

impl Adapter {
    /// An adapter with no connections. `incarnation` should differ from run to run: connection IDs start from it,
    /// so that a packet for an earlier run's connection is not taken for a new one's.
    pub fn new(identity: Identity, config: Config, interfaces: Arc<[Interface]>, incarnation: u16) -> Self {
        Self {
            identity,
            config,
            interfaces,
            links: Vec::new(),
            next_link: 0,
            connections: connection::Table::new(incarnation),
        }
    }

    /// Replaces what is known of the host's interfaces.
    pub fn set_interfaces(&mut self, interfaces: Arc<[Interface]>) {
        self.interfaces = interfaces;
    }

    /// Expires connections and idle sessions. Call it after feeding in everything that has arrived.
    pub fn advance(&mut self, device: &mut Device) {
        self.connections.advance(device);
        self.expire_links(device);
    }

    /// When [`Self::advance`] or [`Self::poll_io`] is next due.
    pub fn deadline(&self, device: &Device) -> Option<Time> {
        earliest([self.connections.deadline(), self.link_deadline(device)])
    }

    /// Takes a datagram from the I/O port.
    pub fn handle_io(&mut self, device: &mut Device, from: Ipv4Addr, datagram: &[u8]) {
        self.connections.consume(device, from, datagram);
    }

    /// Writes the next datagram that is due into `buffer`, and gives its source, its destination and its length.
    pub fn poll_io(
        &mut self,
        device: &Device,
        buffer: &mut [u8; MAX_IO_PACKET],
    ) -> Option<(Ipv4Addr, SocketAddrV4, usize)> {
        self.connections.produce(device, buffer)
    }

    /// Ends the I/O connections after the device has restarted, and after a power cycle every session too.
    pub fn restart(&mut self, device: &mut Device, restart: Restart) {
        self.connections.close_where(device, |connection| restart == Restart::PowerCycle || connection.kind.is_io());
        for link in &mut self.links {
            link.closing |= restart == Restart::PowerCycle;
        }
    }

    /// The open connections.
    pub fn connections(&self) -> impl Iterator<Item = ConnectionInfo> {
        self.connections.iter().map(|(_, connection)| connection.info())
    }

    /// Why the last Forward_Open failed, unless one has succeeded since.
    pub fn last_refusal(&self) -> Option<&str> {
        self.connections.last_refusal.as_deref()
    }

    /// The status LEDs.
    pub fn leds(&self, device: &Device) -> Leds {
        let network = if self.connections.owner_timed_out {
            Led::FlashingRed
        } else if self.connections.iter().next().is_some() {
            Led::Green
        } else {
            Led::FlashingGreen
        };
        Leds::new(device, network)
    }
}
