//! The cyclic frames of one provider: the latest one, and how steadily they come.

use std::ops::Range;
use std::time::Duration;

use crate::wire::cyclic::{ApduStatus, TICK, data_status};
use crate::wire::ethernet::Mac;

/// The ticks after which the cycle counter repeats.
const WRAP: i64 = 1 << 16;
/// The time that they take.
pub(super) const COUNTER_ROUND: Duration = TICK.saturating_mul(WRAP as u32);

/// What tells a stream from all others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct StreamId {
    /// The provider.
    pub source: Mac,
    /// The consumer, or [`UNKNOWN`](super::UNKNOWN).
    pub destination: Mac,
    /// FrameID.
    pub frame_id: u16,
    /// The bytes between FrameID and cycle counter.
    pub length: u16,
}

impl StreamId {
    /// As one number, which is quick to hash.
    pub(super) fn key(&self) -> u128 {
        let mut bytes = [0; 16];
        bytes[..6].copy_from_slice(&self.source.0);
        bytes[6..12].copy_from_slice(&self.destination.0);
        u128::from_le_bytes(bytes)
            | u128::from(self.frame_id) << 96
            | u128::from(self.length) << 112
    }
}

/// The times between frames that follow each other without a gap.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Intervals {
    /// How many there were.
    pub count: u64,
    /// The shortest.
    pub min: Duration,
    /// The longest.
    pub max: Duration,
    /// In seconds, as is the sum of squared deviations.
    mean: f64,
    squares: f64,
}

impl Intervals {
    fn add(&mut self, interval: Duration) {
        self.min = if self.count == 0 { interval } else { self.min.min(interval) };
        self.max = self.max.max(interval);
        self.count += 1;
        let seconds = interval.as_secs_f64();
        let deviation = seconds - self.mean;
        self.mean += deviation / self.count as f64;
        self.squares += deviation * (seconds - self.mean);
    }

    /// The measured cycle.
    pub fn mean(&self) -> Duration {
        Duration::try_from_secs_f64(self.mean).unwrap_or_default()
    }

    /// The jitter: their standard deviation.
    pub fn jitter(&self) -> Duration {
        Duration::try_from_secs_f64((self.squares / self.count as f64).sqrt()).unwrap_or_default()
    }
}

/// The frames of one relation, as far as they were seen.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stream {
    /// Of the latest frame.
    pub id: StreamId,
    /// How many came, without duplicates.
    pub frames: u64,
    /// Frames whose cycle counter repeats or precedes that of an earlier one.
    pub duplicates: u64,
    /// How often the cycle counter did not advance by one cycle.
    pub gaps: u64,
    /// The frames that the gaps stand for.
    pub missing: u64,
    /// Frames that are missing from a time in which the observer itself lost some. They are no gaps.
    pub unseen: u64,
    /// How often DataStatus, TransferStatus or an IOPS changed.
    pub status_changes: u64,
    /// The measured times between frames.
    pub intervals: Intervals,
    /// When the first frame came.
    pub first: Duration,
    /// When the latest came.
    pub last: Duration,
    /// Whether frames have stopped coming.
    pub is_silent: bool,
    /// The end of the latest frame.
    pub status: Option<ApduStatus>,
    /// The data of the latest frame.
    pub data: Vec<u8>,
    /// The ticks between two frames: as engineered, or else the counter's smallest step.
    period: u32,
}

/// How a frame follows the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    First,
    Next,
    Duplicate,
    /// With the number of missing frames; 0 if the counter went back.
    Gap(u64),
    /// So many frames have not reached the observer.
    Unseen(u64),
}

/// Whether a frame says that its data count.
pub(super) fn is_valid_status(status: ApduStatus) -> bool {
    const VALID: u8 = data_status::PRIMARY | data_status::DATA_VALID;
    status.transfer_status == 0 && status.data_status & VALID == VALID
}

impl Stream {
    /// The cycle by the Connect, or without one by the cycle counter.
    pub fn cycle(&self) -> Option<Duration> {
        (self.period > 0).then(|| TICK * self.period)
    }

    /// Whether the latest frame is recent, and says that it counts.
    pub fn is_valid(&self) -> bool {
        !self.is_silent && self.status.is_some_and(is_valid_status)
    }

    /// Whether the latest frame says that its provider has a fault.
    pub fn has_problem(&self) -> bool {
        let status = self.status.filter(|_| self.is_valid());
        status.is_some_and(|status| status.data_status & data_status::NO_PROBLEM == 0)
    }

    /// Whether the latest frame says that its provider is in RUN.
    pub fn is_running(&self) -> bool {
        self.status.is_some_and(|status| status.data_status & data_status::RUN != 0)
    }

    /// For how long since the latest frame a `loss` has kept frames from the observer.
    pub(super) fn time_lost(&self, now: Duration, loss: &Range<Duration>) -> Duration {
        now.min(loss.end).saturating_sub(self.last.max(loss.start))
    }

    /// Counts and times a frame. `engineered` is the period by the Connect.
    pub(super) fn measure(
        &mut self,
        (now, loss): (Duration, &Range<Duration>),
        counter: u16,
        engineered: Option<u32>,
    ) -> Step {
        self.period = engineered.unwrap_or(self.period);
        let step = match self.status {
            Some(latest) => {
                self.step(now, counter.wrapping_sub(latest.cycle_counter), engineered.is_none())
            }
            None => Step::First,
        };
        let step = match step {
            Step::Gap(missing @ 1..) if !self.time_lost(now, loss).is_zero() => {
                Step::Unseen(missing)
            }
            step => step,
        };
        match step {
            Step::First => self.first = now,
            Step::Next => self.intervals.add(now.saturating_sub(self.last)),
            Step::Duplicate => {
                self.duplicates += 1;
                return step;
            }
            Step::Unseen(missing) => self.unseen = self.unseen.saturating_add(missing),
            Step::Gap(missing) => {
                self.gaps += 1;
                self.missing = self.missing.saturating_add(missing);
            }
        }
        self.frames += 1;
        self.last = now;
        step
    }

    fn step(&mut self, now: Duration, advance: u16, learns: bool) -> Step {
        if advance != 0 && u32::from(advance) == self.period {
            return Step::Next;
        }
        // The counter wraps every two seconds, so the clock says which of its meanings holds.
        let elapsed = (now.abs_diff(self.last).as_nanos() / TICK.as_nanos()).min(1 << 60) as i64;
        let elapsed = if now < self.last { -elapsed } else { elapsed };
        let ticks = elapsed + i64::from(advance.wrapping_sub(elapsed as u16) as i16);
        let period = i64::from(self.period);
        if ticks <= 0 {
            // A copy comes up to a few cycles late, or from another interface with its own time.
            let is_copy = ticks == 0 || ticks > -WRAP && elapsed - ticks <= 8 * period.max(32);
            return if is_copy { Step::Duplicate } else { Step::Gap(0) };
        }
        if learns && ticks < WRAP && (period == 0 || ticks < period) {
            // What passed for single cycles were gaps.
            let cycles = self.intervals.count.saturating_add(self.missing);
            let ratio = ((period + ticks / 2) / ticks) as u64;
            if ratio > 1 {
                self.missing = cycles.saturating_mul(ratio) - self.intervals.count;
                self.gaps += std::mem::take(&mut self.intervals).count;
            }
            self.period = ticks as u32;
            return Step::Next;
        }
        match (ticks + period / 2).checked_div(period) {
            Some(..=1) => Step::Next,
            cycles => Step::Gap(cycles.map_or(0, |cycles| cycles as u64 - 1)),
        }
    }
}
