//! An EtherNet/IP scanner on virtual time, built from literal bytes.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use driveport_buses::ethernet_ip::EtherNetIp;
use driveport_device::{Device, Restart, Time, earliest};
use driveport_device_file::Spec;
use driveport_protocols::enip::{Adapter, Interface, LinkId, MAX_IO_PACKET};

use super::{Network, Rig, hex};

pub const DEVICE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 10);
pub const PLC: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub const LAPTOP: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 99);

/// The reply's data, or its general status followed by its additional status words.
pub type Reply = Result<Vec<u8>, Vec<u16>>;

pub fn refused(status: u16) -> Reply {
    Err(vec![status])
}

pub fn frame(command: u16, session: u32, data: &[u8]) -> Vec<u8> {
    [
        &command.to_le_bytes()[..],
        &(data.len() as u16).to_le_bytes(),
        &session.to_le_bytes(),
        &[0; 4],
        b"context!",
        &[0; 4],
        data,
    ]
    .concat()
}

pub fn unconnected(session: u32, message: &[u8]) -> Vec<u8> {
    frame(
        0x6F,
        session,
        &[&hex("00000000 0000 0200 00000000 B200")[..], &(message.len() as u16).to_le_bytes(), message].concat(),
    )
}

pub fn message(service: u8, ids: &[u16], data: &[u8]) -> Vec<u8> {
    let path: Vec<u8> =
        [0x21, 0x25, 0x31].iter().zip(ids).flat_map(|(kind, id)| [*kind, 0, *id as u8, (id >> 8) as u8]).collect();
    [&[service, path.len() as u8 / 2][..], &path, data].concat()
}

pub fn parse(reply: &[u8]) -> Reply {
    let (extended, data) = reply[4..].split_at(2 * usize::from(reply[3]));
    let words = extended.chunks(2).map(|word| u16::from_le_bytes([word[0], word[1]]));
    if reply[2] == 0 { Ok(data.to_vec()) } else { Err([reply[2].into()].into_iter().chain(words).collect()) }
}

/// A Forward_Open request.
#[derive(Clone)]
pub struct Open {
    pub serial: u16,
    pub multiplier: u8,
    pub rpi_us: u32,
    /// Connection parameters and size of each direction.
    pub output: (u16, u16),
    pub input: (u16, u16),
    pub transport: u8,
    pub path: Vec<u8>,
    pub large: bool,
}

pub const POINT_TO_POINT: u16 = 0x4000;
pub const MULTICAST: u16 = 0x2000;

impl Open {
    /// A Class 1 connection every 10 ms, with `size` bytes of data each way.
    pub fn io(output: u8, input: u8, size: u16) -> Self {
        let path = vec![0x20, 4, 0x24, 1, 0x2C, output, 0x2C, input];
        let consumed = if output >= 198 { 2 } else { size + 6 };
        Self {
            serial: output.into(),
            multiplier: 0,
            rpi_us: 10_000,
            output: (POINT_TO_POINT, consumed),
            input: (POINT_TO_POINT, size + 2),
            transport: 1,
            path,
            large: false,
        }
    }

    pub fn class_3() -> Self {
        let leg = (POINT_TO_POINT | 0x0200, 500);
        Self {
            serial: 3,
            multiplier: 0,
            rpi_us: 1_000_000,
            output: leg,
            input: leg,
            transport: 0xA3,
            path: hex("20 02 24 01"),
            large: false,
        }
    }

    fn triad(&self) -> Vec<u8> {
        [&self.serial.to_le_bytes()[..], &hex("0100 78563412")].concat()
    }

    pub fn message(&self) -> Vec<u8> {
        let leg = |(flags, size): (u16, u16)| {
            let parameters = if self.large {
                [size.to_le_bytes(), flags.to_le_bytes()].concat()
            } else {
                (flags | size).to_le_bytes().to_vec()
            };
            [self.rpi_us.to_le_bytes().to_vec(), parameters].concat()
        };
        let ids = [hex("0A0E 00000000"), (0xABC0_0000 + u32::from(self.serial)).to_le_bytes().to_vec()].concat();
        let tail = vec![self.transport, self.path.len() as u8 / 2];
        let data = [
            ids,
            self.triad(),
            vec![self.multiplier, 0, 0, 0],
            leg(self.output),
            leg(self.input),
            tail,
            self.path.clone(),
        ]
        .concat();
        message(if self.large { 0x5B } else { 0x54 }, &[6, 1], &data)
    }
}

/// The scanner's end of a Class 1 connection.
pub struct Io {
    pub host: Ipv4Addr,
    pub output_id: u32,
    pub input_id: u32,
    rpi: Duration,
    next: Time,
    pub sequence: u32,
    /// What follows the sequence count in each packet; `None` for silence.
    pub sending: Option<Vec<u8>>,
    pub input: Vec<u8>,
    pub received: u32,
    pub destination: Option<SocketAddrV4>,
}

impl Io {
    pub fn packet(&self, payload: &[u8]) -> Vec<u8> {
        let length = (payload.len() as u16 + 2).to_le_bytes();
        [
            &hex("0200 0280 0800")[..],
            &self.output_id.to_le_bytes(),
            &self.sequence.to_le_bytes(),
            &hex("B100"),
            &length,
            &self.sequence.to_le_bytes()[..2],
            payload,
        ]
        .concat()
    }
}

pub struct Enip {
    pub adapter: Adapter,
    links: Vec<LinkId>,
    /// The link and session that requests go through, and its host.
    pub session: Option<(LinkId, u32)>,
    pub host: Ipv4Addr,
    pub io: Vec<Io>,
}

impl Network for Enip {
    fn new(spec: &Spec, _: &mut Device) -> Self {
        let wiring = spec.wirings.find::<EtherNetIp>().unwrap();
        let interface = Interface {
            name: "eth0".into(),
            host_name: "gateway".into(),
            address: DEVICE,
            netmask: Ipv4Addr::new(255, 255, 255, 0),
            gateway: Ipv4Addr::new(192, 0, 2, 254),
            mac: [2, 0, 0, 0x11, 0x22, 0x33],
            speed: 100,
            full_duplex: true,
            up: true,
        };
        let adapter = Adapter::new(spec.identity.clone(), wiring.config.clone(), [interface].into(), 7);
        Self { adapter, links: Vec::new(), session: None, host: PLC, io: Vec::new() }
    }

    fn pump(&mut self, device: &mut Device) {
        let now = device.now();
        for io in self.io.iter_mut().filter(|io| io.next <= now) {
            io.next = now + io.rpi;
            if let Some(payload) = &io.sending {
                io.sequence = io.sequence.wrapping_add(1);
                self.adapter.handle_io(device, io.host, &io.packet(payload));
            }
        }
        self.adapter.advance(device);
        let mut buffer = [0; MAX_IO_PACKET];
        while let Some((_, destination, length)) = self.adapter.poll_io(device, &mut buffer) {
            for io in self.io.iter_mut().filter(|io| buffer[6..10] == io.input_id.to_le_bytes()) {
                io.input = buffer[20..length].to_vec();
                io.received += 1;
                io.destination = Some(destination);
            }
        }
        self.links.iter().for_each(|&link| while self.adapter.serve(device, link) {});
    }

    fn deadline(&self, device: &Device) -> Option<Time> {
        earliest(self.io.iter().map(|io| Some(io.next)).chain([self.adapter.deadline(device)]))
    }

    fn restart(&mut self, _: &Spec, device: &mut Device, restart: Restart) {
        self.adapter.restart(device, restart);
    }
}

pub type Scanner = Rig<Enip>;

impl Scanner {
    pub fn connect(&mut self) -> Option<LinkId> {
        let link = self.net.adapter.accept(&self.device, SocketAddrV4::new(self.net.host, 50_000), DEVICE)?;
        self.net.links.push(link);
        Some(link)
    }

    /// Sends later requests from another host.
    pub fn become_host(&mut self, host: Ipv4Addr) {
        self.net.host = host;
        self.net.session = None;
    }

    /// Sends bytes and waits for the reply.
    #[track_caller]
    pub fn exchange(&mut self, link: LinkId, bytes: &[u8]) -> Vec<u8> {
        self.net.adapter.receive(link, bytes);
        self.until(|rig| !rig.net.adapter.outbound(link).unwrap().is_empty());
        std::mem::take(self.net.adapter.outbound(link).unwrap())
    }

    pub fn session(&mut self) -> (LinkId, u32) {
        if self.net.session.is_none_or(|(link, _)| self.net.adapter.is_closing(link)) {
            let link = self.connect().unwrap();
            let reply = self.exchange(link, &frame(0x65, 0, &[1, 0, 0, 0]));
            self.net.session = Some((link, u32::from_le_bytes(reply[4..8].try_into().unwrap())));
        }
        self.net.session.unwrap()
    }

    /// Sends an unconnected message, and gives the reply's data item and whatever follows it.
    pub fn send(&mut self, message: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let (link, session) = self.session();
        let reply = self.exchange(link, &unconnected(session, message));
        let (item, rest) = reply[40..].split_at(usize::from(u16::from_le_bytes([reply[38], reply[39]])));
        (item.to_vec(), rest.to_vec())
    }

    pub fn service(&mut self, service: u8, ids: &[u16], data: &[u8]) -> Reply {
        parse(&self.send(&message(service, ids, data)).0)
    }

    pub fn get(&mut self, class: u16, instance: u16, attribute: u16) -> Reply {
        self.service(0x0E, &[class, instance, attribute], &[])
    }

    pub fn set(&mut self, class: u16, instance: u16, attribute: u16, data: &[u8]) -> Reply {
        self.service(0x10, &[class, instance, attribute], data)
    }

    /// Opens a connection, and gives the ID that the device consumes.
    pub fn open(&mut self, open: &Open) -> Result<u32, Vec<u16>> {
        let reply = parse(&self.send(&open.message()).0)?;
        let id = |at: usize| u32::from_le_bytes(reply[at..at + 4].try_into().unwrap());
        assert_eq!((id(16), id(20)), (open.rpi_us, open.rpi_us), "the actual intervals are the requested ones");
        if open.transport & 0x0F == 1 {
            let (host, rpi, next) = (self.net.host, Duration::from_micros(open.rpi_us.into()), self.now());
            let sending = (open.output.1 == 2).then(Vec::new);
            self.net.io.push(Io {
                host,
                output_id: id(0),
                input_id: id(4),
                rpi,
                next,
                sequence: 0,
                sending,
                input: Vec::new(),
                received: 0,
                destination: None,
            });
        }
        Ok(id(0))
    }

    pub fn close(&mut self, open: &Open) -> Reply {
        self.service(0x4E, &[6, 1], &[hex("0A0E"), open.triad(), hex("0000")].concat())
    }

    /// Sends a Class 3 message.
    pub fn connected(&mut self, id: u32, count: u16, message: &[u8]) -> Reply {
        self.try_connected(id, count, message).expect("the connection is gone")
    }

    /// The same, giving `None` if the device does not know the connection.
    pub fn try_connected(&mut self, id: u32, count: u16, message: &[u8]) -> Option<Reply> {
        let (link, session) = self.session();
        let items = [
            &hex("00000000 0000 0200 A100 0400")[..],
            &id.to_le_bytes(),
            &hex("B100"),
            &(message.len() as u16 + 2).to_le_bytes(),
            &count.to_le_bytes(),
            message,
        ];
        let reply = self.exchange(link, &frame(0x70, session, &items.concat()));
        assert_eq!(reply.get(44..46)?, count.to_le_bytes());
        Some(parse(&reply[46..]))
    }

    /// The connection opened last.
    pub fn io(&mut self) -> &mut Io {
        self.net.io.last_mut().unwrap()
    }

    /// Sends this output, in run mode, from now on, and lets three packets pass.
    pub fn output(&mut self, data: &[u8]) {
        self.io().sending = Some([&[1, 0, 0, 0], data].concat());
        self.run(30);
    }

    pub fn input(&mut self) -> Vec<u8> {
        self.io().input.clone()
    }

    /// Starts the motor towards 900 rpm with unconnected writes of assembly 21.
    pub fn start_by_request(&mut self) {
        self.set(4, 21, 3, &hex("60 00 8403")).and(self.set(4, 21, 3, &hex("61 00 8403"))).unwrap();
    }

    /// Connects, and runs the motor at 900 rpm through assemblies 21 and 71.
    pub fn spin(&mut self) {
        self.open(&Open::io(21, 71, 4)).unwrap();
        self.output(&hex("60 00 8403"));
        self.output(&hex("61 00 8403"));
        self.reach(900);
    }

    /// A device whose motor [spins](Self::spin).
    pub fn running(keys: &[&str]) -> Self {
        let mut rig = Self::new("fena-01", keys);
        rig.spin();
        rig
    }
}
