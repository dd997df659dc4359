//! Named signals: the one way between the cycle and the user's data.
//!
//! A [`Catalog`] names what a station has. Whoever writes inputs claims them at the [`Hub`] and gets
//! a ring of its own, from which the cyclic thread copies whole sets into the `cells` behind the
//! profiles' terminals and sensors. After each cycle all signals are published in the ring of the
//! `segment`. A [`Writer`] and a [`Reader`] are the same in this process and in another, which gets
//! the memory from the [`Server`]. A [`Driver`] takes an output to hardware, and reports back.
//!
//! Everywhere a signal is a status word, [`GOOD`] or not, followed by the words of its value.

mod access;
mod catalog;
mod cells;
mod cycle;
mod driver;
mod feed;
mod hub;
mod kind;
pub mod linux_io;
mod memory;
mod naming;
mod picker;
mod publisher;
mod segment;
mod server;
mod socket;
#[cfg(test)]
mod tests;
mod wiring;

pub use access::{Access, Reader, Snapshot, Writer};
pub use catalog::{Catalog, Signal};
pub use cycle::{Answer, CallbackFaults, Cyclic};
pub use driver::{Driver, Substitute};
pub use feed::Terms;
pub use hub::{Findings, Hub};
pub use kind::Kind;
pub use publisher::Publisher;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use server::fuzzing;
pub use server::{Listen, Server};

/// The status word of a value that counts.
pub const GOOD: u64 = 1;
/// The slots of each ring. A reader fails only if the writer makes so many records during its copy.
const RING_DEPTH: usize = 4;

/// One sentence with cause and remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub String);

impl From<pnrt_rt_core::Error> for Error {
    fn from(error: pnrt_rt_core::Error) -> Self {
        Self(error.to_string())
    }
}
