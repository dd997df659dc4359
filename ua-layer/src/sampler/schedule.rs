//! Which cycles are an item's samples.
//!
//! async-opcua parks a value whose source timestamp is less than one interval after the last. It
//! then invents a timestamp for it, and may never deliver it. So an item is due when the time of
//! the snapshots, not that of the clock, has moved on by its interval.

use std::time::{Duration, SystemTime};

use crate::instances::history::History;

/// Time that goes back by more than this is a clock that was set, and no late snapshot.
pub(super) const CLOCK_STEP: Duration = Duration::from_secs(1);
/// Shorter than any cycle, and yet no cycle is sampled twice.
const MIN_INTERVAL: Duration = Duration::from_micros(1);
/// How far the wall-clock time of a cycle can be off. Without this allowance, an interval of
/// exactly one cycle would miss every other one.
const JITTER: Duration = Duration::from_micros(60);

pub(super) struct Schedule {
    interval: Duration,
    /// The time of the last sample.
    last: SystemTime,
    /// The cycles since then are not wanted, but for the latest.
    resumes: bool,
}

impl Schedule {
    pub fn new(interval: Duration, last: SystemTime) -> Self {
        Self { interval: interval.max(MIN_INTERVAL), last, resumes: false }
    }

    pub fn set_interval(&mut self, interval: Duration) {
        // A shorter interval does not reach into the past.
        self.resumes |= interval.max(MIN_INTERVAL) < self.interval;
        self.interval = interval.max(MIN_INTERVAL);
    }

    /// Makes the next sample the latest cycle, whatever came before it.
    pub fn resume(&mut self) {
        self.resumes = true;
    }

    /// How much later than `time` the item is due.
    pub fn wait(&self, time: SystemTime) -> Duration {
        match time.duration_since(self.last) {
            Ok(passed) => (self.interval - JITTER.min(self.interval / 4)).saturating_sub(passed),
            Err(back) if back.duration() > CLOCK_STEP => Duration::ZERO,
            Err(_) => self.interval,
        }
    }

    /// If a sample is due at `now`, the time after which the cycles are wanted.
    pub fn behind(&self, now: SystemTime) -> Option<SystemTime> {
        let due = || self.last + self.interval - JITTER.min(self.interval);
        (!self.resumes && self.wait(now).is_zero()).then(due)
    }

    /// The first cycle of `history` to look at, if only the last `most` may be, and whether a whole
    /// sample is lost before it.
    pub fn start(&self, history: &History, most: usize) -> (usize, bool) {
        let cycles = &history.cycles;
        let is_due = |time| self.wait(time).is_zero();
        if self.resumes || !cycles.last().is_some_and(|latest| is_due(latest.time)) {
            return (cycles.len().saturating_sub(1), false);
        }
        let start = cycles.len().saturating_sub(most.max(1));
        let unseen = match start.checked_sub(1) {
            Some(before) => cycles.get(before).map(|cycle| cycle.time),
            None => cycles.first().filter(|_| history.overtaken).map(|cycle| cycle.time),
        };
        let passed = unseen.and_then(|time| time.duration_since(self.last).ok());
        (start, passed.is_some_and(|passed| passed / 2 >= self.interval))
    }

    /// If the cycle at `time` is a sample, its source timestamp.
    pub fn take(&mut self, time: SystemTime) -> Option<SystemTime> {
        if !self.wait(time).is_zero() {
            return None;
        }
        self.last = if time < self.last { time } else { time.max(self.last + self.interval) };
        self.resumes = false;
        Some(self.last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(micros)
    }

    #[test]
    fn samples_are_a_whole_interval_apart_even_if_their_cycles_jitter() {
        let mut schedule = Schedule::new(Duration::from_millis(1), at(0));
        let taken = [0, 500, 1_010, 1_990, 2_900, 3_500].map(|time| schedule.take(at(time)));
        assert_eq!(taken, [None, None, Some(at(1_010)), Some(at(2_010)), None, Some(at(3_500))]);
    }

    #[test]
    fn a_clock_that_was_set_back_is_followed() {
        let mut schedule = Schedule::new(Duration::from_millis(100), at(10_000_000));
        assert_eq!(schedule.take(at(9_999_000)), None);
        assert_eq!(schedule.take(at(5_000_000)), Some(at(5_000_000)));
    }
}
