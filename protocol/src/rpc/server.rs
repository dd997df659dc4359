//! The called side: it puts requests together, runs each once, and remembers the answer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use uuid::Uuid;

use super::fragments::{Incoming, Outgoing, wants_fack};
use crate::wire::rpc::{Call, Packet, Reject, packet_type};
use crate::wire::{ByteOrder, Writer};

/// How many activities are remembered.
const ACTIVITIES: usize = 64;
/// So many activities of a connected host are not counted when one has to make room.
const RESERVED: isize = 4;
/// How long a silent activity is remembered.
const ACTIVITY_LIFETIME: Duration = Duration::from_secs(60);

/// A whole call, to be run and then given to [`Server::answer`].
#[derive(Debug)]
pub struct Request {
    /// Who called.
    pub peer: SocketAddrV4,
    /// What was called.
    pub call: Call,
    /// Of the body, and of the answer.
    pub order: ByteOrder,
    /// The arguments.
    pub body: Vec<u8>,
}

/// What a packet leads to.
#[derive(Debug, Default)]
pub struct Outcome {
    /// A datagram for the packet's sender.
    pub reply: Option<Vec<u8>>,
    /// A call that is now whole.
    pub request: Option<Request>,
}

#[derive(Debug)]
enum State {
    Receiving(Incoming),
    Answering(Outgoing),
    /// The client has the answer, or gave up on it.
    Done,
}

#[derive(Debug)]
struct Activity {
    uuid: Uuid,
    peer: SocketAddrV4,
    sequence: u32,
    state: State,
    heard: Duration,
}

/// Serves any number of clients in bounded memory.
#[derive(Debug)]
pub struct Server {
    boot_time: u32,
    activities: Vec<Activity>,
    connected: BTreeSet<Ipv4Addr>,
}

impl Server {
    /// `boot_time` tells this run of the server from earlier ones.
    pub fn new(boot_time: u32) -> Self {
        Self { boot_time, activities: Vec::new(), connected: BTreeSet::new() }
    }

    /// Names the hosts that have a connection. No crowd of others can push out their latest calls.
    pub fn set_connected(&mut self, hosts: impl Iterator<Item = Ipv4Addr>) {
        self.connected = hosts.collect();
    }

    /// Takes a packet from `peer`.
    pub fn handle(&mut self, now: Duration, peer: SocketAddrV4, packet: &Packet<'_>) -> Outcome {
        let packet =
            &Packet { call: Call { server_boot: self.boot_time, ..packet.call }, ..*packet };
        let reply = |reply| Outcome { reply, request: None };
        if packet.packet_type == packet_type::REQUEST {
            self.admit(now, peer, &packet.call);
        }
        let Some(activity) = self.find(peer, &packet.call) else {
            let nocall = Packet { fragment: 0xFFFF, ..packet.answer(packet_type::NOCALL, &[]) };
            return reply((packet.packet_type == packet_type::PING).then(|| nocall.encode()));
        };
        (activity.peer, activity.heard) = (peer, now);
        match (packet.packet_type, &mut activity.state) {
            (packet_type::REQUEST, State::Receiving(incoming)) => {
                let Ok(body) = incoming.add(packet) else {
                    activity.state = State::Done;
                    let body = rejection(Reject::ProtocolError, packet.order);
                    return reply(Some(packet.answer(packet_type::REJECT, &body).encode()));
                };
                let (call, order) = (packet.call, packet.order);
                Outcome {
                    reply: wants_fack(packet).then(|| incoming.fack(packet)),
                    request: body.map(|body| Request { peer, call, order, body }),
                }
            }
            (packet_type::PING, State::Receiving(incoming)) => reply(Some(incoming.fack(packet))),
            (packet_type::REQUEST | packet_type::PING, State::Answering(outgoing)) => {
                reply(Some(outgoing.packet(now)))
            }
            (packet_type::FACK, State::Answering(outgoing)) => reply(outgoing.confirm(now, packet)),
            (packet_type::ACK, state) => {
                *state = State::Done;
                reply(None)
            }
            _ => reply(None),
        }
    }

    /// Remembers the answer to `request`, and gives its first datagram.
    pub fn answer(
        &mut self,
        now: Duration,
        request: &Request,
        body: Result<Vec<u8>, Reject>,
    ) -> Vec<u8> {
        let (packet_type, body) = match body {
            Ok(body) => (packet_type::RESPONSE, body),
            Err(reject) => (packet_type::REJECT, rejection(reject, request.order)),
        };
        let mut outgoing = Outgoing::new(packet_type, request.order, request.call, body);
        let datagram = outgoing.packet(now);
        if let Some(activity) = self.find(request.peer, &request.call) {
            activity.state = State::Answering(outgoing);
        }
        datagram
    }

    /// When [`Self::handle_timeout`] is due.
    pub fn deadline(&self) -> Option<Duration> {
        let deadline = |activity: &Activity| match &activity.state {
            State::Answering(outgoing) if !outgoing.at_last_fragment() => outgoing.deadline,
            _ => activity.heard + ACTIVITY_LIFETIME,
        };
        self.activities.iter().map(deadline).min()
    }

    /// Sends again the fragments whose Fack is overdue, and forgets silent activities.
    pub fn handle_timeout(&mut self, now: Duration, mut send: impl FnMut(SocketAddrV4, Vec<u8>)) {
        self.activities.retain(|activity| now < activity.heard + ACTIVITY_LIFETIME);
        for activity in &mut self.activities {
            if let State::Answering(outgoing) = &mut activity.state
                && !outgoing.at_last_fragment()
                && outgoing.deadline <= now
            {
                match outgoing.retry(now) {
                    Some(datagram) => send(activity.peer, datagram),
                    None => activity.state = State::Done,
                }
            }
        }
    }

    /// The peer's address is part of the key, so that no other host can reach into a call.
    fn position(&self, peer: SocketAddrV4, call: &Call) -> Option<usize> {
        self.activities.iter().position(|a| a.uuid == call.activity && a.peer.ip() == peer.ip())
    }

    fn find(&mut self, peer: SocketAddrV4, call: &Call) -> Option<&mut Activity> {
        let position = self.position(peer, call)?;
        self.activities.get_mut(position).filter(|activity| activity.sequence == call.sequence)
    }

    /// The longest silent activity of the host that has the most, so that a tool which opens one
    /// for each read cannot push out a controller's.
    fn most_dispensable(&self) -> Option<usize> {
        let mut counts = BTreeMap::from_iter(self.connected.iter().map(|host| (host, -RESERVED)));
        self.activities.iter().for_each(|it| *counts.entry(it.peer.ip()).or_default() += 1);
        let rank = |&position: &usize| {
            let Activity { peer, heard, .. } = &self.activities[position];
            (counts[peer.ip()], Reverse(heard))
        };
        (0..self.activities.len()).max_by_key(rank)
    }

    /// Makes room for `call` if it is new.
    fn admit(&mut self, now: Duration, peer: SocketAddrV4, call: &Call) {
        let outdated = match self.position(peer, call) {
            Some(position) => {
                if call.sequence.wrapping_sub(self.activities[position].sequence).cast_signed() <= 0
                {
                    return;
                }
                Some(position)
            }
            None if self.activities.len() < ACTIVITIES => None,
            None => self.most_dispensable(),
        };
        if let Some(position) = outdated {
            self.activities.swap_remove(position);
        }
        let state = State::Receiving(Incoming::default());
        self.activities.push(Activity {
            uuid: call.activity,
            peer,
            sequence: call.sequence,
            state,
            heard: now,
        });
    }
}

fn rejection(reject: Reject, order: ByteOrder) -> Vec<u8> {
    Writer::with_order(order).u32(reject as u32).finish()
}
