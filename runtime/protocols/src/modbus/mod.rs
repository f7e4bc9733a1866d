//! The holding registers of a Modbus/TCP server: the active profile's layouts, and whatever else has a register.
//!
//! A request is checked as a whole before any of it is done.

pub mod frame;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use driveport_device::{
    Answer, Device, Entry, Led, Leds, Mapping, Origin, Outcome, PointId, Ticket, Watch, decode, encode,
};
use driveport_sdk::advert::Direction;
use driveport_sdk::{Address, Master, Refusal, Type, Value};

/// The most registers in one read.
const MAX_READ: usize = 125;

/// A Modbus exception code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    /// 01: the function is not one of ours.
    IllegalFunction = 1,
    /// 02: there is no such register.
    IllegalDataAddress = 2,
    /// 03: out of range, read-only, of the wrong size, or not while the motor runs.
    IllegalDataValue = 3,
    /// 04: the drive, a plugin or the disk failed.
    DeviceFailure = 4,
    /// 06: another master controls the drive, or too many requests are waiting.
    DeviceBusy = 6,
}

impl From<Refusal> for Exception {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound | Refusal::NoMember => Self::IllegalDataAddress,
            Refusal::OtherMaster | Refusal::Busy => Self::DeviceBusy,
            Refusal::NoAnswer | Refusal::StoreFailed | Refusal::Failed => Self::DeviceFailure,
            _ => Self::IllegalDataValue,
        }
    }
}

/// Who a request from `host` comes from. Modbus has no watchdog of its own, so a control timeout of 0 means two
/// seconds here.
pub fn origin(device: &Device, host: u32) -> Origin {
    Origin { host, watch: device.control_watch(Watch::Timer(Duration::from_secs(2))) }
}

/// A write, then a read. Either may be absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// The first register to write, and the values.
    pub write: Option<(u16, Vec<u16>)>,
    /// The first register to read, and how many.
    pub read: Option<(u16, u16)>,
}

/// Registers that belong together.
enum Piece {
    /// Some bytes of a layout.
    Layout(Arc<Mapping>, Range<usize>),
    Entry(Entry),
}

enum Step {
    Read(Piece),
    /// With its little-endian bytes.
    Write(Piece, Vec<u8>),
    /// Neighbouring settings, which are stored together.
    WriteSettings(Vec<(PointId, Value)>),
}

/// A step that the device has yet to finish.
#[derive(Clone, Copy)]
struct Waiting {
    ticket: Ticket,
    /// The type of the value, if this is a read.
    reads: Option<Type>,
}

/// A request on its way to a response.
pub struct Job {
    origin: Origin,
    steps: VecDeque<Step>,
    waiting: Option<Waiting>,
    read: Vec<u8>,
}

/// A register is a word, so a narrower value is widened and anything else is taken as one word.
fn width(ty: Type) -> usize {
    ty.size().unwrap_or(2).max(2)
}

fn widened(ty: Type) -> Type {
    match ty {
        Type::Bool | Type::U8 => Type::U16,
        Type::I8 => Type::I16,
        _ => ty,
    }
}

/// Splits `count` registers from `first` into pieces, each with its length in bytes.
fn pieces(device: &Device, first: u16, count: usize) -> Result<Vec<(Piece, usize)>, Exception> {
    if !(1..=MAX_READ).contains(&count) {
        return Err(Exception::IllegalDataValue);
    }
    let mut at = 2 * usize::from(first);
    let end = 2 * (usize::from(first) + count);
    let mut pieces = Vec::new();
    while at < end {
        let block = device
            .directory()
            .layouts()
            .map(|(start, _, mapping)| (2 * usize::from(start), mapping))
            .find(|(start, mapping)| (*start..start + mapping.size).contains(&at));
        let (piece, length) = match block {
            Some(_) if device.failure().is_some() => return Err(Exception::DeviceFailure),
            Some((start, mapping)) => {
                let bytes = at - start..mapping.size.min(end - start);
                (Piece::Layout(mapping.clone(), bytes.clone()), bytes.len())
            }
            None => {
                let entry =
                    u16::try_from(at / 2).ok().and_then(|register| device.resolve(Address::Modbus { register }));
                let entry = entry.filter(|entry| entry.ty != Type::Text).ok_or(Exception::IllegalDataAddress)?;
                (Piece::Entry(entry), width(entry.ty))
            }
        };
        at += length;
        pieces.push((piece, length));
    }
    if at == end { Ok(pieces) } else { Err(Exception::IllegalDataValue) }
}

/// A layout's present bytes, with `bytes` of them replaced by `written`.
fn merged(device: &Device, mapping: &Mapping, bytes: &Range<usize>, written: &[u8]) -> Vec<u8> {
    let mut data = vec![0; mapping.size];
    device.produce(mapping, &mut data);
    data.splice(bytes.clone(), written.iter().copied());
    data
}

impl Job {
    /// Checks a request.
    pub fn new(device: &Device, request: &Request, origin: Origin) -> Result<Self, Exception> {
        let mut steps = VecDeque::new();
        if let Some((first, words)) = &request.write {
            let mut bytes = words.iter().flat_map(|word| word.to_le_bytes());
            for (piece, length) in pieces(device, *first, words.len())? {
                let written: Vec<u8> = bytes.by_ref().take(length).collect();
                match &piece {
                    Piece::Layout(mapping, _) if mapping.direction == Direction::Input => {
                        return Err(Refusal::ReadOnly.into());
                    }
                    // Half of a 32-bit value could be a speed that nobody asked for.
                    Piece::Layout(mapping, range) if mapping.splits_a_field(range) => {
                        return Err(Refusal::TooShort.into());
                    }
                    Piece::Layout(mapping, range) => {
                        device.check_layout(mapping, &merged(device, mapping, range, &written), range, origin)?
                    }
                    Piece::Entry(entry) => {
                        let value = decode(widened(entry.ty), &written)?;
                        device.check(*entry, &value, origin)?;
                        if let Some(id) = entry.setting(device.model()) {
                            match steps.back_mut() {
                                Some(Step::WriteSettings(writes)) => writes.push((id, value)),
                                _ => steps.push_back(Step::WriteSettings(vec![(id, value)])),
                            }
                            continue;
                        }
                    }
                }
                steps.push_back(Step::Write(piece, written));
            }
        }
        if let Some((first, count)) = request.read {
            steps.extend(pieces(device, first, count.into())?.into_iter().map(|(piece, _)| Step::Read(piece)));
        }
        Ok(Self { origin, steps, waiting: None, read: Vec::new() })
    }

    /// Goes on until a step has to wait. Gives the registers read when all are done.
    pub fn run(&mut self, device: &mut Device) -> Option<Result<Vec<u16>, Exception>> {
        self.try_run(device).map_err(Exception::from).transpose()
    }

    fn try_run(&mut self, device: &mut Device) -> Result<Option<Vec<u16>>, Refusal> {
        loop {
            if let Some(Waiting { ticket, reads }) = self.waiting {
                let Some(answer) = device.take(ticket) else { return Ok(None) };
                self.waiting = None;
                self.record(answer, reads)?;
            }
            let (outcome, ty) = match self.steps.pop_front() {
                None => return Ok(Some(self.read.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect())),
                Some(Step::Read(Piece::Entry(entry))) => (device.read(entry), Some(entry.ty)),
                Some(Step::Write(Piece::Entry(entry), written)) => {
                    (device.write(entry, decode(widened(entry.ty), &written)?, self.origin), None)
                }
                Some(Step::WriteSettings(writes)) => (device.write_settings(writes, self.origin), None),
                Some(Step::Read(Piece::Layout(mapping, bytes))) => {
                    self.read.extend(merged(device, &mapping, &(0..0), &[]).drain(bytes));
                    continue;
                }
                Some(Step::Write(Piece::Layout(mapping, bytes), written)) => {
                    device.write_layout(&mapping, &merged(device, &mapping, &bytes, &written), bytes, self.origin)?;
                    continue;
                }
            };
            match outcome {
                Outcome::Done(answer) => self.record(answer, ty)?,
                Outcome::Pending(ticket) => self.waiting = Some(Waiting { ticket, reads: ty }),
            }
        }
    }

    fn record(&mut self, answer: Answer, read: Option<Type>) -> Result<(), Refusal> {
        let value: Value = answer?;
        if let Some(ty) = read {
            let end = self.read.len() + width(ty);
            encode(widened(ty), &value, &mut self.read);
            self.read.resize(end, 0);
        }
        Ok(())
    }
}

/// The status LEDs of a server with this many clients.
pub fn leds(device: &Device, clients: usize) -> Leds {
    let network = if matches!(device.master(), Master::Lost(_)) {
        Led::FlashingRed
    } else if clients > 0 {
        Led::Green
    } else {
        Led::FlashingGreen
    };
    Leds::new(device, network)
}
