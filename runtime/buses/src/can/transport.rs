//! A DeviceNet or CANopen node on either kind of CAN bus.

use std::task::Context;
use std::time::Duration;

use driveport_device::{Device, Restart, Time, earliest};
use driveport_io::Services;
use driveport_protocols::Identity;
use driveport_protocols::can::{self, Node};

use super::join::join;
use super::port::{News, Port};
use super::wiring::{CanBus, CanWiring};
use crate::transport::{Transport, View};

/// The most frames taken in one turn.
const BURST: usize = 64;
/// How soon to try again when the bus takes no more frames.
const FULL_QUEUE_WAIT: Duration = Duration::from_millis(1);

struct CanTransport {
    node: Box<dyn Node>,
    port: Box<dyn Port>,
    bus: CanBus,
    bit_rate: Option<u32>,
    address: String,
    retry_at: Option<Time>,
}

pub fn open(
    wiring: &dyn CanWiring,
    identity: &Identity,
    device: &mut Device,
    services: &Services,
) -> anyhow::Result<Box<dyn Transport>> {
    let bit_rate = can::bit_rate(device);
    let mut transport = CanTransport {
        node: wiring.node(identity, device),
        port: join(wiring.bus(), bit_rate, services)?,
        bus: wiring.bus().clone(),
        bit_rate,
        address: String::new(),
        retry_at: None,
    };
    transport.update_filter(device);
    Ok(Box::new(transport))
}

impl CanTransport {
    fn update_filter(&mut self, device: &Device) {
        if let Some(ids) = self.node.take_filter() {
            self.port.listen_to(&ids);
            self.address = format!("{} node {} at {}", device.bus().title(), device.setting(can::NODE), self.bus);
        }
    }

    fn flush(&mut self, device: &mut Device) {
        self.update_filter(device);
        let all_sent = self.node.outbox().drain(|frame| self.port.send(frame));
        self.retry_at = (!all_sent).then(|| device.now() + FULL_QUEUE_WAIT);
        if self.node.outbox().take_overflow() {
            self.node.handle_overrun(device);
        }
    }
}

impl Transport for CanTransport {
    fn poll(&mut self, cx: &mut Context<'_>, device: &mut Device) -> bool {
        let busy = (0..BURST).all(|_| {
            match self.port.poll_news(cx, device.now()) {
                Some(News::Frame(frame, age)) => {
                    device.with_input_age(age, |device| self.node.handle_frame(device, frame))
                }
                Some(News::State(state)) => self.node.handle_state(device, state),
                Some(News::Overrun) => self.node.handle_overrun(device),
                None => return false,
            }
            true
        });
        self.node.advance(device);
        self.flush(device);
        busy
    }

    fn deadline(&self, device: &Device) -> Option<Time> {
        earliest([self.node.deadline(device), self.port.deadline(), self.retry_at])
    }

    fn restart(&mut self, device: &mut Device, _restart: Restart) -> bool {
        self.node.restart(device);
        matches!(self.bus, CanBus::Tcp(_)) || can::bit_rate(device) == self.bit_rate
    }

    fn view(&self, device: &Device) -> View {
        View {
            leds: self.node.leds(device),
            connections: self
                .node
                .describe(device)
                .into_iter()
                .chain(self.unsupervised(device).map(str::to_owned))
                .collect(),
            obstacle: self.node.obstacle(device),
        }
    }

    fn unsupervised(&self, device: &Device) -> Option<&'static str> {
        self.node.unsupervised(device)
    }

    fn address(&self) -> String {
        self.address.clone()
    }
}
