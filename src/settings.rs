//! The tables of a configuration file as builders, for a [`Description`](crate::Description).
//!
//! Each begins with `default()`, and has a method for each of its keys. A key that is not set has the
//! default that it has in a file, and [`Device::new`](crate::Device::new) checks the values as
//! `pnrt check` does.
//!
//! ```
//! use pnrt::settings::*;
//! use pnrt::{Description, Device, Module};
//!
//! fn main() -> Result<(), pnrt::Error> {
//!     let pressure = RemoteIoSettings::default()
//!         .signal(SignalType::Current4To20)
//!         .range([0.0, 250.0])
//!         .simulate(ChannelSimulation::default().wave(Shape::Sine))
//!         .input([ChannelSettings::default().number(2).name("Oil").wire_check(true)]);
//!     let door = GpioSettings::default().signal("Guards.DI_1").chip("gpiochip0");
//!     let description = Description::new("press")
//!         .module(Module::digital_input(1, 8).name("Guards"))
//!         .module(Module::analog_input(2, 4).with(pressure))
//!         .gpio(door.line(GpioLine::Number(17)))
//!         .opcua(OpcuaSettings::default().listen("127.0.0.1:4841"));
//!     let device = Device::new(&description)?;
//!     Ok(())
//! }
//! ```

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
