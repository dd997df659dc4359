//! The inputs, and the reports on outputs, as the cyclic thread has taken them.
//!
//! Only the cyclic thread writes here, between two steps of the profiles, so they see whole sets.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::{GOOD, Signal};

const FAILED: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cell {
    /// It has never had a writer or a driver, so a simulation may stand in.
    Unwritten,
    /// With the first word of its value.
    Good(u64),
    Failed,
}

/// The words of all signals.
#[derive(Debug)]
pub(crate) struct Cells {
    words: Box<[AtomicU64]>,
    /// By the place of a status: whether it has failed since that was last asked.
    failures: Box<[AtomicBool]>,
    changes: AtomicU64,
}

impl Cells {
    pub fn new(words: usize) -> Self {
        let failures: Box<[_]> = (0..words).map(|_| AtomicBool::new(false)).collect();
        let words: Box<[_]> = (0..words).map(|_| AtomicU64::new(0)).collect();
        // Zeroed memory may be mapped lazily; the cyclic thread must not be the one to fault it in.
        words.iter().for_each(|word| word.store(0, Relaxed));
        failures.iter().for_each(|flag| flag.store(false, Relaxed));
        Self { words, failures, changes: AtomicU64::new(0) }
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

    /// Whether it has begun to fail since the last call, for however short a time.
    pub fn take_failure(&self, word: usize) -> bool {
        self.failures[word].swap(false, Relaxed)
    }

    /// The last good value.
    pub fn value(&self, signal: &Signal) -> impl Iterator<Item = u64> {
        self.words[signal.span()][1..].iter().map(|word| word.load(Relaxed))
    }

    /// Takes a set that nobody has checked. All that is not a good value of its type has failed.
    pub fn store<'a>(&self, signals: impl Iterator<Item = &'a Signal>, mut set: &[u64]) {
        for signal in signals {
            let words = set.split_off(..signal.words()).unwrap_or_default();
            let holds = |value: &&[u64]| value.iter().all(|word| signal.kind.holds(*word));
            self.set(signal, words.strip_prefix(&[GOOD]).filter(holds));
        }
    }

    /// Takes a good value, or with `None` a failure.
    pub fn set(&self, signal: &Signal, value: Option<&[u64]>) {
        let (cell, status) = (&self.words[signal.span()], value.map_or(FAILED, |_| GOOD));
        cell[1..].iter().zip(value.unwrap_or_default()).for_each(|(to, it)| to.store(*it, Relaxed));
        if cell[0].load(Relaxed) != status {
            cell[0].store(status, Relaxed);
            self.failures[signal.word].fetch_or(value.is_none(), Relaxed);
            self.changes.store(self.changes.load(Relaxed) + 1, Release);
        }
    }
}
