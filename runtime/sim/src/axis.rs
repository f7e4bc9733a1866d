//! Positioning: an encoder, a trapezoidal move, and the search for the home position.

use driveport_sdk::{Axis, Homing, Motion, Position, Ramps};

use crate::SimulatedDrive;
use crate::control::Phase;
use crate::motor::STEP;

/// The revolutions that one rpm covers in one step.
pub const TRAVEL: f64 = STEP.as_secs_f64() / 60.0;

/// The switches along the machine, in revolutions from where the shaft stands at first. Only homing heeds them.
/// The encoder has an index pulse at every whole revolution.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Switches {
    /// How far each limit switch is, in either direction.
    pub limits: f64,
    /// Where the home switch begins. It is one revolution long.
    pub home: f64,
}

impl Default for Switches {
    fn default() -> Self {
        Self { limits: 10.5, home: 2.25 }
    }
}

/// One stretch of a search: run in `direction` until the shaft is past `mark`.
#[derive(Clone, Copy, Debug)]
struct Leg {
    direction: f64,
    mark: f64,
    fast: bool,
}

/// A search for the home position.
#[derive(Clone, Debug)]
struct Search {
    /// What is left of it, last leg first.
    legs: Vec<Leg>,
    /// The home position that it will find.
    found: f64,
}

#[derive(Clone, Debug, Default)]
pub struct State {
    /// Where position 0 is.
    origin: f64,
    homing: Homing,
    search: Option<Search>,
}

/// The legs of a CiA 402 homing method from `start`, and where it ends.
fn plan(method: i8, start: f64, Switches { limits, home }: Switches) -> Option<Search> {
    let left = home;
    let right = home + 1.0;
    let with_index = !(17..=30).contains(&method);
    // The edge that counts, and the direction in which it is crossed last.
    let (edge, direction) = match if with_index { method } else { method - 16 } {
        1 => (-limits, 1.0),
        2 => (limits, -1.0),
        3 | 7 | 14 => (left, -1.0),
        4 | 8 | 13 => (left, 1.0),
        5 | 10 | 11 => (right, 1.0),
        6 | 9 | 12 => (right, -1.0),
        33 => (start, -1.0),
        34 => (start, 1.0),
        35 => return Some(Search { legs: Vec::new(), found: start }),
        _ => return None,
    };
    let mut legs = match method {
        // These set off in a fixed direction, and turn round at the limit switch.
        7..=10 | 23..=26 if start > right => vec![Leg { direction: 1.0, mark: limits, fast: true }],
        11..=14 | 27..=30 if start < left => vec![Leg { direction: -1.0, mark: -limits, fast: true }],
        _ => Vec::new(),
    };
    if method < 33 {
        legs.push(Leg { direction, mark: edge, fast: true });
        legs.push(Leg { direction: -direction, mark: edge, fast: true });
    }
    let found = if with_index { ((edge * direction).floor() + 1.0) * direction } else { edge };
    legs.push(Leg { direction, mark: found, fast: false });
    legs.reverse();
    Some(Search { legs, found })
}

impl SimulatedDrive {
    fn switches(&self) -> Option<Switches> {
        if self.parameters.setup.motor.scalar { None } else { self.world.axis }
    }

    pub(crate) fn axis_report(&self) -> Option<Axis> {
        let position = (self.shaft.position - self.axis.origin) * Position::PER_REVOLUTION;
        self.switches().map(|_| Axis::new(Position(position.round() as i64), self.axis.homing))
    }

    /// The motion in force.
    pub(crate) fn motion(&self) -> Motion {
        let obeys = self.switches().is_some() && self.follows_fieldbus();
        if obeys { self.demand.command.motion } else { Motion::Reference }
    }

    /// Starts, continues or abandons a search for the home position.
    pub(crate) fn search_home(&mut self) {
        let (Motion::Home { method, fast, slow }, Phase::Running, Some(switches)) =
            (self.motion(), self.control.phase, self.switches())
        else {
            self.axis.search = None;
            return;
        };
        let axis = &mut self.axis;
        let at = self.shaft.position;
        if axis.search.is_none() {
            axis.search = plan(method, at, switches).filter(|search| search.legs.is_empty() || (fast > 0 && slow > 0));
            axis.homing = if axis.search.is_some() { Homing::NotDone } else { Homing::Failed };
        }
        if let Some(Search { legs, found }) = &mut axis.search {
            while legs.pop_if(|leg| (at - leg.mark) * leg.direction >= 0.0).is_some() {}
            if legs.is_empty() {
                axis.origin = *found;
                axis.homing = Homing::Done;
            }
        }
    }

    /// The speed that a move or a search asks for now, in rpm. `braking` is the most that the speed can fall in a step.
    pub(crate) fn motion_speed(&self, braking: f64) -> Option<f64> {
        let (target, top) = match (self.motion(), &self.axis.search) {
            (Motion::Move { target, speed, .. }, _) => (target.0 as f64 / Position::PER_REVOLUTION, speed),
            (Motion::Home { fast, slow, .. }, Some(Search { legs, .. })) => match legs.last() {
                Some(leg) => (f64::MAX * leg.direction, if leg.fast { fast } else { slow }),
                None => (0.0, slow),
            },
            (Motion::Home { .. }, None) => return Some(0.0),
            _ => return None,
        };
        let distance = target - (self.shaft.position - self.axis.origin);
        // The distance as the speed that would cover it in one step, and the speed from which it can still stop.
        let reach = (distance / TRAVEL).abs();
        let stoppable = (2.0 * braking * reach + (braking / 2.0).powi(2)).sqrt() - braking / 2.0;
        let speed = (top as f64 / 1000.0).clamp(0.0, self.parameters.setup.max_speed).min(stoppable).min(reach);
        Some(if distance.abs() * Position::PER_REVOLUTION < 0.01 { 0.0 } else { speed.copysign(distance) })
    }

    /// The ramps of the motion in force.
    pub(crate) fn motion_ramps(&self) -> Ramps {
        match self.motion() {
            Motion::Speed(ramps) | Motion::Move { ramps, .. } if self.control.phase == Phase::Running => ramps,
            _ => Ramps::default(),
        }
    }
}
