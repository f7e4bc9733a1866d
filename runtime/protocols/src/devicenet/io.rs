//! I/O messages: polled, change-of-state and cyclic. Once its buffers have grown, nothing here allocates.

use std::time::Duration;

use driveport_device::{Assemblies, Device, Time, earliest};

use super::connection::{Connections, Kind, choice};
use super::fragment::{Progress, Reassembly, io_fragments};
use super::{IO_MESSAGES, IO_STATE, Message, OVERSIZED_IO, Server};
use crate::can::Frame;

/// When to send a message again for want of an acknowledgement.
#[derive(Clone, Copy)]
struct Retry {
    due: Time,
    /// How often it has been sent again so far.
    count: u8,
}

#[derive(Default)]
pub struct Io {
    output: Reassembly,
    input: Vec<u8>,
    /// The last change-of-state or cyclic message, and when it was first sent.
    produced: Vec<u8>,
    produced_at: Time,
    /// Whether the input has changed, and waits for the inhibit time to pass.
    inhibited: bool,
    retry: Option<Retry>,
    received: u16,
}

impl Io {
    pub fn deadline(&self, connections: &Connections) -> Option<Time> {
        let change = Some(&connections.change).filter(|change| change.is_established())?;
        let released = self.inhibited.then(|| self.produced_at + Duration::from_millis(change.inhibit.into()));
        earliest([
            change.interval().map(|interval| self.produced_at + interval),
            released,
            self.retry.map(|retry| retry.due),
        ])
    }

    /// Fills `self.input` from the chosen input assembly.
    fn sample(&mut self, device: &Device) {
        if let Ok(Assemblies { input, .. }) = device.chosen_assemblies() {
            self.input.resize(input.size, 0);
            device.produce(input, &mut self.input);
        }
    }
}

impl Server {
    pub(super) fn handle_output(&mut self, device: &mut Device, data: &[u8]) {
        if !self.connections.poll.is_established() {
            return;
        }
        let Ok(mapping) = device.chosen_assemblies().map(|pair| pair.output.clone()) else { return };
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
        if is_outdated {
            return self.connections.poll.await_next(device.now());
        }
        match message.len() {
            0 => device.idle(Kind::Poll.channel()),
            length if length == mapping.size => device.consume(Kind::Poll.channel(), &mapping, message),
            length if length > mapping.size => return device.count(OVERSIZED_IO),
            _ => return,
        }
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
        device.publish(IO_STATE, self.connections.poll.state as u8);
        device.publish(IO_MESSAGES, self.io.received);
        let now = device.now();
        let change = self.connections.change;
        let io = &mut self.io;
        if !change.is_established() {
            return;
        }
        io.sample(device);
        let changed = self.connections.has(choice::CHANGE_OF_STATE) && io.input != io.produced;
        io.inhibited = changed && now < io.produced_at + Duration::from_millis(change.inhibit.into());
        let due =
            change.interval().map(|interval| (io.produced_at + interval, interval)).filter(|&(due, _)| due <= now);
        let handler = self.connections.acknowledge;
        let is_first = std::mem::take(&mut self.connections.change_is_new);
        let retries = if is_first || (changed && !io.inhibited) || due.is_some() {
            // A cyclic message keeps its rhythm, unless it is a whole interval late.
            io.produced_at = due.filter(|&(due, interval)| now < due + interval).map_or(now, |(due, _)| due);
            io.produced.clone_from(&io.input);
            io.inhibited = false;
            0
        } else {
            match io.retry.take_if(|retry| retry.due <= now) {
                Some(retry) if retry.count < handler.retry_limit => retry.count + 1,
                _ => return,
            }
        };
        io.retry = (!self.connections.has(choice::NO_ACKNOWLEDGE))
            .then(|| Retry { due: now + Duration::from_millis(handler.timer.into()), count: retries });
        let id = Message::Change.id(self.connections.mac);
        io_fragments(&io.produced, |parts| self.outbox.push(Frame::from_parts(id, parts)));
    }
}
