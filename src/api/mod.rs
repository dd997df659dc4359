//! The public API. No type of another crate appears in it.

mod data;
mod description;
mod device;
mod event;
mod interrupt;
#[cfg(test)]
mod lasting;
mod records;
mod running;
pub mod server;
mod signals;
mod steward;
mod substitutes;
mod tap;

use std::fmt;

pub use data::{Data, Names, Octets, Value};
pub use description::{Description, Module, Setting};
pub(crate) use device::gsdml_files;
pub use device::{Device, write_gsdml};
pub use event::Event;
pub use interrupt::Interrupt;
pub use records::Refusal;
pub use running::{Diagnosis, Running, Severity};
pub use signals::{Reader, Sample, Signals, Writer};
pub use substitutes::Substitutes;
pub use tap::Tap;

/// What has gone wrong, in one sentence with cause and remedy.
pub struct Error(String);

impl Error {
    pub(crate) fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same sentence, since this is what a `main` that returns an error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// What a panic has said.
fn panic_message(payload: &(dyn std::any::Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").into()
}
