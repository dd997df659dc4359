//! The `[[module]]` tables of remote IO. `docs/remote-io.md` describes each key.

mod channel;
mod simulate;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(super) use channel::CHANNEL;
use pnrt_profiles::PluggableModule;
use pnrt_profiles::rio::simulation::{Simulated, Source};
use pnrt_profiles::rio::{ChannelGroup, Kind, MOST_MIXED, Profile, Scale, StatusMode, ValueType};
use pnrt_protocol::model::{Direction, MAX_IO_DATA};
pub(super) use simulate::Wiring;

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::Table;
use channel::{ENTRY, Layers};

/// Those of the module, which can have those of a [`CHANNEL`] as well.
pub(super) const KEYS: &[Key] = &[
    ("channels", Integer, "How many channels it has"),
    ("inputs", Integer, "How many inputs a module of both directions has"),
    ("outputs", Integer, "How many outputs a module of both directions has"),
    ("profile", Word(&PROFILES), "FA has qualifier bits, PA status bytes, and plain neither"),
    ("status", Word(&STATUSES), "The table of PA's status codes"),
    ("data_type", Word(&DATA_TYPES), "The type of analog values"),
    ("readback", Flag, "The input data carry what is read back from each output"),
    ("input", List(&Inner(&[ENTRY, CHANNEL])), "Inputs that differ from the others"),
    ("output", List(&Inner(&[ENTRY, CHANNEL])), "Outputs that differ from the others"),
];
/// With IOPS and IOCS, so many bytes fit in a frame.
const MOST_BYTES: usize = MAX_IO_DATA - 2;

const PROFILES: [(&str, Profile); 3] =
    [("fa", Profile::Fa), ("pa", Profile::Pa(StatusMode::Detailed)), ("plain", Profile::Plain)];
pub(super) const STATUSES: [(&str, StatusMode); 3] = [
    ("detailed", StatusMode::Detailed),
    ("condensed", StatusMode::Condensed),
    ("classic", StatusMode::Classic),
];
const DATA_TYPES: [(&str, ValueType); 5] = [
    ("int16", ValueType::Int16),
    ("int32", ValueType::Int32),
    ("uint16", ValueType::UInt16),
    ("uint32", ValueType::UInt32),
    ("float32", ValueType::Float32),
];

/// What a module's `type` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Type {
    pub is_analog: bool,
    /// `None` for both.
    pub direction: Option<Direction>,
}

pub(super) fn module<'a>(
    table: Table<'a>,
    module_type: Type,
    slot: u16,
    wiring: &mut Wiring<'a>,
) -> Result<PluggableModule, Problem> {
    let [inputs, outputs] = counts(table, module_type)?;
    let profile = profile(table)?;
    let value_type = match module_type.is_analog {
        true => table.optional("data_type", |value| value.choice(&DATA_TYPES))?,
        false => Some(ValueType::Boolean),
    };
    refuse(table, "data_type", !module_type.is_analog, "analog channels")?;
    refuse(table, "readback", outputs == 0, "outputs")?;
    let mut group = ChannelGroup {
        profile,
        value_type: value_type.unwrap_or(if profile.is_pa() {
            ValueType::Float32
        } else {
            ValueType::Int16
        }),
        channels: Vec::new(),
        inputs,
        readback: table.flag_or("readback", false)?,
        terminals: None,
    };
    let kind =
        |direction| Kind { is_pa: profile.is_pa(), is_analog: module_type.is_analog, direction };
    let sides = [(kind(Direction::Input), inputs), (kind(Direction::Output), outputs)];
    let kinds = sides.iter().filter(|(_, count)| *count > 0).map(|(kind, _)| *kind);
    channel::check_keys(table, &Vec::from_iter(kinds))?;

    let driven = wiring.offer(slot, module_type.is_analog, outputs);
    let (mut terminals, mut resting) = (Vec::new(), Vec::new());
    for (kind, count) in sides {
        for layers in Layers::all(table, kind, count)? {
            let setup = layers.setup(group.value_type)?;
            let (signal_type, range) = (setup.parameters.signal_type, setup.range.as_ref());
            let sources = match kind.direction {
                Direction::Input => simulate::sources(&layers, &setup, slot, &driven, wiring)?,
                Direction::Output => {
                    let scale = Scale::new(signal_type, group.value_type, range);
                    let signal = scale.signal(setup.parameters.substitute_value);
                    resting.extend(layers.indices.clone().map(|_| signal));
                    layers.indices.clone().map(|i| Source::Output(driven.clone(), i)).collect()
                }
            };
            let faults = simulate::faults(&layers)?;
            terminals.extend(sources.into_iter().map(|source| (source, faults.clone())));
            group.channels.extend(layers.named(&setup)?);
        }
    }
    driven.fill(resting.into_iter());
    group.terminals = Some(Arc::new(Simulated(terminals)));

    let offer = group.offer(String::new());
    let submodules = offer.module.subslots.iter().flat_map(|subslot| &subslot.submodules);
    let lengths = submodules.map(|it| it.input.length().max(it.output.length()));
    match lengths.max() {
        Some(bytes) if bytes > MOST_BYTES => Err(table.problem(
            format!("these channels take {bytes} bytes, and a frame has room for {MOST_BYTES}"),
            "use fewer, or a smaller `data_type`",
        )),
        _ => Ok(offer),
    }
}

/// Refuses a `key` that `is_misplaced`, since it is only for some `others`.
fn refuse(table: Table<'_>, key: &str, is_misplaced: bool, others: &str) -> Result<(), Problem> {
    match table.get(key).filter(|_| is_misplaced) {
        Some(value) => Err(value.problem(format!("is only for {others}"), "remove it")),
        None => Ok(()),
    }
}

/// How many inputs and outputs there are.
fn counts(table: Table<'_>, module_type: Type) -> Result<[u16; 2], Problem> {
    let count = |key, most| table.require(key, "8")?.integer(1..=most);
    let Some(direction) = module_type.direction else {
        let counts = [count("inputs", MOST_MIXED)?, count("outputs", MOST_MIXED)?];
        return refuse(table, "channels", true, "a module of one direction").map(|()| counts);
    };
    let channels = count("channels", 8 * MOST_BYTES as u16)?;
    for key in ["inputs", "outputs"] {
        refuse(table, key, true, "the types `digital-io` and `analog-io`")?;
    }
    Ok(if direction == Direction::Input { [channels, 0] } else { [0, channels] })
}

fn profile(table: Table<'_>) -> Result<Profile, Problem> {
    let profile =
        table.optional("profile", |value| value.choice(&PROFILES))?.unwrap_or(Profile::Fa);
    refuse(table, "status", !profile.is_pa(), "`profile = \"pa\"`")?;
    Ok(table.optional("status", |value| value.choice(&STATUSES))?.map_or(profile, Profile::Pa))
}
