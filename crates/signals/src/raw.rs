//! Reading and writing sets of signals as words, for callers that learn their types at run time.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pnrt_process_image::Ring;

use crate::error::SignalError;
use crate::feed::Words;
use crate::segment::{RECORD_HEAD, STOPPED};
use crate::signals::Location;
use crate::{Error, RING_DEPTH, Signals, WriterOptions};

/// A device that was killed or hangs wakes nobody, so a waiter looks for it this often.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// A set of signals in one cycle.
#[derive(Clone, Copy, Debug)]
pub struct RawSample<'a> {
    /// The cycle's number; 0 before the first.
    pub cycle: u64,
    /// Its time, in nanoseconds since 1970.
    pub time: u64,
    /// Whether the station has stopped for good.
    pub has_stopped: bool,
    /// The status and the value of each signal.
    pub set: &'a [u64],
}

/// Reads a set of signals, wait-free.
#[derive(Debug)]
pub struct RawReader {
    signals: Signals,
    /// Where each word of `record` is in the segment's records.
    indices: Box<[usize]>,
    record: Box<[u64]>,
    spare: Box<[u64]>,
    seen: u64,
    pub(crate) is_stale: bool,
}

impl RawReader {
    /// A reader for the signals at these indices of the catalog.
    pub fn new(signals: &Signals, set: &[usize]) -> Self {
        let spans = set.iter().flat_map(|&index| signals.catalog().signals[index].span());
        let indices: Box<[_]> =
            (0..RECORD_HEAD).chain(spans.map(|word| RECORD_HEAD + word)).collect();
        let record: Box<[u64]> = vec![0; indices.len()].into();
        let (signals, spare) = (signals.clone(), record.clone());
        let mut reader = Self { signals, indices, record, spare, seen: 0, is_stale: false };
        reader.use_fallback_from(RECORD_HEAD);
        reader
    }

    /// The latest cycle. If the copy was overtaken time and again, it is the one that was read last.
    /// While the cycle stands still, nothing in it is good.
    pub fn read(&mut self) -> RawSample<'_> {
        self.is_stale = self.signals.segment.is_stale();
        let ring = self.signals.segment.ring();
        if ring.count() != self.seen
            && let Some(count) = ring.latest(self.indices.iter().copied(), &mut self.spare)
        {
            std::mem::swap(&mut self.record, &mut self.spare);
            self.seen = count;
        }
        if self.record[2] & STOPPED == 0 && self.signals.is_lost() {
            self.use_fallback_from(2);
        } else if self.record[2] & STOPPED == 0 && self.is_stale {
            self.use_fallback_from(RECORD_HEAD);
        }
        let (head, set) = self.record.split_at(RECORD_HEAD);
        RawSample { cycle: head[0], time: head[1], has_stopped: head[2] & STOPPED != 0, set }
    }

    /// Takes the words from this one on out of the fallback record.
    fn use_fallback_from(&mut self, first: usize) {
        let words = self.record.iter_mut().zip(&self.indices).skip(first);
        words.for_each(|(word, &at)| *word = self.signals.segment.fallback[at]);
    }

    /// Waits for a cycle after the one that was read last, or for that one to go stale. `false` if
    /// neither comes in time, or the station's stop has been read.
    pub fn wait(&self, timeout: Duration) -> bool {
        let start = Instant::now();
        if self.record[2] & STOPPED != 0 {
            return false;
        }
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            let has_news = self.signals.segment.wait(self.seen, left.min(CHECK_INTERVAL))
                || self.signals.is_lost()
                || !self.is_stale && self.signals.segment.is_stale();
            if has_news || left <= CHECK_INTERVAL {
                return has_news;
            }
        }
    }
}

/// Writes a set of inputs, wait-free. Dropping it gives them up.
pub struct RawWriter {
    /// The status and the value of each signal, as the next commit sends them.
    pub set: Box<[u64]>,
    words: Words,
    _claim: Box<dyn Any + Send + Sync>,
}

impl fmt::Debug for RawWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawWriter").field("set", &self.set).finish_non_exhaustive()
    }
}

impl RawWriter {
    /// Claims the inputs at these indices of the catalog. `holder` tells others who has them.
    pub fn new(
        signals: &Signals,
        inputs: &[usize],
        options: WriterOptions,
        holder: &str,
    ) -> Result<Self, Error> {
        let catalog = signals.catalog();
        inputs.iter().try_for_each(|&index| catalog.writable(index).map(drop))?;
        let length = catalog.words(inputs);
        let (words, claim): (Words, Box<dyn Any + Send + Sync>) = match &signals.location {
            Location::Local(Some(hub)) if length > 0 => {
                let memory = |words| Ok(Arc::new(Ring::allocate(words, RING_DEPTH)) as Words);
                let (claim, words) = hub.feed(inputs, options, holder.into(), memory)?;
                (words, Box::new(claim))
            }
            Location::Remote(first) => {
                let (connection, map) = first.claim(catalog, inputs, options)?;
                (Arc::new(map), Box::new(connection))
            }
            Location::Local(_) => return Err(SignalError::EmptySet.into()),
        };
        Ok(Self { set: vec![0; length].into(), words, _claim: claim })
    }

    /// Hands the set to the next cycle.
    pub fn commit(&mut self) {
        Ring::new((*self.words).as_ref(), self.set.len(), RING_DEPTH).push(&self.set);
    }
}
