//! What the user says of a module, where neither the wire nor a GSDML does.

use std::ops::RangeInclusive;

use pnrt_process_image::observed::Line;
use pnrt_profiles::encoder::{Axis, VelocityUnit};
use pnrt_profiles::rio::StatusMode;
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::ethernet::Mac;

/// A `[[module]]` of a tap's configuration.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Note {
    /// The station's name in lower case, or its MAC address.
    pub station: String,
    /// SlotNumber.
    pub slot: u16,
    /// Without one, the note is for each submodule in the slot that has data.
    pub subslot: Option<u16>,
    /// What the user calls the module; may be empty.
    pub name: String,
    /// What its data are, if its GSDML lists no channels.
    pub channels: Option<ChannelKind>,
    /// The table behind its status bytes.
    pub status: Option<StatusMode>,
    /// Of single channels, or of signals if it has none.
    pub entries: Vec<Entry>,
    /// Of an encoder.
    pub encoder: EncoderNote,
}

/// How data become channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelKind {
    /// One for each bit.
    Digital,
    /// One for each number of 16 or 32 bits.
    Analog,
}

/// What is said of one channel or signal.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    /// Whether it is an input or an output.
    pub direction: Direction,
    /// Its place in that direction, from 0.
    pub index: usize,
    /// May be empty.
    pub name: String,
    /// May be empty.
    pub unit: String,
    /// Its nominal values.
    pub range: Option<RangeInclusive<f64>>,
    /// How to scale it.
    pub line: Option<Line>,
}

/// What an encoder's records do not say, or were not seen to say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EncoderNote {
    /// Its physical resolution.
    pub axis: Option<Axis>,
    /// Of NIST_A and NIST_B.
    pub velocity_unit: Option<VelocityUnit>,
    /// The shift factors of G1_XIST1 and G1_XIST2.
    pub shifts: [u8; 2],
}

impl Note {
    pub(super) fn is_for(&self, name: &str, mac: Mac) -> bool {
        self.station.eq_ignore_ascii_case(name) || self.station.parse() == Ok(mac)
    }

    pub(super) fn covers(&self, address: Address) -> bool {
        self.slot == address.slot && self.subslot.is_none_or(|subslot| subslot == address.subslot)
    }
}
