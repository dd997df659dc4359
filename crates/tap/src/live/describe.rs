//! The submodules of a connection as the image has them: from the wire, the catalog and the notes.

use std::sync::Arc;

use pnrt_process_image::observed::{Doubt, Measure};
use pnrt_process_image::{Layout, Parts, Status};
use pnrt_profiles::{Function, PluggableModule, Station};
use pnrt_protocol::model::{
    self, Address, Coding, DataItem, DataType, Identity, IoData, Limits, MAX_IO_DATA, Module,
    Plugged, Subslot,
};
use pnrt_protocol::observer::{Connection, Submodule};

use super::channels::Channels;
use super::encoder::Encoder;
use super::{Entry, Note};
use crate::catalog::{Catalog, DIRECTIONS, Description};

/// All that is known of one submodule.
#[derive(Clone)]
pub(super) struct Described {
    pub address: Address,
    pub module_ident: u32,
    module: String,
    label: String,
    pub submodule: Arc<model::Submodule>,
    measures: Vec<Measure>,
    pub decoder: Decoder,
}

/// What makes a submodule's values of its telegrams.
#[derive(Clone)]
pub(super) enum Decoder {
    None,
    Encoder(Encoder),
    Channels(Channels),
}

impl Decoder {
    fn function(&self) -> Function {
        match self {
            Self::None => Function::Passive,
            Self::Encoder(encoder) => encoder.function(),
            Self::Channels(channels) => Function::RemoteIo(channels.group.clone()),
        }
    }

    /// Fills the values of `parts`, and says which of them are in doubt.
    pub fn decode(&mut self, parts: Parts<'_>, status: Status) -> Doubt {
        match self {
            Self::None => {}
            Self::Encoder(encoder) => return encoder.decode(parts, status),
            Self::Channels(channels) => channels.decode(parts),
        }
        Doubt::None
    }
}

/// One for each of the connection's submodules. `warn` hears what is missing or does not fit.
pub(super) fn describe(
    connection: &Connection,
    catalog: &Catalog,
    notes: &[&Note],
    warn: &mut dyn FnMut(String),
) -> Vec<Described> {
    let (descriptions, nothing) = (catalog.describe(connection), Note::default());
    let mut room = 16 * MAX_IO_DATA;
    let describe = |(wire, description): (&Submodule, &Description)| {
        let Submodule { address, module_ident, ident, .. } = *wire;
        let has_data = wire.input.length + wire.output.length > 0;
        let covering = notes.iter().filter(|note| has_data && note.covers(address));
        let note = covering.max_by_key(|note| note.subslot).map_or(&nothing, |note| note);
        let warn = &mut |text: String| warn(format!("{address}: {text}"));

        let mut data = DIRECTIONS.map(|direction| {
            let (known, length) =
                (&description.data[direction as usize], wire.data_object(direction).length);
            // A Connect can claim more than any frames hold.
            let length = if length <= room.min(MAX_IO_DATA) { length } else { 0 };
            room -= length;
            match known.length() == length {
                true => known.clone(),
                false => bytes(length),
            }
        });
        let mut measures = Vec::new();
        let decoder = if let Some(telegram) =
            description.telegram.filter(|_| data == description.data)
        {
            let encoder = Encoder::new(connection, &descriptions, address, telegram, note, warn);
            measures.extend(encoder.measure());
            Decoder::Encoder(encoder)
        } else if let Some(channels) = Channels::new(&mut data, note, &mut measures, warn) {
            Decoder::Channels(channels)
        } else {
            annotate(&mut data, note, &mut measures, warn);
            Decoder::None
        };
        let or = |name: &str, other: String| if name.is_empty() { other } else { name.into() };
        let module = or(&description.module, format!("Module {module_ident:#010x}"));
        let (name, [input, output]) =
            (or(&description.name, format!("Submodule {ident:#010x}")), data);
        let submodule =
            model::Submodule { api: address.api, ident, name, input, output, ..Default::default() };
        let named = notes.iter().find(|note| note.slot == address.slot && !note.name.is_empty());
        let label = named.map_or(&module, |note| &note.name).clone();
        let submodule = Arc::new(submodule);
        Described { address, module_ident, module, label, submodule, measures, decoder }
    };
    connection.submodules().iter().zip(&descriptions).map(describe).collect()
}

/// Data that nothing describes.
fn bytes(length: usize) -> IoData {
    let item = DataItem::new("Data", DataType::OctetString(length as u16));
    (length > 0).then_some(item).into_iter().collect()
}

/// Gives the signals of a submodule without channels what `note` says of them.
fn annotate(
    data: &mut [IoData; 2],
    note: &Note,
    measures: &mut Vec<Measure>,
    warn: &mut dyn FnMut(String),
) {
    for item in data.iter_mut().flat_map(|data| &mut data.items) {
        if item.use_as_bits && item.bits.is_empty() {
            let offsets = (0..=u8::MAX).take(8 * item.data_type.size());
            item.bits = offsets.map(|offset| (offset, format!("Bit {offset}"))).collect();
        }
    }
    for entry in &note.entries {
        let data = &mut data[entry.direction as usize];
        let Some(offset) = data.placed().nth(entry.index).map(|(bytes, _)| bytes.start) else {
            warn(entry.lacks("signals", data.items.len()));
            continue;
        };
        if !entry.name.is_empty() {
            data.items[entry.index].name = entry.name.clone();
        }
        if entry.line.is_some()
            && matches!(data.items[entry.index].data_type.coding(), Coding::Text | Coding::Octets)
        {
            warn(format!(
                "signal {} is no number, and cannot be scaled; add the GSDML, or `channels = \"analog\"`",
                entry.index + 1
            ));
        }
        measures.push(entry.measure(offset));
    }
}

impl Entry {
    pub(super) fn measure(&self, offset: usize) -> Measure {
        let Self { direction, unit, range, line, .. } = self.clone();
        Measure { direction, offset, unit, range, line }
    }

    /// The warning for an entry that is beyond the `count` of `what` there is.
    pub(super) fn lacks(&self, what: &str, count: usize) -> String {
        let (side, number) = (["input", "output"][self.direction as usize], self.index + 1);
        format!(
            "the configuration names {side} {number}, but of {side} {what} it has {count}; correct `number`, or add the GSDML"
        )
    }
}

/// The layout of a station with these submodules, which are in order and each in a subslot of its own.
pub(super) fn layout(name: &str, submodules: &[Described]) -> Layout {
    let (mut offers, mut plugged) = (Vec::new(), Vec::new());
    for members in submodules.chunk_by(|a, b| a.address.slot == b.address.slot) {
        let Described { address, module_ident, module, label, .. } = &members[0];
        let subslot = |it: &Described| Subslot::new(it.address.subslot, vec![it.submodule.clone()]);
        let function =
            |it: &Described| ((it.address.subslot, it.submodule.ident), it.decoder.function());
        let module = Module {
            ident: *module_ident,
            name: module.clone(),
            subslots: members.iter().map(subslot).collect(),
            ..Module::default()
        };
        plugged.extend(Plugged::defaults(address.slot, &Arc::new(module.clone())));
        let functions = members.iter().map(function).collect();
        offers.push((address.slot, PluggableModule { label: label.clone(), module, functions }));
    }
    let station = Station::new(name.into(), Identity::default(), Limits::default(), offers);
    let mut layout = Layout::new(&station, &plugged);
    for (place, described) in layout.places.iter_mut().zip(submodules) {
        place.measures = described.measures.clone();
    }
    layout
}
