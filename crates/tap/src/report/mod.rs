//! What has happened in a capture, in memory that does not grow with its length.

mod connection;
mod json;
mod text;

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use chrono::{DateTime, SecondsFormat};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::observer::{
    Change, Connection, End, Event, Kind, Observer, Phase, Search, text as words,
};
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::ethernet::Mac;

use crate::capture::Frame;
use crate::catalog::Catalog;

/// So many events are kept from the beginning, and again from the end.
const MAX_EVENTS: usize = 5000;
/// The most gaps and status changes that are listed for one connection. All are counted.
const MAX_CHANGES: u32 = 50;
/// The most connections that are over, and about the most bytes for them.
const MAX_RETIRED: usize = 2048;
const MAX_RETIRED_MEMORY: usize = 32 << 20;

/// The times of a capture's frames.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clock {
    first: Option<Duration>,
    latest: Duration,
}

impl Clock {
    pub(crate) fn note(&mut self, time: Duration) {
        self.first.get_or_insert(time);
        self.latest = self.latest.max(time);
    }

    /// Since the first frame, as Wireshark shows it.
    pub(crate) fn seconds(&self, time: Duration) -> f64 {
        let first = self.first.unwrap_or_default();
        time.abs_diff(first).as_nanos() as f64 / if time < first { -1e9 } else { 1e9 }
    }
}

/// A time since 1970, as RFC 3339 writes it.
pub(crate) fn utc(time: Duration) -> String {
    let seconds = time.as_secs().try_into().ok();
    let date = seconds.and_then(|seconds| DateTime::from_timestamp(seconds, time.subsec_nanos()));
    date.map(|date| date.to_rfc3339_opts(SecondsFormat::Micros, true)).unwrap_or_default()
}

pub(crate) fn direction_name(direction: Direction) -> &'static str {
    if direction == Direction::Input { "input" } else { "output" }
}

/// What an observer could not follow, for whoever reads its results.
pub fn warnings(observer: &Observer) -> Vec<String> {
    let skipped = observer.skipped();
    let counts = [
        (
            observer.unconfirmed(),
            "connections are decoded by the layout of an earlier start-up, so their values are uncertain; if the project has not changed since, add --confirm-layouts",
        ),
        (
            skipped.refuted,
            "connections contradict the layout of their earlier start-up, and stay raw; record a new start-up",
        ),
        (skipped.malformed, "PROFINET messages are malformed, and are left out"),
        (
            skipped.frame_fragments,
            "frames are pieces of others, as IRT splits them, and are left out",
        ),
        (
            skipped.over_limit,
            "frames, connections or records are beyond the limits, and are left out; filter the capture by station",
        ),
    ];
    counts
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{count} {what}"))
        .collect()
}

/// Collects what an observer tells.
pub struct CaptureReport<'a> {
    observer: Observer,
    catalog: &'a Catalog,
    clock: Clock,
    /// The number of the latest frame.
    frames: u64,
    retired: VecDeque<Connection>,
    retired_memory: usize,
    forgotten_connections: u64,
    /// Each with the number of its frame.
    early_events: Vec<(u64, Event)>,
    late_events: VecDeque<(u64, Event)>,
    changes: HashMap<Option<ArId>, u32>,
    omitted_events: u64,
}

impl<'a> CaptureReport<'a> {
    /// The report of no frames. `observer` may know earlier layouts.
    pub fn new(observer: Observer, catalog: &'a Catalog) -> Self {
        Self {
            observer,
            catalog,
            clock: Clock::default(),
            frames: 0,
            retired: VecDeque::new(),
            retired_memory: 0,
            forgotten_connections: 0,
            early_events: Vec::new(),
            late_events: VecDeque::new(),
            changes: HashMap::new(),
            omitted_events: 0,
        }
    }

    /// Takes the capture's next frame.
    pub fn handle_frame(&mut self, frame: &Frame<'_>) {
        self.clock.note(frame.time);
        self.frames = frame.number;
        self.observer.handle_frame(frame.time, frame.bytes);
        while let Some(event) = self.observer.next_event() {
            self.keep(event);
        }
    }

    /// What is missing from the report.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = warnings(&self.observer);
        let forgotten = self.forgotten_connections;
        warnings.extend((forgotten > 0).then(|| format!("{forgotten} connections are left out, the first that ended; split the capture with editcap")));
        warnings
    }

    fn keep(&mut self, event: Event) {
        match event.kind {
            Kind::Retired(connection) => return self.keep_connection(*connection),
            Kind::Stream { change: Change::Began(_), .. } => {}
            Kind::Stream { .. } => {
                let count = self.changes.entry(event.connection).or_default();
                if *count >= MAX_CHANGES {
                    self.omitted_events += 1;
                    return;
                }
                *count += 1;
            }
            _ => {}
        }
        if self.early_events.len() < MAX_EVENTS {
            return self.early_events.push((self.frames, event));
        }
        if self.late_events.len() >= MAX_EVENTS {
            self.late_events.pop_front();
            self.omitted_events += 1;
        }
        self.late_events.push_back((self.frames, event));
    }

    fn keep_connection(&mut self, connection: Connection) {
        self.changes.remove(&Some(connection.id));
        self.retired_memory += connection.memory();
        self.retired.push_back(connection);
        while self.retired.len() > MAX_RETIRED || self.retired_memory > MAX_RETIRED_MEMORY {
            self.retired_memory -= self.retired.pop_front().map_or(0, |oldest| oldest.memory());
            self.forgotten_connections += 1;
        }
    }

    fn connections(&self) -> Vec<&Connection> {
        let mut all = Vec::from_iter(self.retired.iter().chain(self.observer.connections()));
        all.sort_by_key(|connection| connection.id);
        all
    }

    /// By time, each with the number of its frame. That frames have stopped is in no frame.
    fn events(&self) -> Vec<(Option<u64>, &Event)> {
        let all = self.early_events.iter().chain(&self.late_events);
        let mut events = Vec::from_iter(all.map(|(frame, event)| {
            let is_silence = matches!(event.kind, Kind::Stream { change: Change::Stopped, .. });
            ((!is_silence).then_some(*frame), event)
        }));
        events.sort_by_key(|(_, event)| event.time);
        events
    }

    /// The names that DCP asked for, and got no answer to, or no longer. A station asks for its own
    /// to be sure that no other has it, and a capture may end between a request and its answer.
    fn unanswered(&self) -> impl Iterator<Item = (&String, &Search)> {
        self.observer.searches().iter().filter(|(name, search)| {
            let is_own = self.observer.station(search.by).is_some_and(|asker| asker.name == **name);
            search.unanswered > u64::from(search.was_answered) && !is_own
        })
    }

    /// An event in words, with the vendor's text for a diagnosis.
    fn sentence(&self, event: &Event) -> String {
        match &event.kind {
            Kind::Diagnosis { address, diagnosis, appears } => {
                let known = self.vendor_text(event.station, *address, diagnosis);
                words::diagnosis_change(*address, diagnosis, *appears, known.as_deref())
            }
            kind => kind.to_string(),
        }
    }

    fn diagnosis_text(&self, station: Mac, address: Address, diagnosis: &Diagnosis) -> String {
        words::diagnosis_text(diagnosis, self.vendor_text(station, address, diagnosis).as_deref())
    }

    fn vendor_text(&self, station: Mac, address: Address, diagnosis: &Diagnosis) -> Option<String> {
        self.catalog.diagnosis(self.observer.station(station)?.ids?, address, diagnosis)
    }

    /// The state of a connection when the capture ends.
    fn outcome(&self, connection: &Connection) -> String {
        let trouble = self.trouble(connection);
        let Some((time, end)) = connection.end else {
            let sentence = match connection.phase {
                Phase::Requested => "Frames flow, but the capture lacks the rest of the start-up.",
                Phase::Accepted | Phase::Parameterized => "It is open when the capture ends.",
                _ if connection.is_flowing() => "It is running when the capture ends.",
                _ => "The start-up is complete, but the capture has none of its cyclic frames.",
            };
            return trouble.unwrap_or(sentence.into());
        };
        let ending = format!("At {:.6} s {end}.", self.clock.seconds(time));
        // A new Connect is not the reason, but what a controller does about it.
        match trouble.filter(|_| end == End::Replaced) {
            Some(trouble) => format!("{trouble} {ending}"),
            None => ending,
        }
    }

    /// What keeps a connection from exchanging data, though no frame says so.
    fn trouble(&self, connection: &Connection) -> Option<String> {
        if let Some(cr) =
            connection.crs.iter().filter(|cr| cr.stream.is_silent).min_by_key(|cr| cr.stream.last)
        {
            let (direction, time) =
                (direction_name(cr.direction), self.clock.seconds(cr.stream.last));
            let causes = "the cable, the station's power, or the mirror port";
            return Some(format!(
                "At {time:.6} s the {direction} frames stopped, and no frame says why. Check {causes}."
            ));
        }
        let missing = match connection.phase {
            Phase::Requested if !connection.is_flowing() => {
                return Some("The capture has no answer from the device.".into());
            }
            _ if connection.crs.is_empty() => return None,
            Phase::Accepted => "the controller's end of parameters (PrmEnd)",
            Phase::Parameterized => "the device's ApplicationReady",
            _ => return None,
        };
        Some(format!("The start-up is not complete in the capture: {missing} is missing."))
    }
}
