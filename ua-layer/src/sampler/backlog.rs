//! Bounds the values that wait in the queues of all monitored items together.
//!
//! A subscription outlives its client for up to a day, and its queues fill all the while.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use opcua::types::{BinaryEncodable, DataValue, MonitoredItemNotification, Variant};

use crate::events::encoding;

const MAX_BYTES: usize = 128 << 20;

/// The bytes that wait in the whole server.
#[derive(Clone, Default)]
pub(crate) struct Backlog(Arc<AtomicUsize>);

/// One subscription's part of it.
pub(super) struct Share {
    all: Backlog,
    bytes: usize,
    was_full: bool,
}

impl Share {
    pub fn of(all: &Backlog) -> Self {
        Self { all: all.clone(), bytes: 0, was_full: false }
    }

    /// Nobody holds more than is free, so those that go unread leave room for the others.
    pub fn has_room(&self) -> bool {
        self.bytes < MAX_BYTES.saturating_sub(self.all.0.load(Relaxed))
    }

    /// Counts `value` in, and gives about the memory that it takes.
    pub fn take(&mut self, value: &DataValue) -> usize {
        let content = value.value.as_ref().unwrap_or(&Variant::Empty);
        let elements = content.as_array().map_or(0, |it| size_of_val(it.as_slice()));
        let bytes =
            size_of::<MonitoredItemNotification>() + elements + content.byte_len(&encoding());
        self.all.0.fetch_add(bytes, Relaxed);
        self.bytes += bytes;
        if !self.has_room() && !std::mem::replace(&mut self.was_full, true) {
            tracing::warn!(
                "an OPC UA subscription has {} MiB of values waiting, and loses further ones; \
                 its client has gone, or has to ask for fewer or fetch them more often",
                self.bytes >> 20
            );
        }
        bytes
    }

    pub fn give_back(&mut self, bytes: usize) {
        self.all.0.fetch_sub(bytes, Relaxed);
        self.bytes -= bytes;
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.give_back(self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::ByteString;

    use super::*;

    #[test]
    fn each_gets_half_of_what_is_left_and_gives_it_back() {
        let (all, value) = (Backlog::default(), ByteString::from(vec![0; 1 << 20]));
        let (value, mut shares) = (DataValue::new_now(value), Vec::new());
        let fill = |share: &mut Share| {
            std::iter::from_fn(|| share.has_room().then(|| share.take(&value))).count()
        };
        for expected in [64, 32, 16] {
            let mut share = Share::of(&all);
            assert_eq!(fill(&mut share), expected);
            shares.push(share);
        }
        shares.clear();
        assert_eq!(fill(&mut Share::of(&all)), 64);
    }
}
