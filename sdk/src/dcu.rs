//! The DCU words, which every profile speaks to the drive.

use bitflags::bitflags;

use crate::Motion;

bitflags! {
    /// The DCU control word.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Control: u32 {
        /// Stop. It wins over `START`. With no stop-mode bit, the drive's own stop function applies.
        const STOP = 1 << 0;
        /// Run.
        const START = 1 << 1;
        /// Invert the reference.
        const REVERSE = 1 << 2;
        /// Put the drive in local mode.
        const LOCAL = 1 << 3;
        /// Reset a fault, on the rising edge.
        const RESET = 1 << 4;
        /// Use control location EXT2, and with it REF2.
        const EXT2 = 1 << 5;
        /// Withdraw run enable.
        const RUN_DISABLE = 1 << 6;
        /// With `STOP`: along the ramp.
        const STPMODE_R = 1 << 7;
        /// With `STOP`: along the emergency ramp.
        const STPMODE_EM = 1 << 8;
        /// With `STOP`: coast.
        const STPMODE_C = 1 << 9;
        /// Use the second pair of ramps.
        const RAMP_2 = 1 << 10;
        /// Force the ramp's output to zero.
        const RAMP_OUT_0 = 1 << 11;
        /// Hold the ramp's output.
        const RAMP_HOLD = 1 << 12;
        /// Force the ramp's input to zero.
        const RAMP_IN_0 = 1 << 13;
        /// Lock the panel out of local mode.
        const REQ_LOCALLOC = 1 << 14;
        /// Use the second torque limit.
        const TORQLIM2 = 1 << 15;
        /// Take start and stop from the fieldbus, whatever the drive's selection.
        const FBLOCAL_CTL = 1 << 16;
        /// Take the reference from the fieldbus, whatever the drive's selection.
        const FBLOCAL_REF = 1 << 17;
        /// Withdraw the first start enable.
        const START_DISABLE1 = 1 << 18;
        /// Withdraw the second start enable.
        const START_DISABLE2 = 1 << 19;
        /// Ask for a constant-speed reference.
        const REF_CONST = 1 << 27;
        /// Ask for the average-speed reference.
        const REF_AVE = 1 << 28;
        /// A master is present. The host sets this bit.
        const LINK_ON = 1 << 29;
        /// Inhibit starting.
        const REQ_STARTINH = 1 << 30;
        /// The panel's OFF key interlock.
        const OFF_INTERLOCK = 1 << 31;
    }
}

impl Control {
    /// The bits that say how to stop.
    pub const STOP_MODES: Self = Self::STPMODE_R.union(Self::STPMODE_EM).union(Self::STPMODE_C);
    /// The bits that bring a started motor to a standstill.
    pub const HALTS: Self = Self::RAMP_IN_0.union(Self::RAMP_OUT_0);
    /// The bits that forbid the motor to run.
    pub const INTERLOCKS: Self =
        Self::RUN_DISABLE.union(Self::START_DISABLE1).union(Self::START_DISABLE2).union(Self::REQ_STARTINH);

    /// Whether the word asks the motor to run.
    pub fn starts(self) -> bool {
        self.contains(Self::START) && !self.contains(Self::STOP)
    }
}

bitflags! {
    /// The DCU status word. Some drives never set `STARTED`, `ACCELERATE`, `DECELERATE` or `REV_REF`, so a profile
    /// must not depend on them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Status: u32 {
        /// Ready for a start command.
        const READY = 1 << 0;
        /// Run enable is present.
        const ENABLED = 1 << 1;
        /// A start command is present.
        const STARTED = 1 << 2;
        /// The output is modulating.
        const RUNNING = 1 << 3;
        /// The motor stands still.
        const ZERO_SPEED = 1 << 4;
        /// Speeding up.
        const ACCELERATE = 1 << 5;
        /// Slowing down.
        const DECELERATE = 1 << 6;
        /// The actual value has reached the reference.
        const AT_SETPOINT = 1 << 7;
        /// A speed, torque or current limit is acting.
        const LIMIT = 1 << 8;
        /// A supervised value is over its limit.
        const SUPERVISION = 1 << 9;
        /// The reference is in reverse.
        const REV_REF = 1 << 10;
        /// The motor turns in reverse.
        const REV_ACT = 1 << 11;
        /// The panel has control.
        const PANEL_LOCAL = 1 << 12;
        /// The fieldbus has taken local control.
        const FIELDBUS_LOCAL = 1 << 13;
        /// Control location EXT2 is active.
        const EXT2_ACT = 1 << 14;
        /// A fault is active.
        const FAULT = 1 << 15;
        /// An alarm is active.
        const ALARM = 1 << 16;
        /// Maintenance is due.
        const REQ_MAINT = 1 << 17;
        /// The direction is locked.
        const DIRLOCK = 1 << 18;
        /// Local mode is locked out.
        const LOCALLOCK = 1 << 19;
        /// The motor control mode is scalar.
        const CTL_MODE = 1 << 20;
        /// The drive takes start and stop from the fieldbus.
        const REQ_CTL = 1 << 26;
        /// The drive takes REF1 from the fieldbus.
        const REQ_REF1 = 1 << 27;
        /// The drive takes REF2 from the fieldbus.
        const REQ_REF2 = 1 << 28;
        /// The drive takes its external PID reference from the fieldbus.
        const REQ_REF2EXT = 1 << 29;
        /// Starting is inhibited.
        const ACK_STARTINH = 1 << 30;
        /// Starting is inhibited by the panel's OFF key.
        const ACK_OFF_ILCK = 1 << 31;
    }
}

/// The words of a drive that does not speak DCU, as its own manual defines them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OwnWords {
    /// Whose words they are, as a CIP vendor ID. In a command, 0 stands for whichever drive is attached.
    pub vendor: u16,
    /// The control or status word. A second word, if the drive has one, is the high half.
    pub word: u32,
    /// Reference 1 or actual value 1.
    pub value: i32,
}

impl OwnWords {
    /// Words from their parts.
    pub const fn new(vendor: u16, word: u32, value: i32) -> Self {
        Self { vendor, word, value }
    }
}

/// What a profile asks of the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Command {
    /// The control word.
    pub control: Control,
    /// Speed, in 0.001 rpm, or frequency, in 0.001 Hz, in scalar mode. [`Drive::ref1`](crate::Drive::ref1) converts.
    pub ref1: i32,
    /// The EXT2 reference, in 0.001 %: of nominal torque in torque mode, otherwise of maximum speed.
    pub ref2: i32,
    /// What the motor follows while it runs.
    pub motion: Motion,
    /// Words to pass on untouched, in place of all the above, to a drive whose own they are. The fail-safe rules
    /// still apply to them.
    pub own_words: Option<OwnWords>,
}

impl Command {
    /// Stop by the drive's own stop function, with both references at zero.
    pub const STOP: Self = Self::new(Control::STOP, 0, 0);

    /// A command from its parts.
    pub const fn new(control: Control, ref1: i32, ref2: i32) -> Self {
        Self { control, ref1, ref2, motion: Motion::Reference, own_words: None }
    }

    /// Run at `ref1`.
    pub const fn run(ref1: i32) -> Self {
        Self::new(Control::START, ref1, 0)
    }
}
