//! What the cyclic thread counts.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_protocol::exchange::Verdict;

/// Four buckets for each power of two of nanoseconds.
const BUCKETS: usize = 4 * 40;

/// A count that one thread raises and any thread reads.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Its value.
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    /// With one writer, this needs no locked instruction.
    pub fn add(&self, count: u64) {
        self.0.store(self.get() + count, Relaxed);
    }
}

/// The counts since the device started.
#[derive(Debug, Default)]
pub struct Statistics {
    /// Frames sent.
    pub sent: Counter,
    /// Frames that the kernel or the card did not take.
    pub unsent: Counter,
    /// Frames left out because the thread was too late for them.
    pub skipped: Counter,
    /// Frames received that count.
    pub accepted: Counter,
    /// Frames ignored: of another station or connection.
    pub foreign: Counter,
    /// Frames ignored: too short or too long.
    pub wrong_length: Counter,
    /// Frames ignored: repeated or overtaken.
    pub out_of_sequence: Counter,
    /// Frames ignored: marked invalid by their sender.
    pub invalid: Counter,
    /// Events that found their ring full.
    pub lost_events: Counter,
    lateness: Buckets,
}

#[derive(Debug)]
struct Buckets([Counter; BUCKETS]);

impl Default for Buckets {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Counter::default()))
    }
}

impl Statistics {
    /// The counter of received frames with that verdict.
    pub fn counter(&self, verdict: Verdict) -> &Counter {
        match verdict {
            Verdict::Accepted => &self.accepted,
            Verdict::Foreign => &self.foreign,
            Verdict::WrongLength => &self.wrong_length,
            Verdict::OutOfSequence => &self.out_of_sequence,
            Verdict::Invalid => &self.invalid,
        }
    }

    /// Counts a cycle that began to send so long after its deadline.
    pub fn record_lateness(&self, lateness: Duration) {
        let nanos = (lateness.as_nanos() as u64).max(4);
        let power = nanos.ilog2() as usize;
        self.lateness.0[(4 * power + (nanos >> (power - 2) & 3) as usize).min(BUCKETS - 1)].add(1);
    }

    /// How long after its deadline the thread began to send, in all but the latest `1 - quantile`
    /// of cycles; rounded up by at most a quarter. `None` before the first cycle.
    pub fn lateness(&self, quantile: f64) -> Option<Duration> {
        let counts = self.lateness.0.each_ref().map(Counter::get);
        let rank = (counts.iter().sum::<u64>() as f64 * quantile).ceil().max(1.0) as u64;
        let mut seen = 0;
        let bucket = counts.iter().position(|count| {
            seen += count;
            seen >= rank
        })?;
        Some(Duration::from_nanos((5 + bucket as u64 % 4) << (bucket / 4) >> 2))
    }
}

impl fmt::Display for Statistics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [sent, unsent, skipped] = [&self.sent, &self.unsent, &self.skipped].map(Counter::get);
        let ignored = [&self.foreign, &self.wrong_length, &self.out_of_sequence, &self.invalid];
        let [foreign, wrong_length, out_of_sequence, invalid] = ignored.map(Counter::get);
        write!(
            f,
            "cyclic frames: {sent} sent, {unsent} unsent, {skipped} skipped, {} accepted, {foreign} foreign, \
             {wrong_length} of wrong length, {out_of_sequence} out of sequence, {invalid} invalid",
            self.accepted.get()
        )
    }
}
