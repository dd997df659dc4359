//! A PROFINET IO-Device for Linux, with an OPC UA server inside.
//!
//! A [`Device`] is made from a [`Description`] or a configuration file. Its [`Signals`] give a
//! wait-free [`Writer`] for inputs, which go to the PLC, and a [`Reader`] for outputs. Once started it
//! is [`Running`] on threads of its own, and a [`Submodule`] has its records, alarms and diagnosis.
//! A [`Runtime`] runs several devices in one process. A [`Tap`] reads the devices of others.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use pnrt::{Description, Device, Interrupt, Module};
//!
//! let module = Module::free_form(1, 0x100).input::<f32>("weight").output::<bool>("tare");
//! let device = Device::new(&Description::new("scale").module(module))?;
//! device.write_gsdml("gsdml")?;
//! let mut weight = device.signals().writer::<f32>("weight")?;
//! let mut tare = device.signals().reader::<bool>("tare")?;
//!
//! let interrupt = Interrupt::catch()?;
//! let running = device.interface("eth1").start()?;
//! while !interrupt.wait(Duration::from_millis(10)) {
//!     weight.write(if tare.read().value { 0.0 } else { 12.5 });
//!     running.check()?;
//! }
//! # Ok::<(), pnrt::Error>(())
//! ```
//!
//! The feature `opcua`, which is on by default, builds in the server. It implies `monitoring`,
//! which builds in the status page, the metrics and MQTT.
//! Hidden items serve the project's own commands and tests, and change without notice.

#![forbid(unsafe_code)]

mod api;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod library;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod runtime;
pub mod settings;

#[doc(hidden)]
pub use api::write_gsdml;
pub use api::{
    Data, Description, Device, Diagnosis, Error, ErrorKind, Event, Interrupt, Module, Names,
    Octets, Reader, Refusal, Running, Sample, Setting, Severity, Signals, Submodule, Tap, Timing,
    Value, Writer,
};
#[doc(inline)]
pub use log::log_to_stderr;
#[doc(inline)]
pub use runtime::Runtime;
