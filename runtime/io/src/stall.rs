//! Notices when the devices' thread has not been running: stopped by a signal, frozen with its container, or held up by
//! a plugin. What arrived meanwhile has been waiting in the kernel, and its sender may be dead by now.
//!
//! The kernel's own time stamps would not do. TCP gives merged segments the stamp of the last one, even a FIN's.

use std::cell::Cell;
use std::time::Duration;

use driveport_device::Time;

use crate::timer::{Timer, now};

/// How often the thread shows that it is running, when it has nothing else to do.
const BEAT: Duration = Duration::from_millis(25);
/// A longer gap than this is a stall.
const LONGEST_GAP: Duration = Duration::from_millis(50);
/// By this many beats after a stall, every task whose socket filled during it has had a turn.
const BEATS_TO_RECOVER: u8 = 2;

#[derive(Clone, Copy, Default)]
struct Pulse {
    /// When the thread was last known to be running.
    last: Option<Time>,
    /// How long the last stall was, until the thread has recovered from it.
    stall: Duration,
    beats_to_go: u8,
}

impl Pulse {
    fn note(mut self, now: Time) -> Self {
        let gap = self.last.replace(now).map_or(Duration::ZERO, |last| now - last);
        if gap > LONGEST_GAP {
            self.stall += gap;
            self.beats_to_go = BEATS_TO_RECOVER;
        }
        self
    }

    fn beat(self, now: Time) -> Self {
        let mut pulse = self.note(now);
        if pulse.stall == self.stall {
            pulse.beats_to_go = pulse.beats_to_go.saturating_sub(1);
        }
        if pulse.beats_to_go == 0 {
            pulse.stall = Duration::ZERO;
        }
        pulse
    }
}

thread_local! {
    static PULSE: Cell<Pulse> = Cell::default();
}

/// Starts watching the calling thread.
pub(crate) fn watch() -> std::io::Result<()> {
    let mut timer = Timer::new()?;
    tokio::spawn(async move {
        loop {
            PULSE.set(PULSE.get().beat(now()));
            if let Err(error) = timer.sleep(BEAT).await {
                return tracing::error!("cannot keep time: {error}");
            }
        }
    });
    Ok(())
}

/// How long the data in one socket may have been waiting.
#[derive(Clone, Copy, Debug, Default)]
pub struct Backlog(Duration);

impl Backlog {
    /// The age of what has just been read. It is 0 unless there has been a stall.
    pub fn age(&mut self) -> Duration {
        let pulse = PULSE.get().note(now());
        PULSE.set(pulse);
        self.0 = self.0.max(pulse.stall);
        self.0
    }

    /// Notes that all that was waiting has been dealt with.
    pub fn clear(&mut self) {
        self.0 = Duration::ZERO;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(milliseconds: u64) -> Time {
        Time::ZERO + Duration::from_millis(milliseconds)
    }

    #[test]
    fn a_stall_counts_until_two_beats_after_it() {
        let steady = Pulse::default().beat(at(1000)).beat(at(1025)).beat(at(1075));
        assert_eq!(steady.stall, Duration::ZERO);
        let stalled = steady.beat(at(7075));
        assert_eq!(stalled.beat(at(7100)).stall, Duration::from_secs(6));
        assert_eq!(stalled.beat(at(7100)).beat(at(7125)).stall, Duration::ZERO);
    }

    #[test]
    fn stalls_add_up_when_one_follows_before_the_thread_has_recovered() {
        let pulse = Pulse::default().beat(at(0)).note(at(300)).beat(at(301)).beat(at(701));
        assert_eq!(pulse.stall, Duration::from_millis(700));
    }
}
