//! The OPC UA server: a process image, served in the models of OPC 30142 and OPC 30143.
//!
//! `model` reads the type tables. `instances` makes the nodes of a station from those types, each
//! variable with a function that takes its value from a snapshot. `manager` answers async-opcua's
//! requests with them, and `sampler` feeds the subscriptions. `methods` checks and runs calls.
//! `events` delivers and stores events. `security` decides who gets in, and `limits` and `relay`
//! how much they may ask.

#![forbid(unsafe_code)]

mod capabilities;
mod events;
mod instances;
mod limits;
mod manager;
mod methods;
mod model;
mod nodes;
mod publish_timer;
mod relay;
mod sampler;
mod security;
mod server;
mod settings;
mod stations;
mod subscriptions;

pub use limits::Limits;
pub use security::{Certificate, Client, Clients, Identity, Pki, PkiError, TrustState};
pub use server::{Options, Server};
pub use settings::{RioProfile, Settings};

/// Why the server did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The listener or the server's thread could not be set up.
    #[error("cannot start the OPC UA server: {0}")]
    Io(#[from] std::io::Error),
    /// async-opcua refused its settings.
    #[error("cannot start the OPC UA server: {0}")]
    Settings(String),
    /// The database with the users, tags and events cannot be used.
    #[error(transparent)]
    Store(#[from] pnrt_store::Error),
    /// The users cannot be read.
    #[error(transparent)]
    Users(#[from] pnrt_access::UserError),
    /// The certificates cannot be used.
    #[error(transparent)]
    Pki(#[from] PkiError),
    /// The type tables are wrong, or an instance does not fit its type.
    #[error("the OPC UA information model is inconsistent, which is a bug in pnrt: {0}")]
    Model(#[from] model::ModelError),
}
