//! The cyclic path: packing points into bytes and back. Cyclic data allocates nothing.

use std::ops::Range;

use driveport_authority::{Channel, Gate, Scope, Standing, Written};
use driveport_sdk::advert::Direction;
use driveport_sdk::{Event, Refusal};

use super::Device;
use crate::directory::Cell;
use crate::model::View;
use crate::{Entry, Mapping, Origin, PointId};

impl Device {
    /// Appends an entry to a mapping, at its full size.
    pub fn append(&mut self, mapping: &mut Mapping, entry: Entry) -> Result<(), Refusal> {
        mapping.append(entry, self.values.model(), &mut self.drive)
    }

    /// Fills `data`, which has the mapping's size, from the process image.
    pub fn produce(&self, mapping: &Mapping, data: &mut [u8]) {
        data.fill(0);
        for field in &mapping.fields {
            match field.cell {
                Cell::Flag(id) => field.put_flag(self.values[id], data),
                Cell::Plain { id, min, max } => field.put(self.values[id].max(min).min(max), data),
                Cell::Point(id) => field.put(self.shown(id), data),
                Cell::Parameter(_, mirror) => field.put(self.drive.mirrored(mirror), data),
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
            self.apply(mapping, data, &(0..data.len()), standing);
            self.step(event);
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
            self.apply(mapping, data, &(0..data.len()), standing);
        }
        let follows_on = standing == Standing::Controller || scope.is_none();
        self.step(if follows_on { Event::Output } else { Event::FirstOutput });
    }

    /// How much a write of these bytes says, if it controls the drive.
    fn scope(&self, mapping: &Mapping, bytes: &Range<usize>) -> Option<Scope> {
        let controlled = mapping.fields_in(bytes).filter_map(|field| self.model().controlled(field.cell.point()?));
        let widest = controlled.map(|id| self.supervision.scope_of(id)).max()?;
        Some(if widest == Scope::Word { Scope::Output } else { widest })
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
        for field in mapping.fields_in(&bytes) {
            if let Cell::Parameter(_, mirror) = field.cell
                && self.drive.mirrored(mirror) != field.get(data)
            {
                self.drive.forget_sent(mirror);
            }
        }
        self.apply(mapping, data, &bytes, standing);
        self.step(Event::Output);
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
        let mut writes = Vec::new();
        for field in mapping.fields_in(bytes) {
            let number = field.get(data);
            match field.cell {
                Cell::Flag(id) | Cell::Plain { id, .. } | Cell::Point(id) => {
                    self.model().admits(id, number)?;
                    writes.push(self.values.write_behind(id, number));
                }
                Cell::Parameter(_, mirror) if self.drive.mirrored(mirror) == number => {}
                Cell::Parameter(parameter, _) => self.drive.check_parameter(parameter, number)?,
            }
        }
        writes.extend(mapping.implied.iter().map(|&(id, number)| self.values.write_behind(id, number)));
        self.may_request(origin, self.scope(mapping, bytes).unwrap_or(Scope::Reference), &writes)
    }

    fn apply(&mut self, mapping: &Mapping, data: &[u8], bytes: &Range<usize>, standing: Standing) {
        for field in mapping.fields_in(bytes) {
            match field.cell {
                Cell::Flag(id) => self.values[id] = field.get_flag(data),
                Cell::Plain { id, min, max } => self.values[id] = field.get(data).max(min).min(max),
                Cell::Parameter(_, mirror) => self.drive.send_mirrored(mirror, field.get(data)),
                Cell::Point(id) => {
                    let info = self.model().point(id);
                    let number = field.get(data);
                    let number = if info.labels.is_empty() { number.clamp(info.min, info.max) } else { number };
                    if self.model().admits(id, number).is_ok() {
                        self.set_through_view(id, number);
                    }
                }
            }
            if let Some(id) = field.cell.point() {
                self.values.note_written(id);
                self.enter_in_ledger(id, standing);
            }
        }
        for &(id, number) in &mapping.implied {
            self.set_through_view(id, self.model().point(id).ty.saturate(number));
            self.enter_in_ledger(id, standing);
        }
    }

    /// Sets a point as process data. Nothing is stored, and so a staged setting stays as it is.
    fn set_through_view(&mut self, id: PointId, number: i64) {
        let (target, number) = self.values.write_behind(id, number);
        let is_staged = self.model().point(id).staged || self.model().point(target).staged;
        match self.model().points[target.index()].view {
            View::Own if !is_staged => self.values[target] = number,
            View::Parameter(_) => self.send_bound(id, number),
            _ => {}
        }
    }

    /// Writes the parameter behind a bound point. That may be a reference, which a frozen gate holds too.
    pub(super) fn send_bound(&mut self, id: PointId, value: i64) {
        if self.supervision.authority().gate() != Gate::Frozen {
            self.drive.send_bound(id, value);
        }
    }

    fn enter_in_ledger(&mut self, id: PointId, standing: Standing) {
        if standing != Standing::Bystander {
            let target = self.model().behind(id);
            self.supervision.ledger.record(target.index(), self.values[target], Written::InOutput);
        }
    }
}
