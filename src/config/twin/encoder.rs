//! Has a vendor's encoder module work like ours.

use std::sync::Arc;

use pnrt_profiles::PluggableModule;
use pnrt_protocol::model::{ENCODER_API, Submodule};

/// Puts the encoder of `ours` behind those telegrams of `vendors` that have its idents and lengths.
/// Idents, names and records stay the vendor's. Returns the names of the other telegrams.
pub(super) fn attach(vendors: &mut PluggableModule, ours: &PluggableModule) -> Vec<String> {
    let shape = |it: &Submodule| (it.api, it.ident, it.input.length(), it.output.length());
    let telegrams = ours.module.subslots.iter().flat_map(|subslot| {
        let profile = |it: &Submodule| ours.profiles.get(&(subslot.number, it.ident));
        subslot.submodules.iter().filter_map(move |it| Some((it, profile(it)?)))
    });
    let telegrams: Vec<_> = telegrams.collect();
    let find = |theirs: &Submodule| telegrams.iter().position(|(it, _)| shape(it) == shape(theirs));

    // An encoder has one telegram at a time.
    let mut subslots = vendors.module.subslots.iter_mut();
    if let Some(subslot) = subslots.find(|it| it.submodules.iter().any(|it| find(it).is_some())) {
        for submodule in &mut subslot.submodules {
            let Some((telegram, profile)) = find(submodule).map(|at| telegrams[at]) else {
                continue;
            };
            vendors.profiles.insert((subslot.number, submodule.ident), profile.clone());
            // Vendors describe the signals as plain bytes.
            let submodule = Arc::make_mut(submodule);
            (submodule.input, submodule.output) = (telegram.input.clone(), telegram.output.clone());
            submodule.fixed_substitute = telegram.fixed_substitute.clone();
        }
        // Without a telegram there would be no encoder to see until a PLC comes.
        if std::mem::take(&mut subslot.optional) {
            subslot.submodules.sort_by_key(|it| find(it).unwrap_or(usize::MAX));
        }
        vendors.module.profile = ours.module.profile;
    }
    let others = vendors.module.subslots.iter().flat_map(|subslot| {
        let is_passive = |it: &&Arc<Submodule>| {
            let profile = vendors.profiles.get(&(subslot.number, it.ident));
            it.api == ENCODER_API && it.input.length() > 0 && profile.is_none()
        };
        subslot.submodules.iter().filter(is_passive)
    });
    others.map(|submodule| submodule.name.clone()).collect()
}
