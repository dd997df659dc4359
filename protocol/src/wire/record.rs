//! The headers of Read and Write, and the record indices.

use uuid::Uuid;

use super::block_type::{READ, RESPONSE, WRITE};
use super::status::Status;
use super::{Malformed, Reader, Writer, wire_struct};
use crate::model::Address;

/// The length of each of the four headers, with its block header.
pub const HEADER_LENGTH: usize = 64;

/// Indices that are not part of a family. See also [`Scope`].
pub mod index {
    pub const SUBSTITUTE_VALUE: u16 = 0x801E;
    pub const INPUT_DATA: u16 = 0x8028;
    pub const OUTPUT_DATA: u16 = 0x8029;
    pub const PORT_DATA_REAL: u16 = 0x802A;
    pub const PORT_DATA_CHECK: u16 = 0x802B;
    pub const PORT_DATA_ADJUST: u16 = 0x802F;
    pub const INTERFACE_MRP_CHECK: u16 = 0x8051;
    pub const INTERFACE_MRP_ADJUST: u16 = 0x8052;
    pub const PORT_MRP_ADJUST: u16 = 0x8053;
    pub const NC_DATA_CHECK: u16 = 0x8070;
    pub const INTERFACE_ADJUST: u16 = 0x8071;
    pub const PORT_STATISTIC: u16 = 0x8072;
    pub const INTERFACE_DATA_REAL: u16 = 0x8080;
    pub const INTERFACE_FSU_ADJUST: u16 = 0x8090;
    pub const COMBINED_OBJECT_CONTAINER: u16 = 0x80B0;
    pub const IM0: u16 = 0xAFF0;
    pub const IM1: u16 = 0xAFF1;
    pub const IM4: u16 = 0xAFF4;
    /// Base mode parameter access, for the addressed object and for the one that a request names.
    pub const PARAMETERS_LOCAL: u16 = 0xB02E;
    pub const PARAMETERS_GLOBAL: u16 = 0xB02F;
    pub const MODULE_DIFF: u16 = 0xE002;
    pub const MULTIPLE_WRITE: u16 = 0xE040;
    pub const AR_FSU_ADJUST: u16 = 0xE050;
    pub const AR_DATA_OF_API: u16 = 0xF020;
    pub const AR_DATA: u16 = 0xF820;
    pub const API_DATA: u16 = 0xF821;
    pub const LOG_BOOK: u16 = 0xF830;
    pub const PDEV_DATA: u16 = 0xF831;
    pub const IM0_FILTER: u16 = 0xF840;
    pub const PD_REAL_DATA: u16 = 0xF841;
    pub const PD_EXPECTED_DATA: u16 = 0xF842;
    pub const CONNECTION_MONITOR: u16 = 0xFBFF;
}

/// What an index speaks of. Identification and diagnosis have the same low byte in every scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Subslot,
    Slot,
    Ar,
    Api,
    Device,
}

impl Scope {
    /// Whether a record that was `asked` of one address takes in another, which may be `in_ar`.
    pub fn contains(self, asked: Address, address: Address, in_ar: impl FnOnce() -> bool) -> bool {
        match self {
            Self::Subslot => address == asked,
            Self::Slot => (address.api, address.slot) == (asked.api, asked.slot),
            Self::Ar => in_ar(),
            Self::Api => address.api == asked.api,
            Self::Device => true,
        }
    }

    pub fn of(index: u16) -> Self {
        match index {
            ..0xC000 => Self::Subslot,
            0xC000..0xE000 => Self::Slot,
            0xE000..0xF000 => Self::Ar,
            0xF000..0xF800 => Self::Api,
            0xF800.. => Self::Device,
        }
    }
}

wire_struct! {
    /// What all four headers begin with.
    #[derive(Copy)]
    pub struct RecordHeader {
        pub sequence: u16,
        pub ar_uuid: Uuid,
        pub address: Address,
        pub padding: u16,
        pub index: u16,
        /// Of the data that follow; in a Read request, the most that may.
        pub length: u32,
    }
}

impl RecordHeader {
    /// IODReadReqHeader. `target` names the AR that an implicit read asks about.
    pub fn read_request(&self, target: Uuid) -> Vec<u8> {
        Writer::new().block(READ, |w| _ = w.put(self).put(&target).zeros(8)).finish()
    }

    /// IODReadResHeader and the data.
    pub fn read_response(&self, data: &[u8]) -> Vec<u8> {
        let header = Self { length: data.len() as u32, ..*self };
        Writer::new().block(READ | RESPONSE, |w| _ = w.put(&header).zeros(24)).bytes(data).finish()
    }

    /// IODWriteReqHeader and the data.
    pub fn write_request(&self, data: &[u8]) -> Vec<u8> {
        let header = Self { length: data.len() as u32, ..*self };
        Writer::new().block(WRITE, |w| _ = w.put(&header).zeros(24)).bytes(data).finish()
    }

    /// IODWriteResHeader, and for a MultipleWrite the `inner` ones.
    pub fn write_response(&self, status: Status, inner: &[u8]) -> Vec<u8> {
        let header = Self { length: inner.len() as u32, ..*self };
        let body = |w: &mut Writer| _ = w.put(&header).zeros(4).put(&status).zeros(16);
        Writer::new().block(WRITE | RESPONSE, body).bytes(inner).finish()
    }
}

impl<'a> Reader<'a> {
    /// The next IODWriteReqHeader and its data, passing over the padding behind them.
    pub fn write_request(&mut self) -> Result<(RecordHeader, &'a [u8]), Malformed> {
        let header: RecordHeader = self.block_of(WRITE)?.parse()?;
        let data = self.take(header.length as usize)?;
        self.skip(data.len().wrapping_neg() % 4);
        Ok((header, data))
    }
}
