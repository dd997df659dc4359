//! The actual values with their units and ranges, and the state (OPC 30143, 7.1).

use std::ops::RangeInclusive;

use opcua::types::StatusCode;
use pnrt_profiles::encoder::signals::{measured, position, velocity};
use pnrt_profiles::encoder::{Axis, EncoderValues, Parameters, PositionOrigin};
use pnrt_profiles::signal::{Kind, Reading};

use super::{Channel, parameters, values};
use crate::instances::builder::{Builder, Result};
use crate::instances::units::{self, Unit, range};
use crate::instances::view::{Value, View, code, variant};

/// OTHER of EncoderSignalTypeEnumeration: a `Sensor` does not say how it is wired.
const SIGNAL_TYPE: i32 = 0;
/// The EURange of Acceleration reaches the reference velocity in so many seconds.
const RUN_UP: f64 = 0.1;
/// The EURange of Temperature, which is that of industrial electronics.
const TEMPERATURES: RangeInclusive<f64> = -40.0..=125.0;

/// The units of position, velocity and acceleration.
pub(super) fn units(axis: Axis) -> [Unit; 3] {
    match axis.is_linear() {
        true => [units::MILLIMETRE, units::MILLIMETRE_PER_SECOND, units::MILLIMETRE_PER_SECOND_2],
        false => [units::DEGREE, units::REVOLUTION_PER_MINUTE, units::DEGREE_PER_SECOND_2],
    }
}

/// Adds what an encoder has whether it is the device's own or not, and returns the paths of Position,
/// PositionSensorSignalValue and Velocity.
fn add_values(builder: &mut Builder, channel: &Channel) -> Result<[String; 3]> {
    let (path, is_wide) = (&channel.path, channel.standard.is_wide());
    builder.cyclic(path, "EncoderChannelState", |view| {
        Ok((view.decoded::<EncoderValues>(0)?.state as i32).into())
    })?;
    // As wide as the position in the telegram.
    let steps = move |view: &View| {
        let steps = view.data.value(0).map_or(0, |it: &EncoderValues| it.steps);
        let reading = Reading::number(steps, position(&view.data).quality);
        variant(reading, if is_wide { Kind::U64 } else { Kind::U32 }, false)
    };
    Ok([
        builder.cyclic(path, "Position", |view| variant(position(&view.data), Kind::F64, false))?,
        builder.cyclic(path, "PositionSensorSignalValue", steps)?,
        builder.cyclic(path, "Velocity", |view| variant(velocity(&view.data), Kind::F32, false))?,
    ])
}

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let (path, axis) = (&channel.path, channel.encoder.axis);
    let [length, speed, change] = units(axis);
    let [position, signal, velocity] = add_values(builder, channel)?;

    let step = move |it: &Parameters| axis.step(it.units(axis));
    let positions = move |it: &Parameters| 0.0..=it.range(axis) as f64 * step(it);
    scale(builder, &position, length, positions)?;
    builder.cyclic(&position, "Resolution", move |view| Ok(step(&parameters(view)?).into()))?;
    builder.fixed(&position, "Resolution/EngineeringUnits", length.information())?;
    if !channel.encoder.is_incremental {
        builder.cyclic(&position, "AbsolutePositionRange", ranged(positions))?;
    }
    builder.fixed(&signal, "SignalType", SIGNAL_TYPE)?;

    let references = |times: f64| {
        move |it: &Parameters| {
            let most = f64::from(it.velocity_reference.abs()) * times;
            -most..=most
        }
    };
    scale(builder, &velocity, speed, references(1.0))?;
    builder.cyclic(&velocity, "Damping", |view| Ok(parameters(view)?.damping[0].into()))?;
    builder.fixed(&velocity, "Damping/EngineeringUnits", units::SECOND.information())?;

    let acceleration = builder.cyclic(path, "Acceleration", |view| {
        Ok(measured(&view.data).map_err(code)?.acceleration.into())
    })?;
    let lengths_per_second = if axis.is_linear() { 1.0 } else { 360.0 / 60.0 };
    scale(builder, &acceleration, change, references(lengths_per_second / RUN_UP))?;

    let temperature = builder.cyclic(path, "Temperature", |view| {
        let known = Some(values(view)?.temperature).filter(|it| it.is_finite());
        Ok(known.ok_or(StatusCode::BadNoData)?.into())
    })?;
    scale(builder, &temperature, units::DEGREE_CELSIUS, |_| TEMPERATURES)
}

/// For an encoder of which only the telegram is known. What that cannot tell is BadNoData.
pub(super) fn add_observed(
    builder: &mut Builder,
    channel: &Channel,
    origin: &PositionOrigin,
) -> Result<()> {
    let axis = channel.encoder.axis;
    let [length, speed, _] = units(axis);
    let [position, _, velocity] = add_values(builder, channel)?;
    // The type demands it, and no telegram has it.
    builder.cyclic(&channel.path, "Sensor/PositionOffset", |_| Err(StatusCode::BadNoData))?;
    if let PositionOrigin::Telegram(positions) = origin {
        builder.fixed(&position, "EngineeringUnits", length.information())?;
        builder.fixed(&position, "EURange", range(positions.clone()))?;
        builder.fixed(&position, "Resolution", axis.step(axis.units().into()))?;
        builder.fixed(&position, "Resolution/EngineeringUnits", length.information())?;
    } else {
        builder.fixed(&position, "EngineeringUnits", Unit::of_symbol("steps"))?;
        builder.cyclic(&position, "EURange", |_| Err(StatusCode::BadNoData))?;
    }
    builder.fixed(&velocity, "EngineeringUnits", speed.information())?;
    builder.cyclic(&velocity, "EURange", |_| Err(StatusCode::BadNoData)).map(drop)
}

/// Gives a variable its unit, and a range that follows the parameters.
fn scale(
    builder: &mut Builder,
    variable: &str,
    unit: Unit,
    limits: impl Fn(&Parameters) -> RangeInclusive<f64> + Send + Sync + 'static,
) -> Result<()> {
    builder.fixed(variable, "EngineeringUnits", unit.information())?;
    builder.cyclic(variable, "EURange", ranged(limits)).map(drop)
}

fn ranged(limits: impl Fn(&Parameters) -> RangeInclusive<f64>) -> impl Fn(&View) -> Value {
    move |view| Ok(range(limits(&parameters(view)?)).into())
}
