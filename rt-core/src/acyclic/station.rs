//! A station on the acyclic thread.

use std::os::fd::BorrowedFd;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::Duration;

use pnrt_process_image::StationHandle;
use pnrt_protocol::device::Device;
use pnrt_xdp_prog::Counters;
use tracing::Span;

use super::requests::RequestQueues;
use super::{LinuxHost, Task, apply_changes, handle_event};
use crate::clock::{Clock, Monotonic};

/// The cyclic thread makes no system call to wake us, so its rings are looked at this often while
/// something is going on.
const BUSY_INTERVAL: Duration = Duration::from_millis(5);
/// The same at other times, if there is a connection or a module to hear from.
const CALM_INTERVAL: Duration = Duration::from_millis(20);
/// The same at all other times, for the application to hear of a closure that has panicked.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
/// How often the path of cyclic frames is checked.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

pub(crate) struct AcyclicStation {
    device: Device<LinuxHost>,
    station: StationHandle,
    tasks: Receiver<Task>,
    requests: RequestQueues,
    /// What it is called and where it is, for the log.
    description: String,
    span: Span,
    /// As last logged.
    lost_events: u64,
    checked_at: Duration,
}

impl AcyclicStation {
    pub(crate) fn new(
        device: Device<LinuxHost>,
        station: StationHandle,
        tasks: Receiver<Task>,
        description: String,
        span: Span,
    ) -> Self {
        let (requests, lost_events, checked_at) = Default::default();
        Self { device, station, tasks, requests, description, span, lost_events, checked_at }
    }

    pub(crate) fn log_start(&mut self) {
        let _entered = self.span.enter();
        tracing::info!("{}", self.description);
        self.device.host().network.path.log();
    }

    /// Does all that is due, and says whether tasks can still come.
    pub(super) fn turn(
        &mut self,
        clock: &Monotonic,
        buffer: &mut [u8],
        link_changed: bool,
    ) -> bool {
        let _entered = self.span.clone().entered();
        if link_changed || self.device.host().network.mac().is_none() {
            self.refresh(clock);
        }
        self.take_events(clock);
        self.serve_requests(clock, buffer);
        self.device.handle_timeout(clock.now());
        self.device.host().led.tick();
        self.device.host().application.poll();
        loop {
            match self.tasks.try_recv() {
                Ok(task) => task(&mut self.device, clock.now()),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return false,
            }
        }
        apply_changes(&mut self.device, clock.now());
        if let Some(state) = self.device.changed_state() {
            self.station.publish_state(state);
        }
        true
    }

    fn refresh(&mut self, clock: &Monotonic) {
        let network = &mut self.device.host().network;
        let link = network.refresh(clock.now());
        if let Some(mac) = network.mac() {
            self.device.set_mac(clock.now(), mac);
        }
        self.device.set_link(clock.now(), link);
    }

    fn take_events(&mut self, clock: &Monotonic) {
        self.device.host().modules.take_events();
        while let Some(event) = self.device.host().planner().next_event() {
            handle_event(&mut self.device, clock.now(), event);
        }
        let lost = self.station.statistics().lost_events.get();
        if std::mem::replace(&mut self.lost_events, lost) != lost {
            tracing::warn!("{lost} events of the cyclic thread have been lost so far");
        }
    }

    fn serve_requests(&mut self, clock: &Monotonic, buffer: &mut [u8]) {
        let (now, network) = (clock.now(), &mut self.device.host().network);
        network.receive(buffer, |kind, origin, bytes| self.requests.push(now, kind, origin, bytes));
        if now >= self.checked_at + CHECK_INTERVAL {
            self.checked_at = now;
            network.check(now);
        }
        self.requests.serve(clock, &mut self.device);
        self.requests.warnings(now).for_each(|warning| tracing::warn!("{warning}"));
    }

    /// How long it can wait for its next turn.
    pub(super) fn timeout(&mut self, now: Duration, is_busy: bool) -> Duration {
        let due = self.device.deadline().into_iter().chain(self.requests.deadline()).min();
        let host = self.device.host();
        let interval = if is_busy || host.led.is_flashing() {
            BUSY_INTERVAL
        } else if host.planner().has_connections() || !host.modules.is_empty() {
            CALM_INTERVAL
        } else {
            LONGEST_WAIT
        };
        due.map_or(interval, |deadline| interval.min(deadline.saturating_sub(now)))
    }

    /// Those at which its requests arrive.
    pub(super) fn descriptors(&mut self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.device.host().network.descriptors()
    }

    /// Aborts its connections.
    pub(super) fn stop(&mut self, now: Duration) {
        let _entered = self.span.enter();
        self.device.shut_down(now);
        if let Some(Counters { redirected, passed, strays, .. }) =
            self.device.host().network.path.counters()
        {
            tracing::info!(
                "XDP redirected {redirected} frames and passed {passed} to the kernel; it dropped {strays}"
            );
        }
    }
}
