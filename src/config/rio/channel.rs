//! The keys of a channel. They stand in the module's table for all its channels, or in a
//! `[[module.input]]` or `[[module.output]]` for some.

use std::ops::{Range, RangeInclusive};

use pnrt_profiles::rio::{
    ChannelSetup, Kind, LONGEST_TIME, Parameter, Parameters, Policy, Scale, SignalType, ValueType,
};
use pnrt_protocol::model::Direction;

use super::simulate;
use crate::config::Problem;
use crate::config::schema::Key;
use crate::config::schema::Shape::{self, *};
use crate::config::table::{Table, Value};

pub(super) const ENTRY: &[Key] = &[
    ("number", Integer, "The first of these channels, from 1"),
    ("count", Integer, "How many they are"),
    ("name", Text, "Their label. Several are numbered"),
];
pub(in crate::config) const CHANNEL: &[Key] = &[
    ("signal", Word(&SignalType::ALL), "What is at the terminal"),
    ("unit", Text, "The unit of an analog value, such as bar"),
    ("range", List(&Number), "The process values at both ends of the signal, such as [0, 16]"),
    ("wire_check", Flag, "Reports a broken wire"),
    ("short_circuit_check", Flag, "Reports a short circuit"),
    ("supply_check", Flag, "Reports a missing supply voltage, in FA"),
    ("load_check", Flag, "Reports a missing load voltage of an FA output"),
    ("range_check", Flag, "Reports overflow and underflow of an analog input"),
    ("inversion", Flag, "Inverts between process value and terminal, in digital PA"),
    ("substitute_policy", Word(&Policy::ALL), "What takes the place of a bad value"),
    ("substitute_value", PROCESS_VALUE, "The process value for that"),
    ("substitute_time_s", Number, "How long an output keeps its last value before that"),
    ("damping_s", Number, "The time in which a step of an analog input gets to 63 %"),
    ("high_limit", Number, "The upper limit of an analog PA input"),
    ("low_limit", Number, "Its lower limit"),
    ("simulate", Inner(&[simulate::KEYS]), "A simulated signal for an input"),
    ("simulate_faults", List(&Inner(&[simulate::FAULT])), "Faults that come by the clock"),
];
pub(super) const PROCESS_VALUE: Shape = Either(&[Number, Flag]);

/// Channels that are alike, and the tables that describe them.
pub(super) struct Layers<'a> {
    module: Table<'a>,
    entry: Option<Table<'a>>,
    pub kind: Kind,
    /// Counted within their direction, which has `count` channels.
    pub indices: Range<u16>,
    count: u16,
}

impl<'a> Layers<'a> {
    /// The `count` channels of one kind, in order.
    pub fn all(module: Table<'a>, kind: Kind, count: u16) -> Result<Vec<Self>, Problem> {
        let key = if kind.direction == Direction::Input { "input" } else { "output" };
        super::refuse(module, key, count == 0, &format!("a module with {key}s"))?;
        let (entries, mut owners) = (module.tables(key)?, vec![None; count.into()]);
        for (place, entry) in entries.iter().enumerate() {
            entry.allow(&[ENTRY, CHANNEL])?;
            check_keys(*entry, &[kind])?;
            let number = entry.require("number", "1")?;
            let first = number.integer(1..=usize::from(count))? - 1;
            let length = entry.integer_or("count", 1..=usize::from(count) - first, 1)?;
            for (index, owner) in (0..).zip(&mut owners).skip(first).take(length) {
                if owner.replace(place).is_some() {
                    let fault = format!("describes {} a second time", kind.name(index));
                    return Err(number.problem(fault, "give each channel one entry"));
                }
            }
        }
        let runs = owners.chunk_by(PartialEq::eq).scan(0, |end, run| {
            let (start, entry) = (*end, run[0].map(|place| entries[place]));
            *end += run.len() as u16;
            Some(Self { module, entry, kind, indices: start..*end, count })
        });
        Ok(runs.collect())
    }

    /// The value of a key that these channels have.
    pub fn get(&self, key: &'a str) -> Option<Value<'a>> {
        let value = self.entry.and_then(|entry| entry.get(key)).or(self.module.get(key));
        value.filter(|_| applies(key, self.kind))
    }

    /// The places of these channels among all that share the value of `key`, and how many do.
    pub fn sharing(&self, key: &'a str) -> (Range<u16>, u16) {
        match self.entry.and_then(|entry| entry.get(key)) {
            Some(_) => (0..self.indices.len() as u16, self.indices.len() as u16),
            None => (self.indices.clone(), self.count),
        }
    }

    /// A copy of `setup` for each channel. Several with one name are numbered.
    pub fn named(&self, setup: &ChannelSetup) -> Result<Vec<ChannelSetup>, Problem> {
        let name =
            self.entry.map(|entry| entry.text_or("name", "")).transpose()?.unwrap_or_default();
        let label = |number| match self.indices.len() == 1 || name.is_empty() {
            true => name.clone(),
            false => format!("{name} {number}"),
        };
        let numbers = 1..=self.indices.len();
        Ok(numbers.map(|number| ChannelSetup { label: label(number), ..setup.clone() }).collect())
    }

    pub fn setup(&self, value_type: ValueType) -> Result<ChannelSetup, Problem> {
        let range = self.get("range").map(|value| range(value, value_type)).transpose()?;
        let signal_type = self.signal_type(value_type, range.is_some())?;
        let unit =
            self.get("unit").map(|unit| match range.is_some() || signal_type.range().is_none() {
                true => unit.text(),
                false => Err(unit.problem("has no `range`", "add one such as `range = [0, 100]`")),
            });
        let scale = Scale::new(signal_type, value_type, range.as_ref());
        let mut parameters = Parameters::new(self.kind, value_type, signal_type);
        parameters.substitute_value = scale.rest();
        if self.get("substitute_value").is_some() {
            parameters.policy = Policy::SubstituteValue;
        }
        for (parameter, key, _) in Parameter::ALL {
            let Some(value) = self.get(key) else { continue };
            let number = match parameter {
                Parameter::SignalType => continue,
                Parameter::SubstitutePolicy => (value.choice(&Policy::ALL)? as u8).into(),
                Parameter::SubstituteTime | Parameter::Damping => {
                    value.number(0.0..=LONGEST_TIME)?
                }
                Parameter::SubstituteValue if self.kind.direction == Direction::Output => {
                    process_value(value, value_type, scale.output_range())?
                }
                Parameter::SubstituteValue | Parameter::HighLimit | Parameter::LowLimit => {
                    process_value(value, value_type, value_type.range())?
                }
                _ => value.flag()?.into(),
            };
            parameters.set(parameter, number);
            if parameters.low_limit > parameters.high_limit {
                return Err(value.problem("is above `high_limit`", "lower it"));
            }
        }
        let unit = unit.transpose()?.unwrap_or_default().into();
        Ok(ChannelSetup { label: String::new(), unit, range, parameters })
    }

    fn signal_type(&self, value_type: ValueType, has_range: bool) -> Result<SignalType, Problem> {
        let value = match self.get("signal") {
            Some(value) => value,
            None if self.kind.is_analog => self.module.require("signal", "\"4-20mA\"")?,
            None => return Ok(SignalType::Digital24V),
        };
        let all = SignalType::ALL.into_iter().chain([("±10V", SignalType::VoltagePlusMinus10)]);
        let choices = all.filter(|(_, signal)| signal.is_digital() != self.kind.is_analog);
        match value.choice(&Vec::from_iter(choices))? {
            SignalType::VoltagePlusMinus10 if !has_range && *value_type.range().start() == 0.0 => {
                Err(value.problem(
                    "does not fit an unsigned `data_type`",
                    "add a `range`, or use a signed one",
                ))
            }
            signal_type => Ok(signal_type),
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

/// Refuses a key that none of `kinds` has, and says which kinds do.
pub(super) fn check_keys(table: Table<'_>, kinds: &[Kind]) -> Result<(), Problem> {
    for (key, ..) in CHANNEL {
        let Some(value) = table.get(key) else { continue };
        if !kinds.iter().any(|kind| applies(key, *kind)) {
            let all = (0..8).map(|bits| Kind {
                is_pa: bits & 4 != 0,
                is_analog: bits & 2 != 0,
                direction: [Direction::Input, Direction::Output][bits & 1],
            });
            let name =
                |it: Kind| format!("{} {}", if it.is_pa { "PA" } else { "FA" }, it.letters());
            let others = Vec::from_iter(all.filter(|kind| applies(key, *kind)).map(name));
            let fault = format!("is only for {}", others.join(", "));
            return Err(value.problem(fault, "remove it, or change `type` or `profile`"));
        }
    }
    Ok(())
}

/// A value as it is in the telegram. A digital one may be `true` or `false` too.
pub(super) fn process_value(
    value: Value<'_>,
    value_type: ValueType,
    range: RangeInclusive<f64>,
) -> Result<f64, Problem> {
    match (value_type, value.flag()) {
        (ValueType::Boolean, Ok(flag)) => Ok(flag.into()),
        (ValueType::Float32, _) => Ok(value_type.fit(value.number(range)?)),
        _ => Ok(value.integer(*range.start() as i64..=*range.end() as i64)? as f64),
    }
}

fn range(value: Value<'_>, value_type: ValueType) -> Result<RangeInclusive<f64>, Problem> {
    let wrong =
        || value.problem("is no range", "write its lower and its upper end, as in [0, 100]");
    let [low, high] = value.items()[..] else { return Err(wrong()) };
    let [low, high] = [low.number(value_type.range())?, high.number(value_type.range())?];
    if value_type.is_integer() && [low, high].iter().any(|end| end.fract() != 0.0) {
        return Err(value.problem(
            "has a fraction, and these process values are whole numbers",
            "set `data_type = \"float32\"`, or use a smaller unit",
        ));
    }
    (value_type.fit(low) < value_type.fit(high)).then_some(low..=high).ok_or_else(wrong)
}
