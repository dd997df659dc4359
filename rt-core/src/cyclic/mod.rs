//! The cyclic thread. Once it runs, it does not allocate, free, lock, log or wait for anyone.
//!
//! Each turn it sleeps until shortly before the next frame is due, reads what has arrived, lets
//! the submodules work, spins to the deadline, sends, and only then publishes the snapshot.

mod ar;
mod engine;
mod pacer;
mod plan;
mod submodule;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub(crate) use ar::LatestStatus;
pub use engine::Engine;
use engine::Turn;
pub use pacer::Optimize;
use pacer::Pacer;
use plan::Due;
pub(crate) use plan::Plan;
use pnrt_process_image::CyclicApplication;
pub use pnrt_process_image::{Counter, Statistics};
use pnrt_profiles::touched_ring;
use pnrt_protocol::exchange::{ArId, Verdict};
use pnrt_protocol::wire::ethernet::Frame;
use rtrb::RingBuffer;

use crate::capture::Recorder;
use crate::clock::Clock;
use crate::net::{Port, PortChannel, Progress};

/// The longest sleep, and so the cycle while no controller is connected.
pub(crate) const IDLE_CYCLE: Duration = Duration::from_millis(4);
const EVENTS: usize = 1024;

/// What the acyclic thread must not miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ArEvent {
    FirstFrame(ArId),
    /// The controller's CPU has gone to RUN, or to STOP.
    Running(ArId, bool),
    DataHoldExpired(ArId),
}

/// The acyclic thread's ends of the rings.
pub(crate) struct EngineHandle {
    pub(crate) plans: rtrb::Producer<Box<Plan>>,
    /// Each plan that was taken sends back the one before, to be dropped.
    pub(crate) retired: rtrb::Consumer<Box<Plan>>,
    pub(crate) events: rtrb::Consumer<ArEvent>,
    /// The index of a submodule whose handler has a job. One is under way at a time.
    pub(crate) jobs: rtrb::Producer<usize>,
    pub(crate) done: rtrb::Consumer<()>,
}

impl std::fmt::Debug for EngineHandle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("EngineHandle").finish_non_exhaustive()
    }
}

/// A station on the cyclic thread.
pub(crate) struct CyclicStation {
    port: Box<dyn Port>,
    /// Where it gets another port from.
    pub(crate) ports: Option<PortChannel>,
    plan: Box<Plan>,
    plans: rtrb::Consumer<Box<Plan>>,
    retired: rtrb::Producer<Box<Plan>>,
    events: rtrb::Producer<ArEvent>,
    jobs: rtrb::Consumer<usize>,
    done: rtrb::Producer<()>,
    statistics: Arc<Statistics>,
    recorder: Option<Recorder>,
    pub(crate) application: Box<dyn CyclicApplication>,
    cycle: u64,
    /// When the latest values were taken.
    cycle_time: SystemTime,
    /// When it last began to read frames.
    read_at: Duration,
    /// Its next frame.
    due: Option<Due>,
    /// Whether it takes part in the present turn.
    is_attended: bool,
    /// Whether its snapshot is behind, although no frame may be due.
    is_outdated: bool,
    /// The frames that have been left out in the present turn.
    skipped: u64,
    sending: Sending,
    /// Frames that the port has been given, and that are neither sent nor unsent yet.
    pending: usize,
}

/// What has become of the frames of the present cycle.
#[derive(Clone, Copy, Debug, Default)]
struct Sending {
    staged: usize,
    /// How many of them the kernel has taken. `None` if they were too late to be offered.
    taken: Option<usize>,
    time: Duration,
}

impl CyclicStation {
    pub(crate) fn new(
        port: Box<dyn Port>,
        plan: Plan,
        statistics: Arc<Statistics>,
        recorder: Option<Recorder>,
    ) -> (Self, EngineHandle) {
        let (plans_in, plans) = RingBuffer::new(1);
        let (retired, retired_out) = RingBuffer::new(1);
        let (events, events_out) = touched_ring(EVENTS);
        let (jobs_in, jobs) = RingBuffer::new(1);
        let (done, done_out) = RingBuffer::new(1);
        let station = Self {
            port,
            ports: None,
            plan: Box::new(plan),
            plans,
            retired,
            events,
            jobs,
            done,
            statistics,
            recorder,
            application: Box::new(()),
            cycle: 0,
            cycle_time: SystemTime::UNIX_EPOCH,
            read_at: Duration::ZERO,
            due: None,
            is_attended: false,
            is_outdated: false,
            skipped: 0,
            sending: Sending::default(),
            pending: 0,
        };
        let handle = EngineHandle {
            plans: plans_in,
            retired: retired_out,
            events: events_out,
            jobs: jobs_in,
            done: done_out,
        };
        (station, handle)
    }

    /// Whether it has to take part in the turn at `now` even without a frame.
    fn has_waited(&mut self, now: Duration) -> bool {
        now >= self.read_at + IDLE_CYCLE || self.plan.next_expiry().is_some_and(|it| it <= now)
    }

    /// Takes what the acyclic thread and the controllers have sent, and minds the timers.
    #[inline]
    fn begin_turn(&mut self, clock: &impl Clock, turn: Turn, pacer: &Pacer) {
        let now = turn.woke;
        self.statistics.wake_latency.record(turn.latency);
        let adopted = self.adopt_plan(now);
        self.run_job();
        self.receive(clock, now);
        let expired =
            self.plan.expire(now, |id| self.events.push(ArEvent::DataHoldExpired(id)).is_ok());
        self.skipped = self.plan.skip_stale(now);
        self.due = self.plan.next_frame(pacer);
        (self.is_attended, self.is_outdated) = (true, adopted || expired || self.due.is_none());
    }

    #[inline]
    fn end_turn(&mut self, clock: &impl Clock, now: Duration) {
        if self.is_outdated {
            // Between two cycles the values are still those of the last, and so keep its time.
            if self.due.is_none() {
                self.port.discard();
                self.cycle_time = clock.wall(now);
            }
            self.work(now, false);
            self.publish();
        }
        self.count_sent();
        self.statistics.skipped.add(self.skipped);
        self.statistics.overruns.add(self.skipped.min(1));
        if let Some(ports) = &mut self.ports {
            ports.accept(&mut self.port);
        }
        self.plan.wake_waiters();
        self.is_attended = false;
    }

    fn adopt_plan(&mut self, now: Duration) -> bool {
        // The old plan must have somewhere to go, or it would be freed here.
        let Some(mut plan) = (!self.retired.is_full()).then(|| self.plans.pop().ok()).flatten()
        else {
            return false;
        };
        plan.take_over(&mut self.plan, now);
        _ = self.retired.push(std::mem::replace(&mut self.plan, plan));
        true
    }

    fn run_job(&mut self) {
        if !self.done.is_full()
            && let Ok(index) = self.jobs.pop()
        {
            self.plan.run_job(index);
            _ = self.done.push(());
        }
    }

    #[inline]
    fn work(&mut self, now: Duration, sending: bool) {
        let lost = self.plan.work(self.cycle + 1, now, sending, &mut *self.application);
        self.statistics.lost_events.add(lost);
    }

    fn receive(&mut self, clock: &impl Clock, start: Duration) {
        // No frame is taken for older than this, whatever a stepped wall clock makes of its age.
        let read_before = std::mem::replace(&mut self.read_at, start);
        let Self { port, plan, events, statistics, recorder, .. } = self;
        port.receive(&mut |bytes, arrival| {
            // Taken after reading, so that a stall cannot make a fresh frame look old.
            let now = clock.now();
            // The data hold time counts from here, or a stall would prolong it.
            let arrived =
                now.saturating_sub(arrival.map_or(Duration::ZERO, |it| it.age)).max(read_before);
            let report = |event| {
                if events.push(event).is_err() {
                    statistics.lost_events.add(1);
                }
            };
            let verdict = Frame::parse(bytes).map_or(Verdict::WrongLength, |frame| {
                plan.receive(arrived, &frame, arrival.map(|it| it.stamp), statistics, report)
            });
            statistics.count(verdict, 1);
            if let Some(recorder) = recorder {
                recorder.record(clock.wall(now), bytes);
            }
        });
    }

    /// Makes the frames that have this deadline.
    #[inline]
    fn stage(&mut self, deadline: Duration) {
        self.work(deadline, true);
        self.sending.staged = self.plan.frames().inspect(|frame| self.port.stage(frame)).count();
    }

    /// Sends them, unless it is `now` a whole cycle later than `expected`.
    #[inline]
    fn send(&mut self, now: Duration, expected: Duration) {
        self.sending.time = now;
        self.sending.taken = if self.due.is_some_and(|due| now < expected + due.cycle) {
            Some(self.port.flush())
        } else {
            self.port.discard();
            None
        };
    }

    /// Counts, records and publishes the cycle, once all stations have sent.
    #[inline]
    fn end_cycle(&mut self, clock: &impl Clock, deadline: Duration, work_time: Duration) {
        let Sending { staged, taken, time } = self.sending;
        let offered = taken.map_or(0, |_| staged);
        self.pending += offered;
        self.statistics.offered.add(offered as u64);
        self.statistics.cycle_work.record(work_time);
        self.statistics.lateness.record(time - deadline);
        if let Some(recorder) = &mut self.recorder {
            let frames = self.plan.frames().take(taken.unwrap_or(0));
            frames.for_each(|frame| recorder.record(clock.wall(time), frame));
        }
        self.cycle_time = clock.wall(deadline);
        self.publish();
        self.is_outdated = false;
        self.skipped += if offered == 0 { staged as u64 } else { self.plan.keep_distance(time) };
    }

    /// What a port no longer has, and has not sent, is lost. So is all that an earlier port had.
    fn count_sent(&mut self) {
        let Progress { sent, pending } = self.port.progress();
        let settled = std::mem::replace(&mut self.pending, pending).saturating_sub(pending);
        self.statistics.sent.add(sent as u64);
        self.statistics.unsent.add(settled.saturating_sub(sent) as u64);
    }

    #[inline]
    fn publish(&mut self) {
        self.cycle += 1;
        self.plan.publish(self.cycle, self.cycle_time, &mut *self.application);
    }
}
