//! The real identification: what is plugged, and how that compares with what a controller expects.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::diagnoses::ActiveDiagnoses;
use super::submodule::ArSubmodule;
use crate::model::{Address, DeviceModel, Direction, Module, Plugged, Submodule, Substitute};
use crate::wire::connect::{ExpectedSubmodule, IdentInfo, ModuleState};
use crate::wire::record::index;
use crate::wire::status::Error;

/// A submodule in its subslot.
#[derive(Debug)]
pub struct RealSubmodule {
    pub plugged: Plugged,
    /// The parameter records that have been written, by index.
    pub records: BTreeMap<u16, Vec<u8>>,
    pub substitute: Substitute,
    pub diagnosis: ActiveDiagnoses,
    /// Cleared while the application has no valid data.
    pub available: bool,
}

impl RealSubmodule {
    fn new(plugged: Plugged) -> Self {
        let substitute = plugged.submodule.fixed_substitute.clone().unwrap_or_default();
        Self {
            plugged,
            records: BTreeMap::new(),
            substitute,
            diagnosis: ActiveDiagnoses::default(),
            available: true,
        }
    }

    /// Sets records and substitute values back to their defaults, but for the indices to `keep`.
    pub fn reset_parameters(&mut self, keep: &BTreeSet<u16>) {
        self.records.retain(|index, _| keep.contains(index));
        if !keep.contains(&index::SUBSTITUTE_VALUE) {
            self.substitute = Self::new(self.plugged.clone()).substitute;
        }
    }
}

/// By slot and subslot, which are the same for all APIs.
#[derive(Debug)]
pub struct RealIdentification {
    model: Arc<DeviceModel>,
    submodules: BTreeMap<(u16, u16), RealSubmodule>,
    /// What the application has taken out, until it puts it back.
    pulled: BTreeMap<(u16, u16), Plugged>,
}

fn key(address: Address) -> (u16, u16) {
    (address.slot, address.subslot)
}

impl RealIdentification {
    pub fn new(model: Arc<DeviceModel>) -> Self {
        let defaults = model.default_plugged().into_iter();
        let submodules = defaults.map(|it| (key(it.address), RealSubmodule::new(it))).collect();
        Self { model, submodules, pulled: BTreeMap::new() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &RealSubmodule> {
        self.submodules.values()
    }

    pub fn in_slot(&self, slot: u16) -> impl Iterator<Item = &RealSubmodule> {
        self.submodules.range((slot, 0)..=(slot, u16::MAX)).map(|(_, real)| real)
    }

    pub fn get(&self, address: Address) -> Option<&RealSubmodule> {
        self.submodules.get(&key(address)).filter(|real| real.plugged.address == address)
    }

    pub fn get_mut(&mut self, address: Address) -> Option<&mut RealSubmodule> {
        self.submodules.get_mut(&key(address)).filter(|real| real.plugged.address == address)
    }

    /// Like [`Self::get`], with the error of a Read or Write.
    pub fn find(&self, address: Address) -> Result<&RealSubmodule, Error> {
        self.get(address)
            .ok_or_else(|| self.check_api(address.api).err().unwrap_or(Error::INVALID_SLOT))
    }

    pub fn check_api(&self, api: u32) -> Result<(), Error> {
        let is_known = self.iter().any(|real| real.plugged.address.api == api);
        is_known.then_some(()).ok_or(Error::INVALID_API)
    }

    /// The idents of the module and the submodule at `address`; 0 for what is not there.
    pub fn idents(&self, address: Address) -> (u32, u32) {
        let module = self.module(address).map_or(0, |module| module.ident);
        (module, self.get(address).map_or(0, |real| real.plugged.submodule.ident))
    }

    /// The module in that slot, if it has a submodule in that API.
    fn module(&self, Address { api, slot, .. }: Address) -> Option<&Arc<Module>> {
        let real = self.in_slot(slot).find(|real| real.plugged.address.api == api)?;
        Some(&real.plugged.module)
    }

    fn insert(&mut self, plugged: Plugged) {
        self.submodules.insert(key(plugged.address), RealSubmodule::new(plugged));
    }

    pub fn pull(&mut self, address: Address) {
        self.pulled
            .extend(self.submodules.remove(&key(address)).map(|it| (key(address), it.plugged)));
    }

    /// Puts back what was pulled from `address`.
    pub fn plug(&mut self, address: Address) -> Option<()> {
        self.pulled.get(&key(address)).filter(|plugged| plugged.address == address)?;
        self.pulled.remove(&key(address)).map(|plugged| self.insert(plugged))
    }

    pub fn reset_parameters(&mut self) {
        self.submodules.values_mut().for_each(|real| real.reset_parameters(&BTreeSet::new()));
    }

    /// Plugs what is `wanted` at `address`, as far as the model offers it and that replaces
    /// nothing that `is_owned`.
    pub fn choose(
        &mut self,
        address: Address,
        wanted: &ArSubmodule,
        is_owned: impl Fn(Address) -> bool,
    ) -> Option<()> {
        let Address { api, slot, subslot } = address;
        let model = self.model.clone();
        let offers = &model.slot(slot)?.modules;
        let module = best(offers, |module| module_state(module, wanted.module_ident))?;
        if !self.in_slot(slot).any(|real| Arc::ptr_eq(&real.plugged.module, module)) {
            let is_pulled = self.pulled.keys().any(|&(pulled, _)| pulled == slot);
            if is_pulled || self.in_slot(slot).any(|real| is_owned(real.plugged.address)) {
                return None;
            }
            self.submodules.retain(|&(other, _), _| other != slot);
            Plugged::defaults(slot, module).for_each(|plugged| self.insert(plugged));
        }
        let offers = &module.subslots.iter().find(|offer| offer.number == subslot)?.submodules;
        let submodule = best(offers, |submodule| match ident_info(submodule, &wanted.expected) {
            IdentInfo::Ok if submodule.api == api => ModuleState::Proper,
            IdentInfo::Substitute if submodule.api == api => ModuleState::Substitute,
            _ => ModuleState::Wrong,
        })?;
        let is_free = match self.submodules.get(&key(address)).map(|real| &real.plugged) {
            Some(other) => !Arc::ptr_eq(&other.submodule, submodule) && !is_owned(other.address),
            None => !self.pulled.contains_key(&key(address)),
        };
        if is_free {
            self.insert(Plugged::new(slot, module, subslot, submodule));
        }
        Some(())
    }

    /// How what is at `address` compares with what is `wanted`.
    pub fn compare(&self, address: Address, wanted: &ArSubmodule) -> (ModuleState, IdentInfo) {
        let module = self.module(address);
        let state = module
            .map_or(ModuleState::NoModule, |module| module_state(module, wanted.module_ident));
        let ident =
            self.get(address).map(|real| ident_info(&real.plugged.submodule, &wanted.expected));
        let ident = match (state, ident) {
            (_, None) => IdentInfo::NoSubmodule,
            (ModuleState::Wrong, _) => IdentInfo::Wrong,
            (ModuleState::Substitute, Some(IdentInfo::Ok)) => IdentInfo::Substitute,
            (_, Some(ident)) => ident,
        };
        (state, ident)
    }

    /// Whether what is at `address` can exchange the data that are `wanted`.
    pub fn serves(&self, address: Address, wanted: &ArSubmodule) -> bool {
        matches!(self.compare(address, wanted).1, IdentInfo::Ok | IdentInfo::Substitute)
    }
}

/// The offer that is the expected one, or else one that stands in for it.
fn best<T>(offers: &[Arc<T>], state: impl Fn(&T) -> ModuleState) -> Option<&Arc<T>> {
    let find = |wanted| offers.iter().find(|offer| state(offer) == wanted);
    find(ModuleState::Proper).or_else(|| find(ModuleState::Substitute))
}

fn module_state(module: &Module, expected: u32) -> ModuleState {
    match expected {
        _ if expected == module.ident => ModuleState::Proper,
        _ if module.substitutes.contains(&expected) => ModuleState::Substitute,
        _ => ModuleState::Wrong,
    }
}

fn ident_info(submodule: &Submodule, expected: &ExpectedSubmodule) -> IdentInfo {
    let fits =
        |direction| submodule.data(direction).length() == expected.length(direction).unwrap_or(0);
    match expected.ident {
        _ if !(fits(Direction::Input) && fits(Direction::Output)) => IdentInfo::Wrong,
        ident if ident == submodule.ident => IdentInfo::Ok,
        ident if submodule.substitutes.contains(&ident) => IdentInfo::Substitute,
        _ => IdentInfo::Wrong,
    }
}
