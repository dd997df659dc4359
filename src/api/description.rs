//! A device described in code. It is the table of a configuration, so both are checked alike.

use pnrt_signals::Kind;
use serde::Serialize;
use toml::{Table, Value as Toml};

use super::Value;
use crate::settings::{
    CounterSettings, CsvSettings, DeviceSettings, DiagnosisSettings, GpioSettings, IioSettings,
    ModuleSettings, MqttSettings, OpcuaSettings, RealtimeSettings, RecordSettings,
    SharedMemorySettings, SnmpSettings, WebSettings,
};

/// What a configuration file would say, built in code. [`Device::new`](crate::Device::new) checks it.
///
/// The [`settings`](crate::settings) reach every key. A method that takes some changes only the keys
/// that are set in them.
///
/// ```
/// use pnrt::settings::{DeviceSettings, RemoteIoSettings, SignalType};
/// use pnrt::{Description, Device, Module};
///
/// let pressure = RemoteIoSettings::default().signal(SignalType::Current4To20).range([0.0, 250.0]);
/// let description = Description::new("press")
///     .device(DeviceSettings::default().vendor_id(0x1234))
///     .module(Module::digital_input(1, 8).name("Guards"))
///     .module(Module::analog_input(2, 2).with(pressure))
///     .module(Module::free_form(3, 0x300).input::<u32>("strokes").output::<bool>("reset"));
/// let device = Device::new(&description)?;
/// # Ok::<(), pnrt::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Description(pub(super) Table);

impl Description {
    /// A device with this PROFINET name, and no modules.
    pub fn new(name: &str) -> Self {
        Self(Table::new()).set("device.name", name)
    }

    /// Sets a key of the configuration by its name, after the name of its table: `"opcua.listen"`.
    /// In a list such as `gpio`, it is that of the last table.
    pub fn set(mut self, key: &str, value: impl Into<Setting>) -> Self {
        set(&mut self.0, key, value.into().0);
        self
    }

    /// Adds a module.
    pub fn module(self, module: Module) -> Self {
        self.add("module", module.0)
    }

    /// Sets identity, address and limits.
    pub fn device(self, settings: DeviceSettings) -> Self {
        self.merge("device", settings)
    }

    /// Sets up the cyclic thread.
    pub fn realtime(self, settings: RealtimeSettings) -> Self {
        self.merge("realtime", settings)
    }

    /// Sets up the OPC UA server.
    pub fn opcua(self, settings: OpcuaSettings) -> Self {
        self.merge("opcua", settings)
    }

    /// Sets up the status page.
    pub fn web(self, settings: WebSettings) -> Self {
        self.merge("web", settings)
    }

    /// Has it publish to an MQTT broker.
    pub fn mqtt(self, settings: MqttSettings) -> Self {
        self.merge("mqtt", settings)
    }

    /// Sets up the SNMP agent.
    pub fn snmp(self, settings: SnmpSettings) -> Self {
        self.merge("snmp", settings)
    }

    /// Opens its signals to other processes.
    pub fn shared_memory(self, settings: SharedMemorySettings) -> Self {
        self.merge("shared_memory", settings)
    }

    /// Binds one more signal to a GPIO line.
    pub fn gpio(self, settings: GpioSettings) -> Self {
        self.add("gpio", table(settings))
    }

    /// Binds one more signal to a channel of an IIO device.
    pub fn iio(self, settings: IioSettings) -> Self {
        self.add("iio", table(settings))
    }

    /// Feeds one more signal from a hardware counter.
    pub fn counter(self, settings: CounterSettings) -> Self {
        self.add("counter", table(settings))
    }

    /// Feeds signals from one more recording.
    pub fn csv(self, settings: CsvSettings) -> Self {
        self.add("csv", table(settings))
    }

    fn merge(mut self, key: &str, settings: impl Serialize) -> Self {
        merge(&mut self.0, Table::from_iter([(key.into(), table(settings).into())]));
        self
    }

    fn add(mut self, key: &str, item: Table) -> Self {
        push(&mut self.0, key, item);
        self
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

    fn unscaled(self) -> Self {
        self.set("signal", "unscaled").set("data_type", "float32")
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

    /// Digital inputs and outputs in one module.
    pub fn digital_io(slot: u16, inputs: u16, outputs: u16) -> Self {
        Self::new(slot, "digital-io").set("inputs", inputs).set("outputs", outputs)
    }

    /// Analog inputs from `AI_1` on. They travel as Float32 and unscaled, unless `data_type` and
    /// `signal` are [set](Self::with).
    pub fn analog_input(slot: u16, channels: u16) -> Self {
        Self::new(slot, "analog-input").set("channels", channels).unscaled()
    }

    /// Analog outputs from `AO_1` on, which travel like [analog inputs](Self::analog_input).
    pub fn analog_output(slot: u16, channels: u16) -> Self {
        Self::new(slot, "analog-output").set("channels", channels).unscaled()
    }

    /// Analog inputs and outputs in one module, which travel like [analog inputs](Self::analog_input).
    pub fn analog_io(slot: u16, inputs: u16, outputs: u16) -> Self {
        Self::new(slot, "analog-io").set("inputs", inputs).set("outputs", outputs).unscaled()
    }

    /// A module of your own data items, in subslot 1. PLC projects know it by its `ident`, so give
    /// it another when its items change.
    pub fn free_form(slot: u16, ident: u32) -> Self {
        Self::new(slot, "custom").set("ident", ident)
    }

    /// In a twin: the module with this ID in the vendor's GSDML is plugged at the start.
    pub fn from_gsdml(slot: u16, id: &str) -> Self {
        Self(Table::new()).set("slot", slot).set("id", id)
    }

    /// Offers it in a slot that has a default module already.
    pub fn alternative(self) -> Self {
        self.set("alternative", true)
    }

    /// In a twin: has its inputs repeat its outputs.
    pub fn loopback(self) -> Self {
        self.set("loopback", true)
    }

    /// Takes the keys that are set in the `settings` of its kind. Lists of items, channels and the
    /// like are added to those that it has.
    pub fn with(mut self, settings: impl ModuleSettings) -> Self {
        merge(&mut self.0, table(settings));
        self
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
        let record = RecordSettings::default().index(index).name(name).default_bytes(default);
        push(&mut self.0, "record", table(record));
        self
    }

    /// Gives a free-form module the text that engineering tools show for a
    /// [`Diagnosis`](crate::Diagnosis) with an error type from 0x100 to 0x7FFF.
    pub fn diagnosis(mut self, error_type: u16, text: &str) -> Self {
        let diagnosis = DiagnosisSettings::default().error_type(error_type).name(text);
        push(&mut self.0, "diagnosis", table(diagnosis));
        self
    }

    /// Sets a key of its `[[module]]` table by its name, such as `"telegram"` or `"simulate.rpm"`.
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

/// The keys that are set.
fn table(settings: impl Serialize) -> Table {
    Table::try_from(settings).expect("settings have only values that TOML has")
}

/// A key that leads through a list means its last table, as it does in a file.
/// Tables are merged, lists of tables are joined, and all other values are replaced.
fn merge(table: &mut Table, more: Table) {
    for (key, value) in more {
        match (table.get_mut(&key), value) {
            (Some(Toml::Table(old)), Toml::Table(new)) => merge(old, new),
            (Some(Toml::Array(old)), Toml::Array(new)) if old.iter().any(Toml::is_table) => {
                old.extend(new)
            }
            (_, value) => _ = table.insert(key, value),
        }
    }
}

fn set(table: &mut Table, key: &str, value: Toml) {
    let Some((key, rest)) = key.split_once('.') else {
        table.insert(key.into(), value);
        return;
    };
    let last = match table.get_mut(key) {
        Some(Toml::Array(items)) => items.last_mut(),
        other => other,
    };
    if let Some(Toml::Table(inner)) = last {
        return set(inner, rest, value);
    }
    let mut inner = Table::new();
    set(&mut inner, rest, value);
    table.insert(key.into(), inner.into());
}

fn push(table: &mut Table, key: &str, item: Table) {
    let mut items = match table.remove(key) {
        Some(Toml::Array(items)) => items,
        // It has been `set`, and stands for a list of one.
        other => Vec::from_iter(other),
    };
    items.push(item.into());
    table.insert(key.into(), items.into());
}

#[cfg(test)]
mod tests;
