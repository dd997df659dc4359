//! Messages that take more than one datagram, in either direction.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::wire::rpc::{Call, Packet, flags, packet_type};
use crate::wire::{ByteOrder, Writer};

/// The longest call or answer. A Connect for 1440 submodules without data takes about 70 KiB.
pub const MAX_BODY: usize = 256 * 1024;
/// How long a packet waits for its answer before it is sent again.
pub(super) const RETRY: Duration = Duration::from_secs(1);
/// How often a packet is sent again.
const RETRIES: u8 = 5;
/// The datagram and fragment sizes that Siemens controllers use.
const DATAGRAM: u32 = 1464;
const FRAGMENT: usize = 1384;
const MAX_FRAGMENTS: u16 = 1024;

/// A message on its way out. Each fragment waits for the Fack of the one before.
#[derive(Debug)]
pub(super) struct Outgoing {
    packet_type: u8,
    order: ByteOrder,
    pub(super) call: Call,
    body: Vec<u8>,
    fragment: u16,
    serial: u16,
    pub(super) retries: u8,
    /// When the current packet is due again.
    pub(super) deadline: Duration,
}

impl Outgoing {
    pub(super) fn new(packet_type: u8, order: ByteOrder, call: Call, body: Vec<u8>) -> Self {
        let deadline = Duration::ZERO;
        Self { packet_type, order, call, body, fragment: 0, serial: 0, retries: 0, deadline }
    }

    pub(super) fn at_last_fragment(&self) -> bool {
        (usize::from(self.fragment) + 1) * FRAGMENT >= self.body.len()
    }

    /// The current fragment, or the whole message if it is short.
    pub(super) fn packet(&mut self, now: Duration) -> Vec<u8> {
        let is_request = self.packet_type == packet_type::REQUEST;
        let last = flags::LAST_FRAGMENT | flags::NO_FACK;
        let position = match (self.body.len() > FRAGMENT, self.at_last_fragment()) {
            (true, false) => flags::FRAGMENT,
            (true, true) => flags::FRAGMENT | last,
            (false, _) if is_request => 0,
            (false, _) => last,
        };
        let packet = Packet {
            packet_type: self.packet_type,
            flags: position | if is_request { flags::IDEMPOTENT } else { 0 },
            order: self.order,
            call: self.call,
            fragment: self.fragment,
            serial: self.serial,
            body: self.body.chunks(FRAGMENT).nth(self.fragment.into()).unwrap_or(&[]),
        };
        self.serial = self.serial.wrapping_add(1);
        self.deadline = now + RETRY;
        packet.encode()
    }

    /// The next fragment, if `fack` confirms the current one.
    pub(super) fn confirm(&mut self, now: Duration, fack: &Packet<'_>) -> Option<Vec<u8>> {
        (fack.fragment == self.fragment && !self.at_last_fragment()).then(|| {
            self.fragment += 1;
            self.retries = 0;
            self.packet(now)
        })
    }

    /// The current packet once more, unless it has been sent too often.
    pub(super) fn retry(&mut self, now: Duration) -> Option<Vec<u8>> {
        self.retries += 1;
        (self.retries <= RETRIES).then(|| self.packet(now))
    }

    /// Starts over, for a peer that has lost what it had.
    pub(super) fn rewind(&mut self) {
        self.fragment = 0;
    }
}

/// A message on its way in. Fragments may come in any order, and twice.
#[derive(Debug, Default)]
pub(crate) struct Incoming {
    fragments: BTreeMap<u16, Vec<u8>>,
    last: Option<u16>,
    length: usize,
}

/// The message is longer than [`MAX_BODY`].
#[derive(Debug)]
pub(crate) struct TooLong;

impl Incoming {
    /// Takes a packet, and gives the message once it is whole.
    pub(crate) fn add(&mut self, packet: &Packet<'_>) -> Result<Option<Vec<u8>>, TooLong> {
        if packet.flags & flags::FRAGMENT == 0 {
            return Ok(Some(packet.body.into()));
        }
        if !self.fragments.contains_key(&packet.fragment) {
            self.length += packet.body.len();
            if self.length > MAX_BODY || packet.fragment >= MAX_FRAGMENTS {
                return Err(TooLong);
            }
            self.fragments.insert(packet.fragment, packet.body.into());
        }
        if packet.flags & flags::LAST_FRAGMENT != 0 {
            self.last = Some(packet.fragment);
        }
        let last = self.last.filter(|&last| last < self.in_order());
        Ok(last.map(|last| {
            self.fragments.range(..=last).flat_map(|(_, body)| body).copied().collect()
        }))
    }

    /// How many fragments have come without a gap.
    fn in_order(&self) -> u16 {
        (0..).zip(self.fragments.keys()).take_while(|(number, key)| number == *key).count() as u16
    }

    /// The answer to `packet` that tells how far the message has come.
    pub(super) fn fack(&self, packet: &Packet<'_>) -> Vec<u8> {
        const VERSION: u8 = 1;
        const WINDOW: u16 = 1;
        let mut body = Writer::with_order(packet.order);
        body.u8(VERSION).u8(0).u16(WINDOW).u32(DATAGRAM).u32(DATAGRAM).u16(packet.serial).u16(0);
        let body = body.finish();
        let fragment = self.in_order().wrapping_sub(1);
        Packet { fragment, ..packet.answer(packet_type::FACK, &body) }.encode()
    }
}

/// Whether the sender of `packet` waits for a Fack.
pub(super) fn wants_fack(packet: &Packet<'_>) -> bool {
    packet.flags & (flags::FRAGMENT | flags::NO_FACK) == flags::FRAGMENT
}
