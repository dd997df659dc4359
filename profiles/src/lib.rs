//! What submodules do, without I/O or clock. Each profile is one folder.
//!
//! A [`SubmoduleProfile`] describes a submodule with its [`signal`] table, and never changes. Its
//! [`CyclicHandler`] runs on the cyclic thread, so it neither allocates nor blocks. Its
//! [`AcyclicHandler`], if it needs one, does all the rest.

#![forbid(unsafe_code)]

mod acyclic;
mod companion;
pub mod config;
pub mod custom;
mod cyclic;
pub mod encoder;
pub mod profidrive;
mod profile;
mod queues;
pub mod rio;
pub mod signal;
pub mod source;
mod station;
pub mod test_bench;

pub use acyclic::{AcyclicHandler, ModuleContext, ModuleKey};
pub use companion::{Command, Companion, ModuleEvent, Summary};
pub use custom::{Loopback, Passive};
pub use cyclic::{Cycle, CyclicHandler, Written, WrittenSignals, WrittenValue};
pub use profile::{InputOrigin, SubmoduleProfile};
pub use queues::{AcyclicQueues, CyclicQueues, Job, touched_ring};
pub use station::{PluggableModule, Station};
