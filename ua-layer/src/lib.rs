//! The OPC UA server: a process image, served in the models of OPC 30142 and OPC 30143.
//!
//! `model` reads the type tables. `instances` makes the nodes of a station from those types, each
//! variable with a function that takes its value from a snapshot. `manager` answers async-opcua's
//! requests with them, and `sampler` feeds the subscriptions.

#![forbid(unsafe_code)]

mod instances;
mod manager;
mod model;
mod sampler;
mod server;

pub use server::{Options, Server};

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
    /// The type tables are wrong, or an instance does not fit its type.
    #[error("the OPC UA information model is inconsistent, which is a bug in pnrt: {0}")]
    Model(String),
}
