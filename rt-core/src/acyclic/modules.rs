//! The acyclic handlers of a station's modules, and what they act on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::{StationEvent, StationHandle, SubmoduleLayout};
use pnrt_profiles::{AcyclicHandler, InputOrigin, ModuleContext, ModuleEvent, ModuleKey, Station};
use pnrt_protocol::device::HostError;
use pnrt_protocol::device::state::State;
use pnrt_protocol::exchange::Exchange;
use pnrt_protocol::model::{Address, Plugged};
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_store::{Section, Store};

use super::Planner;
use crate::clock::{Clock, Monotonic};

/// Its keys are `SLOT/MODULE/KEY`, and part of the stored format.
const SECTION: &str = "equipment";

fn prefix(module: ModuleKey) -> String {
    format!("{}/{:08X}/", module.slot, module.module)
}

/// The handlers of all modules, plugged or not.
#[derive(Debug)]
pub(crate) struct Modules {
    all: BTreeMap<ModuleKey, Box<dyn AcyclicHandler>>,
    pub(super) environment: Environment,
}

/// What the handlers act on.
#[derive(Debug)]
pub(super) struct Environment {
    pub(super) planner: Planner,
    pub(super) store: Option<Store>,
    pub(super) image: StationHandle,
    clock: Monotonic,
    plugged: BTreeMap<ModuleKey, Vec<Plugged>>,
    // These wait until the device is free to act.
    diagnoses: Vec<(Address, Diagnosis, bool)>,
    /// The submodules whose IOPS has become good again.
    pub(super) returns: Vec<Address>,
    events: Vec<(SystemTime, StationEvent)>,
    touched: BTreeSet<ModuleKey>,
}

impl Modules {
    /// What is stored for modules that the station no longer offers is left as it is.
    pub(crate) fn new(
        station: &Station,
        planner: Planner,
        store: Option<Store>,
        image: StationHandle,
        clock: Monotonic,
    ) -> Result<Self, pnrt_store::Error> {
        let mut all = BTreeMap::from_iter(station.acyclic_handlers());
        if let Some(store) = &store {
            let (stored, outdated) = (store.load(SECTION)?, store.outdated(SECTION)?);
            for (module, handler) in &mut all {
                let prefix = prefix(*module);
                for (key, value) in &stored {
                    if let Some(own) = key.strip_prefix(&prefix) {
                        let damaged = || store.damaged(format!("the value {key:?} makes no sense"));
                        handler.restore(own, value).ok_or_else(damaged)?;
                    }
                }
                let outdated = outdated.iter().filter_map(|key| key.strip_prefix(&prefix));
                outdated.for_each(|own| handler.restore_outdated(own));
            }
        }
        let environment = Environment {
            planner,
            store,
            image,
            clock,
            plugged: BTreeMap::new(),
            diagnoses: Vec::new(),
            returns: Vec::new(),
            events: Vec::new(),
            touched: all.keys().copied().collect(),
        };
        let mut modules = Self { all, environment };
        modules.publish();
        Ok(modules)
    }

    /// Acts on the handler of `module`, if it has one.
    fn visit<T>(
        &mut self,
        module: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let handler = self.all.get_mut(&module)?;
        self.environment.touched.insert(module);
        Some(act(&mut **handler, &mut Context { module, environment: &mut self.environment }))
    }

    /// Acts on the handler of `module`, if it is plugged.
    pub(crate) fn with<T>(
        &mut self,
        module: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        self.environment.plugged.contains_key(&module).then(|| self.visit(module, act))?
    }

    /// Acts on the handler of what is plugged in `slot`.
    pub(super) fn in_slot<T>(
        &mut self,
        slot: u16,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let (&module, _) =
            self.environment.plugged.range(ModuleKey { slot, module: 0 }..).next()?;
        (module.slot == slot).then(|| self.visit(module, act))?
    }

    /// Makes the cyclic thread work by `exchange`, and tells the handlers what is plugged.
    pub(super) fn exchange(&mut self, exchange: &Exchange) {
        let new_handler = |submodule: &SubmoduleLayout| match self.all.get_mut(&submodule.module())
        {
            Some(handler) if submodule.input_origin == InputOrigin::Handler => {
                Some(handler.cyclic_handler())
            }
            _ => submodule.profile.cyclic_handler(),
        };
        self.environment.planner.replace(exchange, new_handler);
        let mut now = BTreeMap::<_, Vec<_>>::new();
        for plugged in &exchange.plugged {
            now.entry(ModuleKey::of(plugged)).or_default().push(plugged.clone());
        }
        // The last events of what goes come before the first of what takes its place.
        self.take_events_of(|module| !now.contains_key(module));
        let before = std::mem::replace(&mut self.environment.plugged, now.clone());
        for module in before.keys().filter(|module| !now.contains_key(module)) {
            self.visit(*module, |handler, context| handler.plugged(context, &[]));
            // They would stay for ever on what takes its place.
            self.environment.diagnoses.retain(|(address, ..)| address.slot != module.slot);
        }
        for (module, submodules) in
            now.iter().filter(|(module, new)| before.get(module) != Some(new))
        {
            self.visit(*module, |handler, context| handler.plugged(context, submodules));
        }
        self.take_events();
    }

    /// Has the handlers act on what their cyclic handlers have sent so far.
    pub(crate) fn take_events(&mut self) {
        self.take_events_of(|_| true);
    }

    fn take_events_of(&mut self, is_meant: impl Fn(&ModuleKey) -> bool) {
        for (&module, handler) in self.all.iter_mut().filter(|(module, _)| is_meant(module)) {
            if handler.take_events(&mut Context { module, environment: &mut self.environment }) {
                self.environment.touched.insert(module);
            }
        }
    }

    /// Erases what all modules have stored, and resets them.
    pub(super) fn reset(&mut self) -> Result<(), HostError> {
        if let Some(store) = &mut self.environment.store {
            store
                .replace(SECTION, &Section::new())
                .and_then(|()| store.outdated(SECTION))
                .and_then(|keys| keys.iter().try_for_each(|key| store.unmark(SECTION, key)))
                .map_err(|error| HostError::Storage(error.into()))?;
        }
        for module in Vec::from_iter(self.all.keys().copied()) {
            self.visit(module, |handler, context| handler.reset(context));
        }
        Ok(())
    }

    /// Gives all modules their last chance to store.
    pub(super) fn stop(&mut self) {
        self.take_events();
        for module in Vec::from_iter(self.all.keys().copied()) {
            self.visit(module, |handler, context| handler.stop(context));
        }
    }

    /// Shows other threads what has changed, and gives the diagnoses that are for the device.
    pub(super) fn publish(&mut self) -> Vec<(Address, Diagnosis, bool)> {
        let Environment { image, diagnoses, events, touched, .. } = &mut self.environment;
        for module in std::mem::take(touched) {
            if let Some(summary) = self.all[&module].summary() {
                image.modules().publish_summary(module, summary);
            }
        }
        events.drain(..).for_each(|(time, event)| image.events().push(time, event));
        std::mem::take(diagnoses)
    }

    /// Whether the station has no handlers, and so no events to wait for.
    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }
}

struct Context<'a> {
    module: ModuleKey,
    environment: &'a mut Environment,
}

impl Context<'_> {
    fn address(&self, subslot: u16) -> Option<Address> {
        let submodules = self.environment.plugged.get(&self.module)?;
        submodules.iter().map(|plugged| plugged.address).find(|it| it.subslot == subslot)
    }
}

impl ModuleContext for Context<'_> {
    fn now(&self) -> Duration {
        self.environment.clock.now()
    }

    fn time(&self) -> SystemTime {
        SystemTime::now()
    }

    fn device(&self) -> Option<Arc<State>> {
        self.environment.image.state()
    }

    fn time_at(&self, earlier: Duration) -> SystemTime {
        self.environment.clock.wall(earlier)
    }

    fn run_job(&mut self) {
        self.environment.planner.run_job(self.module);
    }

    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool) {
        let address = self.address(subslot);
        self.environment.diagnoses.extend(address.map(|address| (address, diagnosis, appears)));
    }

    fn return_of_submodule(&mut self, subslot: u16) {
        let address = self.address(subslot);
        self.environment.returns.extend(address);
    }

    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError> {
        let Some(store) = &mut self.environment.store else { return Ok(()) };
        let key = prefix(self.module) + key;
        store.set(SECTION, &key, value).and_then(|()| store.unmark(SECTION, &key)).map_err(
            |error| {
                tracing::error!("{error}");
                HostError::Storage(error.into())
            },
        )
    }

    fn mark_outdated(&mut self, key: &str) {
        let (slot, key) = (self.module.slot, prefix(self.module) + key);
        if let Some(Err(error)) =
            self.environment.store.as_ref().map(|it| it.mark_outdated(SECTION, &key))
        {
            tracing::error!("slot {slot}: a restart would find an outdated value: {error}");
        }
    }

    fn warn(&mut self, text: &str) {
        tracing::warn!("slot {}: {text}", self.module.slot);
    }

    fn raise(&mut self, time: SystemTime, event: ModuleEvent) {
        self.environment.events.push((time, StationEvent::Module(self.module, event)));
    }
}
