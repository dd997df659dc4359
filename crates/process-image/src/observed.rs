//! What a tap has measured and seen of its stations.

use std::collections::BTreeMap;
use std::sync::Arc;

use pnrt_protocol::device::state::DiagnosisEntry;
use pnrt_protocol::model::Address;
use pnrt_protocol::observer::{Alarm, Record, Stream};
use pnrt_protocol::wire::ethernet::Mac;

/// What a tap has measured. Which links and strays it lists changes only along with the image.
#[derive(Clone, Debug)]
pub enum Report {
    /// Of a station.
    Station(Vec<LinkReport>),
    /// Of the tap itself, which is a station without submodules.
    Tap {
        /// What it has received and lost.
        totals: Totals,
        /// Cyclic data whose start-up it never saw.
        strays: Vec<Stream>,
    },
}

/// A station's connections with one controller.
#[derive(Clone, Debug, Default)]
pub struct LinkReport {
    /// The controller.
    pub controller: Mac,
    /// How the latest connection stands, in a word.
    pub state: &'static str,
    /// Where its layout is from, in a word.
    pub layout: &'static str,
    /// Whether that layout, and with it the records, is only remembered.
    pub is_unconfirmed: bool,
    /// Its inputs and its outputs.
    pub streams: [Stream; 2],
    /// What the controller has written, by submodule and index.
    pub records: Arc<BTreeMap<(Address, u16), Record>>,
    /// How many connections have been aborted.
    pub aborts: u64,
    /// Why one ended last; empty if none has.
    pub last_end: String,
}

/// The counts since a tap started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Frames of any kind.
    pub received: u64,
    /// Frames that the kernel dropped, because the tap was too slow.
    pub dropped: u64,
    /// Frames that the network card dropped.
    pub dropped_by_card: u64,
    /// Messages that are malformed, or for which a table had no room.
    pub skipped: u64,
    /// Events that came faster than they are passed on.
    pub lost_events: u64,
}

/// Something that a tap has seen happen.
#[derive(Clone, Debug)]
pub struct NetworkEvent {
    /// In plain words.
    pub text: String,
    /// Whether someone should look into it.
    pub is_warning: bool,
    /// What there is beside the words.
    pub detail: Option<Detail>,
}

/// The data of a [`NetworkEvent`].
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Detail {
    Alarm(Alarm),
    Diagnosis { finding: DiagnosisEntry, appears: bool },
}
