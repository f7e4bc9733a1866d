//! Which values a point takes.

use driveport_sdk::advert::PointInfo;
use driveport_sdk::{Address, Refusal, Type, Value};

use super::{Model, PointId, View};

/// Whether `number` is within the point's range and among its labels.
pub(crate) fn admits(info: &PointInfo, number: i64) -> Result<(), Refusal> {
    if number < info.min {
        Err(Refusal::TooLow)
    } else if number > info.max {
        Err(Refusal::TooHigh)
    } else if info.labels.is_empty() || info.labels.iter().any(|&(value, _)| value == number) {
        Ok(())
    } else {
        Err(Refusal::InvalidValue)
    }
}

impl Model {
    /// Whether a point, and whatever it is a view of, takes `number`.
    pub(crate) fn admits(&self, id: PointId, number: i64) -> Result<(), Refusal> {
        let point = &self.points[id.index()];
        admits(&point.info, number)?;
        match &point.view {
            View::Alias(target, offset) => admits(self.point(*target), number - offset),
            View::Choice(choices) if !choices.iter().any(|choice| choice.number == number) => {
                Err(Refusal::InvalidValue)
            }
            _ => Ok(()),
        }
    }

    /// The point that holds the value of `id`, which may be a view of it.
    pub(crate) fn behind(&self, id: PointId) -> PointId {
        match self.points[id.index()].view {
            View::Alias(target, _) | View::Byte(target, _) => target,
            _ => id,
        }
    }

    /// Whether two points are one, or are entries of one record, as the two halves of a ramp are.
    pub(crate) fn share_a_record(&self, first: PointId, second: PointId) -> bool {
        let record = |id: PointId| {
            self.point(id).addresses.iter().find_map(|address| match address {
                Address::CanOpen { index, .. } => Some(*index),
                _ => None,
            })
        };
        first == second || (record(first).is_some() && record(first) == record(second))
    }

    /// The control point that writing `id` writes, directly or through a view.
    pub(crate) fn controlled(&self, id: PointId) -> Option<PointId> {
        let behind = self.behind(id);
        (self.point(id).control || self.point(behind).control).then_some(behind)
    }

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
