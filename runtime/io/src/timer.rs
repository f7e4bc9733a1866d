//! The clock, and a timer with absolute deadlines. tokio's own timers tick in whole milliseconds, which is too coarse
//! for a packet every millisecond.

use std::future::poll_fn;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};
use std::task::{Context, Poll};
use std::time::Duration;

use driveport_device::Time;
use rustix::time::{
    ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, clock_gettime, timerfd_create,
    timerfd_settime,
};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The time on the monotonic clock.
pub fn now() -> Time {
    Time::ZERO + Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}

/// Has the runtime watch a descriptor for input.
#[allow(unsafe_code)]
pub fn register<T: AsRawFd + IntoRawFd>(fd: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: `IntoRawFd` types own their descriptor, and the `AsyncFd` owns this one, so it stays open and the same for as long as it is registered.
    Ok(unsafe { AsyncFd::register_with_interest(fd, Interest::READABLE) }?)
}

/// Wakes a task at a deadline.
pub struct Timer {
    fd: AsyncFd<OwnedFd>,
    armed_for: Option<Time>,
}

impl Timer {
    /// One that is not armed.
    pub fn new() -> io::Result<Self> {
        let fd = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC)?;
        Ok(Self { fd: register(fd)?, armed_for: None })
    }

    /// Waits for this long.
    pub async fn sleep(&mut self, duration: Duration) -> io::Result<()> {
        let deadline = now() + duration;
        poll_fn(|cx| self.poll_until(cx, Some(deadline), now())?.map(Ok)).await
    }

    /// Ready if `deadline` is not after `now`. Otherwise the task is woken by then, and perhaps earlier: a deadline
    /// that only moves away, as a watchdog's does, costs no system call.
    pub fn poll_until(&mut self, cx: &mut Context<'_>, deadline: Option<Time>, now: Time) -> io::Result<Poll<()>> {
        while let Poll::Ready(mut ready) = self.fd.poll_read_ready(cx)? {
            // Arming the timer again resets it, so its count need not be read.
            ready.clear_ready();
            self.armed_for = None;
        }
        let Some(deadline) = deadline else { return Ok(Poll::Pending) };
        if deadline <= now {
            return Ok(Poll::Ready(()));
        }
        if self.armed_for.is_none_or(|armed| deadline < armed || armed <= now) {
            let it_value = Timespec::try_from(deadline.elapsed()).map_err(io::Error::other)?;
            timerfd_settime(
                &self.fd,
                TimerfdTimerFlags::ABSTIME,
                &Itimerspec { it_interval: Timespec::default(), it_value },
            )?;
            self.armed_for = Some(deadline);
        }
        Ok(Poll::Pending)
    }
}
