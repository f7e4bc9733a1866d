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
const ACKNOWLEDGE: u8 = 0xC0;
const MAX_MESSAGE: usize = 4096;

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

/// The explicit connection to one server. Dropping it releases the server.
pub struct Client<'a> {
    bus: &'a mut Bus,
    mac: u8,
    /// The bytes in a class ID and in an instance ID.
    format: (usize, usize),
    allocated: u8,
}

impl<'a> Client<'a> {
    /// Allocates the explicit connection.
    pub fn open(bus: &'a mut Bus, mac: u8) -> Result<Self> {
        let mut client = Self { bus, mac, format: (1, 1), allocated: 0 };
        client.format = match client.allocate(EXPLICIT)?.first() {
            Some(1) => (1, 2),
            Some(2) => (2, 2),
            Some(3) => (2, 1),
            _ => (1, 1),
        };
        Ok(client)
    }

    fn allocate(&mut self, choice: u8) -> Result<Vec<u8>> {
        let reply = self.exchange(Message::Unconnected, &[ALLOCATE, 3, 1, choice, own_mac(self.mac)])?;
        self.allocated |= choice;
        Ok(reply)
    }

    fn next(&mut self, message: Message) -> Result<Frame> {
        let (id, mac) = (message.id(self.mac), self.mac);
        let frame = self.bus.wait_for(PATIENCE, |frame| frame.id == id)?;
        frame.with_context(|| format!("MAC ID {mac} does not answer; a device comes on line 2 s after it starts"))
    }

    fn exchange(&mut self, channel: Message, request: &[u8]) -> Result<Vec<u8>> {
        let (id, header) = (channel.id(self.mac), own_mac(self.mac));
        if request.len() <= 7 {
            self.bus.send(Frame::from_parts(id, &[&[header], request]))?;
        }
        for (count, piece) in request.chunks(6).enumerate().filter(|_| request.len() > 7) {
            let kind = if count == 0 {
                0
            } else if (count + 1) * 6 >= request.len() {
                0x80
            } else {
                0x40
            };
            self.bus.send(Frame::from_parts(id, &[&[header | FRAGMENTED, kind | count as u8 & 0x3F], piece]))?;
            if self.next(Message::Response)?.data().get(2) != Some(&0) {
                bail!("the device takes no message of this length");
            }
        }
        let mut reassembly = Reassembly::default();
        let response = loop {
            match self.next(Message::Response)?.data() {
                [to, ..] if to & 0x3F != header => {}
                [to, byte, piece @ ..] if to & FRAGMENTED != 0 => {
                    self.bus.send(Frame::new(id, &[header | FRAGMENTED, ACKNOWLEDGE | byte & 0x3F, 0]))?;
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
        for (&id, size) in path.iter().zip([self.format.0, self.format.1, 1]) {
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
    /// The sizes of the output and of the input.
    sizes: (usize, usize),
}

impl<'a> Drive<'a> {
    /// Takes control. The drive counts this master as lost after a second without a poll.
    pub fn open(mut client: Client<'a>) -> Result<Self> {
        client.allocate(POLLED)?;
        let output = match client.get([5, 2, 16])?[..] {
            [0x20, 4, 0x24, instance, ..] => instance.into(),
            _ => 0,
        };
        let odva = Odva::new(&mut client, output)?;
        let sizes = (unsigned(&client.get([5, 2, 8])?) as usize, unsigned(&client.get([5, 2, 7])?) as usize);
        client.set([5, 1, 9], &[0, 0])?;
        client.set([5, 2, 9], &250u16.to_le_bytes())?;
        Ok(Self { client, odva, sizes })
    }
}

impl Motor for Drive<'_> {
    fn exchange(&mut self, order: Order) -> Result<Feedback> {
        let (id, mut output) = (Message::Poll.id(self.client.mac), self.odva.output(order).to_vec());
        output.resize(self.sizes.0.min(MAX_MESSAGE), 0);
        let mut frames = Vec::new();
        io_fragments(&output, |parts| frames.push(Frame::from_parts(id, parts)));
        self.client.bus.wait_for(Duration::from_millis(20), |_| false)?;
        frames.into_iter().try_for_each(|frame| self.client.bus.send(frame))?;
        let mut reassembly = Reassembly::default();
        loop {
            match self.client.next(Message::PollResponse)?.data() {
                [byte, piece @ ..] if self.sizes.1 > 8 => {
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
