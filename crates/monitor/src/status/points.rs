//! The live values of a submodule, each with its quality.

use std::ops::Range;

use pnrt_process_image::observed::{Doubt, Line, Measure};
pub use pnrt_process_image::quality::Quality;
use pnrt_process_image::quality::{ProcessValue, finite, known};
use pnrt_process_image::{Snapshot, StationHandle, SubmoduleLayout};
use pnrt_profiles::encoder::EncoderValues;
use pnrt_profiles::rio::{self, Cause, ChannelGroup, ChannelValues, Profile, ValueType};
use pnrt_profiles::{Function, ModuleKey};
use pnrt_protocol::model::{Coding, DataType, Direction, Number};

/// By the numbers of OPC 30143.
const ENCODER_STATES: [&str; 11] = [
    "Normal operation",
    "Error acknowledgement",
    "Error",
    "Reference value",
    "Wait for reference marks",
    "Set or shift home position",
    "Wait for measured value",
    "Measured value",
    "Parking",
    "Parking error",
    "Parking error acknowledgement",
];

/// The type of a value, numbered as OPC UA's built-in types are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Type {
    Boolean = 1,
    SByte,
    Byte,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Float,
    Double,
    String,
    ByteString = 15,
}

impl Type {
    fn of(data_type: DataType) -> Self {
        match data_type.coding() {
            Coding::Signed(1) => Self::SByte,
            Coding::Unsigned(1) => Self::Byte,
            Coding::Signed(2) => Self::Int16,
            Coding::Unsigned(2) => Self::UInt16,
            Coding::Signed(4) => Self::Int32,
            Coding::Unsigned(4) => Self::UInt32,
            Coding::Signed(_) => Self::Int64,
            Coding::Unsigned(_) => Self::UInt64,
            Coding::Float(4) => Self::Float,
            Coding::Float(_) => Self::Double,
            Coding::Text | Coding::Octets => Self::ByteString,
        }
    }
}

/// A value of one cycle.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Value<'a> {
    Boolean(bool),
    Number(Number),
    Text(&'static str),
    Bytes(&'a [u8]),
}

/// A value with its quality, or a bad quality alone.
pub type Reading<'a> = Result<(Value<'a>, Quality), Quality>;

/// Something of a submodule that has a value in each cycle.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// No other point of the submodule has it.
    pub name: String,
    /// What the user calls it; may be empty.
    pub label: String,
    /// May be empty.
    pub unit: String,
    /// Of its values.
    pub value_type: Type,
    source: Source,
}

#[derive(Clone, Debug, PartialEq)]
enum Source {
    Position,
    Velocity,
    State,
    Channel { value: ProcessValue, signal_unit: &'static str },
    Signal { direction: Direction, bytes: Range<usize>, data_type: DataType, line: Option<Line> },
}

/// What a tap's configuration says of the number at a byte.
fn measure(place: &SubmoduleLayout, direction: Direction, offset: usize) -> Option<&Measure> {
    place.measures.iter().find(|it| (it.direction, it.offset) == (direction, offset))
}

impl Point {
    /// Those of a submodule: an encoder's measurements and signals, a group's channels, or else the
    /// data items.
    pub fn all(current: &StationHandle, place: &SubmoduleLayout) -> Vec<Self> {
        match &place.function {
            Function::Encoder(encoder, _) => {
                // A tap measures an encoder only if it knows its resolution.
                let units = match encoder.axis.is_linear() {
                    _ if current.is_observed() && place.measures.is_empty() => ["steps", "rpm"],
                    true => ["mm", "mm/s"],
                    false => ["°", "rpm"],
                };
                let measured = [
                    Self::new("Position", units[0], Type::Double, Source::Position),
                    Self::new("Velocity", units[1], Type::Double, Source::Velocity),
                    Self::new("State", "", Type::String, Source::State),
                ];
                measured.into_iter().chain(Self::signals(place, false)).collect()
            }
            Function::RemoteIo(group) => Self::channels(current, place, group),
            _ => Self::signals(place, true),
        }
    }

    fn new(name: impl Into<String>, unit: &str, value_type: Type, source: Source) -> Self {
        Self { name: name.into(), label: String::new(), unit: unit.into(), value_type, source }
    }

    /// A vendor's names need not differ, so unless they are the profile's they become labels.
    fn signals(place: &SubmoduleLayout, are_numbered: bool) -> Vec<Self> {
        let mut points = Vec::new();
        for direction in [Direction::Input, Direction::Output] {
            for ((bytes, item), number) in place.plugged.submodule.data(direction).placed().zip(1..)
            {
                let measure = measure(place, direction, bytes.start);
                let (data_type, line) = (item.data_type, measure.and_then(|it| it.line));
                let mut point = Self::new(
                    &item.name,
                    measure.map_or("", |it| &it.unit),
                    line.map_or(Type::of(data_type), |_| Type::Double),
                    Source::Signal { direction, bytes, data_type, line },
                );
                if are_numbered {
                    point.label =
                        std::mem::replace(&mut point.name, format!("{direction:?}_{number}"));
                }
                points.push(point);
            }
        }
        points
    }

    fn channels(
        current: &StationHandle,
        place: &SubmoduleLayout,
        group: &ChannelGroup,
    ) -> Vec<Self> {
        let mode = if let Profile::Pa(mode) = group.profile { Some(mode) } else { None };
        let values = |direction| ProcessValue::all(place, direction, mode).into_iter();
        let inputs = values(Direction::Input).take(group.inputs.into());
        // A controller can choose another signal type.
        let summary = current.summary::<rio::Summary>(ModuleKey::of(&place.plugged));
        let channels =
            inputs.chain(values(Direction::Output)).zip(group.all().zip(&group.channels));
        let point = |(value, (number, setup)): (ProcessValue, (u16, &rio::ChannelSetup))| {
            let settings = summary.as_ref().and_then(|it| it.channels.get(usize::from(number)));
            let signal_unit =
                settings.map_or(&setup.parameters, |it| &it.parameters).signal_type.unit();
            let value_type = match value.value_type() {
                ValueType::Boolean => Type::Boolean,
                analog => Type::of(analog.data_type()),
            };
            let is_signal =
                value_type == Type::Float && setup.range.is_none() && setup.unit.is_empty();
            let unit = if is_signal { signal_unit } else { &setup.unit };
            let source = Source::Channel { value, signal_unit };
            Self {
                label: setup.label.clone(),
                ..Self::new(group.channel_name(number), unit, value_type, source)
            }
        };
        channels.map(point).collect()
    }

    /// Its value in a snapshot of the image that `place` is of.
    pub fn read<'a>(&self, snapshot: &'a Snapshot, place: &SubmoduleLayout) -> Reading<'a> {
        let least_doubt = match self.source {
            Source::Position => Doubt::Position,
            Source::Velocity => Doubt::Scaling,
            _ => Doubt::Layout,
        };
        let is_doubtful = snapshot.doubt(place) >= least_doubt;
        let value = match &self.source {
            Source::Position => Value::Number(known(snapshot.measured(place)?.position)?.into()),
            Source::Velocity => Value::Number(known(snapshot.measured(place)?.velocity)?.into()),
            Source::State => {
                let state = snapshot.decoded::<EncoderValues>(place, 0)?.state;
                Value::Text(ENCODER_STATES.get(state as usize).ok_or(Quality::NO_DATA)?)
            }
            Source::Signal { direction, bytes, data_type, line } => {
                let bytes = snapshot.provided(place, *direction)?.get(bytes.clone());
                let bytes = bytes.ok_or(Quality::NO_DATA)?;
                match data_type.read(bytes) {
                    Some(raw) => {
                        let float = finite(raw.float())?;
                        Value::Number(line.map_or(raw, |line| line.at(float).into()))
                    }
                    None => Value::Bytes(bytes),
                }
            }
            Source::Channel { value, .. } => {
                let (value, _, grade) = value.read(snapshot, place)?;
                let value = match self.value_type {
                    Type::Boolean => Value::Boolean(value != 0.0),
                    Type::Float => Value::Number((value as f32).into()),
                    _ => Value::Number((value as i64).into()),
                };
                return Ok((value, Quality(grade.code).doubted(is_doubtful)));
            }
        };
        Ok((value, Quality::GOOD.doubted(is_doubtful)))
    }

    fn channel<'a>(
        &self,
        snapshot: &'a Snapshot,
        place: &SubmoduleLayout,
    ) -> Option<&'a ChannelValues> {
        let Source::Channel { value, .. } = self.source else { return None };
        snapshot.values(place).get(usize::from(value.wire.number))
    }

    /// The current or voltage at a channel's terminal, with its unit.
    pub fn terminal(
        &self,
        snapshot: &Snapshot,
        place: &SubmoduleLayout,
    ) -> Option<(f64, &'static str)> {
        let Source::Channel { signal_unit, .. } = self.source else { return None };
        let signal = self.channel(snapshot, place)?.signal_value;
        (signal.is_finite() && !signal_unit.is_empty()).then_some((signal, signal_unit))
    }

    /// What is the matter with a channel.
    pub fn causes(
        &self,
        snapshot: &Snapshot,
        place: &SubmoduleLayout,
    ) -> impl Iterator<Item = Cause> + use<> {
        let causes = self.channel(snapshot, place).map(|own| own.causes).unwrap_or_default();
        Cause::ALL.into_iter().filter(move |&cause| causes.has(cause))
    }
}
