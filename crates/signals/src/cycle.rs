//! The signals' share of each cycle.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use pnrt_process_image::{
    AcyclicApplication, Application, Counter, CyclicApplication, Layout, Snapshot, SubmoduleLayout,
};
use pnrt_profiles::Written;
use pnrt_profiles::source::CounterStatus;

use crate::cells::{Cell, Cells};
use crate::driver::Drivers;
use crate::error::SignalError;
use crate::feed::{Claim, Feed};
use crate::naming::{Key, key};
use crate::selector::{Selector, is_provided};
use crate::written::SubmoduleCells;
use crate::{Catalog, Driver, Error, Hub, Publisher, Signal};

/// The longest that a callback may take, unless half a cycle is less.
const BUDGET: Duration = Duration::from_micros(50);

/// Makes a set of inputs from the cycle's number and a set of its outputs.
pub type Callback = Box<dyn FnMut(u64, &[u64], &mut [u64]) + Send>;

/// What has gone wrong with callbacks.
#[derive(Default)]
pub struct CallbackFaults {
    /// How often one has taken too long.
    pub overruns: Counter,
    /// Each with what it has panicked with, to be dropped on another thread.
    panics: Mutex<Vec<(Callback, Box<dyn Any + Send>)>>,
}

impl fmt::Debug for CallbackFaults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallbackFaults").field("overruns", &self.overruns).finish_non_exhaustive()
    }
}

impl CallbackFaults {
    /// What callbacks have panicked with since the last call.
    pub fn take_panics(&self) -> Vec<Box<dyn Any + Send>> {
        let panics =
            std::mem::take(&mut *self.panics.lock().unwrap_or_else(PoisonError::into_inner));
        panics.into_iter().map(|(_, payload)| payload).collect()
    }
}

struct CallbackState {
    /// `None` once it has panicked.
    callback: Option<Callback>,
    /// The panic, until it has been handed over.
    panic: Option<(Callback, Box<dyn Any + Send>)>,
    selector: Selector,
    outputs: Box<[u64]>,
    signals: Vec<Signal>,
    inputs: Box<[u64]>,
    _claim: Claim,
}

impl fmt::Debug for CallbackState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallbackState").finish_non_exhaustive()
    }
}

/// The half of a [`Hub`] that runs on the cyclic thread.
#[derive(Debug)]
pub struct Cyclic {
    hub: Arc<Hub>,
    cells: Arc<Cells>,
    /// Sorted.
    submodules: Vec<(Key, SubmoduleCells)>,
    publisher: Publisher,
    /// The older first, so that a writer has left before its successor writes. It never grows.
    feeds: Vec<Feed>,
    arriving: rtrb::Consumer<Feed>,
    leaving: rtrb::Producer<Feed>,
    callbacks: Vec<CallbackState>,
    drivers: Drivers,
    has_counter: bool,
    has_failed_output: bool,
    led: Arc<AtomicBool>,
    now: Duration,
    budget: Duration,
}

impl Cyclic {
    pub(crate) fn new(
        hub: Arc<Hub>,
        arriving: rtrb::Consumer<Feed>,
        leaving: rtrb::Producer<Feed>,
    ) -> Self {
        let cells = |entries| SubmoduleCells::new(hub.cells.clone(), hub.catalog(), entries);
        Self {
            submodules: hub.naming.submodules.iter().map(|(key, it)| (*key, cells(it))).collect(),
            cells: hub.cells.clone(),
            publisher: hub.publisher(),
            feeds: Vec::with_capacity(arriving.buffer().capacity()),
            hub,
            arriving,
            leaving,
            callbacks: Vec::new(),
            drivers: Drivers::default(),
            has_counter: false,
            has_failed_output: false,
            led: Arc::default(),
            now: Duration::ZERO,
            budget: BUDGET,
        }
    }

    /// The signals of its hub.
    pub fn catalog(&self) -> &Catalog {
        self.hub.catalog()
    }

    /// A driver for `output`, which is bad while that fails or has been silent for `timeout`.
    pub fn driver(&mut self, output: usize, timeout: Duration) -> Driver {
        self.drivers.add(&self.hub, output, timeout)
    }

    /// Tells the profile of `input` that a hardware counter writes it.
    pub fn set_counter(&mut self, input: usize, status: &Arc<CounterStatus>) {
        self.has_counter = true;
        let word = self.catalog().signals[input].word;
        self.submodules.iter_mut().for_each(|(_, cells)| cells.set_counter(word, status));
    }

    /// Has `callback` make the `inputs` of each cycle from its `outputs`.
    pub fn add_callback(
        &mut self,
        outputs: &[usize],
        inputs: &[usize],
        callback: Callback,
    ) -> Result<(), Error> {
        let catalog = self.hub.catalog();
        for (position, &index) in outputs.iter().enumerate() {
            let signal = &catalog.signals[index];
            if !signal.is_output || Some(index) == self.hub.naming.led {
                return Err(SignalError::NoOutput(signal.name.clone()).into());
            } else if outputs[..position].contains(&index) {
                return Err(SignalError::NamedTwice(signal.name.clone()).into());
            }
        }
        let (claim, signals) = self.hub.claim(inputs, "a closure in the cycle".into())?;
        let selector = Selector::new(&self.hub.naming, outputs, Some(self.cells.clone()));
        self.callbacks.push(CallbackState {
            callback: Some(callback),
            panic: None,
            outputs: selector.blank.clone(),
            selector,
            signals,
            inputs: vec![u64::MAX; catalog.words(inputs)].into(),
            _claim: claim,
        });
        Ok(())
    }

    /// What a device is started with.
    pub fn application(self, acyclic: Box<dyn AcyclicApplication>) -> Application {
        Application { led: Some(self.led.clone()), cyclic: Box::new(self), acyclic }
    }
}

impl CyclicApplication for Cyclic {
    fn begin(&mut self, now: Duration) -> bool {
        let cycle = now.saturating_sub(std::mem::replace(&mut self.now, now));
        self.budget = if cycle.is_zero() { BUDGET } else { BUDGET.min(cycle / 2) };
        // The hub lets no more feeds exist than the list and each ring have room for.
        while let Ok(feed) = self.arriving.pop() {
            self.feeds.push(feed);
        }
        for feed in self.feeds.extract_if(.., |feed| !feed.take(now, &self.cells)) {
            _ = self.leaving.push(feed);
        }
        self.has_failed_output = self.drivers.take(now, &self.cells);
        !self.callbacks.is_empty()
    }

    fn answer(&mut self, cycle: u64, layout: &Layout, snapshot: &Snapshot) {
        let (callback_faults, start) = (&self.hub.callback_faults, Instant::now());
        for it in &mut self.callbacks {
            if let Some(callback) = &mut it.callback {
                it.selector.pick(layout, snapshot, &mut it.outputs);
                let result =
                    catch_unwind(AssertUnwindSafe(|| callback(cycle, &it.outputs, &mut it.inputs)));
                self.cells.store(it.signals.iter(), if result.is_ok() { &it.inputs } else { &[] });
                it.panic = result.err().and_then(|payload| Some((it.callback.take()?, payload)));
            }
            if it.panic.is_some()
                && let Ok(mut panics) = callback_faults.panics.try_lock()
            {
                panics.extend(it.panic.take());
            }
        }
        callback_faults.overruns.add((start.elapsed() > self.budget).into());
    }

    fn written(&self, submodule: &SubmoduleLayout) -> Written<'_> {
        if self.cells.changes() == 0 && !self.has_counter {
            return Written(None);
        }
        let found = self.submodules.binary_search_by_key(&key(&submodule.plugged), |(key, _)| *key);
        Written(found.ok().map(|index| &self.submodules[index].1 as _))
    }

    fn provide(&mut self, submodule: &SubmoduleLayout, input: &mut [u8]) -> bool {
        match self.cells.changes() {
            0 => is_provided(Cell::Unwritten, submodule),
            _ => self.publisher.selector.provide(submodule, input),
        }
    }

    fn consume(&mut self, submodule: &SubmoduleLayout) -> bool {
        !self.has_failed_output || self.publisher.selector.consume(submodule)
    }

    fn publish(&mut self, layout: &Layout, snapshot: &Snapshot) {
        self.publisher.publish(layout, snapshot, self.led.load(Relaxed));
    }

    fn valid_until(&mut self, until: u64) {
        self.publisher.segment.heartbeat().inspect(|heartbeat| heartbeat.store(until, Release));
    }
}
