//! Error control: the node's heartbeat, the master's heartbeat, and node and life guarding.
//!
//! Supervision starts with the master's first heartbeat or guard request. A node that produces a heartbeat is not guarded.

use std::time::Duration;

use driveport_device::{Time, earliest};

use super::communication::Parameters;

pub const BASE_ID: u16 = 0x700;
pub const BOOT_UP: u8 = 0;
const TOGGLE: u8 = 0x80;

/// Supervision of one sign of life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Watchdog {
    #[default]
    Waiting,
    Alive(Time),
    Lost,
}

impl Watchdog {
    fn fed(now: Time, milliseconds: u64) -> Self {
        if milliseconds == 0 { Self::Waiting } else { Self::Alive(now + Duration::from_millis(milliseconds)) }
    }

    fn retime(&mut self, now: Time, milliseconds: u64) {
        if milliseconds == 0 || matches!(self, Self::Alive(_)) {
            *self = Self::fed(now, milliseconds);
        }
    }

    fn deadline(self) -> Option<Time> {
        if let Self::Alive(deadline) = self { Some(deadline) } else { None }
    }
}

#[derive(Debug, Default)]
pub struct ErrorControl {
    next_heartbeat: Option<Time>,
    heartbeat: Watchdog,
    guarding: Watchdog,
    toggle: u8,
}

/// The identifier of the heartbeat that the node consumes.
pub fn consumed_id(parameters: &Parameters) -> Option<u16> {
    let node = (parameters.consumer_heartbeat >> 16) as u16;
    let time = parameters.consumer_heartbeat as u16;
    ((1..=127).contains(&node) && time > 0).then(|| BASE_ID + node)
}

/// How long the master's heartbeat, and its guarding, may be left out.
pub fn timeouts(parameters: &Parameters) -> [Option<Duration>; 2] {
    let heartbeat = consumed_id(parameters).map_or(0, |_| u64::from(parameters.consumer_heartbeat as u16));
    let guarding = if parameters.producer_heartbeat > 0 { 0 } else { life_time(parameters) };
    [heartbeat, guarding].map(|milliseconds| (milliseconds > 0).then(|| Duration::from_millis(milliseconds)))
}

fn life_time(parameters: &Parameters) -> u64 {
    u64::from(parameters.guard_time) * u64::from(parameters.life_time_factor)
}

impl ErrorControl {
    /// Follows a change of parameters. Supervision that is under way goes on with the new time.
    pub fn configure(&mut self, before: &Parameters, after: &Parameters, now: Time) {
        if before.producer_heartbeat != after.producer_heartbeat {
            self.next_heartbeat = (after.producer_heartbeat > 0).then_some(now);
            self.guarding = Watchdog::Waiting;
        }
        if before.consumer_heartbeat != after.consumer_heartbeat {
            self.heartbeat.retime(now, consumed_id(after).map_or(0, |_| u64::from(after.consumer_heartbeat as u16)));
        }
        if (before.guard_time, before.life_time_factor) != (after.guard_time, after.life_time_factor) {
            self.guarding.retime(now, life_time(after));
        }
    }

    /// Takes the master's heartbeat. A boot-up means that the master that was in control has gone.
    pub fn handle_heartbeat(&mut self, state: u8, parameters: &Parameters, now: Time) {
        self.heartbeat = match (state, self.heartbeat) {
            (BOOT_UP, Watchdog::Alive(_)) => Watchdog::Alive(now),
            (BOOT_UP, watchdog) => watchdog,
            _ => Watchdog::fed(now, u64::from(parameters.consumer_heartbeat as u16)),
        };
    }

    /// Takes a guard request, and gives the toggle bit of the response if there is to be one.
    pub fn handle_guard_request(&mut self, parameters: &Parameters, now: Time) -> Option<u8> {
        if parameters.producer_heartbeat > 0 {
            return None;
        }
        self.guarding = Watchdog::fed(now, life_time(parameters));
        self.toggle ^= TOGGLE;
        Some(self.toggle ^ TOGGLE)
    }

    /// Returns whether the master has just been lost.
    pub fn expire(&mut self, now: Time) -> bool {
        let mut has_expired = false;
        for watchdog in [&mut self.heartbeat, &mut self.guarding] {
            if watchdog.deadline().is_some_and(|at| at <= now) {
                *watchdog = Watchdog::Lost;
                has_expired = true;
            }
        }
        has_expired
    }

    /// Returns whether to send a heartbeat now.
    pub fn poll_heartbeat(&mut self, parameters: &Parameters, now: Time) -> bool {
        let Some(due) = self.next_heartbeat.filter(|&due| due <= now) else { return false };
        let period = Duration::from_millis(parameters.producer_heartbeat.into());
        self.next_heartbeat = Some(if due + period > now { due + period } else { now + period });
        true
    }

    pub fn is_lost(&self) -> bool {
        [self.heartbeat, self.guarding].contains(&Watchdog::Lost)
    }

    pub fn is_watching(&self) -> bool {
        self.heartbeat.deadline().or(self.guarding.deadline()).is_some()
    }

    pub fn deadline(&self) -> Option<Time> {
        earliest([self.next_heartbeat, self.heartbeat.deadline(), self.guarding.deadline()])
    }
}
