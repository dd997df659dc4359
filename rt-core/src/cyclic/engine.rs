//! The turns of the cyclic thread, which serves all stations.
//!
//! A station is attended to when one of its frames or timers is due, and otherwise once in an idle
//! cycle. Those that send come first, so that no other station's work can delay their frames.

use std::sync::Arc;
use std::time::Duration;

use pnrt_process_image::{Image, Layout};
use pnrt_profiles::Station;
use pnrt_protocol::exchange::Exchange;

use super::pacer::{Pacer, REHEARSAL};
use super::plan::Due;
use super::{CyclicStation, IDLE_CYCLE, Optimize, Plan};
use crate::clock::Clock;
use crate::net::Port;

/// The times of a turn.
#[derive(Clone, Copy, Debug)]
pub(super) struct Turn {
    /// When it began to sleep.
    slept: Duration,
    /// Taken before reading, so that a stall in between cannot pass for a lost controller.
    pub woke: Duration,
    /// How much later that was than it had asked for.
    pub latency: Duration,
}

/// The cyclic thread's state.
pub struct Engine {
    pub(crate) stations: Vec<CyclicStation>,
    pacer: Pacer,
    /// How long the latest cycle's frames took to be ready.
    work_time: Duration,
}

impl Engine {
    pub(crate) fn new(stations: Vec<CyclicStation>, optimize: Optimize) -> Self {
        Self { stations, pacer: Pacer::new(optimize), work_time: Duration::ZERO }
    }

    /// An engine that works by `exchange` for ever, to time it without an acyclic thread.
    pub fn fixed(
        port: Box<dyn Port>,
        station: &Station,
        exchange: &Exchange,
    ) -> (Self, Arc<Image>) {
        let image = Arc::new(Image::new(Layout::new(station, &exchange.plugged)));
        let (station, _) =
            CyclicStation::new(port, Plan::fresh(exchange, &image), Arc::default(), None);
        (Self::new(vec![station], Optimize::default()), image)
    }

    /// Sleeps once, and does what is due then.
    pub fn turn(&mut self, clock: &impl Clock) {
        for station in &mut self.stations {
            station.due = station.plan.next_frame(&self.pacer);
        }
        let next = self.next_sender().and_then(|station| station.due);
        let turn = self.sleep(clock, next);
        if let Some(next) = next.filter(|due| due.wake <= turn.woke) {
            // After a stall, several deadlines may have passed.
            let is_due = |due: Due| due.deadline <= next.deadline.max(turn.woke);
            for station in self.stations.iter_mut().filter(|it| it.due.is_some_and(is_due)) {
                station.begin_turn(clock, turn, &self.pacer);
            }
        }
        if let Some(&CyclicStation { due: Some(due), is_attended: true, .. }) = self.next_sender()
            && due.wake <= turn.woke
        {
            self.exchange(clock, turn, due);
        }
        for station in &mut self.stations {
            if !station.is_attended && station.has_waited(turn.woke) {
                station.begin_turn(clock, turn, &self.pacer);
            }
            if station.is_attended {
                station.end_turn(clock, turn.woke);
            }
        }
        self.pacer.audit(clock);
        self.pacer.book(turn.slept, turn.woke, clock.now());
    }

    /// The station whose frame has the earliest deadline.
    fn next_sender(&self) -> Option<&CyclicStation> {
        let key = |station: &CyclicStation| station.due.map(|due| (due.deadline, due.cycle));
        let senders = self.stations.iter().filter(|station| station.due.is_some());
        senders.reduce(|first, other| if key(other) < key(first) { other } else { first })
    }

    fn sleep(&mut self, clock: &impl Clock, next: Option<Due>) -> Turn {
        let slept = clock.now();
        let expiries = self.stations.iter_mut().filter_map(|it| it.plan.next_expiry());
        let wake = expiries.chain(next.map(|due| due.wake)).fold(slept + IDLE_CYCLE, Duration::min);
        let wake = wake.max(self.pacer.rested_at());
        match next {
            Some(due) if due.wake == wake => self.pacer.sleep_before_frame(clock, wake),
            _ => clock.sleep_until(wake),
        }
        let woke = clock.now();
        Turn { slept, woke, latency: woke.saturating_sub(wake.max(slept)) }
    }

    /// One cycle, for all stations that have a frame with the deadline of `due`.
    fn exchange(&mut self, clock: &impl Clock, turn: Turn, due: Due) {
        let Due { deadline, wake, .. } = due;
        sending(&mut self.stations, deadline).for_each(|it| it.stage(deadline));
        let ready = clock.now();
        // One rehearsal brings the code into the caches for all.
        if ready + REHEARSAL < deadline
            && let Some(first) = sending(&mut self.stations, deadline).next()
        {
            first.port.rehearse();
        }
        // A thread that was held up for a cycle can have a newer frame at once. One whose work
        // always takes that long cannot.
        let expected = deadline.max(turn.woke + self.work_time);
        for station in sending(&mut self.stations, deadline) {
            station.send(clock.spin_until(deadline), expected);
        }

        // Behind another connection's frame it could not have begun any earlier.
        self.pacer.learn(ready - wake.max(turn.slept));
        self.work_time = ready - turn.woke;
        for station in sending(&mut self.stations, deadline) {
            station.end_cycle(clock, deadline, self.work_time);
        }
    }
}

/// The stations that have been readied in this turn for a frame with this deadline.
fn sending(
    stations: &mut [CyclicStation],
    deadline: Duration,
) -> impl Iterator<Item = &mut CyclicStation> {
    let sends = move |due: Due| due.deadline == deadline;
    stations.iter_mut().filter(move |it| it.is_attended && it.due.is_some_and(sends))
}
