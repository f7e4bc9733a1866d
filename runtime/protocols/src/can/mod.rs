//! What DeviceNet and CANopen share: frames, the state of the controller, and the shape of a node.

pub mod slcan;

use std::collections::VecDeque;

use driveport_device::{Device, Leds, Setting, Time};
use driveport_sdk::advert::PointInfo;

/// The setting that holds the MAC ID or node ID.
pub const NODE: Setting<u8> = Setting::new("can.node", 1);
/// The setting that holds the bit rate. Its labels are the rates in bit/s.
pub const BIT_RATE: Setting<u8> = Setting::new("can.bit_rate", 0);
/// Counts the times that the controller went bus-off.
pub(crate) const BUS_OFFS: Setting<u32> = Setting::new("can.bus_offs", 0);
/// Counts the times that frames were lost for want of room.
pub(crate) const OVERRUNS: Setting<u32> = Setting::new("can.overruns", 0);
/// The highest 11-bit identifier.
pub const MAX_ID: u16 = 0x7FF;

/// A classic CAN frame with an 11-bit identifier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Frame {
    /// The identifier.
    pub id: u16,
    /// Whether it is a remote request.
    pub remote: bool,
    length: u8,
    bytes: [u8; 8],
}

impl Frame {
    /// A data frame with the first eight of these bytes.
    pub fn new(id: u16, data: &[u8]) -> Self {
        let bytes = std::array::from_fn(|index| data.get(index).copied().unwrap_or(0));
        Self { id: id & MAX_ID, remote: false, length: data.len().min(8) as u8, bytes }
    }

    /// A data frame with the first eight bytes of these parts.
    pub fn from_parts(id: u16, parts: &[&[u8]]) -> Self {
        let mut frame = Self { id: id & MAX_ID, ..Self::default() };
        for (place, byte) in frame.bytes.iter_mut().zip(parts.iter().copied().flatten()) {
            *place = *byte;
            frame.length += 1;
        }
        frame
    }

    /// A remote request for `length` bytes.
    pub fn remote(id: u16, length: u8) -> Self {
        Self { id: id & MAX_ID, remote: true, length: length.min(8), ..Self::default() }
    }

    /// Its data; none for a remote request.
    pub fn data(&self) -> &[u8] {
        if self.remote { &[] } else { self.bytes.get(..usize::from(self.length)).unwrap_or_default() }
    }

    /// Its data length code.
    pub fn length(&self) -> u8 {
        self.length
    }
}

/// The state of the CAN controller and its interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BusState {
    /// Error active: all is well.
    #[default]
    Active,
    /// An error counter has reached the warning limit.
    Warning,
    /// Error passive.
    Passive,
    /// Bus-off.
    Off,
    /// The interface is down or gone.
    Down,
}

impl std::fmt::Display for BusState {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Active => "error active",
            Self::Warning => "at the error warning limit",
            Self::Passive => "error passive",
            Self::Off => "bus-off",
            Self::Down => "down",
        })
    }
}

/// The frames that a node has yet to send.
#[derive(Debug)]
pub struct Outbox {
    frames: VecDeque<Frame>,
    overflowed: bool,
}

impl Outbox {
    /// Room for the longest burst, an SDO block, and more.
    const CAPACITY: usize = 256;

    pub(crate) fn new() -> Self {
        Self { frames: VecDeque::with_capacity(16), overflowed: false }
    }

    /// On a bus that takes nothing, the oldest frames give way: they are the stalest.
    pub(crate) fn push(&mut self, frame: Frame) {
        if self.frames.len() == Self::CAPACITY {
            self.frames.pop_front();
            self.overflowed = true;
        }
        self.frames.push_back(frame);
    }

    /// Hands frames to `send` until it refuses one. Returns whether all have gone.
    pub fn drain(&mut self, mut send: impl FnMut(Frame) -> bool) -> bool {
        while self.frames.pop_front_if(|frame| send(*frame)).is_some() {}
        self.frames.is_empty()
    }

    /// Whether frames were dropped since the last call.
    pub fn take_overflow(&mut self) -> bool {
        std::mem::take(&mut self.overflowed)
    }

    pub(crate) fn clear(&mut self) {
        self.frames.clear();
    }
}

/// A device on a CAN bus. Every call takes the time from the device, which must have been advanced.
pub trait Node: Send {
    /// Takes a frame from the bus.
    fn handle_frame(&mut self, device: &mut Device, frame: Frame);

    /// Takes a change in the state of the controller.
    fn handle_state(&mut self, device: &mut Device, state: BusState);

    /// Takes the news that frames were lost, coming in or going out.
    fn handle_overrun(&mut self, device: &mut Device);

    /// Runs the timers. Call it after feeding in everything that has arrived.
    fn advance(&mut self, device: &mut Device);

    /// When [`Self::advance`] is next due.
    fn deadline(&self, device: &Device) -> Option<Time>;

    /// The frames to send.
    fn outbox(&mut self) -> &mut Outbox;

    /// Starts afresh after the device has restarted.
    fn restart(&mut self, device: &mut Device);

    /// The identifiers that it listens to, if they have changed since the last call.
    fn take_filter(&mut self) -> Option<Vec<u16>>;

    /// The status LEDs.
    fn leds(&self, device: &Device) -> Leds;

    /// Its state and connections, a line each, for display.
    fn describe(&self, device: &Device) -> Vec<String>;

    /// Why no master can control the drive at present, if the reason lies with the bus.
    fn obstacle(&self, device: &Device) -> Option<String>;

    /// Why losing the master would go unnoticed, if it would.
    fn unsupervised(&self, device: &Device) -> Option<&'static str>;
}

/// The bit rate in force, in bit/s.
pub fn bit_rate(device: &Device) -> Option<u32> {
    let model = device.model();
    model.spell(model.id_of(BIT_RATE)?, i64::from(device.setting(BIT_RATE)).into()).to_string().parse().ok()
}

/// The settings and counters of any CAN device.
pub(crate) fn settings(
    nodes: std::ops::RangeInclusive<u8>,
    node: u8,
    rates: &[(u8, &str)],
    rate: u8,
) -> Vec<PointInfo> {
    vec![
        NODE.point("Node address").range(nodes).default(node).stored().staged().into_info(),
        BIT_RATE.point("Bit rate").labels(rates).default(rate).stored().staged().into_info(),
        BUS_OFFS.point("Bus-off count").into_info(),
        OVERRUNS.point("Overrun count").into_info(),
    ]
}
