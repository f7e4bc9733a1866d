//! The ways by which a PLC's output reaches a device. Each gives up on a PLC after `plant::TIMEOUT`.

use std::net::Ipv4Addr;

use driveport_protocols::can::Frame;
use driveport_protocols::enip::LinkId;

use super::can::{Can, CanRig, frame};
use super::devicenet::fragments;
use super::dialect::Dialect;
use super::enip::{Enip, LAPTOP, Open, PLC, Scanner, message};
use super::modbus::Modbus;
use super::{Rig, words};

/// A quarter of the timeout.
const INTERVAL_US: u32 = 200_000;
const HOSTS: [Ipv4Addr; 2] = [PLC, Ipv4Addr::new(192, 0, 2, 2)];
/// The Identity state of a device with a recoverable fault.
const MAJOR_FAULT: u8 = 4;

pub trait Route<N> {
    fn connect(&mut self, rig: &mut Rig<N>, plc: usize, dialect: &Dialect) -> bool;
    fn send(&mut self, rig: &mut Rig<N>, plc: usize, data: &[u8]);
    fn close(&mut self, _rig: &mut Rig<N>, _plc: usize) -> bool {
        false
    }
    fn monitor(&mut self, rig: &mut Rig<N>) -> Option<bool>;
}

/// The TCP session of each PLC.
#[derive(Default)]
struct Sessions([Option<(LinkId, u32)>; 2]);

impl Sessions {
    fn enter(&mut self, rig: &mut Scanner, plc: usize) {
        rig.net.host = HOSTS[plc];
        rig.net.session = self.0[plc];
        self.0[plc] = Some(rig.session());
    }
}

fn monitor_ethernet(rig: &mut Scanner) -> Option<bool> {
    rig.become_host(LAPTOP);
    let id = rig.open(&Open { serial: 99, ..Open::class_3() }).unwrap();
    let state = rig.connected(id, 1, &message(0x0E, &[1, 1, 8], &[])).unwrap();
    // The idle action, as it already is.
    rig.connected(id, 2, &message(0x10, &[0x91, 1, 21], &words(&[0]))).ok();
    let (link, _) = rig.session();
    rig.net.adapter.disconnect(&mut rig.device, link);
    Some(state[0] >= MAJOR_FAULT)
}

/// A Class 1 connection.
#[derive(Default)]
pub struct Io {
    sessions: Sessions,
    connections: [Option<(Open, super::enip::Io)>; 2],
    opened: u16,
}

impl Route<Enip> for Io {
    fn connect(&mut self, rig: &mut Scanner, plc: usize, dialect: &Dialect) -> bool {
        self.sessions.enter(rig, plc);
        self.opened += 1;
        let (output, input) = dialect.ethernet;
        let usual = Open::io(output as u8, input as u8, dialect.size() as u16);
        let open = Open { rpi_us: INTERVAL_US, serial: 100 + self.opened, ..usual };
        let is_open = rig.open(&open).is_ok();
        if is_open {
            let mut io = rig.net.io.pop().unwrap();
            io.sequence = u32::MAX - 20;
            self.connections[plc] = Some((open, io));
        }
        is_open
    }

    fn send(&mut self, rig: &mut Scanner, plc: usize, data: &[u8]) {
        let Some((_, io)) = &mut self.connections[plc] else { return };
        io.sequence = io.sequence.wrapping_add(1);
        let packet = io.packet(&[&[1, 0, 0, 0], data].concat());
        rig.device.with_input_age(rig.input_age, |device| rig.net.adapter.handle_io(device, io.host, &packet));
    }

    fn close(&mut self, rig: &mut Scanner, plc: usize) -> bool {
        self.sessions.enter(rig, plc);
        if let Some((open, _)) = self.connections[plc].take() {
            rig.close(&open).ok();
        }
        true
    }

    fn monitor(&mut self, rig: &mut Scanner) -> Option<bool> {
        monitor_ethernet(rig)
    }
}

/// Writes of the output assembly on a Class 3 connection.
#[derive(Default)]
pub struct Class3 {
    sessions: Sessions,
    connections: [Option<u32>; 2],
    output: u16,
    count: u16,
}

impl Route<Enip> for Class3 {
    fn connect(&mut self, rig: &mut Scanner, plc: usize, dialect: &Dialect) -> bool {
        self.close(rig, plc);
        self.sessions.enter(rig, plc);
        self.output = dialect.ethernet.0;
        let id = rig.open(&Open { rpi_us: INTERVAL_US, serial: plc as u16, ..Open::class_3() }).unwrap();
        self.connections[plc] = Some(id);
        true
    }

    fn send(&mut self, rig: &mut Scanner, plc: usize, data: &[u8]) {
        let Some(id) = self.connections[plc] else { return };
        self.sessions.enter(rig, plc);
        self.count = self.count.wrapping_add(1);
        rig.try_connected(id, self.count, &message(0x10, &[4, self.output, 3], data));
    }

    fn close(&mut self, rig: &mut Scanner, plc: usize) -> bool {
        self.connections[plc] = None;
        if let Some((link, _)) = self.sessions.0[plc].take() {
            rig.net.adapter.disconnect(&mut rig.device, link);
        }
        true
    }

    fn monitor(&mut self, rig: &mut Scanner) -> Option<bool> {
        monitor_ethernet(rig)
    }
}

/// Unconnected writes of the output assembly.
#[derive(Default)]
pub struct Unconnected {
    sessions: Sessions,
    output: u16,
}

impl Route<Enip> for Unconnected {
    fn connect(&mut self, _: &mut Scanner, _: usize, dialect: &Dialect) -> bool {
        self.output = dialect.ethernet.0;
        true
    }

    fn send(&mut self, rig: &mut Scanner, plc: usize, data: &[u8]) {
        self.sessions.enter(rig, plc);
        rig.set(4, self.output, 3, data).ok();
    }

    fn monitor(&mut self, rig: &mut Scanner) -> Option<bool> {
        monitor_ethernet(rig)
    }
}

pub struct ModbusTcp;

impl Route<Modbus> for ModbusTcp {
    fn connect(&mut self, _: &mut Rig<Modbus>, _: usize, _: &Dialect) -> bool {
        true
    }

    fn send(&mut self, rig: &mut Rig<Modbus>, plc: usize, data: &[u8]) {
        let registers: Vec<u16> = data.chunks(2).map(|pair| u16::from_le_bytes([pair[0], pair[1]])).collect();
        rig.net.0 = HOSTS[plc].to_bits();
        rig.write(400_001, &registers).ok();
    }

    fn monitor(&mut self, rig: &mut Rig<Modbus>) -> Option<bool> {
        const TRIPPED: u16 = 1 << 3;
        rig.net.0 = LAPTOP.to_bits();
        rig.write(405_121, &[0]).ok();
        // Only the classic map of ABB Drives has its status word here.
        let is_classic = rig.read(400_051, 1).is_err();
        rig.read(400_004, 1).ok().filter(|_| is_classic).map(|status| status[0] & TRIPPED != 0)
    }
}

/// A polled connection. The PLCs have MAC IDs 1 and 2.
#[derive(Default)]
pub struct DeviceNet {
    /// A poll names no sender, so only the PLC that allocated last may send one.
    allocated_by: Option<usize>,
}

impl Route<Can> for DeviceNet {
    fn connect(&mut self, rig: &mut CanRig, plc: usize, _: &Dialect) -> bool {
        let mac = plc + 1;
        self.close(rig, plc);
        let reply = rig.ask(&format!("5FE: {mac:02X} 4B 03 01 03 {mac:02X}"));
        let is_allocated = reply.iter().any(|reply| reply.id == 0x5FB && reply.data()[1] == 0xCB);
        if is_allocated {
            rig.send(frame(&format!("5FC: {mac:02X} 10 05 02 09 C8 00")));
            rig.send(frame(&format!("5FE: {mac:02X} 4C 03 01 01")));
            self.allocated_by = Some(plc);
        }
        is_allocated
    }

    fn send(&mut self, rig: &mut CanRig, plc: usize, data: &[u8]) {
        let frames = if data.len() > 8 { fragments(0x5FD, &[], data, 7) } else { vec![Frame::new(0x5FD, data)] };
        if self.allocated_by == Some(plc) {
            rig.net.sent.clear();
            for frame in frames {
                rig.send(frame);
            }
        }
    }

    fn close(&mut self, rig: &mut CanRig, plc: usize) -> bool {
        rig.send(frame(&format!("5FE: {:02X} 4C 03 01 02", plc + 1)));
        true
    }

    fn monitor(&mut self, rig: &mut CanRig) -> Option<bool> {
        // A tool shares the master's allocation, or has its own while there is none.
        let mac = self.allocated_by.map_or(9, |plc| plc + 1);
        rig.send(frame(&format!("5FE: {mac:02X} 4B 03 01 01 {mac:02X}")));
        let reply = rig.ask(&format!("5FC: {mac:02X} 0E 01 01 08"));
        rig.send(frame(&format!("5FE: {mac:02X} 4C 03 01 01")));
        let state = reply.iter().find(|reply| reply.id == 0x5FB && reply.data()[1] == 0x8E)?;
        Some(state.data()[2] >= MAJOR_FAULT)
    }
}

/// RPDO 1 with an event timer. The bus cannot tell its PLCs apart, but each resets communication when it starts.
pub struct CanOpen;

impl Route<Can> for CanOpen {
    fn connect(&mut self, rig: &mut CanRig, _: usize, dialect: &Dialect) -> bool {
        rig.nmt(130);
        let objects = if dialect.size() == 4 { [0x6040_0010, 0x6042_0010] } else { [0x2001_0020, 0x2002_0020] };
        rig.map(0x1400, 0x203, &objects);
        rig.write(0x1400, 5, 800);
        rig.nmt(1);
        true
    }

    fn send(&mut self, rig: &mut CanRig, _: usize, data: &[u8]) {
        rig.net.sent.clear();
        rig.send(Frame::new(0x203, data));
    }

    fn close(&mut self, rig: &mut CanRig, _: usize) -> bool {
        rig.nmt(128);
        true
    }

    fn monitor(&mut self, rig: &mut CanRig) -> Option<bool> {
        Some(rig.read(0x1001, 0) != 0)
    }
}
