//! The fail-safe rules, as an observer would check them who sees only what the PLCs sent and what the drive got.
//!
//! PLC A always runs forward and PLC B in reverse, so the drive's reference shows whose start it follows.

use std::collections::VecDeque;
use std::time::Duration;

use driveport_device::Time;
use driveport_sdk::Control;
use driveport_sim::SimulatedDrive;

use crate::support::dialect::Order;
use crate::support::plant::{A, B, TIMEOUT};

const fn milliseconds(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The longest that a drive here takes to react once it has been told of a loss, with a margin.
const LOSS_TIME: Duration = milliseconds(700);
/// The same for a drive that must first notice silence on its line.
const WATCHDOG_TIME: Duration = milliseconds(1700);
/// Three timeouts on the line.
const NOTICES_A_CUT_WITHIN: Duration = milliseconds(1000);
/// How long the line may take to find the drive again after a cut.
const RECONNECTS_WITHIN: Duration = milliseconds(3500);

pub type Verdict = Result<(), &'static str>;

/// What the observer knows of the plant beforehand.
#[derive(Clone, Copy)]
pub struct Facts {
    pub is_level: bool,
    /// How long news takes between adapter and drive.
    pub lag: Duration,
    /// How long the adapter takes to find out that the drive is in local control.
    pub notices_local_within: Duration,
}

#[derive(Clone, Copy, Default)]
struct Plc {
    /// Its last order on its present connection.
    order: Option<Order>,
    sent_at: Time,
    stopped_at: Time,
    /// Whether it has given a fresh start that has yet to be used, and when that expires.
    ticket: Option<Option<Time>>,
}

/// A run of the motor.
#[derive(Clone, Copy)]
struct Run {
    plc: usize,
    /// When its PLC last showed that it was there.
    heard_at: Time,
    /// Whether its PLC has been there throughout, on one connection.
    is_unbroken: bool,
    /// When it must have ended.
    end_by: Option<Time>,
}

pub struct Oracle {
    facts: Facts,
    plcs: [Plc; 2],
    run: Option<Run>,
    /// The last run and when it ended, for an interruption too short for the adapter to see.
    last_run: Option<(Run, Time)>,
    /// When the link was cut, while it is.
    cut_at: Option<Time>,
    /// Until when the line may be slower than usual.
    slow_until: Time,
    /// Until when the motor may stop without its PLC having said so.
    excused_until: Time,
    pub starts: usize,
    /// The last changes that were seen, to show with a verdict.
    trace: VecDeque<String>,
    drive_was: Option<(Control, [bool; 4])>,
}

impl Plc {
    fn expire_ticket(&mut self, at: Time) {
        if let Some(expiry) = &mut self.ticket {
            *expiry = Some(expiry.map_or(at, |earlier| earlier.min(at)));
        }
    }
}

impl Oracle {
    pub fn new(facts: Facts) -> Self {
        Self {
            facts,
            plcs: Default::default(),
            run: None,
            last_run: None,
            cut_at: None,
            slow_until: Time::ZERO,
            excused_until: Time::ZERO,
            starts: 0,
            trace: VecDeque::new(),
            drive_was: None,
        }
    }

    fn note(&mut self, now: Time, event: String) {
        self.trace.truncate(39);
        self.trace.push_front(format!("{:9.3} {event}\n", now.elapsed().as_secs_f64()));
    }

    pub fn trace(&self) -> String {
        self.trace.iter().rev().cloned().collect()
    }

    fn lag(&self, now: Time) -> Duration {
        let is_slow = !self.facts.lag.is_zero() && (self.cut_at.is_some() || now < self.slow_until);
        if is_slow { RECONNECTS_WITHIN } else { self.facts.lag }
    }

    pub fn sent(&mut self, now: Time, plc: usize, order: Order) {
        let (lag, last) = (self.lag(now), self.plcs[plc]);
        if last.order != Some(order) || now - last.sent_at > TIMEOUT {
            self.note(now, format!("PLC {plc} sends {order:?}, after {:?}", now - last.sent_at));
        }
        let sender = &mut self.plcs[plc];
        let before = sender.order.replace(order).filter(|_| now - sender.sent_at <= 2 * TIMEOUT);
        sender.sent_at = now;
        let ran_before = before.map(Order::runs);
        if order.runs() && ran_before == Some(false) {
            sender.ticket = Some(None);
        } else if !order.runs() {
            sender.expire_ticket(now + lag);
            if ran_before != Some(false) {
                sender.stopped_at = now;
            }
        }
        if let Some(run) = self.run.as_mut().filter(|run| run.plc == plc) {
            run.is_unbroken &= now - run.heard_at < TIMEOUT;
            run.heard_at = run.heard_at.max(now);
        }
        if !order.runs() {
            self.excuse(now);
        }
    }

    /// A PLC has ended its connection, or made a new one.
    pub fn reconnected(&mut self, now: Time, plc: usize) {
        self.note(now, format!("PLC {plc} loses its connection, or makes one"));
        let expiry = now + self.lag(now);
        self.plcs[plc].order = None;
        self.plcs[plc].expire_ticket(expiry);
        if let Some(run) = self.run.as_mut().filter(|run| run.plc == plc) {
            run.is_unbroken = false;
        }
        self.excuse(now);
    }

    /// The adapter has restarted, or a plugin has failed.
    pub fn adapter_upset(&mut self, now: Time) {
        for plc in [A, B] {
            self.reconnected(now, plc);
        }
        self.end_run_by(now + self.lag(now));
    }

    /// The process did not run from `began` to `now`, so it could stop nothing. Some PLCs went on sending.
    pub fn stalled(&mut self, began: Time, now: Time, went_on: [bool; 2]) {
        for (plc, _) in self.plcs.iter_mut().zip(went_on).filter(|(_, went_on)| *went_on) {
            plc.sent_at = now;
        }
        self.note(now, format!("a stall of {:?} ends", now - began));
        if let Some(run) = &mut self.run {
            run.is_unbroken = false;
            run.heard_at = now;
            run.end_by = run.end_by.map(|by| by + (now - began));
        }
        self.cut_at = self.cut_at.map(|at| at + (now - began));
        self.slow_until = now + RECONNECTS_WITHIN;
        self.excuse(now);
    }

    pub fn link(&mut self, now: Time, is_cut: bool) {
        self.note(now, format!("the link is cut: {is_cut}"));
        if self.cut_at.is_some() {
            self.slow_until = now + RECONNECTS_WITHIN;
        }
        self.cut_at = is_cut.then(|| self.cut_at.unwrap_or(now));
    }

    fn excuse(&mut self, now: Time) {
        self.excused_until = self.excused_until.max(now + self.lag(now) + WATCHDOG_TIME);
    }

    fn end_run_by(&mut self, time: Time) {
        if let Some(run) = &mut self.run {
            run.end_by = Some(run.end_by.map_or(time, |by| by.min(time)));
        }
    }

    /// Rule 3. `shows_fault` is what the monitoring client has just read.
    pub fn monitored(&self, now: Time, shows_fault: bool) -> Verdict {
        let is_lost = self.cut_at.is_some_and(|at| now - at > NOTICES_A_CUT_WITHIN);
        if is_lost && !shows_fault { Err("a lost drive shows as healthy") } else { Ok(()) }
    }

    /// Rule 6.
    pub fn refreshed(&self, now: Time, was_refused: bool) -> Verdict {
        let surely_runs = self.run.is_some() && now >= self.excused_until;
        if surely_runs && !was_refused { Err("a refresh was accepted while the motor ran") } else { Ok(()) }
    }

    pub fn observe(&mut self, now: Time, drive: &SimulatedDrive) -> Verdict {
        self.note_upsets(now, drive);
        let command = drive.heard().command;
        let state = [drive.is_modulating(), drive.is_faulted(), drive.world().local, drive.world().mains];
        if self.drive_was.replace((command.control, state)) != Some((command.control, state)) {
            self.note(now, format!("the drive has {:?}; powered, faulted, local, mains: {state:?}", command.control));
        }
        if drive.shaft_speed().0.abs() > 1501.0 {
            return Err("the motor is too fast");
        }
        let is_reverse = command.control.contains(Control::REVERSE) != (command.ref1 < 0);
        let follows = (command.control.starts() && drive.is_modulating()).then_some(if is_reverse { B } else { A });
        match (self.run, follows) {
            (None, None) => Ok(()),
            (None, Some(plc)) => self.begin_run(now, plc),
            (Some(run), None) => {
                self.run = None;
                self.last_run = Some((run, now));
                let is_healthy = run.is_unbroken && now - run.heard_at < TIMEOUT && now >= self.excused_until;
                if is_healthy { Err("the motor stopped for no reason") } else { Ok(()) }
            }
            (Some(run), Some(plc)) if run.plc != plc => Err("the motor turned round, with no stop between two PLCs"),
            (Some(run), Some(_)) => self.check_run(now, run),
        }
    }

    /// Whatever withdraws the permit makes a ticket expire, as soon as the adapter can know of it.
    fn note_upsets(&mut self, now: Time, drive: &SimulatedDrive) {
        let lag = self.lag(now);
        let is_cut = self.cut_at.is_some_and(|at| now - at > NOTICES_A_CUT_WITHIN);
        let notices = [
            (drive.is_faulted() || !drive.world().mains || is_cut, lag),
            (drive.world().local, lag.max(self.facts.notices_local_within)),
        ];
        for plc in &mut self.plcs {
            for (_, within) in notices.iter().filter(|notice| notice.0) {
                plc.expire_ticket(now + *within);
            }
            if now - plc.sent_at > 2 * TIMEOUT {
                plc.expire_ticket(plc.sent_at + 2 * TIMEOUT);
            }
        }
        if notices.iter().any(|notice| notice.0) || self.cut_at.is_some() {
            self.excuse(now);
        }
    }

    /// Rule 2.
    fn begin_run(&mut self, now: Time, plc: usize) -> Verdict {
        let lag = self.lag(now);
        let starter = &mut self.plcs[plc];
        let has_ticket = starter.ticket.take().is_some_and(|expiry| expiry.is_none_or(|at| now <= at));
        let holds_bit = starter.order.is_some_and(Order::runs) || now - starter.stopped_at <= lag;
        let is_live = now - starter.sent_at <= 2 * TIMEOUT + lag;
        let went_unseen = self.last_run.filter(|(run, ended)| run.plc == plc && now - *ended < lag);
        self.starts += 1;
        self.run = Some(Run { plc, heard_at: now, is_unbroken: now - starter.sent_at < TIMEOUT / 4, end_by: None });
        match went_unseen {
            _ if has_ticket || (self.facts.is_level && holds_bit && is_live) => Ok(()),
            Some((run, _)) => {
                self.run = Some(run);
                Ok(())
            }
            None => Err("the motor started without a fresh command from a live PLC"),
        }
    }

    /// Rule 1, and that a stop arrives.
    fn check_run(&mut self, now: Time, run: Run) -> Verdict {
        let (plc, lag) = (self.plcs[run.plc], self.lag(now));
        if now - run.heard_at > TIMEOUT + LOSS_TIME {
            self.end_run_by(now + WATCHDOG_TIME);
        }
        if let Some(at) = self.cut_at.filter(|&at| now - at > NOTICES_A_CUT_WITHIN) {
            self.end_run_by(at + WATCHDOG_TIME + RECONNECTS_WITHIN);
        }
        let wants_stop = run.is_unbroken && self.cut_at.is_none() && plc.order.is_some_and(|order| !order.runs());
        if wants_stop && now - plc.stopped_at > lag {
            Err("a stop did not arrive")
        } else if run.end_by.is_some_and(|by| now > by && self.cut_at.is_none_or(|at| now - at > WATCHDOG_TIME)) {
            Err("a loss did not reach the motor")
        } else {
            Ok(())
        }
    }
}
