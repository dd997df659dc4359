//! PROFINET IO without I/O or clock: bytes and time go in, bytes and events come out.

#![forbid(unsafe_code)]

pub mod controller;
pub mod device;
pub mod exchange;
pub mod gsdml;
pub mod model;
pub mod observer;
pub mod rpc;
pub mod token_bucket;
pub mod wire;
