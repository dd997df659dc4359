//! The equipment of a station, and what surrounds it on the service thread.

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
use crate::cyclic::Dated;

/// Its keys are `SLOT/MODULE/KEY`, and part of the stored format.
const SECTION: &str = "equipment";

fn prefix(seat: ModuleKey) -> String {
    format!("{}/{:08X}/", seat.slot, seat.module)
}

/// All equipment, plugged or not.
#[derive(Debug)]
pub(crate) struct Inventory {
    all: BTreeMap<ModuleKey, Box<dyn AcyclicHandler>>,
    pub(super) around: Around,
}

/// What equipment acts on.
#[derive(Debug)]
pub(super) struct Around {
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

impl Inventory {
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
            for (seat, equipment) in &mut all {
                let prefix = prefix(*seat);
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
        let around = Around {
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
        let mut inventory = Self { all, around };
        inventory.publish();
        Ok(inventory)
    }

    /// Acts on the equipment at `seat`, if there is any.
    fn visit<T>(
        &mut self,
        seat: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let equipment = self.all.get_mut(&seat)?;
        self.around.touched.insert(seat);
        Some(act(&mut **equipment, &mut Seated { seat, around: &mut self.around }))
    }

    /// Acts on the equipment at `seat`, if it is plugged.
    pub(crate) fn with<T>(
        &mut self,
        seat: ModuleKey,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        self.around.plugged.contains_key(&seat).then(|| self.visit(seat, act))?
    }

    /// Acts on the equipment that is plugged in `slot`.
    pub(super) fn in_slot<T>(
        &mut self,
        slot: u16,
        act: impl FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) -> T,
    ) -> Option<T> {
        let (&seat, _) = self.around.plugged.range(ModuleKey { slot, module: 0 }..).next()?;
        (seat.slot == slot).then(|| self.visit(seat, act))?
    }

    /// Makes the cyclic thread work by `exchange`, and tells equipment what of it is plugged.
    pub(super) fn exchange(&mut self, exchange: &Exchange) {
        let behaviour = |place: &SubmoduleLayout| -> Option<Box<dyn CyclicHandler>> {
            match self.all.get(&ModuleKey::of(&place.plugged)) {
                Some(equipment) if place.function.is_equipment() => Some(equipment.behaviour()),
                _ => place.function.behaviour(),
            }
        };
        self.around.planner.replace(exchange, behaviour);
        let mut now = BTreeMap::<_, Vec<_>>::new();
        for plugged in &exchange.plugged {
            now.entry(ModuleKey::of(plugged)).or_default().push(plugged.clone());
        }
        // What goes has its last word before what takes its place has its first.
        let notices = self.around.planner.take_notices().into_iter();
        let (first, last) = notices.partition(|(seat, ..)| now.contains_key(seat));
        self.pass_on(last);
        let before = std::mem::replace(&mut self.around.plugged, now.clone());
        for seat in before.keys().filter(|seat| !now.contains_key(seat)) {
            self.visit(*seat, |equipment, site| equipment.plugged(site, &[]));
            // They would stay for ever on what takes its place.
            self.around.diagnoses.retain(|(address, ..)| address.slot != seat.slot);
        }
        for (seat, submodules) in now.iter().filter(|(seat, new)| before.get(seat) != Some(new)) {
            self.visit(*seat, |equipment, site| equipment.plugged(site, submodules));
        }
        self.pass_on(first);
    }

    /// Passes on what the cyclic halves have said so far.
    pub(crate) fn take_notices(&mut self) {
        let notices = self.around.planner.take_notices();
        self.pass_on(notices);
    }

    fn pass_on(&mut self, notices: Vec<Dated>) {
        for (seat, cycle, notice) in notices {
            let time = self.around.clock.wall(cycle);
            self.visit(seat, |equipment, site| equipment.notice(site, time, notice));
        }
    }

    /// Erases what all equipment has stored, and resets it.
    pub(super) fn reset(&mut self) -> Result<(), HostError> {
        if let Some(store) = &mut self.around.store {
            store
                .replace(SECTION, &Section::new())
                .and_then(|()| store.outdated(SECTION))
                .and_then(|keys| keys.iter().try_for_each(|key| store.unmark(SECTION, key)))
                .map_err(|error| HostError(error.to_string()))?;
        }
        for seat in Vec::from_iter(self.all.keys().copied()) {
            self.visit(seat, |equipment, site| equipment.reset(site));
        }
        Ok(())
    }

    /// Gives all equipment its last chance to store.
    pub(super) fn stop(&mut self) {
        self.take_notices();
        for seat in Vec::from_iter(self.all.keys().copied()) {
            self.visit(seat, |equipment, site| equipment.stop(site));
        }
    }

    /// Shows other threads what has changed, and gives the diagnoses that are for the device.
    pub(super) fn publish(&mut self) -> Vec<(Address, Diagnosis, bool)> {
        let Around { image, diagnoses, announcements, touched, .. } = &mut self.around;
        for seat in std::mem::take(touched) {
            image.publish_summary(seat, self.all[&seat].summary());
        }
        announcements.drain(..).for_each(|announcement| image.announce(announcement));
        std::mem::take(diagnoses)
    }

    /// Whether the station has no equipment, and so no notices to wait for.
    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }
}

struct Seated<'a> {
    seat: ModuleKey,
    around: &'a mut Around,
}

impl Seated<'_> {
    fn address(&self, subslot: u16) -> Option<Address> {
        let submodules = self.around.plugged.get(&self.seat)?;
        submodules.iter().map(|plugged| plugged.address).find(|it| it.subslot == subslot)
    }
}

impl ModuleContext for Seated<'_> {
    fn now(&self) -> Duration {
        self.around.clock.now()
    }

    fn time(&self) -> SystemTime {
        SystemTime::now()
    }

    fn device(&self) -> Option<Arc<State>> {
        self.around.image.state()
    }

    fn run(&mut self, job: Box<dyn Job>) -> Option<Box<dyn Job>> {
        self.around.planner.run(self.seat, job)
    }

    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool) {
        let address = self.address(subslot);
        self.around.diagnoses.extend(address.map(|address| (address, diagnosis, appears)));
    }

    fn tell_return(&mut self, subslot: u16) {
        let address = self.address(subslot);
        self.around.returns.extend(address);
    }

    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError> {
        let Some(store) = &mut self.around.store else { return Ok(()) };
        let key = prefix(self.seat) + key;
        store.set(SECTION, &key, value).and_then(|()| store.unmark(SECTION, &key)).map_err(
            |error| {
                tracing::error!("{error}");
                HostError(error.to_string())
            },
        )
    }

    fn mark_outdated(&mut self, key: &str) {
        let (slot, key) = (self.seat.slot, prefix(self.seat) + key);
        if let Some(Err(error)) =
            self.around.store.as_ref().map(|it| it.mark_outdated(SECTION, &key))
        {
            tracing::error!("slot {slot}: a restart would find an outdated value: {error}");
        }
    }

    fn warn(&mut self, text: &str) {
        tracing::warn!("slot {}: {text}", self.seat.slot);
    }

    fn announce(&mut self, time: SystemTime, event: Shared) {
        self.around.announcements.push(Announcement { seat: self.seat, time, event });
    }
}
