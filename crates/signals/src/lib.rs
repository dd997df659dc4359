//! The named signals of a pnrt device: the one way between its cycle and the user's data.
//!
//! A program that only talks to a device in another process needs this crate alone, and begins with
//! [`Signals::connect`]. The crate `pnrt` exports the same types. Hidden items serve that crate, and
//! change without notice.

// A `Catalog` names what a station has. Whoever writes inputs claims them at the `Hub` and gets a
// ring of its own, from which the cyclic thread copies whole sets into the `cells` that the
// profiles' cyclic handlers read. After each cycle all signals are published in the ring of the
// `segment`. A writer and a reader are the same in this process and in another, which gets the
// memory from the `Server`. A `Driver` takes an output to hardware, and reports back.
//
// Everywhere a signal is a status word, `GOOD` or not, followed by the words of its value.

mod catalog;
mod cells;
mod cycle;
mod data;
mod driver;
mod error;
mod feed;
mod hub;
#[doc(hidden)]
pub mod linux_io;
mod memory;
mod naming;
mod publisher;
mod raw;
mod segment;
mod selector;
mod server;
mod signals;
mod socket;
#[cfg(test)]
mod tests;
mod written;

pub use data::{Data, Names, Octets, Value};
pub use error::{Error, ErrorKind};
pub use signals::{Reader, Sample, Signals, Writer};

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use server::fuzzing;
#[doc(hidden)]
pub use {
    catalog::{Catalog, Signal},
    cycle::{Callback, CallbackFaults, Cyclic},
    driver::{Driver, Substitute},
    feed::WriterOptions,
    hub::{Failures, Hub},
    pnrt_profiles::signal::Kind,
    publisher::Publisher,
    raw::{RawReader, RawSample, RawWriter},
    server::{Server, ServerOptions},
};

/// The status word of a value that counts.
#[doc(hidden)]
pub const GOOD: u64 = 1;
/// The slots of each ring. A reader fails only if the writer makes so many records during its copy.
const RING_DEPTH: usize = 4;
