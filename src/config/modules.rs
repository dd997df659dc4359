//! The `[[module]]` tables.

use pnrt_profiles::Offer;
use pnrt_protocol::model::{Direction, Module};

use super::table::{Table, Value};
use super::{Problem, custom, encoder, rio};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Encoder,
    RemoteIo(rio::Type),
    Custom,
}

/// Each `type`, with the keys that it has beside [`COMMON`].
const KINDS: [(&str, (Kind, &[&str])); 8] = [
    ("encoder", (Kind::Encoder, encoder::KEYS)),
    ("digital-input", rio(false, Some(Direction::Input))),
    ("digital-output", rio(false, Some(Direction::Output))),
    ("digital-io", rio(false, None)),
    ("analog-input", rio(true, Some(Direction::Input))),
    ("analog-output", rio(true, Some(Direction::Output))),
    ("analog-io", rio(true, None)),
    ("custom", (Kind::Custom, custom::KEYS)),
];
const COMMON: &[&str] = &["slot", "type", "name", "alternative"];

const fn rio(is_analog: bool, direction: Option<Direction>) -> (Kind, &'static [&'static str]) {
    (Kind::RemoteIo(rio::Type { is_analog, direction }), rio::KEYS)
}

/// What each slot offers, the access point included.
pub(super) fn offers(tables: Vec<Table<'_>>, product: &str) -> Result<Vec<(u16, Offer)>, Problem> {
    let mut offers: Vec<(u16, Offer)> = Vec::new();
    let mut wiring = rio::Wiring::default();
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
            Kind::RemoteIo(kind) => rio::module(table, kind, slot, &mut wiring)?,
            Kind::Custom => custom::module(table, slot)?,
        };
        offer.label = table.text_or("name", &offer.module.name)?;
        let others =
            offers.iter().filter(|(other, _)| *other == slot).map(|(_, other)| other.module.ident);
        check_alternative(table, place, offer.module.ident, others.collect())?;
        offers.push((slot, offer));
    }
    wiring.check()?;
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
