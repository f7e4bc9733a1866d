//! A drive's parameters and faults, as read from its drive map.

use std::collections::BTreeMap;

use driveport_sdk::{ControlMode, Quantity, Refusal, Type};
use serde::{Deserialize, Serialize};

use super::{FaultRole, Role};

/// When a parameter may be written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    /// At any time.
    #[default]
    Always,
    /// While the motor is stopped.
    Stopped,
    /// Never.
    ReadOnly,
}

/// The motor control modes in which a parameter's role holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Variant {
    /// Frequency control.
    Scalar,
    /// Speed and torque control.
    Vector,
}

/// What converting a parameter to its quantity depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Motor {
    /// Whether the control mode is scalar.
    pub scalar: bool,
    /// The pole pairs, once the name plate is known.
    pub pole_pairs: Option<u16>,
}

/// What a drive does when it has lost its master.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LossReaction {
    /// Nothing: it does not notice.
    None,
    /// It warns, and keeps the motor turning.
    KeepsTurning,
    /// It trips.
    Trips,
}

/// One drive parameter.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parameter {
    /// Its number.
    pub number: u16,
    /// Its name.
    pub name: String,
    /// Its data type.
    pub ty: Type,
    /// Its unit.
    pub unit: String,
    /// The size of one count in that unit.
    pub step: f64,
    /// The size of one count in hertz, if it is a frequency in scalar mode and a speed otherwise.
    pub scalar_step: Option<f64>,
    /// Its lowest value.
    pub min: i64,
    /// Its highest value.
    pub max: i64,
    /// Its value in the simulated drive.
    pub default: i64,
    /// When it may be written.
    pub access: Access,
    /// Whether it is process data, which the drive never saves.
    pub volatile: bool,
    /// Its allowed values with their meanings; empty if the whole range is allowed.
    pub choices: BTreeMap<i64, String>,
    /// What it is for.
    pub role: Option<Role>,
    /// The modes in which the role holds; all if `None`.
    pub variant: Option<Variant>,
    /// The parameter whose value is the number of the one that this shows.
    pub shows: Option<u16>,
}

impl Parameter {
    /// The quantity that it holds.
    pub fn quantity(&self) -> Option<Quantity> {
        if let Some(Role::Quantity(quantity)) = self.role { Some(quantity) } else { None }
    }

    /// Whether `value` is within its range and among its choices.
    pub fn admits(&self, value: i64) -> Result<(), Refusal> {
        if value < self.min {
            Err(Refusal::TooLow)
        } else if value > self.max {
            Err(Refusal::TooHigh)
        } else if self.choices.is_empty() || self.choices.contains_key(&value) {
            Ok(())
        } else {
            Err(Refusal::InvalidValue)
        }
    }

    /// Whether its role holds for `motor`.
    pub fn applies(&self, motor: Motor) -> bool {
        self.variant.is_none_or(|variant| (variant == Variant::Scalar) == motor.scalar)
    }

    /// The size of one count in the unit of `quantity`. A speed that the drive keeps in hertz needs the pole pairs.
    pub fn factor(&self, quantity: Quantity, motor: Motor) -> Option<f64> {
        let is_speed =
            matches!(quantity, Quantity::MinSpeed | Quantity::MaxSpeed | Quantity::Ref1Max | Quantity::SpeedDemand);
        if is_speed { self.speed_factor(motor) } else { Some(self.step) }
    }

    /// The size of one count in rpm, for a parameter that is a speed.
    pub fn speed_factor(&self, motor: Motor) -> Option<f64> {
        match self.scalar_step.filter(|_| motor.scalar).or((self.unit == "Hz").then_some(self.step)) {
            Some(hertz) => motor.pole_pairs.map(|pairs| hertz * 60.0 / f64::from(pairs)),
            None => Some(self.step),
        }
    }

    /// The control mode that `value` selects, for the parameter with that role.
    pub fn control_mode(&self, value: i64) -> Option<ControlMode> {
        match self.choices.get(&value)?.as_str() {
            "scalar" => Some(ControlMode::Scalar),
            "speed" => Some(ControlMode::Speed),
            "torque" => Some(ControlMode::Torque),
            _ => None,
        }
    }

    /// The reaction that `value` selects, for the parameter with that role.
    pub fn loss_reaction(&self, value: i64) -> Option<LossReaction> {
        Some(match self.choices.get(&value)?.as_str() {
            "none" => LossReaction::None,
            "last-speed" | "constant-speed" => LossReaction::KeepsTurning,
            _ => LossReaction::Trips,
        })
    }

    /// The count that stands for `value` of `quantity`.
    pub fn count(&self, quantity: Quantity, value: f64, motor: Motor) -> Result<i64, Refusal> {
        if quantity == Quantity::ControlMode {
            let selects = |count: &i64| self.control_mode(*count).is_some_and(|mode| f64::from(mode as u8) == value);
            return self.choices.keys().copied().find(selects).ok_or(Refusal::InvalidValue);
        }
        Ok((value / self.factor(quantity, motor).ok_or(Refusal::NoAnswer)?).round() as i64)
    }
}

/// One fault or alarm.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Fault {
    /// The drive's own number for it.
    pub number: u16,
    /// Its name.
    pub name: String,
    /// Its DRIVECOM code.
    pub code: u16,
    /// The event that the simulated drive raises it for.
    pub role: Option<FaultRole>,
}

/// A drive's parameters and faults.
#[derive(Clone, Debug, Default)]
pub struct DriveTable {
    parameters: Vec<Parameter>,
    /// Each parameter that holds a quantity, by its index, in the order of the quantities.
    holders: Vec<(Quantity, usize)>,
    /// Its faults and alarms.
    pub faults: Vec<Fault>,
    /// Whether the drive keeps a written parameter without being asked to save.
    pub saves_on_write: bool,
}

impl DriveTable {
    /// A table of these rows, in any order.
    pub fn new(mut parameters: Vec<Parameter>, faults: Vec<Fault>, saves_on_write: bool) -> Self {
        parameters.sort_by_key(|parameter| parameter.number);
        let rows = parameters.iter().enumerate();
        let mut holders: Vec<_> = rows.filter_map(|(row, parameter)| Some((parameter.quantity()?, row))).collect();
        holders.sort_unstable();
        Self { parameters, holders, faults, saves_on_write }
    }

    /// The first parameter that has this role.
    pub fn with_role(&self, role: Role) -> Option<&Parameter> {
        self.parameters.iter().find(|row| row.role == Some(role))
    }

    /// The fault that the drive raises for an event.
    pub fn fault_for(&self, role: FaultRole) -> Option<&Fault> {
        self.faults.iter().find(|fault| fault.role == Some(role))
    }

    /// The parameters, by rising number.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// A parameter's index in [`Self::parameters`].
    pub fn index(&self, number: u16) -> Option<usize> {
        self.parameters.binary_search_by_key(&number, |parameter| parameter.number).ok()
    }

    /// The parameter with this number.
    pub fn get(&self, number: u16) -> Option<&Parameter> {
        self.parameters.get(self.index(number)?)
    }

    /// The parameters that hold a quantity, each with its index, in the order of the quantities.
    pub fn holders(&self) -> impl Iterator<Item = (Quantity, usize, &Parameter)> {
        self.holders.iter().map(|&(quantity, row)| (quantity, row, &self.parameters[row]))
    }

    /// The parameter that holds `quantity` for `motor`.
    pub fn holder(&self, quantity: Quantity, motor: Motor) -> Option<&Parameter> {
        self.holders()
            .find(|&(held, _, parameter)| held == quantity && parameter.applies(motor))
            .map(|(.., parameter)| parameter)
    }

    /// The fault with this number.
    pub fn fault(&self, number: u16) -> Option<&Fault> {
        self.faults.iter().find(|fault| fault.number == number)
    }
}
