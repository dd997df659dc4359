//! What a twin offers: every module in every slot that the GSDML allows, since a PLC project may
//! have any of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pnrt_profiles::config::{Invalid, Result};
use pnrt_protocol::gsdml::{AccessPoint, Description, ModuleItem, merge};
use pnrt_protocol::model::{Address, DiagnosisText, Module};

const MAX_PLACES: usize = 1_000_000;
/// Each slot has a copy of the name of each module that it takes.
const MAX_NAME_BYTES: usize = 64 << 20;

/// Says what keeps an access point from being a twin.
pub(super) fn check(point: &AccessPoint) -> Result<()> {
    let refuse = |fault: &str| Err(Invalid::value(fault, "no twin can be made of it"));
    let places = |item: &ModuleItem| -> usize {
        1 + item.submodules.iter().map(|placed| placed.allowed.len()).sum::<usize>()
    };
    let slots = point.slots.len();
    let modules = point.modules.iter().map(|p| p.allowed.len().min(slots) * places(&p.item));
    if modules.fold(places(&point.module), usize::saturating_add) > MAX_PLACES {
        return refuse("has over a million ways to plug a module or submodule");
    }
    let names = point.modules.iter().map(|p| p.allowed.len().min(slots) * p.item.name.len());
    if names.fold(0, usize::saturating_add) > MAX_NAME_BYTES {
        return refuse("has over 64 MiB of module names in its slots");
    }
    match point.slot {
        0 => Ok(()),
        slot => refuse(&format!("has its access point in slot {slot} rather than 0")),
    }
}

/// The access point. It has an interface and a port even where an old file names none.
pub(super) fn head(description: &Description, point: &AccessPoint) -> Module {
    let usual = Module::access_point(&point.module.name);
    let mut head =
        merge(&[&point.module]).unwrap_or(Module { ident: point.module.ident, ..usual.clone() });
    for subslot in usual.subslots.into_iter().skip(1) {
        if let Err(index) = head.subslots.binary_search_by_key(&subslot.number, |own| own.number) {
            head.subslots.insert(index, subslot);
        }
    }
    for subslot in &mut head.subslots {
        subslot.optional &= subslot.number != Address::PORT.subslot;
    }
    // A GSDML has these for the device as a whole.
    let texts = description.diagnoses.iter().filter(|text| text.extended_type.is_none());
    Arc::make_mut(&mut head.subslots[0].submodules[0]).diagnosis_texts = texts
        .cloned()
        .map(|d| DiagnosisText { api: d.api, error_type: d.error_type, name: d.name, help: d.help })
        .collect();
    head
}

/// The modules of each slot, each after whether it is plugged at the start, as only the first can
/// be. `choices` has the IDs that take the place of the file's defaults.
pub(super) fn modules(
    point: &AccessPoint,
    choices: &BTreeMap<u16, &str>,
) -> impl Iterator<Item = (u16, Vec<(bool, Module)>)> {
    let mut slots: BTreeMap<u16, Vec<(&ModuleItem, bool)>> = BTreeMap::new();
    for placed in &point.modules {
        let is_there = |slot: &u16| (1..=0x7FFF).contains(slot) && point.slots.contains(*slot);
        for slot in placed.allowed.iter().filter(is_there) {
            let chosen = choices.get(&slot).map(|id| *id == placed.item.id);
            let is_default = chosen.unwrap_or(placed.default.contains(slot));
            slots.entry(slot).or_default().push((&placed.item, is_default));
        }
    }
    slots.into_iter().map(|(slot, mut items)| {
        items.sort_by_key(|(_, is_default)| !is_default);
        let default = items.first().filter(|first| first.1).map(|(item, _)| item.ident);
        let mut by_ident: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (item, _) in items {
            by_ident.entry((default != Some(item.ident), item.ident)).or_default().push(item);
        }
        let merged = by_ident.values().filter_map(|items| merge(items));
        (slot, merged.map(|module| (default == Some(module.ident), module)).collect())
    })
}

/// The names of the PROFIsafe submodules. One that is built into a module without other kinds goes by
/// the module's name, since engineering tools show that, and its own may be a mere placeholder.
pub(super) fn profisafe(point: &AccessPoint) -> BTreeSet<String> {
    let modules = point.modules.iter().map(|placed| &*placed.item).chain([&point.module]);
    let names = modules.flat_map(|module| {
        let items = module.submodules.iter().map(|placed| &placed.item);
        let is_whole = items.clone().all(|item| item.profisafe && item.built_in);
        let safe = items.filter(|item| item.profisafe);
        safe.map(move |item| if is_whole { &module.name } else { &item.submodule.name })
    });
    names.cloned().collect()
}
