//! What encoders and remote IO do within a cycle, without I/O or clock.
//!
//! A [`Function`] describes a submodule and never changes. Its [`Behaviour`] holds the state and
//! runs on the cyclic thread, so it neither allocates nor blocks. Field data come in through the
//! traits of [`source`].

#![forbid(unsafe_code)]

pub mod encoder;
mod function;
pub mod rio;
pub mod simulation;
pub mod source;
mod station;

pub use function::{Behaviour, Cycle, Function};
pub use station::{Offer, Station};
