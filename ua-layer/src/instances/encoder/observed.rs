//! The actual values of an encoder that a tap observes. What the tap cannot tell is NaN in the
//! snapshot, and BadNoData here.

use opcua::types::{StatusCode, Variant};
use pnrt_process_image::observed::Doubt;
use pnrt_process_image::{SubmoduleLayout, quality};
use pnrt_profiles::encoder::EncoderValues;

use super::Channel;
use super::measurement::{measured, steps, units};
use crate::instances::builder::Builder;
use crate::instances::units::{Unit, range};
use crate::instances::view::{Value, View, code, doubted};

/// The submodule's one measure has the range of the position. Without it the resolution is unknown,
/// and Position is in steps.
pub(super) fn add(
    builder: &mut Builder,
    channel: &Channel,
    place: &SubmoduleLayout,
) -> Result<(), String> {
    let (path, axis, standard) = (&channel.path, channel.encoder.axis, channel.standard);
    let [length, speed, _] = units(axis);
    builder.cyclic(path, "EncoderChannelState", |view| {
        Ok((view.decoded::<EncoderValues>(0)?.state as i32).into())
    })?;
    // The type demands it, and no telegram has it.
    builder.cyclic(path, "Sensor/PositionOffset", |_| Err(StatusCode::BadNoData))?;
    builder.cyclic(path, "PositionSensorSignalValue", move |view| {
        let values = measured(view)?;
        known(view, Doubt::Position, values.position, steps(standard, values.steps))
    })?;

    let read = |view: &View| {
        measured(view).and_then(|it| known(view, Doubt::Position, it.position, it.position))
    };
    let position = builder.cyclic(path, "Position", read)?;
    if let Some(positions) = place.measures.first().and_then(|it| it.range.clone()) {
        builder.fixed(&position, "EngineeringUnits", length.information())?;
        builder.fixed(&position, "EURange", range(positions))?;
        builder.fixed(&position, "Resolution", axis.step(axis.units().into()))?;
        builder.fixed(&position, "Resolution/EngineeringUnits", length.information())?;
    } else {
        builder.fixed(&position, "EngineeringUnits", Unit::of_symbol("steps"))?;
        builder.cyclic(&position, "EURange", |_| Err(StatusCode::BadNoData))?;
    }

    let read = |view: &View| {
        measured(view).and_then(|it| known(view, Doubt::Scaling, it.velocity, it.velocity as f32))
    };
    let velocity = builder.cyclic(path, "Velocity", read)?;
    builder.fixed(&velocity, "EngineeringUnits", speed.information())?;
    builder.cyclic(&velocity, "EURange", |_| Err(StatusCode::BadNoData)).map(drop)
}

/// `value`, if the tap can tell its `number`. It is Uncertain from that `doubt` on.
fn known(view: &View, doubt: Doubt, number: f64, value: impl Into<Variant>) -> Value {
    let value = quality::known(number).map(|_| value.into()).map_err(code);
    doubted(value, view.snapshot.doubt(view.place) >= doubt)
}
