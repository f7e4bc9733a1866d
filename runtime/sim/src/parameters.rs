//! The simulated drive's parameter values, and the set-up that follows from them.

use std::f64::consts::TAU;
use std::sync::Arc;

use driveport_device::{DriveTable, Motor, Parameter};
use driveport_sdk::{ControlMode, Quantity, Refusal, Rpm, pole_pairs};
use serde::Deserialize;
use serde::de::IntoDeserializer;

use crate::control::Stop;

/// Why a drive map cannot be simulated.
#[derive(Debug, thiserror::Error)]
pub enum SimError {
    /// The map lacks something essential.
    #[error("the simulated drive needs a parameter with a non-zero default for {0:?}")]
    Missing(Quantity),
    /// A default cannot be set.
    #[error("parameter {0} cannot be {1}: {2}")]
    Default(u16, i64, Refusal),
}

/// What the simulation does with a parameter, beyond the quantities that plugins see.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    #[serde(skip)]
    Quantity(Quantity),
    StartSource,
    StartSource2,
    Direction,
    Location,
    Ref1Source,
    Ref2Source,
    Ref1Min,
    Ref2Min,
    TorqueReference,
    RunEnable,
    ResetSource,
    StopMode,
    AccelTime2,
    DecelTime2,
    EmergencyTime,
    LossAction,
    LossTime,
    LossSpeed,
    SupervisionSpeed,
    Save,
    AnalogInput,
    PowerPercent,
    LastFault,
    ControlWordLow,
    ControlWordHigh,
    StatusWordLow,
    StatusWordHigh,
}

fn role(name: &str) -> Result<Role, String> {
    let text = || IntoDeserializer::<serde::de::value::Error>::into_deserializer(name);
    let expected = |error: serde::de::value::Error| {
        error.to_string().split_once("one of ").map(|list| list.1.replace('`', "")).unwrap_or_default()
    };
    Quantity::deserialize(text()).map(Role::Quantity).or_else(|first| {
        Role::deserialize(text()).map_err(|second| format!("{}, {}", expected(first), expected(second)))
    })
}

/// Whether a parameter can have the role called `name`. The error lists the roles.
pub fn check_role(name: &str) -> Result<(), String> {
    role(name).map(drop)
}

/// Where a signal comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Source {
    #[default]
    Fieldbus,
    /// The start terminal or the analog input.
    Terminal,
    /// Nowhere, or the panel, on which nobody presses anything.
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LossAction {
    None,
    #[default]
    Coast,
    /// Fault, stopping by the stop function.
    Stop,
    ConstantSpeed,
    LastSpeed,
}

/// The parameters in plain units: rpm, seconds, and torque as a fraction of nominal.
#[derive(Clone, Copy, Debug, Default)]
pub struct Setup {
    pub motor: Motor,
    pub torque_mode: bool,
    pub synchronous_speed: f64,
    pub nominal_speed: f64,
    pub nominal_frequency: f64,
    pub nominal_voltage: f64,
    pub nominal_current: f64,
    /// In newton-metres.
    pub nominal_torque: f64,
    pub min_speed: f64,
    pub max_speed: f64,
    pub ref1_range: (f64, f64),
    pub ref2_range: (f64, f64),
    pub torque_limit: f64,
    /// The torque reference, if the drive takes it from a parameter and not from REF2.
    pub torque_reference: Option<f64>,
    pub ramps: [(f64, f64); 2],
    pub emergency_time: f64,
    pub stop: Stop,
    pub start_sources: [Source; 2],
    pub reference_sources: [Source; 2],
    /// Whether EXT2 is always or never in force, if the fieldbus does not choose.
    pub ext2: Option<bool>,
    /// Whether the motor always or never runs in reverse, if the command does not choose.
    pub reverse: Option<bool>,
    pub needs_run_enable: bool,
    pub fieldbus_resets: bool,
    pub loss_action: LossAction,
    pub loss_time: f64,
    pub loss_speed: f64,
    pub supervision_speed: Option<f64>,
}

pub struct Parameters {
    pub table: Arc<DriveTable>,
    pub roles: Vec<Option<Role>>,
    pub values: Vec<i64>,
    defaults: Vec<i64>,
    pub setup: Setup,
    /// Set when any value may have changed for a reason other than the motor's running.
    pub touched: bool,
}

impl Parameters {
    pub fn new(table: Arc<DriveTable>, defaults: &[(u16, i64)], saved: &[(u16, i64)]) -> Result<Self, SimError> {
        let roles = table.parameters().iter().map(|parameter| role(parameter.role.as_deref()?).ok()).collect();
        let values = table.parameters().iter().map(|parameter| parameter.default).collect();
        let mut parameters =
            Self { table, roles, values, defaults: Vec::new(), setup: Setup::default(), touched: true };
        parameters.derive_setup();
        for quantity in [Quantity::NominalSpeed, Quantity::NominalFrequency, Quantity::NominalPower, Quantity::MaxSpeed]
        {
            parameters
                .amount(Role::Quantity(quantity))
                .filter(|amount| *amount > 0.0)
                .ok_or(SimError::Missing(quantity))?;
        }
        parameters.load(defaults, |number, value, refusal| Err(SimError::Default(number, value, refusal)))?;
        parameters.defaults = parameters.values.clone();
        parameters.load(saved, |number, value, refusal| {
            tracing::warn!("not using stored drive parameter {number} = {value}: {refusal}");
            Ok(())
        })?;
        Ok(parameters)
    }

    /// Sets the control mode first, since it rescales other parameters.
    fn load(
        &mut self,
        values: &[(u16, i64)],
        refused: impl Fn(u16, i64, Refusal) -> Result<(), SimError>,
    ) -> Result<(), SimError> {
        let mut values = values.to_vec();
        values.sort_by_key(|&(number, _)| {
            self.table.get(number).and_then(Parameter::quantity) != Some(Quantity::ControlMode)
        });
        for (number, value) in values {
            let result = self.table.index(number).ok_or(Refusal::NotFound).and_then(|row| self.set(row, value));
            result.or_else(|refusal| refused(number, value, refusal))?;
        }
        Ok(())
    }

    pub fn set(&mut self, row: usize, value: i64) -> Result<(), Refusal> {
        self.table.parameters()[row].admits(value)?;
        let before = self.setup.motor;
        self.values[row] = value;
        self.derive_setup();
        if self.setup.motor.scalar != before.scalar {
            // A range that is in rpm in one mode and in hertz in the other keeps its speed.
            for (parameter, value) in self.table.parameters().iter().zip(&mut self.values) {
                if let (Some(_), Some(old), Some(new)) =
                    (parameter.scalar_step, parameter.speed_factor(before), parameter.speed_factor(self.setup.motor))
                {
                    *value = ((*value as f64 * old / new).round() as i64).clamp(parameter.min, parameter.max);
                }
            }
            self.derive_setup();
        }
        Ok(())
    }

    pub fn restore_defaults(&mut self) {
        self.values.clone_from(&self.defaults);
        self.derive_setup();
    }

    /// What a later run needs to start from these values.
    pub fn changed(&self) -> Vec<(u16, i64)> {
        let rows = self.table.parameters().iter().zip(self.values.iter().zip(&self.defaults));
        let is_setting = |parameter: &Parameter| !parameter.volatile;
        rows.filter(|(parameter, (value, default))| {
            is_setting(parameter) && (value != default || parameter.scalar_step.is_some())
        })
        .map(|(parameter, (value, _))| (parameter.number, *value))
        .collect()
    }

    fn find(&self, role: Role) -> Option<(&Parameter, i64)> {
        let rows = self.table.parameters().iter().zip(&self.roles).zip(&self.values);
        let mut holders =
            rows.filter(|((parameter, held), _)| **held == Some(role) && parameter.applies(self.setup.motor));
        holders.next().map(|((parameter, _), value)| (parameter, *value))
    }

    fn amount(&self, role: Role) -> Option<f64> {
        self.find(role).map(|(parameter, value)| value as f64 * parameter.step)
    }

    fn quantity(&self, quantity: Quantity) -> Option<f64> {
        self.amount(Role::Quantity(quantity))
    }

    fn speed(&self, role: Role) -> Option<f64> {
        self.find(role).and_then(|(parameter, value)| Some(value as f64 * parameter.speed_factor(self.setup.motor)?))
    }

    fn choice(&self, role: Role) -> Option<&str> {
        self.find(role).and_then(|(parameter, value)| parameter.choices.get(&value)).map(String::as_str)
    }

    fn source(&self, role: Role) -> Source {
        match self.choice(role) {
            None | Some("fieldbus") => Source::Fieldbus,
            Some("terminal") => Source::Terminal,
            Some(_) => Source::Other,
        }
    }

    fn derive_setup(&mut self) {
        self.touched = true;
        let mode = self
            .find(Role::Quantity(Quantity::ControlMode))
            .and_then(|(parameter, value)| parameter.control_mode(value));
        // A name plate of zeros must not reach a division.
        let plate = |quantity| self.quantity(quantity).unwrap_or(0.0).max(0.001);
        let (nominal_speed, nominal_frequency) = (plate(Quantity::NominalSpeed), plate(Quantity::NominalFrequency));
        let (nominal_voltage, nominal_current) = (plate(Quantity::NominalVoltage), plate(Quantity::NominalCurrent));
        let nominal_torque = plate(Quantity::NominalPower) * 1000.0 / (nominal_speed * TAU / 60.0);
        let pairs = pole_pairs(nominal_frequency, Rpm(nominal_speed)).unwrap_or(1);
        self.setup.motor = Motor { scalar: mode == Some(ControlMode::Scalar), pole_pairs: Some(pairs) };

        let max_speed = self.speed(Role::Quantity(Quantity::MaxSpeed)).unwrap_or(0.0).max(0.0);
        let first_ramp =
            (self.quantity(Quantity::AccelTime).unwrap_or(0.0), self.quantity(Quantity::DecelTime).unwrap_or(0.0));
        let fraction = |percent: Option<f64>| percent.map(|percent| percent / 100.0);
        let by_current =
            self.quantity(Quantity::CurrentLimit).map(|limit| crate::motor::torque_at_current(limit / nominal_current));
        self.setup = Setup {
            motor: self.setup.motor,
            torque_mode: mode == Some(ControlMode::Torque),
            synchronous_speed: nominal_frequency * 60.0 / f64::from(pairs),
            nominal_speed,
            nominal_frequency,
            nominal_voltage,
            nominal_current,
            nominal_torque,
            min_speed: self.speed(Role::Quantity(Quantity::MinSpeed)).unwrap_or(0.0).clamp(0.0, max_speed),
            max_speed,
            ref1_range: (
                self.speed(Role::Ref1Min).unwrap_or(0.0),
                self.speed(Role::Quantity(Quantity::Ref1Max)).unwrap_or(max_speed),
            ),
            ref2_range: (
                fraction(self.amount(Role::Ref2Min)).unwrap_or(0.0),
                fraction(self.quantity(Quantity::Ref2Max)).unwrap_or(1.0),
            ),
            torque_limit: fraction(self.quantity(Quantity::TorqueLimit))
                .unwrap_or(3.0)
                .min(by_current.unwrap_or(f64::MAX))
                .max(0.0),
            torque_reference: fraction(self.amount(Role::TorqueReference)),
            ramps: [
                first_ramp,
                (
                    self.amount(Role::AccelTime2).unwrap_or(first_ramp.0),
                    self.amount(Role::DecelTime2).unwrap_or(first_ramp.1),
                ),
            ],
            emergency_time: self.amount(Role::EmergencyTime).unwrap_or(first_ramp.1),
            stop: if self.choice(Role::StopMode) == Some("coast") { Stop::Coast } else { Stop::Ramp },
            start_sources: [self.source(Role::StartSource), self.source(Role::StartSource2)],
            reference_sources: [self.source(Role::Ref1Source), self.source(Role::Ref2Source)],
            ext2: self
                .choice(Role::Location)
                .map_or(Some(false), |choice| (choice != "fieldbus").then_some(choice == "ext2")),
            reverse: self
                .choice(Role::Direction)
                .and_then(|choice| (choice != "request").then_some(choice == "reverse")),
            needs_run_enable: self.choice(Role::RunEnable) == Some("fieldbus"),
            fieldbus_resets: self.source(Role::ResetSource) == Source::Fieldbus,
            loss_action: match self.choice(Role::LossAction) {
                Some("none") => LossAction::None,
                Some("fault-stop") => LossAction::Stop,
                Some("constant-speed") => LossAction::ConstantSpeed,
                Some("last-speed") => LossAction::LastSpeed,
                _ => LossAction::Coast,
            },
            loss_time: self.amount(Role::LossTime).unwrap_or(0.0),
            loss_speed: self.speed(Role::LossSpeed).unwrap_or(0.0),
            supervision_speed: self.speed(Role::SupervisionSpeed),
        };
    }
}
