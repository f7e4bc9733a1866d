//! I/O messages: polled, change-of-state and cyclic. Once its buffers have grown, nothing here allocates.

use std::time::Duration;

use driveport_device::{Device, PointId, Time, earliest};

use super::connection::{Connections, Kind, choice};
use super::fragment::{Progress, Reassembly, io_fragments};
use super::{HEARTBEAT_INTERVAL, IO_MESSAGES, IO_STATE, Message, OVERSIZED_IO, Server};
use crate::can::Frame;

pub struct Io {
    output: Reassembly,
    input: Vec<u8>,
    /// The last change-of-state or cyclic message, and when it was first sent.
    produced: Vec<u8>,
    produced_at: Time,
    /// Whether the input has changed, and waits for the inhibit time to pass.
    inhibited: bool,
    /// When to send that message again for want of an acknowledgement, and how often that has been done.
    retry: Option<(Time, u8)>,
    received: u16,
    /// Points that every turn touches: the heartbeat interval, the I/O state and the message count.
    points: [Option<PointId>; 3],
}

impl Io {
    pub fn new(device: &Device) -> Self {
        let points = [HEARTBEAT_INTERVAL, IO_STATE, IO_MESSAGES].map(|key| device.model().find(key));
        Self {
            output: Reassembly::default(),
            input: Vec::new(),
            produced: Vec::new(),
            produced_at: Time::ZERO,
            inhibited: false,
            retry: None,
            received: 0,
            points,
        }
    }

    pub fn heartbeat_interval(&self, device: &Device) -> u64 {
        let [interval, ..] = self.points;
        interval.map_or(0, |id| device.number(id).unsigned_abs())
    }

    pub fn deadline(&self, connections: &Connections) -> Option<Time> {
        let change = Some(&connections.change).filter(|change| change.is_established())?;
        let released = self.inhibited.then(|| self.produced_at + Duration::from_millis(change.inhibit.into()));
        earliest([
            change.interval().map(|interval| self.produced_at + interval),
            released,
            self.retry.map(|retry| retry.0),
        ])
    }

    /// Fills `self.input` from the chosen input assembly.
    fn sample(&mut self, device: &Device) {
        if let Ok((_, input)) = device.chosen_assemblies() {
            self.input.resize(input.size, 0);
            device.produce(input, &mut self.input);
        }
    }
}

impl Server {
    pub(super) fn handle_output(&mut self, device: &mut Device, data: &[u8]) {
        let Some(mapping) = device
            .chosen_assemblies()
            .ok()
            .filter(|_| self.connections.poll.is_established())
            .map(|pair| pair.0.clone())
        else {
            return;
        };
        let message = match data.split_first() {
            Some((&byte, piece)) if mapping.size > 8 => match self.io.output.push(byte, piece, mapping.size) {
                Progress::Complete => self.io.output.message(),
                Progress::TooLong => return device.count(OVERSIZED_IO),
                // I/O fragments are never sent twice on purpose.
                Progress::Repeated => return self.io.output.discard(),
                Progress::More | Progress::Discarded => return,
            },
            _ => data,
        };
        let is_outdated = self.connections.output_watchdog().is_some_and(|watchdog| watchdog.is_outdated(device));
        match message.len() {
            _ if is_outdated => return self.connections.poll.await_next(device.now()),
            0 => device.idle(Kind::Poll.channel()),
            length if length == mapping.size => device.consume(Kind::Poll.channel(), &mapping, message),
            length if length > mapping.size => return device.count(OVERSIZED_IO),
            _ => return,
        }
        device.catch_up();
        self.connections.poll.feed(device.now());
        self.io.received = self.io.received.wrapping_add(1);
        let id = Message::PollResponse.id(self.connections.mac);
        if self.connections.has(choice::POLLED) && device.failure().is_none() {
            self.io.sample(device);
            io_fragments(&self.io.input, |parts| self.outbox.push(Frame::from_parts(id, parts)));
        } else if !self.connections.has(choice::POLLED | choice::NO_ACKNOWLEDGE) {
            self.outbox.push(Frame::new(id, &[]));
        }
    }

    pub(super) fn handle_acknowledge(&mut self, device: &Device) {
        let change = &self.connections.change;
        if change.is_established() && !change.is_outdated(device) && !self.connections.has(choice::NO_ACKNOWLEDGE) {
            self.connections.change.feed(device.now());
            self.io.retry = None;
        }
    }

    pub(super) fn advance_io(&mut self, device: &mut Device) {
        if let [_, Some(state), Some(messages)] = self.io.points {
            device.publish(state, self.connections.poll.state as i64);
            device.publish(messages, self.io.received.into());
        }
        let (now, change, io) = (device.now(), self.connections.change, &mut self.io);
        if !change.is_established() {
            return;
        }
        io.sample(device);
        let changed = self.connections.has(choice::CHANGE_OF_STATE) && io.input != io.produced;
        io.inhibited = changed && now < io.produced_at + Duration::from_millis(change.inhibit.into());
        let due =
            change.interval().map(|interval| (io.produced_at + interval, interval)).filter(|&(due, _)| due <= now);
        let (timer, limit) = self.connections.acknowledge;
        let retries =
            if std::mem::take(&mut self.connections.change_is_new) || (changed && !io.inhibited) || due.is_some() {
                // A cyclic message keeps its rhythm, unless it is a whole interval late.
                io.produced_at = due.filter(|&(due, interval)| now < due + interval).map_or(now, |(due, _)| due);
                io.produced.clone_from(&io.input);
                io.inhibited = false;
                0
            } else {
                match io.retry.take_if(|retry| retry.0 <= now) {
                    Some((_, retries)) if retries < limit => retries + 1,
                    _ => return,
                }
            };
        io.retry = (!self.connections.has(choice::NO_ACKNOWLEDGE))
            .then(|| (now + Duration::from_millis(timer.into()), retries));
        let id = Message::Change.id(self.connections.mac);
        io_fragments(&io.produced, |parts| self.outbox.push(Frame::from_parts(id, parts)));
    }
}
