//! A simulated drive and motor that speak the DCU profile.
//!
//! Its parameters come from a drive map: the map gives each a number, a range and a role, and the simulation acts
//! on the roles. It runs on whatever clock it is given, in steps of one millisecond, and sleeps while nothing changes.

#![forbid(unsafe_code)]

mod axis;
mod control;
mod link;
mod motor;
mod parameters;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use driveport_device::{Demand, DriveTable, Time};
use driveport_sdk::{NewtonMetres, Percent, Rpm};

pub use axis::Switches;
pub use parameters::SimError;

/// What surrounds the drive: the machine, the mains, the terminals and the cable to the adapter.
#[derive(Clone, Debug, PartialEq)]
pub struct World {
    /// The inertia of motor and machine, in kg m².
    pub inertia: f64,
    /// The friction of the machine, which opposes any movement, as a share of nominal torque.
    pub load: Percent,
    /// Whether the mains are on.
    pub mains: bool,
    /// Whether the panel has taken control.
    pub local: bool,
    /// Whether the start terminal is closed.
    pub start_terminal: bool,
    /// The analog input.
    pub analog_input: Percent,
    /// Whether the adapter can reach the drive.
    pub link: bool,
    /// How long the drive takes over each parameter request.
    pub link_delay: Duration,
    /// The numbers of the active alarms.
    pub alarms: Vec<u16>,
    /// The machine's switches, if the motor has an encoder and the drive can position.
    pub axis: Option<Switches>,
}

impl Default for World {
    fn default() -> Self {
        Self {
            inertia: 0.05,
            load: Percent(10.0),
            mains: true,
            local: false,
            start_terminal: false,
            analog_input: Percent(0.0),
            link: true,
            link_delay: Duration::ZERO,
            alarms: Vec::new(),
            axis: None,
        }
    }
}

/// A simulated drive.
pub struct SimulatedDrive {
    world: World,
    parameters: parameters::Parameters,
    control: control::State,
    shaft: motor::Shaft,
    axis: axis::State,
    /// The demand as the drive last heard it.
    demand: Demand,
    /// The demand as the adapter last gave it.
    offered: Demand,
    /// The reference in force.
    reference: control::LimitedReference,
    /// How far the simulation has run.
    clock: Time,
    now: Time,
    /// Whether another step could change anything.
    moving: bool,
    /// Whether anything changed since the last report.
    news: bool,
    /// Whether the drive has acted since the adapter last asked what had changed.
    decided: bool,
    /// The motor at that time.
    last_measured: link::MotorSnapshot,
    watched: Vec<link::Watched>,
    requests: VecDeque<link::QueuedRequest>,
    /// The parameters that it has saved.
    memory: Vec<(u16, i64)>,
    /// Whether the adapter must look at `memory` again.
    has_saved: bool,
}

impl SimulatedDrive {
    /// A stopped drive. `defaults` replaces the table's defaults, and `saved` is what it stored in an earlier run.
    pub fn new(
        table: Arc<DriveTable>,
        world: World,
        defaults: &[(u16, i64)],
        saved: &[(u16, i64)],
        now: Time,
    ) -> Result<Self, SimError> {
        let mut drive = Self {
            world,
            parameters: parameters::Parameters::new(table, defaults, saved)?,
            control: control::State::default(),
            shaft: motor::Shaft::default(),
            axis: axis::State::default(),
            demand: Demand::STOP,
            offered: Demand::STOP,
            reference: control::LimitedReference { value: control::Reference::Speed(0.0), is_cut: false },
            clock: now,
            now,
            moving: false,
            news: false,
            decided: false,
            last_measured: Default::default(),
            watched: Vec::new(),
            requests: VecDeque::new(),
            memory: saved.to_vec(),
            has_saved: false,
        };
        drive.react();
        Ok(drive)
    }

    /// What surrounds the drive.
    pub fn world(&self) -> &World {
        &self.world
    }

    /// Changes what surrounds the drive.
    pub fn change_world(&mut self, change: impl FnOnce(&mut World)) {
        change(&mut self.world);
        self.parameters.touched = true;
        self.react();
    }

    /// Trips the drive with the fault that has this number in its table. Returns whether there is one.
    pub fn inject_fault(&mut self, number: u16) -> bool {
        let exists = self.parameters.table.fault(number).is_some();
        if exists {
            self.control.trip(number, control::Stop::Coast);
            self.react();
        }
        exists
    }

    /// Resets a fault, as the drive's panel would. One whose cause remains comes back at once. Returns whether the
    /// drive is now free of faults.
    pub fn reset_fault(&mut self) -> bool {
        self.control.fault = None;
        self.react();
        self.control.fault.is_none()
    }

    /// Whether it has a fault.
    pub fn is_faulted(&self) -> bool {
        self.control.fault.is_some()
    }

    /// What the drive was last told.
    pub fn heard(&self) -> Demand {
        self.demand
    }

    /// The true speed of the shaft.
    pub fn shaft_speed(&self) -> Rpm {
        Rpm(self.shaft.speed)
    }

    /// How many revolutions the shaft has made, if it has an encoder.
    pub fn shaft_position(&self) -> f64 {
        self.shaft.position
    }

    /// The true torque of the motor.
    pub fn shaft_torque(&self) -> NewtonMetres {
        NewtonMetres(self.shaft.torque * self.parameters.setup.nominal_torque)
    }

    /// Whether the drive is powering the motor.
    pub fn is_modulating(&self) -> bool {
        self.control.phase != control::Phase::Off
    }
}
