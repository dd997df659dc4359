//! The cyclic data of a submodule: signals and channels.

use std::ops::Range;

use super::{Coding, DataType};

/// A direction, as the controller sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Device to controller.
    Input,
    /// Controller to device.
    Output,
}

/// One direction of a telegram.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct IoData {
    /// The signals, without gaps.
    pub items: Vec<DataItem>,
    /// Where each channel has its value and its qualifier.
    pub channels: Vec<Channel>,
}

impl IoData {
    /// The length in bytes, without IOPS.
    pub fn length(&self) -> usize {
        self.items.iter().map(|item| item.data_type.size()).sum()
    }

    /// Each item with the bytes that it takes.
    pub fn placed(&self) -> impl Iterator<Item = (Range<usize>, &DataItem)> {
        self.items.iter().scan(0, |end, item| {
            let start = *end;
            *end += item.data_type.size();
            Some((start..*end, item))
        })
    }
}

impl FromIterator<DataItem> for IoData {
    fn from_iter<I: IntoIterator<Item = DataItem>>(items: I) -> Self {
        Self { items: items.into_iter().collect(), channels: Vec::new() }
    }
}

/// A signal in a telegram.
#[derive(Clone, Debug, PartialEq)]
pub struct DataItem {
    /// The signal's name, such as `G1_XIST1`.
    pub name: String,
    /// Its type on the wire, always big-endian.
    pub data_type: DataType,
    /// Whether engineering tools show its bits one by one.
    pub use_as_bits: bool,
    /// The bits that have names, by GSDML's BitOffset.
    pub bits: Vec<(u8, String)>,
}

impl DataItem {
    /// A signal that is shown as a whole.
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self { name: name.into(), data_type, use_as_bits: false, bits: Vec::new() }
    }

    /// The byte of the item and the bit in it that a BitOffset means. A number's bits count from its
    /// last byte, a string's from its first.
    pub fn bit(&self, offset: u8) -> Option<(usize, u8)> {
        let byte = match self.data_type.coding() {
            Coding::Unsigned(size) | Coding::Signed(size) => {
                (0..size).nth_back((offset / 8).into())
            }
            _ => (0..self.data_type.size()).nth((offset / 8).into()),
        };
        Some((byte?, offset % 8))
    }

    /// Whether its last byte is the status of the number before.
    pub fn has_status(&self) -> bool {
        matches!(self.data_type.coding(), Coding::Unsigned(size) | Coding::Float(size) if size < self.data_type.size())
    }
}

/// The place of a channel in the IO data.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// The number that diagnosis uses.
    pub number: u16,
    /// The bits of its value.
    pub bits: Range<usize>,
    /// Where it says whether the value is good.
    pub quality: Option<Quality>,
}

/// The place and form of a channel's quality.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality {
    /// Its first bit.
    pub bit_offset: usize,
    /// Its form.
    pub format: QualityFormat,
    /// Whether it is in the data of the other direction, as that of an output is.
    pub opposite_direction: bool,
}

/// The forms of a channel's quality.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QualityFormat {
    /// One bit, set while the value is good.
    Qualifier,
    /// A status that shares its byte with the value, as in `Unsigned8_S`.
    EmbeddedStatus,
    /// A status byte, as in `Float32+Unsigned8`.
    Status,
}

impl QualityFormat {
    /// Every form.
    pub const ALL: [Self; 3] = [Self::Qualifier, Self::EmbeddedStatus, Self::Status];

    /// The name in GSDML.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Qualifier => "Qualifier",
            Self::EmbeddedStatus => "Embedded Status",
            Self::Status => "Status",
        }
    }
}
