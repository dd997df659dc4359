//! IPv4 packets that carry a UDP datagram, or a fragment of one.
//!
//! Checksums are not looked at: a capture made on the sender has none yet.

use std::net::Ipv4Addr;

use super::{Malformed, Reader};

pub const UDP_HEADER: usize = 8;
const UDP: u8 = 17;
const MORE_FRAGMENTS: u16 = 0x2000;

/// What the fragments of one datagram have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatagramId {
    pub source: Ipv4Addr,
    pub destination: Ipv4Addr,
    pub identification: u16,
}

#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    pub id: DatagramId,
    /// Of `payload` in the datagram.
    pub offset: usize,
    pub is_last: bool,
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Any other protocol counts as malformed.
    pub fn parse_udp(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        let (first, length): (u8, u16) = (reader.get()?, reader.skip(1).get()?);
        let (identification, fragment): (u16, u16) = (reader.get()?, reader.get()?);
        let protocol: u8 = reader.skip(1).get()?;
        let (source, destination) = (reader.skip(2).get()?, reader.get()?);
        let payload = bytes.get(usize::from(first & 0xF) * 4..length.into());
        let is_udp = (0x45..=0x4F).contains(&first) && protocol == UDP;
        Ok(Self {
            id: DatagramId { source, destination, identification },
            offset: usize::from(fragment % MORE_FRAGMENTS) * 8,
            is_last: fragment & MORE_FRAGMENTS == 0,
            payload: payload.filter(|_| is_udp).ok_or(Malformed)?,
        })
    }
}
