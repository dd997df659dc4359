//! The `[[module]]` tables.

use pnrt_profiles::Offer;
use pnrt_protocol::model::{Direction, Module};

use super::table::{Table, Value};
use super::{Problem, custom, encoder, rio};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Encoder,
    RemoteIo(rio::Kind),
    Custom,
}

/// Each `type`, with the keys that it has beside [`COMMON`].
const KINDS: [(&str, (Kind, &[&str])); 6] = [
    ("encoder", (Kind::Encoder, encoder::KEYS)),
    ("digital-input", rio(false, Direction::Input)),
    ("digital-output", rio(false, Direction::Output)),
    ("analog-input", rio(true, Direction::Input)),
    ("analog-output", rio(true, Direction::Output)),
    ("custom", (Kind::Custom, &["ident", "substitutes", "submodule"])),
];
const COMMON: &[&str] = &["slot", "type", "name", "alternative"];

const fn rio(is_analog: bool, direction: Direction) -> (Kind, &'static [&'static str]) {
    let kind = rio::Kind { is_analog, direction };
    (Kind::RemoteIo(kind), kind.keys())
}

/// What each slot offers, the access point included.
pub(super) fn offers(tables: Vec<Table<'_>>, product: &str) -> Result<Vec<(u16, Offer)>, Problem> {
    let mut offers: Vec<(u16, Offer)> = Vec::new();
    for table in tables {
        if table.get("type").is_none() {
            // It may be the misspelt one.
            table.allow(&[&[COMMON][..], &KINDS.map(|kind| kind.1.1)].concat())?;
        }
        let (kind, keys) = table.require("type", "\"digital-input\"")?.choice(&KINDS)?;
        let table = table.allow(&[COMMON, keys])?;
        let place = table.require("slot", "1")?;
        let slot = place.integer(0..=0x7FFF)?;
        if slot == 0 && (kind != Kind::Custom || offers.iter().any(|(slot, _)| *slot == 0)) {
            return Err(place.problem("is the device's one access point", "number modules from 1"));
        }
        let mut offer = match kind {
            Kind::Encoder => encoder::module(table)?,
            Kind::RemoteIo(kind) => rio::module(table, kind)?,
            Kind::Custom => custom::module(table, slot)?,
        };
        offer.label = table.text_or("name", &offer.module.name)?;
        let others =
            offers.iter().filter(|(other, _)| *other == slot).map(|(_, other)| other.module.ident);
        check_alternative(table, place, offer.module.ident, others.collect())?;
        offers.push((slot, offer));
    }
    if offers.iter().all(|(slot, _)| *slot != 0) {
        offers.push((0, Offer::passive(Module::access_point(product))));
    }
    Ok(offers)
}

/// A second entry for a slot or subslot has to say that it is meant, and differ from the `others`.
pub(super) fn check_alternative(
    table: Table<'_>,
    place: Value<'_>,
    ident: u32,
    others: Vec<u32>,
) -> Result<(), Problem> {
    match (others.is_empty(), table.flag_or("alternative", false)?) {
        (false, false) => Err(place.problem(
            "is taken",
            "choose another, or add `alternative = true` to let the PLC choose",
        )),
        (true, true) => Err(place.problem(
            "has no default before this alternative",
            "put the default first, without `alternative`",
        )),
        _ if others.contains(&ident) => Err(table.problem(
            "a PLC cannot tell this alternative from an earlier one",
            "give it another type, size or ident",
        )),
        _ => Ok(()),
    }
}
