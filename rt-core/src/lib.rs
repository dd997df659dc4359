//! Runs a PROFINET device on a Linux interface.
//!
//! The cyclic thread exchanges frames and publishes snapshots. The acyclic thread does all the
//! rest, and hands the cyclic thread a new plan whenever connections or modules change.

mod acyclic;
mod capture;
pub mod clock;
pub mod cyclic;
mod error;
pub mod net;
pub mod realtime;
mod runtime;
#[cfg(test)]
mod simulation;
pub mod test_network;

pub use acyclic::{CurrentPath, LinuxHost};
pub use capture::CaptureFile;
pub use error::Error;
pub use runtime::{Options, Runtime};
