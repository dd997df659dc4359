//! A process value and its status, read from the telegram (OPC 30142, 6.8, 9.2 and 9.3).

use opcua::types::Variant;
use pnrt_profiles::rio::{Grade, Kind, ProcessValue, ValueType};

use crate::instances::builder::{Builder, Result};
use crate::instances::view::{Value, View, code, graded};
use crate::model::Structures;

/// The name of a part of a [`Grade`], and that part.
type Detail = (&'static str, fn(Grade) -> u8);

/// FA has the first only.
const DETAILS: [Detail; 3] = [
    ("Quality", Grade::quality),
    ("NE_107", |grade| grade.specifier),
    ("Status_full", |grade| grade.qualifier),
];

/// How the names of a kind's types begin, such as `RioPaAnalog`.
pub(super) fn stem(kind: Kind) -> &'static str {
    match (kind.is_pa, kind.is_analog) {
        (false, false) => "RioFaDigital",
        (false, true) => "RioFaAnalog",
        (true, false) => "RioPaDigital",
        (true, true) => "RioPaAnalog",
    }
}

/// A process value in the type that it has in the telegram.
pub(super) fn number(value_type: ValueType, value: f64) -> Variant {
    match value_type {
        ValueType::Boolean => (value != 0.0).into(),
        ValueType::Int16 => (value as i16).into(),
        ValueType::Int32 => (value as i32).into(),
        ValueType::UInt16 => (value as u16).into(),
        ValueType::UInt32 => (value as u32).into(),
        ValueType::Float32 => (value as f32).into(),
    }
}

/// A process value as a Boolean or a RioAnalogDataType.
pub(super) fn field(structures: &Structures, value_type: ValueType, value: f64) -> Value {
    match number(value_type, value) {
        Variant::Boolean(value) => Ok(value.into()),
        number => Ok(structures.union("RioAnalogDataType", number)?.into()),
    }
}

/// A process value with its status byte, as PA's arrays and simulation values hold it.
pub(super) fn pair(
    structures: &Structures,
    value_type: ValueType,
    value: f64,
    status: u8,
) -> Value {
    let name = if value_type.is_analog() {
        "RioPaAnalogValueDataType"
    } else {
        "RioPaDigitalValueDataType"
    };
    let fields = [("Value", field(structures, value_type, value)?), ("Qualifier", status.into())];
    Ok(structures.structure(name, &fields)?.into())
}

/// Adds the process value `name` of a channel, and returns the path of its DataValue.
pub(super) fn add(
    builder: &mut Builder,
    channel: &str,
    name: &str,
    point: ProcessValue,
) -> Result<String> {
    let (kind, value_type) = (point.kind(), point.value_type());
    let qualifier = move |status: u8| -> Variant {
        if kind.is_pa { status.into() } else { (status != 0).into() }
    };
    let path = builder.cyclic(channel, name, move |view| {
        let (value, status, grade) = point.read(&view.data).map_err(code)?;
        let [quality, specifier, full] = DETAILS.map(|(name, part)| (name, part(grade).into()));
        let value = ("Value", field(view.structures, value_type, value)?);
        let fields = [value, ("Qualifier", qualifier(status)), quality, specifier, full];
        let data_type = format!("{}ProcessValueDataType", stem(kind));
        graded(view.structures.structure(&data_type, &fields)?, grade.code.into())
    })?;
    // These tell of a bad value, so they are Good themselves.
    let status = move |view: &View| point.status(&view.data).map_err(code);
    let variable =
        builder.cyclic(&path, "QualifierValue", move |view| Ok(qualifier(status(view)?.0)))?;
    for (name, part) in DETAILS {
        if builder.declares(&variable, name) {
            let read = move |view: &View| Ok(i32::from(part(status(view)?.1)).into());
            builder.cyclic(&variable, name, read)?;
        }
    }
    builder.cyclic(&path, "DataValue", move |view| {
        let (value, _, grade) = point.read(&view.data).map_err(code)?;
        graded(number(value_type, value), grade.code.into())
    })
}
