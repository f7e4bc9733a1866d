//! The sockets of an EtherNet/IP adapter.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::pin::Pin;
use std::task::{Context, Poll};

use driveport_device::{Device, Restart, Time};
use driveport_io::stall::Backlog;
use driveport_io::{Acceptor, net, now};
use driveport_protocols::Identity;
use driveport_protocols::enip::{Adapter, Config, IO_PORT, Interface, LinkId, MAX_IO_PACKET, PORT};
use driveport_sdk::{Bus, Master};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpStream, UdpSocket};

use super::interfaces::Watcher;
use crate::ethernet::Ethernet;
use crate::transport::{Transport, View};

/// The most datagrams taken from one socket in one turn.
const BURST: usize = 32;
/// The same for new connections, which cost far more.
const ACCEPT_BURST: usize = 2;
/// The DSCP of scheduled CIP traffic, as a type-of-service byte.
const SCHEDULED: u32 = 47 << 2;

pub struct Sockets {
    adapter: Adapter,
    address: Ipv4Addr,
    ethernet: Ethernet,
    listener: Acceptor,
    streams: Vec<Stream>,
    /// The encapsulation port on the device's own address, which all replies leave from, then on broadcast addresses.
    discovery: Vec<UdpSocket>,
    io: UdpSocket,
    io_backlog: Backlog,
    /// The address of the interface that `io` sends multicast through.
    multicast_through: Ipv4Addr,
    interfaces: Watcher,
}

struct Stream {
    link: LinkId,
    socket: TcpStream,
    backlog: Backlog,
}

impl Sockets {
    pub fn open(
        ethernet: &Ethernet,
        config: &Config,
        identity: &Identity,
        device: &Device,
        interfaces: Watcher,
    ) -> anyhow::Result<Self> {
        let address = ethernet.address(device);
        let listener = net::tcp(SocketAddrV4::new(address, PORT))?;
        let mut discovery = vec![net::udp(SocketAddrV4::new(address, PORT))?];
        let known = interfaces.borrow().clone();
        discovery.extend(
            known.iter().find(|interface| interface.reaches(address)).map(broadcast_sockets).unwrap_or_default(),
        );
        let io = net::udp(SocketAddrV4::new(address, IO_PORT))?;
        SockRef::from(&io).set_tos_v4(SCHEDULED)?;
        let mut incarnation = [0; 2];
        rustix::rand::getrandom(&mut incarnation, rustix::rand::GetRandomFlags::INSECURE).ok();
        let adapter = Adapter::new(identity.clone(), config.clone(), known, u16::from_le_bytes(incarnation));
        Ok(Self {
            adapter,
            address,
            ethernet: ethernet.clone(),
            listener,
            streams: Vec::new(),
            discovery,
            io,
            io_backlog: Backlog::default(),
            multicast_through: Ipv4Addr::UNSPECIFIED,
            interfaces,
        })
    }

    fn receive_io(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        let mut buffer = [0; MAX_IO_PACKET];
        (0..BURST).all(|_| {
            let mut datagram = ReadBuf::new(&mut buffer);
            let received = self.io.poll_recv_from(cx, &mut datagram);
            match received {
                Poll::Ready(Ok(SocketAddr::V4(from))) => {
                    let hand_in = |device: &mut Device| self.adapter.handle_io(device, *from.ip(), datagram.filled());
                    device.with_input_age(self.io_backlog.age(), hand_in);
                }
                Poll::Ready(_) => {}
                Poll::Pending => self.io_backlog.clear(),
            }
            received.is_ready()
        })
    }

    fn send_io(&mut self, device: &Device) {
        let mut buffer = [0; MAX_IO_PACKET];
        let socket = SockRef::from(&self.io);
        while let Some((source, destination, length)) = self.adapter.poll_io(device, &mut buffer) {
            if destination.ip().is_multicast()
                && self.multicast_through != source
                && socket.set_multicast_if_v4(&source).is_ok()
            {
                self.multicast_through = source;
            }
            // A datagram that cannot go now is overtaken by the next. The scanner's watchdog reports a lasting failure.
            if let Err(error) = socket.send_to(&buffer[..length], &destination.into()) {
                tracing::debug!("cannot send to {destination}: {error}");
            }
        }
    }

    fn answer_discovery(&mut self, cx: &mut Context<'_>, device: &Device) -> bool {
        let mut buffer = [0; 64];
        let mut busy = false;
        for socket in &self.discovery {
            let mut datagram = ReadBuf::new(&mut buffer);
            let Poll::Ready(received) = socket.poll_recv_from(cx, &mut datagram) else { continue };
            busy = true;
            if let Ok(from) = received
                && self.ethernet.allow.admits(from)
                && let Some(reply) = self.adapter.handle_udp(device, self.address_towards(from), datagram.filled())
            {
                SockRef::from(&self.discovery[0]).send_to(&reply, &from.into()).ok();
            }
        }
        busy
    }

    /// The device's address as `peer` reaches it. Connecting a UDP socket asks the routing table, and sends nothing.
    fn address_towards(&self, peer: SocketAddr) -> Ipv4Addr {
        let route = || {
            std::net::UdpSocket::bind((self.address, 0))
                .and_then(|probe| probe.connect(peer).and_then(|()| probe.local_addr()))
        };
        match self.address.is_unspecified().then(route) {
            Some(Ok(SocketAddr::V4(local))) => *local.ip(),
            _ => self.address,
        }
    }

    fn accept(&mut self, cx: &mut Context<'_>, device: &Device) -> bool {
        (0..ACCEPT_BURST).all(|_| {
            let accepted = self.listener.poll_accept(cx);
            let more = accepted.is_ready();
            if let Poll::Ready((stream, SocketAddr::V4(peer))) = accepted
                && self.ethernet.allow.admits(peer.into())
                && let Ok(IpAddr::V4(local)) =
                    stream.set_nodelay(true).and_then(|()| stream.local_addr()).map(|local| local.ip())
                && let Some(link) = self.adapter.accept(device, peer, local)
            {
                self.streams.push(Stream { link, socket: stream, backlog: Backlog::default() });
            }
            more
        })
    }

    fn serve_streams(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        let mut busy = false;
        let mut index = 0;
        while let Some(stream) = self.streams.get_mut(index) {
            let link = stream.link;
            match serve(&mut self.adapter, device, stream, cx) {
                Ok(more) if !self.adapter.is_closing(link) => {
                    busy |= more;
                    index += 1;
                    if more && self.streams.len() > 1 {
                        // Many busy clients must not delay a packet that falls due meanwhile.
                        device.advance(now());
                        self.send_io(device);
                    }
                }
                _ => {
                    self.adapter.disconnect(device, link);
                    self.streams.swap_remove(index);
                }
            }
        }
        busy
    }
}

/// Serves at most one request. Returns whether another may be waiting.
fn serve(
    adapter: &mut Adapter,
    device: &mut Device,
    stream: &mut Stream,
    cx: &mut Context<'_>,
) -> std::io::Result<bool> {
    let link = stream.link;
    let mut served = serve_buffered(adapter, device, stream);
    while !served && adapter.wants_input(link) && read(adapter, stream, cx)? {
        served = serve_buffered(adapter, device, stream);
    }
    let mut unblocked = false;
    if let Some(outbound) = adapter.outbound(link) {
        while !outbound.is_empty() {
            let Poll::Ready(sent) = Pin::new(&mut stream.socket).poll_write(cx, outbound)? else { return Ok(false) };
            outbound.drain(..sent);
            unblocked = true;
        }
    }
    // Without another frame in hand, one more read arranges the next wake-up, and saves a turn.
    Ok((served || unblocked) && (adapter.has_input(link) || read(adapter, stream, cx)?))
}

/// Serves a request that has already been read. Returns whether that got any further.
fn serve_buffered(adapter: &mut Adapter, device: &mut Device, stream: &mut Stream) -> bool {
    adapter.has_input(stream.link)
        && device.with_input_age(stream.backlog.age(), |device| adapter.serve(device, stream.link))
}

/// Returns whether anything was read.
fn read(adapter: &mut Adapter, stream: &mut Stream, cx: &mut Context<'_>) -> std::io::Result<bool> {
    let mut space = [std::mem::MaybeUninit::uninit(); 2048];
    let mut buffer = ReadBuf::uninit(&mut space);
    let was_ready = Pin::new(&mut stream.socket).poll_read(cx, &mut buffer)?.is_ready();
    if was_ready && buffer.filled().is_empty() {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    if !was_ready && !adapter.has_input(stream.link) {
        stream.backlog.clear();
    }
    adapter.receive(stream.link, buffer.filled());
    Ok(was_ready)
}

/// A socket bound to one address hears no broadcast, so a browsing tool would not find the device without these.
fn broadcast_sockets(interface: &Interface) -> Vec<UdpSocket> {
    let subnet = net::udp(SocketAddrV4::new(interface.address | !interface.netmask, PORT)).ok();
    let on_this_interface = |socket: &UdpSocket| socket.bind_device(Some(interface.name.as_bytes())).is_ok();
    let everyone = (!interface.address.is_loopback())
        .then(|| net::udp(SocketAddrV4::new(Ipv4Addr::BROADCAST, PORT)).ok().filter(on_this_interface));
    subnet.filter(|_| interface.netmask != Ipv4Addr::BROADCAST).into_iter().chain(everyone.flatten()).collect()
}

impl Transport for Sockets {
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        if self.interfaces.has_changed().unwrap_or(false) {
            self.adapter.set_interfaces(self.interfaces.borrow_and_update().clone());
        }
        // Packets that have arrived count before any watchdog is looked at.
        let busy = self.receive_io(cx, device);
        self.adapter.advance(device);
        self.send_io(device);
        busy | self.accept(cx, device) | self.serve_streams(cx, device) | self.answer_discovery(cx, device)
    }

    fn deadline(&self, device: &Device) -> Option<Time> {
        self.adapter.deadline(device)
    }

    fn restart(&mut self, device: &mut Device, restart: Restart) -> bool {
        self.adapter.restart(device, restart);
        device.bus() == Bus::EtherNetIp && self.ethernet.address(device) == self.address
    }

    fn view(&self, device: &Device) -> View {
        let connections = self.adapter.connections().map(|connection| connection.to_string());
        View {
            leds: self.adapter.leds(device),
            connections: connections.chain([format!("TCP clients: {}", self.streams.len())]).collect(),
            obstacle: self.adapter.last_refusal().filter(|_| device.master() != Master::Online).map(str::to_owned),
        }
    }

    fn address(&self) -> String {
        format!("EtherNet/IP at {}:{PORT}", self.address)
    }
}
