//! Wire formats. Types, fields and constants have the names that the standard gives them.

#![allow(missing_docs)]

pub mod alarm;
mod block;
mod codec;
pub mod connect;
pub mod cyclic;
pub mod dcp;
pub mod diagnosis;
pub mod epm;
pub mod ethernet;
pub mod im;
pub mod ipv4;
pub mod lldp;
pub mod port;
pub mod record;
pub mod rpc;
pub mod status;

pub use block::{Block, block_type};
pub(crate) use codec::wire_struct;
pub use codec::{ByteOrder, Malformed, Reader, Wire, Writer, padded_text};
