//! A device model together with the profile of each submodule.

use std::collections::HashMap;
use std::sync::Arc;

use pnrt_protocol::model::{DeviceModel, Identity, Limits, Module, Plugged, Slot};

use crate::{AcyclicHandler, ModuleKey, Passive, SubmoduleProfile};

/// A module that a slot can take.
#[derive(Clone, Debug)]
pub struct PluggableModule {
    /// What the user calls it, such as `Conveyor`.
    pub label: String,
    /// What the controller sees.
    pub module: Module,
    /// By subslot and submodule ident. Submodules that are not listed are passive.
    pub profiles: HashMap<(u16, u32), Arc<dyn SubmoduleProfile>>,
}

impl PluggableModule {
    /// A module whose submodules do nothing.
    pub fn passive(module: Module) -> Self {
        Self { label: module.name.clone(), module, profiles: HashMap::new() }
    }
}

/// An IO-Device as configured.
#[derive(Clone, Debug)]
pub struct Station {
    /// The configured name. Unlike the name on the wire, it is not changed by DCP.
    pub name: String,
    /// What the controller sees.
    pub model: Arc<DeviceModel>,
    offers: HashMap<(u16, u32), PluggableModule>,
}

impl Station {
    /// A station with these offers by slot. The first offer for a slot is its default, and the
    /// offers of one slot differ in their module ident.
    pub fn new(
        name: String,
        identity: Identity,
        limits: Limits,
        mut offers: Vec<(u16, PluggableModule)>,
    ) -> Self {
        offers.sort_by_key(|(slot, _)| *slot);
        let slots = offers.chunk_by(|a, b| a.0 == b.0).map(|offers| Slot {
            number: offers[0].0,
            modules: offers.iter().map(|(_, offer)| Arc::new(offer.module.clone())).collect(),
            optional: false,
        });
        let model = DeviceModel { identity, limits, slots: slots.collect() };
        let offers = offers.into_iter().map(|(slot, offer)| ((slot, offer.module.ident), offer));
        Self { name, model: Arc::new(model), offers: offers.collect() }
    }

    /// What the user calls the module around a submodule.
    pub fn label<'a>(&'a self, plugged: &'a Plugged) -> &'a str {
        self.offer(plugged).map_or(&plugged.module.name, |offer| &offer.label)
    }

    /// What a submodule does.
    pub fn profile(&self, plugged: &Plugged) -> Arc<dyn SubmoduleProfile> {
        let key = (plugged.address.subslot, plugged.submodule.ident);
        let listed = self.offer(plugged).and_then(|offer| offer.profiles.get(&key));
        listed.cloned().unwrap_or_else(|| Arc::new(Passive::default()))
    }

    /// The acyclic handlers of all modules that can be plugged, with the factory's settings.
    pub fn acyclic_handlers(&self) -> impl Iterator<Item = (ModuleKey, Box<dyn AcyclicHandler>)> {
        self.offers.iter().filter_map(|(&(slot, module), offer)| {
            let handler = offer.profiles.values().find_map(|it| it.acyclic_handler())?;
            Some((ModuleKey { slot, module }, handler))
        })
    }

    fn offer(&self, plugged: &Plugged) -> Option<&PluggableModule> {
        self.offers.get(&(plugged.address.slot, plugged.module.ident))
    }
}
