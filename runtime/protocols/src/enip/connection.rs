//! Open connections, their watchdogs, and Class 1 data in both directions. The data paths do not allocate.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut};
use driveport_device::{Channel, Device, Mapping, Time, earliest};
use driveport_sdk::Loss;
use serde::Serialize;

use super::encapsulation::{Packet, item, put_item};
use super::forward_open::Triad;
use super::manager::Counter;
use super::{Interface, LinkId};
use crate::cip::identity;

/// The packets missed in a stall of up to this long are made up. After a longer one, they would be a flood.
const CATCH_UP: Duration = Duration::from_millis(10);

pub const MAX_IO_CONNECTIONS: usize = 8;
pub const MAX_EXPLICIT_CONNECTIONS: usize = 32;
/// The longest Class 1 datagram.
pub const MAX_IO_PACKET: usize = 512;
/// What precedes the data of every packet.
pub const SEQUENCE_COUNT: usize = 2;
/// What precedes output data: the sequence count and the run/idle header.
pub const OUTPUT_HEADER: usize = SEQUENCE_COUNT + 4;
/// The least time that an originator has to send its first packet.
pub const FIRST_PACKET_GRACE: Duration = Duration::from_secs(10);
const RUN: u32 = 1;

/// What a connection is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Explicit,
    #[serde(rename = "exclusive-owner")]
    Owner,
    InputOnly,
    ListenOnly,
}

impl Kind {
    pub fn is_io(self) -> bool {
        self != Self::Explicit
    }
}

/// What becomes of a connection that times out. The master is lost in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeoutAction {
    StayTimedOut = 0,
    Delete = 1,
    KeepWaiting = 2,
}

/// An open connection, for display.
#[derive(Clone, Debug, Serialize)]
pub struct ConnectionInfo {
    /// What it is for.
    pub kind: Kind,
    /// The originator.
    pub peer: Ipv4Addr,
    /// The output assembly.
    pub output: Option<u16>,
    /// The input assembly.
    pub input: Option<u16>,
    /// The interval of the originator's packets, in milliseconds.
    pub interval_ms: f64,
}

impl std::fmt::Display for ConnectionInfo {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self.kind {
            Kind::Explicit => "Class 3",
            Kind::Owner => "Exclusive owner",
            Kind::InputOnly => "Input only",
            Kind::ListenOnly => "Listen only",
        };
        write!(f, "{kind} from {}, every {} ms", self.peer, self.interval_ms)?;
        if let Some(instance) = self.output {
            write!(f, ", output {instance}")?;
        }
        if let Some(instance) = self.input {
            write!(f, ", input {instance}")?;
        }
        Ok(())
    }
}

/// An instance of the Assembly object, with what its data holds.
pub struct Assembly {
    pub instance: u16,
    pub mapping: Arc<Mapping>,
}

/// A Class 3 reply, kept in case its request is repeated.
pub struct SentReply {
    pub sequence_count: u16,
    pub message: Vec<u8>,
}

pub struct Connection {
    pub kind: Kind,
    pub triad: Triad,
    pub link: LinkId,
    pub host: Ipv4Addr,
    pub consumed_id: u32,
    pub produced_id: u32,
    pub transport: u8,
    pub consumed_size: u16,
    pub produced_size: u16,
    pub rpi: Duration,
    pub multiplier: u32,
    pub deadline: Option<Time>,
    pub action: TimeoutAction,
    pub timed_out: bool,
    pub output: Option<Assembly>,
    pub input: Option<u16>,
    /// The key of its producer.
    pub producer: Option<u32>,
    pub last_sequence: Option<u32>,
    /// Whether the owner's last packet said Run.
    pub running: bool,
    pub last_reply: Option<SentReply>,
}

impl Connection {
    pub fn channel(&self) -> Channel {
        Channel(self.consumed_id.into())
    }

    pub fn timeout(&self) -> Duration {
        self.rpi * self.multiplier
    }

    pub fn feed(&mut self, now: Time) {
        self.deadline = Some(now + self.timeout());
    }

    pub fn info(&self) -> ConnectionInfo {
        let output = self.output.as_ref().map(|output| output.instance);
        ConnectionInfo {
            kind: self.kind,
            peer: self.host,
            output,
            input: self.input,
            interval_ms: self.rpi.as_secs_f64() * 1000.0,
        }
    }
}

/// A stream of input data. Multicast connections to one assembly share one.
#[derive(Clone)]
pub struct Producer {
    pub key: u32,
    /// The connection ID in its packets.
    pub id: u32,
    pub source: Ipv4Addr,
    pub destination: SocketAddrV4,
    pub instance: u16,
    pub mapping: Arc<Mapping>,
    pub rpi: Duration,
    pub next: Time,
    pub sequence: u32,
}

pub struct Table {
    /// A slot's index, plus one, is its instance of the Connection object.
    slots: Vec<Option<Connection>>,
    pub producers: Vec<Producer>,
    last_id: u32,
    pub counters: [u16; 8],
    pub last_refusal: Option<String>,
    /// Whether the last owner timed out, with none since.
    pub owner_timed_out: bool,
}

impl Table {
    pub fn new(incarnation: u16) -> Self {
        let last_id = u32::from(incarnation) << 16;
        Self {
            slots: Vec::new(),
            producers: Vec::new(),
            last_id,
            counters: [0; 8],
            last_refusal: None,
            owner_timed_out: false,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &Connection)> {
        self.slots.iter().enumerate().filter_map(|(slot, connection)| Some((slot, connection.as_ref()?)))
    }

    pub fn get(&self, slot: usize) -> Option<&Connection> {
        self.slots.get(slot)?.as_ref()
    }

    pub fn get_mut(&mut self, slot: usize) -> Option<&mut Connection> {
        self.slots.get_mut(slot)?.as_mut()
    }

    /// The Class 3 connection with this consumed ID, if `link` opened it.
    pub fn explicit(&mut self, link: LinkId, id: u32) -> Option<&mut Connection> {
        self.slots
            .iter_mut()
            .flatten()
            .find(|open| open.kind == Kind::Explicit && open.link == link && open.consumed_id == id)
    }

    pub fn count(&mut self, counter: Counter) {
        if let Some(count) = self.counters.get_mut(counter as usize) {
            *count = count.wrapping_add(1);
        }
    }

    pub fn new_id(&mut self) -> u32 {
        self.last_id = self.last_id.wrapping_add(1).max(1);
        self.last_id
    }

    /// A slot for a new connection. One I/O slot is kept for an owner, so that observers cannot lock the PLC out.
    pub fn free_slot(&self, kind: Kind) -> Option<usize> {
        let live =
            |counted: fn(Kind) -> bool| self.iter().filter(|(_, open)| !open.timed_out && counted(open.kind)).count();
        let has_room = match kind {
            Kind::Explicit => live(|kind| kind == Kind::Explicit) < MAX_EXPLICIT_CONNECTIONS,
            Kind::Owner => true,
            _ => live(|kind| matches!(kind, Kind::InputOnly | Kind::ListenOnly)) < MAX_IO_CONNECTIONS - 1,
        };
        has_room.then(|| {
            self.slots
                .iter()
                .position(|slot| slot.as_ref().is_none_or(|open| open.timed_out))
                .unwrap_or(self.slots.len())
        })
    }

    pub fn insert(&mut self, slot: usize, connection: Connection) {
        if connection.kind.is_io() {
            tracing::info!(
                "{:?} connection from {} opened, every {:?}",
                connection.kind,
                connection.host,
                connection.rpi
            );
            self.last_refusal = None;
        }
        self.owner_timed_out &= connection.kind != Kind::Owner;
        for place in &mut self.slots {
            place.take_if(|old| old.triad == connection.triad);
        }
        match self.slots.get_mut(slot) {
            Some(place) => *place = Some(connection),
            None => self.slots.push(Some(connection)),
        }
    }

    pub fn multicast_producer(&self, instance: u16) -> Option<&Producer> {
        self.producers.iter().find(|producer| producer.instance == instance && producer.destination.ip().is_multicast())
    }

    /// The first of the interface's multicast addresses that no producer uses.
    pub fn free_group(&self, interface: &Interface) -> Ipv4Addr {
        let first = interface.first_multicast_group();
        let mut groups = (first.to_bits()..).map(Ipv4Addr::from_bits);
        groups.find(|group| self.producers.iter().all(|producer| producer.destination.ip() != group)).unwrap_or(first)
    }

    /// Whether a connection that is not listen-only receives this input.
    pub fn is_produced(&self, instance: u16) -> bool {
        self.iter().any(|(_, open)| open.input == Some(instance) && open.kind != Kind::ListenOnly && !open.timed_out)
    }

    pub fn close(&mut self, device: &mut Device, slot: usize, loss: Loss) {
        if let Some(connection) = self.slots.get_mut(slot).and_then(Option::take) {
            device.release(connection.channel(), loss);
            self.prune();
        }
    }

    pub fn close_where(&mut self, device: &mut Device, condition: impl Fn(&Connection) -> bool) {
        for slot in 0..self.slots.len() {
            if let Some(kind) = self.get(slot).filter(|open| condition(open)).map(|open| open.kind) {
                self.close(device, slot, if kind.is_io() { Loss::IoClosed } else { Loss::ExplicitClosed });
            }
        }
    }

    /// Drops listeners that have nothing left to listen to, and producers that nobody receives.
    fn prune(&mut self) {
        for slot in 0..self.slots.len() {
            let orphaned = self.get(slot).is_some_and(|open| {
                open.kind == Kind::ListenOnly && !open.input.is_some_and(|input| self.is_produced(input))
            });
            if orphaned && let Some(place) = self.slots.get_mut(slot) {
                *place = None;
            }
        }
        let slots = &self.slots;
        self.producers.retain(|producer| {
            slots.iter().flatten().any(|open| open.producer == Some(producer.key) && !open.timed_out)
        });
    }

    pub fn advance(&mut self, device: &mut Device) {
        if device.failure().is_some() {
            // Nothing computes the inputs any more. Silence tells the scanner so; stale data would not.
            self.close_where(device, |open| open.kind.is_io());
        }
        for slot in 0..self.slots.len() {
            let Some(connection) =
                self.get_mut(slot).filter(|open| open.deadline.is_some_and(|deadline| deadline <= device.now()))
            else {
                continue;
            };
            let kind = connection.kind;
            let channel = connection.channel();
            let action = connection.action;
            let producer = connection.producer;
            connection.deadline = None;
            connection.running = false;
            connection.timed_out = action == TimeoutAction::StayTimedOut;
            tracing::info!("{kind:?} connection from {} timed out", connection.host);
            let loss = if kind.is_io() { Loss::IoTimeout } else { Loss::ExplicitTimeout };
            match action {
                TimeoutAction::Delete => self.close(device, slot, loss),
                TimeoutAction::KeepWaiting => device.interrupt(channel, loss),
                TimeoutAction::StayTimedOut => device.release(channel, loss),
            }
            // While input comes under its old connection ID, the owner's scanner sees no need to connect again.
            if kind == Kind::Owner && action != TimeoutAction::KeepWaiting {
                self.close_where(device, |open| open.kind != Kind::Owner && open.producer == producer);
            }
            self.prune();
            self.count(Counter::Timeouts);
            self.owner_timed_out |= kind == Kind::Owner;
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest(
            self.iter().map(|(_, open)| open.deadline).chain(self.producers.iter().map(|producer| Some(producer.next))),
        )
    }

    /// Takes a Class 1 datagram. One that is malformed, late, repeated or from the wrong host is no sign of life.
    pub fn consume(&mut self, device: &mut Device, from: Ipv4Addr, datagram: &[u8]) -> Option<()> {
        let Packet { address: (item::SEQUENCED_ADDRESS, mut address), data: (item::CONNECTED_DATA, mut data), .. } =
            Packet::parse(datagram).ok()?
        else {
            return None;
        };
        let id = address.try_get_u32_le().ok()?;
        let sequence = address.try_get_u32_le().ok()?;
        let connection = self
            .slots
            .iter_mut()
            .flatten()
            .find(|open| open.consumed_id == id && open.host == from && open.kind.is_io() && !open.timed_out)?;
        let is_newer = connection.last_sequence.is_none_or(|last| sequence.wrapping_sub(last).cast_signed() > 0);
        if !is_newer
            || connection.output.as_ref().is_some_and(|output| data.len() != output.mapping.size + OUTPUT_HEADER)
        {
            return None;
        }
        connection.last_sequence = Some(sequence);
        if device.input_is_older_than(connection.timeout()) {
            // If the originator is still there, its next packet will say so.
            connection.deadline = connection.deadline.max(Some(device.now() + 2 * connection.rpi));
            return None;
        }
        connection.feed(device.now());
        let mapping = &connection.output.as_ref()?.mapping;
        let _count = data.try_get_u16_le().ok()?;
        let header = data.try_get_u32_le().ok()?;
        connection.running = header & RUN != 0;
        self.owner_timed_out = false;
        if connection.running {
            device.consume(connection.channel(), mapping, data);
        } else {
            device.idle(connection.channel());
        }
        Some(())
    }

    pub fn produce(
        &mut self,
        device: &Device,
        buffer: &mut [u8; MAX_IO_PACKET],
    ) -> Option<(Ipv4Addr, SocketAddrV4, usize)> {
        let now = device.now();
        let producer = self.producers.iter_mut().find(|producer| producer.next <= now && device.failure().is_none())?;
        // Deadlines are absolute, so lateness does not add up. They start from a whole millisecond, so that the devices
        // in a process wake together.
        if producer.sequence == 0 || producer.next + CATCH_UP < now {
            producer.next = Time::ZERO + Duration::from_millis(now.elapsed().as_millis() as u64);
        }
        producer.next += producer.rpi;
        producer.sequence = producer.sequence.wrapping_add(1);
        let mut rest = buffer.as_mut_slice();
        rest.put_u16_le(2);
        put_item(&mut rest, item::SEQUENCED_ADDRESS, &[&producer.id.to_le_bytes(), &producer.sequence.to_le_bytes()]);
        rest.put_u16_le(item::CONNECTED_DATA);
        rest.put_u16_le((SEQUENCE_COUNT + producer.mapping.size) as u16);
        rest.put_u16_le(producer.sequence as u16);
        let (data, spare) = rest.split_at_mut_checked(producer.mapping.size)?;
        device.produce(&producer.mapping, data);
        Some((producer.source, producer.destination, MAX_IO_PACKET - spare.len()))
    }

    /// The Owned bit and the extended device status of the Identity object.
    pub fn identity_status(&self, device: &Device) -> u16 {
        const FAULTED_CONNECTION: u16 = 2;
        const NO_IO_CONNECTION: u16 = 3;
        const MAJOR_FAULT: u16 = 5;
        const RUN_MODE: u16 = 6;
        const IDLE_MODE: u16 = 7;
        let has_major_fault = matches!(
            identity::state(device),
            identity::State::MajorRecoverableFault | identity::State::MajorUnrecoverableFault
        );
        let extended = if has_major_fault {
            MAJOR_FAULT
        } else if self.owner_timed_out {
            FAULTED_CONNECTION
        } else if self.iter().any(|(_, open)| open.running) {
            RUN_MODE
        } else if self.iter().any(|(_, open)| open.kind.is_io()) {
            IDLE_MODE
        } else {
            NO_IO_CONNECTION
        };
        extended << 4 | if device.is_owned() { identity::OWNED } else { 0 }
    }
}
