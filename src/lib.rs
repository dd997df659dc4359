//! pnrt: a PROFINET IO-Device stack for Linux with an OPC UA server inside.
//!
//! This crate is the `pnrt` command. It has no public Rust API: the hidden modules serve the
//! project's own tests and benchmarks, and change without notice.

#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod library;
