//! A CAN bus on virtual time, with one node and a master that repeats some frames.

use std::collections::VecDeque;
use std::time::Duration;

use driveport_device::{Device, Restart, Time, earliest};
use driveport_device_file::Spec;
use driveport_protocols::can::{Frame, Node};

use super::{Network, Rig, hex};

/// A frame from text such as `5FB: 01 CB 00`.
pub fn frame(text: &str) -> Frame {
    let (id, data) = text.split_once(':').unwrap();
    Frame::new(u16::from_str_radix(id, 16).unwrap(), &hex(data))
}

pub struct Can {
    pub node: Box<dyn Node>,
    /// The identifiers that reach the node.
    filter: Vec<u16>,
    /// What the node has sent.
    pub sent: VecDeque<Frame>,
    /// What the master sends every 10 ms.
    pub repeating: Vec<Frame>,
    next: Time,
}

impl Can {
    fn deliver(&mut self, device: &mut Device, frame: Frame) {
        self.filter = self.node.take_filter().unwrap_or(std::mem::take(&mut self.filter));
        if self.filter.contains(&frame.id) {
            self.node.handle_frame(device, frame);
        }
    }
}

impl Network for Can {
    fn new(spec: &Spec, device: &mut Device) -> Self {
        let wiring = spec.wirings.named().as_can().unwrap();
        Self {
            node: wiring.node(&spec.identity, device),
            filter: Vec::new(),
            sent: VecDeque::new(),
            repeating: Vec::new(),
            next: Time::ZERO,
        }
    }

    fn pump(&mut self, device: &mut Device) {
        if self.next <= device.now() {
            self.next = device.now() + Duration::from_millis(10);
            for frame in self.repeating.clone() {
                self.deliver(device, frame);
            }
        }
        self.node.advance(device);
        self.node.outbox().drain(|frame| {
            self.sent.push_back(frame);
            true
        });
    }

    fn deadline(&self, device: &Device) -> Option<Time> {
        earliest([self.node.deadline(device), (!self.repeating.is_empty()).then_some(self.next)])
    }

    fn restart(&mut self, _: &Spec, device: &mut Device, _: Restart) {
        self.node.restart(device);
    }
}

pub type CanRig = Rig<Can>;

impl CanRig {
    pub fn send(&mut self, frame: Frame) {
        self.device.with_input_age(self.input_age, |device| self.net.deliver(device, frame));
        self.run(0);
    }

    /// Sends a frame, and gives all that the node sends at once in return.
    pub fn ask(&mut self, text: &str) -> Vec<Frame> {
        self.net.sent.clear();
        self.send(frame(text));
        self.net.sent.drain(..).collect()
    }

    /// Checks that a frame gets just these frames in return.
    #[track_caller]
    pub fn expect(&mut self, request: &str, replies: &[&str]) {
        assert_eq!(self.ask(request), replies.iter().map(|reply| frame(reply)).collect::<Vec<_>>(), "after {request}");
    }

    /// Waits for the next frame with this identifier, and gives its data.
    #[track_caller]
    pub fn next(&mut self, id: u16) -> Vec<u8> {
        self.until(|rig| rig.net.sent.iter().any(|frame| frame.id == id));
        let index = self.net.sent.iter().position(|frame| frame.id == id).unwrap();
        self.net.sent.remove(index).unwrap().data().to_vec()
    }

    /// Runs for a time, and gives the data of the frames with this identifier that were sent in it.
    pub fn collect(&mut self, id: u16, milliseconds: u64) -> Vec<Vec<u8>> {
        self.net.sent.clear();
        self.run(milliseconds);
        self.net.sent.iter().filter(|frame| frame.id == id).map(|frame| frame.data().to_vec()).collect()
    }

    pub fn bus_state(&mut self, state: driveport_protocols::can::BusState) {
        self.net.node.handle_state(&mut self.device, state);
        self.run(0);
    }

    pub fn leds(&self) -> driveport_device::Leds {
        self.net.node.leds(&self.device)
    }
}
