//! What encoders and remote IO do within a cycle, without I/O or clock.
//!
//! A [`Function`] describes a submodule and never changes. Its [`Behaviour`] runs on the cyclic
//! thread, so it neither allocates nor blocks, and its [`Equipment`] does all the rest. Field data
//! come in through the traits of [`source`].

#![forbid(unsafe_code)]

pub mod encoder;
mod equipment;
mod function;
pub mod rio;
pub mod source;
pub mod stand;
mod station;

pub use equipment::{Equipment, Job, Seat, Shared, Site};
pub use function::{Behaviour, Cycle, Function, Notice};
pub use station::{Offer, Station};
