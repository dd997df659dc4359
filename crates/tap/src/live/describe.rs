//! The submodules of a connection as the image has them: from the wire, the catalog and the notes.

use std::sync::Arc;

use pnrt_process_image::Layout;
use pnrt_profiles::encoder::observed::ObservedEncoder;
use pnrt_profiles::rio::observed::ObservedChannels;
use pnrt_profiles::signal::Annotation;
use pnrt_profiles::{Passive, PluggableModule, Station, SubmoduleProfile};
use pnrt_protocol::model::{
    self, Address, Coding, DataItem, DataType, Identity, IoData, Limits, MAX_IO_DATA, Module,
    Plugged, Subslot,
};
use pnrt_protocol::observer::{Connection, Submodule};

use super::Note;
use crate::catalog::{Catalog, DIRECTIONS, Description};

/// All that is known of one submodule.
#[derive(Clone)]
pub(super) struct Described {
    pub address: Address,
    pub module_ident: u32,
    module: String,
    label: String,
    pub submodule: Arc<model::Submodule>,
    pub decoder: Decoder,
}

/// The profile that a submodule was recognised as.
#[derive(Clone)]
pub(super) enum Decoder {
    Passive(Passive),
    Encoder(ObservedEncoder),
    Channels(ObservedChannels),
}

impl Decoder {
    fn profile(&self) -> Arc<dyn SubmoduleProfile> {
        match self {
            Self::Passive(passive) => Arc::new(passive.clone()),
            Self::Encoder(encoder) => Arc::new(encoder.profile()),
            Self::Channels(channels) => channels.profile.clone(),
        }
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
        let decoder =
            if let Some(telegram) = description.telegram.filter(|_| data == description.data) {
                let all = connection.submodules().iter().zip(&descriptions);
                let in_slot = all.filter(|(it, _)| it.address.slot == address.slot);
                let records = in_slot.flat_map(|(_, it)| &it.item).flat_map(|item| &item.records);
                Decoder::Encoder(ObservedEncoder::new(
                    connection,
                    address.slot,
                    records,
                    telegram,
                    &note.encoder,
                    warn,
                ))
            } else if let Some(channels) =
                ObservedChannels::new(&mut data, note.channels, note.status, &note.entries, warn)
            {
                Decoder::Channels(channels)
            } else {
                Decoder::Passive(Passive { annotations: annotate(&mut data, note, warn) })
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
        Described { address, module_ident, module, label, submodule, decoder }
    };
    connection.submodules().iter().zip(&descriptions).map(describe).collect()
}

/// Data that nothing describes.
fn bytes(length: usize) -> IoData {
    let item = DataItem::new("Data", DataType::OctetString(length as u16));
    (length > 0).then_some(item).into_iter().collect()
}

/// Gives the signals of a submodule without channels what `note` says of them.
fn annotate(data: &mut [IoData; 2], note: &Note, warn: &mut dyn FnMut(String)) -> Vec<Annotation> {
    let mut annotations = Vec::new();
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
        if entry.scale.is_some()
            && matches!(data.items[entry.index].data_type.coding(), Coding::Text | Coding::Octets)
        {
            warn(format!(
                "signal {} is no number, and cannot be scaled; add the GSDML, or `channels = \"analog\"`",
                entry.index + 1
            ));
        }
        annotations.push(entry.at(offset));
    }
    annotations
}

/// The layout of a station with these submodules, which are in order and each in a subslot of its own.
pub(super) fn layout(name: &str, submodules: &[Described]) -> Layout {
    let (mut offers, mut plugged) = (Vec::new(), Vec::new());
    for members in submodules.chunk_by(|a, b| a.address.slot == b.address.slot) {
        let Described { address, module_ident, module, label, .. } = &members[0];
        let subslot = |it: &Described| Subslot::new(it.address.subslot, vec![it.submodule.clone()]);
        let profile =
            |it: &Described| ((it.address.subslot, it.submodule.ident), it.decoder.profile());
        let module = Module {
            ident: *module_ident,
            name: module.clone(),
            subslots: members.iter().map(subslot).collect(),
            ..Module::default()
        };
        plugged.extend(Plugged::defaults(address.slot, &Arc::new(module.clone())));
        let profiles = members.iter().map(profile).collect();
        offers.push((address.slot, PluggableModule { label: label.clone(), module, profiles }));
    }
    let station = Station::new(name.into(), Identity::default(), Limits::default(), offers);
    Layout::new(&station, &plugged)
}
