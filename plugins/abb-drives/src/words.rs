//! The profile's control and status words.

use bitflags::bitflags;

bitflags! {
    /// Every bit that stops or holds something does so at 0.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ControlWord: u16 {
        const OFF1_CONTROL = 1 << 0;
        const OFF2_CONTROL = 1 << 1;
        const OFF3_CONTROL = 1 << 2;
        const INHIBIT_OPERATION = 1 << 3;
        const RAMP_OUT_ZERO = 1 << 4;
        const RAMP_HOLD = 1 << 5;
        const RAMP_IN_ZERO = 1 << 6;
        const RESET = 1 << 7;
        const REMOTE_CMD = 1 << 10;
        const EXT_CTRL_LOC = 1 << 11;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct StatusWord: u16 {
        const RDY_ON = 1 << 0;
        const RDY_RUN = 1 << 1;
        const RDY_REF = 1 << 2;
        const TRIPPED = 1 << 3;
        const OFF_2_STA = 1 << 4;
        const OFF_3_STA = 1 << 5;
        const SWC_ON_INHIB = 1 << 6;
        const ALARM = 1 << 7;
        const AT_SETPOINT = 1 << 8;
        const REMOTE = 1 << 9;
        const ABOVE_LIMIT = 1 << 10;
        const EXT_CTRL_LOC = 1 << 11;
        const EXT_RUN_ENABLE = 1 << 12;
        const FBA_ERROR = 1 << 15;
    }
}

impl ControlWord {
    pub const OFF_BITS: Self = Self::OFF1_CONTROL.union(Self::OFF2_CONTROL).union(Self::OFF3_CONTROL);
}
