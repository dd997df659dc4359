//! The blocks of pcapng that hold packets and their times.
//!
//! pcap-file gives up on a whole file for an option that is of no use here, such as an interface
//! whose name is not UTF-8.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::time::Duration;

use pnrt_protocol::wire::{ByteOrder, Malformed, Reader};

use super::{BUFFER, LinkLayer, Packet, Source};

const SECTION: u32 = 0x0A0D_0D0A;
const INTERFACE: u32 = 1;
const OLD_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const RESOLUTION: u16 = 9;
const OFFSET: u16 = 14;
/// Type, length, and the length again.
const FRAMING: usize = 12;
const MAX_BLOCK: usize = 16 << 20;
const MAX_INTERFACES: usize = 4096;

pub(super) struct PcapNg {
    source: BufReader<Source>,
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// The current block, from behind its length.
    body: Vec<u8>,
    /// Of the latest packet, for those that have none.
    time: Duration,
}

struct Interface {
    link: LinkLayer,
    units_per_second: u64,
    /// Seconds.
    offset: i64,
}

fn damaged(what: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what)
}

impl PcapNg {
    pub(super) fn new(source: Source) -> io::Result<Self> {
        let source = BufReader::with_capacity(BUFFER, source);
        let (interfaces, body) = (Vec::new(), Vec::new());
        let mut reader =
            Self { source, order: ByteOrder::Little, interfaces, body, time: Duration::ZERO };
        reader.next_block()?;
        Ok(reader)
    }

    pub(super) fn next_packet(&mut self) -> io::Result<Option<Packet<'_>>> {
        let faulty = |Malformed| damaged("a block that is not what its type says");
        while !self.source.fill_buf()?.is_empty() {
            match self.next_block()? {
                SECTION => self.interfaces.clear(),
                INTERFACE if self.interfaces.len() < MAX_INTERFACES => {
                    let interface = Interface::parse(Reader::with_order(&self.body, self.order));
                    self.interfaces.push(interface.map_err(faulty)?);
                }
                kind @ (OLD_PACKET | SIMPLE_PACKET | ENHANCED_PACKET) => {
                    return self.packet(kind).map(Some).map_err(faulty);
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// Reads a block into `body`, and gives its type.
    fn next_block(&mut self) -> io::Result<u32> {
        let mut head = [[0; 4]; 3];
        self.source.read_exact(head.as_flattened_mut())?;
        if u32::from_be_bytes(head[0]) == SECTION {
            self.order = match u32::from_be_bytes(head[2]) {
                0x1A2B_3C4D => ByteOrder::Big,
                0x4D3C_2B1A => ByteOrder::Little,
                _ => return Err(damaged("a section without a byte order")),
            };
        }
        let number =
            if self.order == ByteOrder::Big { u32::from_be_bytes } else { u32::from_le_bytes };
        let length = number(head[1]) as usize;
        if !(FRAMING..=MAX_BLOCK).contains(&length) {
            return Err(damaged("a block of impossible length"));
        }
        self.body.resize(length - 8, 0);
        self.body[..4].copy_from_slice(&head[2]);
        self.source.read_exact(&mut self.body[4..])?;
        if !self.body.ends_with(&head[1]) {
            return Err(damaged("a block whose two lengths differ"));
        }
        self.body.truncate(length - FRAMING);
        Ok(number(head[0]))
    }

    fn packet(&mut self, kind: u32) -> Result<Packet<'_>, Malformed> {
        let mut fields = Reader::with_order(&self.body, self.order);
        if kind == SIMPLE_PACKET {
            let length: u32 = fields.get()?;
            let data = fields.rest().get(..length as usize).unwrap_or(fields.rest());
            let link = &mut self.interfaces.first_mut().ok_or(Malformed)?.link;
            return Ok(Packet { link, time: self.time, data, length });
        }
        let index = match kind {
            OLD_PACKET => (fields.get::<u16>()?.into(), fields.skip(2)).0,
            _ => fields.get::<u32>()? as usize,
        };
        let Interface { link, units_per_second, offset } =
            self.interfaces.get_mut(index).ok_or(Malformed)?;
        let units = u64::from(fields.get::<u32>()?) << 32 | u64::from(fields.get::<u32>()?);
        let nanos =
            u128::from(units % *units_per_second) * 1_000_000_000 / u128::from(*units_per_second);
        self.time =
            Duration::new((units / *units_per_second).saturating_add_signed(*offset), nanos as u32);
        let (kept, length): (u32, u32) = (fields.get()?, fields.get()?);
        Ok(Packet { link, time: self.time, data: fields.take(kept as usize)?, length })
    }
}

impl Interface {
    fn parse(mut fields: Reader<'_>) -> Result<Self, Malformed> {
        let mut interface =
            Self { link: LinkLayer::new(fields.get()?), units_per_second: 1_000_000, offset: 0 };
        fields.skip(6);
        while let (Ok(code @ 1..), Ok(length)) = (fields.get::<u16>(), fields.get::<u16>()) {
            match code {
                RESOLUTION => {
                    let resolution: u8 = fields.clone().get()?;
                    let base: u64 = if resolution < 0x80 { 10 } else { 2 };
                    interface.units_per_second =
                        base.checked_pow((resolution & 0x7F).into()).ok_or(Malformed)?;
                }
                OFFSET => interface.offset = fields.clone().get::<u64>()? as i64,
                _ => {}
            }
            fields.skip(usize::from(length).next_multiple_of(4));
        }
        Ok(interface)
    }
}
