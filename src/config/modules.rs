//! The `[[module]]` tables.

use std::sync::Arc;
use std::time::Duration;

use pnrt_profiles::Offer;
use pnrt_profiles::rio::{ChannelGroup, SignalType};
use pnrt_profiles::simulation::{Constant, Shape, Wave};
use pnrt_profiles::source::Terminals;
use pnrt_protocol::model::{Direction, MAX_IO_DATA, Module};

use super::table::{Table, Value};
use super::{Problem, custom, encoder};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Encoder,
    Digital(Direction),
    Analog(Direction),
    Custom,
}

/// Each `type`, with the keys that it has beside [`COMMON`].
const KINDS: [(&str, (Kind, &[&str])); 6] = [
    ("encoder", (Kind::Encoder, encoder::KEYS)),
    (
        "digital-input",
        (Kind::Digital(Direction::Input), &["channels", "substitute_value", "simulate"]),
    ),
    ("digital-output", (Kind::Digital(Direction::Output), &["channels", "substitute_value"])),
    (
        "analog-input",
        (Kind::Analog(Direction::Input), &["channels", "signal", "substitute_value", "simulate"]),
    ),
    (
        "analog-output",
        (Kind::Analog(Direction::Output), &["channels", "signal", "substitute_value"]),
    ),
    ("custom", (Kind::Custom, &["ident", "substitutes", "submodule"])),
];
const COMMON: &[&str] = &["slot", "type", "name", "alternative"];
const SIGNALS: [(&str, SignalType); 5] = [
    ("4-20mA", SignalType::Current4To20),
    ("0-20mA", SignalType::Current0To20),
    ("0-10V", SignalType::Voltage0To10),
    ("+-10V", SignalType::VoltagePlusMinus10),
    ("±10V", SignalType::VoltagePlusMinus10),
];
const SHAPES: [(&str, Shape); 3] =
    [("sine", Shape::Sine), ("ramp", Shape::Ramp), ("square", Shape::Square)];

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
            Kind::Digital(direction) => channels(table, direction, SignalType::Digital24V)?,
            Kind::Analog(direction) => channels(
                table,
                direction,
                table.require("signal", "\"4-20mA\"")?.choice(&SIGNALS)?,
            )?,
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

fn channels(
    table: Table<'_>,
    direction: Direction,
    signal_type: SignalType,
) -> Result<Offer, Problem> {
    // With their qualifiers and the IOPS, so many fit in a frame.
    let bits = if signal_type == SignalType::Digital24V { 2 } else { 17 };
    let channels =
        table.require("channels", "8")?.integer(1..=((MAX_IO_DATA - 2) * 8 / bits) as u16)?;
    let (lowest, highest) = signal_type.process_range().into_inner();
    let substitute_value =
        table.integer_or("substitute_value", lowest as i16..=highest as i16, 0)?.into();
    let terminals =
        table.optional("simulate", |value| simulation(value.table()?, signal_type, channels))?;
    Ok(ChannelGroup { direction, signal_type, channels, substitute_value, terminals }
        .offer(String::new()))
}

fn simulation(
    table: Table<'_>,
    signal_type: SignalType,
    channels: u16,
) -> Result<Arc<dyn Terminals>, Problem> {
    let (lowest, highest) = signal_type.range().into_inner();
    // An analog signal may go beyond its range, to try out a bad qualifier.
    let signal = |value: Value<'_>| {
        value.number(if signal_type == SignalType::Digital24V { 0.0..=1.0 } else { -100.0..=100.0 })
    };
    if let Some(value) = table.get("value") {
        table.allow(&[&["value"]])?;
        return Ok(Arc::new(Constant(signal(value)?)));
    }
    table.allow(&[&["value", "wave", "period_s", "min", "max"]])?;
    Ok(Arc::new(Wave {
        shape: table.require("wave", "\"sine\"")?.choice(&SHAPES)?,
        period: Duration::from_secs_f64(
            table.optional("period_s", |value| value.number(0.001..=1e6))?.unwrap_or(10.0),
        ),
        min: table.optional("min", signal)?.unwrap_or(lowest),
        max: table.optional("max", signal)?.unwrap_or(highest),
        channels,
    }))
}
