//! PROFINET IO without I/O or clock: bytes and time go in, bytes and events come out.

#![forbid(unsafe_code)]

pub mod model;
pub mod wire;
