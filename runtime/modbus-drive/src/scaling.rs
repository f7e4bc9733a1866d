//! Converts references and actual values, with the ranges that the drive's own parameters give.

use driveport_device::{DriveTable, Motor, Role};
use driveport_sdk::{ControlMode, Quantity, Rpm, Scalar, pole_pairs};

use crate::Analog;

/// DCU values are in thousandths.
const PER_UNIT: f64 = 1000.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Scaling {
    pub motor: Motor,
    /// The rpm in one unit of REF1, which is a hertz in scalar mode.
    rpm_per_unit: f64,
    /// The rpm that no reference stands for.
    bottom: f64,
    /// The rpm that a full reference stands for.
    top: f64,
    /// The percentage that a full REF2 stands for.
    ref2_max: f64,
    /// Whether the motor still turns at a reference of zero.
    pub has_lowest_speed: bool,
}

/// A quantity in its unit.
pub fn amount(quantity: Quantity, motor: Motor, table: &DriveTable, value: impl Fn(u16) -> Option<i64>) -> Option<f64> {
    let holder = table.holder(quantity, motor)?;
    Some(value(holder.number)? as f64 * holder.factor(quantity, motor)?)
}

impl Scaling {
    /// The error names the quantity that is missing.
    pub fn read(table: &DriveTable, ref1: Analog, value: impl Fn(u16) -> Option<i64>) -> Result<Self, Quantity> {
        let mut motor = Motor::default();
        if let Some(holder) = table.holder(Quantity::ControlMode, motor) {
            let mode =
                value(holder.number).and_then(|count| holder.control_mode(count)).ok_or(Quantity::ControlMode)?;
            motor.scalar = mode == ControlMode::Scalar;
        }
        let nominal_frequency = amount(Quantity::NominalFrequency, motor, table, &value);
        let nominal_speed = amount(Quantity::NominalSpeed, motor, table, &value);
        motor.pole_pairs = nominal_frequency.zip(nominal_speed).and_then(|(hertz, rpm)| pole_pairs(hertz, Rpm(rpm)));
        let rpm_per_unit =
            if motor.scalar { 60.0 / f64::from(motor.pole_pairs.ok_or(Quantity::NominalSpeed)?) } else { 1.0 };
        let of = |quantity| amount(quantity, motor, table, &value);
        let bottom = if ref1.from_minimum { of(Quantity::MinSpeed).ok_or(Quantity::MinSpeed)?.max(0.0) } else { 0.0 };
        let full_scale = if ref1.from_minimum { Quantity::MaxSpeed } else { Quantity::Ref1Max };
        let top = of(full_scale).filter(|&top| top > bottom).ok_or(full_scale)?;
        let ref1_min = table.with_role(Role::Ref1Min).and_then(|row| value(row.number));
        let has_lowest_speed =
            of(Quantity::MinSpeed).is_some_and(|rpm| rpm > 0.0) || ref1_min.is_some_and(|count| count > 0);
        Ok(Self {
            motor,
            rpm_per_unit,
            bottom,
            top,
            ref2_max: of(Quantity::Ref2Max).unwrap_or(100.0),
            has_lowest_speed,
        })
    }

    /// REF1 or ACT1 in this scaling's unit, given in that of `old`.
    pub fn convert(&self, value: i32, old: &Self) -> i32 {
        i32::rounded(f64::from(value) * old.rpm_per_unit / self.rpm_per_unit)
    }

    /// REF1 or ACT1 as its register holds it.
    pub fn speed_count(&self, analog: Analog, value: i32) -> u16 {
        let Self { bottom, top, .. } = *self;
        let rpm = f64::from(value) / PER_UNIT * self.rpm_per_unit;
        let share =
            if analog.from_minimum { ((rpm.abs() - bottom) / (top - bottom)).clamp(0.0, 1.0) } else { rpm / top };
        i16::rounded(share * f64::from(analog.full_scale)) as u16
    }

    /// The inverse of [`Self::speed_count`].
    pub fn speed(&self, analog: Analog, count: u16) -> i32 {
        let Self { bottom, top, .. } = *self;
        let share = f64::from(count as i16) / f64::from(analog.full_scale);
        i32::rounded((bottom + share.abs() * (top - bottom)).copysign(share) / self.rpm_per_unit * PER_UNIT)
    }

    /// REF2 or ACT2 as its register holds it.
    pub fn percent_count(&self, analog: Analog, value: i32) -> u16 {
        let share = if self.ref2_max > 0.0 { f64::from(value) / PER_UNIT / self.ref2_max } else { 0.0 };
        i16::rounded(share * f64::from(analog.full_scale)) as u16
    }

    /// The inverse of [`Self::percent_count`].
    pub fn percent(&self, analog: Analog, count: u16) -> i32 {
        i32::rounded(f64::from(count as i16) / f64::from(analog.full_scale) * self.ref2_max * PER_UNIT)
    }
}
