//! UDP datagrams out of IPv4 packets and their fragments.
//!
//! Checksums are not looked at: a capture made on the sender has none yet.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::Observer;
use super::table::Table;
use crate::wire::ethernet::{Frame, Mac};
use crate::wire::rpc::Packet;
use crate::wire::{Malformed, Reader};

const UDP: u8 = 17;
const UDP_HEADER: usize = 8;
const MORE_FRAGMENTS: u16 = 0x2000;
const MAX_DATAGRAM: usize = 0xFFFF;
const MAX_FRAGMENTS: usize = 256;
/// How long a fragment waits for the next. Later its number may be another datagram's.
const PATIENCE: Duration = Duration::from_secs(2);

/// Those that are not whole yet, by source, destination and identification.
pub(super) type Datagrams = Table<(Ipv4Addr, Ipv4Addr, u16), Pieces>;

/// The sender or the receiver of a datagram.
#[derive(Clone, Copy, Debug)]
pub(super) struct Host {
    pub(super) mac: Mac,
    pub(super) address: Ipv4Addr,
}

#[derive(Debug, Default)]
pub(super) struct Pieces {
    by_offset: BTreeMap<usize, Vec<u8>>,
    length: Option<usize>,
}

impl Pieces {
    /// Takes a fragment, and gives the datagram once it is whole.
    fn add(&mut self, offset: usize, bytes: &[u8], is_last: bool) -> Option<Vec<u8>> {
        self.by_offset.insert(offset, bytes.into());
        self.length = is_last.then_some(offset + bytes.len()).or(self.length);
        let held: usize = self.by_offset.values().map(Vec::len).sum();
        if held > MAX_DATAGRAM || self.by_offset.len() > MAX_FRAGMENTS {
            *self = Self::default();
        }
        let (length, mut whole) = (self.length?, Vec::new());
        for (offset, piece) in &self.by_offset {
            let overlap = whole.len().checked_sub(*offset)?;
            whole.extend(piece.get(overlap..).unwrap_or_default());
        }
        (whole.len() == length).then_some(whole)
    }
}

struct Ipv4<'a> {
    identification: u16,
    /// Flags and offset.
    fragment: u16,
    protocol: u8,
    source: Ipv4Addr,
    destination: Ipv4Addr,
    payload: &'a [u8],
}

impl<'a> Ipv4<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        let (first, length): (u8, u16) = (reader.get()?, reader.skip(1).get()?);
        let payload = bytes.get(usize::from(first & 0xF) * 4..length.into());
        Ok(Self {
            identification: reader.get()?,
            fragment: reader.get()?,
            protocol: reader.skip(1).get()?,
            source: reader.skip(2).get()?,
            destination: reader.get()?,
            payload: payload.filter(|_| (0x45..=0x4F).contains(&first)).ok_or(Malformed)?,
        })
    }
}

impl Observer {
    /// RPC is known by its header, since either side may use any port.
    pub(super) fn handle_ip(&mut self, frame: &Frame<'_>) -> Result<(), Malformed> {
        let Ok(ip @ Ipv4 { protocol: UDP, .. }) = Ipv4::parse(frame.payload) else { return Ok(()) };
        let offset = usize::from(ip.fragment % MORE_FRAGMENTS) * 8;
        let is_last = ip.fragment & MORE_FRAGMENTS == 0;
        let whole;
        let datagram = if offset == 0 && is_last {
            ip.payload
        } else {
            let key = (ip.source, ip.destination, ip.identification);
            self.datagrams.expire(self.now, &key, PATIENCE);
            let pieces = self.datagrams.entry(self.now, key, Pieces::default);
            let Some(bytes) = pieces.add(offset, ip.payload, is_last) else { return Ok(()) };
            self.datagrams.remove(&key);
            whole = bytes;
            &whole
        };
        let Ok(packet) = Packet::parse(Reader::new(datagram).skip(UDP_HEADER).rest()) else {
            return Ok(());
        };
        let from = Host { mac: frame.source, address: ip.source };
        self.handle_rpc(from, Host { mac: frame.destination, address: ip.destination }, &packet)
    }
}
