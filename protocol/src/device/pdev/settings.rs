//! What the records that a controller writes to the interface and the ports mean.

use std::time::Duration;

use crate::device::Settings;
use crate::device::error::{Refusal, Result, ensure};
use crate::model::{Address, INTERFACE_SUBSLOT};
use crate::wire::record::index;
use crate::wire::status::Error;
use crate::wire::{Block, Reader, block_type};

/// The records that are stored: whether they belong to a port, their index and their block.
const STORED: [(bool, u16, u16); 8] = [
    (true, index::PORT_DATA_CHECK, block_type::PORT_DATA_CHECK),
    (true, index::PORT_DATA_ADJUST, block_type::PORT_DATA_ADJUST),
    (true, index::PORT_MRP_ADJUST, block_type::PORT_MRP_ADJUST),
    (false, index::INTERFACE_MRP_CHECK, block_type::INTERFACE_MRP_CHECK),
    (false, index::INTERFACE_MRP_ADJUST, block_type::INTERFACE_MRP_ADJUST),
    (false, index::NC_DATA_CHECK, block_type::NC_DATA_CHECK),
    (false, index::INTERFACE_ADJUST, block_type::INTERFACE_ADJUST),
    (false, index::INTERFACE_FSU_ADJUST, block_type::INTERFACE_FSU_ADJUST),
];
const LINK_UP: u8 = 1;
const MAX_HELLOS: u32 = 16;

/// The block type of a record that the submodule at `address` stores.
pub fn stored_block(address: Address, index: u16) -> Option<u16> {
    let belongs = |of_port| if of_port { address.is_port() } else { address.is_interface() };
    STORED.iter().find(|row| row.1 == index && belongs(row.0)).map(|row| row.2)
}

/// The sum of the stored records of one port and its interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortSettings {
    /// The engineered neighbours, by station and port.
    pub peers: Vec<(String, String)>,
    /// The engineered speed and duplex.
    pub mau_type: Option<u16>,
    /// Whether a lost link is a fault.
    pub link_up: bool,
    /// Whether a neighbour with another speed or duplex is a fault.
    pub mau_difference: bool,
    /// Whether LLDP names are as before PROFINET V2.3.
    pub legacy_names: bool,
    pub lldp_blocked: bool,
    /// When to send Hello after the link has come up.
    pub hello: Vec<Duration>,
    hello_blocked: bool,
}

impl PortSettings {
    pub fn load(stored: &Settings, port: Address) -> Self {
        let mut settings = Self::default();
        for address in [Address { subslot: INTERFACE_SUBSLOT, ..port }, port] {
            for (index, data) in stored.records_of(address) {
                // Each was checked when it was written.
                _ = settings.apply(address, index, data);
            }
        }
        if settings.hello_blocked {
            settings.hello.clear();
        }
        settings
    }

    /// Says why the device cannot do what a record asks for.
    pub fn check(address: Address, index: u16, data: &[u8]) -> Result {
        Self::default().apply(address, index, data)
    }

    fn apply(&mut self, address: Address, index: u16, data: &[u8]) -> Result {
        let unknown = || Refusal::new(Error::INVALID_INDEX, "the submodule has no such record");
        let block =
            Reader::new(data).block_of(stored_block(address, index).ok_or_else(unknown)?)?;
        let mut fields = block.reader();
        let inner = match (index, block.version) {
            (index::PORT_DATA_CHECK | index::PORT_DATA_ADJUST, _) => fields.skip(6).blocks()?,
            (index::INTERFACE_FSU_ADJUST, _) | (index::INTERFACE_MRP_ADJUST, [_, 1]) => {
                fields.skip(2).blocks()?
            }
            _ => vec![block],
        };
        inner.iter().try_for_each(|block| self.apply_block(address, block))
    }

    fn apply_block(&mut self, address: Address, block: &Block<'_>) -> Result {
        const MRP_INSTANCE_ADJUST: u16 = 0x0231;
        let mut fields = block.reader();
        // Further ports exist in the model only, so nothing that is asked of them can fail.
        let is_real = address == Address::PORT;
        match block.block_type {
            block_type::CHECK_PEERS => {
                for _ in 0..fields.get::<u8>()? {
                    let port = fields.text::<u8>()?;
                    self.peers.push((fields.text::<u8>()?, port));
                }
            }
            block_type::CHECK_MAU_TYPE => self.mau_type = Some(fields.get()?),
            block_type::CHECK_LINK_STATE => self.link_up = fields.skip(1).get::<u8>()? == LINK_UP,
            block_type::CHECK_MAU_TYPE_DIFFERENCE => {
                self.mau_difference = fields.get::<u16>()? & 1 != 0
            }
            block_type::ADJUST_PEER_TO_PEER_BOUNDARY => {
                self.lldp_blocked = fields.skip(2).get::<u32>()? & 1 != 0
            }
            block_type::ADJUST_DCP_BOUNDARY => {
                self.hello_blocked = fields.skip(2).get::<u32>()? & 2 != 0
            }
            block_type::ADJUST_LINK_STATE => {
                let stays_up = fields.skip(3).get::<u8>()? == LINK_UP;
                ensure!(
                    stays_up || !is_real,
                    Error::NOT_SUPPORTED,
                    "the only port cannot be switched off"
                );
            }
            block_type::ADJUST_MAU_TYPE => ensure!(
                !is_real,
                Error::NOT_SUPPORTED,
                "speed and duplex are the host's to set; choose 'automatic' in the PLC project"
            ),
            block_type::INTERFACE_MRP_ADJUST | MRP_INSTANCE_ADJUST => {
                let role: u16 = fields.skip(2 + 16).get()?;
                ensure!(
                    role == 0,
                    Error::NOT_SUPPORTED,
                    "media redundancy is not supported; take the device out of the ring"
                );
            }
            block_type::INTERFACE_ADJUST => {
                self.legacy_names = fields.skip(2).get::<u32>()? & 1 == 0
            }
            block_type::FS_HELLO => {
                let mode = fields.skip(2).get::<u32>()? & 3;
                let (interval, retries, delay): (u32, u32, u32) =
                    (fields.get()?, fields.get()?, fields.get()?);
                let first = Duration::from_millis(if mode == 2 { delay.into() } else { 0 });
                let count = if mode == 0 { 0 } else { retries.saturating_add(1).min(MAX_HELLOS) };
                self.hello = (0..count)
                    .map(|n| first + Duration::from_millis(interval.into()) * n)
                    .collect();
            }
            // The rest concerns forwarding, line delay and IRT, none of which an end port has.
            _ => {}
        }
        Ok(())
    }
}
