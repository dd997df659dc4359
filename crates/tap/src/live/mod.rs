//! The running tap. `docs/tap.md` describes it.
//!
//! `source` feeds a `plant` with frames. The plant has the observer, and a `station` for each
//! device, whose image is what a device of our own would publish. `describe` says what a
//! connection's submodules are, with the profiles and the user's [`Note`]s. `layout_store` stores layouts.

mod describe;
mod layout_store;
mod note;
mod plant;
mod source;
mod station;
mod steady_clock;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::SystemTime;

pub use note::Note;
pub use plant::Confirmer;
use pnrt_process_image::observed::{Report, Totals};
use pnrt_process_image::{SpawnError, StationHandle, Stations};
use pnrt_protocol::observer::{Observer, StoredLayout};
pub use source::Source;

use crate::capture::Frame;
use crate::catalog::Catalog;
use layout_store::LayoutStore;
use plant::Plant;
use source::Open;

/// The name under which the tap shows itself. No device has it, for it has a capital.
pub const NAME: &str = "Tap";

/// Why a tap cannot start or go on: one sentence with cause and remedy.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error(transparent)]
    Interface(#[from] pnrt_rt_core::Error),
    #[error(transparent)]
    Capture(#[from] crate::capture::Error),
    #[error(transparent)]
    Store(#[from] pnrt_store::Error),
    #[error(transparent)]
    Thread(#[from] SpawnError),
    #[error("the tap has stopped, which is a bug in pnrt")]
    Panic,
}

/// What a [`Tap`] needs.
pub struct Options {
    /// Where its frames come from.
    pub source: Source,
    /// What the submodules are.
    pub catalog: Catalog,
    /// What the user says of them.
    pub notes: Vec<Note>,
    /// Layouts of earlier captures. They go before those in `state_dir`.
    pub layouts: Vec<StoredLayout>,
    /// Whether the user confirms all remembered layouts for good. That is for a capture only.
    pub confirms_layouts: bool,
    /// Where it finds the layouts of its earlier runs.
    pub state_dir: Option<PathBuf>,
    /// Whether it stores layouts there too, which locks the directory.
    pub stores_layouts: bool,
}

impl Options {
    /// A tap that knows only the standard telegrams, and stores nothing.
    pub fn new(source: Source) -> Self {
        let (catalog, notes, layouts, state_dir) = Default::default();
        Self {
            source,
            catalog,
            notes,
            layouts,
            state_dir,
            confirms_layouts: false,
            stores_layouts: false,
        }
    }
}

/// Follows the traffic of others on a thread of its own, and never sends. Dropping it stops that.
pub struct Tap {
    stations: Stations,
    own: StationHandle,
    confirmer: Confirmer,
    waiting: Option<(Open, Plant)>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

impl Tap {
    /// Opens its source and its state directory. Frames wait until [`Self::start`].
    pub fn open(options: Options) -> Result<Self, Error> {
        let mut observer = Observer::default();
        let layout_store = match &options.state_dir {
            Some(directory) => LayoutStore::open(directory, options.stores_layouts, &mut observer)?,
            None => None,
        };
        options.layouts.iter().for_each(|layout| _ = observer.remember(&layout.bytes));
        if options.confirms_layouts {
            observer.confirm_all();
        }
        let source = options.source.open()?;
        let plant = Plant::new(observer, options.catalog, options.notes, layout_store);
        let (stations, own) = (plant.stations.clone(), plant.own.clone());
        Ok(Self {
            stations,
            own,
            confirmer: plant.confirmer.clone(),
            waiting: Some((source, plant)),
            stop: Arc::default(),
            thread: None,
        })
    }

    /// Starts to follow the frames, unless it does already.
    pub fn start(&mut self) -> Result<(), Error> {
        if let Some((source, mut plant)) = self.waiting.take() {
            let stop = self.stop.clone();
            let run = move || {
                let result = source.run(&mut plant, &stop);
                plant.finish();
                result
            };
            let thread = thread::Builder::new().name("pnrt-tap".into()).spawn(run);
            self.thread = Some(thread.map_err(SpawnError::from)?);
        }
        Ok(())
    }

    /// The tap itself under its [`NAME`], and then the devices as it finds them.
    pub fn stations(&self) -> Stations {
        self.stations.clone()
    }

    /// The way to confirm the layouts that it only remembers.
    pub fn confirmer(&self) -> Confirmer {
        self.confirmer.clone()
    }

    /// What it has received and lost, as of its latest report.
    pub fn totals(&self) -> Totals {
        match self.own.report().as_deref() {
            Some(Report::Tap { totals, .. }) => *totals,
            _ => Totals::default(),
        }
    }

    /// Says once why it has stopped by itself, if it has.
    pub fn check(&mut self) -> Result<(), Error> {
        self.thread.take_if(|thread| thread.is_finished()).map_or(Ok(()), join)
    }

    /// Stops it, once its layouts are stored. Its stations are Bad from then on.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.stop.store(true, Ordering::Relaxed);
        self.thread.take().map_or(Ok(()), join)
    }
}

/// Follows the frames that `feed` passes on, without a thread or a clock. For the fuzz targets.
#[doc(hidden)]
pub fn follow(
    observer: Observer,
    catalog: Catalog,
    feed: impl FnOnce(&mut dyn FnMut(&Frame<'_>)),
) -> Stations {
    let mut plant = Plant::new(observer, catalog, Vec::new(), None);
    feed(&mut |Frame { time, bytes, .. }| {
        let since_1970 = SystemTime::UNIX_EPOCH.checked_add(*time);
        plant.handle_frame(*time, since_1970.unwrap_or(SystemTime::UNIX_EPOCH), bytes);
    });
    plant.finish();
    plant.stations
}

fn join(thread: JoinHandle<Result<(), Error>>) -> Result<(), Error> {
    thread.join().unwrap_or(Err(Error::Panic))
}

impl Drop for Tap {
    fn drop(&mut self) {
        _ = self.stop();
    }
}

impl std::fmt::Debug for Tap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tap").field("totals", &self.totals()).finish_non_exhaustive()
    }
}
