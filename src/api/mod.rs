//! The public API. Of other crates, only the documented types of `pnrt_signals` appear in it.

mod description;
mod device;
mod event;
mod interrupt;
#[cfg(test)]
mod lasting;
mod records;
mod running;
pub mod server;
#[cfg(test)]
mod signal_tests;
mod steward;
mod substitutes;
mod tap;

pub use description::{Description, Module, Setting};
pub(crate) use device::gsdml_files;
pub use device::{Device, write_gsdml};
pub use event::Event;
pub use interrupt::Interrupt;
pub use pnrt_signals::{
    Data, Error, ErrorKind, Names, Octets, Reader, Sample, Signals, Value, Writer,
};
pub use records::Refusal;
pub use running::{Diagnosis, Running, Severity};
pub use substitutes::Substitutes;
pub use tap::Tap;

/// What a panic has said.
fn panic_message(payload: &(dyn std::any::Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").into()
}
