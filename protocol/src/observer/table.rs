//! A map of limited size, and the memory of what has been handled.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::Observer;

/// Makes room by forgetting the entries that were used longest ago.
#[derive(Debug)]
pub(super) struct Table<K, V> {
    entries: HashMap<K, Entry<V>>,
    limit: usize,
    uses: u64,
}

#[derive(Debug)]
struct Entry<V> {
    value: V,
    time: Duration,
    last_use: u64,
}

impl<K: Hash + Eq, V> Table<K, V> {
    pub(super) fn new(limit: usize) -> Self {
        Self { entries: HashMap::new(), limit, uses: 0 }
    }

    /// The entry for `key`, which `new` makes if there is none.
    pub(super) fn entry(&mut self, now: Duration, key: K, new: impl FnOnce() -> V) -> &mut V {
        if self.entries.len() >= self.limit && !self.entries.contains_key(&key) {
            // An eighth at once, so that a flood does not pay for this with each frame.
            let mut uses = Vec::from_iter(self.entries.values().map(|entry| entry.last_use));
            let oldest = *uses.select_nth_unstable(self.limit / 8).1;
            self.entries.retain(|_, entry| entry.last_use > oldest);
        }
        self.uses += 1;
        let entry = self.entries.entry(key).or_insert_with(|| Entry {
            value: new(),
            time: now,
            last_use: 0,
        });
        (entry.time, entry.last_use) = (now, self.uses);
        &mut entry.value
    }

    /// Forgets the entry for `key` unless it was used within `time`. Whether it is still there.
    pub(super) fn expire(&mut self, now: Duration, key: &K, time: Duration) -> bool {
        let is_fresh = self.entries.get(key).is_some_and(|entry| now.abs_diff(entry.time) <= time);
        if !is_fresh {
            self.entries.remove(key);
        }
        is_fresh
    }

    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.value)
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.remove(key).map(|entry| entry.value)
    }

    pub(super) fn clear(&mut self) {
        self.entries.clear();
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &V> {
        self.entries.values().map(|entry| &entry.value)
    }
}

impl Observer {
    /// Notes a message. Whether the same one came no longer than `time` ago.
    pub(super) fn is_repeated(&mut self, message: impl Hash, time: Duration) -> bool {
        let mut hasher = DefaultHasher::new();
        message.hash(&mut hasher);
        let is_repeated = self.handled.expire(self.now, &hasher.finish(), time);
        self.handled.entry(self.now, hasher.finish(), || ());
        is_repeated
    }
}
