//! The latest events of each kind, in the store. Only other threads than the server's wait for it.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use opcua::sync::Mutex;
use opcua::types::{StatusCode, Variant};
use pnrt_store::{Entry, Store};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::{Event, encoding};
use crate::Error;

/// The events that are kept of each kind.
const MAX_PER_KIND: usize = 10_000;
/// The bytes of the events that can wait for the disk.
const MAX_UNWRITTEN_BYTES: usize = 16 << 20;
/// Between two writes, so that a flood leaves the database to the device most of the time.
const PAUSE: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Journal {
    /// The lock is fair, so readers and the writer take turns.
    disk: Arc<tokio::sync::Mutex<Disk>>,
    unwritten: Mutex<Unwritten>,
    added: Notify,
}

#[derive(Default)]
struct Disk {
    /// Without a state directory, one in memory is made when it is first needed.
    store: Option<Store>,
    written: Option<Instant>,
    is_failing: bool,
}

impl Disk {
    fn store(&mut self) -> Result<&mut Store, pnrt_store::Error> {
        let store = self.store.take().map_or_else(Store::in_memory, Ok)?;
        Ok(self.store.insert(store))
    }
}

/// Events in their stored form, which takes a fraction of the memory.
#[derive(Clone, Default)]
struct Unwritten {
    count: u64,
    by_kind: HashMap<String, Queue>,
    /// Those that found no room since the last write.
    lost: u64,
}

#[derive(Clone, Default)]
struct Queue {
    /// Each with its number.
    entries: VecDeque<(u64, Arc<Entry>)>,
    bytes: usize,
}

impl Queue {
    fn pop(&mut self) {
        self.bytes -= self.entries.pop_front().map_or(0, |(_, entry)| entry.body.len());
    }
}

impl Unwritten {
    /// Beyond `most` bytes, the kind that has the most gives way.
    fn add(&mut self, entry: Entry, most: usize) {
        let queue = self.by_kind.entry(entry.kind.clone()).or_default();
        if queue.entries.len() == MAX_PER_KIND {
            queue.pop();
        }
        self.count += 1;
        queue.bytes += entry.body.len();
        queue.entries.push_back((self.count, Arc::new(entry)));
        while self.by_kind.values().map(|queue| queue.bytes).sum::<usize>() > most {
            self.by_kind.values_mut().max_by_key(|queue| queue.bytes).map(Queue::pop);
            self.lost += 1;
        }
    }

    /// In the order in which they came.
    fn entries(&self) -> Vec<&Entry> {
        let mut entries = Vec::from_iter(self.by_kind.values().flat_map(|queue| &queue.entries));
        entries.sort_by_key(|(number, _)| *number);
        entries.into_iter().map(|(_, entry)| &**entry).collect()
    }

    /// Forgets those up to the number `count`.
    fn forget(&mut self, count: u64) {
        self.by_kind.retain(|_, queue| {
            while queue.entries.front().is_some_and(|(number, _)| *number <= count) {
                queue.pop();
            }
            !queue.entries.is_empty()
        });
    }
}

/// Events push out only their own kind: their type, but refused and anonymous calls apart from
/// those that a user has made with effect.
fn kind(event: &Event) -> String {
    let is_refusal =
        event.audited_user().is_some() && event.get("Status") == Some(&Variant::Boolean(false));
    let is_anonymous = event.audited_user() == Some("");
    let kind = event.node("EventType").map(ToString::to_string).unwrap_or_default();
    kind + if is_refusal || is_anonymous { " refused" } else { "" }
}

impl Journal {
    pub fn open(directory: &Path) -> Result<Self, Error> {
        let disk = Disk { store: Some(Store::open_beside(directory)?), ..Disk::default() };
        Ok(Self { disk: Arc::new(disk.into()), ..Self::default() })
    }

    pub fn add(&self, event: &Event) {
        match event.encode(&encoding()) {
            Ok(mut body) => {
                body.shrink_to_fit();
                let entry = Entry { kind: kind(event), time: event.ticks(), body };
                self.unwritten.lock().add(entry, MAX_UNWRITTEN_BYTES);
                self.added.notify_one();
            }
            Err(error) => tracing::error!("{error}"),
        }
    }

    /// Writes for ever.
    pub async fn run(self: &Arc<Self>) {
        loop {
            self.added.notified().await;
            while self.flush().await.is_err() {
                sleep(RETRY).await;
            }
            // Here the pause keeps no reader waiting.
            sleep(PAUSE).await;
        }
    }

    /// Writes what is left, once the server's thread has ended.
    pub fn close(&self) {
        if let Ok(mut disk) = self.disk.try_lock() {
            _ = self.write(&mut disk).inspect_err(|error| tracing::error!("{error}"));
        }
    }

    /// Puts all events so far into the store. Of several failures in a row the first is logged.
    pub async fn flush(self: &Arc<Self>) -> Result<(), StatusCode> {
        self.with_disk(|this, disk| {
            let result = this.write(disk);
            if !std::mem::replace(&mut disk.is_failing, result.is_err())
                && let Err(error) = &result
            {
                tracing::error!("the history of events is held up: {error}");
            }
            result.ok()
        })
        .await
    }

    /// `work` gets the store, and the events that wait for it.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Store, &[&Entry]) -> Result<T, pnrt_store::Error> + Send + 'static,
    ) -> Result<T, StatusCode> {
        self.with_disk(|this, disk| {
            let unwritten = this.unwritten.lock().clone();
            let result = disk.store().and_then(|store| work(store, &unwritten.entries()));
            result.inspect_err(|error| tracing::error!("the history cannot be read: {error}")).ok()
        })
        .await
    }

    /// Runs `work` on another thread.
    async fn with_disk<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &mut Disk) -> Option<T> + Send + 'static,
    ) -> Result<T, StatusCode> {
        let (this, mut disk) = (self.clone(), self.disk.clone().lock_owned().await);
        let result = spawn_blocking(move || work(&this, &mut disk)).await;
        result.ok().flatten().ok_or(StatusCode::BadResourceUnavailable)
    }

    /// Events stay in memory until they are written.
    fn write(&self, disk: &mut Disk) -> Result<(), pnrt_store::Error> {
        if self.unwritten.lock().by_kind.is_empty() {
            return Ok(());
        }
        let since = disk.written.map_or(PAUSE, |written| written.elapsed());
        std::thread::sleep(PAUSE.saturating_sub(since));
        let taken = self.unwritten.lock().clone();
        disk.store()?.add_events(&taken.entries(), MAX_PER_KIND as u32)?;
        disk.written = Some(Instant::now());
        let mut unwritten = self.unwritten.lock();
        unwritten.forget(taken.count);
        let lost = std::mem::take(&mut unwritten.lost);
        drop(unwritten);
        if lost > 0 {
            tracing::warn!(
                "the history lacks up to {lost} events, which the disk did not take in time"
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_is_bounded_and_a_flood_pushes_out_only_its_own_kind() {
        let mut unwritten = Unwritten::default();
        for (kind, time) in ["rare"].into_iter().chain(["flood"; 99]).zip(0..) {
            unwritten.add(Entry { kind: kind.into(), time, body: vec![0; 10] }, 40);
        }
        let times =
            |kind| Vec::from_iter(unwritten.by_kind[kind].entries.iter().map(|it| it.1.time));
        assert_eq!(
            (times("rare"), times("flood"), unwritten.lost),
            (vec![0], vec![97, 98, 99], 96)
        );
        unwritten.forget(99);
        assert_eq!(Vec::from_iter(unwritten.by_kind.values().map(|queue| queue.bytes)), [10]);
    }
}
