//! What the modules so far take: their places, and memory.

use std::collections::{HashMap, HashSet};

use pnrt_protocol::model::{IoData, Module};

use super::{Invalid, Result};

const MAX_CHANNELS: usize = 100_000;
const MAX_RECORD_BYTES: usize = 64 << 20;

/// What is offered in each slot, or in each subslot of a module.
#[derive(Default)]
pub struct Idents(HashMap<u16, HashSet<u32>>);

impl Idents {
    /// A second entry with one `number` under `key` has to say that it is meant, and to differ.
    pub fn add(&mut self, key: &str, number: u16, ident: u32, is_alternative: bool) -> Result<()> {
        let others = self.0.entry(number).or_default();
        match (others.is_empty(), is_alternative) {
            (false, false) => Err(Invalid::key(
                key,
                "is taken",
                "choose another, or add `alternative = true` to let the PLC choose",
            )),
            (true, true) => Err(Invalid::key(
                key,
                "has no default before this alternative",
                "put the default first, without `alternative`",
            )),
            _ if !others.insert(ident) => Err(Invalid::table(
                "a PLC cannot tell this alternative from an earlier one",
                "give it another type, size or ident",
            )),
            _ => Ok(()),
        }
    }
}

/// Bounds what a short file can make the device hold.
#[derive(Default)]
pub struct Size {
    channels: usize,
    record_bytes: usize,
}

impl Size {
    /// Counts a module.
    pub fn add(&mut self, module: &Module) -> Result<()> {
        let count = |data: &IoData| data.channels.len().max(data.items.len());
        for submodule in module.subslots.iter().flat_map(|subslot| &subslot.submodules) {
            self.channels += count(&submodule.input) + count(&submodule.output);
            self.add_records(submodule.records.iter().map(|it| it.default.len()).sum())?;
        }
        let cause = "the modules have over 100,000 channels and data items";
        within(self.channels <= MAX_CHANNELS, cause)
    }

    /// Counts the bytes of records.
    pub fn add_records(&mut self, bytes: usize) -> Result<()> {
        self.record_bytes += bytes;
        within(self.record_bytes <= MAX_RECORD_BYTES, "the modules have over 64 MiB of records")
    }
}

fn within(fits: bool, cause: &str) -> Result<()> {
    fits.then_some(()).ok_or_else(|| Invalid::table(cause, "spread them over several devices"))
}
