//! A run bit that keeps the fail-safe rules.

use crate::{Context, Event, Master, Status};

/// Turns a run bit into a start command. The motor starts only when the bit rises. After a fault, a lost master or
/// any stop of the drive's own, the bit must fall and rise again.
#[derive(Clone, Copy, Debug, Default)]
pub struct StartLatch {
    /// Whether the master in control has written the bit as 0.
    armed: bool,
    started: bool,
    has_run: bool,
}

impl StartLatch {
    /// Takes the run bit, in every step. Returns whether to command a start.
    pub fn step(&mut self, cx: &Context<'_>, run: bool) -> bool {
        let status = cx.drive().status();
        let running = status.contains(Status::RUNNING);
        let obeys = status.contains(Status::READY | Status::REQ_CTL) && !status.contains(Status::FAULT);
        self.armed &= cx.master() == Master::Online && cx.event() != Event::FirstOutput;
        let was_started = self.started;
        self.started = run && obeys && (self.armed || was_started) && (running || !self.has_run);
        self.has_run = was_started && self.started && running;
        self.armed = !run && (self.armed || cx.event() != Event::Report);
        self.started
    }
}
