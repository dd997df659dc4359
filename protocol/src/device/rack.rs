//! What is really plugged, and how that compares with what a controller expects.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::ar::Member;
use super::standing::ActiveDiagnoses;
use crate::model::{Address, DeviceModel, Direction, Module, Plugged, Submodule, Substitute};
use crate::wire::connect::{ExpectedSubmodule, IdentInfo, ModuleState};
use crate::wire::record::index;

/// A submodule in its subslot.
#[derive(Debug)]
pub(super) struct Real {
    pub(super) plugged: Plugged,
    /// The parameter records that have been written, by index.
    pub(super) records: BTreeMap<u16, Vec<u8>>,
    pub(super) substitute: Substitute,
    pub(super) diagnosis: ActiveDiagnoses,
    /// Cleared while the application cannot vouch for its data.
    pub(super) available: bool,
}

impl Real {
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
    pub(super) fn reset_parameters(&mut self, keep: &BTreeSet<u16>) {
        self.records.retain(|index, _| keep.contains(index));
        if !keep.contains(&index::SUBSTITUTE_VALUE) {
            self.substitute = Self::new(self.plugged.clone()).substitute;
        }
    }

    /// The bits of SubmoduleState that sum up its diagnosis.
    pub(super) fn severities(&self) -> u16 {
        self.diagnosis.severities()
    }

    pub(super) fn has_fault(&self) -> bool {
        self.diagnosis.has_fault()
    }
}

/// By slot and subslot, which are the same for all APIs.
#[derive(Debug)]
pub(super) struct Rack {
    reals: BTreeMap<(u16, u16), Real>,
    /// What the application has taken out, until it puts it back.
    pulled: BTreeMap<(u16, u16), Plugged>,
}

fn key(address: Address) -> (u16, u16) {
    (address.slot, address.subslot)
}

impl Rack {
    pub(super) fn new(model: &DeviceModel) -> Self {
        let mut rack = Self { reals: BTreeMap::new(), pulled: BTreeMap::new() };
        model.default_plugged().into_iter().for_each(|plugged| rack.insert(plugged));
        rack
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Real> {
        self.reals.values()
    }

    pub(super) fn in_slot(&self, slot: u16) -> impl Iterator<Item = &Real> {
        self.reals.range((slot, 0)..=(slot, u16::MAX)).map(|(_, real)| real)
    }

    pub(super) fn get(&self, address: Address) -> Option<&Real> {
        self.reals.get(&key(address)).filter(|real| real.plugged.address == address)
    }

    pub(super) fn get_mut(&mut self, address: Address) -> Option<&mut Real> {
        self.reals.get_mut(&key(address)).filter(|real| real.plugged.address == address)
    }

    /// The module in `slot`, if it has a submodule in `api`.
    pub(super) fn module(&self, api: u32, slot: u16) -> Option<&Arc<Module>> {
        let real = self.in_slot(slot).find(|real| real.plugged.address.api == api)?;
        Some(&real.plugged.module)
    }

    fn insert(&mut self, plugged: Plugged) {
        self.reals.insert(key(plugged.address), Real::new(plugged));
    }

    pub(super) fn pull(&mut self, address: Address) -> Option<()> {
        self.get(address)?;
        let plugged = self.reals.remove(&key(address))?.plugged;
        self.pulled.insert(key(address), plugged);
        Some(())
    }

    /// Puts back what was pulled from `address`.
    pub(super) fn plug(&mut self, address: Address) -> Option<()> {
        self.pulled.get(&key(address)).filter(|plugged| plugged.address == address)?;
        self.pulled.remove(&key(address)).map(|plugged| self.insert(plugged))
    }

    pub(super) fn reset_parameters(&mut self) {
        self.reals.values_mut().for_each(|real| real.reset_parameters(&BTreeSet::new()));
    }

    /// Plugs what `member` expects at `address`, as far as the model offers it and that replaces
    /// nothing that `is_owned`.
    pub(super) fn choose(
        &mut self,
        model: &DeviceModel,
        address: Address,
        member: &Member,
        is_owned: impl Fn(Address) -> bool,
    ) -> Option<()> {
        let Address { api, slot, subslot } = address;
        let offers = &model.slot(slot)?.modules;
        let module = best(offers, |module| module_state(module, member.module_ident))?;
        if !self.in_slot(slot).any(|real| Arc::ptr_eq(&real.plugged.module, module)) {
            let is_pulled = self.pulled.keys().any(|&(pulled, _)| pulled == slot);
            if is_pulled || self.in_slot(slot).any(|real| is_owned(real.plugged.address)) {
                return None;
            }
            self.reals.retain(|&(other, _), _| other != slot);
            Plugged::defaults(slot, module).for_each(|plugged| self.insert(plugged));
        }
        let offers = &module.subslots.iter().find(|offer| offer.number == subslot)?.submodules;
        let submodule = best(offers, |submodule| match ident_info(submodule, &member.expected) {
            IdentInfo::Ok if submodule.api == api => ModuleState::Proper,
            IdentInfo::Substitute if submodule.api == api => ModuleState::Substitute,
            _ => ModuleState::Wrong,
        })?;
        let is_free = match self.reals.get(&key(address)).map(|real| &real.plugged) {
            Some(other) => !Arc::ptr_eq(&other.submodule, submodule) && !is_owned(other.address),
            None => !self.pulled.contains_key(&key(address)),
        };
        if is_free {
            self.insert(Plugged::new(slot, module, subslot, submodule));
        }
        Some(())
    }

    /// How what is at `address` compares with what `member` expects.
    pub(super) fn compare(&self, address: Address, member: &Member) -> (ModuleState, IdentInfo) {
        let module = self.module(address.api, address.slot);
        let state = module
            .map_or(ModuleState::NoModule, |module| module_state(module, member.module_ident));
        let ident =
            self.get(address).map(|real| ident_info(&real.plugged.submodule, &member.expected));
        let ident = match (state, ident) {
            (_, None) => IdentInfo::NoSubmodule,
            (ModuleState::Wrong, _) => IdentInfo::Wrong,
            (ModuleState::Substitute, Some(IdentInfo::Ok)) => IdentInfo::Substitute,
            (_, Some(ident)) => ident,
        };
        (state, ident)
    }

    /// Whether what is at `address` can exchange the data that `member` expects.
    pub(super) fn serves(&self, address: Address, member: &Member) -> bool {
        matches!(self.compare(address, member).1, IdentInfo::Ok | IdentInfo::Substitute)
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
