//! Which of an interface's frames belong in a capture: acyclic PROFINET, LLDP, ARP and RPC. What else
//! the machine does on the interface stays out, and so does SNMP, whose communities are passwords.

use std::collections::VecDeque;

use pnrt_protocol::wire::cyclic::FRAME_IDS;
use pnrt_protocol::wire::ethernet::{self, Frame};
use pnrt_protocol::wire::ipv4::{self, DatagramId, UDP_HEADER};
use pnrt_protocol::wire::{Reader, rpc};

const ARP: u16 = 0x0806;
/// How many fragmented datagrams are remembered.
const DATAGRAMS: usize = 256;

/// Whether a frame belongs in the capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Yes,
    No,
    /// It is a later fragment, and goes with the first one, which may be yet to come.
    AsFirstFragment(DatagramId),
}

/// Remembers the latest datagrams of RPC that came in fragments.
#[derive(Default)]
pub(super) struct Selection(VecDeque<DatagramId>);

impl Selection {
    pub(super) fn classify(&mut self, bytes: &[u8]) -> Verdict {
        let Ok(frame) = Frame::parse(bytes) else { return Verdict::No };
        let is_ours = match frame.ether_type {
            ethernet::LLDP | ARP => true,
            ethernet::IPV4 => match ipv4::Packet::parse_udp(frame.payload) {
                Ok(packet) if packet.offset > 0 => return Verdict::AsFirstFragment(packet.id),
                Ok(packet) => self.judge_first(&packet),
                Err(_) => false,
            },
            _ => frame.profinet().is_some_and(|(frame_id, _)| frame_id > *FRAME_IDS.end()),
        };
        if is_ours { Verdict::Yes } else { Verdict::No }
    }

    fn judge_first(&mut self, packet: &ipv4::Packet<'_>) -> bool {
        // Zeros stand in for the fragments that follow.
        let mut datagram = packet.payload.to_vec();
        datagram.resize(Reader::new(packet.payload).skip(4).get::<u16>().map_or(0, usize::from), 0);
        let is_rpc = rpc::Packet::parse(Reader::new(&datagram).skip(UDP_HEADER).rest()).is_ok();
        if !packet.is_last {
            self.0.retain(|id| *id != packet.id);
            self.0.extend(is_rpc.then_some(packet.id));
            self.0.drain(..self.0.len().saturating_sub(DATAGRAMS));
        }
        is_rpc
    }

    pub(super) fn takes(&self, verdict: Verdict) -> bool {
        match verdict {
            Verdict::AsFirstFragment(id) => self.0.contains(&id),
            _ => verdict == Verdict::Yes,
        }
    }
}

#[cfg(test)]
mod tests {
    use pnrt_protocol::wire::Writer;

    use super::*;

    /// The three frames of a datagram whose data begin with `first`. With 4 it is RPC.
    fn fragments(id: u16, first: u8) -> Vec<Vec<u8>> {
        let mut datagram = vec![0; 3000];
        datagram[4..6].copy_from_slice(&3000u16.to_be_bytes());
        datagram[UDP_HEADER] = first;
        datagram[UDP_HEADER + 74..][..2].copy_from_slice(&2912u16.to_be_bytes());
        let frame = |(data, fragment): (&[u8], u16)| {
            let mut frame = Writer::new();
            frame.bytes(&[2; 12]).u16(ethernet::IPV4).u16(0x4500).u16(20 + data.len() as u16);
            frame.u16(id).u16(fragment).u8(64).u8(17).bytes(&[0; 10]).bytes(data).finish()
        };
        datagram.chunks(1480).zip([0x2000, 0x2000 + 185, 370]).map(frame).collect()
    }

    #[test]
    fn fragments_go_with_their_first_in_any_order_even_if_a_number_comes_again() {
        let mut selection = Selection::default();
        for (id, first, is_taken) in [(1, 4, true), (2, 0x30, false), (1, 0x30, false)] {
            let frames = fragments(id, first);
            let verdicts = [2, 0, 1].map(|it| selection.classify(&frames[it]));
            assert_eq!(verdicts.map(|it| selection.takes(it)), [is_taken; 3]);
        }
    }
}
