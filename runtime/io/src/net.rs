//! Opening IPv4 sockets, with errors that say what to do.

use std::io::{self, ErrorKind};
use std::net::SocketAddrV4;

use anyhow::anyhow;
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;

use crate::acceptor::Acceptor;

const BACKLOG: i32 = 128;

fn bound(address: SocketAddrV4, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, kind, None)?;
    // For TCP this allows a quick restart. For UDP it lets a scanner on this machine have the same port.
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Listens for TCP clients.
pub fn tcp(address: SocketAddrV4) -> anyhow::Result<Acceptor> {
    let listen = |socket: Socket| socket.listen(BACKLOG).and_then(|()| Acceptor::new(socket.into()));
    bound(address, Type::STREAM).and_then(listen).map_err(|error| explain("TCP", address, &error))
}

/// Opens a UDP port.
pub fn udp(address: SocketAddrV4) -> anyhow::Result<UdpSocket> {
    bound(address, Type::DGRAM)
        .and_then(|socket| UdpSocket::from_std(socket.into()))
        .map_err(|error| explain("UDP", address, &error))
}

fn explain(protocol: &str, address: SocketAddrV4, error: &io::Error) -> anyhow::Error {
    let fix = match error.kind() {
        ErrorKind::AddrInUse => "; stop the program that has it (`ss -lnptu` names it), or choose another address",
        ErrorKind::AddrNotAvailable => "; choose an address that this machine has (`ip address` lists them)",
        ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        _ => "",
    };
    anyhow!("cannot listen on {protocol} {address}: {error}{fix}")
}
