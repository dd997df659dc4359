//! Layouts in the state directory. A thread of its own writes them, so that no frame waits for the disk.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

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
    writer: Option<(mpsc::SyncSender<()>, JoinHandle<()>)>,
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
        let (waiting, (sender, bell)) = (Arc::<Mutex<_>>::default(), mpsc::sync_channel(1));
        let shared = waiting.clone();
        let thread = thread::Builder::new().name("pnrt-layouts".into());
        let thread = thread.spawn(move || write(store, stored, &shared, &bell))?;
        Ok(Some(Self { waiting, writer: Some((sender, thread)) }))
    }

    /// Has the layouts of `observer` stored, in place of all others.
    pub fn keep(&self, observer: &Observer) {
        let layouts = observer.layouts().map(|layout| (layout.key, layout.bytes)).collect();
        *lock(&self.waiting) = Some(layouts);
        self.writer.as_ref().map(|(bell, _)| bell.try_send(()));
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn write(
    mut store: Store,
    mut stored: Section,
    waiting: &Mutex<Option<Section>>,
    bell: &mpsc::Receiver<()>,
) {
    let (mut latest, mut has_failed, mut is_last) = (stored.clone(), false, false);
    while !is_last {
        is_last = bell.recv_timeout(RETRY) == Err(mpsc::RecvTimeoutError::Disconnected);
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

impl Drop for LayoutStore {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.writer.take() {
            drop(sender);
            _ = thread.join();
        }
    }
}
