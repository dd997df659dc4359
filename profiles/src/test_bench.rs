//! One module with both of its halves on one thread and in virtual time, for tests and benchmarks.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_protocol::device::HostError;
use pnrt_protocol::device::state::State;
use pnrt_protocol::model::Plugged;
use pnrt_protocol::wire::diagnosis::Diagnosis;

use crate::{
    AcyclicHandler, Cycle, CyclicHandler, Function, Job, ModuleContext, PluggableModule, Shared,
};

/// Precedes the keys that are [marked](ModuleContext::mark_outdated) among what is stored.
const OUTDATED: &str = "outdated ";

/// The default submodules of an offer, in slot 1.
#[derive(Debug)]
pub struct TestBench {
    /// The half of the service thread.
    pub equipment: Box<dyn AcyclicHandler>,
    /// The cyclic half, and what the equipment has done.
    pub site: MockContext,
    /// The input data of the latest cycle.
    pub input: Vec<u8>,
    /// The decoded values of the latest cycle.
    pub values: Vec<u64>,
    function: Function,
    output_length: usize,
}

/// The [`ModuleContext`] of a [`TestBench`]. Its wall clock starts in 1970.
#[derive(Debug)]
pub struct MockContext {
    /// The time of the latest cycle.
    pub now: Duration,
    /// The cyclic half.
    pub behaviour: Box<dyn CyclicHandler>,
    /// What the equipment is told of the device.
    pub device: Option<Arc<State>>,
    /// The standing diagnosis, each with its subslot.
    pub diagnosis: Vec<(u16, Diagnosis)>,
    /// What has been stored.
    pub stored: BTreeMap<String, Vec<u8>>,
    /// Makes storing fail.
    pub is_disk_full: bool,
    /// What has been logged.
    pub warnings: Vec<String>,
    /// What has been announced.
    pub events: Vec<(SystemTime, Shared)>,
}

impl TestBench {
    /// Starts with what an earlier stand has `stored`. `None` if that is refused, or if the offer
    /// is no equipment.
    pub fn new(offer: &PluggableModule, stored: BTreeMap<String, Vec<u8>>) -> Option<Self> {
        let plugged = Vec::from_iter(Plugged::defaults(1, &Arc::new(offer.module.clone())));
        let (submodule, function) = plugged.iter().find_map(|plugged| {
            let key = (plugged.address.subslot, plugged.submodule.ident);
            Some((&plugged.submodule, offer.functions.get(&key)?.clone()))
        })?;
        let mut equipment = function.equipment()?;
        let mut values = stored.iter().filter(|(key, _)| !key.starts_with(OUTDATED));
        values.try_for_each(|(key, value)| equipment.restore(key, value))?;
        let outdated = stored.keys().filter_map(|key| key.strip_prefix(OUTDATED));
        outdated.for_each(|key| equipment.restore_outdated(key));
        let mut site = MockContext {
            now: Duration::ZERO,
            behaviour: equipment.behaviour(),
            device: None,
            diagnosis: Vec::new(),
            stored,
            is_disk_full: false,
            warnings: Vec::new(),
            events: Vec::new(),
        };
        equipment.plugged(&mut site, &plugged);
        Some(Self {
            equipment,
            site,
            input: vec![0; submodule.input.length()],
            values: vec![0; function.value_words()],
            function,
            output_length: submodule.output.length(),
        })
    }

    /// One cycle at `now`, with the controller's valid outputs or with zeros, and all that follows.
    pub fn cycle(&mut self, now: Duration, output: Option<&[u8]>) {
        let (mut notices, zeros) = (Vec::new(), vec![0; self.output_length]);
        self.site.now = now;
        self.site.behaviour.step(Cycle {
            now,
            function: &self.function,
            output: output.unwrap_or(&zeros),
            output_valid: output.is_some(),
            input: &mut self.input,
            values: &mut self.values,
            notify: &mut |notice| {
                notices.push(notice);
                true
            },
        });
        for notice in notices {
            self.equipment.notice(&mut self.site, SystemTime::UNIX_EPOCH + now, notice);
        }
    }

    /// Gives the equipment a command, if it is an `E`.
    pub fn command<E: AcyclicHandler, T>(
        &mut self,
        command: impl FnOnce(&mut E, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let equipment: &mut dyn Any = &mut *self.equipment;
        Some(command(equipment.downcast_mut()?, &mut self.site))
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

    fn run(&mut self, mut job: Box<dyn Job>) -> Option<Box<dyn Job>> {
        job.run(&mut *self.behaviour, self.now);
        Some(job)
    }

    fn tell_return(&mut self, _: u16) {}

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

    fn announce(&mut self, time: SystemTime, event: Shared) {
        self.events.push((time, event));
    }
}
