//! One writer, as the cyclic thread sees it. Nothing in the writer's memory is trusted.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use pnrt_process_image::Ring;

use crate::cells::Cells;
use crate::{RING_DEPTH, Signal};

/// The memory of a writer's ring.
pub(crate) type Words = Arc<dyn AsRef<[AtomicU64]> + Send + Sync>;

/// When a writer's inputs go bad.
#[derive(Clone, Copy, Debug, Default)]
pub struct WriterOptions {
    /// When it has not written for so long.
    pub timeout: Option<Duration>,
    /// Not when it has gone.
    pub keep: bool,
}

/// The right to write some inputs.
#[derive(Debug)]
pub(crate) struct Lease {
    /// Who has it, for messages.
    pub holder: String,
    ended: AtomicBool,
}

impl Lease {
    pub fn has_ended(&self) -> bool {
        self.ended.load(Acquire)
    }
}

/// Ends its lease when it is dropped.
#[derive(Debug)]
pub(crate) struct Claim(pub Arc<Lease>);

impl Claim {
    pub fn new(holder: String) -> Self {
        Self(Arc::new(Lease { holder, ended: false.into() }))
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.ended.store(true, Release);
    }
}

pub(crate) struct Feed {
    lease: Arc<Lease>,
    words: Words,
    signals: Vec<Signal>,
    options: WriterOptions,
    set: Box<[u64]>,
    /// The count of the last set that was taken.
    seen: u64,
    /// When that was, or else when the feed was first looked at.
    heard: Option<Duration>,
    is_stale: bool,
}

impl fmt::Debug for Feed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Feed").field(&self.lease).finish()
    }
}

impl Feed {
    pub fn new(claim: &Claim, words: Words, signals: Vec<Signal>, options: WriterOptions) -> Self {
        // Not zeros, which may be mapped lazily.
        let set = vec![u64::MAX; signals.iter().map(Signal::words).sum()].into();
        Self {
            lease: claim.0.clone(),
            words,
            signals,
            options,
            set,
            seen: 0,
            heard: None,
            is_stale: false,
        }
    }

    /// Takes the latest whole set, if it is new. Says whether the writer is still there.
    pub fn take(&mut self, now: Duration, cells: &Cells) -> bool {
        // Asked first, so that a set that is kept cannot be missed.
        let has_ended = self.lease.has_ended();
        let ring = Ring::new((*self.words).as_ref(), self.set.len(), RING_DEPTH);
        if ring.count() != self.seen
            && let Some(count) = ring.latest(0..self.set.len(), &mut self.set)
        {
            cells.store(self.signals.iter(), &self.set);
            (self.seen, self.heard, self.is_stale) = (count, Some(now), false);
        }
        let silence = now.saturating_sub(*self.heard.get_or_insert(now));
        let is_stale = self.options.timeout.is_some_and(|timeout| silence > timeout)
            || has_ended && !self.options.keep && self.seen != 0;
        if is_stale && !std::mem::replace(&mut self.is_stale, true) {
            cells.store(self.signals.iter(), &[]);
        }
        !has_ended
    }
}
