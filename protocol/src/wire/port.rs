//! What the record PDPortDataReal says.

use super::ethernet::Mac;
use super::{Block, Malformed, Reader};

/// A port as its station sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortDataReal {
    pub slot: u16,
    pub subslot: u16,
    /// The station name, port name and MAC address of each neighbour.
    pub peers: Vec<(String, String, Mac)>,
    pub mau_type: u16,
    pub is_up: bool,
}

impl PortDataReal {
    pub fn parse(block: &Block<'_>) -> Result<Self, Malformed> {
        const HEADER: usize = 6;
        const UP: u8 = 1;
        let align = |fields: &mut Reader<'_>| {
            fields.skip((HEADER + block.body.len() - fields.rest().len()).wrapping_neg() % 4);
        };
        let fields = &mut block.reader();
        let (slot, subslot) = (fields.skip(2).get()?, fields.get()?);
        fields.text::<u8>()?;
        let count: u8 = fields.get()?;
        align(fields);
        let mut peers = Vec::new();
        for _ in 0..count {
            let (port, station) = (fields.text::<u8>()?, fields.text::<u8>()?);
            align(fields);
            peers.push((station, port, fields.skip(4).get()?));
            align(fields);
        }
        let mau_type = fields.get()?;
        // Padding, the two boundaries and LinkState.Port.
        let link: u8 = fields.skip(11).get()?;
        Ok(Self { slot, subslot, peers, mau_type, is_up: link == UP })
    }
}
