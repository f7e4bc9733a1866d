//! The objects that the runtime itself provides, described as tables.

use driveport_device::{Answer, Device, Outcome, Ticket, decode, encode};
use driveport_sdk::{Type, Value};
use serde::Serialize;

use super::{Failure, Response, Status};

/// One instance attribute of a built-in object.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Attribute {
    /// Its number.
    pub id: u16,
    /// Its name.
    pub name: &'static str,
    /// Its type; `Bytes` for a structure or an array.
    pub ty: Type,
    /// Whether Set_Attribute_Single may change it.
    pub settable: bool,
}

pub(crate) const fn get(id: u16, name: &'static str, ty: Type) -> Attribute {
    Attribute { id, name, ty, settable: false }
}

pub(crate) const fn set(id: u16, name: &'static str, ty: Type) -> Attribute {
    Attribute { id, name, ty, settable: true }
}

/// A built-in object class. A bus may list a common class again, to add attributes to it.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Class {
    /// Its class code.
    pub id: u16,
    /// Its name.
    pub name: &'static str,
    /// The revision of its definition.
    pub revision: u16,
    /// Its instance attributes.
    pub attributes: &'static [Attribute],
}

/// One explicit request.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub service: u8,
    pub class: u16,
    pub instance: u16,
    pub attribute: Option<u16>,
    pub data: &'a [u8],
}

/// A request that waits for the drive, a plugin or the disk.
#[derive(Clone, Copy, Debug)]
pub struct Waiting {
    pub ticket: Ticket,
    /// The type of the reply's data, if it has any.
    pub reply: Option<Type>,
}

impl Waiting {
    /// The response, once there is one.
    pub fn resume(self, device: &mut Device) -> Option<Response> {
        device.take(self.ticket).map(|answer| reply_data(answer, self.reply))
    }
}

/// How far a request has come.
#[derive(Debug)]
pub enum Progress {
    Done(Vec<u8>),
    Waiting(Waiting),
}

pub type Handled = Result<Progress, Failure>;

pub const DONE: Handled = Ok(Progress::Done(Vec::new()));

/// The progress of something asked of the device, whose answer is shown as `reply`.
pub fn progress(outcome: Outcome, reply: Option<Type>) -> Handled {
    Ok(match outcome {
        Outcome::Done(answer) => Progress::Done(reply_data(answer, reply)?),
        Outcome::Pending(ticket) => Progress::Waiting(Waiting { ticket, reply }),
    })
}

fn reply_data(answer: Answer, reply: Option<Type>) -> Response {
    let value = answer?;
    Ok(reply.map(|ty| to_bytes(ty, &value)).unwrap_or_default())
}

/// A value as CIP carries it. Text is a SHORT_STRING.
pub fn to_bytes(ty: Type, value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode(ty, value, &mut bytes);
    if ty == Type::Text {
        bytes.truncate(u8::MAX.into());
        bytes.insert(0, bytes.len() as u8);
    }
    bytes
}

pub fn from_bytes(ty: Type, data: &[u8]) -> Result<Value, Failure> {
    match (ty, data.split_first()) {
        (Type::Text, None) => Err(Status::NotEnoughData.into()),
        (Type::Text, Some((&length, text))) => {
            exact(text, length.into())?;
            Ok(Value::Text(text.iter().copied().map(char::from).collect()))
        }
        _ => Ok(decode(ty, data)?),
    }
}

/// Refuses `data` unless it has `length` bytes.
pub fn exact(data: &[u8], length: usize) -> Result<(), Failure> {
    match data.len().cmp(&length) {
        std::cmp::Ordering::Less => Err(Status::NotEnoughData.into()),
        std::cmp::Ordering::Greater => Err(Status::TooMuchData.into()),
        std::cmp::Ordering::Equal => Ok(()),
    }
}

/// An attribute of a built-in object.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub class: u16,
    pub instance: u16,
    pub attribute: u16,
}

/// The objects that one bus adds to the router.
pub trait BusObjects {
    /// The status for a class or instance that does not exist.
    const NO_OBJECT: Status;

    fn classes(&self) -> &'static [Class];

    /// Whether a request may write an output assembly.
    fn assemblies_are_settable(&self) -> bool {
        true
    }

    /// The instances that exist of one of [`Self::classes`].
    fn instances(&self, class: u16) -> Vec<u16>;

    /// The bus's share of the Identity object's status word.
    fn identity_status(&self, device: &Device) -> u16;

    /// The value of a listed attribute of an existing instance.
    fn get(&self, device: &Device, place: Place) -> Option<Value>;

    /// Sets a settable attribute of an existing instance. The value has the listed type.
    fn set(&mut self, device: &mut Device, place: Place, value: Value) -> Handled;

    /// The whole reply to Get_Attributes_All, for the classes that define one.
    fn get_all(&self, _device: &Device, _class: u16) -> Option<Vec<u8>> {
        None
    }

    /// Performs any other service on an existing instance.
    fn service(&mut self, device: &mut Device, request: Request<'_>) -> Option<Handled>;
}

pub fn number(value: impl Into<i64>) -> Value {
    Value::Number(value.into())
}
