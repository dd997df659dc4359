//! The link types that can carry PROFINET.

use pnrt_protocol::observer::UNKNOWN;

const ETHERNET: u16 = 1;
const LINUX_SLL: u16 = 113;
const LINUX_SLL2: u16 = 276;
/// So many frames of an interface are searched for a checksum.
const TRIALS: u8 = 16;

/// The kind of packets that one interface has recorded.
pub(super) struct LinkLayer {
    pub(super) link_type: u16,
    /// Test access points keep the checksum, and seldom say so.
    has_checksum: bool,
    trials: u8,
}

impl LinkLayer {
    pub(super) fn new(link_type: u16) -> Self {
        Self { link_type, has_checksum: false, trials: TRIALS }
    }

    pub(super) fn is_cooked(&self) -> bool {
        matches!(self.link_type, LINUX_SLL | LINUX_SLL2)
    }

    /// Makes `frame` the Ethernet frame in a packet, if it has one.
    pub(super) fn unwrap_into(&mut self, packet: &[u8], frame: &mut Vec<u8>) -> bool {
        frame.clear();
        let (source, ether_type, payload) = match self.link_type {
            ETHERNET => {
                frame.extend_from_slice(self.without_checksum(packet));
                return true;
            }
            LINUX_SLL if packet.len() >= 16 => (&packet[6..12], &packet[14..16], &packet[16..]),
            LINUX_SLL2 if packet.len() >= 20 => (&packet[12..18], &packet[..2], &packet[20..]),
            _ => return false,
        };
        [&UNKNOWN.0, source, ether_type, payload]
            .iter()
            .for_each(|part| frame.extend_from_slice(part));
        true
    }

    fn without_checksum<'a>(&mut self, packet: &'a [u8]) -> &'a [u8] {
        let Some((frame @ [_, ..], last)) = packet.split_last_chunk() else { return packet };
        if self.trials > 0 && !self.has_checksum {
            let mut checksum = flate2::Crc::new();
            checksum.update(frame);
            (self.has_checksum, self.trials) =
                (checksum.sum() == u32::from_le_bytes(*last), self.trials - 1);
        }
        if self.has_checksum { frame } else { packet }
    }
}
