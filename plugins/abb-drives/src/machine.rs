//! The profile's state machine.

use driveport_sdk::{Control, Status};

use crate::words::{ControlWord, StatusWord};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    SwitchOnInhibited,
    NotReadyToSwitchOn,
    ReadyToSwitchOn,
    ReadyToOperate,
    OperationInhibited,
    OperationEnabled,
    RfgOutputEnabled,
    RfgAcceleratorEnabled,
    Operation,
    Off1Active,
    Off2Active,
    Off3Active,
    Fault,
}

use State::*;

pub const STATE_NAMES: [(u8, &str); 13] = [
    (SwitchOnInhibited as u8, "SWITCH-ON INHIBITED"),
    (NotReadyToSwitchOn as u8, "NOT READY TO SWITCH ON"),
    (ReadyToSwitchOn as u8, "READY TO SWITCH ON"),
    (ReadyToOperate as u8, "READY TO OPERATE"),
    (OperationInhibited as u8, "OPERATION INHIBITED"),
    (OperationEnabled as u8, "OPERATION ENABLED"),
    (RfgOutputEnabled as u8, "RFG: OUTPUT ENABLED"),
    (RfgAcceleratorEnabled as u8, "RFG: ACCELERATOR ENABLED"),
    (Operation as u8, "OPERATION"),
    (Off1Active as u8, "OFF1 ACTIVE"),
    (Off2Active as u8, "OFF2 ACTIVE"),
    (Off3Active as u8, "OFF3 ACTIVE"),
    (Fault as u8, "FAULT"),
];

pub const TRANSITIONS: [(u8, u8, &str); 17] = [
    (SwitchOnInhibited as u8, NotReadyToSwitchOn as u8, "bit 0 = 0"),
    (NotReadyToSwitchOn as u8, ReadyToSwitchOn as u8, "476h"),
    (ReadyToSwitchOn as u8, ReadyToOperate as u8, "477h"),
    (ReadyToOperate as u8, OperationEnabled as u8, "bit 3 = 1"),
    (OperationEnabled as u8, RfgOutputEnabled as u8, "bit 4 = 1"),
    (RfgOutputEnabled as u8, RfgAcceleratorEnabled as u8, "bit 5 = 1"),
    (RfgAcceleratorEnabled as u8, Operation as u8, "bit 6 = 1"),
    (Operation as u8, OperationInhibited as u8, "bit 3 = 0"),
    (OperationInhibited as u8, ReadyToOperate as u8, "stopped"),
    (Operation as u8, Off1Active as u8, "bit 0 = 0"),
    (Operation as u8, Off2Active as u8, "bit 1 = 0"),
    (Operation as u8, Off3Active as u8, "bit 2 = 0"),
    (Operation as u8, Fault as u8, "fault"),
    (Off1Active as u8, ReadyToSwitchOn as u8, "stopped"),
    (Off2Active as u8, SwitchOnInhibited as u8, "stopped"),
    (Off3Active as u8, SwitchOnInhibited as u8, "stopped"),
    (Fault as u8, SwitchOnInhibited as u8, "bit 7 rises"),
];

#[derive(Clone, Copy, Debug)]
pub struct Inputs {
    /// The control word in force.
    pub word: ControlWord,
    pub status: Status,
    /// Whether the host permits a start.
    pub may_start: bool,
}

impl State {
    pub fn is_enabled(self) -> bool {
        matches!(self, OperationEnabled | RfgOutputEnabled | RfgAcceleratorEnabled | Operation)
    }

    /// Takes every transition that is open.
    pub fn settle(self, inputs: Inputs) -> Self {
        // No chain of transitions is longer than the list of states.
        let next = |state: &Self| Some(state.next(inputs)).filter(|next| next != state);
        std::iter::successors(Some(self), next).take(STATE_NAMES.len() + 1).last().unwrap_or(self)
    }

    fn next(self, Inputs { word, status, may_start }: Inputs) -> Self {
        let set = |bits| word.contains(bits);
        let on = set(ControlWord::OFF1_CONTROL);
        let remote = set(ControlWord::REMOTE_CMD);
        let running = status.contains(Status::RUNNING);
        let ready = status.contains(Status::READY);
        let is_ours = self.is_enabled() || matches!(self, OperationInhibited | Off1Active | Off2Active | Off3Active);
        match self {
            _ if status.contains(Status::FAULT) => Fault,
            _ if !set(ControlWord::OFF2_CONTROL) => {
                if is_ours && running {
                    Off2Active
                } else {
                    SwitchOnInhibited
                }
            }
            Off2Active | Off3Active if running => self,
            _ if !set(ControlWord::OFF3_CONTROL) => {
                if is_ours && running {
                    Off3Active
                } else {
                    SwitchOnInhibited
                }
            }
            Fault | Off2Active | Off3Active => SwitchOnInhibited,
            SwitchOnInhibited if !on => NotReadyToSwitchOn,
            NotReadyToSwitchOn if on => SwitchOnInhibited,
            NotReadyToSwitchOn if ready && remote => ReadyToSwitchOn,
            SwitchOnInhibited | NotReadyToSwitchOn => self,
            ReadyToSwitchOn if !ready => NotReadyToSwitchOn,
            ReadyToSwitchOn if on && remote => ReadyToOperate,
            Off1Active if !running => ReadyToSwitchOn,
            ReadyToSwitchOn | Off1Active => self,
            _ if !on => Off1Active,
            // Without a permit, the master must go through the start sequence again.
            _ if set(ControlWord::INHIBIT_OPERATION) && !may_start => SwitchOnInhibited,
            OperationInhibited if !running => ReadyToOperate,
            ReadyToOperate if remote && set(ControlWord::INHIBIT_OPERATION) && status.contains(Status::ENABLED) => {
                OperationEnabled
            }
            ReadyToOperate | OperationInhibited => self,
            _ if !set(ControlWord::INHIBIT_OPERATION) => OperationInhibited,
            _ if !set(ControlWord::RAMP_OUT_ZERO) => OperationEnabled,
            _ if !set(ControlWord::RAMP_HOLD) => RfgOutputEnabled,
            _ if !set(ControlWord::RAMP_IN_ZERO) => RfgAcceleratorEnabled,
            _ => Operation,
        }
    }

    /// The DCU control word for this state.
    pub fn control(self, word: ControlWord) -> Control {
        let clear = |bit| !word.contains(bit);
        let mut control = if self.is_enabled() {
            Control::START
        } else if clear(ControlWord::OFF2_CONTROL) || matches!(self, Off2Active | OperationInhibited) {
            Control::STOP | Control::STPMODE_C
        } else if self == Off3Active {
            Control::STOP | Control::STPMODE_EM
        } else {
            Control::STOP | Control::STPMODE_R
        };
        control.set(Control::RUN_DISABLE, clear(ControlWord::INHIBIT_OPERATION));
        control.set(Control::RAMP_OUT_0, clear(ControlWord::RAMP_OUT_ZERO));
        control.set(Control::RAMP_HOLD, clear(ControlWord::RAMP_HOLD));
        control.set(Control::RAMP_IN_0, clear(ControlWord::RAMP_IN_ZERO));
        control.set(Control::RESET, word.contains(ControlWord::RESET));
        control.set(Control::EXT2, word.contains(ControlWord::EXT_CTRL_LOC));
        control
    }

    pub fn status(self, word: ControlWord, status: Status) -> StatusWord {
        let is_switched_on = self.is_enabled() || matches!(self, ReadyToOperate | OperationInhibited);
        let bits = [
            (StatusWord::RDY_ON, is_switched_on || matches!(self, ReadyToSwitchOn | Off1Active)),
            (StatusWord::RDY_RUN, is_switched_on),
            (StatusWord::RDY_REF, self.is_enabled()),
            (StatusWord::TRIPPED, self == Fault),
            (StatusWord::OFF_2_STA, word.contains(ControlWord::OFF2_CONTROL) && self != Off2Active),
            (StatusWord::OFF_3_STA, word.contains(ControlWord::OFF3_CONTROL) && self != Off3Active),
            (StatusWord::SWC_ON_INHIB, self == SwitchOnInhibited),
            (StatusWord::ALARM, status.contains(Status::ALARM)),
            (StatusWord::AT_SETPOINT, self == Operation && status.contains(Status::AT_SETPOINT)),
            (StatusWord::REMOTE, !status.contains(Status::PANEL_LOCAL)),
            (StatusWord::ABOVE_LIMIT, status.contains(Status::SUPERVISION)),
            (StatusWord::EXT_CTRL_LOC, status.contains(Status::EXT2_ACT)),
            (StatusWord::EXT_RUN_ENABLE, status.contains(Status::ENABLED)),
        ];
        bits.into_iter().filter(|&(_, is_set)| is_set).map(|(bit, _)| bit).collect()
    }
}
