//! What the cyclic handler shows to readers, and what it tells its acyclic handler.

use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use crate::encoder::count::{Follower, Loss, StoreNeed};
use crate::encoder::{Conditions, Latch};

/// How often the acyclic handler gets a [`CyclicEvent::Tick`].
const TICK: Duration = Duration::from_millis(100);

/// What an encoder decodes in each cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct EncoderValues {
    /// Degrees or millimetres, from 0 up to the measuring range.
    pub position: f64,
    /// Revolutions per minute or millimetres per second.
    pub velocity: f64,
    /// The position in measuring steps.
    pub steps: u64,
    /// The steps that the latest preset adds to the position, within the measuring range.
    pub offset: u64,
    /// The position that each [`Latch`] took last, in measuring steps.
    pub latched: [u64; 3],
    /// Degrees or millimetres per second squared.
    pub acceleration: f32,
    /// Degrees Celsius, or NaN.
    pub temperature: f32,
    /// A [`State`](crate::encoder::State), numbered as in OPC 30143.
    pub state: u32,
    /// 1 if position and velocity are measured, 0 while the sensor is parked or has failed.
    pub valid: u16,
    /// A bit for each [`Latch`] that waits for its edge.
    pub latching: u16,
}

/// What an encoder's cycle reports.
#[derive(Clone, Copy, Debug)]
pub(in crate::encoder) enum CyclicEvent {
    /// The faults and warnings that are present from now on.
    Conditions(Conditions),
    /// There is a position error from now on, because the position is lost.
    Lost(Loss),
    /// The controller has closed the fault situation.
    Acknowledged,
    /// The IOPS is good again.
    Returned,
    /// A latch has been started or ended, or has taken a position.
    Latch { latch: Latch, is_active: bool, position: u64 },
    /// The controller has applied a preset, after so many jobs of the acyclic handler.
    Preset { value: i64, offset: u64, jobs: u32 },
    /// Time for what the acyclic handler does by and by, with the count of physical steps, and whether
    /// the controller has waited since the last tick for its preset to be confirmed.
    Tick { count: Option<[u8; 16]>, loss: Option<Loss>, need: StoreNeed, is_awaited: bool },
}

/// What the acyclic handler has yet to hear. What did not fit the ring is offered again.
#[derive(Debug, Default)]
pub(in crate::encoder) struct Outbox {
    pub preset: Option<CyclicEvent>,
    pub is_acknowledged: bool,
    pub has_returned: bool,
    /// Whether a preset has been waited for in each cycle since the last tick.
    is_awaited: bool,
    pub told: Conditions,
    told_loss: Option<Loss>,
    told_need: StoreNeed,
    next_tick: Duration,
}

impl Outbox {
    pub fn hasten_tick(&mut self) {
        self.next_tick = Duration::ZERO;
    }

    /// After a write, an urgent need is news again.
    pub fn renew_need(&mut self) {
        self.told_need = StoreNeed::Nothing;
    }

    pub fn send(
        &mut self,
        now: Duration,
        conditions: Conditions,
        loss: Option<Loss>,
        follower: &Follower,
        is_waiting: bool,
        notify: &mut impl FnMut(CyclicEvent) -> bool,
    ) {
        if conditions != self.told && notify(CyclicEvent::Conditions(conditions)) {
            self.told = conditions;
        }
        if loss != self.told_loss && loss.is_none_or(|loss| notify(CyclicEvent::Lost(loss))) {
            self.told_loss = loss;
        }
        self.is_acknowledged = self.is_acknowledged && !notify(CyclicEvent::Acknowledged);
        self.is_awaited &= is_waiting && self.preset.is_none();
        self.preset.take_if(|preset| notify(*preset));
        // The shaft does not wait for the next tick.
        let is_urgent =
            follower.count.has_laps && !self.told_need.is_urgent() && follower.need().is_urgent();
        if now >= self.next_tick || is_urgent {
            // With a tick, so that a sensor that flickers does not flood a controller with alarms.
            self.has_returned = self.has_returned && !notify(CyclicEvent::Returned);
            // As bytes, because the alignment of the number would swell each slot of the ring.
            let (count, need) = (follower.count.steps.map(i128::to_be_bytes), follower.need());
            let (loss, is_awaited) = (follower.count.loss, self.is_awaited);
            if notify(CyclicEvent::Tick { count, loss, need, is_awaited }) {
                (self.next_tick, self.is_awaited, self.told_need) = (now + TICK, is_waiting, need);
            }
        }
    }
}
