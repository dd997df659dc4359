//! The twin: a device that takes its identity and modules from a vendor's GSDML.

mod encoder;
mod identity;
mod offers;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pnrt_profiles::config::{
    CommonKeys, Invalid, ModuleConfig, Result, Size, each, keys_of, only_for, optional, required,
};
use pnrt_profiles::encoder::config::EncoderSettings;
use pnrt_profiles::{Loopback, PluggableModule, Station};
use pnrt_protocol::gsdml::AccessPoint;
use pnrt_protocol::model::{Limits, Module};
use schemars::JsonSchema;
use serde::Deserialize;
use toml::Table;

use super::device::DeviceSettings;
use super::problem::unusable;
use super::{document, json_schema, read};
use crate::library::{Choice, Library};

/// What a twin has in a slot.
#[derive(Default, Deserialize, JsonSchema)]
struct SlotSettings {
    /// The number of its slot. It is required.
    #[schemars(range(min = 1, max = 0x7FFF))]
    slot: Option<u16>,
    /// Its label in OPC UA.
    name: Option<String>,
    /// In a twin: the ID of the GSDML's module that is plugged at the start.
    id: Option<String>,
    /// In a twin: the inputs repeat the outputs.
    loopback: Option<bool>,
    #[serde(flatten)]
    encoder: EncoderSettings,
}

/// A slot that a `[[module]]` describes.
#[derive(Default)]
struct Slot {
    /// Its `id` is spelt as in the GSDML.
    settings: SlotSettings,
    /// How many modules come before it in the file.
    index: usize,
}

pub(super) struct Twin {
    pub(super) station: Station,
    pub(super) file: PathBuf,
    pub(super) warnings: Vec<Invalid>,
}

/// That of a twin's `[[module]]`.
pub(super) fn schema() -> serde_json::Value {
    json_schema::of::<SlotSettings>()
}

/// The twin that `[device]` asks for, if it does, with what the `modules` say about its slots.
pub(super) fn twin(
    device: &DeviceSettings,
    modules: &Option<Vec<Table>>,
    folder: &Path,
) -> Result<Option<Twin>> {
    let in_device = |invalid: Invalid| invalid.at("device");
    let in_gsdml = |invalid: Invalid| invalid.at("gsdml").at("device");
    let Some(gsdml) = &device.gsdml else {
        let alone = |_| Err(Invalid::value("needs a GSDML", "set `gsdml` too"));
        return optional("access_point", device.access_point.as_ref(), alone).map_err(in_device);
    };
    let path = document::path(folder, gsdml).map_err(in_gsdml)?;
    let choice = Library::open(&path, None).and_then(|library| library.only());
    let Choice { path: file, description, reason } = choice.map_err(unusable).map_err(in_gsdml)?;
    let point = access_point(device, &description.access_points).map_err(in_device)?;
    offers::check(point).map_err(in_gsdml)?;
    let slots = slots(modules, point)?;
    let choices = slots.iter().filter_map(|(&slot, it)| Some((slot, it.settings.id.as_deref()?)));

    let mut offers = vec![(0, PluggableModule::passive(offers::head(&description, point)))];
    let (mut filled, mut passive) = (vec![0], BTreeSet::new());
    let (mut size, undescribed) = (Size::default(), Slot::default());
    for (number, modules) in offers::modules(point, &choices.collect()) {
        let slot = slots.get(&number).unwrap_or(&undescribed);
        for (is_default, module) in modules {
            // The others share what they have with all slots, and may be very many.
            if is_default {
                size.add(&module).map_err(in_device)?;
                filled.push(number);
            }
            let mut offer = slot.offer(module);
            if offer.module.is_encoder() {
                passive.extend(encoder::attach(&mut offer, &slot.encoder(number)?));
            }
            offers.push((number, offer));
        }
    }
    let limits = Limits { min_device_interval: point.min_device_interval, ..Limits::default() };
    let (name, identity, limits) = device.describe(identity::of(&description, point), limits)?;
    let mut station = Station::new(name, identity, limits, offers);
    for slot in &mut Arc::make_mut(&mut station.model).slots {
        slot.optional = filled.binary_search(&slot.number).is_err();
    }

    let chosen = (file != path).then(|| {
        let fault = format!("leads to {}, {reason}", file.display());
        Invalid::key("gsdml", fault, "name a file to fix the choice")
    });
    let faults = description.warnings.first().map(|first| {
        let fault = format!("has faulty items, first in {first}");
        Invalid::key("gsdml", fault, "`pnrt inspect` lists them")
    });
    let unsupported = some_of(offers::profisafe(point)).map(|names| {
        let cause = format!("PROFIsafe is not supported, so the twin lacks {names}");
        Invalid::table(cause, "a PLC that expects them is told so, and runs with the rest")
    });
    let passive = some_of(passive).map(|names| {
        let cause = format!("the encoder does not serve {names}, whose inputs stay zero");
        Invalid::table(cause, "use another telegram in the PLC project")
    });
    let warnings = [chosen, faults, unsupported, passive].into_iter().flatten().map(in_device);
    Ok(Some(Twin { station, file, warnings: warnings.collect() }))
}

/// The first few names, if there are any.
fn some_of(names: BTreeSet<String>) -> Option<String> {
    const SHOWN: usize = 3;
    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| format!("\"{name}\"")).collect();
    match names.len() {
        0 => None,
        1..=SHOWN => Some(shown.join(", ")),
        count => Some(format!("{} and {} more", shown.join(", "), count - SHOWN)),
    }
}

fn access_point<'a>(device: &DeviceSettings, points: &'a [AccessPoint]) -> Result<&'a AccessPoint> {
    let choices = Vec::from_iter(points.iter().map(|point| (point.module.id.as_str(), point)));
    let id = device.access_point.as_deref();
    Ok(optional("access_point", id, |id| read::choose(id, &choices))?.unwrap_or(&points[0]))
}

/// What the `modules` say, by the number of their slot.
fn slots(modules: &Option<Vec<Table>>, point: &AccessPoint) -> Result<BTreeMap<u16, Slot>> {
    let (mut slots, schema) = (BTreeMap::new(), schema());
    each("module", modules, |table| {
        if read::find(table, "type").is_some() {
            let remedy = "name a module of the GSDML by `id`";
            return Err(Invalid::key("type", "has no place in a twin", remedy));
        }
        let mut settings: SlotSettings = read::settings(table.clone(), &schema)?;
        let number = required("slot", settings.slot, "1")?;
        let allowed = point.modules.iter().filter(|placed| placed.allowed.contains(number));
        let allowed = Vec::from_iter(allowed.map(|placed| (&*placed.item.id, &*placed.item)));
        if allowed.is_empty() || !point.slots.contains(number) {
            let remedy = "`pnrt inspect` shows the device's slots";
            return Err(Invalid::key("slot", "takes no module", remedy));
        }
        if let Some(key) = keys_of(&settings.encoder).first() {
            let takes_encoder = allowed.iter().any(|(_, item)| item.is_encoder());
            only_for(key, !takes_encoder, "a slot that takes an encoder")?;
        }
        settings.id = optional("id", settings.id, |id| match read::choose(&id, &allowed)? {
            item if item.submodules.iter().all(|placed| placed.item.profisafe) => {
                Err(Invalid::value("needs PROFIsafe, which is not supported", "choose another"))
            }
            item => Ok(item.id.clone()),
        })?;
        if slots.insert(number, Slot { settings, index: slots.len() }).is_some() {
            let remedy = "remove one; the PLC may choose other modules anyway";
            return Err(Invalid::key("slot", "is taken", remedy));
        }
        Ok(())
    })?;
    Ok(slots)
}

impl Slot {
    /// A vendor's module with the label and the profiles that the file asks for.
    fn offer(&self, module: Module) -> PluggableModule {
        let mut offer = PluggableModule::passive(module);
        offer.label = self.settings.name.clone().unwrap_or(offer.label);
        if self.settings.loopback == Some(true) {
            for subslot in &offer.module.subslots {
                let keys = subslot.submodules.iter().map(|it| (subslot.number, it.ident));
                offer.profiles.extend(keys.map(|key| (key, Arc::new(Loopback) as _)));
            }
        }
        offer
    }

    /// The encoder of ours that the file describes.
    fn encoder(&self, slot: u16) -> Result<PluggableModule> {
        let common = CommonKeys { index: self.index, slot, module_type: "encoder", name: None };
        self.settings.encoder.module(common, &mut ()).map_err(|it| it.at(self.index).at("module"))
    }
}
