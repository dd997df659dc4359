//! The `[[module]]` tables.

use std::collections::{HashMap, HashSet};

use pnrt_profiles::PluggableModule;
use pnrt_protocol::model::{Direction, Module};

use super::schema::Shape::*;
use super::schema::{Key, Shape};
use super::size::Size;
use super::table::{Table, Value};
use super::{Problem, custom, encoder, rio, twin};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Encoder,
    RemoteIo(rio::Type),
    Custom,
}

const ENCODER_TYPES: [(&str, Kind); 1] = [("encoder", Kind::Encoder)];
const RIO_TYPES: [(&str, Kind); 6] = [
    ("digital-input", rio(false, Some(Direction::Input))),
    ("digital-output", rio(false, Some(Direction::Output))),
    ("digital-io", rio(false, None)),
    ("analog-input", rio(true, Some(Direction::Input))),
    ("analog-output", rio(true, Some(Direction::Output))),
    ("analog-io", rio(true, None)),
];
const CUSTOM_TYPES: [(&str, Kind); 1] = [("custom", Kind::Custom)];

pub(super) const SHAPES: &[Shape] = &[Inner(ENCODER), Inner(RIO), Inner(CUSTOM), Inner(twin::KEYS)];
const ENCODER: &[&[Key]] = &[
    &[("type", Word(&ENCODER_TYPES), "An encoder")],
    PLACE,
    COMMON,
    encoder::KEYS,
    encoder::AXIS,
    encoder::SHIFTS,
];
const RIO: &[&[Key]] =
    &[&[("type", Word(&RIO_TYPES), "Remote IO")], PLACE, COMMON, rio::KEYS, rio::CHANNEL];
const CUSTOM: &[&[Key]] = &[
    &[("type", Word(&CUSTOM_TYPES), "A module that spells out its idents, data and records")],
    PLACE,
    COMMON,
    custom::KEYS,
    custom::CONTENT,
];
pub(super) const PLACE: &[Key] =
    &[("slot", Integer, "The number of its slot"), ("name", Text, "Its label in OPC UA")];
const COMMON: &[Key] =
    &[("alternative", Flag, "Offers it in a slot that has a default module already")];

const fn rio(is_analog: bool, direction: Option<Direction>) -> Kind {
    Kind::RemoteIo(rio::Type { is_analog, direction })
}

/// What each slot offers, the access point included.
pub(super) fn offers(
    tables: Vec<Table<'_>>,
    product: &str,
) -> Result<Vec<(u16, PluggableModule)>, Problem> {
    let mut offers: Vec<(u16, PluggableModule)> = Vec::new();
    let (mut wiring, mut size) = (rio::Wiring::default(), Size::default());
    let mut idents = Idents::default();
    for table in tables {
        if table.get("type").is_none() {
            // It may be the misspelt one.
            table.allow(&[ENCODER, RIO, CUSTOM].concat())?;
        }
        let types = [&ENCODER_TYPES[..], &RIO_TYPES, &CUSTOM_TYPES].concat();
        let kind = table.require("type", "\"digital-input\"")?.choice(&types)?;
        table.allow(match kind {
            Kind::Encoder => ENCODER,
            Kind::RemoteIo(_) => RIO,
            Kind::Custom => CUSTOM,
        })?;
        let place = table.require("slot", "1")?;
        let slot = place.integer(0..=0x7FFF)?;
        if slot == 0 && (kind != Kind::Custom || idents.0.contains_key(&0)) {
            return Err(place.problem("is the device's one access point", "number modules from 1"));
        }
        let mut offer = match kind {
            Kind::Encoder => encoder::module(table)?,
            Kind::RemoteIo(kind) => rio::module(table, kind, slot, &mut wiring)?,
            Kind::Custom => custom::module(table, slot)?,
        };
        offer.label = table.text_or("name", &offer.module.name)?;
        size.add(&offer.module, table)?;
        idents.add(table, place, slot, offer.module.ident)?;
        offers.push((slot, offer));
    }
    wiring.check()?;
    if !idents.0.contains_key(&0) {
        offers.push((0, PluggableModule::passive(Module::access_point(product))));
    }
    Ok(offers)
}

/// What is offered so far in each slot, or in each subslot of a module.
#[derive(Default)]
pub(super) struct Idents(HashMap<u16, HashSet<u32>>);

impl Idents {
    /// A second entry for one `number` has to say that it is meant, and differ from the others.
    pub(super) fn add(
        &mut self,
        table: Table<'_>,
        place: Value<'_>,
        number: u16,
        ident: u32,
    ) -> Result<(), Problem> {
        let others = self.0.entry(number).or_default();
        match (others.is_empty(), table.flag_or("alternative", false)?) {
            (false, false) => Err(place.problem(
                "is taken",
                "choose another, or add `alternative = true` to let the PLC choose",
            )),
            (true, true) => Err(place.problem(
                "has no default before this alternative",
                "put the default first, without `alternative`",
            )),
            _ if !others.insert(ident) => Err(table.problem(
                "a PLC cannot tell this alternative from an earlier one",
                "give it another type, size or ident",
            )),
            _ => Ok(()),
        }
    }
}
