//! A channel object of any of the eight types (OPC 30142, 7.2).

use std::sync::Arc;

use opcua::types::StatusCode;
use pnrt_profiles::rio::{Cause, ChannelValues, Profile, ValueType};
use pnrt_protocol::model::Direction;

use super::{Group, config, operate, settings, value};
use crate::RioProfile;
use crate::instances::builder::{Builder, Result};
use crate::instances::telegram;
use crate::instances::units::{Unit, range};
use crate::instances::view::{Value, View, graded};
use crate::methods::Lock;

/// Returns the channel's lock.
pub(super) fn add(builder: &mut Builder, group: &Group, number: u16) -> Result<Arc<Lock>> {
    let (kind, index) = (group.setup.kind(number), usize::from(number));
    let (setup, side) = (&group.setup.channels[index], telegram::name(kind.direction));
    let (name, stem) = (group.setup.channel_name(number), value::stem(kind));
    let (parent, type_name) = (&group.path, Some(&*format!("{stem}{side}ChannelType")));
    let path = match builder.model.rio_profile {
        RioProfile::Base => builder.object(Some(parent), &name, type_name)?,
        _ => builder.member_as(parent, &format!("<Rio{side}Channel>"), &name, type_name)?,
    };
    if !setup.label.is_empty() {
        builder.label(&path, &setup.label)?;
    }
    builder.fixed(&path, "RioChannelNumber", number)?;
    let lock = group.identify(builder, &path, &setup.label, number..number + 1)?;
    config::of_channel(builder, &path, group.setup, number)?;
    if kind.is_pa {
        operate::of_channel(builder, &path, group, number, &lock)?;
    }

    let readback =
        index.checked_sub(group.setup.inputs.into()).and_then(|i| group.readbacks.get(i));
    let is_electrical = setup.parameters.signal_type.range().is_some();
    for (point, suffix) in [(group.points.get(index), ""), (readback, "Readback")] {
        let Some(point) = point else { continue };
        let data_value = value::add(builder, &path, &format!("ProcessValue{suffix}"), *point)?;
        if !setup.unit.is_empty() {
            builder.fixed(&data_value, "EngineeringUnits", Unit::of_symbol(&setup.unit))?;
            if let Some(values) = setup.range.clone() {
                builder.fixed(&data_value, "EURange", range(values))?;
            }
        } else if is_electrical
            && setup.range.is_none()
            && point.wire.value_type == ValueType::Float32
        {
            signal_unit(builder, &data_value, number)?;
        }
        if !group.has_terminals {
            continue;
        }
        let (profile, is_readback) = (group.setup.profile, !suffix.is_empty());
        let read = move |view: &View| signal(view, number, profile, kind.direction, is_readback);
        let signal = builder.cyclic(&path, &format!("SignalValue{suffix}"), read)?;
        if is_electrical {
            signal_unit(builder, &signal, number)?;
        }
    }
    Ok(lock)
}

/// Gives a variable the unit and range of the channel's signal type, which a controller can change.
fn signal_unit(builder: &mut Builder, variable: &str, number: u16) -> Result<()> {
    let signal_type = move |view: &View| settings(view, number).map(|it| it.parameters.signal_type);
    builder.cyclic(variable, "EngineeringUnits", move |view| {
        Ok(Unit::of_symbol(signal_type(view)?.unit()).into())
    })?;
    builder.cyclic(variable, "EURange", move |view| {
        Ok(range(signal_type(view)?.range().ok_or(StatusCode::BadInternalError)?).into())
    })?;
    Ok(())
}

/// The signal at a terminal. An output has one even without a controller.
fn signal(
    view: &View,
    number: u16,
    profile: Profile,
    direction: Direction,
    is_readback: bool,
) -> Value {
    if direction == Direction::Input {
        view.decoded::<ChannelValues>(number)?;
    }
    let values = view.value::<ChannelValues>(number)?;
    let signal = if is_readback { values.signal_readback } else { values.signal_value };
    let is_forced = [Cause::Manual, Cause::Simulation].iter().any(|it| values.causes.has(*it));
    let status = match direction {
        _ if values.causes.has(Cause::Unwritable) => StatusCode::BadDeviceFailure,
        _ if signal.is_nan() => StatusCode::BadNoData,
        Direction::Output if is_forced => StatusCode::GoodLocalOverride,
        Direction::Output if !values.follows(profile) => StatusCode::UncertainSubstituteValue,
        _ => StatusCode::Good,
    };
    graded(signal, status)
}
