//! Turns the drive parameters that hold a quantity into signals.

use driveport_sdk::wire::{ABSENT, nearest, signal};
use driveport_sdk::{ControlMode, Quantity, Rpm, pole_pairs};

use super::{DriveLink, Motor, WatchSlot};

/// Signals hold thousandths.
const PER_UNIT: f64 = 1000.0;

/// A quantity in its unit, if the signals have it.
pub(super) fn read(signals: &[i64], quantity: Quantity) -> Option<f64> {
    let value = signals[signal::QUANTITIES + quantity as usize];
    (value != ABSENT).then(|| value as f64 / PER_UNIT)
}

/// A drive parameter that holds a quantity.
struct Holder {
    quantity: Quantity,
    /// Its index in the drive table.
    row: usize,
    slot: WatchSlot,
    last: Option<i64>,
}

#[derive(Default)]
pub(super) struct Quantities {
    /// The control mode and the name plate come first, since the others are converted with them.
    holders: Vec<Holder>,
    pub motor: Motor,
}

impl Quantities {
    /// Asks the link for the parameters that hold one.
    pub fn watch(&mut self, link: &mut dyn DriveLink) {
        let rows: Vec<_> = link.table().holders().map(|(quantity, row, held)| (quantity, row, held.number)).collect();
        let holder = |(quantity, row, number)| Holder { quantity, row, slot: link.watch(number), last: None };
        self.holders = rows.into_iter().map(holder).collect();
    }

    /// Converts the parameters that changed. Returns whether any did.
    pub fn convert(&mut self, link: &dyn DriveLink, is_online: bool, signals: &mut [i64]) -> bool {
        let mut has_changed = false;
        let mut has_motor_changed = false;
        for holder in &mut self.holders {
            let count = if is_online { link.latest(holder.slot) } else { None };
            if count == holder.last && !has_motor_changed {
                continue;
            }
            holder.last = count;
            has_changed = true;
            let row = link.table().parameters().get(holder.row);
            let Some(parameter) = row.filter(|parameter| parameter.applies(self.motor)) else { continue };
            let value = count.and_then(|count| match holder.quantity {
                Quantity::ControlMode => parameter.control_mode(count).map(|mode| f64::from(mode as u8)),
                quantity => parameter.factor(quantity, self.motor).map(|factor| count as f64 * factor),
            });
            signals[signal::QUANTITIES + holder.quantity as usize] =
                value.map_or(ABSENT, |value| nearest(value * PER_UNIT));
            if holder.quantity <= Quantity::NominalSpeed {
                let motor = motor_in(signals);
                has_motor_changed |= motor != self.motor;
                self.motor = motor;
            }
        }
        has_changed
    }
}

fn motor_in(signals: &[i64]) -> Motor {
    let plate = read(signals, Quantity::NominalFrequency).zip(read(signals, Quantity::NominalSpeed));
    Motor {
        scalar: read(signals, Quantity::ControlMode) == Some(f64::from(ControlMode::Scalar as u8)),
        pole_pairs: plate.and_then(|(hertz, rpm)| pole_pairs(hertz, Rpm(rpm))),
    }
}
