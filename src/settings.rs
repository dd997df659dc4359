//! The tables of a configuration file as builders, for a [`Description`](crate::Description).
//!
//! Each begins with `default()`, and has a method for each of its keys. A key that is not set has the
//! default that it has in a file, and [`Device::new`](crate::Device::new) checks the values as
//! `pnrt check` does.

pub use pnrt_profiles::custom::{
    CustomSettings, DiagnosisSettings, ItemSettings, ItemType, RecordSettings, SubmoduleSettings,
};
pub use pnrt_profiles::encoder::config::{
    AxisKind, EncoderFault, EncoderSettings, EncoderSimulation, Oscillation, Ramp, Swing,
    Temperature, Xist1,
};
pub use pnrt_profiles::rio::config::{
    AnalogType, ChannelFault, ChannelSettings, ChannelSimulation, FaultKind, IoProfile,
    ProcessValue, RemoteIoSettings,
};
pub use pnrt_profiles::rio::simulation::Shape;
pub use pnrt_profiles::rio::{Policy, SignalType, StatusMode};

pub use crate::config::device::{DeviceSettings, SnmpSettings};
pub use crate::config::linux_io::{
    Bias, CounterSettings, CsvSettings, DateOrder, GpioLine, GpioSettings, IioSettings, TimeUnit,
};
pub use crate::config::mqtt::MqttSettings;
pub use crate::config::opcua::{OpcuaSettings, RioProfile};
pub use crate::config::process::{Mode, Optimize, RealtimeSettings, SharedMemorySettings};
pub use crate::config::web::WebSettings;

/// What [`Module::with`](crate::Module::with) takes: [`EncoderSettings`], [`RemoteIoSettings`] or
/// [`CustomSettings`].
pub trait ModuleSettings: serde::Serialize {}

impl<T: pnrt_profiles::config::ModuleConfig + serde::Serialize> ModuleSettings for T {}
