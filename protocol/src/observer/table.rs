//! A map of limited size, and the memory of what has been handled.

use std::hash::{DefaultHasher, Hash, Hasher, RandomState};
use std::time::Duration;

use hashlink::LruCache;

use super::Observer;

/// Makes room by forgetting the entry that was used longest ago. Each has the time of that use.
#[derive(Debug)]
pub(super) struct Table<K, V>(LruCache<K, (Duration, V), RandomState>);

impl<K: Hash + Eq, V> Table<K, V> {
    pub(super) fn new(limit: usize) -> Self {
        Self(LruCache::with_hasher(limit, RandomState::new()))
    }

    /// The entry for `key`, which `new` makes if there is none.
    pub(super) fn entry(&mut self, now: Duration, key: K, new: impl FnOnce() -> V) -> &mut V {
        let value = self.remove(&key).unwrap_or_else(new);
        if self.0.len() == self.0.capacity() {
            self.0.remove_lru();
        }
        &mut self.0.entry(key).or_insert((now, value)).1
    }

    /// Forgets the entry for `key` unless it was used within `time`. Whether it is still there.
    pub(super) fn expire(&mut self, now: Duration, key: &K, time: Duration) -> bool {
        let is_fresh = self.0.peek(key).is_some_and(|(used, _)| now.abs_diff(*used) <= time);
        if !is_fresh {
            self.0.remove(key);
        }
        is_fresh
    }

    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.0.peek(key).map(|(_, value)| value)
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<V> {
        self.0.remove(key).map(|(_, value)| value)
    }

    pub(super) fn clear(&mut self) {
        self.0.clear();
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &V> {
        self.0.iter().map(|(_, (_, value))| value)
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
