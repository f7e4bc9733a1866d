//! A client of the DeviceNet predefined connection set: explicit messages and polling.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use driveport_protocols::can::Frame;
use driveport_protocols::devicenet::{Message, Progress, Reassembly, io_fragments};

use crate::can::Bus;
use crate::cip::refusal;
use crate::{Cip, Feedback, Found, Motor, Odva, Order, PATIENCE, printable, unsigned};

const ALLOCATE: u8 = 0x4B;
const RELEASE: u8 = 0x4C;
const ERROR: u8 = 0x94;
const EXPLICIT: u8 = 1;
const POLLED: u8 = 2;
const FRAGMENTED: u8 = 0x80;
const MAX_MESSAGE: usize = 4096;

// The fragmentation protocol byte: a fragment's type, and the mask of its count.
const FIRST_FRAGMENT: u8 = 0x00;
const MIDDLE_FRAGMENT: u8 = 0x40;
const LAST_FRAGMENT: u8 = 0x80;
const ACKNOWLEDGE: u8 = 0xC0;
const FRAGMENT_COUNT: u8 = 0x3F;

// Attributes of the Connection object, whose instance 1 is the explicit connection and 2 the polled one.
const EXPLICIT_PACKET_RATE: [u16; 3] = [5, 1, 9];
const POLLED_PRODUCED_SIZE: [u16; 3] = [5, 2, 7];
const POLLED_CONSUMED_SIZE: [u16; 3] = [5, 2, 8];
const POLLED_PACKET_RATE: [u16; 3] = [5, 2, 9];
const POLLED_CONSUMED_PATH: [u16; 3] = [5, 2, 16];

/// This master's MAC ID, for talking to `mac`. Scanners usually have 0, and tools 62.
fn own_mac(mac: u8) -> u8 {
    if mac == 62 { 61 } else { 62 }
}

/// Finds the devices that take a request. It allocates none that another master has.
pub fn scan(bus: &mut Bus) -> Result<Vec<Found>> {
    // Every server answers a request to release nothing, with an error.
    let heard =
        bus.survey((0..64).map(|mac| Frame::new(Message::Unconnected.id(mac), &[own_mac(mac), RELEASE, 3, 1, 0])))?;
    let ids: BTreeSet<u16> = heard.iter().map(|frame| frame.id).collect();
    let describe = |mac: u8| {
        let found = Found { address: mac.to_string(), name: "(in use by another master)".into(), ..Found::default() };
        let Ok(mut client) = Client::open(bus, mac) else { return found };
        let [vendor, product, serial, name] =
            [1, 3, 6, 7].map(|attribute| client.get([1, 1, attribute]).unwrap_or_default());
        let name = printable(name.get(1..).unwrap_or_default());
        Found {
            vendor_id: unsigned(&vendor),
            product_code: unsigned(&product),
            serial_number: unsigned(&serial),
            name,
            ..found
        }
    };
    Ok((0..64).filter(|&mac| ids.contains(&Message::Response.id(mac))).map(describe).collect())
}

/// A server's message body format: the bytes in a class ID and in an instance ID.
#[derive(Clone, Copy)]
struct BodyFormat {
    class: usize,
    instance: usize,
}

impl BodyFormat {
    const NARROW: Self = Self { class: 1, instance: 1 };
}

/// The explicit connection to one server. Dropping it releases the server.
pub struct Client<'a> {
    bus: &'a mut Bus,
    mac: u8,
    format: BodyFormat,
    allocated: u8,
}

impl<'a> Client<'a> {
    /// Allocates the explicit connection.
    pub fn open(bus: &'a mut Bus, mac: u8) -> Result<Self> {
        let mut client = Self { bus, mac, format: BodyFormat::NARROW, allocated: 0 };
        client.format = match client.allocate(EXPLICIT)?.first() {
            Some(1) => BodyFormat { class: 1, instance: 2 },
            Some(2) => BodyFormat { class: 2, instance: 2 },
            Some(3) => BodyFormat { class: 2, instance: 1 },
            _ => BodyFormat::NARROW,
        };
        Ok(client)
    }

    fn allocate(&mut self, choice: u8) -> Result<Vec<u8>> {
        let reply = self.exchange(Message::Unconnected, &[ALLOCATE, 3, 1, choice, own_mac(self.mac)])?;
        self.allocated |= choice;
        Ok(reply)
    }

    fn await_frame(&mut self, message: Message) -> Result<Frame> {
        let id = message.id(self.mac);
        let mac = self.mac;
        let frame = self.bus.wait_for(PATIENCE, |frame| frame.id == id)?;
        frame.with_context(|| format!("MAC ID {mac} does not answer; a device comes on line 2 s after it starts"))
    }

    /// Sends a request that is too long for one frame. The server acknowledges each fragment before the next goes.
    fn send_fragments(&mut self, id: u16, header: u8, request: &[u8]) -> Result<()> {
        for (count, piece) in request.chunks(6).enumerate() {
            let kind = if count == 0 {
                FIRST_FRAGMENT
            } else if (count + 1) * 6 >= request.len() {
                LAST_FRAGMENT
            } else {
                MIDDLE_FRAGMENT
            };
            self.bus
                .send(Frame::from_parts(id, &[&[header | FRAGMENTED, kind | count as u8 & FRAGMENT_COUNT], piece]))?;
            if self.await_frame(Message::Response)?.data().get(2) != Some(&0) {
                bail!("the device takes no message of this length");
            }
        }
        Ok(())
    }

    fn exchange(&mut self, channel: Message, request: &[u8]) -> Result<Vec<u8>> {
        let id = channel.id(self.mac);
        let header = own_mac(self.mac);
        if request.len() <= 7 {
            self.bus.send(Frame::from_parts(id, &[&[header], request]))?;
        } else {
            self.send_fragments(id, header, request)?;
        }
        let mut reassembly = Reassembly::default();
        let response = loop {
            match self.await_frame(Message::Response)?.data() {
                [to, ..] if to & 0x3F != header => {}
                [to, byte, piece @ ..] if to & FRAGMENTED != 0 => {
                    self.bus.send(Frame::new(id, &[header | FRAGMENTED, ACKNOWLEDGE | byte & FRAGMENT_COUNT, 0]))?;
                    if reassembly.push(*byte, piece, MAX_MESSAGE) == Progress::Complete {
                        break reassembly.message().to_vec();
                    }
                }
                whole => break whole.get(1..).unwrap_or_default().to_vec(),
            }
        };
        match response[..] {
            [ERROR, status, ..] => Err(refusal(status, None)),
            _ => Ok(response.get(1..).unwrap_or_default().to_vec()),
        }
    }
}

impl Cip for Client<'_> {
    fn request(&mut self, service: u8, path: &[u16], data: &[u8]) -> Result<Vec<u8>> {
        let mut request = vec![service];
        for (&id, size) in path.iter().zip([self.format.class, self.format.instance, 1]) {
            if size == 1 && id > 255 {
                bail!("{id} does not fit into this device's messages, which allow up to 255 there");
            }
            request.extend(&id.to_le_bytes()[..size]);
        }
        self.exchange(Message::Request, &[&request, data].concat())
    }
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        // A server that does not hear this times the connections out.
        if self.allocated != 0 {
            self.exchange(Message::Unconnected, &[RELEASE, 3, 1, self.allocated]).ok();
        }
    }
}

/// An ODVA drive, polled on whichever assemblies it is set to.
pub struct Drive<'a> {
    client: Client<'a>,
    odva: Odva,
    output_size: usize,
    input_size: usize,
}

impl<'a> Drive<'a> {
    /// Takes control. The drive counts this master as lost after a second without a poll.
    pub fn open(mut client: Client<'a>) -> Result<Self> {
        client.allocate(POLLED)?;
        let output = match client.get(POLLED_CONSUMED_PATH)?[..] {
            [0x20, 4, 0x24, instance, ..] => instance.into(),
            _ => 0,
        };
        let odva = Odva::new(&mut client, output)?;
        let output_size = unsigned(&client.get(POLLED_CONSUMED_SIZE)?) as usize;
        let input_size = unsigned(&client.get(POLLED_PRODUCED_SIZE)?) as usize;
        client.set(EXPLICIT_PACKET_RATE, &[0, 0])?;
        client.set(POLLED_PACKET_RATE, &250u16.to_le_bytes())?;
        Ok(Self { client, odva, output_size, input_size })
    }
}

impl Motor for Drive<'_> {
    fn exchange(&mut self, order: Order) -> Result<Feedback> {
        let id = Message::Poll.id(self.client.mac);
        let mut output = self.odva.output(order).to_vec();
        output.resize(self.output_size.min(MAX_MESSAGE), 0);
        let mut frames = Vec::new();
        io_fragments(&output, |parts| frames.push(Frame::from_parts(id, parts)));
        self.client.bus.discard_for(Duration::from_millis(20))?;
        for frame in frames {
            self.client.bus.send(frame)?;
        }
        let mut reassembly = Reassembly::default();
        loop {
            match self.client.await_frame(Message::PollResponse)?.data() {
                [byte, piece @ ..] if self.input_size > 8 => {
                    if reassembly.push(*byte, piece, MAX_MESSAGE) == Progress::Complete {
                        return self.odva.feedback(reassembly.message());
                    }
                }
                whole => return self.odva.feedback(whole),
            }
        }
    }

    fn fault_code(&mut self) -> Result<u16> {
        Odva::fault_code(&mut self.client)
    }

    fn release(&mut self) -> Result<()> {
        Ok(())
    }
}
