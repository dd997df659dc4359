//! Cyclic data exchange: what a connection needs for it, and the state machines that do it.
//!
//! Once built, [`Provider`] and [`Consumer`] do not allocate.

mod consumer;
mod provider;

use std::ops::Range;
use std::time::Duration;

pub use consumer::{Consumer, Verdict};
pub use provider::Provider;

use crate::model::{Address, Plugged, Substitute};
use crate::wire::connect::IocrBlockReq;
use crate::wire::cyclic::{Ioxs, TICK};
use crate::wire::ethernet::Mac;

/// Tells one connection (AR) from all others since the device started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ArId(pub u64);

/// All that the cyclic side has to know, as a whole.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Exchange {
    /// By slot and subslot.
    pub plugged: Vec<Plugged>,
    /// One for each of `plugged`.
    pub substitutes: Vec<Substitute>,
    /// The connections that have cyclic data.
    pub connections: Vec<Connection>,
}

/// The cyclic part of an AR.
#[derive(Clone, Debug, PartialEq)]
pub struct Connection {
    /// Stays the same for as long as the AR lasts.
    pub id: ArId,
    /// Device to controller.
    pub input: Cr,
    /// Controller to device.
    pub output: Cr,
    /// Whether one of its submodules has a fault.
    pub problem: bool,
    /// All that the controller expects.
    pub submodules: Vec<Mapping>,
}

/// A communication relation: the frames of one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cr {
    /// The provider.
    pub source: Mac,
    /// The consumer.
    pub destination: Mac,
    /// Priority and VLAN id.
    pub tag: u16,
    /// FrameID.
    pub frame_id: u16,
    /// The bytes between FrameID and cycle counter.
    pub data_length: usize,
    /// Ticks between two frames; not zero.
    pub period: u32,
    /// The tick within the period at which a frame is due.
    pub offset: u32,
    /// How long the consumer waits for a valid frame.
    pub data_hold: Duration,
}

impl Cr {
    /// The relation that a checked IOCRBlockReq asks for.
    pub fn new(request: &IocrBlockReq, source: Mac, destination: Mac) -> Self {
        Self {
            source,
            destination,
            tag: request.tag_header,
            frame_id: request.frame_id,
            data_length: request.data_length.into(),
            period: request.period(),
            offset: u32::from(request.phase.saturating_sub(1))
                * u32::from(request.send_clock_factor),
            data_hold: TICK * request.period() * request.data_hold_factor.into(),
        }
    }

    /// The time between two frames.
    pub fn cycle(&self) -> Duration {
        TICK * self.period
    }
}

/// An expected submodule in the frames of a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    /// Which one.
    pub address: Address,
    /// The device's IOPS and IOCS. Good only if the connection owns the submodule and has
    /// parameterized it; data are exchanged only then.
    pub status: Ioxs,
    /// Its input data, in the input frame.
    pub input: Placement,
    /// Its output data, in the output frame.
    pub output: Placement,
}

/// Where one direction of a submodule is. All offsets have been checked against the data lengths.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    /// The data, if the frame has a place for them.
    pub data: Option<Range<usize>>,
    /// The IOPS, unless the controller does without.
    pub iops: Option<usize>,
    /// The IOCS, in the frame that goes the other way.
    pub iocs: Option<usize>,
}
