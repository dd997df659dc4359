//! Bounds what a short file can make the device hold.

use pnrt_protocol::model::{IoData, Module};

use super::Problem;
use super::table::Table;

const MOST_CHANNELS: usize = 100_000;
const MOST_RECORD_BYTES: usize = 64 << 20;

/// What the modules so far have.
#[derive(Default)]
pub(super) struct Size {
    channels: usize,
    record_bytes: usize,
}

impl Size {
    /// Counts a module, for which `table` stands.
    pub(super) fn add(&mut self, module: &Module, table: Table<'_>) -> Result<(), Problem> {
        let count = |data: &IoData| data.channels.len().max(data.items.len());
        for submodule in module.subslots.iter().flat_map(|subslot| &subslot.submodules) {
            self.channels += count(&submodule.input) + count(&submodule.output);
            self.add_records(submodule.records.iter().map(|it| it.default.len()).sum(), table)?;
        }
        let cause = "the modules have over 100,000 channels and data items";
        within(self.channels <= MOST_CHANNELS, table, cause)
    }

    pub(super) fn add_records(&mut self, bytes: usize, table: Table<'_>) -> Result<(), Problem> {
        self.record_bytes += bytes;
        let cause = "the modules have over 64 MiB of records";
        within(self.record_bytes <= MOST_RECORD_BYTES, table, cause)
    }
}

fn within(fits: bool, table: Table<'_>, cause: &str) -> Result<(), Problem> {
    fits.then_some(()).ok_or_else(|| table.problem(cause, "spread them over several devices"))
}
