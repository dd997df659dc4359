//! The views of a running process for people and for monitoring systems.
//!
//! [`status`] reads the process image. The page, the metrics and the MQTT messages are made from it.

#![forbid(unsafe_code)]

pub mod config;
#[cfg(feature = "network")]
pub mod mqtt;
pub mod status;
#[cfg(feature = "network")]
pub mod tls;
#[cfg(feature = "network")]
pub mod web;
