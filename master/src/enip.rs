//! An EtherNet/IP scanner: ListIdentity, unconnected messages, and one Class 1 connection.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bytes::{Buf, BufMut};
use driveport_protocols::enip::{IO_PORT, PORT};

use crate::cip::refusal;
use crate::{Cip, Feedback, Found, Motor, Odva, Order, PATIENCE, printable};

const HEADER: usize = 24;
const LIST_IDENTITY: u16 = 0x63;
const REGISTER_SESSION: u16 = 0x65;
const SEND_RR_DATA: u16 = 0x6F;
const FORWARD_OPEN: u8 = 0x54;
const FORWARD_CLOSE: u8 = 0x4E;
const CONNECTION_MANAGER: [u16; 2] = [6, 1];
const ASSEMBLY: u16 = 4;

// The logical segments of a path, in their 8-bit form.
const CLASS: u8 = 0x20;
const INSTANCE: u8 = 0x24;
const CONNECTION_POINT: u8 = 0x2C;
const ATTRIBUTE: u8 = 0x30;

fn frame(command: u16, session: u32, data: &[u8]) -> Vec<u8> {
    [&command.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), &session.to_le_bytes(), &[0; 16], data].concat()
}

fn segment(kind: u8, id: u16) -> Vec<u8> {
    u8::try_from(id).map_or_else(|_| [[kind | 1, 0], id.to_le_bytes()].concat(), |id| vec![kind, id])
}

/// Asks each address, which may be a broadcast address, who is there.
pub fn scan(addresses: &[Ipv4Addr]) -> Result<Vec<Found>> {
    let is_local = addresses.iter().all(Ipv4Addr::is_loopback);
    let socket = UdpSocket::bind((if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }, 0))?;
    socket.set_broadcast(true)?;
    let mut found = std::collections::BTreeMap::new();
    let mut buffer = [0; 600];
    // Answers are collected as the requests go out, so that they do not overflow the socket.
    for (index, batch) in addresses.chunks(64).enumerate() {
        for &address in batch {
            // An address that cannot be reached must not end the scan.
            socket.send_to(&frame(LIST_IDENTITY, 0, &[]), (address, PORT)).ok();
        }
        let end = Instant::now() + Duration::from_millis(if (index + 1) * 64 < addresses.len() { 20 } else { 1000 });
        while socket.set_read_timeout(Some(end.saturating_duration_since(Instant::now()))).is_ok()
            && let Ok((length, from)) = socket.recv_from(&mut buffer)
        {
            if let Some(identity) = identity(&buffer[..length], from) {
                found.insert(from.ip(), identity);
            }
        }
    }
    Ok(found.into_values().collect())
}

fn identity(reply: &[u8], from: SocketAddr) -> Option<Found> {
    // The item count, the item's header, the protocol version and the socket address come first.
    let mut item = reply.get(HEADER + 24..)?;
    let vendor = item.try_get_u16_le().ok()?;
    let _device_type = item.try_get_u16_le();
    let product = item.try_get_u16_le().ok()?;
    let _revision_and_status = item.try_get_u32_le();
    let serial_number = item.try_get_u32_le().ok()?;
    let length = item.try_get_u8().ok()?.into();
    let name = printable(item.get(..length)?);
    Some(Found {
        address: from.ip().to_string(),
        vendor_id: vendor.into(),
        product_code: product.into(),
        serial_number,
        name,
    })
}

/// A session with one adapter.
pub struct Session {
    stream: TcpStream,
    handle: u32,
}

impl Session {
    /// Connects and registers.
    pub fn open(address: Ipv4Addr) -> Result<Self> {
        let stream = TcpStream::connect_timeout(&(address, PORT).into(), PATIENCE);
        let stream = stream
            .with_context(|| format!("no EtherNet/IP device at {address}; `driveport master scan` finds them"))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut session = Self { stream, handle: 0 };
        session.exchange(REGISTER_SESSION, &[1, 0, 0, 0])?;
        Ok(session)
    }

    fn exchange(&mut self, command: u16, data: &[u8]) -> Result<Vec<u8>> {
        self.stream.write_all(&frame(command, self.handle, data))?;
        let mut header = [0; HEADER];
        self.stream.read_exact(&mut header).context("the device does not answer")?;
        let mut fields = &header[2..];
        let mut reply = vec![0; fields.get_u16_le().into()];
        self.stream.read_exact(&mut reply)?;
        self.handle = fields.get_u32_le();
        match fields.get_u32_le() {
            0 => Ok(reply),
            status => bail!("the device refused the frame with status {status:X}h"),
        }
    }

    /// Sends an unconnected message, with the port for input data if it opens a connection.
    fn unconnected(&mut self, service: u8, path: &[u16], data: &[u8], port: Option<u16>) -> Result<Vec<u8>> {
        let path: Vec<u8> =
            [CLASS, INSTANCE, ATTRIBUTE].into_iter().zip(path).flat_map(|(kind, &id)| segment(kind, id)).collect();
        let mut packet = vec![0, 0, 0, 0, 0, 0, 2 + u8::from(port.is_some()), 0, 0, 0, 0, 0, 0xB2, 0];
        packet.put_u16_le((2 + path.len() + data.len()) as u16);
        packet.extend([&[service, path.len() as u8 / 2], &path[..], data].concat());
        if let Some(port) = port {
            packet.extend([&[0x01, 0x80, 16, 0, 0, 2], &port.to_be_bytes()[..], &[0; 12]].concat());
        }
        let reply = self.exchange(SEND_RR_DATA, &packet)?;
        let mut item = reply.get(14..).unwrap_or_default();
        let length = item.try_get_u16_le()?.into();
        match item.get(..length) {
            Some([_, _, 0, 0, data @ ..]) => Ok(data.to_vec()),
            Some([_, _, status, words, rest @ ..]) => {
                let extended = if *words > 0 { (&mut &rest[..]).try_get_u16_le().ok() } else { None };
                Err(refusal(*status, extended))
            }
            _ => bail!("the device's reply is cut short"),
        }
    }
}

impl Cip for Session {
    fn request(&mut self, service: u8, path: &[u16], data: &[u8]) -> Result<Vec<u8>> {
        self.unconnected(service, path, data, None)
    }
}

/// An assembly that a connection carries.
#[derive(Clone, Copy, Debug)]
pub struct Assembly {
    /// Its instance.
    pub instance: u16,
    /// Its size in bytes.
    pub size: u16,
}

/// What to ask for in a Forward_Open.
#[derive(Clone, Copy, Debug)]
pub struct Assemblies {
    /// The configuration instance.
    pub configuration: u16,
    /// What goes to the device.
    pub output: Assembly,
    /// What comes from it.
    pub input: Assembly,
}

impl Assemblies {
    /// ODVA's extended speed control.
    pub const SPEED_CONTROL: Self = Self {
        configuration: 1,
        output: Assembly { instance: 21, size: 4 },
        input: Assembly { instance: 71, size: 4 },
    };
}

/// An exclusive-owner connection.
pub struct Connection {
    /// The session that opened it.
    pub session: Session,
    /// Where its input arrives.
    pub socket: UdpSocket,
    target: SocketAddr,
    /// The connection IDs that the packets carry, in each direction.
    output_id: u32,
    input_id: u32,
    /// The connection serial number, the vendor and the originator's serial number.
    triad: Vec<u8>,
    path: Vec<u8>,
    sequence: u32,
}

impl Connection {
    /// Opens it with this packet interval. It times out after `4 << multiplier` intervals.
    pub fn open(mut session: Session, assemblies: Assemblies, interval: Duration, multiplier: u8) -> Result<Self> {
        const POINT_TO_POINT_SCHEDULED: u16 = 0x4800;
        let socket = UdpSocket::bind((session.stream.local_addr()?.ip(), 0))?;
        let port = socket.local_addr()?.port();
        let target = (session.stream.peer_addr()?.ip(), IO_PORT).into();
        let triad = [&port.to_le_bytes()[..], &[0xFF, 0xFF], &std::process::id().to_le_bytes()].concat();
        let Assemblies { configuration, output, input } = assemblies;
        let path = [
            segment(CLASS, ASSEMBLY),
            segment(INSTANCE, configuration),
            segment(CONNECTION_POINT, output.instance),
            segment(CONNECTION_POINT, input.instance),
        ]
        .concat();
        let mut request =
            [&[0x0A, 0x0E, 0, 0, 0, 0], &u32::from(port).to_le_bytes()[..], &triad, &[multiplier, 0, 0, 0]].concat();
        for size in [output.size + 6, input.size + 2] {
            request.put_u32_le(interval.as_micros() as u32);
            request.put_u16_le(POINT_TO_POINT_SCHEDULED | size);
        }
        request.extend([&[0x01, path.len() as u8 / 2], &path[..]].concat());
        let reply = session.unconnected(FORWARD_OPEN, &CONNECTION_MANAGER, &request, Some(port))?;
        let mut reply = &reply[..];
        let output_id = reply.try_get_u32_le()?;
        let input_id = reply.try_get_u32_le()?;
        socket.set_read_timeout(Some(Duration::from_secs(2)))?;
        Ok(Self { session, socket, target, output_id, input_id, triad, path, sequence: 0 })
    }

    /// Sends output, in run mode.
    pub fn send(&mut self, data: &[u8]) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut packet =
            [&[2, 0, 0x02, 0x80, 8, 0], &self.output_id.to_le_bytes()[..], &self.sequence.to_le_bytes(), &[0xB1, 0]]
                .concat();
        packet.put_u16_le(data.len() as u16 + 6);
        packet.put_u16_le(self.sequence as u16);
        packet.put_u32_le(1);
        packet.extend(data);
        Ok(self.socket.send_to(&packet, self.target).map(drop)?)
    }

    /// Waits for the next input.
    pub fn receive(&mut self) -> Result<Vec<u8>> {
        let mut packet = [0; 600];
        loop {
            let length = self.socket.recv(&mut packet).context("the device's input data has stopped")?;
            if length >= 20 && packet[6..10] == self.input_id.to_le_bytes() {
                return Ok(packet[20..length].to_vec());
            }
        }
    }

    /// Closes it.
    pub fn close(&mut self) -> Result<()> {
        let request = [&[0x0A, 0x0E], &self.triad[..], &[self.path.len() as u8 / 2, 0], &self.path].concat();
        self.session.request(FORWARD_CLOSE, &CONNECTION_MANAGER, &request).map(drop)
    }
}

/// An ODVA drive on assemblies 21 and 71.
pub struct Drive {
    connection: Connection,
    odva: Odva,
}

impl Drive {
    /// Takes control. The drive counts this master as lost after 640 ms of silence.
    pub fn open(mut session: Session) -> Result<Self> {
        let odva = Odva::new(&mut session, Assemblies::SPEED_CONTROL.output.instance)?;
        let connection = Connection::open(session, Assemblies::SPEED_CONTROL, Duration::from_millis(20), 3)?;
        Ok(Self { connection, odva })
    }
}

impl Motor for Drive {
    fn exchange(&mut self, order: Order) -> Result<Feedback> {
        self.connection.send(&self.odva.output(order))?;
        self.odva.feedback(&self.connection.receive()?)
    }

    fn fault_code(&mut self) -> Result<u16> {
        Odva::fault_code(&mut self.connection.session)
    }

    fn release(&mut self) -> Result<()> {
        self.connection.close()
    }
}
