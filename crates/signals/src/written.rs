//! The cells of one submodule, as its cyclic handler reads them.

use std::sync::Arc;

use pnrt_profiles::source::CounterStatus;
use pnrt_profiles::{WrittenSignals, WrittenValue};

use crate::cells::{Cell, Cells};
use crate::naming::Entry;
use crate::{Catalog, Kind};

#[derive(Debug)]
pub(crate) struct SubmoduleCells {
    cells: Arc<Cells>,
    /// By the positions in the submodule's table.
    signals: Vec<Option<SignalCell>>,
}

#[derive(Clone, Debug)]
struct SignalCell {
    word: usize,
    kind: Kind,
    counter: Option<Arc<CounterStatus>>,
}

impl SubmoduleCells {
    pub fn new(cells: Arc<Cells>, catalog: &Catalog, entries: &[Entry]) -> Self {
        let mut signals = vec![None; entries.last().map_or(0, |last| last.position + 1)];
        for entry in entries {
            let signal = &catalog.signals[entry.index];
            // A driver reports a float64, whatever the type of its output.
            let kind = if signal.is_output { Kind::F64 } else { signal.kind };
            signals[entry.position] = Some(SignalCell { word: signal.word, kind, counter: None });
        }
        Self { cells, signals }
    }

    /// Says that the signal at `word`, if it is one of these, is written by a hardware counter.
    pub fn set_counter(&mut self, word: usize, status: &Arc<CounterStatus>) {
        let found = self.signals.iter_mut().flatten().filter(|it| it.word == word);
        found.for_each(|it| it.counter = Some(status.clone()));
    }
}

impl WrittenSignals for SubmoduleCells {
    fn get(&self, signal: usize) -> WrittenValue {
        let Some(Some(signal)) = self.signals.get(signal) else { return WrittenValue::Unwritten };
        match self.cells.get(signal.word) {
            Cell::Unwritten => WrittenValue::Unwritten,
            Cell::Good(word) => WrittenValue::Good(signal.kind.number(word)),
            Cell::Failed => WrittenValue::Failed,
        }
    }

    fn counter(&self, signal: usize) -> Option<&CounterStatus> {
        self.signals.get(signal)?.as_ref()?.counter.as_deref()
    }
}
