//! The cyclic path: packing points into bytes and back. Nothing here allocates once a mapping is made.

use std::ops::Range;

use driveport_sdk::advert::{Direction, Source, Storage};
use driveport_sdk::{Address, Event, Master, Refusal, Type};

use super::{Channel, Device, Entry, Origin, Target};
use crate::model::{LinkedPoint, View};
use crate::{Layout, PointId, settings};

#[derive(Clone, Copy, Debug)]
enum Cell {
    Point(PointId),
    /// A drive parameter's number and its mirror.
    Parameter(u16, usize),
}

#[derive(Clone, Copy, Debug)]
struct Field {
    cell: Cell,
    offset: usize,
    bits: u8,
    signed: bool,
    /// For a point that is no more than a number in `values`: the range that it is limited to.
    plain: Option<(i64, i64)>,
}

impl Field {
    fn bytes(self) -> Range<usize> {
        self.offset / 8..(self.offset + usize::from(self.bits)).div_ceil(8)
    }

    fn is_flag(self) -> bool {
        self.bits == 1 && !self.signed
    }

    fn get(self, data: &[u8]) -> i64 {
        if self.is_flag() {
            return data.get(self.offset / 8).map_or(0, |byte| byte >> (self.offset % 8) & 1).into();
        }
        let word = data
            .get(self.bytes())
            .unwrap_or_default()
            .iter()
            .rev()
            .fold(0u64, |word, &byte| word << 8 | u64::from(byte));
        let spare = 64 - self.bits;
        let top = word >> (self.offset % 8) << spare;
        if self.signed { top as i64 >> spare } else { (top >> spare) as i64 }
    }

    /// Writes the nearest number that fits, into bits that are still zero.
    fn put(self, number: i64, data: &mut [u8]) {
        if self.is_flag() {
            return data
                .get_mut(self.offset / 8)
                .into_iter()
                .for_each(|byte| *byte |= u8::from(number > 0) << (self.offset % 8));
        }
        let (mask, half) = ((1i64 << self.bits) - 1, 1i64 << (self.bits - 1));
        let number = if self.signed { number.clamp(-half, half - 1) } else { number.clamp(0, mask) };
        let word = ((number & mask) << (self.offset % 8)).to_le_bytes();
        data.get_mut(self.bytes()).unwrap_or_default().iter_mut().zip(word).for_each(|(byte, bits)| *byte |= bits);
    }
}

/// A layout or a PDO, ready for the cyclic path. It is valid until the device restarts or swaps its profile.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    /// Which way its data goes.
    pub direction: Direction,
    /// Its size in bytes.
    pub size: usize,
    fields: Vec<Field>,
    implied: Vec<(PointId, i64)>,
}

impl Mapping {
    /// A mapping with no fields yet.
    pub fn new(direction: Direction) -> Self {
        Self { direction, ..Self::default() }
    }

    /// Each field's target, first bit and length in bits.
    pub fn fields(&self) -> impl Iterator<Item = (Target, usize, u8)> {
        self.fields.iter().map(|field| match field.cell {
            Cell::Point(id) => (Target::Point(id), field.offset, field.bits),
            Cell::Parameter(number, _) => (Target::Parameter(number), field.offset, field.bits),
        })
    }

    /// Whether `bytes` holds only part of some field.
    pub fn splits_a_field(&self, bytes: &Range<usize>) -> bool {
        self.fields
            .iter()
            .map(|field| field.bytes())
            .any(|field| (field.start < bytes.start || bytes.end < field.end) && overlaps(field, bytes))
    }

    pub(super) fn points(&self) -> Vec<PointId> {
        let fields =
            self.fields().filter_map(|(target, ..)| if let Target::Point(id) = target { Some(id) } else { None });
        fields.chain(self.implied.iter().map(|implied| implied.0)).collect()
    }
}

impl Device {
    pub(super) fn compile(&mut self, layout: &Layout) -> Mapping {
        let field = |&(id, offset, bits): &(PointId, u16, u8)| Field {
            cell: Cell::Point(id),
            offset: offset.into(),
            bits,
            signed: self.model.point(id).ty.is_signed(),
            plain: self.plain_range(id, layout.direction),
        };
        let fields = layout.fields.iter().map(field).collect();
        let mut mapping =
            Mapping { direction: layout.direction, size: layout.size.into(), fields, implied: layout.implied.clone() };
        if layout.parameter_slots {
            self.append_slots(&mut mapping, self.size_of(layout));
        }
        mapping
    }

    fn plain_range(&self, id: PointId, direction: Direction) -> Option<(i64, i64)> {
        let LinkedPoint { info, view, .. } = &self.model.points[id.index()];
        match (view, direction) {
            _ if info.staged => None,
            (View::Own, Direction::Input) => Some(info.ty.limits()),
            (View::Own, Direction::Output) if info.labels.is_empty() => Some((info.min, info.max)),
            _ => None,
        }
    }

    fn append_slots(&mut self, mapping: &mut Mapping, end: usize) {
        let (list, start) = (settings::slots_key(mapping.direction), mapping.size);
        while mapping.size < end {
            let key = format!("{list}.{}", (mapping.size - start) / 2 + 1);
            let number = self.setting(&key) as u16;
            let entry = self.resolve(Address::Parameter { number }).map(|entry| match entry.ty {
                Type::Bool | Type::U8 => Entry { ty: Type::U16, ..entry },
                Type::I8 => Entry { ty: Type::I16, ..entry },
                _ => entry,
            });
            let problem = match entry {
                _ if number == 0 => None,
                None => Some("does not exist"),
                Some(entry) if mapping.size + entry.ty.size().unwrap_or(0) > end => {
                    Some("has 32 bits and needs two slots")
                }
                Some(entry) => match self.append(mapping, entry) {
                    Ok(()) => continue,
                    Err(_) => Some("cannot be written cyclically"),
                },
            };
            self.directory.problems.extend(problem.map(|problem| (key, format!("parameter {number} {problem}"))));
            mapping.size += 2;
        }
    }

    /// Whether cyclic data may carry an entry in this direction.
    pub fn is_mappable(&self, entry: Entry, direction: Direction) -> bool {
        let is_process_data = |id: PointId| {
            let point = &self.model.points[id.index()];
            let behind = if let View::Alias(target, _) | View::Byte(target, _) = point.view {
                self.model.point(target)
            } else {
                &point.info
            };
            behind.storage != Storage::Stored
                && matches!(behind.source, Source::Own | Source::Parameter(_))
                && !point.info.stopped_only
        };
        entry.ty.size().is_some()
            && match (entry.target, direction) {
                (Target::Claimed(..), _) => false,
                (_, Direction::Input) => true,
                (Target::Parameter(_), Direction::Output) => entry.writable,
                (Target::Point(id), Direction::Output) => entry.writable && is_process_data(id),
            }
    }

    /// Appends an entry to a mapping, at its full size.
    pub fn append(&mut self, mapping: &mut Mapping, entry: Entry) -> Result<(), Refusal> {
        let size =
            entry.ty.size().filter(|_| self.is_mappable(entry, mapping.direction)).ok_or(Refusal::NotSupported)?;
        let (cell, plain) = match entry.target {
            Target::Point(id) => (Cell::Point(id), self.plain_range(id, mapping.direction)),
            Target::Parameter(number) => (Cell::Parameter(number, self.mirror(number)), None),
            Target::Claimed(..) => return Err(Refusal::NotSupported),
        };
        mapping.fields.push(Field {
            cell,
            offset: mapping.size * 8,
            bits: size as u8 * 8,
            signed: entry.ty.is_signed(),
            plain,
        });
        mapping.size += size;
        Ok(())
    }

    /// Fills `data`, which has the mapping's size, from the process image.
    pub fn produce(&self, mapping: &Mapping, data: &mut [u8]) {
        data.fill(0);
        for field in &mapping.fields {
            let number = match (field.cell, field.plain) {
                (Cell::Point(id), Some((min, max))) => self.values[id.index()].max(min).min(max),
                (Cell::Point(id), None) => self.peek(id),
                (Cell::Parameter(_, mirror), _) => self.mirrored(mirror),
            };
            field.put(number, data);
        }
    }

    /// Takes cyclic data of the mapping's size from the connection that owns the outputs.
    ///
    /// It cannot be refused, and one bad field must not hide a stop in another. So a value beyond its range is
    /// limited to it, and any other value that is not allowed leaves the old one in place.
    pub fn consume(&mut self, channel: Channel, mapping: &Mapping, data: &[u8]) {
        if data.len() == mapping.size
            && let Some(event) = self.accept_output(channel)
        {
            self.apply(mapping, data, 0..data.len());
            self.step(event, None);
        }
    }

    /// As [`Self::consume`], on a bus that has no connections, where one master may mix such data with requests.
    /// The profile sees all the parts at once.
    pub fn consume_unconnected<'a>(&mut self, origin: Origin, parts: impl Iterator<Item = (&'a Mapping, &'a [u8])>) {
        let event = if self.master() == Master::Online { Event::Output } else { Event::FirstOutput };
        let (is_allowed, mut any) = (self.may_request(origin, &[]).is_ok(), false);
        for (mapping, data) in parts.filter(|(mapping, data)| is_allowed && data.len() == mapping.size) {
            if self.controls(mapping, &(0..data.len())) {
                self.accept_request(origin);
            }
            self.apply(mapping, data, 0..data.len());
            any = true;
        }
        if any {
            self.step(event, None);
        }
    }

    /// Whether these bytes of a mapping control the drive. Parameters alone are no sign that a master still does.
    pub fn controls(&self, mapping: &Mapping, bytes: &Range<usize>) -> bool {
        let controls = |field: &Field| matches!(field.cell, Cell::Point(id) if self.controlled(id).is_some());
        mapping.fields.iter().any(|field| overlaps(field.bytes(), bytes) && controls(field))
    }

    /// Takes a request that writes `bytes` of an output layout; `data` is the whole layout. If any value there is
    /// refused, nothing changes.
    pub fn write_layout(
        &mut self,
        mapping: &Mapping,
        data: &[u8],
        bytes: Range<usize>,
        origin: Origin,
    ) -> Result<(), Refusal> {
        self.check_layout(mapping, data, &bytes, origin)?;
        if self.controls(mapping, &bytes) {
            self.accept_request(origin);
        }
        // A request means what it says, even if it repeats a value that something else has overwritten since.
        for field in mapping.fields.iter().filter(|field| overlaps(field.bytes(), &bytes)) {
            if let Cell::Parameter(_, mirror) = field.cell
                && self.mirrored(mirror) != field.get(data)
            {
                self.image.forget_sent_of(mirror);
            }
        }
        self.apply(mapping, data, bytes);
        self.step(Event::Output, None);
        Ok(())
    }

    /// Whether [`Self::write_layout`] would take this request.
    pub fn check_layout(
        &self,
        mapping: &Mapping,
        data: &[u8],
        bytes: &Range<usize>,
        origin: Origin,
    ) -> Result<(), Refusal> {
        if mapping.direction == Direction::Input {
            return Err(Refusal::ReadOnly);
        }
        if data.len() != mapping.size {
            return Err(if data.len() < mapping.size { Refusal::TooShort } else { Refusal::TooLong });
        }
        for field in mapping.fields.iter().filter(|field| overlaps(field.bytes(), bytes)) {
            match (field.cell, field.get(data)) {
                (Cell::Point(id), number) => self.check_number(id, number)?,
                (Cell::Parameter(_, mirror), number) if self.mirrored(mirror) == number => {}
                (Cell::Parameter(parameter, _), number) => self.check_parameter(parameter, number)?,
            }
        }
        self.may_request(origin, &mapping.points())
    }

    fn apply(&mut self, mapping: &Mapping, data: &[u8], bytes: Range<usize>) {
        for field in mapping.fields.iter().filter(|field| overlaps(field.bytes(), &bytes)) {
            match (field.cell, field.get(data)) {
                (Cell::Parameter(_, mirror), number) => self.send_mirrored(mirror, number),
                (Cell::Point(id), number) if let Some((min, max)) = field.plain => {
                    self.values[id.index()] = number.max(min).min(max)
                }
                (Cell::Point(id), number) => {
                    let info = self.model.point(id);
                    let number = if info.labels.is_empty() { number.clamp(info.min, info.max) } else { number };
                    if self.check_number(id, number).is_ok() {
                        self.poke(id, number, false);
                    }
                }
            }
        }
        for &(id, number) in &mapping.implied {
            self.poke(id, self.model.point(id).ty.saturate(number), false);
        }
    }
}

fn overlaps(field: Range<usize>, written: &Range<usize>) -> bool {
    field.start < written.end && written.start < field.end
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(offset: usize, bits: u8, signed: bool) -> Field {
        Field { cell: Cell::Point(PointId(0)), offset, bits, signed, plain: None }
    }

    #[test]
    fn a_field_may_straddle_bytes() {
        let mut data = [0; 3];
        field(4, 16, false).put(0x1234, &mut data);
        assert_eq!(data, [0x40, 0x23, 0x01]);
        assert_eq!(field(4, 16, false).get(&[0x4F, 0x23, 0xF1]), 0x1234);
    }

    #[test]
    fn signed_fields_extend_and_saturate() {
        assert_eq!(field(0, 16, true).get(&[0x7C, 0xFC]), -900);
        let mut data = [0; 2];
        field(0, 16, true).put(-40_000, &mut data);
        assert_eq!(data, [0x00, 0x80]);
    }
}
