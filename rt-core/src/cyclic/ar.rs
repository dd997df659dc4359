//! A connection on the cyclic thread.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::Statistics;
use pnrt_protocol::exchange::{ArId, Connection, Consumer, Mapping, Provider};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::cyclic::{ApduStatus, TICK, data_status};

/// The status of a connection's latest input frame and output frame, for other threads.
#[derive(Debug, Default)]
pub(crate) struct LatestStatus([AtomicU32; 2]);

impl LatestStatus {
    pub(crate) fn get(&self) -> [ApduStatus; 2] {
        self.0.each_ref().map(|word| {
            let [high, low, data_status, transfer_status] = word.load(Relaxed).to_be_bytes();
            ApduStatus {
                cycle_counter: u16::from_be_bytes([high, low]),
                data_status,
                transfer_status,
            }
        })
    }

    pub(super) fn set(&self, direction: Direction, frame: &[u8]) {
        self.0[direction as usize]
            .store(frame.last_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes)), Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ArState {
    Running,
    /// The data hold timer has expired, and the acyclic thread has yet to be told.
    Expired,
    Reported,
}

/// A connection at work.
#[derive(Debug)]
pub(super) struct CyclicAr {
    pub id: ArId,
    pub provider: Provider,
    pub consumer: Consumer,
    pub data_status: u8,
    pub state: ArState,
    /// Whether its frame belongs to the current cycle.
    pub is_due: bool,
    pub latest: Arc<LatestStatus>,
    /// When the latest frame arrived, by the clock of the port.
    pub arrival: Option<Duration>,
}

impl CyclicAr {
    pub(super) fn new(connection: &Connection, latest: Arc<LatestStatus>) -> Self {
        let mut provider = Provider::new(&connection.input);
        for Mapping { status, input, output, .. } in &connection.submodules {
            input
                .iops
                .into_iter()
                .chain(output.iocs)
                .for_each(|offset| provider.data_mut()[offset] = status.0);
        }
        let problem = if connection.problem { data_status::NO_PROBLEM } else { 0 };
        let (consumer, data_status) =
            (Consumer::new(&connection.output), data_status::NORMAL & !problem);
        Self {
            id: connection.id,
            provider,
            consumer,
            data_status,
            state: ArState::Running,
            is_due: false,
            latest,
            arrival: None,
        }
    }

    /// Counts how steadily the frame just accepted has followed the one with the cycle counter `before`.
    pub(super) fn time(
        &mut self,
        before: Option<u16>,
        arrival: Option<Duration>,
        statistics: &Statistics,
    ) {
        let earlier = std::mem::replace(&mut self.arrival, arrival);
        let Some((before, counter)) = before.zip(self.consumer.cycle_counter()) else { return };
        let ticks = u32::from(counter.wrapping_sub(before));
        if ticks > self.consumer.period() {
            statistics.missed.add((ticks / self.consumer.period() - 1).into());
        }
        if let Some(interval) = arrival.zip(earlier).and_then(|(now, then)| now.checked_sub(then)) {
            statistics.receive_jitter.record(interval.abs_diff(TICK * ticks));
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.state == ArState::Running
    }
}
