//! The signals that a telegram has whatever its profile: its data items, their bits and their status bytes.

use std::ops::{Range, RangeInclusive};

use pnrt_protocol::model::{Coding, DataType, Direction, IoData, Submodule};

use super::{Kind, Signal, Source, Value};

/// A signal's place in a telegram.
#[derive(Clone, Debug)]
pub struct Item {
    /// That of its data item within its direction, from 1.
    pub number: usize,
    /// Which part of that it is.
    pub part: ItemPart,
    /// The bytes that hold it.
    pub bytes: Range<usize>,
    /// Their type.
    pub data_type: DataType,
    /// From the number on the wire to its value, unless they are the same.
    pub scale: Option<LinearScale>,
}

/// A part of a data item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ItemPart {
    /// Its value.
    Whole,
    /// A bit that has a name.
    Bit {
        /// GSDML's BitOffset.
        offset: u8,
        /// Its place in its byte.
        bit: u8,
    },
    /// The status byte behind its value.
    Status,
}

impl Item {
    /// Its value in the data of its direction, whatever their status.
    #[inline]
    pub fn read<'a>(&self, telegram: &'a [u8]) -> Option<Value<'a>> {
        let bytes = telegram.get(self.bytes.clone())?;
        Some(match (self.part, self.data_type.read(bytes), self.scale) {
            (ItemPart::Bit { bit, .. }, ..) => Value::Number((bytes.first()? >> bit & 1).into()),
            (_, Some(raw), Some(scale)) => Value::Number(scale.at(raw.float()).into()),
            (_, Some(number), None) => Value::Number(number),
            (_, None, _) => Value::Bytes(bytes),
        })
    }
}

impl Signal {
    /// Those of a submodule's input data, and then those of its output data.
    pub fn of_items(submodule: &Submodule, annotations: &[Annotation]) -> Vec<Self> {
        let of = |direction| Self::of_data(submodule.data(direction), direction, annotations);
        [Direction::Input, Direction::Output].into_iter().flat_map(of).collect()
    }

    /// Each data item of one direction, followed by its named bits and its status byte.
    pub fn of_data(data: &IoData, direction: Direction, annotations: &[Annotation]) -> Vec<Self> {
        let mut signals = Vec::new();
        for ((bytes, item), number) in data.placed().zip(1..) {
            let signal = |kind, part, bytes, data_type, scale| {
                let source = Source::Item(Item { number, part, bytes, data_type, scale });
                Self { direction, ..Self::new(&item.name, kind, source) }
            };
            let byte = |kind, part, at| signal(kind, part, at..at + 1, DataType::Unsigned8, None);

            let kind = Kind::of(item.data_type);
            let annotation = Annotation::find(annotations, direction, bytes.start)
                .filter(|_| !matches!(kind, Kind::Bool | Kind::Bytes));
            let scale = annotation.and_then(|it| it.scale);
            let kind = scale.map_or(kind, |_| Kind::F64);
            signals.push(Self {
                is_text: item.data_type.coding() == Coding::Text,
                unit: annotation.map(|it| it.unit.clone()).unwrap_or_default(),
                range: annotation.and_then(|it| it.range.clone()),
                ..signal(kind, ItemPart::Whole, bytes.clone(), item.data_type, scale)
            });
            for (offset, label) in &item.bits {
                let Some((at, bit)) = item.bit(*offset) else { continue };
                let bit =
                    byte(Kind::Bool, ItemPart::Bit { offset: *offset, bit }, bytes.start + at);
                signals.push(Self { label: label.clone(), ..bit });
            }
            if item.has_status() {
                signals.push(byte(Kind::U8, ItemPart::Status, bytes.end - 1));
            }
        }
        signals
    }
}

/// What a tap's configuration says of one channel or data item.
#[derive(Clone, Debug, PartialEq)]
pub struct SignalNote {
    /// Whether it is an input or an output.
    pub direction: Direction,
    /// Its place in that direction, from 0.
    pub index: usize,
    /// May be empty.
    pub name: String,
    /// May be empty.
    pub unit: String,
    /// Its nominal values.
    pub range: Option<RangeInclusive<f64>>,
    /// How to scale it.
    pub scale: Option<LinearScale>,
}

impl SignalNote {
    /// What it says, for the number that begins at the byte `offset`.
    pub fn at(&self, offset: usize) -> Annotation {
        let Self { direction, unit, range, scale, .. } = self.clone();
        Annotation { direction, offset, unit, range, scale }
    }

    /// The warning for a note that is beyond the `count` of `what` there is.
    pub fn lacks(&self, what: &str, count: usize) -> String {
        let (side, number) = (["input", "output"][self.direction as usize], self.index + 1);
        format!(
            "the configuration names {side} {number}, but of {side} {what} it has {count}; correct `number`, or add the GSDML"
        )
    }
}

/// A [`SignalNote`] once its number has been found in a telegram.
#[derive(Clone, Debug, PartialEq)]
pub struct Annotation {
    /// The data that hold the number.
    pub direction: Direction,
    /// Its first byte there.
    pub offset: usize,
    /// May be empty.
    pub unit: String,
    /// Its nominal values.
    pub range: Option<RangeInclusive<f64>>,
    /// From the number on the wire to its value, unless they are the same.
    pub scale: Option<LinearScale>,
}

impl Annotation {
    pub(crate) fn find(all: &[Self], direction: Direction, offset: usize) -> Option<&Self> {
        all.iter().find(|it| (it.direction, it.offset) == (direction, offset))
    }
}

/// A straight line through two points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinearScale {
    /// Two different numbers on the wire.
    pub raw: [f64; 2],
    /// Their values.
    pub values: [f64; 2],
}

impl LinearScale {
    /// The value of a number on the wire.
    pub fn at(self, raw: f64) -> f64 {
        let Self { raw: [from, to], values: [low, high] } = self;
        low + (raw - from) * (high - low) / (to - from)
    }
}
