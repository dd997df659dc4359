//! The inputs as the cyclic thread has taken them.
//!
//! Only the cyclic thread writes here, between two steps of the profiles, so they see whole sets.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::{GOOD, Signal};

const FAILED: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cell {
    /// It has never had a writer, so a simulation may stand in.
    Unwritten,
    /// With the first word of its value.
    Good(u64),
    Failed,
}

/// The words of all signals.
#[derive(Debug)]
pub(crate) struct Cells {
    words: Box<[AtomicU64]>,
    changes: AtomicU64,
}

impl Cells {
    pub fn new(words: usize) -> Self {
        let words: Box<[_]> = (0..words).map(|_| AtomicU64::new(0)).collect();
        // Zeroed memory may be mapped lazily; the cyclic thread must not be the one to fault it in.
        words.iter().for_each(|word| word.store(0, Relaxed));
        Self { words, changes: AtomicU64::new(0) }
    }

    /// How often a status has changed.
    pub fn changes(&self) -> u64 {
        self.changes.load(Acquire)
    }

    pub fn get(&self, word: usize) -> Cell {
        match self.words[word].load(Relaxed) {
            GOOD => Cell::Good(self.words[word + 1].load(Relaxed)),
            FAILED => Cell::Failed,
            _ => Cell::Unwritten,
        }
    }

    /// The last good value.
    pub fn value(&self, signal: &Signal) -> impl Iterator<Item = u64> {
        self.words[signal.span()][1..].iter().map(|word| word.load(Relaxed))
    }

    /// Takes a set that nobody has checked. All that is not a good value of its type has failed.
    pub fn store<'a>(&self, signals: impl Iterator<Item = &'a Signal>, mut set: &[u64]) {
        for signal in signals {
            let words = set.split_off(..signal.words()).unwrap_or_default();
            let cell = &self.words[signal.span()];
            let status = match words {
                [GOOD, value @ ..] if value.iter().all(|word| signal.kind.holds(*word)) => {
                    cell[1..].iter().zip(value).for_each(|(to, word)| to.store(*word, Relaxed));
                    GOOD
                }
                _ => FAILED,
            };
            if cell[0].load(Relaxed) != status {
                cell[0].store(status, Relaxed);
                self.changes.store(self.changes.load(Relaxed) + 1, Release);
            }
        }
    }
}
