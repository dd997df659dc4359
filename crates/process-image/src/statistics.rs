//! What the cyclic thread counts.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pnrt_protocol::exchange::Verdict;

use crate::Histogram;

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
        self.0.store(self.get().wrapping_add(count), Relaxed);
    }
}

/// The counts since the device started.
#[derive(Debug, Default)]
pub struct Statistics {
    /// Frames handed to the port. Each becomes sent or unsent.
    pub offered: Counter,
    /// Frames that the driver has reported as sent.
    pub sent: Counter,
    /// Frames that the kernel or the card did not take, or not within their cycle.
    pub unsent: Counter,
    /// Frames left out because the thread was too late for them.
    pub skipped: Counter,
    /// Turns in which the thread left out one frame or more.
    pub overruns: Counter,
    /// Frames received that count.
    pub accepted: Counter,
    /// Frames of a controller that never came, by the gaps in its cycle counter.
    pub missed: Counter,
    /// Frames ignored: of another station or connection.
    pub foreign: Counter,
    /// Frames ignored: too short or too long.
    pub wrong_length: Counter,
    /// Frames ignored: repeated or overtaken.
    pub out_of_sequence: Counter,
    /// Frames ignored: marked invalid by their sender.
    pub invalid: Counter,
    /// Frames lost, since they came on a receive queue without a socket.
    pub without_socket: Counter,
    /// Times that the path of frames was found not to work.
    pub path_faults: Counter,
    /// Events that found their ring full.
    pub lost_events: Counter,
    /// How much later than it had asked for the thread woke.
    pub wake_latency: Histogram,
    /// From waking until a cycle's frames were ready.
    pub cycle_work: Histogram,
    /// How long after its deadline a cycle began to send.
    pub lateness: Histogram,
    /// How far the time between two frames of a controller was from what their cycle counters say.
    pub receive_jitter: Histogram,
}

impl Statistics {
    /// Counts received frames. Unlike [`Counter::add`] it may have two callers: the acyclic thread
    /// adds those that XDP has dropped.
    pub fn count(&self, verdict: Verdict, frames: u64) {
        let counter = match verdict {
            Verdict::Accepted => &self.accepted,
            Verdict::Foreign => &self.foreign,
            Verdict::WrongLength => &self.wrong_length,
            Verdict::OutOfSequence => &self.out_of_sequence,
            Verdict::Invalid => &self.invalid,
        };
        counter.0.fetch_add(frames, Relaxed);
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
