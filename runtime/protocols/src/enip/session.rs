//! TCP connections and their sessions. Each is served one frame at a time, in order.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use bytes::{Buf, BufMut};
use driveport_device::{Device, Origin, Time, Watch};

use super::connection::{Kind, SEQUENCE_COUNT, SentReply};
use super::encapsulation::{
    Error, HEADER_LEN, Header, MAX_DATA, MAX_MESSAGE, PROTOCOL_VERSION, Packet, command, item, put_item, sockaddr,
};
use super::message::Job;
use super::objects::Objects;
use super::{Adapter, network};
use crate::cip::router::Router;

/// The most TCP connections at once.
pub const MAX_LINKS: usize = 64;
/// When all are taken, a session with no CIP connection that has been silent this long gives way to a newcomer.
const GIVES_WAY_AFTER: Duration = Duration::from_secs(5);

/// One TCP connection. Its number is also its session handle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkId(u32);

pub(super) struct Link {
    id: LinkId,
    peer: SocketAddrV4,
    local: Ipv4Addr,
    registered: bool,
    last_active: Time,
    inbound: Vec<u8>,
    outbound: Vec<u8>,
    /// The request that waits for an answer.
    exchange: Option<Exchange>,
    pub closing: bool,
}

/// What ties a reply to its Class 3 request.
#[derive(Clone, Copy)]
struct Connected {
    consumed_id: u32,
    sequence_count: u16,
}

struct Exchange {
    header: Header,
    job: Job,
    connected: Option<Connected>,
    t_to_o: Option<SocketAddrV4>,
}

impl Adapter {
    /// Takes a new TCP connection, or refuses it for want of room.
    pub fn accept(&mut self, device: &Device, peer: SocketAddrV4, local: Ipv4Addr) -> Option<LinkId> {
        let now = device.now();
        if self.links.iter().filter(|link| !link.closing).count() >= MAX_LINKS {
            let connections = &self.connections;
            let unused = |link: &&mut Link| {
                let is_idle = || {
                    now - link.last_active >= GIVES_WAY_AFTER
                        && !connections.iter().any(|(_, open)| open.link == link.id)
                };
                !link.closing && (!link.registered || is_idle())
            };
            self.links.iter_mut().filter(unused).min_by_key(|link| (link.registered, link.last_active))?.closing = true;
        }
        self.next_link = self.next_link.wrapping_add(1).max(1);
        let id = LinkId(self.next_link);
        self.links.push(Link {
            id,
            peer,
            local,
            registered: false,
            last_active: now,
            inbound: Vec::new(),
            outbound: Vec::new(),
            exchange: None,
            closing: false,
        });
        Some(id)
    }

    /// Forgets a TCP connection, and the Class 3 connections that it carried. I/O connections outlive it.
    pub fn disconnect(&mut self, device: &mut Device, id: LinkId) {
        for link in self.links.extract_if(.., |link| link.id == id) {
            if let Some(exchange) = link.exchange {
                exchange.job.abandon(device);
            }
        }
        self.connections.close_where(device, |connection| connection.kind == Kind::Explicit && connection.link == id);
    }

    fn link(&self, id: LinkId) -> Option<&Link> {
        self.links.iter().find(|link| link.id == id)
    }

    /// Whether to read more from the connection. Reading only then bounds the memory that a client can take.
    pub fn wants_input(&self, id: LinkId) -> bool {
        self.link(id).is_some_and(|link| !link.closing && link.inbound.len() < HEADER_LEN + MAX_DATA)
    }

    /// Whether anything has arrived that is not answered yet.
    pub fn has_input(&self, id: LinkId) -> bool {
        self.link(id).is_some_and(|link| !link.inbound.is_empty() || link.exchange.is_some())
    }

    /// Takes bytes from the connection.
    pub fn receive(&mut self, id: LinkId, bytes: &[u8]) {
        for link in self.links.iter_mut().filter(|link| link.id == id) {
            link.inbound.extend(bytes);
        }
    }

    /// The bytes to send. Remove those that were sent.
    pub fn outbound(&mut self, id: LinkId) -> Option<&mut Vec<u8>> {
        self.links.iter_mut().find(|link| link.id == id).map(|link| &mut link.outbound)
    }

    /// Whether to close the connection, after one last try at sending.
    pub fn is_closing(&self, id: LinkId) -> bool {
        self.link(id).is_none_or(|link| link.closing)
    }

    /// Serves one frame, or finishes one that was waiting. Returns whether it got any further.
    pub fn serve(&mut self, device: &mut Device, id: LinkId) -> bool {
        let has_work = |link: &Link| {
            !link.closing && link.outbound.is_empty() && (link.exchange.is_some() || link.inbound.len() >= HEADER_LEN)
        };
        let Some(index) = self.links.iter().position(|link| link.id == id && has_work(link)) else { return false };
        let mut link = self.links.swap_remove(index);
        let progressed =
            if link.exchange.is_some() { self.resume(device, &mut link) } else { self.next_frame(device, &mut link) };
        self.links.push(link);
        progressed
    }

    fn next_frame(&mut self, device: &mut Device, link: &mut Link) -> bool {
        let Ok(header) = Header::parse(&link.inbound) else { return false };
        if usize::from(header.length) > MAX_DATA {
            header.reply(&mut link.outbound, Some(Error::InvalidLength), |_| {});
            link.closing = true;
            return true;
        }
        let end = HEADER_LEN + usize::from(header.length);
        let mut inbound = std::mem::take(&mut link.inbound);
        let data = inbound.get(HEADER_LEN..end);
        let complete = data.is_some();
        if let Some(data) = data {
            link.last_active = device.now();
            if !header.is_discarded()
                && let Err(error) = self.handle_frame(device, link, header, data)
            {
                header.reply(&mut link.outbound, Some(error), |_| {});
            }
            inbound.drain(..end);
        }
        link.inbound = inbound;
        complete
    }

    fn handle_frame(
        &mut self,
        device: &mut Device,
        link: &mut Link,
        header: Header,
        mut data: &[u8],
    ) -> Result<(), Error> {
        match header.command {
            command::NOP => {}
            command::UNREGISTER_SESSION => link.closing = true,
            command::REGISTER_SESSION if data.len() != 4 => return Err(Error::InvalidLength),
            command::REGISTER_SESSION => {
                let version = data.try_get_u16_le()?;
                let options = data.try_get_u16_le()?;
                let error = if link.registered {
                    Some(Error::InvalidCommand)
                } else if version != PROTOCOL_VERSION || options != 0 {
                    Some(Error::UnsupportedProtocol)
                } else {
                    None
                };
                link.registered |= error.is_none();
                let session = if error.is_none() { link.id.0 } else { 0 };
                Header { session, ..header }
                    .reply(&mut link.outbound, error, |out| out.put_u32_le(PROTOCOL_VERSION.into()));
            }
            command::SEND_RR_DATA | command::SEND_UNIT_DATA => {
                if !link.registered || header.session != link.id.0 {
                    return Err(Error::InvalidSession);
                }
                let _interface = data.try_get_u32_le()?;
                let _timeout = data.try_get_u16_le()?;
                link.exchange = self.start_exchange(device, link, header, Packet::parse(data)?)?;
                self.resume(device, link);
            }
            other => {
                let list = self.list(device, link.local, other).ok_or(Error::InvalidCommand)?;
                header.reply(&mut link.outbound, None, |out| out.extend(list));
            }
        }
        Ok(())
    }

    fn start_exchange(
        &mut self,
        device: &Device,
        link: &mut Link,
        header: Header,
        packet: Packet<'_>,
    ) -> Result<Option<Exchange>, Error> {
        let (job, connected) = match (header.command, packet.address, packet.data) {
            (command::SEND_RR_DATA, (item::NULL_ADDRESS, []), (item::UNCONNECTED_DATA, message @ [_, ..])) => {
                (Job::unconnected(message, MAX_MESSAGE), None)
            }
            (
                command::SEND_UNIT_DATA,
                (item::CONNECTED_ADDRESS, mut address),
                (item::CONNECTED_DATA, mut message @ [_, _, _, ..]),
            ) => {
                let id = address.try_get_u32_le()?;
                let count = message.try_get_u16_le()?;
                let connection = self.connections.explicit(link.id, id);
                let connection = connection.filter(|open| !device.input_is_older_than(open.timeout()));
                let connection = connection.ok_or(Error::IncorrectData)?;
                connection.feed(device.now());
                match &connection.last_reply {
                    // The same count again asks for the same reply, without doing the work twice.
                    Some(last) if last.sequence_count == count => {
                        put_connected_reply(&mut link.outbound, header, connection.produced_id, count, &last.message);
                        return Ok(None);
                    }
                    _ => {
                        let limit = usize::from(connection.produced_size).saturating_sub(SEQUENCE_COUNT);
                        (Job::connected(message, limit), Some(Connected { consumed_id: id, sequence_count: count }))
                    }
                }
            }
            _ => return Err(Error::IncorrectData),
        };
        Ok(Some(Exchange { header, job, connected, t_to_o: packet.t_to_o }))
    }

    /// Runs the link's exchange as far as it goes. Returns false if it has to wait.
    fn resume(&mut self, device: &mut Device, link: &mut Link) -> bool {
        let Some(Exchange { header, job, connected, t_to_o }) = &mut link.exchange else { return false };
        // With a control timeout of 0, a Class 3 master is supervised by its connection. Without a connection it
        // cannot be supervised at all.
        let channel = connected
            .and_then(|request| self.connections.explicit(link.id, request.consumed_id))
            .map(|connection| connection.channel());
        let watch = device.control_watch(channel.map_or(Watch::Timer(Duration::ZERO), Watch::Connection));
        let mut bus = Objects {
            connections: &mut self.connections,
            identity: &self.identity,
            config: &self.config,
            interface: network::interface(&self.interfaces, link.local),
            link: link.id,
            peer: *link.peer.ip(),
            t_to_o: *t_to_o,
            multicast: None,
        };
        let origin = Origin { host: link.peer.ip().to_bits(), watch };
        let mut router = Router { device, bus: &mut bus, identity: &self.identity, reset: self.config.reset, origin };
        let Some(reply) = job.run(&mut router) else { return job.can_go_on() };
        let multicast = bus.multicast;
        match *connected {
            None => header.reply(&mut link.outbound, None, |out| {
                out.put_slice(&[0; 6]);
                out.put_u16_le(2 + u16::from(multicast.is_some()));
                put_item(out, item::NULL_ADDRESS, &[]);
                put_item(out, item::UNCONNECTED_DATA, &[&reply]);
                if let Some(group) = multicast {
                    put_item(out, item::SOCKADDR_T_TO_O, &[&sockaddr(group)]);
                }
            }),
            Some(Connected { consumed_id: id, sequence_count: count }) => {
                if let Some(connection) = self.connections.explicit(link.id, id) {
                    put_connected_reply(&mut link.outbound, *header, connection.produced_id, count, &reply);
                    connection.last_reply = Some(SentReply { sequence_count: count, message: reply });
                }
            }
        }
        link.exchange = None;
        true
    }

    pub(super) fn link_deadline(&self, device: &Device) -> Option<Time> {
        let quietest = self.links.iter().filter(|link| !link.closing).map(|link| link.last_active).min()?;
        network::inactivity_timeout(device).map(|timeout| quietest + timeout)
    }

    pub(super) fn expire_links(&mut self, device: &Device) {
        if let Some(timeout) = network::inactivity_timeout(device) {
            for link in &mut self.links {
                link.closing |= link.last_active + timeout <= device.now();
            }
        }
    }
}

fn put_connected_reply(out: &mut Vec<u8>, header: Header, id: u32, count: u16, reply: &[u8]) {
    header.reply(out, None, |out| {
        out.put_slice(&[0; 6]);
        out.put_u16_le(2);
        put_item(out, item::CONNECTED_ADDRESS, &[&id.to_le_bytes()]);
        put_item(out, item::CONNECTED_DATA, &[&count.to_le_bytes(), reply]);
    });
}
