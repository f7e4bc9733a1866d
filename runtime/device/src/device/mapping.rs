//! The cyclic path: packing points into bytes and back. Nothing here allocates once a mapping is made.

use std::ops::Range;

use driveport_authority::{Channel, Scope, Standing, Written};
use driveport_sdk::advert::{Direction, Source, Storage};
use driveport_sdk::{Address, Event, Refusal, Type};

use super::field::{Cell, Field};
use super::{Device, Entry, Origin, Target};
use crate::model::{LinkedPoint, View};
use crate::{Layout, PointId, settings};

/// A layout or a PDO, ready for the cyclic path. It is valid until the device restarts or swaps its profile.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    /// Which way its data goes.
    pub direction: Direction,
    /// Its size in bytes.
    pub size: usize,
    fields: Vec<Field>,
    implied: Vec<(PointId, i64)>,
    /// Whether any field is a control point.
    is_control: bool,
}

impl Mapping {
    /// A mapping with no fields yet.
    pub fn new(direction: Direction) -> Self {
        Self { direction, ..Self::default() }
    }

    /// Whether it controls the drive. Parameters alone are no sign that a master still does.
    pub fn is_control(&self) -> bool {
        self.is_control
    }

    /// Each field's target, first bit and length in bits.
    pub fn fields(&self) -> impl Iterator<Item = (Target, usize, u8)> {
        self.fields.iter().map(|field| (field.cell.target(), field.offset, field.bits))
    }

    /// Whether `bytes` holds only part of some field.
    pub fn splits_a_field(&self, bytes: &Range<usize>) -> bool {
        self.fields
            .iter()
            .map(|field| field.bytes())
            .any(|field| (field.start < bytes.start || bytes.end < field.end) && overlaps(field, bytes))
    }

    pub(super) fn points(&self) -> Vec<PointId> {
        let fields = self.fields.iter().filter_map(|field| field.cell.point());
        fields.chain(self.implied.iter().map(|implied| implied.0)).collect()
    }
}

impl Device {
    pub(super) fn compile(&mut self, layout: &Layout) -> Mapping {
        let field = |&(id, offset, bits): &(PointId, u16, u8)| Field {
            cell: self.cell(id, bits, layout.direction),
            offset: offset.into(),
            bits,
            signed: self.model.point(id).ty.is_signed(),
        };
        let fields: Vec<_> = layout.fields.iter().map(field).collect();
        let mut mapping = Mapping {
            direction: layout.direction,
            size: layout.size.into(),
            is_control: fields.iter().any(|field| self.is_control(field.cell)),
            fields,
            implied: layout.implied.clone(),
        };
        if layout.parameter_slots {
            self.append_slots(&mut mapping, self.size_of(layout));
        }
        mapping
    }

    fn cell(&self, id: PointId, bits: u8, direction: Direction) -> Cell {
        let LinkedPoint { info, view, .. } = &self.model.points[id.index()];
        let range = match (view, direction) {
            _ if info.staged => return Cell::Point(id),
            (View::Own, Direction::Input) => info.ty.limits(),
            (View::Own, Direction::Output) if info.labels.is_empty() => (info.min, info.max),
            _ => return Cell::Point(id),
        };
        match (info.ty, bits, range) {
            (Type::Bool, 1, (0, 1)) => Cell::Flag(id),
            (_, _, (min, max)) => Cell::Plain(id, min, max),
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
        let bits = size as u8 * 8;
        let cell = match entry.target {
            Target::Point(id) => self.cell(id, bits, mapping.direction),
            Target::Parameter(number) => Cell::Parameter(number, self.mirror(number)),
            Target::Claimed(..) => return Err(Refusal::NotSupported),
        };
        mapping.fields.push(Field { cell, offset: mapping.size * 8, bits, signed: entry.ty.is_signed() });
        mapping.size += size;
        mapping.is_control |= self.is_control(cell);
        Ok(())
    }

    /// Fills `data`, which has the mapping's size, from the process image.
    pub fn produce(&self, mapping: &Mapping, data: &mut [u8]) {
        data.fill(0);
        for field in &mapping.fields {
            match field.cell {
                Cell::Flag(id) => field.put_flag(self.values[id.index()], data),
                Cell::Plain(id, min, max) => field.put(self.values[id.index()].max(min).min(max), data),
                Cell::Point(id) => field.put(self.peek(id), data),
                Cell::Parameter(_, mirror) => field.put(self.mirrored(mirror), data),
            }
        }
    }

    /// Takes cyclic data of the mapping's size from the connection that owns the outputs.
    ///
    /// It cannot be refused, and one bad field must not hide a stop in another. So a value beyond its range is
    /// limited to it, and any other value that is not allowed leaves the old one in place.
    pub fn consume(&mut self, channel: Channel, mapping: &Mapping, data: &[u8]) {
        if data.len() == mapping.size
            && let Some((standing, event)) = self.accept_output(channel)
        {
            self.apply(mapping, data, 0..data.len(), standing);
            self.step(event, None);
        }
    }

    /// As [`Self::consume`], on a bus that has no connections, where one master may mix such data with requests.
    /// The profile sees all the parts at once.
    pub fn consume_unconnected<'a>(
        &mut self,
        origin: Origin,
        parts: impl Iterator<Item = (&'a Mapping, &'a [u8])> + Clone,
    ) {
        let parts = parts.filter(|(mapping, data)| data.len() == mapping.size);
        let scope = parts.clone().filter_map(|(mapping, data)| self.scope(mapping, &(0..data.len()))).max();
        if parts.clone().next().is_none() || self.may_command(origin, scope.unwrap_or(Scope::Reference)).is_err() {
            return;
        }
        let standing = scope.map_or(Standing::Bystander, |scope| self.accept_request(origin, scope));
        for (mapping, data) in parts {
            self.apply(mapping, data, 0..data.len(), standing);
        }
        let follows_on = standing == Standing::Controller || scope.is_none();
        self.step(if follows_on { Event::Output } else { Event::FirstOutput }, None);
    }

    /// How much a write of these bytes says, if it controls the drive.
    fn scope(&self, mapping: &Mapping, bytes: &Range<usize>) -> Option<Scope> {
        let written = mapping.fields.iter().filter(|field| overlaps(field.bytes(), bytes));
        let widest = written.filter_map(|field| Some(self.scope_of(self.controlled(field.cell.point()?)?))).max()?;
        Some(if widest == Scope::Word { Scope::Output } else { widest })
    }

    /// Whether these bytes of a mapping control the drive.
    pub fn controls(&self, mapping: &Mapping, bytes: &Range<usize>) -> bool {
        mapping.fields.iter().any(|field| overlaps(field.bytes(), bytes) && self.is_control(field.cell))
    }

    fn is_control(&self, cell: Cell) -> bool {
        cell.point().is_some_and(|id| self.controlled(id).is_some())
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
        let scope = self.scope(mapping, &bytes);
        let standing = scope.map_or(Standing::Bystander, |scope| self.accept_request(origin, scope));
        // A request means what it says, even if it repeats a value that something else has overwritten since.
        for field in mapping.fields.iter().filter(|field| overlaps(field.bytes(), &bytes)) {
            if let Cell::Parameter(_, mirror) = field.cell
                && self.mirrored(mirror) != field.get(data)
            {
                self.image.forget_sent_of(mirror);
            }
        }
        self.apply(mapping, data, bytes, standing);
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
                (Cell::Flag(id) | Cell::Plain(id, ..) | Cell::Point(id), number) => self.check_number(id, number)?,
                (Cell::Parameter(_, mirror), number) if self.mirrored(mirror) == number => {}
                (Cell::Parameter(parameter, _), number) => self.check_parameter(parameter, number)?,
            }
        }
        let written = mapping.fields.iter().filter(|field| overlaps(field.bytes(), bytes));
        let values = written.filter_map(|field| Some((field.cell.point()?, field.get(data))));
        let writes: Vec<_> = values
            .chain(mapping.implied.iter().copied())
            .map(|(id, number)| (self.behind(id), self.value_behind(id, number)))
            .collect();
        self.may_request(origin, self.scope(mapping, bytes).unwrap_or(Scope::Reference), &writes)
    }

    fn apply(&mut self, mapping: &Mapping, data: &[u8], bytes: Range<usize>, standing: Standing) {
        for field in mapping.fields.iter().filter(|field| overlaps(field.bytes(), &bytes)) {
            match field.cell {
                Cell::Flag(id) => self.values[id.index()] = field.get_flag(data),
                Cell::Plain(id, min, max) => self.values[id.index()] = field.get(data).max(min).min(max),
                Cell::Parameter(_, mirror) => self.send_mirrored(mirror, field.get(data)),
                Cell::Point(id) => {
                    let (info, number) = (self.model.point(id), field.get(data));
                    let number = if info.labels.is_empty() { number.clamp(info.min, info.max) } else { number };
                    if self.check_number(id, number).is_ok() {
                        self.poke(id, number, false);
                    }
                }
            }
            if let Some(id) = field.cell.point() {
                self.enter_in_ledger(id, standing);
            }
        }
        for &(id, number) in &mapping.implied {
            self.poke(id, self.model.point(id).ty.saturate(number), false);
            self.enter_in_ledger(id, standing);
        }
    }

    fn enter_in_ledger(&mut self, id: PointId, standing: Standing) {
        if standing != Standing::Bystander {
            let index = self.behind(id).index();
            self.supervision.ledger.record(index, self.values[index], Written::InOutput);
        }
    }
}

fn overlaps(field: Range<usize>, written: &Range<usize>) -> bool {
    field.start < written.end && written.start < field.end
}
