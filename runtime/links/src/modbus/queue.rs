//! Whose request goes next on a line that several drives share.
//!
//! A drive that does not answer holds the line for a whole timeout. So those whose last request went unanswered take
//! turns, and leave the line to the others for a while after each failure. Among the others, commands go first.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use driveport_device::Time;
use driveport_modbus_drive::Transaction;

/// How long mute drives leave the line to the others, when none of them is owed a stop.
const PROBE_PAUSE: Duration = Duration::from_secs(1);

/// One drive's transaction, with whatever its sender needs to finish it.
#[derive(Debug)]
pub struct Job<T> {
    pub unit: u8,
    pub transaction: Transaction,
    pub sender: T,
}

#[derive(Debug)]
pub struct Queue<T> {
    /// The oldest first.
    jobs: VecDeque<Job<T>>,
    /// For each drive that has been asked: whether it answered its last request.
    has_answered: BTreeMap<u8, bool>,
    /// When a request to a mute drive last failed, and how long it had held the line.
    last_failure: Option<(Time, Duration)>,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self { jobs: VecDeque::new(), has_answered: BTreeMap::new(), last_failure: None }
    }

    pub fn push(&mut self, job: Job<T>) {
        self.jobs.push_back(job);
    }

    /// The job to carry out now, if there is one.
    pub fn pop(&mut self, now: Time) -> Option<Job<T>> {
        let may_try_mute = self.pause_ends_at().is_none_or(|end| end <= now);
        let rank = |job: &Job<T>| match (self.answers(job.unit), job.transaction.is_command) {
            (true, true) => Some(0),
            // Polling may fill the line, so one that waited for a gap could wait for ever.
            (false, _) => may_try_mute.then_some(1),
            (true, false) => Some(2),
        };
        let ranked = self.jobs.iter().enumerate().filter_map(|(index, job)| Some((rank(job)?, index)));
        let (_, index) = ranked.min()?;
        self.jobs.remove(index)
    }

    /// When a job that [`Self::pop`] is holding back becomes due.
    pub fn deadline(&self) -> Option<Time> {
        if self.jobs.is_empty() { None } else { self.pause_ends_at() }
    }

    /// Notes how a job ended, after holding the line from `began` until `now`.
    pub fn finish(&mut self, unit: u8, was_answered: bool, began: Time, now: Time) {
        // One lost answer from a drive that was well is no reason to make its next try wait.
        if !was_answered && !self.answers(unit) {
            self.last_failure = Some((now, now - began));
        }
        self.has_answered.insert(unit, was_answered);
    }

    fn answers(&self, unit: u8) -> bool {
        self.has_answered.get(&unit) == Some(&true)
    }

    fn pause_ends_at(&self) -> Option<Time> {
        let (failed_at, took) = self.last_failure?;
        if !self.has_answered.values().any(|&has_answered| has_answered) {
            return None;
        }
        let is_stop_owed = self.jobs.iter().any(|job| !self.answers(job.unit) && !job.transaction.is_probe);
        Some(failed_at + if is_stop_owed { took } else { PROBE_PAUSE })
    }
}

#[cfg(test)]
mod tests {
    use driveport_modbus_drive::Request;

    use super::*;

    const HEALTHY: u8 = 14;
    const TIMEOUT: Duration = Duration::from_millis(300);
    const TURNAROUND: Duration = Duration::from_millis(10);

    /// Fourteen drives have answered, and then all but one go mute. Each asks again as soon as it can: the mute ones
    /// with a command, and the other with a poll. Gives the times at which each was served, in a minute.
    fn serve(is_probe: bool) -> BTreeMap<u8, Vec<Time>> {
        let job = |unit| {
            let is_mute = unit != HEALTHY;
            let transaction =
                Transaction { is_command: is_mute, is_probe: is_mute && is_probe, request: Request::Read(1, 1) };
            Job { unit, transaction, sender: () }
        };
        let mut queue = Queue::new();
        let mut now = Time::ZERO;
        for unit in 1..=HEALTHY {
            queue.finish(unit, true, now, now);
            queue.push(job(unit));
        }
        let mut served = BTreeMap::<u8, Vec<Time>>::new();
        while now.elapsed() < Duration::from_secs(60) {
            let unit = queue.pop(now).unwrap().unit;
            let began = now;
            now += if unit == HEALTHY { TURNAROUND } else { TIMEOUT };
            queue.finish(unit, unit == HEALTHY, began, now);
            queue.push(job(unit));
            served.entry(unit).or_default().push(now);
        }
        served
    }

    fn longest_gap(times: &[Time]) -> Duration {
        times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
    }

    #[test]
    fn a_drive_that_answers_waits_for_one_mute_drive_at_a_time() {
        for is_probe in [false, true] {
            assert_eq!(longest_gap(&serve(is_probe)[&HEALTHY]), TIMEOUT + TURNAROUND);
        }
    }

    #[test]
    fn mute_drives_that_are_owed_a_stop_get_half_the_line() {
        let served = serve(false);
        for unit in 1..HEALTHY {
            assert!(longest_gap(&served[&unit]) <= 13 * 2 * TIMEOUT, "unit {unit}");
        }
    }
}
