//! All that the cyclic thread works with. A plan is built by the acyclic thread, handed over
//! whole, and takes over the state of the one before.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::{CyclicApplication, Image, Snapshot, Statistics, SubmoduleLayout};
use pnrt_profiles::{CyclicHandler, InputOrigin};
use pnrt_protocol::exchange::{ArId, Exchange, Provider, Verdict};
use pnrt_protocol::model::{Direction, Substitute};
use pnrt_protocol::wire::ethernet::Frame;

use super::ArEvent;
use super::ar::{ArState, CyclicAr, LatestStatus};
use super::pacer::Pacer;
use super::submodule::{CyclicSubmodule, Pass};

/// The next frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Due {
    pub(super) deadline: Duration,
    /// When to start working on it.
    pub(super) wake: Duration,
    /// The time to its connection's next frame.
    pub(super) cycle: Duration,
}

#[derive(Debug)]
pub(crate) struct Plan {
    image: Arc<Image>,
    snapshot: Snapshot,
    /// One for each place of the image.
    submodules: Vec<CyclicSubmodule>,
    ars: Vec<CyclicAr>,
}

impl Plan {
    /// The plan for `exchange`, whose submodules `image` has, to follow a plan with the submodules `before`.
    pub(crate) fn new(
        exchange: &Exchange,
        image: Arc<Image>,
        before: &[SubmoduleLayout],
        mut latest: impl FnMut(ArId) -> Arc<LatestStatus>,
        mut new_handler: impl FnMut(&SubmoduleLayout) -> Option<Box<dyn CyclicHandler>>,
    ) -> Self {
        let submodule = |(layout, substitute): (&SubmoduleLayout, &Substitute)| {
            let address = layout.plugged.address;
            let ar = exchange.connections.iter().enumerate().find_map(|(ar, connection)| {
                let mapping = connection
                    .submodules
                    .iter()
                    .find(|m| m.address == address && m.status.is_good())?;
                Some((ar, mapping.clone()))
            });
            let index = before.iter().position(|it| it.plugged.address == address);
            let owner = |it: &SubmoduleLayout| {
                (it.input_origin == InputOrigin::Handler).then(|| it.module())
            };
            let keeps_handler =
                owner(layout).is_some() && index.and_then(|it| owner(&before[it])) == owner(layout);
            let handler = if keeps_handler { None } else { new_handler(layout) };
            CyclicSubmodule {
                handler,
                substitute: substitute.clone(),
                ar,
                before: index,
                keeps_handler,
            }
        };
        let submodules =
            image.layout().submodules.iter().zip(&exchange.substitutes).map(submodule).collect();
        let ars = exchange
            .connections
            .iter()
            .map(|connection| CyclicAr::new(connection, latest(connection.id)))
            .collect();
        // A copy has been written to, so none of its pages is left for the cyclic thread to fault in.
        Self { snapshot: std::hint::black_box(image.blank()).clone(), image, submodules, ars }
    }

    /// A plan that keeps `image`, with all submodules as they leave the factory.
    pub(crate) fn fresh(exchange: &Exchange, image: &Arc<Image>) -> Self {
        Self::new(
            exchange,
            image.clone(),
            &[],
            |_| Arc::default(),
            |it| it.profile.cyclic_handler(),
        )
    }

    /// Carries on where `old` is: timers, received data, and the state of each submodule.
    pub(super) fn take_over(&mut self, old: &mut Self, now: Duration) {
        for ar in &mut self.ars {
            match old.ars.iter_mut().find(|old| old.id == ar.id) {
                Some(old) => {
                    ar.provider.skip_past(old.provider.deadline() - Duration::from_nanos(1));
                    std::mem::swap(&mut ar.consumer, &mut old.consumer);
                    (ar.state, ar.arrival) = (old.state, old.arrival);
                }
                None => _ = ar.provider.skip_past(now),
            }
        }
        for (submodule, index) in self.submodules.iter_mut().zip(&self.image.layout().submodules) {
            let Some(before) = submodule.before else { continue };
            let there = &old.image.layout().submodules[before];
            if submodule.keeps_handler {
                std::mem::swap(&mut submodule.handler, &mut old.submodules[before].handler);
            }
            self.snapshot.copy_part(index, &old.snapshot, there);
        }
    }

    /// Has the handler of the submodule with this index run its job.
    pub(super) fn run_job(&mut self, index: usize) {
        if let Some(handler) = self.submodules.get_mut(index).and_then(|it| it.handler.as_mut()) {
            handler.run_job();
        }
    }

    /// Wakes those who wait for a plan, a job, a port or a cycle.
    pub(super) fn wake_waiters(&self) {
        self.image.wake();
    }

    fn running(&mut self) -> impl Iterator<Item = &mut CyclicAr> {
        self.ars.iter_mut().filter(|ar| ar.is_running())
    }

    #[inline]
    pub(super) fn next_frame(&mut self, pacer: &Pacer) -> Option<Due> {
        let key = |provider: &Provider| (provider.deadline(), provider.cycle());
        let providers = self.running().map(|ar| &ar.provider);
        let provider =
            providers.reduce(|first, other| if key(other) < key(first) { other } else { first })?;
        let (deadline, cycle) = key(provider);
        Some(Due { deadline, wake: deadline.saturating_sub(pacer.margin(cycle)), cycle })
    }

    #[inline]
    pub(super) fn next_expiry(&mut self) -> Option<Duration> {
        self.running().filter_map(|ar| ar.consumer.deadline()).min()
    }

    pub(super) fn receive(
        &mut self,
        arrived: Duration,
        frame: &Frame<'_>,
        stamp: Option<Duration>,
        statistics: &Statistics,
        mut report: impl FnMut(ArEvent),
    ) -> Verdict {
        for ar in self.running() {
            let (before, was_running) = (ar.consumer.cycle_counter(), ar.consumer.is_running());
            match ar.consumer.receive(arrived, frame) {
                Verdict::Foreign => continue,
                Verdict::Accepted => ar.latest.set(Direction::Output, frame.payload),
                verdict => return verdict,
            }
            ar.time(before, stamp, statistics);
            let is_first = before.is_none();
            if is_first {
                report(ArEvent::FirstFrame(ar.id));
            }
            // A first frame in RUN is no news; one in STOP is.
            if ar.consumer.is_running() != (was_running || is_first) {
                report(ArEvent::Running(ar.id, ar.consumer.is_running()));
            }
            return Verdict::Accepted;
        }
        Verdict::Foreign
    }

    /// Stops the connections whose controller is lost, and says whether there was one. `report` is asked
    /// again each time until it succeeds.
    #[inline]
    pub(super) fn expire(&mut self, now: Duration, mut report: impl FnMut(ArId) -> bool) -> bool {
        let mut any = false;
        for ar in &mut self.ars {
            if ar.is_running() && ar.consumer.deadline().is_some_and(|deadline| deadline <= now) {
                (ar.state, any) = (ArState::Expired, true);
            }
            if ar.state == ArState::Expired && report(ar.id) {
                ar.state = ArState::Reported;
            }
        }
        any
    }

    /// After a stall, leaves out all frames that are overdue but the latest, and counts them.
    #[inline]
    pub(super) fn skip_stale(&mut self, now: Duration) -> u64 {
        self.running()
            .map(|ar| ar.provider.skip_past(now.saturating_sub(ar.provider.cycle())))
            .sum()
    }

    /// Leaves out a frame that would follow a late one within half a cycle, and counts it.
    #[inline]
    pub(super) fn keep_distance(&mut self, sent_at: Duration) -> u64 {
        let due = self.running().filter(|ar| ar.is_due);
        due.map(|ar| ar.provider.skip_past(sent_at + ar.provider.cycle() / 2)).sum()
    }

    /// Lets the submodules work that have no connection, and with `sending` those whose frame is due
    /// at `now`. The others keep what their latest frame carried. Gives the events that were lost.
    pub(super) fn work(
        &mut self,
        cycle: u64,
        now: Duration,
        sending: bool,
        application: &mut dyn CyclicApplication,
    ) -> u64 {
        for ar in &mut self.ars {
            ar.is_due = sending && ar.is_running() && ar.provider.deadline() == now;
        }
        let lost_events = &Cell::new(0);
        if application.begin(now) {
            self.work_submodules(
                cycle,
                Pass { now, is_look_ahead: true, application, lost_events },
            );
            application.answer(cycle, self.image.layout(), &self.snapshot);
        }
        self.work_submodules(cycle, Pass { now, is_look_ahead: false, application, lost_events });
        for ar in self.ars.iter_mut().filter(|ar| ar.is_due) {
            ar.latest.set(Direction::Input, ar.provider.next_frame(ar.data_status));
        }
        lost_events.get()
    }

    fn work_submodules(&mut self, cycle: u64, mut pass: Pass<'_>) {
        for (submodule, layout) in self.submodules.iter_mut().zip(&self.image.layout().submodules) {
            let ar = match submodule.ar.as_ref().map(|(ar, _)| &mut self.ars[*ar]) {
                Some(ar) if ar.is_due => Some(ar),
                Some(ar) if ar.is_running() => continue,
                _ => None,
            };
            submodule.work(layout, &mut self.snapshot, ar, &mut pass);
            self.snapshot.set_worked(layout, cycle);
        }
    }

    /// The frames of the current cycle.
    pub(super) fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.ars.iter().filter(|ar| ar.is_due).map(|ar| ar.provider.frame())
    }

    pub(super) fn publish(
        &mut self,
        cycle: u64,
        time: SystemTime,
        application: &mut dyn CyclicApplication,
    ) {
        self.snapshot.stamp(cycle, time);
        self.image.publish(&self.snapshot);
        application.publish(self.image.layout(), &self.snapshot);
    }
}
