//! The provider protocol machine (PPM): when a frame is due, and what is around its data.

use std::time::Duration;

use super::Cr;
use crate::wire::Writer;
use crate::wire::cyclic::TICK;
use crate::wire::ethernet::{Frame, PROFINET};

const TICK_NANOS: u64 = TICK.as_nanos() as u64;
const STATUS_LENGTH: usize = 4;

/// Sends the frames of one relation. Times count from an epoch that all providers share, so that
/// their phases keep their places.
#[derive(Debug)]
pub struct Provider {
    frame: Box<[u8]>,
    data_length: usize,
    period: u64,
    offset: u64,
    /// The tick of the next frame.
    next: u64,
}

impl Provider {
    /// A provider whose data are all zero.
    pub fn new(cr: &Cr) -> Self {
        let payload = Writer::new().u16(cr.frame_id).zeros(cr.data_length + STATUS_LENGTH).finish();
        let (source, destination, tag) = (cr.source, cr.destination, Some(cr.tag));
        let frame = Frame { destination, source, tag, ether_type: PROFINET, payload: &payload };
        let (period, offset) = (cr.period.into(), cr.offset.into());
        Self {
            frame: frame.encode().into(),
            data_length: cr.data_length,
            period,
            offset,
            next: offset,
        }
    }

    /// When the next frame is due.
    #[inline]
    pub fn deadline(&self) -> Duration {
        Duration::from_nanos(self.next * TICK_NANOS)
    }

    /// The time between two frames.
    #[inline]
    pub fn cycle(&self) -> Duration {
        Duration::from_nanos(self.period * TICK_NANOS)
    }

    /// The cycle counter of the next frame.
    pub fn cycle_counter(&self) -> u16 {
        self.next as u16
    }

    /// Moves the deadline to the first cycle after `time`, unless it is there already, and returns
    /// how many cycles that passed over.
    #[inline]
    pub fn skip_past(&mut self, time: Duration) -> u64 {
        let nanos = time.as_nanos() as u64;
        // The usual case, which needs no division.
        if nanos < self.next * TICK_NANOS {
            return 0;
        }
        let first = nanos / TICK_NANOS + 1;
        let next = first.saturating_sub(self.offset).next_multiple_of(self.period) + self.offset;
        let skipped = (next - self.next) / self.period;
        self.next = next;
        skipped
    }

    /// The IO data and statuses of the next frame. They keep what was written before.
    pub fn data_mut(&mut self) -> &mut [u8] {
        let end = self.frame.len() - STATUS_LENGTH;
        &mut self.frame[end - self.data_length..end]
    }

    /// The frame as it stands.
    pub fn frame(&self) -> &[u8] {
        &self.frame
    }

    /// Completes the frame that is due, and moves on to the next cycle.
    pub fn next_frame(&mut self, data_status: u8) -> &[u8] {
        let [high, low] = self.cycle_counter().to_be_bytes();
        let end = self.frame.len() - STATUS_LENGTH;
        self.frame[end..].copy_from_slice(&[high, low, data_status, 0]);
        self.next += self.period;
        &self.frame
    }
}
