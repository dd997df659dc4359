//! `simulate` and `simulate_faults`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use pnrt_profiles::rio::simulation::{Outputs, Shape, Source, TimedFault};
use pnrt_profiles::rio::{ChannelSetup, ValueType};
use pnrt_profiles::source::Faults;
use pnrt_protocol::model::Direction;

use super::channel::{Layers, PROCESS_VALUE, process_value};
use crate::config::Problem;
use crate::config::schema::Key;
use crate::config::schema::Shape::*;
use crate::config::table::Value;

pub(super) const KEYS: &[Key] = &[
    ("value", PROCESS_VALUE, "A constant signal"),
    ("loopback", Integer, "Wires the inputs to the outputs in this slot"),
    ("output", Integer, "The first of those outputs"),
    ("counter_s", Number, "Counts, with so much time between steps"),
    ("wave", Word(&SHAPES), "A periodic signal"),
    ("period_s", Number, "The period of the wave"),
    ("min", PROCESS_VALUE, "The lowest signal of a wave or counter"),
    ("max", PROCESS_VALUE, "The highest signal of a wave or counter"),
    ("step", Number, "By how much the counter rises"),
];
pub(super) const FAULT: &[Key] = &[
    ("fault", Word(&FAULTS), "What goes wrong"),
    ("start_s", Number, "When it comes first"),
    ("duration_s", Number, "How long it lasts, if not for good"),
    ("period_s", Number, "How often it comes, if not once"),
];
const SHAPES: [(&str, Shape); 3] =
    [("sine", Shape::Sine), ("ramp", Shape::Ramp), ("square", Shape::Square)];
const NO_FAULT: Faults =
    Faults { wire_break: false, short_circuit: false, supply: false, load: false };
const FAULTS: [(&str, Faults); 4] = [
    ("wire-break", Faults { wire_break: true, ..NO_FAULT }),
    ("short-circuit", Faults { short_circuit: true, ..NO_FAULT }),
    ("supply", Faults { supply: true, ..NO_FAULT }),
    ("load", Faults { load: true, ..NO_FAULT }),
];
/// The key that names each kind of source, and then its other keys.
const SOURCES: [&[&str]; 4] = [
    &["value"],
    &["loopback", "output"],
    &["counter_s", "min", "max", "step"],
    &["wave", "period_s", "min", "max"],
];

/// The wires from outputs to inputs. An input can come before its output in the file.
#[derive(Default)]
pub(in crate::config) struct Wiring<'a> {
    /// By slot: the terminals of its default module.
    terminals: HashMap<u16, Arc<Outputs>>,
    /// By slot: whether these are analog, and how many they are.
    offered: HashMap<u16, (bool, u16)>,
    /// The same, for each `loopback`.
    needed: Vec<(Value<'a>, u16, (bool, u16))>,
}

impl Wiring<'_> {
    /// The output terminals of the next module in `slot`.
    pub(super) fn offer(&mut self, slot: u16, is_analog: bool, count: u16) -> Arc<Outputs> {
        if self.offered.contains_key(&slot) {
            return Arc::default();
        }
        self.offered.insert(slot, (is_analog, count));
        self.terminals.entry(slot).or_default().clone()
    }

    /// Refuses a wire to an output that does not exist.
    pub fn check(&self) -> Result<(), Problem> {
        for (value, slot, (is_analog, count)) in &self.needed {
            if !self.offered.get(slot).is_some_and(|it| it.0 == *is_analog && it.1 >= *count) {
                let kind = if *is_analog { "analog" } else { "digital" };
                return Err(value.problem(
                    format!("needs {kind} output {count} in that slot"),
                    "name the slot of a module that has it",
                ));
            }
        }
        Ok(())
    }
}

/// The source of each of these inputs. Their module is in `own_slot` and has the outputs `own`.
pub(super) fn sources<'a>(
    layers: &Layers<'a>,
    setup: &ChannelSetup,
    own_slot: u16,
    own: &Arc<Outputs>,
    wiring: &mut Wiring<'a>,
) -> Result<Vec<Source>, Problem> {
    let (places, count) = layers.sharing("simulate");
    let Some(table) = layers.get("simulate").map(Value::table).transpose()? else {
        return Ok(vec![Source::Open; places.len()]);
    };
    table.allow(&[KEYS])?;
    table.only(SOURCES.iter().find(|keys| table.get(keys[0]).is_some()).unwrap_or(&SOURCES[3]))?;
    let (signal_type, is_analog) = (setup.parameters.signal_type, layers.kind.is_analog);
    let signal = |value: Value<'_>| match (is_analog, signal_type.range()) {
        (false, _) => process_value(value, ValueType::Boolean, 0.0..=1.0),
        // It may go beyond its range, to try out an overflow.
        (true, Some(_)) => value.number(-100.0..=100.0),
        (true, None) => value.number(-1e15..=1e15),
    };
    if let Some(value) = table.get("value") {
        return Ok(vec![Source::Constant(signal(value)?); places.len()]);
    }
    if let Some(value) = table.get("loopback") {
        let slot = value.integer(1..=0x7FFF)?;
        let same = layers.indices.start - places.start + 1;
        let first = table.integer_or("output", 1..=0x7FFF, same)? - 1;
        wiring.needed.push((value, slot, (is_analog, first + places.end)));
        let outputs =
            if slot == own_slot { own } else { wiring.terminals.entry(slot).or_default() };
        return Ok(places.map(|place| Source::Output(outputs.clone(), first + place)).collect());
    }
    let nominal = signal_type.range().or(setup.range.clone());
    let (min, max) = nominal.unwrap_or(0.0..=if is_analog { 100.0 } else { 1.0 }).into_inner();
    let min = table.optional("min", signal)?.unwrap_or(min);
    let max = table.optional("max", signal)?.unwrap_or(max);
    if let Some(period) = table.optional("counter_s", seconds)? {
        if !is_analog {
            table.only(&["counter_s"])?;
            return Ok(places.map(|bit| Source::CounterBit { period, bit }).collect());
        }
        if min >= max {
            return Err(table.problem("the counter's `min` is not below its `max`", "swap them"));
        }
        let step = table.optional("step", |value| value.number(1e-9..=1e15))?;
        let step = step.unwrap_or(signal_type.counting().1);
        return Ok(vec![Source::Counter { period, min, max, step }; places.len()]);
    }
    let shape = table.require("wave", "\"sine\"")?.choice(&SHAPES)?;
    let period = table.optional("period_s", seconds)?.unwrap_or(Duration::from_secs(10));
    let lag = |place| f64::from(place) / f64::from(count);
    Ok(places.map(|place| Source::Wave { shape, period, min, max, lag: lag(place) }).collect())
}

pub(super) fn faults(layers: &Layers<'_>) -> Result<Vec<TimedFault>, Problem> {
    let mut all = Vec::new();
    for table in layers.get("simulate_faults").map_or(Ok(Vec::new()), Value::few_tables)? {
        table.allow(&[FAULT])?;
        let mut faults = table.require("fault", "\"wire-break\"")?.choice(&FAULTS)?;
        // An input has no load, so it loses what voltage it has.
        if layers.kind.direction == Direction::Input {
            faults.supply |= std::mem::take(&mut faults.load);
        }
        let start = table.optional("start_s", |value| value.number(0.0..=1e9))?;
        let period = table.optional("period_s", seconds)?;
        let duration = match period {
            Some(_) => seconds(table.require("duration_s", "1")?)?,
            None => table.optional("duration_s", seconds)?.unwrap_or(Duration::MAX),
        };
        let start = Duration::from_secs_f64(start.unwrap_or_default());
        all.push(TimedFault { faults, start, duration, period });
    }
    Ok(all)
}

fn seconds(value: Value<'_>) -> Result<Duration, Problem> {
    value.number(0.00001..=1e9).map(Duration::from_secs_f64)
}
