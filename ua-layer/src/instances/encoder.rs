//! An encoder's EncoderChannelType object (OPC 30143, 7.1).

use opcua::types::StatusCode;
use pnrt_profiles::encoder::{self, Encoder, EncoderValues, PROFILE_VERSION, Quantity, State};

use super::builder::Builder;
use super::remote::Remote;
use super::telegram::{DIRECTIONS, Telegram};
use super::units::{DEGREE, REVOLUTION_PER_MINUTE, range};
use super::view::View;
use super::{lock, tag};

/// Returns the path of the object.
pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    encoder: &Encoder,
    standard: &encoder::Telegram,
    Remote { retained, .. }: &Remote,
) -> Result<String, String> {
    let channel = builder.object(Some(submodule), "Encoder", Some("EncoderChannelType"))?;
    let lock = lock::add(builder, &channel, retained)?;
    tag::add(builder, &channel, &telegram.place.label, &lock, &retained.tags)?;
    builder.fixed(&channel, "EncoderProfileVersion", PROFILE_VERSION)?;
    builder.cyclic(&channel, "EncoderChannelState", |view| {
        Ok((view.decoded::<EncoderValues>(0)?.state as i32).into())
    })?;
    builder.cyclic(&channel, "Sensor/PositionOffset", |view| {
        Ok((view.decoded::<EncoderValues>(0)?.offset as i64).into())
    })?;

    let position = builder.cyclic(&channel, "Position", |v| Ok(measured(v)?.position.into()))?;
    let resolution = encoder.axis.step(encoder.axis.units().into());
    let degrees = range(0.0..=encoder.axis.range() as f64 * resolution);
    builder.fixed(&position, "EngineeringUnits", DEGREE.information())?;
    builder.fixed(&position, "EURange", degrees.clone())?;
    builder.fixed(&position, "AbsolutePositionRange", degrees)?;
    builder.fixed(&position, "Resolution", resolution)?;
    builder.fixed(&position, "Resolution/EngineeringUnits", DEGREE.information())?;

    let velocity =
        builder.cyclic(&channel, "Velocity", |v| Ok((measured(v)?.velocity as f32).into()))?;
    builder.fixed(&velocity, "EngineeringUnits", REVOLUTION_PER_MINUTE.information())?;
    // An encoder has no configured top speed. This is what NIST_A can carry.
    builder.fixed(&velocity, "EURange", range(i16::MIN.into()..=i16::MAX.into()))?;

    for direction in DIRECTIONS {
        for (signal, &standard) in telegram.signals(direction).zip(standard.signals(direction)) {
            let variable = builder.cyclic(&channel, standard.name(), signal.reader())?;
            telegram.link(builder, &signal, standard as u16, &variable)?;
            match standard.quantity() {
                Quantity::Position => builder.same_entity(&position, &variable)?,
                Quantity::Velocity => builder.same_entity(&velocity, &variable)?,
                Quantity::Bits | Quantity::Preset => {}
            }
        }
    }
    Ok(channel)
}

/// The values, if the sensor measures.
fn measured(view: &View) -> Result<EncoderValues, StatusCode> {
    let values: EncoderValues = view.decoded(0)?;
    match values.valid {
        0 if values.state == State::Parking as u32 => Err(StatusCode::BadOutOfService),
        0 => Err(StatusCode::BadSensorFailure),
        _ => Ok(values),
    }
}
