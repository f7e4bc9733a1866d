//! Reading and writing single values.

use driveport_authority::{Scope, Standing, Written};
use driveport_sdk::advert::{ServiceClaim, Storage};
use driveport_sdk::wire::request;
use driveport_sdk::{Event, Quantity, Refusal, Request, Type, Value};

use super::{Device, Entry, Origin, Outcome, Target};
use crate::model::{View, admits};
use crate::{Operation, PointId};

/// Reads a little-endian number of type `ty`; any other type takes the bytes as they are.
pub fn decode(ty: Type, data: &[u8]) -> Result<Value, Refusal> {
    let Some(size) = ty.size() else { return Ok(Value::Bytes(data.to_vec())) };
    match data.len().cmp(&size) {
        std::cmp::Ordering::Less => Err(Refusal::TooShort),
        std::cmp::Ordering::Greater => Err(Refusal::TooLong),
        std::cmp::Ordering::Equal => {
            let negative = ty.is_signed() && data.last().is_some_and(|byte| byte & 0x80 != 0);
            let mut bytes = [if negative { 0xFF } else { 0 }; 8];
            bytes[..size].copy_from_slice(data);
            Ok(Value::Number(i64::from_le_bytes(bytes)))
        }
    }
}

/// Appends a value: a number little-endian at the size of `ty`, text as ISO 8859-1 with no length.
pub fn encode(ty: Type, value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Number(number) => out.extend(ty.saturate(*number).to_le_bytes().iter().take(ty.size().unwrap_or(0))),
        Value::Text(text) => out.extend(text.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?'))),
        Value::Bytes(bytes) => out.extend(bytes),
        _ => {}
    }
}

fn with_byte(whole: i64, byte: u8, number: i64) -> i64 {
    whole & !(0xFF << (8 * byte)) | number << (8 * byte)
}

impl Device {
    /// Reads an entry. A drive parameter is asked of the drive.
    pub fn read(&mut self, entry: Entry) -> Outcome {
        match entry.target {
            Target::Parameter(number) => self.ask_drive(Operation::Read(number), entry.ty),
            Target::Claimed(plugin, address) => self.ask_plugin(plugin, request::get(address), None),
            Target::Point(id) => match self.model.points[id.index()].view {
                View::Parameter(number) => self.ask_drive(Operation::Read(number), entry.ty),
                View::Quantity(..) if !self.image.online => Err(Refusal::NoAnswer),
                View::Quantity(quantity, _) if self.image.quantity(quantity).is_none() => Err(Refusal::NotFound),
                // Nothing keeps a failed plugin's values up to date.
                View::Own if self.failure.is_some() && self.is_live(id) => Err(Refusal::Failed),
                _ => Ok(Outcome::Done(Ok(self.value(id)))),
            },
        }
        .into()
    }

    fn is_live(&self, id: PointId) -> bool {
        let info = self.model.point(id);
        info.storage == Storage::Volatile && info.ty.size().is_some()
    }

    /// Whether [`Self::write`] would take this value, as far as can be told without asking the drive or a plugin.
    pub fn check(&self, entry: Entry, value: &Value, origin: Origin) -> Result<(), Refusal> {
        if !entry.writable {
            return Err(Refusal::ReadOnly);
        }
        let id = match entry.target {
            Target::Claimed(..) => return Ok(()),
            Target::Point(id) => id,
            Target::Parameter(number) => {
                return self.check_parameter(number, value.number().ok_or(Refusal::InvalidValue)?);
            }
        };
        let point = &self.model.points[id.index()];
        let info = &point.info;
        match (value, info.ty) {
            (Value::Text(text), Type::Text) if text.chars().count() as i64 > info.max => return Err(Refusal::TooLong),
            (Value::Text(_), Type::Text) => {}
            (&Value::Number(number), ty) if ty.size().is_some() => self.check_number(id, number)?,
            _ => return Err(Refusal::InvalidValue),
        }
        let refreshes = matches!(point.view, View::Refresh) && value.number() == Some(1);
        if (info.stopped_only || refreshes) && self.is_running() {
            return Err(Refusal::Running);
        }
        let at_once = match (&point.view, value.number().filter(|_| !info.staged)) {
            (View::Own, Some(number)) => Some((id, number)),
            (View::Alias(target, offset), Some(number)) => Some((*target, number - offset)),
            _ => None,
        };
        if let Some((target, number)) = at_once {
            self.may_choose(target, number)?;
            if self.model.point(target).affects_speed && self.is_running() {
                self.may_change_speed(origin.host)?;
            }
        }
        match self.controlled(id).zip(value.number()) {
            Some((behind, number)) => {
                self.may_request(origin, self.scope_of(behind), &[(behind, self.value_behind(id, number))])
            }
            None => Ok(()),
        }
    }

    /// The point that holds the value of `id`, which may be a view of it.
    pub(super) fn behind(&self, id: PointId) -> PointId {
        match self.model.points[id.index()].view {
            View::Alias(target, _) | View::Byte(target, _) => target,
            _ => id,
        }
    }

    /// The value that the point [behind](Self::behind) `id` gets when `id` gets `number`.
    pub(super) fn value_behind(&self, id: PointId, number: i64) -> i64 {
        match self.model.points[id.index()].view {
            View::Alias(_, offset) => number - offset,
            View::Byte(target, byte) => with_byte(self.values[target.index()], byte, number),
            _ => number,
        }
    }

    /// The control point that writing `id` writes, directly or through a view.
    pub(super) fn controlled(&self, id: PointId) -> Option<PointId> {
        let behind = self.behind(id);
        (self.model.point(id).control || self.model.point(behind).control).then_some(behind)
    }

    /// How much a write of this control point says.
    pub(super) fn scope_of(&self, id: PointId) -> Scope {
        if self.supervision.ledger.is_reference(id.index()) { Scope::Reference } else { Scope::Word }
    }

    pub(super) fn check_parameter(&self, number: u16, value: i64) -> Result<(), Refusal> {
        let Some(parameter) = self.link.table().get(number) else { return Ok(()) };
        parameter.admits(value)?;
        if parameter.access == crate::Access::Stopped && self.is_running() { Err(Refusal::Running) } else { Ok(()) }
    }

    pub(super) fn check_number(&self, id: PointId, number: i64) -> Result<(), Refusal> {
        let point = &self.model.points[id.index()];
        admits(&point.info, number)?;
        match &point.view {
            View::Alias(target, offset) => admits(self.model.point(*target), number - offset),
            View::Choice(choices) if !choices.iter().any(|choice| choice.0 == number) => Err(Refusal::InvalidValue),
            _ => Ok(()),
        }
    }

    /// Writes an entry. A refused write changes nothing. A stored setting is answered once it is on disk.
    pub fn write(&mut self, entry: Entry, value: Value, origin: Origin) -> Outcome {
        self.check(entry, &value, origin).and_then(|()| self.write_checked(entry, value, origin)).into()
    }

    fn write_checked(&mut self, entry: Entry, value: Value, origin: Origin) -> Result<Outcome, Refusal> {
        let (id, number) = match (entry.target, value) {
            (Target::Claimed(plugin, address), Value::Bytes(data)) => {
                return self.ask_plugin(plugin, request::set(address, data), None);
            }
            (Target::Parameter(number), Value::Number(value)) => {
                return self.ask_drive(Operation::Write(number, value), entry.ty);
            }
            (Target::Point(id), Value::Text(text)) => return self.write_text(id, text),
            (Target::Point(id), Value::Number(number)) => (id, number),
            _ => return Err(Refusal::InvalidValue),
        };
        let controlled = self.controlled(id);
        match controlled {
            Some(behind) => {
                if self.accept_request(origin, self.scope_of(behind)) != Standing::Bystander {
                    let value = self.value_behind(id, number);
                    self.supervision.ledger.record(behind.index(), value, Written::Alone);
                }
            }
            None => self.pending.has_room()?,
        }
        let model = self.model.clone();
        let point = &model.points[id.index()];
        if let Some(plugin) = point.plugin.filter(|_| point.info.served) {
            let slot = model.plugins[plugin].slots.iter().position(|&slot| slot == id.0).ok_or(Refusal::Failed)?;
            return self.ask_plugin(plugin, request::write(slot as u32, number), Some(id));
        }
        match point.view {
            View::Parameter(parameter) => return self.ask_drive(Operation::Write(parameter, number), entry.ty),
            View::Quantity(quantity, step) => {
                return self.ask_drive(self.quantity_write(quantity, number as f64 * step)?, entry.ty);
            }
            View::Refresh if number == 1 => self.request_restart(false),
            _ => {}
        }
        let stored = self.poke(id, number, true);
        if controlled.is_none() {
            self.follow_output_assembly();
        }
        self.step(Event::Written(None), controlled.or(Some(id)));
        if stored { self.await_store() } else { Ok(Outcome::OK) }
    }

    /// Writes an adapter setting for a protocol core, with effect at once even if the setting is staged.
    pub fn change_setting(&mut self, key: &str, number: i64) -> Outcome {
        let change = |device: &mut Self| {
            let id = device.model.find(key).ok_or(Refusal::NotFound)?;
            admits(device.model.point(id), number)?;
            device.values[id.index()] = number;
            if device.keep(id, number, false) { device.await_store() } else { Ok(Outcome::OK) }
        };
        change(self).into()
    }

    fn write_text(&mut self, id: PointId, text: String) -> Result<Outcome, Refusal> {
        self.pending.has_room()?;
        self.texts.insert(id, text.clone());
        let stored = self.model.point(id).storage == Storage::Stored && self.store_value(id, Value::Text(text));
        if stored { self.await_store() } else { Ok(Outcome::OK) }
    }

    /// Calls one of the claimed CIP [`services`](Self::services).
    pub fn call_service(&mut self, claim: &ServiceClaim, request: Request, origin: Origin) -> Outcome {
        let call = |device: &mut Self| {
            let is_wanted = |known: &ServiceClaim| (known.class, known.code) == (claim.class, claim.code);
            let plugin =
                device.service_claims().find(|service| is_wanted(&service.claim)).ok_or(Refusal::NotSupported)?.plugin;
            if claim.control {
                device.may_command(origin, Scope::Word)?;
                device.accept_request(origin, Scope::Word);
                device.supervision.ledger.record_service();
            }
            device.ask_plugin(plugin, request, None)
        };
        call(self).into()
    }

    pub(super) fn quantity_write(&self, quantity: Quantity, value: f64) -> Result<Operation, Refusal> {
        let parameter = self.link.table().holder(quantity, self.image.motor).ok_or(Refusal::NotFound)?;
        let count = parameter.count(quantity, value, self.image.motor)?;
        self.check_parameter(parameter.number, count)?;
        Ok(Operation::Write(parameter.number, count))
    }

    /// A number point's value, seen through its view.
    pub(super) fn peek(&self, id: PointId) -> i64 {
        let point = &self.model.points[id.index()];
        let of = |target: PointId| {
            let is_staged = point.info.staged || self.model.point(target).staged;
            if is_staged { self.staged[target.index()] } else { self.values[target.index()] }
        };
        point.info.ty.saturate(match &point.view {
            View::Own | View::Parameter(_) | View::Quantity(..) => of(id),
            View::Alias(target, offset) => of(*target).saturating_add(*offset),
            View::Byte(target, byte) => of(*target) >> (8 * byte) & 0xFF,
            View::Choice(choices) => {
                let chosen =
                    choices.iter().find(|(_, settings)| settings.iter().all(|&(target, value)| of(target) == value));
                chosen.map_or_else(|| point.info.default.number().unwrap_or(0), |choice| choice.0)
            }
            View::Refresh => 0,
        })
    }

    /// Sets a number point through its view. With `keep`, settings are stored too; returns whether any was.
    pub(super) fn poke(&mut self, id: PointId, number: i64, keep: bool) -> bool {
        let point = &self.model.points[id.index()];
        let staged = point.info.staged;
        let put = |device: &mut Self, target: PointId, number: i64| {
            let staged = staged || device.model.point(target).staged;
            if !staged {
                device.values[target.index()] = number;
            }
            keep && device.keep(target, number, staged)
        };
        match point.view {
            View::Own => put(self, id, number),
            View::Alias(target, offset) => put(self, target, number - offset),
            View::Byte(target, byte) => {
                let is_staged = staged || self.model.point(target).staged;
                let whole = if is_staged { self.staged[target.index()] } else { self.values[target.index()] };
                put(self, target, with_byte(whole, byte, number))
            }
            View::Choice(ref choices) => {
                let settings = choices.iter().find(|choice| choice.0 == number).map(|choice| choice.1.clone());
                settings.into_iter().flatten().fold(false, |stored, (target, value)| put(self, target, value) | stored)
            }
            View::Parameter(_) => {
                if let Some(mirror) = self.bound_mirror(id) {
                    self.send_bound(mirror, number);
                }
                false
            }
            View::Quantity(..) | View::Refresh => false,
        }
    }
}
