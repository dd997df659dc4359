//! A device described in code. It becomes a configuration, so both are checked alike.

use pnrt_signals::Kind;
use toml::{Table, Value as Toml};

use super::Value;

/// What a configuration file would say, built in code. [`Device::new`](crate::Device::new) checks it.
///
/// ```
/// use pnrt::{Description, Device, Module};
///
/// let description = Description::new("press")
///     .set("device.vendor_id", 0x1234)
///     .module(Module::digital_input(1, 8).name("Guards"))
///     .module(Module::analog_input(2, 2).set("signal", "4-20mA").set("range", [0, 250]))
///     .module(Module::free_form(3, 0x300).input::<u32>("strokes").output::<bool>("reset"));
/// let device = Device::new(&description)?;
/// # Ok::<(), pnrt::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Description(Table);

impl Description {
    /// A device with this PROFINET name, and no modules.
    pub fn new(name: &str) -> Self {
        Self(Table::new()).set("device.name", name)
    }

    /// Sets a key of the configuration, after the name of its table: `"opcua.listen"`.
    pub fn set(mut self, key: &str, value: impl Into<Setting>) -> Self {
        set(&mut self.0, key, value.into().0);
        self
    }

    /// Adds a module.
    pub fn module(mut self, module: Module) -> Self {
        push(&mut self.0, "module", module.0);
        self
    }

    pub(super) fn text(&self) -> String {
        self.0.to_string()
    }
}

/// A module of a [`Description`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Module(Table);

impl Module {
    fn new(slot: u16, kind: &str) -> Self {
        Self(Table::new()).set("slot", slot).set("type", kind)
    }

    fn analog(slot: u16, kind: &str, channels: u16) -> Self {
        Self::new(slot, kind)
            .set("channels", channels)
            .set("signal", "unscaled")
            .set("data_type", "float32")
    }

    /// An encoder. Its sensor is the signal `steps`, an `i64`.
    pub fn encoder(slot: u16) -> Self {
        Self::new(slot, "encoder")
    }

    /// Digital inputs: the signals `DI_1`, `DI_2` and so on.
    pub fn digital_input(slot: u16, channels: u16) -> Self {
        Self::new(slot, "digital-input").set("channels", channels)
    }

    /// Digital outputs: the signals `DO_1`, `DO_2` and so on.
    pub fn digital_output(slot: u16, channels: u16) -> Self {
        Self::new(slot, "digital-output").set("channels", channels)
    }

    /// Analog inputs from `AI_1` on. They travel as Float32 and unscaled, unless `data_type` and
    /// `signal` are [set](Self::set).
    pub fn analog_input(slot: u16, channels: u16) -> Self {
        Self::analog(slot, "analog-input", channels)
    }

    /// Analog outputs from `AO_1` on, which travel like [analog inputs](Self::analog_input).
    pub fn analog_output(slot: u16, channels: u16) -> Self {
        Self::analog(slot, "analog-output", channels)
    }

    /// A module of your own data items, in subslot 1. PLC projects know it by its `ident`, so give
    /// it another when its items change.
    pub fn free_form(slot: u16, ident: u32) -> Self {
        Self::new(slot, "custom").set("ident", ident)
    }

    /// Names it, in OPC UA and in front of its signals: `Guards.DI_1`.
    pub fn name(self, name: &str) -> Self {
        self.set("name", name)
    }

    /// Adds a data item for the PLC to a free-form module.
    pub fn input<T: Value>(self, name: &str) -> Self {
        self.item::<T>("input", name)
    }

    /// Adds a data item from the PLC to a free-form module.
    pub fn output<T: Value>(self, name: &str) -> Self {
        self.item::<T>("output", name)
    }

    /// Adds a parameter record to a free-form module. A PLC writes it at each start-up.
    pub fn record(mut self, index: u16, name: &str, default: &[u8]) -> Self {
        let default = String::from_iter(default.iter().map(|byte| format!("{byte:02X}")));
        let record =
            Self(Table::new()).set("index", index).set("name", name).set("default", default);
        push(&mut self.0, "record", record.0);
        self
    }

    /// Gives a free-form module the text that engineering tools show for a
    /// [`Diagnosis`](crate::Diagnosis) with an error type from 0x100 to 0x7FFF.
    pub fn diagnosis(mut self, error_type: u16, text: &str) -> Self {
        push(
            &mut self.0,
            "diagnosis",
            Self(Table::new()).set("error_type", error_type).set("name", text).0,
        );
        self
    }

    /// Sets a key of its `[[module]]` table, such as `"telegram"` or `"simulate.rpm"`.
    pub fn set(mut self, key: &str, value: impl Into<Setting>) -> Self {
        set(&mut self.0, key, value.into().0);
        self
    }

    fn item<T: Value>(mut self, key: &str, name: &str) -> Self {
        let item = Self(Table::new()).set("name", name).set("type", T::SHAPE.0.name());
        let item =
            if T::SHAPE.0 == Kind::Bytes { item.set("length", T::SHAPE.1 as i64) } else { item };
        push(&mut self.0, key, item.0);
        self
    }
}

/// The value of a key: a `bool`, a number, a text, or an array or `Vec` of such.
#[derive(Clone, Debug)]
pub struct Setting(Toml);

macro_rules! settings {
    ($($variant:ident: $($from:ty),*;)*) => {$($(
        impl From<$from> for Setting {
            fn from(value: $from) -> Self {
                Self(Toml::$variant(value.into()))
            }
        }
    )*)*};
}
settings! {
    Boolean: bool;
    Integer: u8, u16, u32, i32, i64;
    Float: f64;
    String: &str, String, &String;
}

impl<T: Into<Setting>, const N: usize> From<[T; N]> for Setting {
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}

impl<T: Into<Setting>> From<Vec<T>> for Setting {
    fn from(values: Vec<T>) -> Self {
        Self(Toml::Array(values.into_iter().map(|value| value.into().0).collect()))
    }
}

fn set(table: &mut Table, key: &str, value: Toml) {
    let Some((key, rest)) = key.split_once('.') else {
        table.insert(key.into(), value);
        return;
    };
    let mut inner =
        if let Some(Toml::Table(inner)) = table.remove(key) { inner } else { Table::new() };
    set(&mut inner, rest, value);
    table.insert(key.into(), inner.into());
}

fn push(table: &mut Table, key: &str, item: Table) {
    let mut items =
        if let Some(Toml::Array(items)) = table.remove(key) { items } else { Vec::new() };
    items.push(item.into());
    table.insert(key.into(), items.into());
}
