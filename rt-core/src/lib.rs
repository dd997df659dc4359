//! Runs PROFINET devices on Linux interfaces.
//!
//! The cyclic thread exchanges frames and publishes snapshots. The acyclic thread does all the
//! rest, and hands the cyclic thread a new plan whenever connections or modules change.

mod acyclic;
mod capture;
pub mod clock;
pub mod cyclic;
mod device;
mod error;
pub mod net;
pub mod realtime;
#[cfg(test)]
mod simulation;
pub mod test_network;
mod threads;

pub use acyclic::{CurrentPath, LinuxHost, check_ports};
pub use capture::CaptureFile;
pub use device::{DeviceHandle, DeviceOptions};
pub use error::Error;
pub use threads::{CyclicOptions, Threads};
