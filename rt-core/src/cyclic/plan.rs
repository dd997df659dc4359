//! All that the cyclic thread works with. A plan is built by the service thread, handed over
//! whole, and takes over the state of the one before.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::{Image, Snapshot, Statistics, SubmoduleLayout};
use pnrt_profiles::{CyclicHandler, Job, ModuleKey, Notice};
use pnrt_protocol::exchange::{ArId, Exchange, Verdict};
use pnrt_protocol::model::{Direction, Substitute};
use pnrt_protocol::wire::ethernet::Frame;

use super::Event;
use super::link::{CyclicAr, Latest, Life};
use super::pacer::Pacer;
use super::unit::{CyclicSubmodule, Pass};
use crate::InCycle;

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
    units: Vec<CyclicSubmodule>,
    links: Vec<CyclicAr>,
}

impl Plan {
    /// The plan for `exchange`, whose submodules `image` has, to follow a plan with the image `before`.
    pub(crate) fn new(
        exchange: &Exchange,
        image: Arc<Image>,
        before: &Image,
        mut latest: impl FnMut(ArId) -> Arc<Latest>,
        behaviour: impl Fn(&SubmoduleLayout) -> Option<Box<dyn CyclicHandler>>,
    ) -> Self {
        let unit = |(place, substitute): (&SubmoduleLayout, &Substitute)| {
            let address = place.plugged.address;
            let link = exchange.connections.iter().enumerate().find_map(|(link, connection)| {
                let mapping = connection
                    .submodules
                    .iter()
                    .find(|m| m.address == address && m.status.is_good())?;
                Some((link, mapping.clone()))
            });
            let (behaviour, before) = (behaviour(place), before.layout().position(address));
            CyclicSubmodule { behaviour, substitute: substitute.clone(), link, before }
        };
        let units = image.layout().places.iter().zip(&exchange.substitutes).map(unit).collect();
        let links = exchange
            .connections
            .iter()
            .map(|connection| CyclicAr::new(connection, latest(connection.id)))
            .collect();
        // A copy has been written to, so none of its pages is left for the cyclic thread to fault in.
        Self { snapshot: std::hint::black_box(image.blank()).clone(), image, units, links }
    }

    /// A plan that keeps `image`, with all submodules as they leave the factory.
    pub(crate) fn fresh(exchange: &Exchange, image: &Arc<Image>) -> Self {
        Self::new(exchange, image.clone(), image, |_| Arc::default(), |p| p.function.behaviour())
    }

    /// Carries on where `old` is: timers, received data, and the state of each submodule.
    pub(super) fn take_over(&mut self, old: &mut Self, now: Duration) {
        for link in &mut self.links {
            match old.links.iter_mut().find(|old| old.id == link.id) {
                Some(old) => {
                    link.provider.skip_past(old.provider.deadline() - Duration::from_nanos(1));
                    std::mem::swap(&mut link.consumer, &mut old.consumer);
                    (link.life, link.arrival) = (old.life, old.arrival);
                }
                None => _ = link.provider.skip_past(now),
            }
        }
        for (unit, place) in self.units.iter_mut().zip(&self.image.layout().places) {
            let Some(before) = unit.before else { continue };
            let there = &old.image.layout().places[before];
            if place.function.is_same_equipment(&there.function) {
                std::mem::swap(&mut unit.behaviour, &mut old.units[before].behaviour);
            }
            self.snapshot.copy_part(place, &old.snapshot, there);
        }
    }

    /// Runs `job` with the behaviour of the submodule at `place`.
    pub(super) fn run(&mut self, place: usize, job: &mut dyn Job, now: Duration) {
        if let Some(behaviour) = self.units.get_mut(place).and_then(|u| u.behaviour.as_mut()) {
            job.run(&mut **behaviour, now);
        }
    }

    fn running(&mut self) -> impl Iterator<Item = &mut CyclicAr> {
        self.links.iter_mut().filter(|link| link.is_running())
    }

    pub(super) fn next_frame(&mut self, pacer: &Pacer) -> Option<Due> {
        let provider = self
            .running()
            .map(|link| &link.provider)
            .min_by_key(|it| (it.deadline(), it.cycle()))?;
        let (deadline, cycle) = (provider.deadline(), provider.cycle());
        Some(Due { deadline, wake: deadline.saturating_sub(pacer.margin(cycle)), cycle })
    }

    pub(super) fn next_expiry(&mut self) -> Option<Duration> {
        self.running().filter_map(|link| link.consumer.deadline()).min()
    }

    pub(super) fn receive(
        &mut self,
        arrived: Duration,
        frame: &Frame<'_>,
        stamp: Option<Duration>,
        statistics: &Statistics,
        mut report: impl FnMut(Event),
    ) -> Verdict {
        for link in self.running() {
            let (before, was_running) = (link.consumer.cycle_counter(), link.consumer.is_running());
            match link.consumer.receive(arrived, frame) {
                Verdict::Foreign => continue,
                Verdict::Accepted => link.latest.set(Direction::Output, frame.payload),
                verdict => return verdict,
            }
            link.time(before, stamp, statistics);
            let is_first = before.is_none();
            if is_first {
                report(Event::FirstFrame(link.id));
            }
            // A first frame in RUN is no news; one in STOP is.
            if link.consumer.is_running() != (was_running || is_first) {
                report(Event::Running(link.id, link.consumer.is_running()));
            }
            return Verdict::Accepted;
        }
        Verdict::Foreign
    }

    /// Stops the links whose controller is lost, and says whether there was one. `report` is asked
    /// again each time until it succeeds.
    pub(super) fn expire(&mut self, now: Duration, mut report: impl FnMut(ArId) -> bool) -> bool {
        let mut any = false;
        for link in &mut self.links {
            if link.is_running() && link.consumer.deadline().is_some_and(|deadline| deadline <= now)
            {
                (link.life, any) = (Life::Expired, true);
            }
            if link.life == Life::Expired && report(link.id) {
                link.life = Life::Reported;
            }
        }
        any
    }

    /// After a stall, leaves out all frames that are overdue but the latest, and counts them.
    pub(super) fn skip_stale(&mut self, now: Duration) -> u64 {
        self.running()
            .map(|link| link.provider.skip_past(now.saturating_sub(link.provider.cycle())))
            .sum()
    }

    /// Leaves out a frame that would follow a late one within half a cycle, and counts it.
    pub(super) fn keep_distance(&mut self, sent_at: Duration) -> u64 {
        let due = self.running().filter(|link| link.is_due);
        due.map(|link| link.provider.skip_past(sent_at + link.provider.cycle() / 2)).sum()
    }

    /// Lets the submodules work that have no connection, and with `sending` those whose frame is due
    /// at `now`. The others keep what their latest frame carried.
    pub(super) fn work(
        &mut self,
        cycle: u64,
        now: Duration,
        sending: bool,
        application: &mut dyn InCycle,
        mut notify: impl FnMut(ModuleKey, Notice) -> bool,
    ) {
        for link in &mut self.links {
            link.is_due = sending && link.is_running() && link.provider.deadline() == now;
        }
        if application.begin(now) {
            self.work_units(cycle, now, Pass::LookAhead, &mut notify);
            application.answer(cycle, self.image.layout(), &self.snapshot);
        }
        self.work_units(cycle, now, Pass::Step(application), &mut notify);
        for link in self.links.iter_mut().filter(|link| link.is_due) {
            link.latest.set(Direction::Input, link.provider.next_frame(link.data_status));
        }
    }

    fn work_units(
        &mut self,
        cycle: u64,
        now: Duration,
        mut pass: Pass<'_>,
        notify: &mut impl FnMut(ModuleKey, Notice) -> bool,
    ) {
        for (unit, place) in self.units.iter_mut().zip(&self.image.layout().places) {
            let link = match unit.link.as_ref().map(|(link, _)| &mut self.links[*link]) {
                Some(link) if link.is_due => Some(link),
                Some(link) if link.is_running() => continue,
                _ => None,
            };
            let notify = &mut |notice| notify(ModuleKey::of(&place.plugged), notice);
            unit.work(now, place, &mut self.snapshot, link, &mut pass, notify);
            self.snapshot.set_worked(place, cycle);
        }
    }

    /// The frames of the current cycle.
    pub(super) fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.links.iter().filter(|link| link.is_due).map(|link| link.provider.frame())
    }

    pub(super) fn publish(&mut self, cycle: u64, time: SystemTime, application: &mut dyn InCycle) {
        self.snapshot.stamp(cycle, time);
        self.image.publish(&self.snapshot);
        application.publish(self.image.layout(), &self.snapshot);
    }
}
