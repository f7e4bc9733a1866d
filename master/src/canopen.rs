//! An SDO client, and CiA 402 velocity mode through it.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use driveport_protocols::can::Frame;
use driveport_protocols::canopen::{Abort, SDO_REQUEST, SDO_RESPONSE};

use crate::can::Bus;
use crate::{Feedback, Found, Motor, Order, PATIENCE, printable, unsigned};

// The first byte of an SDO frame: its command specifiers, then its flags.
const DOWNLOAD: u8 = 0x20;
const UPLOAD: u8 = 0x40;
const UPLOAD_SEGMENT: u8 = 0x60;
const ABORT: u8 = 0x80;
const TOGGLE: u8 = 0x10;
const EXPEDITED: u8 = 0x02;
const SIZE_INDICATED: u8 = 0x01;
const LAST_SEGMENT: u8 = 0x01;

const MAX_VALUE: usize = 65_536;

/// A heartbeat's COB-ID, less the node ID.
const HEARTBEAT: u16 = 0x700;
/// The NMT state that this master's heartbeat reports.
const OPERATIONAL: u8 = 5;

const DEVICE_TYPE: (u16, u8) = (0x1000, 0);
const DEVICE_NAME: (u16, u8) = (0x1008, 0);
const CONSUMER_HEARTBEAT: (u16, u8) = (0x1016, 1);
const IDENTITY: u16 = 0x1018;
const ERROR_CODE: (u16, u8) = (0x603F, 0);
const CONTROL_WORD: (u16, u8) = (0x6040, 0);
const STATUS_WORD: (u16, u8) = (0x6041, 0);
const VL_TARGET_VELOCITY: (u16, u8) = (0x6042, 0);
const VL_CONTROL_EFFORT: (u16, u8) = (0x6044, 0);
const MODES_OF_OPERATION: (u16, u8) = (0x6060, 0);

const VELOCITY_MODE: u8 = 2;

// Bits of the status word.
const OPERATION_ENABLED: u32 = 0x04;
const FAULT: u32 = 0x08;

fn device_type_request(node: u16) -> Frame {
    Frame::new(SDO_REQUEST + node, &[UPLOAD, 0, 0x10, 0, 0, 0, 0, 0])
}

/// Asks every node ID for its device type.
pub fn scan(bus: &mut Bus) -> Result<Vec<Found>> {
    let heard = bus.survey((1..=127).map(device_type_request))?;
    let nodes: BTreeSet<u16> = heard.iter().filter_map(|frame| frame.id.checked_sub(SDO_RESPONSE)).collect();
    let describe = |node: u16| {
        let mut client = Client { bus, node: node as u8 };
        let [vendor_id, product_code, serial_number] =
            [1, 2, 4].map(|sub| unsigned(&client.upload((IDENTITY, sub)).unwrap_or_default()));
        let name = printable(&client.upload(DEVICE_NAME).unwrap_or_default());
        Found { address: node.to_string(), vendor_id, product_code, serial_number, name }
    };
    Ok(nodes.into_iter().filter(|node| (1..=127).contains(node)).map(describe).collect())
}

/// The client of one node's SDO server.
pub struct Client<'a> {
    /// The bus.
    pub bus: &'a mut Bus,
    /// The node ID.
    pub node: u8,
}

impl Client<'_> {
    fn exchange_sdo(&mut self, parts: &[&[u8]]) -> Result<[u8; 8]> {
        let node = u16::from(self.node);
        self.bus.send(Frame::from_parts(SDO_REQUEST + node, &[parts, &[&[0; 8]]].concat()))?;
        let response = self.bus.wait_for(PATIENCE, |frame| frame.id == SDO_RESPONSE + node)?;
        let response = response.and_then(|frame| <[u8; 8]>::try_from(frame.data()).ok());
        match response
            .with_context(|| format!("node {node} does not answer; `driveport master scan canopen` finds them"))?
        {
            [ABORT, _, _, _, code @ ..] => bail!("the device refused: {}", Abort(u32::from_le_bytes(code))),
            response => Ok(response),
        }
    }

    /// Reads an entry.
    pub fn upload(&mut self, (index, sub): (u16, u8)) -> Result<Vec<u8>> {
        let response = self.exchange_sdo(&[&[UPLOAD], &index.to_le_bytes(), &[sub]])?;
        if response[0] & EXPEDITED != 0 {
            return Ok(response[4..8 - usize::from(response[0] >> 2 & 3)].to_vec());
        }
        let mut data = Vec::new();
        for toggle in [0, TOGGLE].into_iter().cycle().take(MAX_VALUE / 7) {
            let segment = self.exchange_sdo(&[&[UPLOAD_SEGMENT | toggle]])?;
            data.extend(&segment[1..8 - usize::from(segment[0] >> 1 & 7)]);
            if segment[0] & LAST_SEGMENT != 0 {
                return Ok(data);
            }
        }
        bail!("the value is longer than {MAX_VALUE} bytes")
    }

    /// Writes an entry.
    pub fn download(&mut self, (index, sub): (u16, u8), data: &[u8]) -> Result<()> {
        if (1..=4).contains(&data.len()) {
            let command = DOWNLOAD | EXPEDITED | SIZE_INDICATED | (4 - data.len() as u8) << 2;
            return self.exchange_sdo(&[&[command], &index.to_le_bytes(), &[sub], data]).map(drop);
        }
        self.exchange_sdo(&[
            &[DOWNLOAD | SIZE_INDICATED],
            &index.to_le_bytes(),
            &[sub],
            &(data.len() as u32).to_le_bytes(),
        ])?;
        for number in 0..data.len().div_ceil(7).max(1) {
            let segment = &data[number * 7..data.len().min(number * 7 + 7)];
            let is_last = (number + 1) * 7 >= data.len();
            self.exchange_sdo(&[
                &[((number % 2) as u8 * TOGGLE) | (7 - segment.len() as u8) << 1 | u8::from(is_last)],
                segment,
            ])?;
        }
        Ok(())
    }
}

/// A CiA 402 drive in velocity mode.
pub struct Drive<'a> {
    client: Client<'a>,
    /// The node ID whose heartbeat this master sends.
    own_node: u8,
    /// What the drive had before, to put back on release.
    former_mode: Vec<u8>,
    former_consumer_heartbeat: Vec<u8>,
}

impl<'a> Drive<'a> {
    /// Takes control. The drive counts this master as lost after a second without its heartbeat.
    pub fn open(mut client: Client<'a>) -> Result<Self> {
        if unsigned(&client.upload(DEVICE_TYPE)?) & 0xFFFF != 402 {
            bail!(
                "spin needs the CiA 402 profile, and this device has another; in driveport, `driveport profile cia402` swaps it"
            );
        }
        if unsigned(&client.upload(STATUS_WORD)?) & 0x4F == 0x07 {
            bail!("another master is running this drive");
        }
        // Another node's heartbeat under the same ID would hide the loss of this master.
        let candidates = (0..8)
            .map(|step| 127 - (u16::from(client.node) + 16 * step) % 127)
            .filter(|&id| id != u16::from(client.node));
        let heard = client.bus.survey(candidates.clone().map(device_type_request))?;
        let is_free = |&id: &u16| heard.iter().all(|frame| frame.id != SDO_RESPONSE + id && frame.id != HEARTBEAT + id);
        let own_node =
            candidates.clone().find(is_free).context("found no free node ID for this master's heartbeat")? as u8;
        let former_mode = client.upload(MODES_OF_OPERATION)?;
        let former_consumer_heartbeat = client.upload(CONSUMER_HEARTBEAT)?;
        client.download(MODES_OF_OPERATION, &[VELOCITY_MODE])?;
        client.download(CONSUMER_HEARTBEAT, &(u32::from(own_node) << 16 | 1000).to_le_bytes())?;
        Ok(Self { client, own_node, former_mode, former_consumer_heartbeat })
    }
}

impl Motor for Drive<'_> {
    fn exchange(&mut self, order: Order) -> Result<Feedback> {
        let (word, rpm) = match order {
            Order::Prepare => (0x7E, 0),
            Order::Reset => (0x80, 0),
            Order::Run(rpm) => (0x7F, rpm),
            Order::Stop => (0x77, 0),
        };
        self.client.bus.send(Frame::new(HEARTBEAT + u16::from(self.own_node), &[OPERATIONAL]))?;
        self.client.download(CONTROL_WORD, &[word, 0])?;
        self.client.download(VL_TARGET_VELOCITY, &rpm.to_le_bytes())?;
        self.client.bus.discard_for(Duration::from_millis(20))?;
        let status = unsigned(&self.client.upload(STATUS_WORD)?);
        let rpm = unsigned(&self.client.upload(VL_CONTROL_EFFORT)?) as i16;
        Ok(Feedback {
            rpm: rpm.into(),
            running: status & OPERATION_ENABLED != 0 || rpm != 0,
            faulted: status & FAULT != 0,
        })
    }

    fn fault_code(&mut self) -> Result<u16> {
        Ok(unsigned(&self.client.upload(ERROR_CODE)?) as u16)
    }

    fn release(&mut self) -> Result<()> {
        self.client.download(CONTROL_WORD, &[0, 0])?;
        self.client.download(MODES_OF_OPERATION, &self.former_mode)?;
        self.client.download(CONSUMER_HEARTBEAT, &self.former_consumer_heartbeat)
    }
}
