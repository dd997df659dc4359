//! The parameters of a channel and of a group (OPC 30142, 7.1.2 and 9.4).

use opcua::types::{StatusCode, VariantScalarTypeId};
use pnrt_profiles::Summary;
use pnrt_profiles::rio::{BIT_FIELD, ChannelGroup, Parameter, ValueType};

use super::{Group, image, settings, value};
use crate::instances::builder::{Builder, Result};
use crate::instances::telegram;
use crate::instances::view::{Value, View};

/// A parameter's number in the type that OPC 30142 gives it.
fn typed(view: &View, value_type: ValueType, parameter: Parameter, number: f64) -> Value {
    match parameter {
        Parameter::SignalType | Parameter::SubstitutePolicy => Ok((number as i32).into()),
        Parameter::SubstituteTime | Parameter::Damping => Ok((number as f32).into()),
        Parameter::SubstituteValue | Parameter::HighLimit | Parameter::LowLimit => {
            value::field(view.structures, value_type, number)
        }
        _ => Ok((number != 0.0).into()),
    }
}

/// Adds Config, and as its properties the parameters that its type has.
pub(super) fn of_channel(
    builder: &mut Builder,
    channel: &str,
    setup: &ChannelGroup,
    number: u16,
) -> Result<()> {
    let (kind, value_type) = (setup.kind(number), setup.value_type);
    let config = builder.cyclic(channel, "Config", move |view| {
        let parameters = settings(view, number)?.parameters;
        let field = |(it, _, name)| Ok((name, typed(view, value_type, it, parameters.get(it))?));
        let fields: Result<Vec<_>, StatusCode> = Parameter::ALL.into_iter().map(field).collect();
        let name = format!("{}{}ConfigDataType", value::stem(kind), telegram::name(kind.direction));
        Ok(view.structures.structure(&name, &fields?)?.into())
    })?;
    for (parameter, _, name) in Parameter::ALL {
        if builder.declares(&config, name)
            && (builder.capabilities.has_handlers || builder.has(&format!("{config}/{name}")))
        {
            builder.cyclic(&config, name, move |view| {
                let parameters = settings(view, number)?.parameters;
                typed(view, value_type, parameter, parameters.get(parameter))
            })?;
        }
    }
    Ok(())
}

/// Adds ChannelGroupConfig, with each parameter that is configured alike for all that have it.
pub(super) fn of_group(builder: &mut Builder, group: &Group) -> Result<()> {
    let (setup, value_type) = (group.setup, group.setup.value_type);
    let config = builder.member(&group.path, "ChannelGroupConfig")?;
    for (parameter, _, name) in Parameter::ALL {
        let applies = |number: &u16| parameter.applies(setup.kind(*number));
        let (Some(first), Some(last)) = (setup.all().find(applies), setup.all().rfind(applies))
        else {
            continue;
        };
        let indices = usize::from(first)..=usize::from(last);
        let configured =
            setup.channels[indices.clone()].iter().map(|it| it.parameters.get(parameter));
        if builder.declares(&config, name) && common(configured).is_some() {
            builder.cyclic(&config, name, move |view| {
                let summary = view.summary(Summary::remote_io)?;
                let channels = summary.channels.get(indices.clone()).unwrap_or_default();
                let number = common(channels.iter().map(|it| it.parameters.get(parameter)));
                typed(view, value_type, parameter, number.ok_or(StatusCode::BadNoData)?)
            })?;
        }
    }
    if group.has_channels { Ok(()) } else { substitute_values(builder, &config, setup) }
}

fn common(mut numbers: impl Iterator<Item = f64>) -> Option<f64> {
    numbers.next().filter(|first| numbers.all(|other| other == *first))
}

/// The standard has these only where there are no channel objects.
fn substitute_values(builder: &mut Builder, config: &str, setup: &ChannelGroup) -> Result<()> {
    let (stem, value_type) = (value::stem(setup.kind(0)), setup.value_type);
    let name = format!("{}SubstituteValue", stem.trim_start_matches("Rio"));
    if value_type.is_analog() {
        builder.cyclic(config, &name, move |view| {
            let summary = view.summary(Summary::remote_io)?;
            let values = summary.channels.iter().map(|it| it.parameters.substitute_value);
            let fields = values.map(|value| value::field(view.structures, value_type, value));
            Ok((VariantScalarTypeId::ExtensionObject, fields.collect::<Result<Vec<_>, _>>()?)
                .into())
        })?;
        return Ok(());
    }
    for first in setup.all().step_by(BIT_FIELD.into()) {
        image::bits(builder, config, &name, first, setup.channels.len(), move |view, index| {
            Ok(settings(view, first + index as u16)?.parameters.substitute_value != 0.0)
        })?;
    }
    Ok(())
}
