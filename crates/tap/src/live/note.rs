//! What the user says of a module, where neither the wire nor a GSDML does.

use pnrt_profiles::encoder::observed::EncoderNote;
use pnrt_profiles::rio::StatusMode;
use pnrt_profiles::rio::observed::ChannelKind;
use pnrt_profiles::signal::SignalNote;
use pnrt_protocol::model::Address;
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
    pub entries: Vec<SignalNote>,
    /// Of an encoder.
    pub encoder: EncoderNote,
}

impl Note {
    pub(super) fn is_for(&self, name: &str, mac: Mac) -> bool {
        self.station.eq_ignore_ascii_case(name) || self.station.parse() == Ok(mac)
    }

    pub(super) fn covers(&self, address: Address) -> bool {
        self.slot == address.slot && self.subslot.is_none_or(|subslot| subslot == address.subslot)
    }
}
