//! The signals of the telegram that is plugged (OPC 30143, 6.2).

use pnrt_profiles::encoder::{self, Quantity, Signal, function};

use super::{Channel, parameters};
use crate::instances::builder::{Builder, Result};
use crate::instances::telegram::{DIRECTIONS, Telegram};
use crate::instances::view::reader;

/// Adds each as a variable of `channel`, and links it to the actual value that is there.
pub(super) fn add(
    builder: &mut Builder,
    channel: &str,
    telegram: &Telegram,
    standard: &encoder::Telegram,
) -> Result<()> {
    for direction in DIRECTIONS {
        for (signal, &standard) in telegram.signals(direction).zip(standard.signals(direction)) {
            let variable = builder.cyclic(channel, standard.name(), reader(signal.clone()))?;
            telegram.link(builder, &signal, standard as u16, &variable)?;
            let measurement = match standard.quantity() {
                Quantity::Position => "Position",
                Quantity::Velocity => "Velocity",
                Quantity::Bits | Quantity::Preset => continue,
            };
            let measurement = format!("{channel}/{measurement}");
            if builder.has(&measurement) {
                builder.same_entity(&measurement, &variable)?;
            }
        }
    }
    Ok(())
}

/// Adds the properties that say how to read G1_XIST1 and G1_XIST2. A telegram without G1_STW has
/// the plain position, whatever the parameters.
pub(super) fn describe(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let (has_interface, input) = (channel.standard.has_interface(), channel.standard.input);
    for (index, signal) in [Signal::G1Xist1, Signal::G1Xist2].into_iter().enumerate() {
        if input.contains(&signal) {
            let path = format!("{}/ShiftFactorXIST{}", signal.name(), index + 1);
            builder.cyclic(&channel.path, &path, move |view| {
                Ok(u16::from(if has_interface { parameters(view)?.shifts[index] } else { 0 })
                    .into())
            })?;
        }
    }
    if input.contains(&Signal::G1Xist1) {
        builder.cyclic(&channel.path, "G1_XIST1/XIST1PresetControl", move |view| {
            let is_ignored = parameters(view)?.has(function::XIST1_IGNORES_PRESET);
            Ok(i32::from(has_interface && is_ignored).into())
        })?;
    }
    Ok(())
}
