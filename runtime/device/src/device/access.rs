//! Reading and writing single values.

use driveport_authority::{Scope, Standing, Written};
use driveport_sdk::advert::{ServiceClaim, Storage};
use driveport_sdk::wire::request;
use driveport_sdk::{Refusal, Request, Type, Value};

use super::changes::Sequel;
use super::{Device, Restart};
use crate::model::View;
use crate::pending::ACCEPTED;
use crate::{Entry, Operation, Origin, Outcome, PointId, Target};

/// The value that makes a refresh point act.
const REFRESH: i64 = 1;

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

impl Device {
    /// Reads an entry. A drive parameter is asked of the drive.
    pub fn read(&mut self, entry: Entry) -> Outcome {
        match entry.target {
            Target::Parameter(number) => self.ask_drive(Operation::Read(number), entry.ty),
            Target::Claimed(plugin, address) => self.ask_plugin(plugin, request::get(address), None),
            Target::Point(id) => match self.model().points[id.index()].view {
                View::Parameter(number) => self.ask_drive(Operation::Read(number), entry.ty),
                View::Quantity(..) if !self.drive.is_present() => Err(Refusal::NoAnswer),
                View::Quantity(quantity, _) if self.drive.quantity(quantity).is_none() => Err(Refusal::NotFound),
                // Nothing keeps a failed plugin's values up to date.
                View::Own if self.failure().is_some() && self.is_process_value(id) => Err(Refusal::Failed),
                _ => Ok(Outcome::Done(Ok(self.value(id)))),
            },
        }
        .into()
    }

    fn is_process_value(&self, id: PointId) -> bool {
        let info = self.model().point(id);
        info.storage == Storage::Volatile && info.ty.size().is_some()
    }

    /// Whether [`Self::write`] would take this value, as far as can be told without asking the drive or a plugin.
    pub fn check(&self, entry: Entry, value: &Value, origin: Origin) -> Result<(), Refusal> {
        if !entry.writable {
            return Err(Refusal::ReadOnly);
        }
        match entry.target {
            Target::Claimed(..) => Ok(()),
            Target::Parameter(number) => {
                self.drive.check_parameter(number, value.number().ok_or(Refusal::InvalidValue)?)
            }
            Target::Point(id) => self.check_point(id, value, origin),
        }
    }

    pub(super) fn check_point(&self, id: PointId, value: &Value, origin: Origin) -> Result<(), Refusal> {
        let model = self.model();
        let point = &model.points[id.index()];
        let info = &point.info;
        match (value, info.ty) {
            (Value::Text(text), Type::Text) if text.chars().count() as i64 > info.max => return Err(Refusal::TooLong),
            (Value::Text(_), Type::Text) => {}
            (&Value::Number(number), ty) if ty.size().is_some() => model.admits(id, number)?,
            _ => return Err(Refusal::InvalidValue),
        }
        let refreshes = matches!(point.view, View::Refresh) && value.number() == Some(REFRESH);
        if (info.stopped_only || refreshes) && self.drive.is_running() {
            return Err(Refusal::Running);
        }
        let Some(number) = value.number() else { return Ok(()) };
        let (target, number) = self.values.write_behind(id, number);
        if matches!(point.view, View::Own | View::Alias(..)) && !info.staged {
            self.may_choose(target, number)?;
            if model.point(target).affects_speed && self.drive.is_running() {
                self.takes_commands()?;
                self.supervision.may_change_speed(origin.host)?;
            }
        }
        if model.controlled(id).is_some() {
            self.may_request(origin, self.supervision.scope_of(target), &[(target, number)])?;
        }
        Ok(())
    }

    /// Writes an entry. A refused write changes nothing. A stored setting is in force, and answered, once it is on disk.
    pub fn write(&mut self, entry: Entry, value: Value, origin: Origin) -> Outcome {
        let written = self.check(entry, &value, origin).and_then(|()| match (entry.target, value) {
            (Target::Claimed(plugin, address), Value::Bytes(data)) => {
                self.ask_plugin(plugin, request::set(address, data), None)
            }
            (Target::Parameter(number), Value::Number(value)) => {
                self.ask_drive(Operation::Write(number, value), entry.ty)
            }
            (Target::Point(id), value) => self.write_point(id, value, origin),
            _ => Err(Refusal::InvalidValue),
        });
        written.into()
    }

    fn write_point(&mut self, id: PointId, value: Value, origin: Origin) -> Result<Outcome, Refusal> {
        let model = self.model().clone();
        let point = &model.points[id.index()];
        if let Some(number) = value.number() {
            if model.controlled(id).is_some() {
                self.take_as_command(id, number, origin);
            }
            if let Some(plugin) = point.plugin.filter(|_| point.info.served) {
                let slot = model.slot_of(plugin, id).ok_or(Refusal::Failed)?;
                return self.ask_plugin(plugin, request::write(slot, number), Some(id));
            }
            match point.view {
                View::Parameter(parameter) => {
                    return self.ask_drive(Operation::Write(parameter, number), point.info.ty);
                }
                View::Quantity(quantity, step) => {
                    return self.ask_drive(self.drive.quantity_write(quantity, number as f64 * step)?, point.info.ty);
                }
                View::Refresh if number == REFRESH => self.request_restart(Restart::Refresh),
                _ => {}
            }
        }
        self.write_own_values(vec![(id, value)], origin)
    }

    /// Writes several [settings](Entry::setting) in one change: all of them, or none.
    pub fn write_settings(&mut self, writes: Vec<(PointId, Value)>, origin: Origin) -> Outcome {
        for (id, value) in &writes {
            let entry = self.directory.entry(*id);
            let checked =
                entry.setting(self.model()).ok_or(Refusal::NotSupported).and(self.check(entry, value, origin));
            if let Err(refusal) = checked {
                return Outcome::Done(Err(refusal));
            }
        }
        self.write_own_values(writes, origin).into()
    }

    fn write_own_values(&mut self, writes: Vec<(PointId, Value)>, origin: Origin) -> Result<Outcome, Refusal> {
        let change = self.settings.writing(&writes, &self.values);
        if change.needs_disk() {
            return self.propose(change, Sequel::Write { writes, origin });
        }
        self.settings.apply(change, &mut self.values);
        self.follow_writes(&writes);
        Ok(Outcome::Done(ACCEPTED))
    }

    fn take_as_command(&mut self, id: PointId, number: i64, origin: Origin) {
        let scope = self.supervision.scope_of(self.model().behind(id));
        if self.accept_request(origin, scope) != Standing::Bystander {
            let (target, number) = self.values.write_behind(id, number);
            self.supervision.ledger.record(target.index(), number, Written::Alone);
        }
    }

    /// Lets the plugins see the points that a master has written.
    pub(super) fn follow_writes(&mut self, writes: &[(PointId, Value)]) {
        for &(id, _) in writes {
            let controlled = self.model().controlled(id);
            if controlled.is_none() {
                self.follow_output_assembly();
            }
            self.step_after_write(controlled.unwrap_or(id));
        }
    }

    /// Calls one of the claimed CIP [services](crate::Directory::services).
    pub fn call_service(&mut self, claim: &ServiceClaim, request: Request, origin: Origin) -> Outcome {
        let is_wanted = |known: &ServiceClaim| (known.class, known.code) == (claim.class, claim.code);
        let Some(plugin) =
            self.directory.service_claims().find(|known| is_wanted(&known.claim)).map(|known| known.plugin)
        else {
            return Outcome::Done(Err(Refusal::NotSupported));
        };
        if claim.control {
            if let Err(refusal) = self.may_command(origin, Scope::Word) {
                return Outcome::Done(Err(refusal));
            }
            self.accept_request(origin, Scope::Word);
            self.supervision.ledger.record_service();
        }
        self.ask_plugin(plugin, request, None).into()
    }
}
