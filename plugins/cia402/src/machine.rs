//! The Device Control state machine. The numbers in comments are the transitions of the manual's figure.

use driveport_sdk::{Control, Status};

use crate::words::{ControlWord, StatusWord};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    NotReadyToSwitchOn,
    SwitchOnDisabled,
    ReadyToSwitchOn,
    SwitchedOn,
    OperationEnabled,
    QuickStopActive,
    FaultReactionActive,
    Fault,
}

use State::*;

pub const STATE_NAMES: [(u8, &str); 8] = [
    (NotReadyToSwitchOn as u8, "NOT READY TO SWITCH ON"),
    (SwitchOnDisabled as u8, "SWITCH ON DISABLED"),
    (ReadyToSwitchOn as u8, "READY TO SWITCH ON"),
    (SwitchedOn as u8, "SWITCHED ON"),
    (OperationEnabled as u8, "OPERATION ENABLED"),
    (QuickStopActive as u8, "QUICK STOP ACTIVE"),
    (FaultReactionActive as u8, "FAULT REACTION ACTIVE"),
    (Fault as u8, "FAULT"),
];

pub const TRANSITIONS: [(u8, u8, &str); 15] = [
    (NotReadyToSwitchOn as u8, SwitchOnDisabled as u8, "drive ready"),
    (SwitchOnDisabled as u8, ReadyToSwitchOn as u8, "06h"),
    (ReadyToSwitchOn as u8, SwitchedOn as u8, "07h"),
    (SwitchedOn as u8, OperationEnabled as u8, "0Fh"),
    (OperationEnabled as u8, SwitchedOn as u8, "07h"),
    (SwitchedOn as u8, ReadyToSwitchOn as u8, "06h"),
    (ReadyToSwitchOn as u8, SwitchOnDisabled as u8, "00h or 02h"),
    (OperationEnabled as u8, ReadyToSwitchOn as u8, "06h"),
    (OperationEnabled as u8, SwitchOnDisabled as u8, "00h"),
    (SwitchedOn as u8, SwitchOnDisabled as u8, "00h or 02h"),
    (OperationEnabled as u8, QuickStopActive as u8, "02h"),
    (QuickStopActive as u8, SwitchOnDisabled as u8, "stopped"),
    (OperationEnabled as u8, FaultReactionActive as u8, "fault"),
    (FaultReactionActive as u8, Fault as u8, "stopped"),
    (Fault as u8, SwitchOnDisabled as u8, "bit 7 rises"),
];

/// The manual's device control commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Order {
    DisableVoltage,
    QuickStop,
    Shutdown,
    SwitchOn,
    EnableOperation,
}

impl From<ControlWord> for Order {
    fn from(word: ControlWord) -> Self {
        if !word.contains(ControlWord::ENABLE_VOLTAGE) {
            Self::DisableVoltage
        } else if !word.contains(ControlWord::QUICK_STOP) {
            Self::QuickStop
        } else if !word.contains(ControlWord::SWITCH_ON) {
            Self::Shutdown
        } else if !word.contains(ControlWord::ENABLE_OPERATION) {
            Self::SwitchOn
        } else {
            Self::EnableOperation
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Inputs {
    pub word: ControlWord,
    pub status: Status,
    /// Whether the host permits a start.
    pub may_start: bool,
}

impl State {
    /// Takes every transition that is open.
    pub fn settle(self, inputs: Inputs) -> Self {
        // No chain of transitions is longer than the list of states.
        let next = |state: &Self| Some(state.next(inputs)).filter(|next| next != state);
        std::iter::successors(Some(self), next).take(STATE_NAMES.len() + 1).last().unwrap_or(self)
    }

    fn next(self, Inputs { word, status, may_start }: Inputs) -> Self {
        let running = status.contains(Status::RUNNING);
        let faulted = status.contains(Status::FAULT);
        let can_run = may_start && status.contains(Status::ENABLED);
        let advances = !word.contains(ControlWord::FAULT_RESET);
        match (self, Order::from(word)) {
            _ if faulted && running => FaultReactionActive, // 13
            _ if faulted => Fault,                          // 14
            _ if !status.contains(Status::READY) && !running => NotReadyToSwitchOn,
            (NotReadyToSwitchOn | FaultReactionActive | Fault, _) => SwitchOnDisabled, // 1, 15
            (_, Order::DisableVoltage) => SwitchOnDisabled,                            // 7, 9, 10, 12
            (QuickStopActive, _) if running => QuickStopActive,
            (OperationEnabled, Order::QuickStop) => QuickStopActive, // 11
            (QuickStopActive, _) | (_, Order::QuickStop) => SwitchOnDisabled, // 7, 10, 12
            (SwitchOnDisabled, Order::Shutdown) if !advances => self,
            (_, Order::Shutdown) => ReadyToSwitchOn, // 2, 6, 8
            (SwitchOnDisabled, _) => self,
            (_, Order::EnableOperation) if !can_run => SwitchOnDisabled,
            (OperationEnabled, Order::SwitchOn) => SwitchedOn, // 5
            (ReadyToSwitchOn, _) if advances => SwitchedOn,    // 3
            (SwitchedOn, Order::EnableOperation) if advances => OperationEnabled, // 4
            (ReadyToSwitchOn | SwitchedOn | OperationEnabled, _) => self,
        }
    }

    /// The start and stop bits of the DCU control word for this state.
    pub fn control(self, word: ControlWord) -> Control {
        let mut control = match (self, Order::from(word)) {
            (OperationEnabled, _) => Control::START,
            (QuickStopActive, _) | (_, Order::QuickStop) => Control::STOP | Control::STPMODE_EM,
            (SwitchedOn | FaultReactionActive, Order::SwitchOn | Order::EnableOperation) => {
                Control::STOP | Control::STPMODE_R
            }
            _ => Control::STOP | Control::STPMODE_C,
        };
        control.set(Control::RESET, word.contains(ControlWord::FAULT_RESET));
        control
    }

    /// Bits 0 to 3, 5 and 6 of the status word.
    pub fn status(self) -> StatusWord {
        StatusWord::from_bits_retain(match self {
            NotReadyToSwitchOn => 0x00,
            SwitchOnDisabled => 0x40,
            ReadyToSwitchOn => 0x21,
            SwitchedOn => 0x23,
            OperationEnabled => 0x27,
            QuickStopActive => 0x07,
            FaultReactionActive => 0x0F,
            Fault => 0x08,
        })
    }
}
