//! A process value and its status, read from the telegram (OPC 30142, 6.8, 9.2 and 9.3).

use opcua::types::{StatusCode, Variant};
use pnrt_image::Place;
use pnrt_image::observed::Line;
use pnrt_profiles::rio::{Cause, ChannelValues, Grade, Kind, StatusMode, ValueType, Wire};
use pnrt_protocol::model::{Direction, QualityFormat};

use crate::instances::builder::Builder;
use crate::instances::view::{Value, View, graded};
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

/// Where a process value is, and which table explains its status: FA's without a `mode`.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub wire: Wire,
    pub mode: Option<StatusMode>,
    /// The scale that a tap's configuration gives it.
    line: Option<Line>,
}

impl Point {
    /// Those that a submodule lists in one direction.
    pub fn all(place: &Place, direction: Direction, mode: Option<StatusMode>) -> Vec<Self> {
        let data = place.plugged.submodule.data(direction);
        let line = |offset| {
            place.measures.iter().find(|it| (it.direction, it.offset) == (direction, offset))?.line
        };
        let wires = Wire::all(data, direction).into_iter().zip(&data.channels);
        wires
            .map(|(wire, channel)| Self { wire, mode, line: line(channel.bits.start / 8) })
            .collect()
    }

    /// That of the telegram, unless the value is scaled.
    pub fn value_type(self) -> ValueType {
        self.line.map_or(self.wire.value_type, |_| ValueType::Float32)
    }

    pub fn kind(self) -> Kind {
        let Wire { value_type, direction, .. } = self.wire;
        Kind { is_pa: self.mode.is_some(), is_analog: value_type.is_analog(), direction }
    }

    /// The status as it is in the telegram, and what it means. The device's own channels know more
    /// where the telegram has no status, or no bit to mark a simulation.
    pub fn status(self, view: &View) -> Result<(u8, Grade), StatusCode> {
        let Self { wire, mode, .. } = self;
        let own = view.snapshot.values::<ChannelValues>(view.place).get(usize::from(wire.number));
        let status = match wire.format {
            Some(_) => wire.status(view.telegram(wire.status_direction)?),
            None => view.status().map(|_| Some(own.map_or(1, |values| values.status as u8)))?,
        };
        let status = status.ok_or(StatusCode::BadInternalError)?;
        let is_simulated = wire.format == Some(QualityFormat::EmbeddedStatus)
            && wire.direction == Direction::Input
            && own.is_some_and(|values| values.causes.has(Cause::Simulation));
        let grade = mode.map(|mode| mode.grade(status | u8::from(is_simulated)));
        Ok((status, grade.unwrap_or(Grade::of_bit(status != 0))))
    }

    /// The value in the telegram, whatever its status.
    pub fn raw(self, view: &View) -> Result<f64, StatusCode> {
        let value = self.wire.value(view.telegram(self.wire.direction)?);
        let value = value.ok_or(StatusCode::BadInternalError)?;
        Ok(self.line.map_or(value, |line| line.at(value)))
    }

    /// Value, status and grade, unless the status is Bad or the value is no number.
    pub fn read(self, view: &View) -> Result<(f64, u8, Grade), StatusCode> {
        let (status, grade) = self.status(view)?;
        graded((), grade.code.into())?;
        let value = Some(self.raw(view)?).filter(|value| value.is_finite());
        Ok((value.ok_or(StatusCode::BadOutOfRange)?, status, grade))
    }

    fn qualifier(self, status: u8) -> Variant {
        if self.mode.is_some() { status.into() } else { (status != 0).into() }
    }

    /// Adds the process value `name` of a channel, and returns the path of its DataValue.
    pub fn add(self, builder: &mut Builder, channel: &str, name: &str) -> Result<String, String> {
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
