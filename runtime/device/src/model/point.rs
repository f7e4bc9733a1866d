//! Which values a point takes.

use driveport_sdk::advert::PointInfo;
use driveport_sdk::{Refusal, Type, Value};

use super::{Model, PointId};

/// Whether `number` is within the point's range and among its labels.
pub(crate) fn admits(info: &PointInfo, number: i64) -> Result<(), Refusal> {
    match number {
        _ if number < info.min => Err(Refusal::TooLow),
        _ if number > info.max => Err(Refusal::TooHigh),
        _ if !info.labels.is_empty() && !info.labels.iter().any(|label| label.0 == number) => {
            Err(Refusal::InvalidValue)
        }
        _ => Ok(()),
    }
}

impl Model {
    /// Turns a setting as written, a number or a label, into the point's value. The error says what is allowed.
    pub fn parse(&self, id: PointId, written: &Value) -> Result<Value, String> {
        let info = self.point(id);
        let value = match (written, info.ty) {
            (Value::Text(text), Type::Text) => (text.chars().count() as i64 <= info.max).then(|| written.clone()),
            (_, Type::Text | Type::Bytes) => None,
            (Value::Number(number), _) => admits(info, *number).is_ok().then(|| written.clone()),
            (Value::Text(word), _) => {
                let mut labels = info.labels.iter();
                labels.find(|(_, label)| label.eq_ignore_ascii_case(word)).map(|(number, _)| Value::Number(*number))
            }
            _ => None,
        };
        value.ok_or_else(|| self.allowed(id))
    }

    /// A value as it is best written down: by its label, if it has one. Labels outlive a change of numbering.
    pub fn spell(&self, id: PointId, value: Value) -> Value {
        let label = self.point(id).labels.iter().find(|(number, _)| value.number() == Some(*number));
        label.map_or(value, |(_, label)| Value::Text(label.clone()))
    }

    /// The values that a point takes, in words.
    pub fn allowed(&self, id: PointId) -> String {
        let info = self.point(id);
        match info.ty {
            Type::Text => format!("text of up to {} characters", info.max),
            Type::Bytes => "fixed bytes".into(),
            _ if !info.labels.is_empty() => info.labels.iter().map(|label| &*label.1).collect::<Vec<_>>().join(", "),
            Type::Bool => "true, false".into(),
            _ => format!("{} to {}", info.min, info.max),
        }
    }
}
