//! The control word and the status word.

use bitflags::bitflags;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ControlWord: u16 {
        const SWITCH_ON = 1 << 0;
        const ENABLE_VOLTAGE = 1 << 1;
        /// Active low.
        const QUICK_STOP = 1 << 2;
        const ENABLE_OPERATION = 1 << 3;
        const RFG_ENABLE_OR_START = 1 << 4;
        const RFG_UNLOCK_OR_IMMEDIATE = 1 << 5;
        const RFG_USE_REF_OR_RELATIVE = 1 << 6;
        const FAULT_RESET = 1 << 7;
        const HALT = 1 << 8;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct StatusWord: u16 {
        const READY_TO_SWITCH_ON = 1 << 0;
        const SWITCHED_ON = 1 << 1;
        const OPERATION_ENABLED = 1 << 2;
        const FAULT = 1 << 3;
        const VOLTAGE_ENABLED = 1 << 4;
        /// Active low.
        const QUICK_STOP = 1 << 5;
        const SWITCH_ON_DISABLED = 1 << 6;
        const WARNING = 1 << 7;
        const REMOTE = 1 << 9;
        const TARGET_REACHED = 1 << 10;
        const INTERNAL_LIMIT = 1 << 11;
        const MODE_BIT_12 = 1 << 12;
        const MODE_BIT_13 = 1 << 13;
    }
}

/// The mode-specific bits, by their names in each mode.
impl ControlWord {
    pub const RFG_ENABLE: Self = Self::RFG_ENABLE_OR_START;
    pub const RFG_UNLOCK: Self = Self::RFG_UNLOCK_OR_IMMEDIATE;
    pub const RFG_USE_REF: Self = Self::RFG_USE_REF_OR_RELATIVE;
    /// New set-point, or homing operation start.
    pub const START: Self = Self::RFG_ENABLE_OR_START;
    pub const IMMEDIATE: Self = Self::RFG_UNLOCK_OR_IMMEDIATE;
    pub const RELATIVE: Self = Self::RFG_USE_REF_OR_RELATIVE;
}

impl StatusWord {
    pub const SET_POINT_ACKNOWLEDGE: Self = Self::MODE_BIT_12;
    pub const ZERO_SPEED: Self = Self::MODE_BIT_12;
    pub const HOMING_ATTAINED: Self = Self::MODE_BIT_12;
    pub const HOMING_ERROR: Self = Self::MODE_BIT_13;

    /// The bits that are paired with `true`.
    pub fn of<const N: usize>(bits: [(Self, bool); N]) -> Self {
        bits.into_iter().filter(|&(_, is_set)| is_set).map(|(bit, _)| bit).collect()
    }
}
