//! A ring of fixed-size records for one writer and any number of readers, in words that another
//! process may own. The shared memory has this layout, so it must not change.
//!
//! The first word counts the records. Each of the slots after it is a sequence lock: a tag, which is
//! the count with that record or 0 in mid-write, and the record. Neither side ever waits: a reader
//! that was overtaken finds out and drops its copy. Nothing that is read decides where memory is
//! touched, beyond the choice of a slot.
//!
//! A reader's memory may be read-only, where only relaxed loads are allowed; hence the fences.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

/// How often a reader of the latest record tries, if the writer laps it.
const ATTEMPTS: usize = 3;

/// A view of a ring's words.
#[derive(Clone, Copy, Debug)]
pub struct Ring<'a> {
    words: &'a [AtomicU64],
    stride: usize,
    depth: u64,
}

// Inlined into other crates, where a constant depth saves a division.
impl<'a> Ring<'a> {
    /// How many words a ring of `depth` records takes.
    #[inline]
    pub fn size(record_words: usize, depth: usize) -> usize {
        1 + depth * (1 + record_words)
    }

    /// The words of an empty ring in this process.
    pub fn allocate(record_words: usize, depth: usize) -> Box<[AtomicU64]> {
        let words = Box::from_iter((0..Self::size(record_words, depth)).map(|_| AtomicU64::new(0)));
        // Zeroed memory may be mapped lazily; the cyclic thread must not be the one to fault it in.
        words.iter().for_each(|word| word.store(0, Relaxed));
        words
    }

    /// The ring at the start of `words`, which are at least its [size](Self::size).
    #[inline]
    pub fn new(words: &'a [AtomicU64], record_words: usize, depth: usize) -> Self {
        let words = &words[..Self::size(record_words, depth)];
        Self { words, stride: 1 + record_words, depth: depth as u64 }
    }

    /// The word that counts the records.
    #[inline]
    pub fn counter(self) -> &'a AtomicU64 {
        &self.words[0]
    }

    /// How many records have been pushed. They are numbered from 1.
    #[inline]
    pub fn count(self) -> u64 {
        self.counter().load(Relaxed)
    }

    #[inline]
    fn slot(self, number: u64) -> (&'a AtomicU64, &'a [AtomicU64]) {
        let slot = &self.words[1 + (number % self.depth) as usize * self.stride..][..self.stride];
        (&slot[0], &slot[1..])
    }

    /// Adds a record. Only one thread may.
    #[inline]
    pub fn push(self, record: &[u64]) {
        let number = self.count().wrapping_add(1);
        let (tag, words) = self.slot(number);
        tag.store(0, Relaxed);
        fence(Release);
        words.iter().zip(record).for_each(|(word, &value)| word.store(value, Relaxed));
        tag.store(number, Release);
        self.counter().store(number, Release);
    }

    /// Copies these words of record `number`. If the ring does not hold it, the result is `false`
    /// and `into` must not be used.
    #[inline]
    pub fn read(self, number: u64, indices: impl Iterator<Item = usize>, into: &mut [u64]) -> bool {
        if number == 0 || number > self.count() {
            return false;
        }
        fence(Acquire);
        let (tag, words) = self.slot(number);
        indices.zip(into).for_each(|(index, value)| *value = words[index].load(Relaxed));
        fence(Acquire);
        tag.load(Relaxed) == number
    }

    /// [Reads](Self::read) the latest record, and gives its number.
    #[inline]
    pub fn latest(
        self,
        indices: impl Iterator<Item = usize> + Clone,
        into: &mut [u64],
    ) -> Option<u64> {
        let mut numbers = (0..ATTEMPTS).map(|_| self.count());
        numbers.find(|&number| self.read(number, indices.clone(), into))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_latest_records_can_be_read() {
        let words = Ring::allocate(1, 4);
        let (ring, mut record) = (Ring::new(&words, 1, 4), [0]);
        assert_eq!(ring.latest(0..1, &mut record), None);
        (1..=6).for_each(|number| ring.push(&[number * 10]));
        let held = (0..9).filter_map(|it| ring.read(it, 0..1, &mut record).then_some(record[0]));
        assert_eq!(held.collect::<Vec<_>>(), [30, 40, 50, 60]);
    }

    #[test]
    fn a_reader_never_gets_a_mix() {
        // Two slots, so that the writer overtakes the reader all the time.
        let words = Ring::allocate(256, 2);
        let ring = Ring::new(&words, 256, 2);
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| {
                let (mut record, mut whole) = ([0; 256], 0);
                while whole < 20_000 {
                    if let Some(number) = ring.latest(0..256, &mut record) {
                        assert_eq!(record, [number; 256]);
                        whole += 1;
                    }
                }
            });
            while !reader.is_finished() {
                ring.push(&[ring.count() + 1; 256]);
            }
        });
    }
}
