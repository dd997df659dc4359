//! Reads and writes a channel's value and status where a submodule's `Channel` list puts them.
//! It knows nothing else of the submodule, so it serves any vendor's as well.

use std::ops::RangeInclusive;

use pnrt_protocol::model::{Coding, DataType, Direction, IoData, Number, Quality, QualityFormat};

/// The bits that a status keeps when it shares its byte with a value.
pub(super) const EMBEDDED: u8 = 0xFC;

/// The types of process values. The numbers are part of module idents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ValueType {
    Boolean = 0,
    Int16 = 1,
    Int32 = 2,
    UInt16 = 3,
    UInt32 = 4,
    Float32 = 5,
}

impl ValueType {
    /// Whether it is a number.
    pub fn is_analog(self) -> bool {
        self != Self::Boolean
    }

    /// Whether it is a whole number.
    pub fn is_integer(self) -> bool {
        !matches!(self, Self::Boolean | Self::Float32)
    }

    /// The type of whole bytes that hold it.
    pub fn data_type(self) -> DataType {
        match self {
            Self::Boolean => DataType::Unsigned8,
            Self::Int16 => DataType::Integer16,
            Self::Int32 => DataType::Integer32,
            Self::UInt16 => DataType::Unsigned16,
            Self::UInt32 => DataType::Unsigned32,
            Self::Float32 => DataType::Float32,
        }
    }

    /// The finite values that it holds.
    pub fn range(self) -> RangeInclusive<f64> {
        match self {
            Self::Boolean => 0.0..=1.0,
            Self::Int16 => i16::MIN.into()..=i16::MAX.into(),
            Self::Int32 => i32::MIN.into()..=i32::MAX.into(),
            Self::UInt16 => 0.0..=u16::MAX.into(),
            Self::UInt32 => 0.0..=u32::MAX.into(),
            Self::Float32 => f32::MIN.into()..=f32::MAX.into(),
        }
    }

    /// The nearest value that it holds.
    pub fn fit(self, value: f64) -> f64 {
        let value = value.clamp(*self.range().start(), *self.range().end());
        if self == Self::Float32 { (value as f32).into() } else { value.round() }
    }

    pub(super) fn number(self, value: f64) -> Number {
        if self == Self::Float32 { value.into() } else { (value as i64).into() }
    }
}

/// The place and form of one process value and its status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wire {
    /// The channel's number in the list.
    pub number: u16,
    /// The data that hold the value.
    pub direction: Direction,
    /// What the value is.
    pub value_type: ValueType,
    /// The form of its status, if it has one.
    pub format: Option<QualityFormat>,
    /// The data that hold the status.
    pub status_direction: Direction,
    value_bit: u16,
    /// The bits of a digital value within their byte. Any of them makes it true.
    mask: u8,
    status_bit: u16,
}

impl Wire {
    /// The channels that `data` list. One is left out if it is neither digital nor of one of the
    /// five analog types.
    pub fn all(data: &IoData, direction: Direction) -> Vec<Self> {
        let items = Vec::from_iter(data.placed());
        let wires = data.channels.iter().filter_map(|channel| {
            let (byte, bit) = (channel.bits.start / 8, channel.bits.start % 8);
            let (_, item) = items.get(items.partition_point(|(bytes, _)| bytes.end <= byte))?;
            let value_type = match (bit, channel.bits.len(), item.data_type.coding()) {
                (_, length @ 1..=8, _) if bit + length <= 8 => ValueType::Boolean,
                (0, 16, Coding::Unsigned(2)) => ValueType::UInt16,
                (0, 16, _) => ValueType::Int16,
                (0, 32, Coding::Float(4)) => ValueType::Float32,
                (0, 32, Coding::Unsigned(4)) => ValueType::UInt32,
                (0, 32, _) => ValueType::Int32,
                _ => return None,
            };
            let status_direction = match (channel.quality, direction) {
                (Some(Quality { opposite_direction: true, .. }), Direction::Input) => {
                    Direction::Output
                }
                (Some(Quality { opposite_direction: true, .. }), _) => Direction::Input,
                _ => direction,
            };
            Some(Self {
                number: channel.number,
                direction,
                value_type,
                format: channel.quality.map(|quality| quality.format),
                status_direction,
                value_bit: channel.bits.start.try_into().ok()?,
                mask: (((1u16 << channel.bits.len().min(8)) - 1) << bit) as u8,
                status_bit: channel.quality.map_or(0, |q| q.bit_offset).try_into().ok()?,
            })
        });
        wires.collect()
    }

    /// The value in the data of [`Self::direction`], exactly; 0 or 1 if it is digital.
    pub fn value(&self, data: &[u8]) -> Option<f64> {
        let bytes = data.get(usize::from(self.value_bit / 8)..)?;
        match self.value_type {
            ValueType::Boolean => Some((bytes.first()? & self.mask != 0).into()),
            analog => analog.data_type().read(bytes).map(Number::float),
        }
    }

    /// The qualifier bit or the status byte in the data of [`Self::status_direction`].
    pub fn status(&self, data: &[u8]) -> Option<u8> {
        let byte = *data.get(usize::from(self.status_bit / 8))?;
        Some(match self.format? {
            QualityFormat::Qualifier => byte >> (self.status_bit % 8) & 1,
            QualityFormat::EmbeddedStatus => byte & EMBEDDED,
            QualityFormat::Status => byte,
        })
    }

    /// Puts `value`, which has to fit its type, into the data of [`Self::direction`].
    pub fn set_value(&self, data: &mut [u8], value: f64) {
        let byte = usize::from(self.value_bit / 8);
        match (self.value_type, data.get_mut(byte..)) {
            (ValueType::Boolean, _) => {
                put(data, byte, self.mask, u8::from(value != 0.0) << (self.value_bit % 8));
            }
            (analog, Some(bytes)) => _ = analog.data_type().write(bytes, analog.number(value)),
            (_, None) => {}
        }
    }

    /// Puts `status` into the data of [`Self::status_direction`].
    pub fn set_status(&self, data: &mut [u8], status: u8) {
        let (byte, bit) = (usize::from(self.status_bit / 8), self.status_bit % 8);
        match self.format {
            Some(QualityFormat::Qualifier) => put(data, byte, 1 << bit, status << bit),
            Some(QualityFormat::EmbeddedStatus) => put(data, byte, EMBEDDED, status),
            Some(QualityFormat::Status) => put(data, byte, 0xFF, status),
            None => {}
        }
    }
}

fn put(data: &mut [u8], index: usize, mask: u8, bits: u8) {
    if let Some(byte) = data.get_mut(index) {
        *byte = *byte & !mask | bits & mask;
    }
}
