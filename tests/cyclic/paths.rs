//! One cycle on each bus: an output arrives, the profile commands the drive, and an input leaves.

#[allow(dead_code)]
#[path = "../e2e/support/line.rs"]
mod line;

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use driveport_buses::ethernet_ip::EtherNetIp;
use driveport_device::{Device, Stored, Time};
use driveport_device_file::{Overrides, Spec};
use driveport_loader::Loader;
use driveport_protocols::can::{Frame, Node};
use driveport_protocols::enip::{Adapter, MAX_IO_PACKET};

const HOST: Ipv4Addr = Ipv4Addr::LOCALHOST;

enum Core {
    EtherNetIp(Box<Adapter>, Vec<u8>),
    Can(Box<dyn Node>, u16),
}

/// A connected device whose motor runs.
pub struct Path {
    pub name: String,
    pub device: Device,
    /// The far end of a Modbus link.
    line: Option<line::Line>,
    core: Core,
    control: u8,
    count: u32,
}

/// Every path, with these plugins: first to a drive on Modbus, then to one that is simulated in each cycle.
pub fn all(loader: &Loader) -> Vec<Path> {
    ["modbus-tcp:127.0.0.1:502", "sim"].into_iter().flat_map(|drive| to_drive(loader, drive)).collect()
}

fn to_drive(loader: &Loader, drive: &str) -> [Path; 3] {
    let spec = |preset, set: &[&str]| {
        let set = set.iter().map(|&key| key.into()).collect();
        Spec::load(preset, &Overrides { set, drive: Some(drive.into()), ..Overrides::default() }, loader).unwrap()
    };
    let allocate = [Frame::new(0x5FE, &[1, 0x4B, 3, 1, 3, 1]), Frame::new(0x5FC, &[1, 0x10, 5, 2, 9, 0xE8, 3])];
    let start = [Frame::new(0, &[1, 3])];
    let pdos = ["canopen.pdo_source=settings", "adapter.data_out=[1, 2]", "adapter.data_in=[4, 5]"];
    let mut paths = [
        ethernet_ip(&spec("fena-01", &[])),
        can(
            "DeviceNet",
            &spec("fdna-01", &["adapter.output_assembly=21", "adapter.input_assembly=71"]),
            &allocate,
            0x5FD,
            0x61,
        ),
        can("CANopen", &spec("fcan-01", &pdos), &start, 0x203, 0x7F),
    ];
    for path in &mut paths {
        path.receive(path.control - 1, 900);
        for _ in 0..4000 {
            path.serve_line();
            path.cycle(900);
        }
        assert_eq!(path.device.drive().report().act1, 900_000, "{}", path.name);
    }
    paths
}

fn start(spec: &Spec) -> (Device, Option<line::Line>) {
    let link = spec.drive.unconnected(&Stored::new(), Time::ZERO).unwrap();
    let mut device = spec.device(Stored::new(), link, Time::ZERO).unwrap();
    let mut line = spec.drive.real.as_ref().map(|_| line::Line::new(spec));
    while !device.drive().is_online() {
        wait_a_second(&mut device, &mut line);
    }
    (device, line)
}

fn wait_a_second(device: &mut Device, line: &mut Option<line::Line>) {
    for _ in 0..100 {
        serve(device, line);
        device.advance(device.now() + Duration::from_millis(10));
    }
}

fn serve(device: &mut Device, line: &mut Option<line::Line>) {
    if let Some(line) = line {
        line.receive(device, device.now());
        line.send(device);
    }
}

fn ethernet_ip(spec: &Spec) -> Path {
    let wiring = spec.wirings.find::<EtherNetIp>().unwrap();
    let (mut device, line) = start(spec);
    let mut adapter = Adapter::new(spec.identity.clone(), wiring.config.clone(), [].into(), 0);
    let link = adapter.accept(&device, SocketAddrV4::new(HOST, 1), HOST).unwrap();
    let mut exchange = |command: u8, session: &[u8], data: &[u8]| {
        adapter.receive(link, &[&[command, 0, data.len() as u8, 0], session, &[0; 16], data].concat());
        adapter.serve(&mut device, link);
        std::mem::take(adapter.outbound(link).unwrap())
    };
    let session = exchange(0x65, &[0; 4], &[1, 0, 0, 0])[4..8].to_vec();
    // A Forward_Open for assemblies 21 and 71, every millisecond.
    let open = b"\0\0\0\0\0\0\x02\0\0\0\0\0\xB2\0\x32\0\x54\x02\x20\x06\x24\x01\x0A\x0E\0\0\0\0\x01\0\0\0\x01\0\x01\0\x01\0\0\0\
        \x07\0\0\0\xE8\x03\0\0\x0A\x40\xE8\x03\0\0\x06\x40\x01\x04\x20\x04\x24\x01\x2C\x15\x2C\x47";
    let packet = [
        b"\x02\0\x02\x80\x08\0",
        &exchange(0x6F, &session, open)[44..48],
        b"\0\0\0\0\xB1\0\x0A\0\0\0\x01\0\0\0\0\0\0\0",
    ]
    .concat();
    Path::new("EtherNet/IP", device, line, Core::EtherNetIp(Box::new(adapter), packet), 0x61)
}

fn can(bus: &str, spec: &Spec, connect: &[Frame], id: u16, control: u8) -> Path {
    let wiring = spec.wirings.named().as_can().unwrap();
    let (mut device, mut line) = start(spec);
    let mut node = wiring.node(&spec.identity, &mut device);
    for _ in 0..3 {
        node.advance(&mut device);
        wait_a_second(&mut device, &mut line);
    }
    connect.iter().for_each(|&frame| node.handle_frame(&mut device, frame));
    Path::new(bus, device, line, Core::Can(node, id), control)
}

impl Path {
    fn new(bus: &str, device: Device, line: Option<line::Line>, core: Core, control: u8) -> Self {
        let name = format!("{bus} to {}", if line.is_some() { "Modbus" } else { "sim" });
        Self { name, device, line, core, control, count: 0 }
    }

    /// Takes a Modbus drive's response and sends the next request, which is due every 10 ms. This allocates.
    pub fn serve_line(&mut self) {
        serve(&mut self.device, &mut self.line);
    }

    fn receive(&mut self, control: u8, rpm: i16) {
        let [low, high] = rpm.to_le_bytes();
        self.count += 1;
        match &mut self.core {
            Core::Can(node, id) => node.handle_frame(&mut self.device, Frame::new(*id, &[control, 0, low, high])),
            Core::EtherNetIp(adapter, packet) => {
                packet[10..14].copy_from_slice(&self.count.to_le_bytes());
                packet[18..20].copy_from_slice(&(self.count as u16).to_le_bytes());
                packet[24..].copy_from_slice(&[control, 0, low, high]);
                adapter.handle_io(&mut self.device, HOST, packet);
            }
        }
    }

    /// The first half of a cycle, a millisecond after the last: it ends with the drive commanded.
    pub fn command(&mut self, rpm: i16) {
        self.device.advance(self.device.now() + Duration::from_millis(1));
        self.receive(self.control, rpm);
    }

    /// The second half. Gives the number of packets or frames sent.
    pub fn answer(&mut self) -> usize {
        let mut sent = 0;
        match &mut self.core {
            Core::Can(node, _) => {
                node.advance(&mut self.device);
                node.outbox().drain(|_| {
                    sent += 1;
                    true
                });
            }
            Core::EtherNetIp(adapter, _) => {
                adapter.advance(&mut self.device);
                let mut buffer = [0; MAX_IO_PACKET];
                while adapter.poll_io(&self.device, &mut buffer).is_some() {
                    sent += 1;
                }
            }
        }
        sent
    }

    pub fn cycle(&mut self, rpm: i16) -> usize {
        self.command(rpm);
        self.answer()
    }
}
