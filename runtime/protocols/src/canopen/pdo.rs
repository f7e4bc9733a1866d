//! Process data objects. A receive PDO acts at once or at the next SYNC, and may be supervised by a timer. A transmit
//! PDO goes out on SYNC, on a remote request, on a change or on a timer, as its transmission type says.

use std::time::Duration;

use driveport_device::{Device, Mapping, Setting, Time};
use driveport_sdk::Address;
use driveport_sdk::advert::Direction;

use super::Abort;
use super::communication::{MAPPED, NO_RTR, PdoParameters, identifier};
use crate::can::{Frame, Outbox};

const ACYCLIC: u32 = 0;
const LAST_CYCLIC: u32 = 240;
const SAMPLED_ON_SYNC: u32 = 252;
const FIRST_EVENT_DRIVEN: u32 = 254;
pub const EVENT_DRIVEN: u8 = 255;

/// One of the device's PDOs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    /// Its name in the settings.
    pub key: &'static str,
    pub direction: Direction,
    pub number: u16,
    /// Its default identifier, less the node ID.
    pub base_id: u16,
    /// The settings that set it up, if the master does not.
    pub cob_id: Setting<u16>,
    pub transmission: Setting<u16>,
    pub event_time: Setting<u16>,
}

macro_rules! kind {
    ($key:literal, $direction:ident, $number:literal, $base_id:literal) => {
        Kind {
            key: $key,
            direction: Direction::$direction,
            number: $number,
            base_id: $base_id,
            cob_id: Setting::new(concat!("canopen.", $key, ".cob_id"), ($number == 1) as u16),
            transmission: Setting::new(concat!("canopen.", $key, ".type"), EVENT_DRIVEN as u16),
            event_time: Setting::new(concat!("canopen.", $key, ".event_time"), 0),
        }
    };
}

pub const KINDS: [Kind; 6] = [
    kind!("rpdo1", Output, 1, 0x200),
    kind!("rpdo6", Output, 6, 0x300),
    kind!("rpdo21", Output, 21, 0x400),
    kind!("tpdo1", Input, 1, 0x180),
    kind!("tpdo6", Input, 6, 0x280),
    kind!("tpdo21", Input, 21, 0x380),
];

impl Kind {
    /// The index of its communication parameters.
    pub const fn communication(self) -> u16 {
        self.number - 1 + if matches!(self.direction, Direction::Output) { 0x1400 } else { 0x1800 }
    }

    /// The index of its mapping.
    pub const fn mapping(self) -> u16 {
        self.communication() + 0x200
    }
}

/// The size in bytes of what a mapping entry names, with the entry unless it is a dummy.
pub fn mapped(
    object: u32,
    direction: Direction,
    device: &Device,
) -> Result<(usize, Option<driveport_device::Entry>), Abort> {
    let [bits, sub, low, high] = object.to_le_bytes();
    let (size, entry) = match (u16::from_le_bytes([low, high]), sub, direction) {
        (index @ 2..=7, 0, Direction::Output) => (1 << ((index - 2) % 3), None),
        (..0x2000, ..) => return Err(Abort::NOT_MAPPABLE),
        (index, ..) => {
            let entry = device.resolve(Address::CanOpen { index, sub }).ok_or(Abort::NO_OBJECT)?;
            if !entry.is_mappable(device.model(), direction) {
                return Err(Abort::NOT_MAPPABLE);
            }
            (entry.ty.size().unwrap_or(0), Some(entry))
        }
    };
    if size > 0 && size * 8 == usize::from(bits) { Ok((size, entry)) } else { Err(Abort::NOT_MAPPABLE) }
}

/// The mapping ends at its first entry of zero.
pub fn compile(kind: Kind, parameters: &PdoParameters, device: &mut Device) -> Result<Mapping, Abort> {
    let objects = parameters.objects.iter().take(parameters.count as usize).take_while(|&&object| object != 0);
    let fields = objects.map(|&object| mapped(object, kind.direction, device)).collect::<Result<Vec<_>, _>>()?;
    if parameters.count as usize > MAPPED || fields.iter().map(|(size, _)| size).sum::<usize>() > 8 {
        return Err(Abort::PDO_LENGTH);
    }
    let mut mapping = Mapping::new(kind.direction);
    for (size, entry) in fields {
        match entry {
            Some(entry) => device.append(&mut mapping, entry).map_err(|_| Abort::NOT_MAPPABLE)?,
            None => mapping.size += size,
        }
    }
    Ok(mapping)
}

/// A PDO exists only while its COB-ID is valid and something is mapped to it.
fn id_in_use(parameters: &PdoParameters, mapping: &Mapping) -> Option<u16> {
    if mapping.size > 0 { identifier(parameters.cob_id) } else { None }
}

/// A PDO at work.
#[derive(Debug, Default)]
pub struct Pdo {
    parameters: PdoParameters,
    pub mapping: Mapping,
    /// Received and waiting for a SYNC, or sampled and waiting for a remote request.
    held: Option<Frame>,
    /// Received, and to act now.
    pub acting: Option<Frame>,
    last_sent: Option<Frame>,
    id: Option<u16>,
    syncs: u32,
    /// When the event timer runs out.
    event_at: Option<Time>,
    /// When the inhibit time ends, until it has.
    inhibited_until: Option<Time>,
    pub timed_out: bool,
    pub too_short: bool,
    /// Whether it has carried a command since the node became operational.
    pub has_controlled: bool,
}

impl Pdo {
    pub fn new(kind: Kind, parameters: PdoParameters, device: &mut Device) -> Self {
        Self::fresh(parameters, compile(kind, &parameters, device).unwrap_or_default())
    }

    fn fresh(parameters: PdoParameters, mapping: Mapping) -> Self {
        Self { id: id_in_use(&parameters, &mapping), parameters, mapping, ..Self::default() }
    }

    /// Forgets all but the parameters, as the node enters or leaves the operational state.
    pub fn reset(&mut self) {
        *self = Self::fresh(self.parameters, std::mem::take(&mut self.mapping));
    }

    /// Takes new timers or a new transmission type. A receive PDO that is supervised stays so.
    pub fn retune(&mut self, parameters: PdoParameters, now: Time) {
        if self.parameters.transmission != parameters.transmission {
            self.held = None;
        }
        self.parameters = parameters;
        self.id = id_in_use(&parameters, &self.mapping);
        self.timed_out &= parameters.event_time > 0;
        if self.event_at.is_some() || self.has_controlled || self.last_sent.is_some() {
            self.restart_timer(now);
        }
    }

    /// Its identifier, if it exists.
    pub fn id(&self) -> Option<u16> {
        self.id
    }

    pub fn is_received(&self) -> bool {
        self.mapping.direction == Direction::Output
    }

    pub fn is_supervised(&self) -> bool {
        self.is_received() && self.event_at.is_some()
    }

    /// How long the master may leave out this PDO, if it is a receive PDO with a timer.
    pub fn timeout(&self) -> Option<Duration> {
        let is_timed = self.id.is_some() && self.is_received() && self.parameters.event_time > 0;
        is_timed.then(|| Duration::from_millis(self.parameters.event_time.into()))
    }

    fn is_event_driven(&self) -> bool {
        self.parameters.transmission >= FIRST_EVENT_DRIVEN
    }

    fn restart_timer(&mut self, now: Time) {
        let runs = self.parameters.event_time > 0 && (self.is_received() || self.is_event_driven());
        self.event_at = runs.then(|| now + Duration::from_millis(self.parameters.event_time.into()));
    }

    /// Takes a frame with its identifier.
    pub fn handle(&mut self, frame: Frame, device: &Device, outbox: &mut Outbox) {
        match (self.is_received(), frame.remote) {
            (true, false) => {
                self.too_short = frame.data().len() < self.mapping.size;
                if self.too_short {
                    return;
                }
                self.held = Some(frame);
                if self.event_at.is_none() && !self.timed_out {
                    self.restart_timer(device.now());
                }
                if self.is_event_driven() {
                    self.act(device);
                }
            }
            (false, true) if self.parameters.cob_id & NO_RTR == 0 => match self.parameters.transmission {
                SAMPLED_ON_SYNC => {
                    if let Some(sampled) = self.held {
                        outbox.push(sampled);
                    }
                }
                ..=LAST_CYCLIC => {}
                _ => self.send(self.sample(device), device.now(), outbox),
            },
            _ => {}
        }
    }

    /// Takes a SYNC.
    pub fn sync(&mut self, device: &Device, outbox: &mut Outbox) {
        if self.is_received() {
            return self.act(device);
        }
        self.syncs = self.syncs.saturating_add(1);
        let frame = self.sample(device);
        match self.parameters.transmission {
            ACYCLIC if self.last_sent != Some(frame) => self.send(frame, device.now(), outbox),
            every @ 1..=LAST_CYCLIC if self.syncs >= every => self.send(frame, device.now(), outbox),
            SAMPLED_ON_SYNC => self.held = Some(frame),
            _ => {}
        }
    }

    /// Lets the held data act. The timer counts from here, so that it also notices when SYNC stops.
    fn act(&mut self, device: &Device) {
        self.acting = self.held.take();
        if self.acting.is_some() {
            self.timed_out = false;
            self.has_controlled = self.mapping.is_control();
            self.restart_timer(device.now());
        }
    }

    /// The data that is to act now, with its mapping.
    pub fn acting(&self) -> Option<(&Mapping, &[u8])> {
        Some((&self.mapping, self.acting.as_ref()?.data().get(..self.mapping.size)?))
    }

    pub fn advance(&mut self, device: &Device, outbox: &mut Outbox) {
        let now = device.now();
        self.inhibited_until.take_if(|until| *until <= now);
        let is_due = self.event_at.is_some_and(|at| at <= now);
        if self.is_received() {
            if is_due {
                self.event_at = None;
                self.timed_out = true;
            }
        } else if self.is_event_driven() && self.inhibited_until.is_none() {
            let frame = self.sample(device);
            if is_due || self.last_sent != Some(frame) {
                self.send(frame, now, outbox);
            }
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.inhibited_until.or(self.event_at)
    }

    fn sample(&self, device: &Device) -> Frame {
        let mut bytes = [0; 8];
        let data = bytes.get_mut(..self.mapping.size).unwrap_or_default();
        device.produce(&self.mapping, data);
        Frame::new(self.id().unwrap_or(0), data)
    }

    fn send(&mut self, frame: Frame, now: Time, outbox: &mut Outbox) {
        outbox.push(frame);
        self.last_sent = Some(frame);
        self.syncs = 0;
        let inhibit_time = Duration::from_micros(u64::from(self.parameters.inhibit_time) * 100);
        self.inhibited_until = (!inhibit_time.is_zero()).then(|| now + inhibit_time);
        self.restart_timer(now);
    }
}
