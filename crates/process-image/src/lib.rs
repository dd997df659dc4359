//! The process image: what the cyclic thread publishes and every other thread reads.
//!
//! An [`Image`] belongs to one set of plugged submodules. Its [`Layout`] says where each has its
//! data in a [`Snapshot`], and its ring holds the snapshots of the latest cycles. When a controller
//! chooses other modules, a new image replaces it in the [`StationHandle`], which also leads to the
//! station's state, [`Statistics`], [`Health`], [`ModuleMailbox`] and [`EventQueue`].

#![forbid(unsafe_code)]

mod application;
mod events;
mod health;
mod histogram;
pub mod history;
mod image;
mod layout;
mod mailbox;
pub mod observed;
mod published;
mod ring;
mod snapshot;
mod station;
mod statistics;
mod waiters;
mod worker;

pub use application::{AcyclicApplication, Application, CyclicApplication};
pub use events::{EventQueue, StationEvent};
pub use health::{Component, Health, Heartbeat, has_lapsed};
pub use histogram::Histogram;
pub use image::Image;
pub use layout::{Layout, SubmoduleLayout};
pub use mailbox::ModuleMailbox;
pub use ring::Ring;
pub use snapshot::{Parts, Snapshot};
pub use station::{Capabilities, StationHandle, Stations};
pub use statistics::{Counter, Statistics};
pub use worker::{SpawnError, Worker};
