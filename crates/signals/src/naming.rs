//! Which signals each kind of submodule has, and where their values are.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use pnrt_process_image::Layout;
use pnrt_profiles::rio::Scale;
use pnrt_profiles::{Function, ModuleKey, Station};
use pnrt_protocol::model::{Direction, Plugged};

use crate::{Catalog, Kind, Signal};

/// What an encoder's sensor is told, in the order in which `wiring` takes it.
///
/// The short names of built-in signals are final: another could be one that a user has given. A new
/// one gets its full name as its own too, with `own` at 0.
pub(crate) const SENSOR: [(&str, Kind, &str); 6] = [
    ("steps", Kind::I64, ""),
    ("steps_per_second", Kind::F64, "1/s"),
    ("temperature", Kind::F64, "°C"),
    ("probe1", Kind::Bool, ""),
    ("probe2", Kind::Bool, ""),
    ("mark", Kind::Bool, ""),
];

/// A submodule that a slot offers: its module, its subslot and its ident.
pub(crate) type Key = (ModuleKey, u16, u32);

pub(crate) fn key(plugged: &Plugged) -> Key {
    (ModuleKey::of(plugged), plugged.address.subslot, plugged.submodule.ident)
}

/// Where a signal is in its submodule.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    /// With the signal that an output has while it does not work.
    Channel(u16, f64),
    Item(Direction, Range<usize>),
    Sensor,
    Position,
    Velocity,
}

/// A catalog, and the signals of each submodule. Alternatives for a slot share those that are alike.
#[derive(Debug, Default)]
pub(crate) struct Naming {
    pub catalog: Catalog,
    pub submodules: HashMap<Key, Vec<(usize, Origin)>>,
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
                        let function = station.function(&plugged);
                        let is_idle =
                            matches!(function, Function::Passive) && !submodule.is_free_form;
                        if !is_idle || defaults.contains(&key(&plugged)) {
                            naming.add(&plugged, station.label(&plugged), &function, true);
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
        for place in &layout.places {
            naming.add(&place.plugged, &place.label, &place.function, false);
        }
        naming
    }

    fn add(&mut self, plugged: &Plugged, label: &str, function: &Function, is_ours: bool) {
        let at = format!("{}/{}", plugged.address.slot, plugged.address.subslot);
        let new = |name: &str, kind, unit: &str| Signal {
            unit: unit.into(),
            ..signal(label, &at, name, kind)
        };
        let mut found = Vec::new();
        match function {
            Function::RemoteIo(group) => {
                for (number, setup) in group.all().zip(&group.channels) {
                    let (kind, parameters) = (group.kind(number), &setup.parameters);
                    let is_output = kind.direction == Direction::Output;
                    let standard = group.channel_name(number);
                    let name = if setup.label.is_empty() { &standard } else { &setup.label };
                    let unit = Some(parameters.signal_type.unit()).filter(|unit| !unit.is_empty());
                    let kind = if kind.is_analog { Kind::F64 } else { Kind::Bool };
                    let signal = Signal {
                        path: format!("{at}/{standard}"),
                        is_output,
                        is_writable: is_ours && !is_output,
                        signal_type: Some(parameters.signal_type),
                        ..new(name, kind, unit.unwrap_or(&setup.unit))
                    };
                    let scale =
                        Scale::new(parameters.signal_type, group.value_type, setup.range.as_ref());
                    let rest = if is_output { rest(parameters, &scale) } else { 0.0 };
                    found.push((signal, Origin::Channel(number, rest)));
                }
            }
            Function::Encoder(encoder, _) => {
                let units = if encoder.axis.is_linear() { ["mm", "mm/s"] } else { ["°", "rpm"] };
                for (name, kind, unit) in SENSOR.into_iter().filter(|_| is_ours) {
                    found.push((
                        Signal { is_writable: true, ..new(name, kind, unit) },
                        Origin::Sensor,
                    ));
                }
                found.push((new("position", Kind::F64, units[0]), Origin::Position));
                found.push((new("velocity", Kind::F64, units[1]), Origin::Velocity));
            }
            _ => {}
        }
        if !matches!(function, Function::RemoteIo(_)) {
            for direction in [Direction::Input, Direction::Output] {
                let is_output = direction == Direction::Output;
                let is_writable = is_ours && !is_output && !function.is_equipment();
                let mut add = |name: &str, kind, bytes: Range<usize>| {
                    let signal =
                        Signal { size: bytes.len(), is_output, is_writable, ..new(name, kind, "") };
                    found.push((signal, Origin::Item(direction, bytes)));
                };
                for (bytes, item) in plugged.submodule.data(direction).placed() {
                    let kind = Kind::of(item.data_type);
                    let size =
                        if kind == Kind::Bytes { bytes.len() } else { kind.data_type().size() };
                    add(&item.name, kind, bytes.start..bytes.start + size);
                    if size < bytes.len() {
                        add(&format!("{}_status", item.name), Kind::U8, bytes.end - 1..bytes.end);
                    }
                }
            }
        }
        let mut taken = HashSet::new();
        let found =
            found.into_iter().map(|(signal, origin)| (self.insert(signal, &mut taken), origin));
        let found = found.collect();
        self.submodules.insert(key(plugged), found);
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

/// The signal of an output's substitute value.
pub(crate) fn rest(parameters: &pnrt_profiles::rio::Parameters, scale: &Scale) -> f64 {
    let value = parameters.substitute_value;
    scale.signal(if parameters.inversion { 1.0 - value } else { value })
}

fn signal(module: &str, at: &str, name: &str, kind: Kind) -> Signal {
    Signal {
        name: format!("{module}.{name}"),
        own: module.len() + 1,
        path: format!("{at}/{name}"),
        unit: String::new(),
        signal_type: None,
        kind,
        size: kind.data_type().size(),
        is_output: false,
        is_writable: false,
        word: 0,
    }
}
