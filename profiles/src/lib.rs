//! What encoders and remote IO do within a cycle, without I/O or clock.
//!
//! A [`Function`] describes a submodule and never changes. Its [`CyclicHandler`] runs on the cyclic
//! thread, so it neither allocates nor blocks, and its [`AcyclicHandler`] does all the rest. Field data
//! come in through the traits of [`source`].

#![forbid(unsafe_code)]

pub mod config;
pub mod custom;
pub mod encoder;
mod equipment;
mod function;
pub mod profidrive;
pub mod rio;
pub mod source;
mod station;
pub mod test_bench;

pub use equipment::{AcyclicHandler, Job, ModuleContext, ModuleKey, Shared};
pub use function::{Cycle, CyclicHandler, Function, Notice};
pub use station::{PluggableModule, Station};
