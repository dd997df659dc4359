//! The latest record of one writer, in words that another process may own.
//!
//! The first word counts the records. Each of the slots after it is a sequence lock: a tag, which is
//! the count with that record or 0 in mid-write, and the record. Neither side ever waits, and
//! nothing that is read decides where memory is touched, beyond the choice of a slot.
//!
//! A reader's memory may be read-only, where only relaxed loads are allowed; hence the fences.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

/// A reader fails only if the writer makes so many records during its copy.
pub(crate) const DEPTH: usize = 4;
const ATTEMPTS: usize = 3;

/// How many words a ring of such records takes.
pub(crate) fn ring_words(record_words: usize) -> usize {
    1 + DEPTH * (1 + record_words)
}

#[derive(Clone, Copy)]
pub(crate) struct Ring<'a> {
    words: &'a [AtomicU64],
    stride: usize,
}

impl<'a> Ring<'a> {
    /// The ring at the start of `words`, which are at least [`ring_words`].
    pub fn new(words: &'a [AtomicU64], record_words: usize) -> Self {
        Self { words: &words[..ring_words(record_words)], stride: 1 + record_words }
    }

    pub fn counter(self) -> &'a AtomicU64 {
        &self.words[0]
    }

    pub fn count(self) -> u64 {
        self.counter().load(Relaxed)
    }

    fn slot(self, count: u64) -> (&'a AtomicU64, &'a [AtomicU64]) {
        let slot = &self.words[1 + (count % DEPTH as u64) as usize * self.stride..][..self.stride];
        (&slot[0], &slot[1..])
    }

    pub fn push(self, record: &[u64]) {
        let count = self.count().wrapping_add(1);
        let (tag, words) = self.slot(count);
        tag.store(0, Relaxed);
        fence(Release);
        words.iter().zip(record).for_each(|(word, &value)| word.store(value, Relaxed));
        tag.store(count, Release);
        self.counter().store(count, Release);
    }

    /// Copies the words at `places` of the latest record, and gives its count. With `None`, `into`
    /// must not be used.
    pub fn latest(
        self,
        places: impl Iterator<Item = usize> + Clone,
        into: &mut [u64],
    ) -> Option<u64> {
        (0..ATTEMPTS).find_map(|_| {
            let count = self.count();
            fence(Acquire);
            let (tag, words) = self.slot(count);
            places.clone().zip(&mut *into).for_each(|(at, value)| *value = words[at].load(Relaxed));
            fence(Acquire);
            (count != 0 && tag.load(Relaxed) == count).then_some(count)
        })
    }
}
