//! The drive as a plugin sees it, whoever made it.

use serde::{Deserialize, Serialize};

use crate::wire::{ABSENT, signal};
use crate::{Axis, Homing, OwnWords, Position, Scalar, Status};

/// A speed in revolutions a minute.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rpm(pub f64);

/// A torque in newton-metres.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct NewtonMetres(pub f64);

/// A share of a nominal value; 100 is the whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Percent(pub f64);

impl Percent {
    /// The same share as [`Command::ref2`](crate::Command::ref2).
    #[inline]
    pub fn ref2(self) -> i32 {
        i32::rounded(self.0 * PER_UNIT)
    }
}

/// References, actual values and quantities all cross the link in thousandths.
const PER_UNIT: f64 = 1000.0;

/// How the drive controls its motor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ControlMode {
    /// Frequency control. REF1 and ACT1 are frequencies.
    Scalar = 0,
    /// Vector speed control.
    Speed = 1,
    /// Vector control, with REF2 as a torque reference.
    Torque = 2,
}

macro_rules! quantities {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// A value that drives have under different parameter numbers. The drive map says where it is.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        #[non_exhaustive]
        pub enum Quantity {
            $($(#[$doc])* $name,)*
        }

        impl Quantity {
            /// Every quantity.
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

// The order is part of the ABI: append only.
quantities! {
    /// The [`ControlMode`], as its number.
    ControlMode,
    /// Motor nominal voltage, V.
    NominalVoltage,
    /// Motor nominal current, A.
    NominalCurrent,
    /// Motor nominal frequency, Hz.
    NominalFrequency,
    /// Motor nominal speed, rpm.
    NominalSpeed,
    /// Motor nominal power, kW.
    NominalPower,
    /// The lowest speed, rpm.
    MinSpeed,
    /// The highest speed, rpm.
    MaxSpeed,
    /// The speed that a full-scale REF1 stands for, rpm.
    Ref1Max,
    /// The value that a full-scale REF2 stands for, %.
    Ref2Max,
    /// The time from zero to the highest speed, s.
    AccelTime,
    /// The time from the highest speed to zero, s.
    DecelTime,
    /// The current limit, A.
    CurrentLimit,
    /// The torque limit, % of nominal.
    TorqueLimit,
    /// Motor speed, rpm.
    Speed,
    /// Output frequency, Hz.
    Frequency,
    /// Motor current, A.
    Current,
    /// Motor torque, % of nominal.
    Torque,
    /// Output power, kW.
    Power,
    /// DC bus voltage, V.
    DcVoltage,
    /// Output voltage, V.
    OutputVoltage,
    /// The speed that the ramp generator asks for, rpm.
    SpeedDemand,
}

/// The drive's latest report. While the drive is lost, or the adapter has tripped, it shows a fault.
#[derive(Clone, Copy, Debug)]
pub struct Drive<'a> {
    pub(crate) signals: &'a [i64],
}

impl Drive<'_> {
    #[inline]
    pub(crate) fn signal(&self, index: usize) -> Option<i64> {
        self.signals.get(index).copied().filter(|&value| value != ABSENT)
    }

    /// Whether the link to the drive works.
    #[inline]
    pub fn is_online(&self) -> bool {
        self.signal(signal::DRIVE_ONLINE) == Some(1)
    }

    /// The status word.
    #[inline]
    pub fn status(&self) -> Status {
        Status::from_bits_retain(self.signal(signal::STATUS).unwrap_or(0) as u32)
    }

    /// Actual value 1, in the unit of [`Command::ref1`](crate::Command::ref1).
    #[inline]
    pub fn act1(&self) -> i32 {
        i32::saturating(self.signal(signal::ACT1).unwrap_or(0))
    }

    /// Actual value 2: torque, in 0.001 % of nominal.
    #[inline]
    pub fn act2(&self) -> i32 {
        i32::saturating(self.signal(signal::ACT2).unwrap_or(0))
    }

    /// The DRIVECOM code of the active fault, or 0.
    #[inline]
    pub fn fault_code(&self) -> u16 {
        u16::saturating(self.signal(signal::FAULT_CODE).unwrap_or(0))
    }

    /// The lowest DRIVECOM code among the active alarms, or 0.
    #[inline]
    pub fn alarm_code(&self) -> u16 {
        u16::saturating(self.signal(signal::ALARM_CODE).unwrap_or(0))
    }

    /// The position and the state of homing, if the drive can position.
    #[inline]
    pub fn axis(&self) -> Option<Axis> {
        let homing = match self.signal(signal::HOMING) {
            Some(1) => Homing::Done,
            Some(2) => Homing::Failed,
            _ => Homing::NotDone,
        };
        Some(Axis::new(Position(self.signal(signal::POSITION)?), homing))
    }

    /// The status word and actual value 1 as the drive sent them, if it does not speak DCU.
    #[inline]
    pub fn own_words(&self) -> Option<OwnWords> {
        let vendor = self.signal(signal::OWN_VENDOR)?;
        let word = self.signal(signal::OWN_WORD)?;
        Some(OwnWords::new(u16::saturating(vendor), word as u32, i32::saturating(self.signal(signal::OWN_VALUE)?)))
    }

    /// A quantity in its unit, if the drive has it.
    #[inline]
    pub fn quantity(&self, quantity: Quantity) -> Option<f64> {
        self.signal(signal::QUANTITIES + quantity as usize).map(|value| value as f64 / PER_UNIT)
    }

    /// The motor control mode.
    #[inline]
    pub fn control_mode(&self) -> ControlMode {
        match self.signal(signal::QUANTITIES + Quantity::ControlMode as usize) {
            Some(0) => ControlMode::Scalar,
            Some(2000) => ControlMode::Torque,
            _ => ControlMode::Speed,
        }
    }

    /// The motor's pole pairs, worked out from its nominal speed and frequency.
    #[inline]
    pub fn pole_pairs(&self) -> Option<u16> {
        pole_pairs(self.quantity(Quantity::NominalFrequency)?, Rpm(self.quantity(Quantity::NominalSpeed)?))
    }

    /// The motor's nominal torque, worked out from its nominal power and speed.
    #[inline]
    pub fn nominal_torque(&self) -> Option<NewtonMetres> {
        let radians_per_second = self.quantity(Quantity::NominalSpeed)? * std::f64::consts::TAU / 60.0;
        let torque = self.quantity(Quantity::NominalPower)? * 1000.0 / radians_per_second;
        torque.is_normal().then_some(NewtonMetres(torque))
    }

    /// The REF1 that asks for `speed`. In scalar mode that is a synchronous speed; without motor data it gives 0.
    #[inline]
    pub fn ref1(&self, speed: Rpm) -> i32 {
        self.rpm_per_unit().map_or(0, |rpm| i32::rounded(speed.0 / rpm * PER_UNIT))
    }

    /// Actual value 1 as a speed. In scalar mode that is the synchronous speed of the output frequency.
    #[inline]
    pub fn speed(&self) -> Rpm {
        Rpm(self.rpm_per_unit().map_or(0.0, |rpm| f64::from(self.act1()) * rpm / PER_UNIT))
    }

    /// Actual value 2 as a share of nominal torque.
    #[inline]
    pub fn torque(&self) -> Percent {
        Percent(f64::from(self.act2()) / PER_UNIT)
    }

    #[inline]
    fn rpm_per_unit(&self) -> Option<f64> {
        match self.control_mode() {
            ControlMode::Scalar => self.pole_pairs().map(|pairs| 60.0 / f64::from(pairs)),
            _ => Some(1.0),
        }
    }
}

/// The pole pairs of a motor with this name plate: the most whose synchronous speed is not below the nominal speed.
#[inline]
pub fn pole_pairs(nominal_hertz: f64, nominal_speed: Rpm) -> Option<u16> {
    // A synchronous motor's plate may round its speed up.
    const ROUNDING: f64 = 0.01;
    let pairs = 60.0 * nominal_hertz / nominal_speed.0 + ROUNDING;
    (pairs.is_finite() && pairs >= 1.0).then_some(pairs as u16)
}
