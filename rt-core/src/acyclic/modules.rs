//! The equipment of a station, and what surrounds it on the acyclic thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::{Announcement, StationHandle, SubmoduleLayout};
use pnrt_profiles::{
    AcyclicHandler, CyclicHandler, Job, ModuleContext, ModuleKey, Shared, Station,
};
use pnrt_protocol::device::HostError;
use pnrt_protocol::device::state::State;
use pnrt_protocol::exchange::Exchange;
use pnrt_protocol::model::{Address, Plugged};
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_store::{Section, Store};

use super::Planner;
use crate::clock::{Clock, Monotonic};
use crate::cyclic::TimedNotice;

/// Its keys are `SLOT/MODULE/KEY`, and part of the stored format.
const SECTION: &str = "equipment";

fn prefix(module: ModuleKey) -> String {
    format!("{}/{:08X}/", module.slot, module.module)
}

/// All equipment, plugged or not.
#[derive(Debug)]
pub(crate) struct Modules {
    all: BTreeMap<ModuleKey, Box<dyn AcyclicHandler>>,
    pub(super) environment: Environment,
}

/// What equipment acts on.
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
    announcements: Vec<Announcement>,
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
        let mut all = BTreeMap::from_iter(station.equipment());
        if let Some(store) = &store {
            let (stored, outdated) = (store.load(SECTION)?, store.outdated(SECTION)?);
            for (module, equipment) in &mut all {
                let prefix = prefix(*module);
                for (key, value) in &stored {
                    if let Some(own) = key.strip_prefix(&prefix) {
                        let damaged = || store.damaged(format!("the value {key:?} makes no sense"));
                        equipment.restore(own, value).ok_or_else(damaged)?;
                    }
                }
                let outdated = outdated.iter().filter_map(|key| key.strip_prefix(&prefix));
                outdated.for_each(|own| equipment.restore_outdated(own));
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
            announcements: Vec::new(),
            touched: all.keys().copied().collect(),
        };
        let mut modules = Self { all, environment };
        modules.publish();
        Ok(modules)
    }

    /// Acts on the equipment at `module`, if there is any.
    fn visit<T>(
        &mut self,
        module: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let equipment = self.all.get_mut(&module)?;
        self.environment.touched.insert(module);
        Some(act(&mut **equipment, &mut Context { module, environment: &mut self.environment }))
    }

    /// Acts on the equipment at `module`, if it is plugged.
    pub(crate) fn with<T>(
        &mut self,
        module: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        self.environment.plugged.contains_key(&module).then(|| self.visit(module, act))?
    }

    /// Acts on the equipment that is plugged in `slot`.
    pub(super) fn in_slot<T>(
        &mut self,
        slot: u16,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let (&module, _) =
            self.environment.plugged.range(ModuleKey { slot, module: 0 }..).next()?;
        (module.slot == slot).then(|| self.visit(module, act))?
    }

    /// Makes the cyclic thread work by `exchange`, and tells equipment what of it is plugged.
    pub(super) fn exchange(&mut self, exchange: &Exchange) {
        let behaviour = |place: &SubmoduleLayout| -> Option<Box<dyn CyclicHandler>> {
            match self.all.get(&ModuleKey::of(&place.plugged)) {
                Some(equipment) if place.function.is_equipment() => Some(equipment.behaviour()),
                _ => place.function.behaviour(),
            }
        };
        self.environment.planner.replace(exchange, behaviour);
        let mut now = BTreeMap::<_, Vec<_>>::new();
        for plugged in &exchange.plugged {
            now.entry(ModuleKey::of(plugged)).or_default().push(plugged.clone());
        }
        // What goes has its last word before what takes its place has its first.
        let notices = self.environment.planner.take_notices().into_iter();
        let (first, last) = notices.partition(|(module, ..)| now.contains_key(module));
        self.pass_on(last);
        let before = std::mem::replace(&mut self.environment.plugged, now.clone());
        for module in before.keys().filter(|module| !now.contains_key(module)) {
            self.visit(*module, |equipment, context| equipment.plugged(context, &[]));
            // They would stay for ever on what takes its place.
            self.environment.diagnoses.retain(|(address, ..)| address.slot != module.slot);
        }
        for (module, submodules) in
            now.iter().filter(|(module, new)| before.get(module) != Some(new))
        {
            self.visit(*module, |equipment, context| equipment.plugged(context, submodules));
        }
        self.pass_on(first);
    }

    /// Passes on what the cyclic halves have said so far.
    pub(crate) fn take_notices(&mut self) {
        let notices = self.environment.planner.take_notices();
        self.pass_on(notices);
    }

    fn pass_on(&mut self, notices: Vec<TimedNotice>) {
        for (module, cycle, notice) in notices {
            let time = self.environment.clock.wall(cycle);
            self.visit(module, |equipment, context| equipment.notice(context, time, notice));
        }
    }

    /// Erases what all equipment has stored, and resets it.
    pub(super) fn reset(&mut self) -> Result<(), HostError> {
        if let Some(store) = &mut self.environment.store {
            store
                .replace(SECTION, &Section::new())
                .and_then(|()| store.outdated(SECTION))
                .and_then(|keys| keys.iter().try_for_each(|key| store.unmark(SECTION, key)))
                .map_err(|error| HostError::Storage(error.into()))?;
        }
        for module in Vec::from_iter(self.all.keys().copied()) {
            self.visit(module, |equipment, context| equipment.reset(context));
        }
        Ok(())
    }

    /// Gives all equipment its last chance to store.
    pub(super) fn stop(&mut self) {
        self.take_notices();
        for module in Vec::from_iter(self.all.keys().copied()) {
            self.visit(module, |equipment, context| equipment.stop(context));
        }
    }

    /// Shows other threads what has changed, and gives the diagnoses that are for the device.
    pub(super) fn publish(&mut self) -> Vec<(Address, Diagnosis, bool)> {
        let Environment { image, diagnoses, announcements, touched, .. } = &mut self.environment;
        for module in std::mem::take(touched) {
            image.publish_summary(module, self.all[&module].summary());
        }
        announcements.drain(..).for_each(|announcement| image.announce(announcement));
        std::mem::take(diagnoses)
    }

    /// Whether the station has no equipment, and so no notices to wait for.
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

    fn run(&mut self, job: Box<dyn Job>) -> Option<Box<dyn Job>> {
        self.environment.planner.run(self.module, job)
    }

    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool) {
        let address = self.address(subslot);
        self.environment.diagnoses.extend(address.map(|address| (address, diagnosis, appears)));
    }

    fn tell_return(&mut self, subslot: u16) {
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

    fn announce(&mut self, time: SystemTime, event: Shared) {
        self.environment.announcements.push(Announcement { seat: self.module, time, event });
    }
}
