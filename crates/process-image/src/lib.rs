//! The process image: what the cyclic thread publishes and every other thread reads.
//!
//! An [`Image`] belongs to one set of plugged submodules. Its [`Layout`] says where each has its
//! data in a [`Snapshot`], and its ring holds the snapshots of the latest cycles. When a controller
//! chooses other modules, a new image replaces it in [`StationHandle`], which also carries the
//! device's [`State`], the cycle's [`Statistics`], its [`Health`], and all dealings with equipment.

#![forbid(unsafe_code)]

mod application;
mod equipment;
mod health;
mod histogram;
pub mod history;
mod layout;
pub mod observed;
pub mod quality;
mod ring;
mod snapshot;
mod statistics;
mod worker;

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

pub use application::{AcyclicApplication, Application, CyclicApplication};
pub use equipment::{Announcement, Command};
pub use health::{Component, Health, Heartbeat, has_lapsed};
pub use histogram::Histogram;
pub use layout::{Layout, SubmoduleLayout};
pub use ring::Ring;
pub use snapshot::{Parts, Snapshot, Status};
pub use statistics::{Counter, Statistics};
pub use worker::{SpawnError, Worker};

use pnrt_protocol::device::state::State;

/// An image holds as many snapshots as fit in its budget of words, within [`DEPTH`].
const BUDGET_WORDS: usize = 1 << 19;
const DEPTH: (usize, usize) = (16, 2048);

/// The snapshots of one layout.
#[derive(Debug)]
pub struct Image {
    layout: Layout,
    ring_words: Box<[AtomicU64]>,
    depth: usize,
    /// That of the [`StationHandle`] that it is put in.
    health: OnceLock<Arc<Health>>,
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
        Self { layout, ring_words, depth, health: OnceLock::new() }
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
                .places
                .iter()
                .for_each(|place| snapshot.set_status(place, Status::default()));
        }
        snapshot
    }

    /// It changes whenever [`Self::latest`] does.
    pub fn edition(&self) -> u64 {
        self.published() << 1 | u64::from(self.is_stale())
    }

    fn is_stale(&self) -> bool {
        self.health.get().is_some_and(|health| health.is_stale())
    }
}

/// A state, and once it has been needed the same without its connections.
type States = (Arc<State>, OnceLock<Arc<State>>);

/// The image of what is plugged now, and all else that is known of the station. The cyclic thread
/// touches only the statistics.
#[derive(Clone, Debug)]
pub struct StationHandle {
    image: Arc<RwLock<Arc<Image>>>,
    state: Arc<RwLock<Option<States>>>,
    health: Arc<Health>,
    statistics: Arc<Statistics>,
    desk: Arc<equipment::Desk>,
    chronicle: Arc<Mutex<history::Chronicle>>,
    report: Option<Arc<RwLock<Arc<observed::Report>>>>,
}

impl StationHandle {
    /// Starts with `image`, and without a state.
    pub fn new(image: Arc<Image>) -> Self {
        Self::with_health(image, Arc::default())
    }

    /// The same, for one of the stations that share `health`.
    pub fn with_health(image: Arc<Image>, health: Arc<Health>) -> Self {
        _ = image.health.set(health.clone());
        Self {
            image: Arc::new(image.into()),
            health,
            state: Arc::default(),
            statistics: Arc::default(),
            desk: Arc::default(),
            chronicle: Arc::default(),
            report: None,
        }
    }

    /// The image. It is another `Arc` exactly when the layout has changed.
    pub fn get(&self) -> Arc<Image> {
        self.image.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Puts another image in its place.
    pub fn replace(&self, image: Arc<Image>) {
        _ = image.health.set(self.health.clone());
        *self.image.write().unwrap_or_else(PoisonError::into_inner) = image;
    }

    /// The state that was last published. It is the same `Arc` until the next one is. While
    /// snapshots are stale it has no connections, since nobody minds their watchdogs.
    pub fn state(&self) -> Option<Arc<State>> {
        let states = self.state.read().unwrap_or_else(PoisonError::into_inner);
        let (state, cut_off) = states.as_ref()?;
        let cut = || Arc::new(State { relations: Vec::new(), ..State::clone(state) });
        Some(if self.health.is_stale() { cut_off.get_or_init(cut) } else { state }.clone())
    }

    /// Puts another state in its place.
    pub fn publish_state(&self, state: State) {
        *self.state.write().unwrap_or_else(PoisonError::into_inner) =
            Some((Arc::new(state), OnceLock::new()));
    }

    /// How the threads and the disk behind it stand.
    pub fn health(&self) -> &Arc<Health> {
        &self.health
    }

    /// What the cyclic thread counts.
    pub fn statistics(&self) -> &Arc<Statistics> {
        &self.statistics
    }
}

/// The stations that a server shows. They come, and stay; each has a name of its own, without a
/// slash, that all its layouts keep.
#[derive(Clone, Debug)]
pub struct Stations(Arc<RwLock<Vec<StationHandle>>>, Arc<Health>);

impl Stations {
    /// The health of the first, which all have in common.
    pub fn health(&self) -> &Arc<Health> {
        &self.1
    }

    /// Adds a station.
    pub fn add(&self, image: StationHandle) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).push(image);
    }

    /// Those after the first `known`.
    pub fn since(&self, known: usize) -> Vec<StationHandle> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).iter().skip(known).cloned().collect()
    }
}

impl From<StationHandle> for Stations {
    fn from(image: StationHandle) -> Self {
        let health = image.health.clone();
        Self(Arc::new(vec![image].into()), health)
    }
}
