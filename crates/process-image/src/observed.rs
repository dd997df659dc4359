//! What a tap adds to the image. No equipment is behind its stations: they have no summaries, and
//! take no commands.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::{Arc, PoisonError, RwLock};

use pnrt_profiles::ModuleKey;
use pnrt_protocol::device::state::DiagnosisEntry;
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::observer::{Alarm, Record, Stream};
use pnrt_protocol::wire::cyclic::Ioxs;
use pnrt_protocol::wire::ethernet::Mac;

use crate::{Health, Image, StationHandle};

/// Stands for the IOxS in frames that a tap does not get. Its bits are reserved, and it is bad.
pub const UNSEEN: Ioxs = Ioxs(0x1E);
/// Who announces the [`Happening`]s of a station.
pub const STATION: ModuleKey = ModuleKey { slot: u16::MAX, module: 0 };

/// What a tap cannot be sure of in a submodule's values. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// Nothing.
    None,
    /// An encoder's position.
    Position,
    /// The scaling of an encoder's position and velocity.
    Scaling,
    /// Everything: the layout is only remembered, so the data may be those of another submodule.
    Layout,
}

/// What a tap has measured. Which links and strays it lists changes only along with the image.
#[derive(Clone, Debug)]
pub enum Report {
    /// Of a station.
    Station(Vec<Link>),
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
pub struct Link {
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

/// What a tap announces.
#[derive(Clone, Debug)]
pub struct Happening {
    /// In plain words.
    pub text: String,
    /// Whether someone should look into it.
    pub is_warning: bool,
    /// What there is beside the words.
    pub detail: Option<Detail>,
}

/// The data of a [`Happening`].
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Detail {
    Alarm(Alarm),
    Diagnosis { finding: DiagnosisEntry, appears: bool },
}

/// What the configuration says of the number in a data item.
#[derive(Clone, Debug, PartialEq)]
pub struct Measure {
    /// The data that hold it.
    pub direction: Direction,
    /// Its first byte there.
    pub offset: usize,
    /// May be empty.
    pub unit: String,
    /// Its nominal values.
    pub range: Option<RangeInclusive<f64>>,
    /// From the number on the wire to its value, unless they are the same.
    pub line: Option<Line>,
}

/// A straight line through two points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line {
    /// Two different numbers on the wire.
    pub raw: [f64; 2],
    /// Their values.
    pub values: [f64; 2],
}

impl Line {
    /// The value of a number on the wire.
    pub fn at(self, raw: f64) -> f64 {
        let Self { raw: [from, to], values: [low, high] } = self;
        low + (raw - from) * (high - low) / (to - from)
    }
}

impl StationHandle {
    /// Starts a station that is observed by a tap with that `health`.
    pub fn observed(image: Arc<Image>, report: Report, health: Arc<Health>) -> Self {
        let report = Some(Arc::new(RwLock::new(Arc::new(report))));
        Self { report, ..Self::with_health(image, health) }
    }

    /// Whether a tap observes it.
    pub fn is_observed(&self) -> bool {
        self.report.is_some()
    }

    /// What was last measured of it, if a tap observes it.
    pub fn report(&self) -> Option<Arc<Report>> {
        Some(self.report.as_ref()?.read().unwrap_or_else(PoisonError::into_inner).clone())
    }

    /// Puts another report in its place.
    pub fn publish_report(&self, report: Report) {
        if let Some(place) = &self.report {
            *place.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(report);
        }
    }
}
