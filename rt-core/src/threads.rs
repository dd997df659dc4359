//! Starts and stops the cyclic and the acyclic thread, which serve any number of devices.

use std::fs::File;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::thread;

use nix::sys::eventfd::{EfdFlags, EventFd};
use pnrt_process_image::{Application, Component, Health, Heartbeat, Worker};

use crate::acyclic::{AcyclicThread, Task};
use crate::clock::Monotonic;
use crate::cyclic::{Engine, Optimize};
use crate::device::{DeviceHandle, DeviceOptions, Reserved};
use crate::error::{Context, Error};
use crate::net::LinkMonitor;
use crate::realtime;

const CYCLIC: &str = "pnrt-cyclic";
const ACYCLIC: &str = "pnrt-acyclic";
/// The cyclic thread's heartbeat is once in so many turns, to keep that work out of most cycles.
const TURNS_PER_BEAT: usize = 16;

/// How the cyclic thread runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CyclicOptions {
    /// Its core.
    pub cpu: Option<usize>,
    /// Its SCHED_FIFO priority.
    pub priority: u8,
    /// What it spends CPU on.
    pub optimize: Optimize,
}

/// The two threads. Dropping them aborts all connections and leaves the interfaces as they were found.
#[derive(Debug)]
pub struct Threads {
    /// The acyclic thread ends when these have gone.
    tasks: Vec<Arc<mpsc::Sender<Task>>>,
    waker: Arc<EventFd>,
    // They stop in this order, so that the last frames are sent.
    acyclic: Worker,
    cyclic: Worker,
    _idle_limit: Option<File>,
}

impl Threads {
    /// Starts all of the devices or none, in the network namespace of the calling thread. They answer
    /// when this returns. Their handles are in the same order.
    pub fn start(
        options: CyclicOptions,
        devices: Vec<(DeviceOptions, Application)>,
    ) -> Result<(Self, Vec<DeviceHandle>), Error> {
        let (clock, health) = (Monotonic::start(), Arc::<Health>::default());
        let are_several = devices.len() > 1;
        let reserve = |(options, application)| Reserved::new(options, application, &health, clock);
        let (reserved, stations): (Vec<_>, _) =
            devices.into_iter().map(reserve).collect::<Result<_, _>>()?;
        let monitor = LinkMonitor::open().context("watch the link")?;
        let waker = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC);
        let waker = Arc::new(waker.context("make an eventfd")?);

        // First, since a device waits for it to take its port and its plan.
        let engine = Engine::new(stations, options.optimize);
        let (cyclic, placement) =
            start_cyclic(engine, clock, health.heartbeat(Component::Cycle), options)?;
        let opened = reserved.into_iter().map(|device| device.open(clock, &waker, are_several));
        let (mut stations, handles, tasks): (Vec<_>, _, _) = opened.collect::<Result<_, _>>()?;
        stations.iter_mut().for_each(|station| station.log_start());
        match placement {
            (cpu, Ok(())) => tracing::info!(
                "cyclic thread: core {cpu}, SCHED_FIFO priority {}",
                options.priority
            ),
            (cpu, Err(error)) => tracing::warn!("cyclic thread: core {cpu}; {error}"),
        }

        let heartbeat = health.heartbeat(Component::Acyclic);
        let acyclic = AcyclicThread { stations, clock, monitor, waker: waker.clone(), heartbeat };
        let acyclic = Worker::spawn(ACYCLIC, move |_| acyclic.run())?;
        let _idle_limit = options.optimize.idle_latency().and_then(realtime::limit_idle_latency);
        Ok((Self { tasks, waker, acyclic, cyclic, _idle_limit }, handles))
    }

    /// Says why they have stopped, if they have.
    pub fn check(&self) -> Result<(), Error> {
        (self.acyclic.is_alive() && self.cyclic.is_alive()).then_some(()).ok_or(Error::ThreadDied)
    }

    /// Whether the caller is on such a thread, and so must not wait for a device.
    pub fn is_current() -> bool {
        matches!(thread::current().name(), Some(CYCLIC | ACYCLIC))
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.tasks.clear();
        _ = self.waker.write(1);
    }
}

/// The core that the cyclic thread got, and whether it got its priority.
type Placement = (usize, Result<(), Error>);

fn start_cyclic(
    mut engine: Engine,
    clock: Monotonic,
    mut heartbeat: Heartbeat,
    CyclicOptions { cpu, priority, .. }: CyclicOptions,
) -> Result<(Worker, Placement), Error> {
    let (sender, placement) = mpsc::channel();
    let worker = Worker::spawn(CYCLIC, move |stop| {
        let placement = realtime::pin(cpu).map(|cpu| (cpu, realtime::prioritize(priority)));
        let is_pinned = placement.is_ok();
        _ = sender.send(placement);
        drop(sender);
        while is_pinned && !stop.load(Relaxed) {
            let until = heartbeat.beat();
            engine.stations.iter_mut().for_each(|it| it.application.valid_until(until));
            (0..TURNS_PER_BEAT).for_each(|_| engine.turn(&clock));
        }
    })?;
    Ok((worker, placement.recv().map_err(|_| Error::ThreadDied)??))
}
