//! A channel group for factory automation, with its channels (OPC 30142, 7.1 and 7.2).

use std::ops::Range;

use opcua::types::{ExtensionObject, StatusCode, Variant};
use pnrt_profiles::rio::{ChannelGroup, ChannelValues, Role};
use pnrt_protocol::model::{DataType, Direction};

use super::builder::{Builder, Source};
use super::telegram::{self, DIRECTIONS, Telegram};
use super::units::{Unit, range};
use super::view::{Value, View};
use crate::model::Structures;

/// Of RioQualityEnumeration.
const GOOD: u8 = 0;
const BAD: u8 = 2;
/// Of RioSubstitutePolicyEnumeration.
const USE_SUBSTITUTE_VALUE: i32 = 0;

/// Returns the path of the group.
pub(super) fn add(
    builder: &mut Builder,
    submodule: &str,
    telegram: &Telegram,
    group: &ChannelGroup,
    _remote: &super::Remote,
) -> Result<String, String> {
    let (kind, side) = (Kind(group.analog_type()), telegram::name(group.direction));
    let type_name = format!("RioFa{}ChannelGroupType", kind.name());
    let path = builder.object(Some(submodule), "Channels", Some(&type_name))?;
    builder.fixed(&path, "ApplicationTag", telegram.place.label.as_str())?;
    // The last entry counts universal channels.
    let counts =
        ["DI", "DO", "AI", "AO", ""].map(|k| group.channels * u16::from(k == group.kind()));
    builder.fixed(&path, "NumberOfChannels", counts.to_vec())?;
    let process_values = (0..group.channels).map(|number| channel(builder, &path, group, number));
    let process_values = process_values.collect::<Result<Vec<_>, _>>()?;

    if kind.is_analog() {
        let channels = group.channels;
        let array = builder.cyclic(&path, &format!("{side}ImageValues"), move |view| {
            let value = |number| analog(view.structures, kind.number(good(view, number)?));
            Ok((0..channels).map(value).collect::<Result<Vec<_>, _>>()?.into())
        })?;
        builder.same_entity(&array, &telegram.part(group.direction))?;
    }

    let signals = DIRECTIONS.into_iter().flat_map(|d| telegram.signals(d).zip(group.roles(d)));
    for ((signal, role), id) in signals.zip(1..) {
        let variable = match role {
            Role::Value(number) => process_values[usize::from(number)].clone(),
            Role::Values(channels) => {
                let name = format!("{side}Image");
                let bit = |values: ChannelValues| values.process_value != 0.0;
                bit_field(builder, &path, group, &name, channels, group.direction, bit)?
            }
            Role::Qualifiers(channels) => {
                let name = format!("{side}ImageQualifiers");
                let bit = |values: ChannelValues| values.qualifier != 0;
                bit_field(builder, &path, group, &name, channels, Direction::Input, bit)?
            }
        };
        telegram.link(builder, &signal, id, &variable)?;
    }
    Ok(path)
}

/// Adds a channel, and returns the path of its ProcessValue.
fn channel(
    builder: &mut Builder,
    parent: &str,
    group: &ChannelGroup,
    number: u16,
) -> Result<String, String> {
    let (kind, side) = (Kind(group.analog_type()), telegram::name(group.direction));
    let stem = format!("RioFa{}{side}", kind.name());
    let (declared, name) = (format!("<Rio{side}Channel>"), group.channel_name(number));
    let path = builder.member_as(parent, &declared, &name, Some(&format!("{stem}ChannelType")))?;
    builder.fixed(&path, "RioChannelNumber", number)?;
    builder.fixed(&path, "ApplicationTag", "")?;
    config(builder, &path, group, &format!("{stem}ConfigDataType"))?;

    let data_type = format!("RioFa{}ProcessValueDataType", kind.name());
    let process_value = builder.cyclic(&path, "ProcessValue", move |view| {
        let value = kind.field(view.structures, good(view, number)?)?;
        let fields = [("Value", value), ("Qualifier", true.into()), ("Quality", GOOD.into())];
        Ok(view.structures.structure(&data_type, &fields)?.into())
    })?;
    builder.cyclic(
        &process_value,
        "DataValue",
        move |view| Ok(kind.number(good(view, number)?)),
    )?;
    // These two tell of a bad value, so they are Good themselves.
    let qualifier =
        move |view: &View| view.decoded(number).map(|v: ChannelValues| v.qualifier != 0);
    builder.cyclic(&process_value, "QualifierValue", move |view| Ok(qualifier(view)?.into()))?;
    builder.cyclic(&process_value, "QualifierValue/Quality", move |view| {
        Ok(i32::from(if qualifier(view)? { GOOD } else { BAD }).into())
    })?;

    if let Some(unit) = Unit::electrical(group.signal_type.unit()) {
        let direction = group.direction;
        let signal = builder.cyclic(&path, "SignalValue", move |view| {
            // A bad input has no measurement, whereas a bad output does drive its substitute.
            if direction == Direction::Input {
                good(view, number)?;
            }
            Ok(view.decoded::<ChannelValues>(number)?.signal_value.into())
        })?;
        builder.fixed(&signal, "EngineeringUnits", unit.information())?;
        builder.fixed(&signal, "EURange", range(group.signal_type.range()))?;
    }
    Ok(process_value)
}

/// Fills Config and its properties with those settings that its type has.
fn config(
    builder: &mut Builder,
    channel: &str,
    group: &ChannelGroup,
    data_type: &str,
) -> Result<(), String> {
    let structures = &builder.model.structures;
    let misfit = |_| format!("the settings do not fit {data_type}");
    let substitute = Kind(group.analog_type()).field(structures, group.substitute_value);
    let settings = [
        ("SignalType", Variant::from(group.signal_type as i32)),
        ("Damping", 0f32.into()),
        ("WireCheckEnabled", false.into()),
        ("SupplyVoltageCheckEnabled", false.into()),
        ("LoadVoltageCheckEnabled", false.into()),
        ("SubstitutePolicy", USE_SUBSTITUTE_VALUE.into()),
        ("SubstituteValue", substitute.map_err(misfit)?),
        ("SubstituteTime", 0f32.into()),
    ];
    let whole = structures.structure(data_type, &settings).map_err(misfit)?;
    let config = builder.fixed(channel, "Config", whole)?;
    for (name, value) in settings {
        if builder.declares(&config, name) {
            builder.fixed(&config, name, value)?;
        }
    }
    Ok(())
}

/// Adds the bit field of `channels`, which travels in the data of `direction`.
fn bit_field(
    builder: &mut Builder,
    parent: &str,
    group: &ChannelGroup,
    declared: &str,
    channels: Range<u16>,
    direction: Direction,
    bit: fn(ChannelValues) -> bool,
) -> Result<String, String> {
    let name = match channels == (0..group.channels) {
        true => declared.into(),
        false => format!("{declared}_{}_{}", channels.start, channels.end - 1),
    };
    let path = builder.member_as(parent, declared, &name, None)?;
    builder.fixed(&path, "Offset", channels.start)?;
    let read = move |view: &View| {
        view.telegram(direction)?;
        let (mut data, mut used) = (0u32, 0u32);
        for number in channels.clone().rev() {
            data = data << 1 | u32::from(bit(view.decoded(number)?));
            used = used << 1 | 1;
        }
        let fields = [("BitData", data.into()), ("BitUsed", used.into())];
        Ok(view.structures.structure("RioBitFieldDataType", &fields)?.into())
    };
    builder.bind(&path, Source::Cyclic(builder.place, Box::new(read)))?;
    Ok(path)
}

/// A channel's process value, or the status that table 16 gives to a bad qualifier.
fn good(view: &View, number: u16) -> Result<f64, StatusCode> {
    let values: ChannelValues = view.decoded(number)?;
    if values.qualifier == 0 { Err(StatusCode::Bad) } else { Ok(values.process_value) }
}

fn analog(structures: &Structures, number: Variant) -> Result<ExtensionObject, StatusCode> {
    structures.union("RioAnalogDataType", number)
}

/// The type of analog process values; `None` for digital ones.
#[derive(Clone, Copy)]
struct Kind(Option<DataType>);

impl Kind {
    fn is_analog(self) -> bool {
        self.0.is_some()
    }

    fn name(self) -> &'static str {
        if self.is_analog() { "Analog" } else { "Digital" }
    }

    /// A process value in the type that it has in the telegram.
    fn number(self, value: f64) -> Variant {
        match self.0 {
            None => (value != 0.0).into(),
            Some(DataType::Integer16) => (value as i16).into(),
            Some(DataType::Integer32) => (value as i32).into(),
            Some(DataType::Unsigned16) => (value as u16).into(),
            Some(DataType::Unsigned32) => (value as u32).into(),
            Some(_) => (value as f32).into(),
        }
    }

    /// A process value as the field of a structure.
    fn field(self, structures: &Structures, value: f64) -> Value {
        let number = self.number(value);
        if self.is_analog() { analog(structures, number).map(Variant::from) } else { Ok(number) }
    }
}
