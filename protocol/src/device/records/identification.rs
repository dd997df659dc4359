//! Real and expected identification, in each scope.

use super::Query;
use crate::device::cm::{ContextManager, RealSubmodule};
use crate::model::Address;
use crate::wire::record::Scope;
use crate::wire::status::Error;
use crate::wire::{Writer, block_type};

/// A submodule's address, module ident and own ident.
pub(super) type Entry = (Address, u32, u32);

pub(super) fn entry(real: &RealSubmodule) -> Entry {
    (real.plugged.address, real.plugged.module.ident, real.plugged.submodule.ident)
}

/// Writes entries, which are sorted, as APIs with their slots with their subslots.
pub(super) fn write_tree(writer: &mut Writer, entries: &[Entry]) {
    let apis = entries.chunk_by(|a, b| a.0.api == b.0.api);
    writer.u16(apis.clone().count() as u16);
    for api in apis {
        let slots = api.chunk_by(|a, b| a.0.slot == b.0.slot);
        writer.u32(api[0].0.api).u16(slots.clone().count() as u16);
        for slot in slots {
            writer.u16(slot[0].0.slot).u32(slot[0].1).u16(slot.len() as u16);
            for (address, _, ident) in slot {
                writer.u16(address.subslot).u32(*ident);
            }
        }
    }
}

/// `None` if the index is not one of this family.
pub fn read(cm: &ContextManager, query: Query<'_>) -> Option<Result<Vec<u8>, Error>> {
    let (block_type, entries) = match query.index {
        0x8000 | 0xC000 | 0xE000 => (block_type::EXPECTED_IDENTIFICATION, expected(cm, query)),
        0x8001 | 0xC001 | 0xE001 | 0xF000 => {
            let entries = query.submodules(cm.real()).map(|it| it.into_iter().map(entry).collect());
            (block_type::REAL_IDENTIFICATION, entries)
        }
        _ => return None,
    };
    Some(entries.map(|entries| match entries.is_empty() {
        true => Vec::new(),
        false => Writer::new().block_version(block_type, 1, |w| write_tree(w, &entries)).finish(),
    }))
}

/// What the query's AR expects. A tool that has none sees what the controllers expect.
fn expected(cm: &ContextManager, query: Query<'_>) -> Result<Vec<Entry>, Error> {
    query.check_scope(cm.real())?;
    let own = query.ar.filter(|ar| Scope::of(query.index) == Scope::Ar || !ar.is_device_access());
    let ars = own.map_or(cm.ars(), std::slice::from_ref);
    let submodules = ars.iter().flat_map(|ar| ar.submodules()).filter(|(at, _)| query.covers(**at));
    let mut entries =
        Vec::from_iter(submodules.map(|(at, it)| (*at, it.module_ident, it.expected.ident)));
    entries.sort_by_key(|entry| entry.0);
    entries.dedup_by_key(|entry| entry.0);
    Ok(entries)
}
