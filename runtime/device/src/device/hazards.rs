//! The settings in force that let the motor run on without its master.

use super::Device;
use crate::{PointId, Role};

/// A drive that takes longer than this many seconds to react to a lost master is worth a warning.
const LONG_LOSS_TIME: f64 = 10.0;

/// One such setting, with its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    /// A setting of the adapter or of a plugin.
    Setting(PointId, i64),
    /// A parameter of the drive. One that cannot be read has no value.
    Parameter(u16, Option<i64>),
}

impl Device {
    /// Every hazard, however it was set. This does not allocate.
    pub fn hazards(&self) -> impl Iterator<Item = Hazard> {
        let settings = self.model().run_on_settings.iter().filter_map(|(id, values)| {
            let value = self.values[*id];
            values.contains(&value).then_some(Hazard::Setting(*id, value))
        });
        let link = self.drive.link();
        let reaction = link.missing_watchdog().map(|(number, value)| Hazard::Parameter(number, value));
        let time = link.table().with_role(Role::LossTime).and_then(|row| {
            let value = link.peek(row.number).filter(|&value| value as f64 * row.step > LONG_LOSS_TIME)?;
            Some(Hazard::Parameter(row.number, Some(value)))
        });
        settings.chain(reaction).chain(time)
    }

    /// A hazard in words.
    pub fn describe_hazard(&self, hazard: Hazard) -> String {
        let setting = match hazard {
            Hazard::Setting(id, value) => {
                let info = self.model().point(id);
                let is_as_staged = value == self.settings.staged_values()[id];
                let source = if is_as_staged && self.settings.is_changed(id) {
                    " (stored)"
                } else if is_as_staged || info.staged {
                    ""
                } else {
                    " (set by a plugin)"
                };
                format!("{} = {}{source}", info.key, self.model().spell(id, value.into()))
            }
            Hazard::Parameter(number, None) => {
                format!("drive parameter {number} cannot be read, so it may be one that")
            }
            Hazard::Parameter(number, Some(value)) => {
                let meaning = self.drive.link().table().get(number).map(|row| match row.choices.get(&value) {
                    Some(choice) => format!(" ({}: {choice})", row.name),
                    None => format!(" ({})", row.name),
                });
                format!("drive parameter {number} = {value}{}", meaning.unwrap_or_default())
            }
        };
        format!("{setting} lets the motor run on without its master")
    }
}
