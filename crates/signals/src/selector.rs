//! Takes the values of some signals out of a snapshot.

use std::sync::Arc;

use pnrt_process_image::{Layout, Snapshot, StationHandle, SubmoduleLayout};
use pnrt_profiles::InputOrigin;
use pnrt_profiles::signal::{self as table, Source, SubmoduleData, Value};
use pnrt_protocol::model::Substitute;

use crate::Signal;
use crate::cells::{Cell, Cells};
use crate::naming::{Entry, Key, Naming, key};

#[derive(Debug)]
struct Selected {
    signal: Signal,
    entry: Entry,
    /// The place of its status in the set.
    at: usize,
}

impl Selected {
    /// Gives an output in `set` its substitute value. That of a data item is in `replacement`, or 0.
    fn substitute(&self, row: &table::Signal, replacement: &[u8], set: &mut [u64]) {
        let words = &mut set[self.at..][1..self.signal.words()];
        words.fill(0);
        let value = match row.item() {
            Some(item) => item.read(replacement),
            None => Some(Value::Number(row.substitute.into())),
        };
        value.inspect(|value| _ = self.signal.kind.store(*value, words));
    }
}

#[derive(Debug)]
pub(crate) struct Selector {
    /// Sorted.
    submodules: Vec<(Key, Vec<Selected>)>,
    /// A set in which nothing is good, and outputs have their substitute values.
    pub blank: Box<[u64]>,
    /// Only a device has them.
    cells: Option<Arc<Cells>>,
}

impl Selector {
    /// For the set of `signals`, in which none is twice.
    pub fn new(naming: &Naming, signals: &[usize], cells: Option<Arc<Cells>>) -> Self {
        let (all, mut end) = (&naming.catalog.signals, 0);
        let mut indices = vec![None; all.len()];
        for &index in signals {
            indices[index] = Some(end);
            end += all[index].words();
        }
        let submodules = naming.submodules.iter().map(|(key, entries)| {
            let selected = entries.iter().filter_map(|entry| {
                let at = indices[entry.index]?;
                Some(Selected { at, signal: all[entry.index].clone(), entry: entry.clone() })
            });
            (*key, Vec::from_iter(selected))
        });
        let submodules = Vec::from_iter(submodules.filter(|(_, selected)| !selected.is_empty()));
        let mut blank: Box<[u64]> = vec![0; end].into();
        for pick in submodules.iter().flat_map(|(_, selected)| selected) {
            pick.substitute(&pick.entry.row, &[], &mut blank);
        }
        Self { submodules, blank, cells }
    }

    fn selected(&self, submodule: &SubmoduleLayout) -> &[Selected] {
        let found = self.submodules.binary_search_by_key(&key(&submodule.plugged), |(key, _)| *key);
        found.map_or(&[], |index| &self.submodules[index].1)
    }

    pub fn pick(&self, layout: &Layout, snapshot: &Snapshot, set: &mut [u64]) {
        set.copy_from_slice(&self.blank);
        for submodule in &layout.submodules {
            let selected = self.selected(submodule);
            if selected.is_empty() {
                continue;
            }
            let data = snapshot.data(submodule);
            let data = if self.cells.is_some() { data.within_device() } else { data };
            for pick in selected {
                let words = &mut set[pick.at..][..pick.signal.words()];
                words[0] = self.value(pick, submodule, &data, &mut words[1..]).into();
            }
        }
    }

    /// Fills `value`, and says whether it is good.
    fn value(
        &self,
        Selected { signal, entry, .. }: &Selected,
        submodule: &SubmoduleLayout,
        data: &SubmoduleData<'_>,
        value: &mut [u64],
    ) -> bool {
        let is_written = match (&entry.row.source, &self.cells) {
            (Source::Written, Some(cells)) => {
                value.iter_mut().zip(cells.value(signal)).for_each(|(to, word)| *to = word);
                return matches!(cells.get(signal.word), Cell::Good(_));
            }
            (Source::Item(_), Some(cells)) if signal.is_writable => {
                is_provided(cells.get(signal.word), submodule)
            }
            (Source::Item(_), Some(cells)) => cells.get(signal.word) != Cell::Failed,
            _ => true,
        };
        let reading = entry.row.read(data);
        let is_stored = reading.value.is_some_and(|it| signal.kind.store(it, value));
        is_stored && is_written && reading.quality.is_good()
    }

    /// Writes the data items that an application has written into a submodule's `input`, and says
    /// whether all of it is good.
    pub fn provide(&self, submodule: &SubmoduleLayout, input: &mut [u8]) -> bool {
        let Some(cells) = &self.cells else { return true };
        let mut is_good = true;
        for Selected { signal, entry, .. } in self.selected(submodule) {
            let Some(item) = entry.row.item().filter(|_| !signal.is_output) else { continue };
            let cell = cells.get(signal.word);
            if let Some(bytes) =
                input.get_mut(item.bytes.clone()).filter(|_| cell != Cell::Unwritten)
            {
                signal.kind.encode(cells.value(signal), bytes);
            }
            is_good &= is_provided(cell, submodule);
        }
        is_good
    }

    /// Whether the IOCS of a submodule's outputs may be good.
    pub fn consume(&self, submodule: &SubmoduleLayout) -> bool {
        let Some(cells) = &self.cells else { return true };
        let mut outputs = self.selected(submodule).iter().filter(|pick| pick.signal.is_output);
        outputs.all(|pick| is_consumed(cells.get(pick.signal.word), &pick.entry.row))
    }

    /// Puts the substitute values that a controller has set into the blank set.
    pub fn follow_substitutes(&mut self, station: &StationHandle) {
        let mut blank = self.blank.clone();
        for submodule in &station.image().layout().submodules {
            let mut outputs =
                self.selected(submodule).iter().filter(|it| it.signal.is_output).peekable();
            if outputs.peek().is_none() {
                continue;
            }
            let table = submodule.signals(Some(station.modules()));
            let replacement = match station.modules().substitute(submodule.plugged.address) {
                Substitute::Replacement(data) => data,
                _ => Vec::new(),
            };
            outputs
                .for_each(|it| it.substitute(&table[it.entry.position], &replacement, &mut blank));
        }
        self.blank = blank;
    }
}

/// An output that has failed makes the IOCS bad, unless it has a status of its own to tell that.
pub(crate) fn is_consumed(cell: Cell, output: &table::Signal) -> bool {
    cell != Cell::Failed || output.has_status
}

/// Only a free-form module waits for its first values; the others have zeros or a loopback.
pub(crate) fn is_provided(cell: Cell, submodule: &SubmoduleLayout) -> bool {
    match cell {
        Cell::Unwritten => {
            !submodule.plugged.submodule.is_free_form
                || submodule.input_origin == InputOrigin::Loopback
        }
        Cell::Good(_) => true,
        Cell::Failed => false,
    }
}
