//! Layouts in the state directory. A thread of its own writes them, so that no frame waits for the disk.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pnrt_process_image::Worker;
use pnrt_protocol::observer::Observer;
use pnrt_store::{Section, Store};

use super::Error;

const SECTION: &str = "layouts";
/// After a write that has failed.
const RETRY: Duration = Duration::from_secs(2);

/// Dropping it waits until all is written.
pub(super) struct LayoutStore {
    /// Only the latest layouts wait, however long the disk takes.
    waiting: Arc<Mutex<Option<Section>>>,
    writer: Worker,
}

impl LayoutStore {
    /// Gives `observer` the layouts in `directory`. It is `None` unless it `writes`.
    pub fn open(
        directory: &Path,
        writes: bool,
        observer: &mut Observer,
    ) -> Result<Option<Self>, Error> {
        let store = if writes { Store::open(directory) } else { Store::open_beside(directory) }?;
        let stored = store.load(SECTION)?;
        for (key, bytes) in &stored {
            let damaged = |_| store.damaged(format!("the layout {key} cannot be read"));
            observer.remember(bytes).map_err(damaged)?;
        }
        if !stored.is_empty() {
            tracing::info!("layouts from {}: {}", directory.display(), stored.len());
        }
        if !writes {
            return Ok(None);
        }
        let waiting = Arc::<Mutex<_>>::default();
        let shared = waiting.clone();
        let writer =
            Worker::spawn("pnrt-layouts", move |stop| write(store, stored, &shared, stop))?;
        Ok(Some(Self { waiting, writer }))
    }

    /// Has the layouts of `observer` stored, in place of all others.
    pub fn keep(&self, observer: &Observer) {
        let layouts = observer.layouts().map(|layout| (layout.key, layout.bytes)).collect();
        *lock(&self.waiting) = Some(layouts);
        self.writer.wake();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn write(
    mut store: Store,
    mut stored: Section,
    waiting: &Mutex<Option<Section>>,
    stop: &AtomicBool,
) {
    let (mut latest, mut has_failed, mut is_last) = (stored.clone(), false, false);
    while !is_last {
        std::thread::park_timeout(RETRY);
        is_last = stop.load(Ordering::Acquire);
        latest = lock(waiting).take().unwrap_or(latest);
        if latest != stored {
            match store.replace(SECTION, &latest) {
                Ok(()) => (stored, has_failed) = (latest.clone(), false),
                Err(_) if std::mem::replace(&mut has_failed, true) => {}
                Err(error) => tracing::error!("layouts will not survive a restart: {error}"),
            }
        }
    }
}
