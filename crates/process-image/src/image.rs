//! The snapshots of the latest cycles.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use pnrt_profiles::signal::IoStatus;

use crate::waiters::Waiters;
use crate::{Health, Layout, Ring, Snapshot};

/// An image holds as many snapshots as fit in its budget of words, within [`DEPTH`].
const BUDGET_WORDS: usize = 1 << 19;
const DEPTH: (usize, usize) = (16, 2048);
/// A thread that has ended wakes nobody, so a waiter looks for itself this often.
const END_CHECK: Duration = Duration::from_millis(100);

/// The snapshots of one layout.
#[derive(Debug)]
pub struct Image {
    layout: Layout,
    ring_words: Box<[AtomicU64]>,
    depth: usize,
    /// That of the [`StationHandle`](crate::StationHandle) that it is put in.
    pub(crate) health: OnceLock<Arc<Health>>,
    waiters: Waiters,
}

impl Image {
    /// An image in which nothing has been published.
    pub fn new(layout: Layout) -> Self {
        Self::within(layout, BUDGET_WORDS)
    }

    /// The same with a sixteenth of the memory, for one of many stations.
    pub fn small(layout: Layout) -> Self {
        Self::within(layout, BUDGET_WORDS / 16)
    }

    fn within(layout: Layout, budget: usize) -> Self {
        let depth = (budget / (1 + layout.words)).clamp(DEPTH.0, DEPTH.1);
        let ring_words = Ring::allocate(layout.words, depth);
        Self { layout, ring_words, depth, health: OnceLock::new(), waiters: Waiters::default() }
    }

    fn ring(&self) -> Ring<'_> {
        Ring::new(&self.ring_words, self.layout.words, self.depth)
    }

    /// Where the submodules are in the snapshots.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// A snapshot to fill or to read into, in which nothing is being exchanged.
    pub fn blank(&self) -> Snapshot {
        Snapshot::blank(self.layout.words)
    }

    /// Adds a snapshot, wait-free. Only one thread may publish.
    #[inline]
    pub fn publish(&self, snapshot: &Snapshot) {
        self.ring().push(&snapshot.words);
    }

    /// How many snapshots have been published. They are numbered from 0.
    pub fn published(&self) -> u64 {
        self.ring().count()
    }

    /// Copies snapshot `number`. If the ring does not hold it, the result is `false` and `into`
    /// must not be used.
    #[must_use]
    pub fn read(&self, number: u64, into: &mut Snapshot) -> bool {
        self.ring().read(number.wrapping_add(1), 0..self.layout.words, &mut into.words)
    }

    /// The newest snapshot, or a blank one before the first. While its writer is dead or hangs,
    /// nothing in it is being exchanged.
    pub fn latest(&self) -> Snapshot {
        let (mut snapshot, is_stale) = (self.blank(), self.is_stale());
        // Goes round again only if the writer lapped the whole ring during the copy.
        while self.published().checked_sub(1).is_some_and(|last| !self.read(last, &mut snapshot)) {}
        if is_stale {
            self.layout
                .submodules
                .iter()
                .for_each(|submodule| snapshot.set_status(submodule, IoStatus::default()));
        }
        snapshot
    }

    /// It changes whenever [`Self::latest`] does.
    pub fn edition(&self) -> u64 {
        self.published() << 1 | u64::from(self.is_stale())
    }

    /// Sleeps until the cyclic thread has done something, and says whether it has within `timeout`.
    /// `is_done` is asked after each of its turns.
    pub fn wait_until(&self, timeout: Duration, is_done: impl FnMut() -> bool) -> bool {
        self.waiters.wait_until(timeout, is_done)
    }

    /// The same without a timeout. `is_done` has to hold too once that thread has ended.
    pub fn wait_for(&self, mut is_done: impl FnMut() -> bool) {
        while !self.wait_until(END_CHECK, &mut is_done) {}
    }

    /// Ends a turn of the cyclic thread. It takes a system call only while somebody waits.
    #[inline]
    pub fn wake(&self) {
        self.waiters.wake();
    }

    fn is_stale(&self) -> bool {
        self.health.get().is_some_and(|health| health.is_stale())
    }
}
