//! Wire formats.

pub mod cyclic;
