//! What has arrived and waits for the device. Each service has a rate and a bounded queue, in which
//! the senders take turns. So one who floods loses only messages of its own, and one who waits for
//! each answer loses none.

use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use pnrt_protocol::device::{Device, Host, Socket};
use pnrt_protocol::token_bucket::{Rate, TokenBucket};
use pnrt_protocol::wire::ethernet::{MAX_FRAME, Mac};

use crate::clock::Clock;

/// By then the sender has asked again, or has given up.
const STALE: Duration = Duration::from_secs(2);
/// So much time may be spent at once after a calm time.
const BURST: Duration = Duration::from_millis(250);
/// A stall of the machine looks like work, and must not be followed by a long pause.
const MAX_REST: Duration = Duration::from_millis(100);
/// Between two warnings about one service.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// The most turns of each service before the thread looks at all else.
const TURNS: usize = 8;

/// A kind of message with a queue of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Alarm,
    /// From one who has a connection.
    PeerRpc,
    Rpc,
    Identify,
    GetSet,
    Lldp,
    Snmp,
}

#[derive(Debug)]
struct Limit {
    name: &'static str,
    per_second: u32,
    /// In frames. One sender can have half of them.
    room: usize,
    /// Whether anyone can send it, so that it gets a part of the thread's time only.
    is_public: bool,
}

impl Limit {
    fn rate(&self) -> Rate {
        Rate { interval: Duration::from_secs(1) / self.per_second, tolerance: BURST }
    }
}

/// In the order of [`Kind`].
#[rustfmt::skip]
const LIMITS: [Limit; 7] = [
    Limit { name: "alarm frames", per_second: 5000, room: 1024, is_public: false },
    Limit { name: "RPC packets of controllers", per_second: 5000, room: 512, is_public: false },
    Limit { name: "RPC packets", per_second: 1000, room: 512, is_public: true },
    // A controller asks for all its devices at once.
    Limit { name: "DCP Identify requests", per_second: 2000, room: 2048, is_public: true },
    Limit { name: "DCP Get and Set requests", per_second: 100, room: 64, is_public: true },
    Limit { name: "LLDP frames", per_second: 50, room: 32, is_public: true },
    Limit { name: "SNMP requests", per_second: 500, room: 128, is_public: true },
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Sender {
    Station(Mac),
    /// Without its port, or each port would have a turn.
    Host(Ipv4Addr),
}

impl fmt::Display for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Station(mac) => mac.fmt(f),
            Self::Host(address) => address.fmt(f),
        }
    }
}

/// Where a message has come from.
#[derive(Clone, Copy, Debug)]
pub(super) enum Origin {
    Frame(Mac),
    Datagram(Socket, SocketAddrV4),
}

#[derive(Debug)]
struct Message {
    origin: Origin,
    bytes: Box<[u8]>,
    arrived: Duration,
}

/// A datagram takes the room of the frames that have brought it.
fn size(bytes: &[u8]) -> usize {
    bytes.len().div_ceil(MAX_FRAME).max(1)
}

/// The messages of one sender.
#[derive(Debug, Default)]
struct SenderQueue {
    messages: VecDeque<Message>,
    size: usize,
}

#[derive(Debug)]
struct Queue {
    limit: &'static Limit,
    by_sender: HashMap<Sender, SenderQueue>,
    turns: VecDeque<Sender>,
    size: usize,
    budget: TokenBucket,
    /// How many have been dropped since the last warning, and whose the latest was.
    dropped: Option<(u64, Sender)>,
    warn_at: Duration,
}

impl Queue {
    fn new(limit: &'static Limit) -> Self {
        let (by_sender, turns, size, budget, dropped, warn_at) = Default::default();
        Self { limit, by_sender, turns, size, budget, dropped, warn_at }
    }

    fn push(&mut self, now: Duration, origin: Origin, bytes: &[u8]) {
        let sender = match origin {
            Origin::Frame(mac) => Sender::Station(mac),
            Origin::Datagram(_, from) => Sender::Host(*from.ip()),
        };
        // Nobody holds more than is free, so there is room for a newcomer.
        let held = self.by_sender.get(&sender).map_or(0, |queue| queue.size);
        if held + size(bytes) > self.limit.room - self.size {
            return self.count_dropped(sender);
        }
        self.turns.extend((held == 0).then_some(sender));
        let queue = self.by_sender.entry(sender).or_default();
        queue.messages.push_back(Message { origin, bytes: bytes.into(), arrived: now });
        queue.size += size(bytes);
        self.size += size(bytes);
    }

    fn pop(&mut self, now: Duration) -> Option<Message> {
        while self.deadline()? <= now {
            let sender = self.turns.pop_front()?;
            let mut queue = self.by_sender.remove(&sender)?;
            let message = queue.messages.pop_front()?;
            queue.size -= size(&message.bytes);
            self.size -= size(&message.bytes);
            if queue.size > 0 {
                self.by_sender.insert(sender, queue);
                self.turns.push_back(sender);
            }
            if now < message.arrived + STALE {
                return Some(message);
            }
            self.count_dropped(sender);
        }
        None
    }

    fn deadline(&self) -> Option<Duration> {
        (self.size > 0).then(|| self.budget.ready_at(self.limit.rate()))
    }

    fn charge(&mut self, start: Duration, took: Duration) {
        // What anyone can send gets a quarter of the thread's time.
        let rest = if self.limit.is_public { MAX_REST.min(3 * took) } else { Duration::ZERO };
        self.budget.spend(start, (took + rest).max(self.limit.rate().interval));
    }

    fn count_dropped(&mut self, sender: Sender) {
        self.dropped = Some((self.dropped.map_or(0, |(count, _)| count) + 1, sender));
    }

    fn warning(&mut self, now: Duration) -> Option<String> {
        let (count, sender) = self.dropped.take_if(|_| now >= self.warn_at)?;
        self.warn_at = now + WARNING_INTERVAL;
        let Limit { name, per_second, .. } = self.limit;
        Some(format!(
            "{name} come faster than they are served, at most {per_second} a second; \
             dropped {count}, the latest from {sender}; look for a loop or a scanner in the network"
        ))
    }
}

#[derive(Debug)]
pub(super) struct RequestQueues([Queue; LIMITS.len()]);

impl Default for RequestQueues {
    fn default() -> Self {
        Self(LIMITS.each_ref().map(Queue::new))
    }
}

impl RequestQueues {
    /// Queues a message, or counts it as dropped.
    pub(super) fn push(&mut self, now: Duration, kind: Kind, origin: Origin, bytes: &[u8]) {
        self.0[kind as usize].push(now, origin, bytes);
    }

    /// When [`Self::serve`] has something to do.
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.0.iter().filter_map(Queue::deadline).min()
    }

    /// Gives the device some of the messages whose turn has come.
    pub(super) fn serve(&mut self, clock: &impl Clock, device: &mut Device<impl Host>) {
        self.each_due(clock, |now, Message { origin, bytes, .. }| match origin {
            Origin::Frame(_) => device.handle_frame(now, &bytes),
            Origin::Datagram(socket, from) => device.handle_datagram(now, socket, from, &bytes),
        });
    }

    fn each_due(&mut self, clock: &impl Clock, mut handle: impl FnMut(Duration, Message)) {
        for _ in 0..TURNS {
            for queue in self.0.iter_mut().filter(|queue| queue.size > 0) {
                let start = clock.now();
                if let Some(message) = queue.pop(start) {
                    handle(start, message);
                    queue.charge(start, clock.now() - start);
                }
            }
        }
    }

    /// What the log is to say about dropped messages.
    pub(super) fn warnings(&mut self, now: Duration) -> impl Iterator<Item = String> {
        self.0.iter_mut().filter_map(move |queue| queue.warning(now))
    }
}

#[cfg(test)]
mod tests;
