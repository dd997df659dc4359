//! One module with both of its handlers on one thread and in virtual time, for tests and benchmarks.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, SystemTime};

use pnrt_protocol::device::HostError;
use pnrt_protocol::device::state::State;
use pnrt_protocol::model::{Plugged, Submodule};
use pnrt_protocol::wire::diagnosis::Diagnosis;

use crate::{
    AcyclicHandler, Command, Cycle, CyclicHandler, ModuleContext, ModuleEvent, PluggableModule,
    Written, WrittenSignals,
};

/// Precedes the keys that are [marked](ModuleContext::mark_outdated) among what is stored.
const OUTDATED: &str = "outdated ";

/// The default submodules of an offer, in slot 1.
#[derive(Debug)]
pub struct TestBench<A: ?Sized = dyn AcyclicHandler> {
    /// The acyclic handler.
    pub handler: Box<A>,
    /// The cyclic handler, and what the acyclic handler has done.
    pub context: MockContext,
    /// The input data of the latest cycle.
    pub input: Vec<u8>,
    /// The decoded values of the latest cycle.
    pub values: Vec<u64>,
    /// What applications have written.
    pub written: Option<Arc<dyn WrittenSignals>>,
    /// The events that found their queue full.
    pub lost_events: Cell<u64>,
    submodule: Arc<Submodule>,
}

/// The [`ModuleContext`] of a [`TestBench`]. Its wall clock starts in 1970.
#[derive(Debug)]
pub struct MockContext {
    /// The time of the latest cycle.
    pub now: Duration,
    /// The cyclic handler.
    pub cyclic: Box<dyn CyclicHandler>,
    /// What the acyclic handler is told of the device.
    pub device: Option<Arc<State>>,
    /// The standing diagnosis, each with its subslot.
    pub diagnosis: Vec<(u16, Diagnosis)>,
    /// What has been stored.
    pub stored: BTreeMap<String, Vec<u8>>,
    /// Makes storing fail.
    pub is_disk_full: bool,
    /// What has been logged.
    pub warnings: Vec<String>,
    /// What has been raised.
    pub events: Vec<(SystemTime, ModuleEvent)>,
}

impl TestBench {
    /// Starts with what an earlier bench has `stored`. `None` if that is refused, or if the offer
    /// has no acyclic handler.
    pub fn new(offer: &PluggableModule, stored: BTreeMap<String, Vec<u8>>) -> Option<Self> {
        Self::with_handler(
            offer.profiles.values().find_map(|it| it.acyclic_handler())?,
            offer,
            stored,
        )
    }
}

impl<A: AcyclicHandler + ?Sized> TestBench<A> {
    /// The same with a handler whose type is known.
    pub fn with_handler(
        mut handler: Box<A>,
        offer: &PluggableModule,
        stored: BTreeMap<String, Vec<u8>>,
    ) -> Option<Self> {
        let plugged = Vec::from_iter(Plugged::defaults(1, &Arc::new(offer.module.clone())));
        let (submodule, profile) = plugged.iter().find_map(|plugged| {
            let key = (plugged.address.subslot, plugged.submodule.ident);
            Some((&plugged.submodule, offer.profiles.get(&key)?))
        })?;
        let mut values = stored.iter().filter(|(key, _)| !key.starts_with(OUTDATED));
        values.try_for_each(|(key, value)| handler.restore(key, value))?;
        let outdated = stored.keys().filter_map(|key| key.strip_prefix(OUTDATED));
        outdated.for_each(|key| handler.restore_outdated(key));
        let mut context = MockContext {
            now: Duration::ZERO,
            cyclic: handler.cyclic_handler(),
            device: None,
            diagnosis: Vec::new(),
            stored,
            is_disk_full: false,
            warnings: Vec::new(),
            events: Vec::new(),
        };
        handler.plugged(&mut context, &plugged);
        Some(Self {
            handler,
            context,
            input: vec![0; submodule.input.length()],
            values: vec![0; profile.value_words()],
            written: None,
            lost_events: Cell::default(),
            submodule: submodule.clone(),
        })
    }

    /// One cycle at `now`, with the controller's valid outputs or with zeros, and all that follows.
    pub fn cycle(&mut self, now: Duration, output: Option<&[u8]>) {
        self.step(now, output);
        self.handler.take_events(&mut self.context);
    }

    /// The same for the cyclic handler alone.
    pub fn step(&mut self, now: Duration, output: Option<&[u8]>) {
        self.context.now = now;
        self.context.cyclic.step(Cycle {
            now,
            submodule: &self.submodule,
            output: output.unwrap_or(&vec![0; self.submodule.output.length()]),
            output_valid: output.is_some(),
            written: Written(self.written.as_deref()),
            input: &mut self.input,
            values: &mut self.values,
            lost_events: &self.lost_events,
        });
    }

    /// Carries out a command, and gives its reply.
    pub fn command<T>(&mut self, command: impl FnOnce(Sender<T>) -> Command) -> Option<T> {
        let (sender, reply) = mpsc::channel();
        self.handler.command(&mut self.context, command(sender));
        reply.try_recv().ok()
    }
}

impl ModuleContext for MockContext {
    fn now(&self) -> Duration {
        self.now
    }

    fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.now
    }

    fn device(&self) -> Option<Arc<State>> {
        self.device.clone()
    }

    fn time_at(&self, earlier: Duration) -> SystemTime {
        SystemTime::UNIX_EPOCH + earlier
    }

    fn run_job(&mut self) {
        self.cyclic.run_job();
    }

    fn return_of_submodule(&mut self, _: u16) {}

    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool) {
        self.diagnosis.retain(|(at, other)| *at != subslot || !other.is_same(&diagnosis));
        self.diagnosis.extend(appears.then_some((subslot, diagnosis)));
    }

    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError> {
        if self.is_disk_full {
            return Err(HostError::Storage("the disk is full".into()));
        }
        self.stored.insert(key.into(), value.into());
        self.stored.remove(&format!("{OUTDATED}{key}"));
        Ok(())
    }

    fn mark_outdated(&mut self, key: &str) {
        self.stored.insert(format!("{OUTDATED}{key}"), Vec::new());
    }

    fn warn(&mut self, text: &str) {
        self.warnings.push(text.into());
    }

    fn raise(&mut self, time: SystemTime, event: ModuleEvent) {
        self.events.push((time, event));
    }
}
