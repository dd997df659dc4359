//! Ethernet frames, with or without a VLAN tag.

use std::fmt;
use std::str::FromStr;

use super::{Malformed, Reader, Wire, Writer};

/// The EtherType of PROFINET.
pub const PROFINET: u16 = 0x8892;
/// The EtherType of LLDP.
pub const LLDP: u16 = 0x88CC;
/// The EtherType of IPv4.
pub const IPV4: u16 = 0x0800;
/// The longest frame: tagged, without its checksum.
pub const MAX_FRAME: usize = 1518;

const VLAN: u16 = 0x8100;
const MIN_FRAME: usize = 60;

/// A MAC address.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
    }
}

/// As tools and labels have it: `28:63:36:e8:91:74`, with dashes, dots or blanks, in groups of four
/// or six digits, or in one piece.
impl FromStr for Mac {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let groups = Vec::from_iter(text.split([':', '-', '.', ' ']));
        let width = 12 / groups.len();
        // Only single bytes go without their leading zero.
        let fits = |group: &&str| {
            (group.len() == width || (group.len(), width) == (1, 2))
                && group.bytes().all(|digit| digit.is_ascii_hexdigit())
        };
        if !matches!(groups.len(), 1 | 2 | 3 | 6) || !groups.iter().all(fits) {
            return Err(Malformed);
        }
        let digits = String::from_iter(groups.iter().map(|group| format!("{group:0>2}")));
        let [_, _, bytes @ ..] = u64::from_str_radix(&digits, 16).or(Err(Malformed))?.to_be_bytes();
        Ok(Self(bytes))
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Wire for Mac {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.get().map(Self)
    }

    fn write(&self, writer: &mut Writer) {
        writer.put(&self.0);
    }
}

/// A frame without its checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub destination: Mac,
    pub source: Mac,
    /// Priority and VLAN id.
    pub tag: Option<u16>,
    pub ether_type: u16,
    /// With any padding.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Does not allocate.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        let (destination, source) = (reader.get()?, reader.get()?);
        let (tag, ether_type) = match reader.get()? {
            VLAN => (Some(reader.get()?), reader.get()?),
            ether_type => (None, ether_type),
        };
        Ok(Self { destination, source, tag, ether_type, payload: reader.rest() })
    }

    /// FrameID and what follows it, if this is a PROFINET frame.
    pub fn profinet(&self) -> Option<(u16, &'a [u8])> {
        let (frame_id, rest) = self.payload.split_first_chunk()?;
        (self.ether_type == PROFINET).then_some((u16::from_be_bytes(*frame_id), rest))
    }

    /// The frame, padded to the least length.
    pub fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.put(&self.destination).put(&self.source);
        if let Some(tag) = self.tag {
            writer.u16(VLAN).u16(tag);
        }
        let mut bytes = writer.u16(self.ether_type).bytes(self.payload).finish();
        bytes.resize(bytes.len().max(MIN_FRAME), 0);
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_in_its_usual_spellings() {
        let usual = "08:00:06:e8:91:74,08-00-06-E8-91-74,08 00 06 E8 91 74,08.00.06.e8.91.74,\
            8:0:6:e8:91:74,0800.06e8.9174,080006-e89174,080006E89174";
        for text in usual.split(',') {
            assert_eq!(text.parse(), Ok(Mac([8, 0, 6, 0xE8, 0x91, 0x74])), "{text}");
        }
        for text in ["", "08:00:06:e8:91", "080.006.e89.174", "+80006e89174", "800.6e8.9174"] {
            assert_eq!(text.parse::<Mac>(), Err(Malformed), "{text}");
        }
    }
}
