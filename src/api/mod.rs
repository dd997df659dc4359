//! The public API. Of other crates, only the documented types of `pnrt_signals` appear in it.

mod description;
mod device;
mod diagnosis;
mod error;
mod event;
mod gsdml;
mod handlers;
mod interrupt;
#[cfg(test)]
mod lasting;
mod running;
#[cfg(test)]
mod signal_tests;
mod submodule;
mod tap;

pub use description::{Description, Module, Setting};
pub use device::Device;
pub use diagnosis::{Diagnosis, Severity};
pub(crate) use error::{Classify, classified, kind_of_io};
pub use event::Event;
pub(crate) use gsdml::gsdml_files;
pub use gsdml::write_gsdml;
pub use handlers::Refusal;
pub use interrupt::Interrupt;
pub use pnrt_signals::{
    Data, Error, ErrorKind, Names, Octets, Reader, Sample, Signals, Value, Writer,
};
pub use running::{Running, Timing};
pub use submodule::Submodule;
pub(crate) use submodule::Submodules;
pub use tap::Tap;
