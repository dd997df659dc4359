//! The `[[module]]` tables of remote IO.

use std::sync::Arc;
use std::time::Duration;

use pnrt_profiles::Offer;
use pnrt_profiles::rio::{ChannelGroup, SignalType};
use pnrt_profiles::simulation::{Constant, Shape, Wave};
use pnrt_profiles::source::Terminals;
use pnrt_protocol::model::{Direction, MAX_IO_DATA};

use super::Problem;
use super::table::{Table, Value};

const SIGNALS: [(&str, SignalType); 5] = [
    ("4-20mA", SignalType::Current4To20),
    ("0-20mA", SignalType::Current0To20),
    ("0-10V", SignalType::Voltage0To10),
    ("+-10V", SignalType::VoltagePlusMinus10),
    ("±10V", SignalType::VoltagePlusMinus10),
];
const SHAPES: [(&str, Shape); 3] =
    [("sine", Shape::Sine), ("ramp", Shape::Ramp), ("square", Shape::Square)];

/// What a module's `type` says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kind {
    pub is_analog: bool,
    pub direction: Direction,
}

impl Kind {
    pub const fn keys(self) -> &'static [&'static str] {
        match (self.is_analog, self.direction) {
            (false, Direction::Input) => &["channels", "substitute_value", "simulate"],
            (false, Direction::Output) => &["channels", "substitute_value"],
            (true, Direction::Input) => &["channels", "signal", "substitute_value", "simulate"],
            (true, Direction::Output) => &["channels", "signal", "substitute_value"],
        }
    }
}

pub(super) fn module(table: Table<'_>, kind: Kind) -> Result<Offer, Problem> {
    let signal_type = match kind.is_analog {
        true => table.require("signal", "\"4-20mA\"")?.choice(&SIGNALS)?,
        false => SignalType::Digital24V,
    };
    channels(table, kind.direction, signal_type)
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
