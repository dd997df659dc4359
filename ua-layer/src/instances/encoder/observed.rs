//! The actual values of an encoder that a tap observes: what its telegram tells by itself, in the
//! units of the submodule's measures.

use opcua::types::{StatusCode, Variant};
use pnrt_image::Place;
use pnrt_image::observed::Measure;
use pnrt_profiles::encoder::{Observation, Quantity, Signal, Telegram};
use pnrt_protocol::model::Direction;

use super::measurement::{absence, steps};
use crate::instances::builder::Builder;
use crate::instances::units::{Unit, range};
use crate::instances::view::View;

/// Without a measure Position is in steps, and Velocity, whose unit is a parameter, is left out.
pub(super) fn add(
    builder: &mut Builder,
    channel: &str,
    place: &Place,
    standard: &'static Telegram,
) -> Result<(), String> {
    let observe = move |view: &View| -> Result<Observation, StatusCode> {
        let output = view.telegram(Direction::Output).unwrap_or_default();
        Ok(standard.observe(view.telegram(Direction::Input)?, output))
    };
    let position = move |view: &View| {
        observe(view).and_then(|seen| seen.position.ok_or(absence(seen.state as u32)))
    };
    builder
        .cyclic(channel, "EncoderChannelState", move |v| Ok((observe(v)?.state as i32).into()))?;
    // The type demands it, and no telegram has it.
    builder.cyclic(channel, "Sensor/PositionOffset", |_| Err(StatusCode::BadNoData))?;
    builder.cyclic(channel, "PositionSensorSignalValue", move |view| {
        Ok(steps(standard, position(view)?))
    })?;

    if let Some((signal, measure)) = find(place, standard, Quantity::Position) {
        let read = move |view: &View| position(view).map(|steps| steps as f64);
        scaled(builder, (channel, "Position"), signal, measure, read, Variant::Double)?;
    }
    if let Some((signal, measure @ Some(_))) = find(place, standard, Quantity::Velocity) {
        let read = move |view: &View| {
            let seen = observe(view)?;
            seen.velocity.map(f64::from).ok_or(absence(seen.state as u32))
        };
        scaled(builder, (channel, "Velocity"), signal, measure, read, |it| (it as f32).into())?;
    }
    Ok(())
}

/// The first signal that carries `quantity`, with its measure.
fn find<'a>(
    place: &'a Place,
    standard: &Telegram,
    quantity: Quantity,
) -> Option<(Signal, Option<&'a Measure>)> {
    let mut signals = standard.input.iter().zip(place.plugged.submodule.input.placed());
    let (&signal, (bytes, _)) = signals.find(|(signal, _)| signal.quantity() == quantity)?;
    let is_its = |it: &&Measure| (it.direction, it.offset) == (Direction::Input, bytes.start);
    Some((signal, place.measures.iter().find(is_its)))
}

/// Adds a variable of AnalogUnitRangeType. Its range is what `signal` can carry, unless it is given.
fn scaled(
    builder: &mut Builder,
    (channel, name): (&str, &str),
    signal: Signal,
    measure: Option<&Measure>,
    read: impl Fn(&View) -> Result<f64, StatusCode> + Send + Sync + 'static,
    typed: fn(f64) -> Variant,
) -> Result<(), String> {
    let line = measure.and_then(|it| it.line);
    let value = move |raw: f64| line.map_or(raw, |line| line.at(raw));
    let variable = builder.cyclic(channel, name, move |view| Ok(typed(value(read(view)?))))?;
    let count = f64::from(8 * signal.data_type().size() as u8).exp2();
    let least = if signal.quantity() == Quantity::Velocity { -count / 2.0 } else { 0.0 };
    let (one, other) = (value(least), value(least + count));
    let limits = measure.and_then(|it| it.range.clone()).unwrap_or(one.min(other)..=one.max(other));
    builder.fixed(&variable, "EURange", range(limits))?;
    let unit = Unit::of_symbol(measure.map_or("steps", |it| &it.unit));
    builder.fixed(&variable, "EngineeringUnits", unit).map(drop)
}
