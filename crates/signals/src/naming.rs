//! What applications call the signals of each submodule's table.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use pnrt_process_image::Layout;
use pnrt_profiles::signal::{self as table, ItemPart, Source, Visibility};
use pnrt_profiles::{InputOrigin, ModuleKey, Station};
use pnrt_protocol::model::{Direction, Plugged};

use crate::{Catalog, Kind, Signal};

/// A submodule that a slot offers: its module, its subslot and its ident.
pub(crate) type Key = (ModuleKey, u16, u32);

pub(crate) fn key(plugged: &Plugged) -> Key {
    (ModuleKey::of(plugged), plugged.address.subslot, plugged.submodule.ident)
}

/// A signal of the catalog, as one submodule has it.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// In the catalog.
    pub index: usize,
    /// In the submodule's table.
    pub position: usize,
    pub row: Arc<table::Signal>,
}

/// A catalog, and the signals of each submodule. Alternatives for a slot share those that are alike.
#[derive(Debug, Default)]
pub(crate) struct Naming {
    pub catalog: Catalog,
    pub submodules: BTreeMap<Key, Vec<Entry>>,
    pub led: Option<usize>,
    paths: HashMap<String, usize>,
}

impl Naming {
    /// Of a device. A twin offers modules by the thousand, so those that do nothing count only if
    /// they are plugged by default.
    pub fn of_device(station: &Station) -> Self {
        let mut naming = Self::default();
        let led = Signal { is_output: true, ..signal("Device", "0/0", "signal_led", Kind::Bool) };
        naming.led = Some(naming.insert(led, &mut HashSet::new()));
        let defaults = HashSet::<Key>::from_iter(station.model.default_plugged().iter().map(key));
        for slot in &station.model.slots {
            for module in &slot.modules {
                for subslot in &module.subslots {
                    for submodule in &subslot.submodules {
                        let plugged = Plugged::new(slot.number, module, subslot.number, submodule);
                        let profile = station.profile(&plugged);
                        let is_idle = profile.input_origin() == InputOrigin::Application
                            && !submodule.is_free_form;
                        if !is_idle || defaults.contains(&key(&plugged)) {
                            let table = profile.signals(submodule, None);
                            naming.add(&plugged, station.label(&plugged), table);
                        }
                    }
                }
            }
        }
        naming
    }

    /// Of a station that is only observed.
    pub fn of_layout(layout: &Layout) -> Self {
        let mut naming = Self::default();
        for submodule in &layout.submodules {
            let mut table = submodule.signals(None);
            table.iter_mut().for_each(|row| row.is_writable = false);
            naming.add(&submodule.plugged, &submodule.label, table);
        }
        naming
    }

    fn add(&mut self, plugged: &Plugged, module: &str, table: Vec<table::Signal>) {
        let at = format!("{}/{}", plugged.address.slot, plugged.address.subslot);
        let (mut entries, mut taken) = (Vec::new(), HashSet::new());
        for (position, mut row) in table.into_iter().enumerate() {
            let name = match row.item().map(|item| item.part) {
                _ if row.visibility == Visibility::Servers => continue,
                Some(ItemPart::Bit { .. }) => continue,
                Some(ItemPart::Status) => format!("{}_status", row.name),
                _ => row.name.clone(),
            };
            // Applications get a data item as it is on the wire.
            if let Source::Item(item) = &mut row.source
                && item.scale.take().is_some()
            {
                (row.kind, row.unit) = (Kind::of(item.data_type), String::new());
            }
            let own = if row.label.is_empty() { &name } else { &row.label };
            let bytes = row.item().filter(|_| row.kind == Kind::Bytes);
            let signal = Signal {
                path: format!("{at}/{name}"),
                unit: row.unit.clone(),
                range: row.range.clone(),
                size: bytes.map_or(row.kind.data_type().size(), |item| item.bytes.len()),
                is_output: row.direction == Direction::Output,
                is_writable: row.is_writable,
                ..signal(module, &at, own, row.kind)
            };
            entries.push(Entry {
                index: self.insert(signal, &mut taken),
                position,
                row: row.into(),
            });
        }
        self.submodules.insert(key(plugged), entries);
    }

    /// Gives the index of `signal`. If another has its path, both its path and its name get a number.
    fn insert(&mut self, mut signal: Signal, taken: &mut HashSet<usize>) -> usize {
        let (name, path) = (signal.name.clone(), signal.path.clone());
        let shape = |it: &Signal| {
            (it.name[it.own..].to_owned(), it.kind, it.size, it.is_output, it.is_writable)
        };
        let mut number = 1;
        while let Some(&index) = self.paths.get(&signal.path) {
            let other = shape(&self.catalog.signals[index]);
            if other == shape(&signal) && taken.insert(index) {
                return index;
            }
            number += 1;
            signal.path = format!("{path}_{number}");
            if other.0 == shape(&signal).0 {
                signal.name = format!("{name}_{number}");
            }
        }
        let index = self.catalog.signals.len();
        taken.insert(index);
        self.paths.insert(signal.path.clone(), index);
        self.catalog.signals.push(Signal { word: self.catalog.all_words(), ..signal });
        index
    }
}

impl Catalog {
    /// The signals that `station` has as a device.
    pub fn of(station: &Station) -> Self {
        Naming::of_device(station).catalog
    }
}

fn signal(module: &str, at: &str, name: &str, kind: Kind) -> Signal {
    Signal {
        name: format!("{module}.{name}"),
        own: module.len() + 1,
        path: format!("{at}/{name}"),
        unit: String::new(),
        range: None,
        kind,
        size: kind.data_type().size(),
        is_output: false,
        is_writable: false,
        word: 0,
    }
}
