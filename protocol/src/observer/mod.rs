//! The passive side: learns stations and connections from the traffic of others, and never sends.
//!
//! An [`Observer`] is fed every frame with its time. A cyclic frame comes back as [`Cyclic`], with
//! its connection, which holds the latest data of both directions. All else leaves [`Event`]s and
//! changes the [`State`](crate::device::state::State) of stations. Times count from any fixed
//! moment, and may go back.
//!
//! Only the first frame of a stream may allocate. Every table has a limit, so memory is bounded.
//! In this module an `ar: usize` is a position in the list of connections.

mod alarms;
mod calls;
mod confirmation;
mod connection;
mod context;
mod cyclic;
mod difference;
mod discovery;
mod event;
mod layout;
mod records;
mod station;
mod stored;
mod stream;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod udp;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

pub use connection::{Connection, Cr, End, Phase, Record, Sample};
pub use cyclic::Cyclic;
pub use difference::Difference;
pub use discovery::{Search, Setting};
pub use event::{Alarm, Change, Event, Kind};
pub use layout::{CrLayout, IoDataObject, Layout, Submodule};
pub use station::Station;
pub use stored::StoredLayout;
pub use stream::{Intervals, Stream, StreamId};

use crate::exchange::ArId;
use crate::wire::Reader;
use crate::wire::alarm::Rta;
use crate::wire::cyclic::MAX_DATA_HOLD;
use crate::wire::dcp::Pdu;
use crate::wire::ethernet::{Frame, IPV4, LLDP, Mac};
use event::Events;
use table::Table;

/// Stands for an address that a capture does not hold, as the destination behind a cooked header.
pub const UNKNOWN: Mac = Mac([0; 6]);
/// How much time may pass between two calls of [`Observer::handle_timeout`].
pub const SWEEP: Duration = Duration::from_millis(50);

/// The most stations, connections, earlier layouts, streams without a connection, and searches.
const MAX_ENTRIES: usize = 1024;
/// About the most bytes for all connections, and again for all earlier layouts.
const MAX_MEMORY: usize = 32 << 20;

/// What could not be followed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skipped {
    /// PROFINET messages that are not what their format says.
    pub malformed: u64,
    /// Pieces of frames that were split for the short cycles of IRT.
    pub frame_fragments: u64,
    /// Frames, connections, streams and records for which a table had no room.
    pub over_limit: u64,
    /// Connections whose frames have refuted their earlier layout.
    pub refuted: u64,
}

/// Follows a network from its frames.
#[derive(Debug)]
pub struct Observer {
    now: Duration,
    swept: Duration,
    /// When frames were last lost on their way to the observer.
    loss: Range<Duration>,
    stations: Table<Mac, Station>,
    /// The oldest first.
    connections: Vec<Connection>,
    /// How many connections there have been.
    connection_count: u64,
    /// Connections of the past, for cyclic data whose start-up is missed.
    earlier: Vec<Connection>,
    /// Whether the user has confirmed them all.
    confirms_all: bool,
    /// How often a connection has become unconfirmed, and was not refuted then.
    unconfirmed: u64,
    /// Cyclic data that belong to no known connection.
    unknown_streams: Vec<Stream>,
    /// Where a stream's frames went last. Any change of connections or streams empties it.
    routes: HashMap<u128, cyclic::Route>,
    searches: BTreeMap<String, Search>,
    /// DCP Set requests that wait for their answer, by sender and Xid.
    settings: Table<(Mac, u32), Vec<Setting>>,
    datagrams: udp::Datagrams,
    messages: calls::Messages,
    /// Hashes of what has been handled, to know it when a mirror port or its sender repeats it.
    handled: Table<u64, ()>,
    events: Events,
    /// The stations whose state has changed, each once.
    changed: VecDeque<Mac>,
    skipped: Skipped,
}

impl Default for Observer {
    fn default() -> Self {
        Self {
            now: Duration::ZERO,
            swept: Duration::ZERO,
            loss: Range::default(),
            stations: Table::new(MAX_ENTRIES),
            connections: Vec::new(),
            connection_count: 0,
            earlier: Vec::new(),
            confirms_all: false,
            unconfirmed: 0,
            unknown_streams: Vec::new(),
            routes: HashMap::with_capacity(cyclic::MAX_ROUTES),
            searches: BTreeMap::new(),
            settings: Table::new(256),
            datagrams: Table::new(64),
            messages: Table::new(256),
            handled: Table::new(4096),
            events: Events::new(),
            changed: VecDeque::with_capacity(MAX_ENTRIES),
            skipped: Skipped::default(),
        }
    }
}

impl Observer {
    /// Takes an Ethernet frame without its checksum. Gives it back decoded if it is a cyclic one,
    /// and no duplicate.
    pub fn handle_frame(&mut self, now: Duration, bytes: &[u8]) -> Option<Cyclic<'_>> {
        self.handle_timeout(now);
        let frame = untagged(bytes).filter(|frame| !frame.source.is_multicast())?;
        let result = match (frame.profinet(), frame.ether_type) {
            (Some((id @ 0x0100..=0xFBFF, rest)), _) => return self.handle_cyclic(&frame, id, rest),
            (Some((0xFC01 | 0xFE01, _)), _) => {
                Rta::parse(&frame).and_then(|rta| self.handle_rta(&frame, &rta))
            }
            (Some((0xFEFC..=0xFEFF, _)), _) => {
                Pdu::parse(&frame).and_then(|pdu| self.handle_dcp(&frame, &pdu))
            }
            (Some((0xFF80..=0xFF8F, _)), _) => {
                self.skipped.frame_fragments += 1;
                Ok(())
            }
            (_, LLDP) => {
                self.handle_lldp(&frame);
                Ok(())
            }
            (_, IPV4) => self.handle_ip(&frame),
            _ => Ok(()),
        };
        self.skipped.malformed += u64::from(result.is_err());
        None
    }

    /// Notices streams that have stopped. Frames do that too, so only a quiet wire needs this call.
    pub fn handle_timeout(&mut self, now: Duration) {
        self.now = now;
        if now.abs_diff(self.swept) >= SWEEP {
            self.swept = now;
            self.sweep();
        }
    }

    /// Hears that frames of the time `span` were lost on their way here, before it gets those that
    /// follow. A gap or a silence in that time is not held against the network.
    pub fn handle_loss(&mut self, span: Range<Duration>) {
        // Streams have yet to show their gaps of the loss before.
        let is_open = self.now < self.loss.end + MAX_DATA_HOLD;
        self.loss = if is_open { self.loss.start..span.end } else { span };
    }

    /// Retires all connections, and forgets the frames so far: the same ones are about to come again.
    pub fn rewind(&mut self) {
        while !self.connections.is_empty() {
            self.retire(0);
        }
        self.unknown_streams.clear();
        self.routes.clear();
        self.datagrams.clear();
        self.messages.clear();
        self.handled.clear();
    }

    /// The oldest event that has not been taken.
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.queue.pop_front()
    }

    /// How many events were dropped, since those before them had not been taken.
    pub fn lost_events(&self) -> u64 {
        self.events.lost
    }

    /// What could not be followed.
    pub fn skipped(&self) -> Skipped {
        self.skipped
    }

    /// The connections, the oldest first. One that is over leaves with [`Kind::Retired`].
    pub fn connections(&self) -> &[Connection] {
        &self.connections
    }

    /// The connection with that id, unless it has been retired.
    pub fn connection(&self, id: ArId) -> Option<&Connection> {
        let ar = self.connections.binary_search_by_key(&id, |connection| connection.id);
        self.connections.get(ar.ok()?)
    }

    /// Cyclic data that belong to no known connection.
    pub fn unknown_streams(&self) -> &[Stream] {
        &self.unknown_streams
    }

    /// The station names that DCP has asked for.
    pub fn searches(&self) -> &BTreeMap<String, Search> {
        &self.searches
    }

    /// An event of the connection `ar` if that is known, or else of a station and perhaps its peer.
    fn emit(&mut self, ar: Option<usize>, station: Mac, peer: Option<Mac>, kind: Kind) {
        match ar {
            Some(ar) => self.emit_for(ar, kind),
            None => {
                self.events.push(Event { time: self.now, station, peer, connection: None, kind })
            }
        }
    }

    fn emit_for(&mut self, ar: usize, kind: Kind) {
        self.events.push(self.connections[ar].events(self.now)(kind));
    }
}

/// The frame behind all its VLAN tags. A switch may add one to what it mirrors.
fn untagged(bytes: &[u8]) -> Option<Frame<'_>> {
    let mut frame = Frame::parse(bytes).ok()?;
    while matches!(frame.ether_type, 0x8100 | 0x88A8 | 0x9100) {
        let mut reader = Reader::new(frame.payload);
        (frame.ether_type, frame.payload) = (reader.skip(2).get().ok()?, reader.rest());
    }
    Some(frame)
}
