//! A device on Modbus/TCP.

use std::net::{IpAddr, SocketAddrV4};
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use driveport_device::{Device, Restart, Time};
use driveport_io::net;
use driveport_protocols::modbus::frame::{self, Query};
use driveport_protocols::modbus::{self, Job};
use driveport_protocols::{Identity, enip};
use driveport_sdk::Bus;

use super::server::{self, Event, Handle, Incoming};
use crate::ethernet::Ethernet;
use crate::transport::{Transport, View};

pub struct Requests {
    address: SocketAddrV4,
    ethernet: Ethernet,
    identity: Identity,
    server: Handle,
    clients: usize,
    jobs: Vec<(Job, Incoming)>,
}

impl Requests {
    pub fn open(ethernet: &Ethernet, port: u16, identity: &Identity, device: &Device) -> anyhow::Result<Self> {
        let address = SocketAddrV4::new(ethernet.address(device), port);
        Ok(Self {
            address,
            ethernet: ethernet.clone(),
            identity: identity.clone(),
            server: server::start(net::tcp(address)?, ethernet.allow.clone()),
            clients: 0,
            jobs: Vec::new(),
        })
    }

    fn start(&mut self, device: &mut Device, incoming: Incoming) {
        let host = if let IpAddr::V4(host) = incoming.host { host.to_bits() } else { 0 };
        let origin = modbus::origin(device, host);
        let job = match Query::parse(&incoming.pdu) {
            Ok(Query::Identification { read_code, first }) => {
                incoming.answer.send(frame::identify(&self.identity, read_code, first)).ok();
                return;
            }
            Ok(Query::Registers(request)) => {
                device.with_input_age(incoming.age, |device| Job::new(device, &request, origin))
            }
            Err(exception) => Err(exception),
        };
        match job {
            Ok(job) => self.jobs.push((job, incoming)),
            Err(exception) => finish(incoming, Err(exception)),
        }
    }
}

fn finish(incoming: Incoming, result: Result<Vec<u16>, modbus::Exception>) {
    incoming.answer.send(frame::respond(&incoming.pdu, result.map_err(|exception| exception as u8))).ok();
}

impl Transport for Requests {
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        while let Poll::Ready(Some(event)) = self.server.events.poll_recv(cx) {
            match event {
                Event::Connected => self.clients += 1,
                Event::Closed => self.clients = self.clients.saturating_sub(1),
                Event::Request(incoming) => {
                    self.start(device, incoming);
                    self.server
                        .inactivity
                        .store(enip::inactivity_timeout(device).unwrap_or_default().as_secs(), Ordering::Relaxed);
                }
            }
        }
        for (mut job, incoming) in std::mem::take(&mut self.jobs) {
            match job.run(device) {
                Some(result) => finish(incoming, result),
                None => self.jobs.push((job, incoming)),
            }
        }
        false
    }

    fn deadline(&self, _: &Device) -> Option<Time> {
        None
    }

    fn restart(&mut self, device: &mut Device, _restart: Restart) -> bool {
        device.bus() == Bus::ModbusTcp && self.ethernet.address(device) == *self.address.ip()
    }

    fn view(&self, device: &Device) -> View {
        View {
            leds: modbus::leds(device, self.clients),
            connections: vec![format!("TCP clients: {}", self.clients)],
            obstacle: None,
        }
    }

    fn address(&self) -> String {
        format!("Modbus/TCP at {}", self.address)
    }
}
