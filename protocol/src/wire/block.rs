//! The blocks that RPC calls, records and alarms are made of.

use super::{Malformed, Reader, Wire, Writer};

/// BlockType values. A response has its request's type with [`RESPONSE`](block_type::RESPONSE) set.
pub mod block_type {
    pub const RESPONSE: u16 = 0x8000;

    pub const ALARM_HIGH: u16 = 0x0001;
    pub const ALARM_LOW: u16 = 0x0002;
    pub const WRITE: u16 = 0x0008;
    pub const READ: u16 = 0x0009;
    pub const DIAGNOSIS_DATA: u16 = 0x0010;
    pub const EXPECTED_IDENTIFICATION: u16 = 0x0012;
    pub const REAL_IDENTIFICATION: u16 = 0x0013;
    pub const SUBSTITUTE_VALUE: u16 = 0x0014;
    pub const INPUT_DATA: u16 = 0x0015;
    pub const OUTPUT_DATA: u16 = 0x0016;
    pub const AR_DATA: u16 = 0x0018;
    pub const LOG_BOOK: u16 = 0x0019;
    pub const API_DATA: u16 = 0x001A;
    pub const IM0: u16 = 0x0020;
    pub const IM0_FILTER_SUBMODULE: u16 = 0x0030;
    pub const IM0_FILTER_MODULE: u16 = 0x0031;
    pub const IM0_FILTER_DEVICE: u16 = 0x0032;

    pub const AR: u16 = 0x0101;
    pub const IOCR: u16 = 0x0102;
    pub const ALARM_CR: u16 = 0x0103;
    pub const EXPECTED_SUBMODULE: u16 = 0x0104;
    pub const MODULE_DIFF: u16 = 0x8104;
    pub const PRM_SERVER: u16 = 0x0105;
    pub const MCR: u16 = 0x0106;
    pub const AR_SERVER: u16 = 0x8106;
    pub const AR_RPC: u16 = 0x0107;
    pub const AR_VENDOR: u16 = 0x0108;
    pub const IR_INFO: u16 = 0x0109;
    pub const SR_INFO: u16 = 0x010A;
    pub const AR_FSU: u16 = 0x010B;
    pub const RS_INFO: u16 = 0x010C;
    pub const PRM_END: u16 = 0x0110;
    pub const PLUG_PRM_END: u16 = 0x0111;
    pub const APPLICATION_READY: u16 = 0x0112;
    pub const PLUG_APPLICATION_READY: u16 = 0x0113;
    pub const RELEASE: u16 = 0x0114;

    pub const PORT_DATA_CHECK: u16 = 0x0200;
    pub const PORT_DATA_ADJUST: u16 = 0x0202;
    pub const CHECK_PEERS: u16 = 0x020A;
    pub const CHECK_MAU_TYPE: u16 = 0x020C;
    pub const ADJUST_MAU_TYPE: u16 = 0x020E;
    pub const PORT_DATA_REAL: u16 = 0x020F;
    pub const INTERFACE_MRP_ADJUST: u16 = 0x0211;
    pub const INTERFACE_MRP_CHECK: u16 = 0x0213;
    pub const PORT_MRP_ADJUST: u16 = 0x0214;
    pub const ADJUST_LINK_STATE: u16 = 0x021B;
    pub const CHECK_LINK_STATE: u16 = 0x021C;
    pub const CHECK_MAU_TYPE_DIFFERENCE: u16 = 0x021F;
    pub const ADJUST_PEER_TO_PEER_BOUNDARY: u16 = 0x0224;
    pub const ADJUST_DCP_BOUNDARY: u16 = 0x0225;
    pub const NC_DATA_CHECK: u16 = 0x0230;
    pub const INTERFACE_DATA_REAL: u16 = 0x0240;
    pub const INTERFACE_ADJUST: u16 = 0x0250;
    pub const PORT_STATISTIC: u16 = 0x0251;
    pub const MULTIPLE: u16 = 0x0400;
    pub const CO_CONTAINER_CONTENT: u16 = 0x0401;
    pub const FS_HELLO: u16 = 0x0600;
    pub const INTERFACE_FSU_ADJUST: u16 = 0x0608;
    pub const MAINTENANCE_ITEM: u16 = 0x0F00;
}

/// A block whose length has been checked.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub block_type: u16,
    /// BlockVersionHigh and BlockVersionLow.
    pub version: [u8; 2],
    pub body: &'a [u8],
}

impl<'a> Block<'a> {
    /// The body as a `T`, which padding may follow.
    pub fn parse<T: Wire>(&self) -> Result<T, Malformed> {
        self.reader().get()
    }

    pub fn reader(&self) -> Reader<'a> {
        Reader::new(self.body)
    }
}

impl<'a> Reader<'a> {
    /// The next block.
    pub fn block(&mut self) -> Result<Block<'a>, Malformed> {
        let block_type = self.get()?;
        let length: u16 = self.get()?;
        let mut content = Reader::new(self.take(length.into())?);
        Ok(Block { block_type, version: content.get()?, body: content.rest() })
    }

    /// The next block, which must be of this type.
    pub fn block_of(&mut self, block_type: u16) -> Result<Block<'a>, Malformed> {
        Some(self.block()?).filter(|block| block.block_type == block_type).ok_or(Malformed)
    }

    /// All remaining blocks. Zeros behind them are padding.
    pub fn blocks(&mut self) -> Result<Vec<Block<'a>>, Malformed> {
        let mut blocks = Vec::new();
        while self.rest().iter().any(|&byte| byte != 0) {
            blocks.push(self.block()?);
        }
        Ok(blocks)
    }

    /// The content of all remaining blocks of one type.
    pub fn all<T: Wire>(&self, block_type: u16) -> Result<Vec<T>, Malformed> {
        let blocks = self.clone().blocks()?;
        blocks.iter().filter(|block| block.block_type == block_type).map(Block::parse).collect()
    }
}

impl Writer {
    /// A block of version 1.0. Within `body`, alignment counts from the start of the block.
    pub fn block(&mut self, block_type: u16, body: impl FnOnce(&mut Self)) -> &mut Self {
        self.block_version(block_type, 0, body)
    }

    /// A block of version 1.`low`.
    pub fn block_version(
        &mut self,
        block_type: u16,
        low: u8,
        body: impl FnOnce(&mut Self),
    ) -> &mut Self {
        let mut block = Self::new();
        body(block.u16(block_type).u16(0).u8(1).u8(low));
        let mut bytes = block.finish();
        let length = (bytes.len() - 4) as u16;
        bytes[2..4].copy_from_slice(&length.to_be_bytes());
        self.bytes(&bytes)
    }

    /// A block of version 1.0 that holds one structure.
    pub fn block_with<T: Wire>(&mut self, block_type: u16, body: &T) -> &mut Self {
        self.block(block_type, |writer| body.write(writer))
    }
}
