//! The actual values of an encoder of which only the telegram is known. What that cannot tell is
//! BadNoData.

use opcua::types::StatusCode;
use pnrt_profiles::encoder::PositionOrigin;

use super::Channel;
use super::measurement::{add_values, units};
use crate::instances::builder::Builder;
use crate::instances::units::{Unit, range};
use crate::model::ModelError;

pub(super) fn add(
    builder: &mut Builder,
    channel: &Channel,
    origin: &PositionOrigin,
) -> Result<(), ModelError> {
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
