//! The ramp generator, the motor and its load.
//!
//! The speed loop is ideal: it asks for whatever torque reaches the ramp's output in one step, within the limit.

use std::f64::consts::{SQRT_2, TAU};
use std::time::Duration;

use driveport_sdk::{Control, Quantity};

use crate::SimulatedDrive;
use crate::axis::TRAVEL;
use crate::control::{Phase, Reference};

pub const STEP: Duration = Duration::from_millis(1);
const STEP_SECONDS: f64 = STEP.as_secs_f64();
/// The current that magnetises the motor, as a fraction of nominal.
const MAGNETISING: f64 = 0.4;

/// The most torque that a current allows, both as fractions of nominal.
pub fn torque_at_current(current: f64) -> f64 {
    ((current.powi(2) - MAGNETISING.powi(2)).max(0.0) / (1.0 - MAGNETISING.powi(2))).sqrt()
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shaft {
    /// In rpm.
    pub speed: f64,
    /// The ramp generator's output, in rpm.
    pub ramp: f64,
    /// The motor's torque, as a fraction of nominal.
    pub torque: f64,
    /// Positive while the ramp moves away from zero, negative while it moves towards it.
    pub trend: f64,
    /// Whether the torque or speed limit is acting.
    pub limited: bool,
    /// In revolutions. It stays 0 without an encoder, so that a steady speed needs no steps.
    pub position: f64,
}

/// Moves `from` towards `to` by at most `by`.
pub fn approach(from: f64, to: f64, by: f64) -> f64 {
    if (to - from).abs() <= by { to } else { from + by.copysign(to - from) }
}

impl SimulatedDrive {
    /// Runs one step. Returns whether anything changed.
    pub(crate) fn step_motor(&mut self) -> bool {
        let setup = &self.parameters.setup;
        let before = self.shaft;
        // The change of speed, in rpm a step, that nominal torque gives.
        let gain = setup.nominal_torque / self.world.inertia.max(1e-6) * 60.0 / TAU * STEP_SECONDS;
        let friction = (self.world.load.0 / 100.0).max(0.0);
        let torque_for =
            |speed: f64| (speed - before.speed) / gain + if speed == 0.0 { 0.0 } else { friction.copysign(speed) };

        let reference = self.reference.value;
        let mut ramp = None;
        let mut wanted = 0.0;
        let mut aim = None;
        match (self.control.phase, reference) {
            (Phase::Off, _) => {}
            (Phase::Running, Reference::Torque(torque)) => {
                wanted = torque.min(torque_for(setup.max_speed)).max(torque_for(-setup.max_speed));
            }
            (_, reference) => {
                let output = self.ramp_output(reference, setup.torque_limit * gain);
                let slip = if setup.motor.scalar {
                    (setup.synchronous_speed - setup.nominal_speed).max(0.0) * friction
                } else {
                    0.0
                };
                let speed = approach(output, 0.0, slip);
                ramp = Some(output);
                wanted = torque_for(speed);
                aim = Some(speed);
            }
        }
        let torque = wanted.clamp(-setup.torque_limit, setup.torque_limit);
        let capped = torque != wanted;
        let speed = match aim {
            Some(speed) if !capped => speed,
            _ => approach(before.speed + torque * gain, 0.0, friction * gain),
        };
        // At the torque limit the ramp waits for the shaft, and in torque control or while coasting it follows it.
        let ramp = if capped { speed } else { ramp.unwrap_or(speed) };
        let at_speed_limit =
            matches!((self.control.phase, reference), (Phase::Running, Reference::Torque(asked)) if asked != wanted);
        let position = before.position + if self.world.axis.is_some() { speed * TRAVEL } else { 0.0 };
        self.shaft = Shaft {
            speed,
            ramp,
            torque,
            position,
            trend: ramp.abs() - before.ramp.abs(),
            limited: capped || at_speed_limit,
        };
        self.shaft != before
    }

    /// `ability` is the change of speed in a step that the torque limit allows.
    fn ramp_output(&self, reference: Reference, ability: f64) -> f64 {
        let setup = &self.parameters.setup;
        let control = self.demand.command.control;
        let ramp = self.shaft.ramp;
        let times = setup.ramps[usize::from(control.contains(Control::RAMP_2))];
        let rate = |time: f64| if time > 0.0 { setup.max_speed.max(1.0) / time * STEP_SECONDS } else { f64::MAX };
        let given = |slope: i64, time: f64| if slope > 0 { slope as f64 / 1000.0 * STEP_SECONDS } else { rate(time) };
        let ramps = self.motion_ramps();
        let accel = given(ramps.acceleration, times.acceleration);
        let decel = given(ramps.deceleration, times.deceleration);
        let reference = self.motion_speed(decel.min(ability)).map_or(reference, Reference::Speed);
        let target = match (self.control.phase, reference) {
            (Phase::Emergency, _) => return approach(ramp, 0.0, rate(setup.emergency_time)),
            (Phase::Running, _) if control.contains(Control::RAMP_OUT_0) => return 0.0,
            (Phase::Running, _) if control.contains(Control::RAMP_HOLD) => ramp,
            (Phase::Running, Reference::Speed(speed)) if !control.contains(Control::RAMP_IN_0) => speed,
            _ => 0.0,
        };
        if target * ramp < 0.0 {
            approach(ramp, 0.0, decel)
        } else if target.abs() < ramp.abs() {
            approach(ramp, target, decel)
        } else {
            approach(ramp, target, accel)
        }
    }

    /// The speed that the drive reports. Without an encoder, that is 0 for a motor that coasts.
    pub(crate) fn measured_speed(&self) -> f64 {
        if self.is_modulating() || self.world.axis.is_some() { self.shaft.speed } else { 0.0 }
    }

    /// The value of a measured quantity in its unit, or `None` for one that is a setting.
    #[inline]
    pub(crate) fn measure(&self, quantity: Quantity) -> Option<f64> {
        let setup = &self.parameters.setup;
        let on = f64::from(u8::from(self.is_modulating()));
        let torque = self.shaft.torque * on;
        let field_speed = if setup.motor.scalar {
            self.shaft.ramp
        } else {
            self.shaft.speed + (setup.synchronous_speed - setup.nominal_speed) * torque
        };
        let relative_frequency = field_speed / setup.synchronous_speed * on;
        Some(match quantity {
            Quantity::Speed => self.measured_speed(),
            Quantity::SpeedDemand => self.shaft.ramp * on,
            Quantity::Frequency => relative_frequency * setup.nominal_frequency,
            Quantity::Torque => torque * 100.0,
            Quantity::Current => {
                on * setup.nominal_current * (MAGNETISING.powi(2) + (1.0 - MAGNETISING.powi(2)) * torque.powi(2)).sqrt()
            }
            Quantity::Power => torque * setup.nominal_torque * self.shaft.speed * TAU / 60.0 / 1000.0,
            Quantity::OutputVoltage => setup.nominal_voltage * relative_frequency.abs().min(1.0),
            Quantity::DcVoltage => setup.nominal_voltage * SQRT_2 * f64::from(u8::from(self.world.mains)),
            _ => return None,
        })
    }
}
