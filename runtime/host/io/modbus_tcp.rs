//! A device on Modbus/TCP.

use std::net::{IpAddr, SocketAddrV4};
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use driveport_device::{Device, Origin, Time};
use driveport_protocols::modbus::{self, Job};
use driveport_protocols::{Identity, enip};
use driveport_sdk::Bus;
use tokio::sync::oneshot;
use tokio_modbus::prelude::{ConformityLevel, DeviceIdObject, ReadCode, ReadDeviceIdentificationResponse};
use tokio_modbus::{ExceptionCode, Request, Response};

use super::modbus_server::{self, Answer, Event, Handle, registers, response};
use super::{Transport, View, net};
use crate::file::{Ethernet, Spec, Wiring};

pub struct ModbusTcp {
    address: SocketAddrV4,
    identity: Identity,
    server: Handle,
    clients: usize,
    jobs: Vec<(Job, Request<'static>, oneshot::Sender<Answer>)>,
}

impl ModbusTcp {
    pub fn open(spec: &Spec, ethernet: &Ethernet, device: &Device) -> anyhow::Result<Self> {
        let address = SocketAddrV4::new(net::listen_address(ethernet, device), ethernet.modbus_port);
        Ok(Self {
            address,
            identity: spec.identity.clone(),
            server: modbus_server::start(net::tcp(address)?, ethernet.allow.clone()),
            clients: 0,
            jobs: Vec::new(),
        })
    }

    fn identify(&self, read_code: ReadCode, first: u8) -> Answer {
        let Identity { vendor_name, product_code, revision: (major, minor), product_name, .. } = &self.identity;
        let all = [
            (0, vendor_name.clone()),
            (1, product_code.to_string()),
            (2, format!("{major}.{minor}")),
            (4, product_name.clone()),
        ];
        let last = if read_code == ReadCode::Basic { 2 } else { u8::MAX };
        let is_known = all.iter().any(|object| object.0 == first && first <= last);
        let wanted = match read_code {
            ReadCode::Specific if !is_known => return Err(ExceptionCode::IllegalDataAddress),
            ReadCode::Specific => first..=first,
            _ if is_known => first..=last,
            _ => 0..=last,
        };
        let objects = all
            .into_iter()
            .filter(|object| wanted.contains(&object.0))
            .map(|(id, text)| DeviceIdObject { id, value: text.into() });
        Ok(Response::ReadDeviceIdentification(ReadDeviceIdentificationResponse {
            read_code,
            conformity_level: ConformityLevel::RegularIdentification,
            more_follows: false,
            next_object_id: 0,
            device_id_objects: objects.collect(),
        }))
    }

    fn start(&mut self, device: &Device, origin: Origin, request: Request<'static>, answer: oneshot::Sender<Answer>) {
        let at_once = match (registers(&request).map(|registers| Job::new(device, &registers, origin)), &request) {
            (Some(Ok(job)), _) => return self.jobs.push((job, request, answer)),
            (Some(Err(exception)), _) => response(&request, Err(exception as u8)),
            (None, Request::ReadDeviceIdentification(code, first)) => self.identify(*code, *first),
            (None, _) => Err(ExceptionCode::IllegalFunction),
        };
        answer.send(at_once).ok();
    }
}

impl Transport for ModbusTcp {
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        device.catch_up();
        while let Poll::Ready(Some(event)) = self.server.events.poll_recv(cx) {
            match event {
                Event::Connected => self.clients += 1,
                Event::Closed => self.clients = self.clients.saturating_sub(1),
                Event::Request { host, request, answer, .. } => {
                    let host = if let IpAddr::V4(host) = host { host.to_bits() } else { 0 };
                    self.start(device, modbus::origin(device, host), request, answer);
                    self.server
                        .inactivity
                        .store(enip::inactivity_timeout(device).unwrap_or_default().as_secs(), Ordering::Relaxed);
                }
            }
        }
        for (mut job, request, answer) in std::mem::take(&mut self.jobs) {
            match job.run(device) {
                Some(read) => drop(answer.send(response(&request, read.map_err(|exception| exception as u8)))),
                None => self.jobs.push((job, request, answer)),
            }
        }
        false
    }

    fn deadline(&self, _: &Device) -> Option<Time> {
        None
    }

    fn restart(&mut self, spec: &Spec, device: &mut Device, _hard: bool) -> bool {
        device.bus() == Bus::ModbusTcp
            && matches!(&spec.wiring, Wiring::Ethernet(ethernet) if net::listen_address(ethernet, device) == *self.address.ip())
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
