//! What the fuzz targets share. Each input is a script for a fresh device on virtual time.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use driveport_buses::ethernet_ip::EtherNetIp;
use driveport_device::{Device, Restart, Stored, Time, Written};
use driveport_device_file::{Overrides, Spec};
use driveport_loader::Loader;
use driveport_protocols::can::Frame;
use driveport_protocols::enip::{Adapter, LinkId, MAX_IO_PACKET};

pub const HOST: Ipv4Addr = Ipv4Addr::LOCALHOST;

pub fn loader() -> Loader {
    Loader::new(Vec::new(), driveport_stock::PLUGINS.to_vec())
}

pub fn preset(name: &str, set: &[&str]) -> Spec {
    let overrides = Overrides { set: set.iter().map(|&key| key.into()).collect(), ..Overrides::default() };
    Spec::load(name, &overrides, &loader()).unwrap()
}

/// Splits an input into pieces, each after a byte that says what to do with it and one that gives its length.
pub fn pieces(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[kind, length], rest) = input.split_first_chunk()?;
        let (piece, rest) = rest.split_at(rest.len().min(length.into()));
        input = rest;
        Some((kind, piece))
    })
}

/// Lets time pass and stores settings. Returns whether the device restarted.
pub fn pass(device: &mut Device, milliseconds: u64) -> bool {
    device.advance(device.now() + Duration::from_millis(milliseconds));
    if device.begin_write().is_some() {
        device.end_write(Written::Yes);
    }
    device.restart_if_due().is_some()
}

/// An EtherNet/IP adapter with one registered session.
pub struct Ethernet {
    pub device: Device,
    pub adapter: Adapter,
    link: LinkId,
    session: [u8; 4],
}

impl Ethernet {
    pub fn new(spec: &Spec) -> Self {
        let wiring = spec.wirings.find::<EtherNetIp>().unwrap();
        let device = spec.offline_device().unwrap();
        let mut adapter = Adapter::new(spec.identity.clone(), wiring.config.clone(), [].into(), 0);
        let link = adapter.accept(&device, SocketAddrV4::new(HOST, 1), HOST).unwrap();
        let mut this = Self { device, adapter, link, session: [0; 4] };
        this.session = this.frame(0x65, &[1, 0, 0, 0])[4..8].try_into().unwrap();
        this
    }

    pub fn frame(&mut self, command: u8, data: &[u8]) -> Vec<u8> {
        self.bytes(&[&[command, 0][..], &(data.len() as u16).to_le_bytes(), &self.session, &[0; 16], data].concat())
    }

    pub fn request(&mut self, message: &[u8]) -> Vec<u8> {
        let items = [0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0xB2, 0];
        self.frame(0x6F, &[&items[..], &(message.len() as u16).to_le_bytes(), message].concat())
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.adapter.receive(self.link, bytes);
        while self.adapter.serve(&mut self.device, self.link) {}
        if pass(&mut self.device, 3) {
            self.adapter.restart(&mut self.device, Restart::Refresh);
        }
        self.adapter.advance(&mut self.device);
        while self.adapter.poll_io(&self.device, &mut [0; MAX_IO_PACKET]).is_some() {}
        self.adapter.outbound(self.link).map(std::mem::take).unwrap_or_default()
    }
}

/// Gives a CAN device the frames of `first`, then those of the input, on these identifiers.
pub fn can(spec: &Spec, first: &[Frame], ids: &[u16], input: &[u8]) {
    let wiring = spec.wirings.named().as_can().unwrap();
    let mut device =
        spec.device(Stored::new(), spec.drive.unconnected(&Stored::new(), Time::ZERO).unwrap(), Time::ZERO).unwrap();
    let mut node = wiring.node(&spec.identity, &mut device);
    for _ in 0..3 {
        node.advance(&mut device);
        pass(&mut device, 1000);
    }
    let scripted = input.chunks_exact(10).map(|step| {
        let id = ids[usize::from(step[0] & 0x0F) % ids.len()];
        let frame = if step[1] & 0x80 == 0 {
            Frame::new(id, &step[2..2 + usize::from(step[1]).min(8)])
        } else {
            Frame::remote(id, 1)
        };
        (frame, u64::from(step[0] >> 4).pow(2))
    });
    for (frame, milliseconds) in first.iter().map(|&frame| (frame, 0)).chain(scripted) {
        node.handle_frame(&mut device, frame);
        if pass(&mut device, milliseconds) {
            node.restart(&mut device);
        }
        node.advance(&mut device);
        node.outbox().drain(|_| true);
    }
    node.describe(&device);
}
