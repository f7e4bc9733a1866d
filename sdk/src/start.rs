//! A run bit that starts the motor when it rises.

use crate::Context;

/// Turns a run bit into a start command. The motor starts only when the bit rises. Once the host has withdrawn its
/// [permit](Context::may_start), the bit must fall and rise again.
#[derive(Clone, Copy, Debug, Default)]
pub struct StartLatch {
    was_set: bool,
    is_started: bool,
}

impl StartLatch {
    /// Takes the run bit, in every step. Returns whether to command a start.
    pub fn step(&mut self, cx: &Context<'_>, run: bool) -> bool {
        self.is_started = run && cx.may_start() && (self.is_started || !self.was_set);
        self.was_set = run;
        self.is_started
    }
}
