//! What the threads of a station publish, and how its readers reach it.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock, PoisonError, RwLock};
use std::time::Duration;

use pnrt_profiles::{Command, ModuleKey};
use pnrt_protocol::device::state::State;

use crate::history::HistoryLog;
use crate::observed::Report;
use crate::published::Published;
use crate::{EventQueue, Health, Image, ModuleMailbox, Statistics};

/// For a command's effect to show. It is longer than the longest cycle of a connection.
const EFFECT_TIMEOUT: Duration = Duration::from_secs(3);

/// What a station has beside its image. Readers ask this, and not which role the process has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    /// Its modules have handlers, and so have summaries and take commands.
    pub has_handlers: bool,
    /// The cyclic thread sends its frames, and so has statistics of that.
    pub has_cycle: bool,
    /// Its layout is what is really plugged, and not what a controller expects.
    pub knows_modules: bool,
    /// Its state always has its name and its ports, and not only once somebody has asked for them.
    pub knows_interface: bool,
}

impl Capabilities {
    /// Those of a device that this process runs.
    pub const DEVICE: Self = Self::all(true);
    /// Those of a device of which only the frames are seen.
    pub const OBSERVED: Self = Self::all(false);

    const fn all(has: bool) -> Self {
        Self { has_handlers: has, has_cycle: has, knows_modules: has, knows_interface: has }
    }
}

/// A station, as all threads share it. The cyclic thread touches only the image and the statistics.
#[derive(Clone, Debug)]
pub struct StationHandle(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    capabilities: Capabilities,
    image: Published<Arc<Image>>,
    state: Published<Option<Arc<States>>>,
    report: Published<Option<Arc<Report>>>,
    health: Arc<Health>,
    statistics: Arc<Statistics>,
    modules: ModuleMailbox,
    events: EventQueue,
    history: HistoryLog,
}

/// A state, and once it has been needed the same without its connections.
type States = (Arc<State>, OnceLock<Arc<State>>);

impl StationHandle {
    /// Starts with `image`, and without a state.
    pub fn new(image: Arc<Image>, capabilities: Capabilities, health: Arc<Health>) -> Self {
        _ = image.health.set(health.clone());
        let (state, report, statistics, modules, events, history) = Default::default();
        let image = Published::new(image);
        Self(Arc::new(Parts {
            capabilities,
            image,
            state,
            report,
            health,
            statistics,
            modules,
            events,
            history,
        }))
    }

    /// What it has.
    pub fn capabilities(&self) -> Capabilities {
        self.0.capabilities
    }

    /// The image of what is plugged now. It is another `Arc` exactly when the layout has changed.
    pub fn image(&self) -> Arc<Image> {
        self.0.image.get()
    }

    /// Puts another image in its place.
    pub fn publish_image(&self, image: Arc<Image>) {
        _ = image.health.set(self.0.health.clone());
        self.0.image.replace(image).wake();
    }

    /// The state that was last published. It is the same `Arc` until the next one is. While
    /// snapshots are stale it has no connections, since nobody minds their watchdogs.
    pub fn state(&self) -> Option<Arc<State>> {
        let (state, cut_off) = &*self.0.state.get()?;
        let cut = || Arc::new(State { relations: Vec::new(), ..State::clone(state) });
        Some(if self.0.health.is_stale() { cut_off.get_or_init(cut) } else { state }.clone())
    }

    /// Puts another state in its place.
    pub fn publish_state(&self, state: State) {
        self.0.state.replace(Some(Arc::new((Arc::new(state), OnceLock::new()))));
    }

    /// What a tap has last measured of it.
    pub fn report(&self) -> Option<Arc<Report>> {
        self.0.report.get()
    }

    /// Puts another report in its place.
    pub fn publish_report(&self, report: Report) {
        self.0.report.replace(Some(Arc::new(report)));
    }

    /// How the threads and the disk behind it stand.
    pub fn health(&self) -> &Arc<Health> {
        &self.0.health
    }

    /// What the cyclic thread counts.
    pub fn statistics(&self) -> &Arc<Statistics> {
        &self.0.statistics
    }

    /// The summaries and substitute values of its modules.
    pub fn modules(&self) -> &ModuleMailbox {
        &self.0.modules
    }

    /// The events that wait for the OPC UA server.
    pub fn events(&self) -> &EventQueue {
        &self.0.events
    }

    /// What has happened to it lately, in words.
    pub fn history(&self) -> &HistoryLog {
        &self.0.history
    }

    /// Has a module carry out a command, and gives its reply once summary and snapshot show the
    /// effect. `None` if the module is not plugged or takes no such command, or the device has stopped.
    pub fn command<T>(
        &self,
        module: ModuleKey,
        command: impl FnOnce(Sender<T>) -> Command,
    ) -> Option<T> {
        let (sender, reply) = mpsc::channel();
        self.0.modules.deliver(module, command(sender));
        let reply = reply.try_recv().ok()?;
        let image = self.image();
        if let Some(index) = image.layout().handler_of(module) {
            let (submodule, before) = (&image.layout().submodules[index], image.latest().cycle());
            image.wait_until(EFFECT_TIMEOUT, || {
                image.latest().worked(submodule) > before || !Arc::ptr_eq(&image, &self.image())
            });
        }
        Some(reply)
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
    pub fn add(&self, station: StationHandle) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).push(station);
    }

    /// Those after the first `known`.
    pub fn since(&self, known: usize) -> Vec<StationHandle> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).iter().skip(known).cloned().collect()
    }
}

impl From<StationHandle> for Stations {
    fn from(station: StationHandle) -> Self {
        let health = station.health().clone();
        Self(Arc::new(vec![station].into()), health)
    }
}
