//! A layout or a PDO, ready for the cyclic path.

use std::ops::Range;

use driveport_sdk::advert::{Direction, Source, Storage};
use driveport_sdk::{Refusal, Type};

use super::field::{Cell, Field};
use super::{Entry, Target};
use crate::model::{LinkedPoint, View};
use crate::{Drive, Layout, Model, PointId};

/// A layout or a PDO, ready for the cyclic path. It is valid until the device restarts or swaps its profile.
#[derive(Clone, Debug, Default)]
pub struct Mapping {
    /// Which way its data goes.
    pub direction: Direction,
    /// Its size in bytes.
    pub size: usize,
    pub(crate) fields: Vec<Field>,
    /// Points that get these values whenever it is written.
    pub(crate) implied: Vec<(PointId, i64)>,
}

impl Mapping {
    /// A mapping with no fields yet.
    pub fn new(direction: Direction) -> Self {
        Self { direction, ..Self::default() }
    }

    /// A layout's own fields, without its parameter slots.
    pub(super) fn of(layout: &Layout, model: &Model) -> Self {
        let fields = layout.fields.iter().map(|field| Field {
            cell: cell(model, field.point, field.bits, layout.direction),
            offset: field.offset.into(),
            bits: field.bits,
            signed: model.point(field.point).ty.is_signed(),
            is_control: model.controlled(field.point).is_some(),
        });
        Self {
            direction: layout.direction,
            size: layout.size.into(),
            fields: fields.collect(),
            implied: layout.implied.clone(),
        }
    }

    /// Appends an entry at its full size.
    pub(crate) fn append(&mut self, entry: Entry, model: &Model, drive: &mut Drive) -> Result<(), Refusal> {
        let size = entry.ty.size().ok_or(Refusal::NotSupported)?;
        let bits = size as u8 * 8;
        let cell = match entry.target {
            Target::Point(id) if entry.is_mappable(model, self.direction) => cell(model, id, bits, self.direction),
            Target::Parameter(number) if entry.is_mappable(model, self.direction) => {
                Cell::Parameter(number, drive.mirror(number))
            }
            _ => return Err(Refusal::NotSupported),
        };
        let is_control = cell.point().is_some_and(|id| model.controlled(id).is_some());
        self.fields.push(Field { cell, offset: self.size * 8, bits, signed: entry.ty.is_signed(), is_control });
        self.size += size;
        Ok(())
    }

    /// Whether it controls the drive. Parameters alone are no sign that a master still does.
    pub fn is_control(&self) -> bool {
        self.fields.iter().any(|field| field.is_control)
    }

    /// Whether these bytes of it do.
    pub fn controls(&self, bytes: &Range<usize>) -> bool {
        self.fields_in(bytes).any(|field| field.is_control)
    }

    /// Each field's target, first bit and length in bits.
    pub fn fields(&self) -> impl Iterator<Item = (Target, usize, u8)> {
        self.fields.iter().map(|field| (field.cell.target(), field.offset, field.bits))
    }

    /// Whether `bytes` holds only part of some field.
    pub fn splits_a_field(&self, bytes: &Range<usize>) -> bool {
        self.fields_in(bytes).map(Field::bytes).any(|field| field.start < bytes.start || bytes.end < field.end)
    }

    /// The fields that lie at least partly in `bytes`.
    pub(crate) fn fields_in(&self, bytes: &Range<usize>) -> impl Iterator<Item = &Field> {
        self.fields.iter().filter(|field| field.bytes().start < bytes.end && bytes.start < field.bytes().end)
    }

    /// Every point that writing it sets.
    pub(crate) fn points(&self) -> Vec<PointId> {
        let fields = self.fields.iter().filter_map(|field| field.cell.point());
        fields.chain(self.implied.iter().map(|&(id, _)| id)).collect()
    }
}

impl Entry {
    /// Its point, if writing it does no more than change stored settings.
    pub fn setting(self, model: &Model) -> Option<PointId> {
        let Target::Point(id) = self.target else { return None };
        let info = model.point(id);
        let is_stored =
            model.point(model.behind(id)).storage == Storage::Stored || matches!(info.source, Source::Choice(_));
        (is_stored && !info.served && !info.control).then_some(id)
    }

    /// Whether cyclic data may carry it in this direction.
    pub fn is_mappable(self, model: &Model, direction: Direction) -> bool {
        let is_process_data = |id: PointId| {
            let behind = model.point(model.behind(id));
            behind.storage != Storage::Stored
                && matches!(behind.source, Source::Own | Source::Parameter(_))
                && !model.point(id).stopped_only
        };
        self.ty.size().is_some()
            && match (self.target, direction) {
                (Target::Claimed(..), _) => false,
                (_, Direction::Input) => true,
                (Target::Parameter(_), Direction::Output) => self.writable,
                (Target::Point(id), Direction::Output) => self.writable && is_process_data(id),
            }
    }
}

fn cell(model: &Model, id: PointId, bits: u8, direction: Direction) -> Cell {
    let LinkedPoint { info, view, .. } = &model.points[id.index()];
    let is_plain = matches!(view, View::Own) && !info.staged;
    let (min, max) = match direction {
        Direction::Input if is_plain => info.ty.limits(),
        Direction::Output if is_plain && info.labels.is_empty() => (info.min, info.max),
        _ => return Cell::Point(id),
    };
    if (info.ty, bits, min, max) == (Type::Bool, 1, 0, 1) { Cell::Flag(id) } else { Cell::Plain { id, min, max } }
}
