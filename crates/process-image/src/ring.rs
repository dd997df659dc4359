//! A ring of fixed-size records for one writer and any number of readers.
//!
//! Each slot is a sequence lock made of atomics. The writer never waits and never learns of a
//! reader; a reader that was overtaken finds out and drops its copy.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

/// A ring holds as many records as fit in its budget of words, within [`DEPTH`].
pub(crate) const BUDGET_WORDS: usize = 1 << 19;
const DEPTH: (usize, usize) = (16, 2048);

#[derive(Debug)]
pub(crate) struct Ring {
    /// Each slot is a tag and a record. The tag is the record's number plus 1, or 0 mid-write.
    slots: Box<[AtomicU64]>,
    stride: usize,
    depth: u64,
    len: AtomicU64,
}

impl Ring {
    pub(crate) fn new(record_words: usize, budget: usize) -> Self {
        let stride = record_words + 1;
        Self::with_depth(stride, (budget / stride).clamp(DEPTH.0, DEPTH.1))
    }

    fn with_depth(stride: usize, depth: usize) -> Self {
        let slots: Box<[_]> = (0..stride * depth).map(|_| AtomicU64::new(0)).collect();
        // Zeroed memory may be mapped lazily; the writer must not be the one to fault it in.
        slots.iter().for_each(|word| word.store(0, Relaxed));
        Self { slots, stride, depth: depth as u64, len: AtomicU64::new(0) }
    }

    fn slot(&self, number: u64) -> (&AtomicU64, &[AtomicU64]) {
        let slot = &self.slots[(number % self.depth) as usize * self.stride..][..self.stride];
        (&slot[0], &slot[1..])
    }

    pub(crate) fn len(&self) -> u64 {
        self.len.load(Acquire)
    }

    pub(crate) fn push(&self, record: &[u64]) {
        let number = self.len.load(Relaxed);
        let (tag, words) = self.slot(number);
        tag.store(0, Relaxed);
        fence(Release);
        words.iter().zip(record).for_each(|(word, &value)| word.store(value, Relaxed));
        tag.store(number + 1, Release);
        self.len.store(number + 1, Release);
    }

    pub(crate) fn read(&self, number: u64, record: &mut [u64]) -> bool {
        let (tag, words) = self.slot(number);
        if number >= self.len() || tag.load(Acquire) != number + 1 {
            return false;
        }
        words.iter().zip(record).for_each(|(word, value)| *value = word.load(Relaxed));
        fence(Acquire);
        tag.load(Relaxed) == number + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_records_can_be_read() {
        let ring = Ring::with_depth(2, 4);
        (0..6).for_each(|number| ring.push(&[number * 10]));
        let mut record = [0];
        let held = (0..8).filter_map(|number| ring.read(number, &mut record).then_some(record[0]));
        assert_eq!(held.collect::<Vec<_>>(), [20, 30, 40, 50]);
    }

    #[test]
    fn a_reader_never_gets_a_mix() {
        // Two slots, so that the writer overtakes the reader all the time.
        let ring = Ring::with_depth(257, 2);
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| {
                let (mut record, mut whole) = ([0; 256], 0);
                while whole < 20_000 {
                    let number = ring.len().saturating_sub(1);
                    if ring.read(number, &mut record) {
                        assert_eq!(record, [number; 256]);
                        whole += 1;
                    }
                }
            });
            while !reader.is_finished() {
                ring.push(&[ring.len(); 256]);
            }
        });
    }
}
