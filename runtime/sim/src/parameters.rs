//! The simulated drive's parameter values, and the set-up that follows from them.

use std::f64::consts::TAU;
use std::sync::Arc;

use driveport_device::{DriveTable, Motor, Parameter, Role};
use driveport_sdk::{ControlMode, Quantity, Refusal, Rpm, pole_pairs};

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

#[derive(Clone, Copy, Debug, Default)]
pub struct ReferenceRange {
    pub min: f64,
    pub max: f64,
}

/// The seconds between standstill and maximum speed.
#[derive(Clone, Copy, Debug, Default)]
pub struct RampTimes {
    pub acceleration: f64,
    pub deceleration: f64,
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
    pub ref1_range: ReferenceRange,
    pub ref2_range: ReferenceRange,
    pub torque_limit: f64,
    /// The torque reference, if the drive takes it from a parameter and not from REF2.
    pub torque_reference: Option<f64>,
    pub ramps: [RampTimes; 2],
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

#[derive(Clone)]
pub struct Parameters {
    pub table: Arc<DriveTable>,
    pub values: Vec<i64>,
    defaults: Vec<i64>,
    /// Whether each has been written, in this run or an earlier one. Only those are saved.
    is_written: Vec<bool>,
    pub setup: Setup,
    /// Set when any value may have changed for a reason other than the motor's running.
    pub touched: bool,
}

impl Parameters {
    pub fn new(table: Arc<DriveTable>, defaults: &[(u16, i64)], saved: &[(u16, i64)]) -> Result<Self, SimError> {
        let values = table.parameters().iter().map(|parameter| parameter.default).collect();
        let is_written = vec![false; table.parameters().len()];
        let mut parameters =
            Self { table, values, defaults: Vec::new(), is_written, setup: Setup::default(), touched: true };
        parameters.derive_setup();
        for quantity in [Quantity::NominalSpeed, Quantity::NominalFrequency, Quantity::NominalPower, Quantity::MaxSpeed]
        {
            parameters
                .amount(Role::Quantity(quantity))
                .filter(|amount| *amount > 0.0)
                .ok_or(SimError::Missing(quantity))?;
        }
        for (number, value) in parameters.mode_first(defaults) {
            parameters.set_by_number(number, value).map_err(|refusal| SimError::Default(number, value, refusal))?;
        }
        parameters.defaults = parameters.values.clone();
        parameters.is_written.fill(false);
        for (number, value) in parameters.mode_first(saved) {
            parameters.restore(number, value);
        }
        Ok(parameters)
    }

    /// Puts the control mode first, since it rescales other parameters.
    fn mode_first(&self, values: &[(u16, i64)]) -> Vec<(u16, i64)> {
        let mut values = values.to_vec();
        values.sort_by_key(|&(number, _)| {
            self.table.get(number).and_then(Parameter::quantity) != Some(Quantity::ControlMode)
        });
        values
    }

    /// Gives the parameter's row, and the value that it had.
    fn set_by_number(&mut self, number: u16, value: i64) -> Result<(usize, i64), Refusal> {
        let row = self.table.index(number).ok_or(Refusal::NotFound)?;
        let before = self.values[row];
        self.set(row, value).map(|()| (row, before))
    }

    /// Takes a value that was saved in an earlier run.
    fn restore(&mut self, number: u16, value: i64) {
        match self.set_by_number(number, value) {
            Ok((row, configured)) => {
                self.is_written[row] = true;
                if value != configured {
                    tracing::info!(
                        "stored drive.parameters.{number} = {value} overrides the device file's {configured}"
                    );
                }
            }
            Err(refusal) => tracing::warn!("not using stored drive parameter {number} = {value}: {refusal}"),
        }
    }

    pub fn set(&mut self, row: usize, value: i64) -> Result<(), Refusal> {
        self.table.parameters()[row].admits(value)?;
        let before = self.setup.motor;
        self.is_written[row] |= self.values[row] != value;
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
        self.is_written.fill(false);
        self.derive_setup();
    }

    /// What a later run needs to start from these values.
    pub fn to_save(&self) -> Vec<(u16, i64)> {
        let rows = self.table.parameters().iter().enumerate();
        let saved = rows.filter(|&(row, parameter)| self.is_written[row] && !parameter.volatile);
        saved.map(|(row, parameter)| (parameter.number, self.values[row])).collect()
    }

    fn find(&self, role: Role) -> Option<(&Parameter, i64)> {
        let mut rows = self.table.parameters().iter().zip(self.values.iter().copied());
        rows.find(|(parameter, _)| parameter.role == Some(role) && parameter.applies(self.setup.motor))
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
        let nominal_speed = plate(Quantity::NominalSpeed);
        let nominal_frequency = plate(Quantity::NominalFrequency);
        let nominal_voltage = plate(Quantity::NominalVoltage);
        let nominal_current = plate(Quantity::NominalCurrent);
        let nominal_torque = plate(Quantity::NominalPower) * 1000.0 / (nominal_speed * TAU / 60.0);
        let pairs = pole_pairs(nominal_frequency, Rpm(nominal_speed)).unwrap_or(1);
        self.setup.motor = Motor { scalar: mode == Some(ControlMode::Scalar), pole_pairs: Some(pairs) };

        let max_speed = self.speed(Role::Quantity(Quantity::MaxSpeed)).unwrap_or(0.0).max(0.0);
        let first_ramp = RampTimes {
            acceleration: self.quantity(Quantity::AccelTime).unwrap_or(0.0),
            deceleration: self.quantity(Quantity::DecelTime).unwrap_or(0.0),
        };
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
            ref1_range: ReferenceRange {
                min: self.speed(Role::Ref1Min).unwrap_or(0.0),
                max: self.speed(Role::Quantity(Quantity::Ref1Max)).unwrap_or(max_speed),
            },
            ref2_range: ReferenceRange {
                min: fraction(self.amount(Role::Ref2Min)).unwrap_or(0.0),
                max: fraction(self.quantity(Quantity::Ref2Max)).unwrap_or(1.0),
            },
            torque_limit: fraction(self.quantity(Quantity::TorqueLimit))
                .unwrap_or(3.0)
                .min(by_current.unwrap_or(f64::MAX))
                .max(0.0),
            torque_reference: fraction(self.amount(Role::TorqueReference)),
            ramps: [
                first_ramp,
                RampTimes {
                    acceleration: self.amount(Role::AccelTime2).unwrap_or(first_ramp.acceleration),
                    deceleration: self.amount(Role::DecelTime2).unwrap_or(first_ramp.deceleration),
                },
            ],
            emergency_time: self.amount(Role::EmergencyTime).unwrap_or(first_ramp.deceleration),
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
