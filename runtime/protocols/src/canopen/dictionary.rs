//! Reading and writing the object dictionary for the SDO server.

use driveport_device::{Answer, Coverage, Device, Operation, Outcome, Section, Ticket, decode, encode};
use driveport_sdk::{Refusal, Type, Value};

use super::communication::{STORED, identifier};
use super::objects::Object;
use super::pdo::{self, KINDS, Kind, Pdo};
use super::sdo::{Multiplexer, Need};
use super::{Abort, Nmt, SDO_REQUEST, SDO_RESPONSE, Server, origin, setup};

const STORE: u16 = 0x1010;
const RESTORE: u16 = 0x1011;
const ERROR_FIELD: u16 = 0x1003;
/// The subindices of those two objects.
const ALL: u8 = 1;
const COMMUNICATION: u8 = 2;
const APPLICATION: u8 = 3;
const DRIVE: u8 = 4;

/// An access that the device has yet to finish.
#[derive(Debug, Default)]
pub struct Access {
    ticket: Option<Ticket>,
    /// The type of the value, if this is a read.
    reads: Option<Type>,
    data: Vec<u8>,
    failure: Option<Abort>,
}

impl Access {
    fn add(&mut self, outcome: Outcome) {
        match outcome {
            Outcome::Pending(ticket) => self.ticket = Some(ticket),
            Outcome::Done(answer) => self.settle(answer),
        }
    }

    fn settle(&mut self, answer: Answer) {
        match (answer, self.reads) {
            (Ok(value), Some(ty)) => encode(ty, &value, &mut self.data),
            (Ok(_), None) => {}
            (Err(refusal), _) => self.failure = self.failure.or(Some(refusal.into())),
        }
    }

    /// The result, once there is one.
    pub fn poll(&mut self, device: &mut Device) -> Option<Result<Vec<u8>, Abort>> {
        if let Some(ticket) = self.ticket.take() {
            self.add(device.take(ticket).map_or(Outcome::Pending(ticket), Outcome::Done));
        }
        if self.ticket.is_some() {
            return None;
        }
        Some(match self.failure {
            Some(abort) => Err(abort),
            None => Ok(std::mem::take(&mut self.data)),
        })
    }

    pub fn abandon(self, device: &mut Device) {
        if let Some(ticket) = self.ticket {
            device.abandon(ticket);
        }
    }
}

impl Server {
    /// Starts what the SDO server needs.
    pub(super) fn access(&mut self, device: &mut Device, at: Multiplexer, need: Need) -> Access {
        let mut access = Access::default();
        if let Err(abort) = self.try_access(device, at, need, &mut access) {
            access.failure = Some(abort);
        }
        access
    }

    fn try_access(
        &mut self,
        device: &mut Device,
        at: Multiplexer,
        need: Need,
        access: &mut Access,
    ) -> Result<(), Abort> {
        let object = Object::find(at, device)?;
        let ty = object.ty();
        let (mut data, exact) = match need {
            Need::Read => {
                access.reads = Some(ty);
                access.add(match object {
                    Object::Application(entry) => device.read(entry),
                    Object::Highest(sub) => Outcome::Done(Ok(i64::from(sub).into())),
                    Object::Communication(_) => Outcome::Done(Ok(self.communication_value(at, device))),
                });
                return Ok(());
            }
            _ if !object.is_writable() => return Err(Abort::READ_ONLY),
            Need::MayWrite => return Ok(()),
            Need::Write { data, exact } => (data, exact),
        };
        if !exact && let Some(size) = ty.size() {
            data.truncate(size);
        }
        let value = match ty {
            Type::Text => {
                Value::Text(data.iter().take_while(|&&byte| byte != 0).map(|&byte| char::from(byte)).collect())
            }
            _ => decode(ty, &data)?,
        };
        match (object, at.index, value.number().unwrap_or(0) as u32) {
            (Object::Application(entry), ..) => access.add(device.write(entry, value, origin(device))),
            (_, ERROR_FIELD, 0) => self.emergencies.history.clear(),
            (_, ERROR_FIELD, _) => return Err(Abort::VALUE),
            (_, STORE, _) if data == b"save" => {
                let communication = self.parameters.to_store(self.initial);
                access.add(device.save(coverage(device, at.sub, communication, Operation::Save)));
            }
            (_, RESTORE, _) if data == b"load" => access.add(restore(device, at.sub)?),
            (_, STORE | RESTORE, _) => return Err(Abort::NOT_STORED),
            (_, _, value) => self.configure(device, at, value)?,
        }
        Ok(())
    }

    pub(super) fn communication_value(&self, at: Multiplexer, device: &Device) -> Value {
        let identity = &self.identity;
        let history = &self.emergencies.history;
        let (major, minor) = identity.revision;
        i64::from(match (at.index, at.sub) {
            (0x1000, _) => identity.device_type.or(device.profile().canopen_device_type).unwrap_or(0),
            (0x1001, _) => self.emergencies.register().into(),
            (ERROR_FIELD, 0) => history.len() as u32,
            (ERROR_FIELD, sub) => history.get(usize::from(sub - 1)).map_or(0, |&code| code.into()),
            (0x1008, _) => return identity.product_name.as_str().into(),
            (0x1009, _) => return "V.1.00".into(),
            (0x100A, _) => return Value::Text(format!("V.{major}.{minor:02}")),
            // It stores and restores on command.
            (STORE | RESTORE, _) => 1,
            (0x1018, 1) => identity.vendor_id,
            (0x1018, 2) => identity.product_code,
            (0x1018, 3) => u32::from(major) << 16 | u32::from(minor),
            (0x1018, _) => identity.serial_number,
            (0x1200, 1) => self.id(SDO_REQUEST).into(),
            (0x1200, _) => self.id(SDO_RESPONSE).into(),
            _ => self.parameters.get(at).unwrap_or(0),
        })
        .into()
    }

    fn configure(&mut self, device: &mut Device, at: Multiplexer, value: u32) -> Result<(), Abort> {
        let before = self.parameters;
        let mut after = self.parameters;
        after.put(at, value);
        match KINDS.into_iter().find(|kind| kind.mapping() == at.index) {
            Some(kind) => {
                self.check_mapping(kind, at.sub, value, device)?;
                pdo::compile(kind, &after.pdo(kind), device)?;
                if at.sub == 0 && !setup::is_from_settings(device) {
                    setup::show_mapping(kind, after.pdo(kind), self.config, device);
                }
            }
            None if after.pdos.iter().any(|pdo| identifier(pdo.cob_id) == Some(after.sync_id as u16))
                && after != before =>
            {
                return Err(Abort::VALUE);
            }
            None => before.check(at, value)?,
        }
        self.parameters = after;
        self.filter_changed = true;
        self.error_control.configure(&before, &after, device.now());
        let mut ends_control = false;
        for (kind, pdo) in KINDS.into_iter().zip(&mut self.pdos) {
            let old = before.pdo(kind);
            let new = after.pdo(kind);
            if (identifier(old.cob_id), old.count) != (identifier(new.cob_id), new.count) {
                // The commands that it carried have ended, and nothing would notice their absence.
                ends_control |= pdo.has_controlled;
                *pdo = Pdo::new(kind, new, device);
            } else if old != new {
                pdo.retune(new, device.now());
            }
        }
        if ends_control {
            self.end_control(device);
        }
        Ok(())
    }

    fn check_mapping(&self, kind: Kind, sub: u8, value: u32, device: &Device) -> Result<(), Abort> {
        let pdo = self.parameters.pdo(kind);
        if self.nmt == Nmt::Operational && identifier(pdo.cob_id).is_some() {
            return Err(Abort::DEVICE_STATE);
        }
        // Subindex 0 is the number of mapped objects, which must be 0 while the entries change.
        if sub == 0 {
            return Ok(());
        }
        if pdo.count != 0 {
            return Err(Abort::UNSUPPORTED);
        }
        if sub == 1 && setup::fixed_object(kind, self.config, device).is_some_and(|fixed| fixed != value) {
            return Err(Abort::READ_ONLY);
        }
        if value == 0 { Ok(()) } else { pdo::mapped(value, kind.direction, device).map(drop) }
    }
}

/// What a subindex of 1010h or 1011h covers. `communication` is what is then stored of the communication parameters.
fn coverage(device: &Device, sub: u8, communication: Vec<(String, Value)>, operation: Operation) -> Coverage {
    // A drive that cannot do it must not fail the request for all the other parameters.
    let is_supported = device.drive().link().can_do(operation) != Err(Refusal::NotSupported);
    Coverage {
        section: matches!(sub, ALL | COMMUNICATION).then_some(Section { prefix: STORED, values: communication }),
        points: matches!(sub, ALL | APPLICATION),
        drive: sub == DRIVE || (sub == ALL && is_supported),
    }
}

/// The defaults of the communication and application parameters apply from the next reset, and the drive's at once.
fn restore(device: &mut Device, sub: u8) -> Result<Outcome, Abort> {
    if matches!(sub, ALL | DRIVE) && device.drive().is_running() {
        return Err(Abort::DEVICE_STATE);
    }
    Ok(device.restore(coverage(device, sub, Vec::new(), Operation::RestoreDefaults)))
}
