//! The command gate, between the profile and the drive.

use driveport_sdk::{Command, Control};

/// How much of the profile's command reaches the drive. A stop always does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// All of it.
    Open,
    /// The last command stays in force. Whatever stops the motor is added to it, and then stays too.
    Frozen,
    /// All but a start, which becomes a stop by the drive's own stop function.
    NoStart,
    /// The motor coasts, whatever is commanded: the adapter has tripped, or a plugin has failed.
    Coast,
}

impl Gate {
    /// Whether a start gets through.
    pub fn passes_start(self) -> bool {
        matches!(self, Self::Open | Self::Frozen)
    }

    /// What the drive is sent when the profile asks for `wanted`, given the `last` that it was sent.
    pub fn apply(self, wanted: Command, last: Command) -> Command {
        match self {
            Self::Coast => stop(wanted, Control::STPMODE_C),
            Self::NoStart if wanted.control.starts() => stop(wanted, Control::empty()),
            Self::Frozen if wanted.control.starts() => freeze(wanted, last),
            Self::Open | Self::NoStart | Self::Frozen => wanted,
        }
    }
}

fn stop(wanted: Command, mode: Control) -> Command {
    let control = wanted.control.difference(Control::START).difference(Control::STOP_MODES);
    with_control(wanted, control.union(Control::STOP).union(mode))
}

fn freeze(wanted: Command, mut last: Command) -> Command {
    let mut control = last.control.union(wanted.control.intersection(Control::HALTS.union(Control::INTERLOCKS)));
    control.set(Control::RESET, wanted.control.contains(Control::RESET));
    if control.intersects(Control::HALTS) {
        control.remove(Control::RAMP_HOLD);
        last.ref2 = 0;
    }
    with_control(last, control)
}

/// A drive's own words would overrule the control word, so they go when it changes.
fn with_control(mut command: Command, control: Control) -> Command {
    if control != command.control {
        command.control = control;
        command.own_words = None;
    }
    command
}
