//! The calling side: one activity, one call at a time.

use std::time::Duration;

use uuid::Uuid;

use super::MAX_BODY;
use super::fragments::{Incoming, Outgoing, RETRY, wants_fack};
use crate::wire::ByteOrder;
use crate::wire::rpc::{Call, Ndr, Packet, packet_type};
use crate::wire::status::Status;

/// Why a call has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// It was sent several times in vain.
    #[error("no answer")]
    Timeout,
    /// The peer's RPC layer turned it down, or the answer made no sense.
    #[error("rejected by the RPC layer")]
    Rejected,
    /// The peer's PROFINET layer turned it down.
    #[error("refused with status {0}")]
    Refused(Status),
}

/// Calls one interface of one object. The `send` arguments take the datagrams for the peer.
#[derive(Debug)]
pub struct Client {
    next: Call,
    order: ByteOrder,
    pending: Option<(Outgoing, Incoming)>,
}

impl Client {
    /// `activity` must not have been used with this peer before.
    pub fn new(object: Uuid, interface: Uuid, activity: Uuid, order: ByteOrder) -> Self {
        let next = Call {
            object,
            interface,
            activity,
            server_boot: 0,
            interface_version: 1,
            sequence: 0,
            opnum: 0,
        };
        Self { next, order, pending: None }
    }

    /// Whether `packet` belongs to this client.
    pub fn owns(&self, packet: &Packet<'_>) -> bool {
        packet.call.activity == self.next.activity
    }

    /// When [`Self::handle_timeout`] is due; `None` while no call is under way.
    pub fn deadline(&self) -> Option<Duration> {
        self.pending.as_ref().map(|(outgoing, _)| outgoing.deadline)
    }

    /// Starts a call and gives its first datagram. The answer may be `room` bytes long.
    pub fn call(&mut self, now: Duration, opnum: u16, blocks: &[u8], room: usize) -> Vec<u8> {
        let maximum = room.max(blocks.len()).min(MAX_BODY) as u32;
        let body = Ndr { lead: maximum, maximum, blocks }.encode(self.order);
        let call = Call { opnum, ..self.next };
        self.next.sequence += 1;
        let outgoing = Outgoing::new(packet_type::REQUEST, self.order, call, body);
        self.pending.insert((outgoing, Incoming::default())).0.packet(now)
    }

    /// Takes a packet from the peer, and gives the answer's blocks when the call has ended.
    pub fn handle(
        &mut self,
        now: Duration,
        packet: &Packet<'_>,
        mut send: impl FnMut(Vec<u8>),
    ) -> Option<Result<Vec<u8>, Failure>> {
        let is_ours = self.owns(packet);
        let (outgoing, incoming) = self.pending.as_mut()?;
        if !is_ours || packet.call.sequence != outgoing.call.sequence {
            return None;
        }
        let result = match packet.packet_type {
            packet_type::RESPONSE => {
                let body = incoming.add(packet).map_err(|_| Failure::Rejected);
                if wants_fack(packet) {
                    send(incoming.fack(packet));
                }
                outgoing.deadline = now + RETRY;
                Some(body.transpose()?.and_then(|body| blocks(&body, packet.order)))
            }
            packet_type::REJECT | packet_type::FAULT => Some(Err(Failure::Rejected)),
            packet_type::FACK => {
                outgoing.confirm(now, packet).map(send);
                None
            }
            packet_type::WORKING => {
                outgoing.retries = 0;
                None
            }
            packet_type::NOCALL => {
                outgoing.rewind();
                None
            }
            _ => None,
        };
        self.pending.take_if(|_| result.is_some());
        result
    }

    /// Sends the call again if that is due, and gives it up after several tries.
    pub fn handle_timeout(
        &mut self,
        now: Duration,
        send: impl FnOnce(Vec<u8>),
    ) -> Result<(), Failure> {
        let Some((outgoing, _)) = self.pending.as_mut().filter(|(o, _)| o.deadline <= now) else {
            return Ok(());
        };
        outgoing.retry(now).map(send).ok_or_else(|| {
            self.pending = None;
            Failure::Timeout
        })
    }
}

fn blocks(body: &[u8], order: ByteOrder) -> Result<Vec<u8>, Failure> {
    let ndr = Ndr::parse(body, order).map_err(|_| Failure::Rejected)?;
    match Status(ndr.lead) {
        Status::OK => Ok(ndr.blocks.into()),
        status => Err(Failure::Refused(status)),
    }
}
