//! Tells from counters and events whether the path of cyclic frames works. It has no clock.
//!
//! Another path may cost the link for seconds, so it takes seconds of evidence. What a controller
//! may have caused counts only against a path that has never worked.

use std::fmt;
use std::time::Duration;

use pnrt_protocol::device::{Event, Peer};
use pnrt_protocol::wire::status::Abort;

/// Longer than any watchdog time, and than a PHY that is polled needs to report a lost link.
const WINDOW: Duration = Duration::from_secs(2);
/// Fewer frames prove nothing, since a driver may report those that it has sent in batches.
const MIN_FRAMES: u64 = 8;
/// So many connections that a controller gives up, though no frame was late, are no chance.
const MAX_ABORTS: u32 = 3;
/// A PLC is back sooner, even by a port that a spanning tree blocks for 30 s.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(60);

/// What is wrong with a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    NotLeaving,
    NotHeard,
    WithoutSocket,
    NotArriving,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NotLeaving => "the device's cyclic frames did not leave",
            Self::NotHeard => "the device's cyclic frames did not reach the controller",
            Self::WithoutSocket => {
                "the controller's cyclic frames came on a queue without a socket"
            }
            Self::NotArriving => "the controller's cyclic frames did not arrive",
        })
    }
}

/// The device's counters at one time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Counts {
    pub offered: u64,
    pub sent: u64,
    pub skipped: u64,
    /// Frames of a connection, valid or not.
    pub received: u64,
    pub without_socket: u64,
}

#[derive(Debug, Default)]
pub(super) struct PathCheck {
    /// When the path was opened, or last found at fault.
    start: Counts,
    /// When the present window began.
    window: (Duration, Counts),
    /// The controllers in data exchange, and since when each has been watched.
    peers: Vec<(Peer, Option<Duration>)>,
    /// When a look has last found more frames received, and how many.
    heard: (Duration, u64),
    skipped_at_connect: u64,
    aborts: u32,
    works: bool,
    /// The fault that was found last, until a frame arrives.
    fault: Option<Fault>,
    /// Until when the controllers are expected back.
    awaited_until: Duration,
}

impl PathCheck {
    /// Forgets the evidence, though not the connections.
    pub fn restart(&mut self, now: Duration, counts: Counts) {
        (self.start, self.aborts, self.works) = (counts, 0, false);
        self.pause(now, counts);
    }

    /// For a time in which no path could work.
    pub fn pause(&mut self, now: Duration, counts: Counts) {
        (self.window, self.awaited_until) = ((now, counts), now + RECONNECT_TIMEOUT);
        self.peers.iter_mut().for_each(|(_, since)| *since = None);
    }

    /// Whether a connection has outlasted its controller's watchdog, with frames in both directions.
    pub fn works(&self) -> bool {
        self.works
    }

    /// Whether a controller has been in data exchange for a while in which no frame has come.
    pub fn has_stopped_receiving(&self, now: Duration) -> bool {
        let since = self.peers.iter().filter_map(|(_, since)| *since).min();
        since.is_some_and(|since| now >= since.max(self.heard.0) + WINDOW)
    }

    pub fn note(&mut self, event: &Event, counts: Counts) {
        match event {
            Event::Connected { .. } => self.skipped_at_connect = counts.skipped,
            Event::Ready(peer) => self.peers.push((peer.clone(), None)),
            Event::Ended { peer, status, by_peer } => {
                let index = self.peers.iter().position(|(it, _)| it == peer);
                _ = index.map(|index| self.peers.remove(index));
                let has_missed_ours = *by_peer && status.abort() == Some(Abort::DATA_HOLD);
                let were_punctual = counts.skipped == self.skipped_at_connect;
                self.aborts = if has_missed_ours && were_punctual { self.aborts + 1 } else { 0 };
                if index.is_some() && status.abort() == Some(Abort::RELEASED) {
                    self.awaited_until = Duration::ZERO;
                }
            }
            _ => {}
        }
    }

    /// Call it a few times in each [`WINDOW`]. After a fault it has to be restarted.
    pub fn look(&mut self, now: Duration, counts: Counts) -> Option<Fault> {
        let since = self.peers.iter_mut().map(|(_, since)| *since.get_or_insert(now)).min();
        let has_lasted = since.is_some_and(|since| now >= since + WINDOW);
        let has_received = counts.received > self.start.received;
        let leaves = self.close_window(now, counts);
        if counts.received > self.heard.1 {
            self.heard = (now, counts.received);
        }
        if since.is_some() {
            self.awaited_until = now + RECONNECT_TIMEOUT;
        }
        let fault = if counts.without_socket > self.start.without_socket {
            Some(Fault::WithoutSocket)
        } else if leaves == Some(false) {
            Some(Fault::NotLeaving)
        } else if has_lasted && !has_received {
            Some(Fault::NotArriving)
        } else if self.aborts >= MAX_ABORTS && !self.works {
            Some(Fault::NotHeard)
        } else {
            self.works |= has_lasted && leaves == Some(true);
            None
        };
        self.fault = fault.or(self.fault.filter(|_| !has_received));
        fault
    }

    /// Says once that the controller whose frames did not arrive has left, and no path has heard it.
    /// It was a tool then, which sends none.
    pub fn retracts(&mut self, now: Duration) -> bool {
        let has_left = self.peers.is_empty() && now >= self.awaited_until;
        self.fault.take_if(|it| *it == Fault::NotArriving && has_left).is_some()
    }

    /// Whether frames have left, once a window has had enough of them. It spans connections, since a
    /// controller ends each at once. A trickle does not count: other traffic may take a frame along.
    fn close_window(&mut self, now: Duration, counts: Counts) -> Option<bool> {
        let (began, before) = self.window;
        let (offered, sent) = (counts.offered - before.offered, counts.sent - before.sent);
        let is_full = now >= began + WINDOW && offered >= MIN_FRAMES;
        if is_full || offered == 0 {
            self.window = (now, counts);
        }
        is_full.then_some(sent * 10 >= offered)
    }
}
