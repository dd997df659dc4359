//! The OPC UA server: a process image, served in the models of OPC 30142 and OPC 30143.
//!
//! `model` reads the type tables. `instances` makes the nodes of a station from those types, each
//! variable with a function that takes its value from a snapshot. `manager` answers async-opcua's
//! requests with them, and `sampler` feeds the subscriptions. `methods` checks and runs calls.
//! `events` delivers and stores events. `security` decides who gets in, and `limits`, `places` and
//! `relay` how much they may ask.

#![forbid(unsafe_code)]

mod capabilities;
mod events;
mod instances;
mod limits;
mod manager;
mod methods;
mod model;
mod owners;
mod pace;
mod places;
mod relay;
mod sampler;
mod security;
mod server;
mod settings;
mod space;
mod stations;

pub use limits::Limits;
pub use places::{ConnectionLimiter, Peer};
pub use security::{
    Certificate, Client, Clients, Identity, Pki, Role, Throttle, TrustState, User, Users,
};
pub use server::{Options, Server};
pub use settings::{RioProfile, Settings, machine_name};

/// Why the server did not start, or its users or certificates were not changed.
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
    /// Cause and remedy of trouble with a user or a certificate.
    #[error("{0}")]
    Security(String),
    /// The type tables are wrong, or an instance does not fit its type.
    #[error("the OPC UA information model is inconsistent, which is a bug in pnrt: {0}")]
    Model(String),
}
