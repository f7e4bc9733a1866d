//! Turns the drive parameters that hold a quantity into signals.

use driveport_sdk::wire::{ABSENT, nearest, signal};
use driveport_sdk::{ControlMode, Quantity, Rpm, pole_pairs};

use super::Device;
use super::image::Image;
use crate::{Motor, WatchSlot};

/// Signals hold thousandths.
const PER_UNIT: f64 = 1000.0;

/// A drive parameter that holds a quantity.
pub(super) struct Holder {
    quantity: Quantity,
    /// Its index in the drive table.
    row: usize,
    slot: WatchSlot,
    last: Option<i64>,
    /// The size of one count, if the parameter holds the quantity for the present motor.
    factor: Option<f64>,
}

impl Image {
    pub fn quantity(&self, quantity: Quantity) -> Option<f64> {
        let value = self.signals[signal::QUANTITIES + quantity as usize];
        (value != ABSENT).then(|| value as f64 / PER_UNIT)
    }
}

impl Device {
    pub(super) fn watch_quantities(&mut self) {
        // The control mode and the name plate come first, since the others are converted with them.
        let holders = || self.link.table().holders();
        self.image.first_measured = holders().take_while(|holder| holder.0 < Quantity::Speed).count();
        let rows: Vec<_> = holders().map(|(quantity, row, parameter)| (quantity, row, parameter.number)).collect();
        let holder =
            |(quantity, row, number)| Holder { quantity, row, slot: self.link.watch(number), last: None, factor: None };
        self.image.holders = rows.into_iter().map(holder).collect();
    }

    /// As [`Self::read_quantities`], while the settings stay as they were.
    pub(super) fn read_measurements(&mut self) -> bool {
        let (Image { holders, signals, first_measured, online, .. }, mut any) = (&mut self.image, false);
        for holder in holders.iter_mut().skip(*first_measured).filter(|_| *online) {
            let count = self.link.latest(holder.slot);
            if let Some(factor) = holder.factor.filter(|_| std::mem::replace(&mut holder.last, count) != count) {
                signals[signal::QUANTITIES + holder.quantity as usize] =
                    count.map_or(ABSENT, |count| nearest(count as f64 * factor * PER_UNIT));
                any = true;
            }
        }
        any
    }

    /// Converts the parameters that changed. Returns whether any did.
    pub(super) fn read_quantities(&mut self) -> bool {
        let (mut any, mut motor_changed) = (false, false);
        for index in 0..self.image.holders.len() {
            let holder = &mut self.image.holders[index];
            let count = self.link.latest(holder.slot).filter(|_| self.image.online);
            if std::mem::replace(&mut holder.last, count) == count && !motor_changed {
                continue;
            }
            any = true;
            let (quantity, motor) = (holder.quantity, self.image.motor);
            let parameter = self.link.table().parameters().get(holder.row).filter(|row| row.applies(motor));
            holder.factor = parameter.and_then(|parameter| parameter.factor(quantity, motor));
            let Some(parameter) = parameter else { continue };
            let value = count.and_then(|count| match quantity {
                Quantity::ControlMode => parameter.control_mode(count).map(|mode| f64::from(mode as u8)),
                _ => holder.factor.map(|factor| count as f64 * factor),
            });
            self.image.signals[signal::QUANTITIES + quantity as usize] =
                value.map_or(ABSENT, |value| nearest(value * PER_UNIT));
            if quantity <= Quantity::NominalSpeed {
                let plate =
                    self.image.quantity(Quantity::NominalFrequency).zip(self.image.quantity(Quantity::NominalSpeed));
                self.image.motor = Motor {
                    scalar: self.image.quantity(Quantity::ControlMode) == Some(f64::from(ControlMode::Scalar as u8)),
                    pole_pairs: plate.and_then(|(hertz, rpm)| pole_pairs(hertz, Rpm(rpm))),
                };
                motor_changed |= self.image.motor != motor;
            }
        }
        any
    }
}
