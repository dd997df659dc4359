//! The logbook of refused Connects and aborts.

use std::collections::VecDeque;
use std::time::Duration;

use uuid::Uuid;

use crate::wire::cyclic::TICK;
use crate::wire::status::Status;
use crate::wire::{Writer, block_type};

const MAX_ENTRIES: usize = 32;

/// The newest entry comes first.
#[derive(Debug, Default)]
pub struct LogBook(VecDeque<(Duration, Uuid, Status)>);

impl LogBook {
    pub fn add(&mut self, now: Duration, ar_uuid: Uuid, status: Status) {
        self.0.truncate(MAX_ENTRIES - 1);
        self.0.push_front((now, ar_uuid, status));
    }

    pub fn record(&self, now: Duration) -> Vec<u8> {
        let ticks = |time: Duration| (time.as_nanos() / TICK.as_nanos()) as u64;
        let body = |w: &mut Writer| {
            w.put(&ticks(now)).u16(self.0.len() as u16);
            for (time, ar_uuid, status) in &self.0 {
                w.put(&ticks(*time)).put(ar_uuid).put(status).u32(0);
            }
        };
        Writer::new().block(block_type::LOG_BOOK, body).finish()
    }
}
