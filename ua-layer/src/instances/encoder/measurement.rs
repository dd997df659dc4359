//! The actual values with their units and ranges, and the state (OPC 30143, 7.1).

use std::ops::RangeInclusive;

use opcua::types::{StatusCode, Variant};
use pnrt_profiles::encoder::{Axis, EncoderValues, Parameters, Telegram};

use super::{Channel, parameters, values};
use crate::instances::builder::Builder;
use crate::instances::units::{self, Unit, range};
use crate::instances::view::{Value, View, code};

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

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<(), String> {
    let (path, axis) = (&channel.path, channel.encoder.axis);
    let [length, speed, change] = units(axis);
    builder.cyclic(path, "EncoderChannelState", |view| {
        Ok((view.decoded::<EncoderValues>(0)?.state as i32).into())
    })?;

    let step = move |it: &Parameters| axis.step(it.units(axis));
    let positions = move |it: &Parameters| 0.0..=it.range(axis) as f64 * step(it);
    let position = builder.cyclic(path, "Position", |view| Ok(measured(view)?.position.into()))?;
    scale(builder, &position, length, positions)?;
    builder.cyclic(&position, "Resolution", move |view| Ok(step(&parameters(view)?).into()))?;
    builder.fixed(&position, "Resolution/EngineeringUnits", length.information())?;
    if !channel.encoder.is_incremental {
        builder.cyclic(&position, "AbsolutePositionRange", ranged(positions))?;
    }
    let standard = channel.standard;
    let signal = builder.cyclic(path, "PositionSensorSignalValue", move |view| {
        Ok(steps(standard, measured(view)?.steps))
    })?;
    builder.fixed(&signal, "SignalType", SIGNAL_TYPE)?;

    let references = |times: f64| {
        move |it: &Parameters| {
            let most = f64::from(it.velocity_reference.abs()) * times;
            -most..=most
        }
    };
    let velocity =
        builder.cyclic(path, "Velocity", |view| Ok((measured(view)?.velocity as f32).into()))?;
    scale(builder, &velocity, speed, references(1.0))?;
    builder.cyclic(&velocity, "Damping", |view| Ok(parameters(view)?.damping[0].into()))?;
    builder.fixed(&velocity, "Damping/EngineeringUnits", units::SECOND.information())?;

    let acceleration =
        builder.cyclic(path, "Acceleration", |view| Ok(measured(view)?.acceleration.into()))?;
    let lengths_per_second = if axis.is_linear() { 1.0 } else { 360.0 / 60.0 };
    scale(builder, &acceleration, change, references(lengths_per_second / RUN_UP))?;

    let temperature = builder.cyclic(path, "Temperature", |view| {
        let known = Some(values(view)?.temperature).filter(|it| it.is_finite());
        Ok(known.ok_or(StatusCode::BadNoData)?.into())
    })?;
    scale(builder, &temperature, units::DEGREE_CELSIUS, |_| TEMPERATURES)
}

/// Gives a variable its unit, and a range that follows the parameters.
fn scale(
    builder: &mut Builder,
    variable: &str,
    unit: Unit,
    limits: impl Fn(&Parameters) -> RangeInclusive<f64> + Send + Sync + 'static,
) -> Result<(), String> {
    builder.fixed(variable, "EngineeringUnits", unit.information())?;
    builder.cyclic(variable, "EURange", ranged(limits)).map(drop)
}

fn ranged(limits: impl Fn(&Parameters) -> RangeInclusive<f64>) -> impl Fn(&View) -> Value {
    move |view| Ok(range(limits(&parameters(view)?)).into())
}

/// The values, if the sensor measures.
pub(super) fn measured(view: &View) -> Result<EncoderValues, StatusCode> {
    view.snapshot.measured(view.place).map_err(code)
}

/// A position in steps, as wide as that of the telegram.
pub(super) fn steps(standard: &Telegram, steps: u64) -> Variant {
    if standard.is_wide() { steps.into() } else { (steps as u32).into() }
}
