//! Positioning, for a drive that has it. The DCU words know only speed and torque.

/// A position, in millionths of a motor revolution.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub i64);

impl Position {
    /// The counts in one revolution.
    pub const PER_REVOLUTION: f64 = 1e6;
}

/// How fast the speed may change, in 0.001 rpm a second. With 0, the drive's own ramp applies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ramps {
    /// Away from standstill.
    pub acceleration: i64,
    /// Towards standstill.
    pub deceleration: i64,
}

/// What a running motor follows. A drive without an [`Axis`] always follows its references.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Motion {
    /// REF1 or REF2, as the control location decides.
    #[default]
    Reference,
    /// REF1, along these ramps.
    Speed(Ramps),
    /// REF2 as a torque, whatever the control location and mode.
    Torque,
    /// A move to a position.
    Move {
        /// Where to.
        target: Position,
        /// The top speed, in 0.001 rpm.
        speed: i64,
        /// The ramps.
        ramps: Ramps,
    },
    /// A search for the home position, which then becomes position 0. It starts when this follows another motion.
    Home {
        /// The method, numbered as in CiA 402.
        method: i8,
        /// The speed while searching for the switch, in 0.001 rpm.
        fast: i64,
        /// The speed while searching for the zero, in 0.001 rpm.
        slow: i64,
    },
}

/// How the last search for the home position stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Homing {
    /// None has finished.
    #[default]
    NotDone = 0,
    /// The home position is known.
    Done = 1,
    /// The search cannot be done.
    Failed = 2,
}

/// What a drive that can position reports. Such a drive obeys every [`Motion`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Axis {
    /// Where the shaft is.
    pub position: Position,
    /// Whether the home position is known.
    pub homing: Homing,
}

impl Axis {
    /// A report from its parts.
    pub const fn new(position: Position, homing: Homing) -> Self {
        Self { position, homing }
    }
}
