//! A process value and its status, read from the telegram (OPC 30142, 6.8, 9.2 and 9.3).

use opcua::types::{StatusCode, Variant};
use pnrt_profiles::rio::{Grade, Kind, ProcessValue, ValueType, Wire};

use crate::instances::builder::Builder;
use crate::instances::view::{Value, View, code, graded};
use crate::model::ModelError;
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

/// A process value as the server reads and shows it.
#[derive(Clone, Copy)]
pub(super) struct Point(pub ProcessValue);

impl Point {
    pub fn wire(self) -> Wire {
        self.0.wire
    }

    pub fn value_type(self) -> ValueType {
        self.0.value_type()
    }

    pub fn kind(self) -> Kind {
        let Wire { value_type, direction, .. } = self.wire();
        Kind { is_pa: self.0.mode.is_some(), is_analog: value_type.is_analog(), direction }
    }

    pub fn status(self, view: &View) -> Result<(u8, Grade), StatusCode> {
        self.0.status(&view.data).map_err(code)
    }

    pub fn raw(self, view: &View) -> Result<f64, StatusCode> {
        self.0.raw(&view.data).map_err(code)
    }

    pub fn read(self, view: &View) -> Result<(f64, u8, Grade), StatusCode> {
        self.0.read(&view.data).map_err(code)
    }

    fn qualifier(self, status: u8) -> Variant {
        if self.0.mode.is_some() { status.into() } else { (status != 0).into() }
    }

    /// Adds the process value `name` of a channel, and returns the path of its DataValue.
    pub fn add(
        self,
        builder: &mut Builder,
        channel: &str,
        name: &str,
    ) -> Result<String, ModelError> {
        let value_type = self.value_type();
        let path = builder.cyclic(channel, name, move |view| {
            let (value, status, grade) = self.read(view)?;
            let [quality, specifier, full] = DETAILS.map(|(name, part)| (name, part(grade).into()));
            let value = ("Value", field(view.structures, value_type, value)?);
            let fields = [value, ("Qualifier", self.qualifier(status)), quality, specifier, full];
            let data_type = format!("{}ProcessValueDataType", stem(self.kind()));
            graded(view.structures.structure(&data_type, &fields)?, grade.code.into())
        })?;
        // These tell of a bad value, so they are Good themselves.
        let qualifier = builder.cyclic(&path, "QualifierValue", move |view| {
            Ok(self.qualifier(self.status(view)?.0))
        })?;
        for (name, part) in DETAILS {
            if builder.declares(&qualifier, name) {
                let read = move |view: &View| Ok(i32::from(part(self.status(view)?.1)).into());
                builder.cyclic(&qualifier, name, read)?;
            }
        }
        builder.cyclic(&path, "DataValue", move |view| {
            let (value, _, grade) = self.read(view)?;
            graded(number(value_type, value), grade.code.into())
        })
    }
}
