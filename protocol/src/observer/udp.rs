//! UDP datagrams out of IPv4 packets and their fragments.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::Observer;
use super::table::Table;
use crate::wire::ethernet::{Frame, Mac};
use crate::wire::ipv4::{self, DatagramId, UDP_HEADER};
use crate::wire::rpc::Packet;
use crate::wire::{Malformed, Reader};

const MAX_DATAGRAM: usize = 0xFFFF;
const MAX_FRAGMENTS: usize = 256;
/// How long a fragment waits for the next. Later its number may be another datagram's.
const FRAGMENT_TIMEOUT: Duration = Duration::from_secs(2);

/// Those that are not whole yet.
pub(super) type Datagrams = Table<DatagramId, Fragments>;

/// The sender or the receiver of a datagram.
#[derive(Clone, Copy, Debug)]
pub(super) struct Node {
    pub(super) mac: Mac,
    pub(super) address: Ipv4Addr,
}

#[derive(Debug, Default)]
pub(super) struct Fragments {
    by_offset: BTreeMap<usize, Vec<u8>>,
    length: Option<usize>,
}

impl Fragments {
    /// Takes a fragment, and gives the datagram once it is whole.
    fn add(&mut self, offset: usize, bytes: &[u8], is_last: bool) -> Option<Vec<u8>> {
        self.by_offset.insert(offset, bytes.into());
        self.length = is_last.then_some(offset + bytes.len()).or(self.length);
        let held: usize = self.by_offset.values().map(Vec::len).sum();
        if held > MAX_DATAGRAM || self.by_offset.len() > MAX_FRAGMENTS {
            *self = Self::default();
        }
        let (length, mut whole) = (self.length?, Vec::new());
        for (offset, fragment) in &self.by_offset {
            let overlap = whole.len().checked_sub(*offset)?;
            whole.extend(fragment.get(overlap..).unwrap_or_default());
        }
        (whole.len() == length).then_some(whole)
    }
}

impl Observer {
    /// RPC is known by its header, since either side may use any port.
    pub(super) fn handle_ip(&mut self, frame: &Frame<'_>) -> Result<(), Malformed> {
        let Ok(ipv4::Packet { id, offset, is_last, payload }) =
            ipv4::Packet::parse_udp(frame.payload)
        else {
            return Ok(());
        };
        let whole;
        let datagram = if offset == 0 && is_last {
            payload
        } else {
            self.datagrams.expire(self.now, &id, FRAGMENT_TIMEOUT);
            let fragments = self.datagrams.entry(self.now, id, Fragments::default);
            let Some(bytes) = fragments.add(offset, payload, is_last) else { return Ok(()) };
            self.datagrams.remove(&id);
            whole = bytes;
            &whole
        };
        let Ok(packet) = Packet::parse(Reader::new(datagram).skip(UDP_HEADER).rest()) else {
            return Ok(());
        };
        let from = Node { mac: frame.source, address: id.source };
        self.handle_rpc(from, Node { mac: frame.destination, address: id.destination }, &packet)
    }
}
