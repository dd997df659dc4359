//! The twin: a device that takes its identity and modules from a vendor's GSDML.

mod encoder;
mod identity;
mod offers;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pnrt_profiles::{Function, PluggableModule, Station};
use pnrt_protocol::gsdml::{AccessPoint, Description};
use pnrt_protocol::model::Limits;

use super::encoder::{AXIS, SHIFTS};
use super::modules::PLACE;
use super::schema::Key;
use super::schema::Shape::*;
use super::size::Size;
use super::table::{Table, Value};
use super::{Problem, device};
use crate::library::{Choice, Library};

/// The keys of a twin's `[[module]]`.
pub(super) const KEYS: &[&[Key]] = &[PLACE, OWN, super::encoder::KEYS, AXIS, SHIFTS];
const OWN: &[Key] = &[
    ("id", Text, "In a twin: the ID of the GSDML's module that is plugged at the start"),
    ("loopback", Flag, "In a twin: the inputs repeat the outputs"),
];

pub(super) struct Twin {
    pub(super) station: Station,
    pub(super) file: PathBuf,
    pub(super) warnings: Vec<Problem>,
}

/// The twin that `[device]` asks for, if it does, with what the `modules` say about its slots.
pub(super) fn twin(
    device: Table<'_>,
    modules: &[Table<'_>],
    folder: &Path,
) -> Result<Option<Twin>, Problem> {
    let Some(gsdml) = device.get("gsdml") else {
        let alone = |value: Value<'_>| Err(value.problem("needs a GSDML", "set `gsdml` too"));
        return device.optional("access_point", alone);
    };
    let path = gsdml.path(folder)?;
    let unusable = |message: String| gsdml.unusable(&message);
    let Choice { path: file, description, reason } =
        Library::open(&path, None).and_then(|library| library.only()).map_err(unusable)?;
    let point = access_point(device, &description)?;
    offers::check(point).map_err(|cause| gsdml.problem(cause, "no twin can be made of it"))?;
    let (tables, choices) = slots(modules, point)?;

    let mut offers = vec![(0, PluggableModule::passive(offers::head(&description, point)))];
    let (mut filled, mut passive) = (vec![0], BTreeSet::new());
    let mut size = Size::default();
    for (slot, modules) in offers::modules(point, &choices) {
        let table = tables.get(&slot).copied().unwrap_or(Table::EMPTY);
        for (is_default, module) in modules {
            // The others share what they have with all slots, and may be very many.
            if is_default {
                size.add(&module, device)?;
                filled.push(slot);
            }
            let mut offer = equip(PluggableModule::passive(module), table)?;
            if offer.module.is_encoder() {
                passive.extend(encoder::graft(&mut offer, &super::encoder::module(table)?));
            }
            offers.push((slot, offer));
        }
    }
    let limits = Limits { min_device_interval: point.min_device_interval, ..Limits::default() };
    let mut station = Station::new(
        device::name(device)?,
        device::identity(device, identity::of(&description, point))?,
        device::limits(device, limits)?,
        offers,
    );
    for slot in &mut Arc::make_mut(&mut station.model).slots {
        slot.optional = filled.binary_search(&slot.number).is_err();
    }

    let chosen = (file != path).then(|| {
        gsdml.problem(
            format!("leads to {}, {reason}", file.display()),
            "name a file to fix the choice",
        )
    });
    let faults = description.warnings.first().map(|first| {
        gsdml.problem(format!("has faulty items, first in {first}"), "`pnrt inspect` lists them")
    });
    let unsupported = some_of(offers::profisafe(point)).map(|names| {
        let cause = format!("PROFIsafe is not supported, so the twin lacks {names}");
        device.problem(cause, "a PLC that expects them is told so, and runs with the rest")
    });
    let passive = some_of(passive).map(|names| {
        let cause = format!("the encoder does not serve {names}, whose inputs stay zero");
        device.problem(cause, "use another telegram in the PLC project")
    });
    let warnings = [chosen, faults, unsupported, passive].into_iter().flatten().collect();
    Ok(Some(Twin { station, file, warnings }))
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

fn access_point<'a>(
    device: Table<'_>,
    description: &'a Description,
) -> Result<&'a AccessPoint, Problem> {
    let points = &description.access_points;
    let choices: Vec<_> = points.iter().map(|point| (point.module.id.as_str(), point)).collect();
    Ok(device.optional("access_point", |value| value.choice(&choices))?.unwrap_or(&points[0]))
}

type BySlot<T> = BTreeMap<u16, T>;

/// The table of each slot that has one, and the ID of the module that it plugs.
fn slots<'a, 'b>(
    modules: &[Table<'a>],
    point: &'b AccessPoint,
) -> Result<(BySlot<Table<'a>>, BySlot<&'b str>), Problem> {
    let (mut tables, mut choices) = (BySlot::new(), BySlot::new());
    for table in modules {
        if let Some(kind) = table.get("type") {
            return Err(
                kind.problem("has no place in a twin", "name a module of the GSDML by `id`")
            );
        }
        table.allow(KEYS)?;
        let place = table.require("slot", "1")?;
        let slot = place.integer(1..=0x7FFF)?;
        let allowed = point.modules.iter().filter(|placed| placed.allowed.contains(slot));
        let allowed: Vec<_> = allowed.map(|placed| (&*placed.item.id, &*placed.item)).collect();
        if allowed.is_empty() || !point.slots.contains(slot) {
            return Err(place.problem("takes no module", "`pnrt inspect` shows the device's slots"));
        }
        if !allowed.iter().any(|(_, item)| item.is_encoder()) {
            table.allow(&[PLACE, OWN])?;
        }
        if tables.insert(slot, *table).is_some() {
            return Err(
                place.problem("is taken", "remove one; the PLC may choose other modules anyway")
            );
        }
        if let Some(value) = table.get("id") {
            let item = value.choice(&allowed)?;
            if item.submodules.iter().all(|placed| placed.item.profisafe) {
                return Err(
                    value.problem("needs PROFIsafe, which is not supported", "choose another")
                );
            }
            choices.insert(slot, item.id.as_str());
        }
    }
    Ok((tables, choices))
}

/// Gives a module the label and the functions that the table of its slot asks for.
fn equip(mut offer: PluggableModule, table: Table<'_>) -> Result<PluggableModule, Problem> {
    offer.label = table.text_or("name", &offer.label)?;
    if table.flag_or("loopback", false)? {
        for subslot in &offer.module.subslots {
            let keys = subslot.submodules.iter().map(|submodule| (subslot.number, submodule.ident));
            offer.functions.extend(keys.map(|key| (key, Function::Loopback)));
        }
    }
    Ok(offer)
}
