//! The named values in the data of a submodule.

use std::fmt;
use std::ops::Range;

use pnrt_protocol::model::{Coding, DataType, IoData, Number};
use pnrt_protocol::observer::text::hex;
use pnrt_protocol::wire::padded_text;

/// A data item, or one of its named bits.
#[derive(Debug)]
pub struct Signal {
    /// As the profile or the GSDML has it.
    pub name: String,
    bytes: Range<usize>,
    data_type: DataType,
    /// Within its one byte.
    bit: Option<u8>,
}

/// What a signal holds.
#[derive(Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Value<'a> {
    Number(Number),
    Text(String),
    Bytes(&'a [u8]),
}

/// Each item, followed by its named bits and its status byte. Names that repeat get their byte's offset.
pub(crate) fn signals(data: &IoData) -> Vec<Signal> {
    let mut signals = Vec::new();
    for (bytes, item) in data.placed() {
        let is_unique = data.items.iter().filter(|other| other.name == item.name).count() == 1;
        let name = if is_unique {
            item.name.clone()
        } else {
            format!("{} (byte {})", item.name, bytes.start)
        };
        let bits = item.bits.iter().filter_map(|(offset, bit_name)| {
            let (byte, bit) = item.bit(*offset).map(|(byte, bit)| (bytes.start + byte, bit))?;
            let (name, data_type) = (format!("{name}: {bit_name}"), DataType::Unsigned8);
            Some(Signal { name, bytes: byte..byte + 1, data_type, bit: Some(bit) })
        });
        signals.push(Signal {
            name: name.clone(),
            bytes: bytes.clone(),
            data_type: item.data_type,
            bit: None,
        });
        signals.extend(bits);
        if item.has_status() {
            let (name, bytes) = (format!("{name}: status"), bytes.end - 1..bytes.end);
            signals.push(Signal { name, bytes, data_type: DataType::Unsigned8, bit: None });
        }
    }
    signals
}

impl Signal {
    /// Whether it is a bit of the signal before.
    pub fn is_bit(&self) -> bool {
        self.bit.is_some()
    }

    /// Its value in the data of its submodule.
    pub fn read<'a>(&self, data: &'a [u8]) -> Option<Value<'a>> {
        let bytes = data.get(self.bytes.clone())?;
        Some(match (self.bit, self.data_type.read(bytes)) {
            (Some(bit), _) => Value::Number((bytes.first()? >> bit & 1).into()),
            (None, Some(number)) => Value::Number(number),
            _ if self.data_type.coding() == Coding::Text => Value::Text(padded_text(bytes)),
            _ => Value::Bytes(bytes),
        })
    }

    /// Whether it has changed between two data of its submodule.
    pub fn differs(&self, before: &[u8], now: &[u8]) -> bool {
        match self.bit {
            Some(_) => self.read(before) != self.read(now),
            None => before.get(self.bytes.clone()) != now.get(self.bytes.clone()),
        }
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Bytes(bytes) => write!(f, "0x{}", hex(bytes)),
        }
    }
}
