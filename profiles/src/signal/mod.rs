//! The signal table: the named values of a submodule, and how each comes out of a cycle's data.
//!
//! Shared memory, the page, MQTT, CSV and the generic OPC UA variables all walk such a table. Each
//! of them only decides what it calls a signal.

mod data;
mod item;
mod kind;
mod quality;

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub use data::{Doubt, IoStatus, SubmoduleData, UNSEEN};
pub use item::{Annotation, Item, ItemPart, LinearScale, SignalNote};
pub use kind::{Kind, Type};
use pnrt_protocol::model::{Direction, Number};
pub use quality::Quality;

/// One row of a signal table.
#[derive(Clone, Debug)]
pub struct Signal {
    /// As the profile or the GSDML has it.
    pub name: String,
    /// What the user calls it, or the name of a bit; may be empty.
    pub label: String,
    /// May be empty.
    pub unit: String,
    /// Its nominal values.
    pub range: Option<RangeInclusive<f64>>,
    /// Its type.
    pub kind: Kind,
    /// Whether its bytes are characters.
    pub is_text: bool,
    /// An input goes to the controller, and an output comes from it.
    pub direction: Direction,
    /// Whether an application can write it.
    pub is_writable: bool,
    /// Who gets it.
    pub visibility: Visibility,
    /// The number by which a diagnosis names it, if it is a channel.
    pub channel: Option<u16>,
    /// Whether an output tells the controller of its own failure, so that its submodule stays good.
    pub has_status: bool,
    /// The value of a decoded output while the device does not work.
    pub substitute: f64,
    /// Where its value is.
    pub source: Source,
}

/// Who gets a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    /// Both of the following.
    All,
    /// Programs and the shell, through the Rust API, shared memory and Linux IO.
    Applications,
    /// The page, MQTT and OPC UA.
    Servers,
}

/// Where a signal has its value.
#[derive(Clone)]
pub enum Source {
    /// In the telegram.
    Item(Item),
    /// The profile works it out.
    Decoded(Arc<dyn Fn(&SubmoduleData<'_>) -> Reading<'static> + Send + Sync>),
    /// Only where an application has written it, for the cyclic handler to read.
    Written,
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Item(item) => item.fmt(f),
            Self::Decoded(_) => f.write_str("Decoded"),
            Self::Written => f.write_str("Written"),
        }
    }
}

impl Signal {
    fn new(name: impl Into<String>, kind: Kind, source: Source) -> Self {
        Self {
            name: name.into(),
            label: String::new(),
            unit: String::new(),
            range: None,
            kind,
            is_text: false,
            direction: Direction::Input,
            is_writable: false,
            visibility: Visibility::All,
            channel: None,
            has_status: false,
            substitute: 0.0,
            source,
        }
    }

    /// An input that `read` works out. It is called on the cyclic thread too, so it must not allocate.
    pub fn decoded(
        name: impl Into<String>,
        kind: Kind,
        unit: &str,
        read: impl Fn(&SubmoduleData<'_>) -> Reading<'static> + Send + Sync + 'static,
    ) -> Self {
        Self { unit: unit.into(), ..Self::new(name, kind, Source::Decoded(Arc::new(read))) }
    }

    /// An input that applications write, and that the cyclic handler finds in [`Written`](crate::Written).
    pub fn written(name: impl Into<String>, kind: Kind, unit: &str) -> Self {
        Self {
            unit: unit.into(),
            is_writable: true,
            visibility: Visibility::Applications,
            ..Self::new(name, kind, Source::Written)
        }
    }

    /// Its place in the telegram, if it has one.
    pub fn item(&self) -> Option<&Item> {
        if let Source::Item(item) = &self.source { Some(item) } else { None }
    }

    /// Its value and quality in one cycle.
    #[inline]
    pub fn read<'a>(&self, data: &SubmoduleData<'a>) -> Reading<'a> {
        let Reading { value, quality } = match &self.source {
            Source::Item(item) => {
                let value = item.read(data.telegram(self.direction));
                Reading { value, quality: data.provided(self.direction).into() }
            }
            Source::Decoded(read) => read(data),
            Source::Written => Quality::NO_DATA.into(),
        };
        Reading { value, quality: quality.doubted(data.doubt == Doubt::Layout) }
    }
}

/// The value of a signal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    /// A Boolean is true unless it is 0.
    Number(Number),
    /// Bytes or characters of a telegram.
    Bytes(&'a [u8]),
    /// A state in words.
    Text(&'static str),
}

/// A signal in one cycle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading<'a> {
    /// Even a bad signal may have one, such as an output's substitute value.
    pub value: Option<Value<'a>>,
    /// Whether the value counts.
    pub quality: Quality,
}

impl<'a> Reading<'a> {
    /// A number with its quality.
    pub fn number(number: impl Into<Number>, quality: impl Into<Quality>) -> Self {
        Self { value: Some(Value::Number(number.into())), quality: quality.into() }
    }

    /// What a server may show: no value that is bad, and no number that is infinite or NaN.
    pub fn shown(self) -> Result<(Value<'a>, Quality), Quality> {
        match self.value {
            _ if self.quality.is_bad() => Err(self.quality),
            Some(Value::Number(it)) if !it.float().is_finite() => Err(Quality::OUT_OF_RANGE),
            Some(value) => Ok((value, self.quality)),
            None => Err(Quality::NO_DATA),
        }
    }
}

impl From<Quality> for Reading<'_> {
    fn from(quality: Quality) -> Self {
        Self { value: None, quality }
    }
}
