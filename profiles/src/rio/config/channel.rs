//! The keys of a channel. They stand in the module's table for all its channels, or in a
//! `[[module.input]]` or `[[module.output]]` for some.

use std::ops::{Range, RangeInclusive};

use derive_setters::Setters;
use pnrt_protocol::model::Direction;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{ChannelFault, ChannelSimulation, RemoteIoSettings};
use crate::config::{
    Invalid, MAX_ENTRIES, Result, keys_of, number, only_for, optional, required, whole, word,
};
use crate::rio::{
    ChannelSetup, Kind, LONGEST_TIME, Parameter, Parameters, Policy, Scale, SignalType, ValueType,
};

/// Channels that differ from the others of their module. They need a `number`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct ChannelSettings {
    /// The first of these channels, from 1.
    number: Option<u16>,
    /// How many they are.
    count: Option<u16>,
    /// Their label. Several are numbered.
    #[setters(into)]
    name: Option<String>,
    #[serde(flatten)]
    #[setters(skip)]
    keys: ChannelKeys,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into, generate_delegates(ty = "RemoteIoSettings", field = "keys"))]
#[setters(generate_delegates(ty = "ChannelSettings", field = "keys"))]
#[allow(clippy::duplicated_attributes, reason = "each type calls the field the same")]
pub(super) struct ChannelKeys {
    /// What is at the terminal. An analog channel needs it.
    signal: Option<SignalType>,
    /// The unit of an analog value, such as bar.
    unit: Option<String>,
    /// The process values at both ends of the signal, such as `[0, 16]`.
    range: Option<[f64; 2]>,
    /// Reports a broken wire.
    wire_check: Option<bool>,
    /// Reports a short circuit.
    short_circuit_check: Option<bool>,
    /// Reports a missing supply voltage, in FA.
    supply_check: Option<bool>,
    /// Reports a missing load voltage of an FA output.
    load_check: Option<bool>,
    /// Reports overflow and underflow of an analog input.
    range_check: Option<bool>,
    /// Inverts between process value and terminal, in digital PA.
    inversion: Option<bool>,
    /// What takes the place of a bad value.
    substitute_policy: Option<Policy>,
    /// The process value that takes the place of a bad one.
    substitute_value: Option<ProcessValue>,
    /// How long an output keeps its last value before its substitute.
    #[schemars(range(min = 0, max = LONGEST_TIME))]
    substitute_time_s: Option<f64>,
    /// The time in which a step of an analog input gets to 63 %.
    #[schemars(range(min = 0, max = LONGEST_TIME))]
    damping_s: Option<f64>,
    /// The upper limit of an analog PA input.
    high_limit: Option<f64>,
    /// The lower limit of an analog PA input.
    low_limit: Option<f64>,
    /// A simulated signal for an input.
    pub(super) simulate: Option<ChannelSimulation>,
    /// Faults that come by the clock.
    #[schemars(length(max = MAX_ENTRIES))]
    pub(super) simulate_faults: Option<Vec<ChannelFault>>,
}

/// The value of a channel. A digital one is 0 or 1, or `false` or `true`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum ProcessValue {
    Number(f64),
    Bool(bool),
}

impl ProcessValue {
    /// As a number in `range`, which is whole unless `value_type` has fractions.
    pub(super) fn check(self, value_type: ValueType, range: RangeInclusive<f64>) -> Result<f64> {
        match (self, value_type) {
            (Self::Bool(is_on), ValueType::Boolean) => Ok(is_on.into()),
            (Self::Bool(_), _) => Err(Invalid::value("is not a number", "write one")),
            (Self::Number(value), ValueType::Float32) => number(value, range),
            (Self::Number(value), _) if value.fract() != 0.0 => {
                Err(Invalid::value("is not a whole number", "leave out the fraction"))
            }
            (Self::Number(value), _) => whole(value, range.start().trunc()..=range.end().trunc()),
        }
    }
}

impl ChannelKeys {
    /// Refuses a key that none of `kinds` has, and says which kinds do.
    pub(super) fn check(&self, kinds: &[Kind]) -> Result<()> {
        let is_foreign = |key: &String| !kinds.iter().any(|kind| applies(key, *kind));
        let Some(key) = keys_of(self).into_iter().find(is_foreign) else { return Ok(()) };
        let all = (0..8).map(|bits| Kind {
            is_pa: bits & 4 != 0,
            is_analog: bits & 2 != 0,
            direction: [Direction::Input, Direction::Output][bits & 1],
        });
        let name = |it: Kind| format!("{} {}", if it.is_pa { "PA" } else { "FA" }, it.letters());
        let others = Vec::from_iter(all.filter(|kind| applies(&key, *kind)).map(name));
        let fault = format!("is only for {}", others.join(", "));
        Err(Invalid::key(&key, fault, "remove it, or change `type` or `profile`"))
    }

    fn parameter(&self, parameter: Parameter) -> Option<ProcessValue> {
        use ProcessValue::{Bool, Number};
        match parameter {
            Parameter::SignalType => self.signal.map(|it| Number((it as u8).into())),
            Parameter::WireCheck => self.wire_check.map(Bool),
            Parameter::ShortCircuitCheck => self.short_circuit_check.map(Bool),
            Parameter::SupplyCheck => self.supply_check.map(Bool),
            Parameter::LoadCheck => self.load_check.map(Bool),
            Parameter::RangeCheck => self.range_check.map(Bool),
            Parameter::Inversion => self.inversion.map(Bool),
            Parameter::SubstitutePolicy => {
                self.substitute_policy.map(|it| Number((it as u8).into()))
            }
            Parameter::SubstituteValue => self.substitute_value,
            Parameter::SubstituteTime => self.substitute_time_s.map(Number),
            Parameter::Damping => self.damping_s.map(Number),
            Parameter::HighLimit => self.high_limit.map(Number),
            Parameter::LowLimit => self.low_limit.map(Number),
        }
    }
}

fn applies(key: &str, kind: Kind) -> bool {
    match key {
        "unit" | "range" => kind.is_analog,
        "simulate" => kind.direction == Direction::Input,
        _ => Parameter::ALL.iter().all(|row| row.1 != key || row.0.applies(kind)),
    }
}

/// Neighbouring channels that are alike.
pub(super) struct Run<'a> {
    module: &'a ChannelKeys,
    /// The entry that describes them, after its position in the list.
    entry: Option<(usize, &'a ChannelSettings)>,
    pub kind: Kind,
    /// Counted within their direction, which has `count` channels.
    pub indices: Range<u16>,
    count: u16,
}

impl<'a> Run<'a> {
    /// The `count` channels of one kind, in order.
    pub fn all(module: &'a RemoteIoSettings, kind: Kind, count: u16) -> Result<Vec<Self>> {
        let entries =
            if kind.direction == Direction::Input { &module.input } else { &module.output };
        let key = list_key(kind);
        only_for(key, entries.is_some() && count == 0, &format!("a module with {key}s"))?;
        let (entries, mut owners) = (entries.as_deref().unwrap_or(&[]), vec![None; count.into()]);
        let mut claim = |position, entry: &ChannelSettings| {
            entry.keys.check(&[kind])?;
            let number = optional("number", entry.number, |it| whole(it, 1..=count))?;
            let first = required("number", number, "1")? - 1;
            let length = optional("count", entry.count, |it| whole(it, 1..=count - first))?;
            for index in first..first + length.unwrap_or(1) {
                if owners[usize::from(index)].replace(position).is_some() {
                    let fault = format!("describes {} a second time", kind.name(index));
                    return Err(Invalid::key("number", fault, "give each channel one entry"));
                }
            }
            Ok(())
        };
        for (position, entry) in entries.iter().enumerate() {
            claim(position, entry).map_err(|invalid| invalid.at(position).at(key))?;
        }
        let runs = owners.chunk_by(PartialEq::eq).scan(0, |end, run| {
            let (start, entry) = (*end, run[0].map(|position| (position, &entries[position])));
            *end += run.len() as u16;
            Some(Self { module: &module.keys, entry, kind, indices: start..*end, count })
        });
        Ok(runs.collect())
    }

    /// An error in their keys, as seen from the module.
    pub fn locate(&self, invalid: Invalid) -> Invalid {
        let Some((position, entry)) = self.entry else { return invalid };
        let is_theirs = |key: &String| invalid.path.first() == Some(&key.as_str().into());
        match keys_of(&entry.keys).iter().any(is_theirs) {
            true => invalid.at(position).at(list_key(self.kind)),
            false => invalid,
        }
    }

    /// The value of a key in their entry, or else in the module.
    pub fn get<T>(&self, key: impl Fn(&'a ChannelKeys) -> Option<T>) -> Option<T> {
        self.entry.and_then(|(_, entry)| key(&entry.keys)).or_else(|| key(self.module))
    }

    /// Their positions among all channels that share their `simulate`, and how many do.
    pub fn simulated_positions(&self) -> (Range<u16>, u16) {
        match self.entry.is_some_and(|(_, entry)| entry.keys.simulate.is_some()) {
            true => (0..self.indices.len() as u16, self.indices.len() as u16),
            false => (self.indices.clone(), self.count),
        }
    }

    /// A copy of `setup` for each channel. Several with one name are numbered.
    pub fn named(&self, setup: &ChannelSetup) -> impl Iterator<Item = ChannelSetup> {
        let name = self.entry.and_then(|(_, entry)| entry.name.as_deref()).unwrap_or_default();
        let label = move |number| match self.indices.len() == 1 || name.is_empty() {
            true => name.into(),
            false => format!("{name} {number}"),
        };
        (1..=self.indices.len()).map(move |it| ChannelSetup { label: label(it), ..setup.clone() })
    }

    pub fn setup(&self, value_type: ValueType) -> Result<ChannelSetup> {
        let range = optional("range", self.get(|it| it.range), |it| range(it, value_type))?;
        let signal_type = self.signal_type(value_type, range.is_some())?;
        let unit = self.get(|it| it.unit.clone());
        if unit.is_some() && range.is_none() && signal_type.range().is_some() {
            let remedy = "add one such as `range = [0, 100]`";
            return Err(Invalid::key("unit", "has no `range`", remedy));
        }
        let scale = Scale::new(signal_type, value_type, range.as_ref());
        let mut parameters = Parameters::new(self.kind, value_type, signal_type);
        parameters.substitute_value = scale.rest();
        if self.get(|it| it.substitute_value).is_some() {
            parameters.policy = Policy::SubstituteValue;
        }
        for (parameter, key, _) in Parameter::ALL.into_iter().filter(|it| it.0.applies(self.kind)) {
            let Some(value) = self.get(|it| it.parameter(parameter)) else { continue };
            let checked = |range| value.check(value_type, range).map_err(|it| it.at(key));
            let number = match (parameter, value) {
                (Parameter::SubstituteValue, _) if self.kind.direction == Direction::Output => {
                    value_type.fit(checked(scale.output_range())?)
                }
                (Parameter::SubstituteValue | Parameter::HighLimit | Parameter::LowLimit, _) => {
                    value_type.fit(checked(value_type.range())?)
                }
                (_, ProcessValue::Number(number)) => number,
                (_, ProcessValue::Bool(is_on)) => is_on.into(),
            };
            parameters.set(parameter, number);
        }
        if parameters.low_limit > parameters.high_limit {
            return Err(Invalid::key("low_limit", "is above `high_limit`", "lower it"));
        }
        Ok(ChannelSetup { label: String::new(), unit: unit.unwrap_or_default(), range, parameters })
    }

    fn signal_type(&self, value_type: ValueType, has_range: bool) -> Result<SignalType> {
        let usual = (!self.kind.is_analog).then_some(SignalType::Digital24V);
        let signal = required("signal", self.get(|it| it.signal).or(usual), "\"4-20mA\"")?;
        let suits = |signal: &SignalType| signal.is_digital() != self.kind.is_analog;
        let has_sign = has_range || *value_type.range().start() < 0.0;
        if !suits(&signal) {
            let words = Vec::from_iter(SignalType::ALL.into_iter().filter(suits).map(word));
            let remedy = format!("use one of: {}", words.join(", "));
            Err(Invalid::key("signal", "does not suit this `type`", remedy))
        } else if signal == SignalType::VoltagePlusMinus10 && !has_sign {
            let remedy = "add a `range`, or use a signed one";
            Err(Invalid::key("signal", "does not fit an unsigned `data_type`", remedy))
        } else {
            Ok(signal)
        }
    }
}

fn list_key(kind: Kind) -> &'static str {
    if kind.direction == Direction::Input { "input" } else { "output" }
}

fn range([low, high]: [f64; 2], value_type: ValueType) -> Result<RangeInclusive<f64>> {
    for (index, end) in [low, high].into_iter().enumerate() {
        number(end, value_type.range()).map_err(|it| it.at(index))?;
    }
    if value_type.is_integer() && (low.fract() != 0.0 || high.fract() != 0.0) {
        return Err(Invalid::value(
            "has a fraction, and these process values are whole numbers",
            "set `data_type = \"float32\"`, or use a smaller unit",
        ));
    }
    let wrong =
        || Invalid::value("is no range", "write its lower and its upper end, as in [0, 100]");
    (value_type.fit(low) < value_type.fit(high)).then_some(low..=high).ok_or_else(wrong)
}
