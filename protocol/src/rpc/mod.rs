//! The transport of connectionless DCE/RPC: fragments, retransmission and at-most-once calls.

mod client;
mod fragments;
mod server;

pub use client::{Client, Failure};
pub(crate) use fragments::Incoming;
pub use fragments::MAX_BODY;
pub use server::{Outcome, Request, Server};
