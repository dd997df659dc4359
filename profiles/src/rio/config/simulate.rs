//! `simulate` and `simulate_faults`.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use derive_setters::Setters;
use pnrt_protocol::model::Direction;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ProcessValue, Run};
use crate::config::{CommonKeys, Invalid, Result, each, keys_of, optional, required};
use crate::rio::simulation::{Outputs, Shape, Source, TimedFault};
use crate::rio::{ChannelSetup, ValueType};
use crate::source::Faults;

const MIN_SECONDS: f64 = 0.00001;
const MAX_SECONDS: f64 = 1e9;

/// A simulated signal. It needs one of `value`, `loopback`, `counter_s` and `wave`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct ChannelSimulation {
    /// A constant signal.
    value: Option<ProcessValue>,
    /// Wires the inputs to the outputs in this slot.
    #[schemars(range(min = 1, max = 0x7FFF))]
    loopback: Option<u16>,
    /// The first output that `loopback` wires.
    #[schemars(range(min = 1, max = 0x7FFF))]
    output: Option<u16>,
    /// Counts, with so much time between steps.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    counter_s: Option<f64>,
    /// A periodic signal.
    wave: Option<Shape>,
    /// The period of the wave.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    period_s: Option<f64>,
    /// The lowest signal of a wave or counter.
    min: Option<ProcessValue>,
    /// The highest signal of a wave or counter.
    max: Option<ProcessValue>,
    /// By how much the counter rises.
    #[schemars(range(min = 1e-9, max = 1e15))]
    step: Option<f64>,
}

/// A fault that comes by the clock. It needs `fault`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct ChannelFault {
    /// What goes wrong.
    fault: Option<FaultKind>,
    /// When it comes first.
    #[schemars(range(min = 0, max = MAX_SECONDS))]
    start_s: Option<f64>,
    /// How long it lasts, if not for good.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    duration_s: Option<f64>,
    /// How often it comes, if not once.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    period_s: Option<f64>,
}

/// What can go wrong at a terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum FaultKind {
    WireBreak,
    ShortCircuit,
    Supply,
    Load,
}

/// The wires from outputs to inputs. An input can come before its output in the file.
#[derive(Default)]
pub struct Wiring {
    /// By slot: the terminals of its default module.
    terminals: HashMap<u16, Arc<Outputs>>,
    /// By slot: whether these are analog, and how many they are.
    offered: HashMap<u16, (bool, u16)>,
    /// The same for each `loopback`, with the error if they are not there.
    needed: Vec<(u16, (bool, u16), Invalid)>,
}

impl Wiring {
    /// The output terminals of the next module in `slot`.
    pub(super) fn offer(&mut self, slot: u16, is_analog: bool, count: u16) -> Arc<Outputs> {
        if self.offered.contains_key(&slot) {
            return Arc::default();
        }
        self.offered.insert(slot, (is_analog, count));
        self.terminals.entry(slot).or_default().clone()
    }

    /// Notes that `run`, in the module with the keys `common`, is wired to `count` outputs in `slot`.
    fn need(&mut self, slot: u16, count: u16, run: &Run<'_>, common: CommonKeys<'_>) {
        let kind = if run.kind.is_analog { "analog" } else { "digital" };
        let fault = format!("needs {kind} output {count} in that slot");
        let invalid = Invalid::key("loopback", fault, "name the slot of a module that has it");
        let invalid = run.locate(invalid.at("simulate")).at(common.index);
        self.needed.push((slot, (run.kind.is_analog, count), invalid));
    }

    /// Refuses a wire to an output that does not exist.
    pub(super) fn check(&self) -> Result<()> {
        for (slot, (is_analog, count), invalid) in &self.needed {
            if !self.offered.get(slot).is_some_and(|it| it.0 == *is_analog && it.1 >= *count) {
                return Err(invalid.clone());
            }
        }
        Ok(())
    }
}

/// The source of each of these inputs. Their module has the keys `common` and the outputs `own`.
pub(super) fn sources(
    run: &Run<'_>,
    setup: &ChannelSetup,
    common: CommonKeys<'_>,
    own: &Arc<Outputs>,
    wiring: &mut Wiring,
) -> Result<Vec<Source>> {
    let (positions, count) = run.simulated_positions();
    let Some(settings) = run.get(|it| it.simulate.as_ref()) else {
        return Ok(vec![Source::Open; positions.len()]);
    };
    settings.check_keys(run.kind.is_analog).map_err(|it| it.at("simulate"))?;
    if let Some(slot) = settings.loopback {
        let first = settings.output.map_or(run.indices.start - positions.start, |it| it - 1);
        wiring.need(slot, first + positions.end, run, common);
        let outputs =
            if slot == common.slot { own } else { wiring.terminals.entry(slot).or_default() };
        return Ok(positions.map(|at| Source::Output(outputs.clone(), first + at)).collect());
    }
    let sources = positions.map(|at| settings.generator(setup, at, count));
    sources.collect::<Result<_>>().map_err(|it| it.at("simulate"))
}

impl ChannelSimulation {
    /// Refuses the keys of one kind of source beside another.
    fn check_keys(&self, is_analog: bool) -> Result<()> {
        let own: &[&str] = match self {
            Self { value: Some(_), .. } => &["value"],
            Self { loopback: Some(_), .. } => &["loopback", "output"],
            Self { counter_s: Some(_), .. } if is_analog => &["counter_s", "min", "max", "step"],
            Self { counter_s: Some(_), .. } => &["counter_s"],
            _ => &["wave", "period_s", "min", "max"],
        };
        match keys_of(self).iter().find(|key| !own.contains(&key.as_str())) {
            Some(key) => Err(Invalid::unknown(key, format!("use one of: {}", own.join(", ")))),
            None => Ok(()),
        }
    }

    /// The constant, counter or wave of the input at `position` among `count`.
    fn generator(&self, setup: &ChannelSetup, position: u16, count: u16) -> Result<Source> {
        let signal_type = setup.parameters.signal_type;
        let is_analog = !signal_type.is_digital();
        let signal = |value: ProcessValue| match (is_analog, signal_type.range()) {
            (false, _) => value.check(ValueType::Boolean, 0.0..=1.0),
            // It may go beyond its range, to try out an overflow.
            (true, Some(_)) => value.check(ValueType::Float32, -100.0..=100.0),
            (true, None) => value.check(ValueType::Float32, -1e15..=1e15),
        };
        if let Some(value) = optional("value", self.value, signal)? {
            return Ok(Source::Constant(value));
        }
        let nominal = signal_type.range().or(setup.range.clone());
        let (min, max) = nominal.unwrap_or(0.0..=if is_analog { 100.0 } else { 1.0 }).into_inner();
        let min = optional("min", self.min, signal)?.unwrap_or(min);
        let max = optional("max", self.max, signal)?.unwrap_or(max);
        match self.counter_s.map(Duration::from_secs_f64) {
            Some(period) if !is_analog => Ok(Source::CounterBit { period, bit: position }),
            Some(_) if min >= max => {
                Err(Invalid::table("the counter's `min` is not below its `max`", "swap them"))
            }
            Some(period) => {
                let step = self.step.unwrap_or(signal_type.counting().1);
                Ok(Source::Counter { period, min, max, step })
            }
            None => Ok(Source::Wave {
                shape: required("wave", self.wave, "\"sine\"")?,
                period: Duration::from_secs_f64(self.period_s.unwrap_or(10.0)),
                min,
                max,
                lag: f64::from(position) / f64::from(count),
            }),
        }
    }
}

pub(super) fn faults(run: &Run<'_>) -> Result<Vec<TimedFault>> {
    each("simulate_faults", &run.get(|it| it.simulate_faults.clone()), |settings| {
        let mut faults = Faults::default();
        match required("fault", settings.fault, "\"wire-break\"")? {
            FaultKind::WireBreak => faults.wire_break = true,
            FaultKind::ShortCircuit => faults.short_circuit = true,
            FaultKind::Load if run.kind.direction == Direction::Output => faults.load = true,
            // An input has no load, so it loses what voltage it has.
            FaultKind::Supply | FaultKind::Load => faults.supply = true,
        }
        if settings.period_s.is_some() {
            required("duration_s", settings.duration_s, "1")?;
        }
        Ok(TimedFault {
            faults,
            start: Duration::from_secs_f64(settings.start_s.unwrap_or(0.0)),
            duration: settings.duration_s.map_or(Duration::MAX, Duration::from_secs_f64),
            period: settings.period_s.map(Duration::from_secs_f64),
        })
    })
}
