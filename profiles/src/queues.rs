//! The two queues between a module's handlers: jobs go to the cyclic one, and events come back.
//!
//! `H` is the type of the cyclic handler, and `E` that of its events.

use std::fmt;
use std::mem::MaybeUninit;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, SystemTime};

use rtrb::{Consumer, Producer, RingBuffer};

use crate::{Cycle, ModuleContext};

/// The acyclic handler's ends. They lead nowhere until it has made a cyclic handler.
#[derive(Debug)]
pub struct AcyclicQueues<H, E>(Option<Ends<H, E>>);

#[derive(Debug)]
struct Ends<H, E> {
    jobs: Producer<Job<H>>,
    events: Consumer<(Duration, E)>,
}

/// The cyclic handler's ends.
#[derive(Debug)]
pub struct CyclicQueues<H, E> {
    jobs: Consumer<Job<H>>,
    events: Producer<(Duration, E)>,
}

impl<H, E> Default for AcyclicQueues<H, E> {
    fn default() -> Self {
        Self(None)
    }
}

impl<H, E> AcyclicQueues<H, E> {
    /// Makes both queues anew, with room for so many `events`, and gives their other ends.
    pub fn connect(&mut self, events: usize) -> CyclicQueues<H, E> {
        let (jobs_in, jobs_out) = RingBuffer::new(1);
        let (events_in, events_out) = touched_ring(events);
        self.0 = Some(Ends { jobs: jobs_in, events: events_out });
        CyclicQueues { jobs: jobs_out, events: events_in }
    }

    /// Runs `work` between two cycles, or gives `None` if no cyclic handler is at work. On that
    /// thread it must neither allocate nor free: swap a buffer rather than replace it.
    pub fn in_cycle<T: Send + Sync + 'static>(
        &mut self,
        context: &mut dyn ModuleContext,
        mut work: impl FnMut(&mut H) -> T + Send + 'static,
    ) -> Option<T> {
        let result = Arc::new(OnceLock::new());
        let answer = result.clone();
        let job = Arc::new(Mutex::new(move |handler: &mut H| _ = answer.set(work(handler))));
        // This reference outlives the one that is sent, so the cyclic thread frees nothing.
        self.0.as_mut()?.jobs.push(Job(job.clone())).ok()?;
        context.run_job();
        drop(job);
        Arc::into_inner(result)?.into_inner()
    }

    /// The events that are there now, each with the time of its cycle. Those that keep coming must
    /// not hold up all else.
    pub fn take_events(&mut self, context: &dyn ModuleContext) -> Vec<(SystemTime, E)> {
        let Some(Ends { events, .. }) = &mut self.0 else { return Vec::new() };
        let events = events.read_chunk(events.slots()).into_iter().flatten();
        events.map(|(cycle, event)| (context.time_at(cycle), event)).collect()
    }
}

impl<H, E> CyclicQueues<H, E> {
    /// The job that waits.
    pub fn next_job(&mut self) -> Option<Job<H>> {
        self.jobs.pop().ok()
    }

    /// Sends the events of `cycle`. If it says `false` the queue was full, which is counted and
    /// logged; offer again what still holds in the next cycle.
    #[inline]
    pub fn sender<'a>(&'a mut self, cycle: &Cycle<'a>) -> impl FnMut(E) -> bool + use<'a, H, E> {
        let (now, lost) = (cycle.now, cycle.lost_events);
        move |event| {
            let fits = self.events.push((now, event)).is_ok();
            lost.set(lost.get() + u64::from(!fits));
            fits
        }
    }
}

/// Work for a cyclic handler.
pub struct Job<H>(Arc<Mutex<Work<H>>>);

type Work<H> = dyn FnMut(&mut H) + Send;

impl<H> Job<H> {
    /// Does it. Its sender leaves the mutex alone meanwhile, so this never waits.
    pub fn run(self, handler: &mut H) {
        if let Ok(mut work) = self.0.try_lock() {
            work(handler);
        }
    }
}

impl<H> fmt::Debug for Job<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Job")
    }
}

/// A ring whose pages are all in place, so that the cycle takes no fault on them.
pub fn touched_ring<T>(size: usize) -> (Producer<T>, Consumer<T>) {
    let (mut producer, consumer) = RingBuffer::new(size);
    if let Ok(mut chunk) = producer.write_chunk_uninit(size) {
        chunk.as_mut_slices().0.fill_with(MaybeUninit::zeroed);
    }
    (producer, consumer)
}
