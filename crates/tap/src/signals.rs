//! What `decode` calls the signals in the data of a submodule.

use std::fmt;

use pnrt_profiles::signal::{self as table, Item, ItemPart, Source};
use pnrt_protocol::model::{Direction, IoData, Number};
use pnrt_protocol::observer::text::hex;
use pnrt_protocol::wire::padded_text;

/// A data item, one of its named bits, or its status byte.
#[derive(Debug)]
pub struct Signal {
    /// As the profile or the GSDML has it.
    pub name: String,
    item: Item,
    is_text: bool,
}

/// What a signal holds.
#[derive(Debug, PartialEq)]
#[allow(missing_docs)]
pub enum Value<'a> {
    Number(Number),
    Text(String),
    Bytes(&'a [u8]),
}

/// Names that repeat get their byte's offset.
pub(crate) fn signals(data: &IoData) -> Vec<Signal> {
    let mut whole = String::new();
    let signal = |table::Signal { name, label, is_text, source, .. }| {
        let Source::Item(item) = source else { return None };
        let name = match item.part {
            ItemPart::Whole => {
                let is_unique = data.items.iter().filter(|other| other.name == name).count() == 1;
                whole =
                    if is_unique { name } else { format!("{name} (byte {})", item.bytes.start) };
                whole.clone()
            }
            ItemPart::Bit { .. } => format!("{whole}: {label}"),
            ItemPart::Status => format!("{whole}: status"),
        };
        Some(Signal { name, item, is_text })
    };
    table::Signal::of_data(data, Direction::Input, &[]).into_iter().filter_map(signal).collect()
}

impl Signal {
    /// Whether it is a bit of the signal before.
    pub fn is_bit(&self) -> bool {
        matches!(self.item.part, ItemPart::Bit { .. })
    }

    /// Its value in the data of its submodule.
    pub fn read<'a>(&self, data: &'a [u8]) -> Option<Value<'a>> {
        Some(match self.item.read(data)? {
            table::Value::Number(number) => Value::Number(number),
            table::Value::Bytes(bytes) if self.is_text => Value::Text(padded_text(bytes)),
            table::Value::Bytes(bytes) => Value::Bytes(bytes),
            table::Value::Text(text) => Value::Text(text.into()),
        })
    }

    /// Whether it has changed between two data of its submodule.
    pub fn differs(&self, before: &[u8], now: &[u8]) -> bool {
        match self.is_bit() {
            true => self.item.read(before) != self.item.read(now),
            false => before.get(self.item.bytes.clone()) != now.get(self.item.bytes.clone()),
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
