//! Alarms and the acyclic transport (RTA) beneath them.

use super::ethernet::Frame;
use super::{Malformed, Reader, Writer, block_type, wire_struct};
use crate::model::Address;

/// An alarm's priority. Each has a channel of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Low,
    High,
}

impl Priority {
    pub const ALL: [Self; 2] = [Self::Low, Self::High];

    pub fn frame_id(self) -> u16 {
        match self {
            Self::Low => 0xFE01,
            Self::High => 0xFC01,
        }
    }

    pub fn block_type(self) -> u16 {
        match self {
            Self::Low => block_type::ALARM_LOW,
            Self::High => block_type::ALARM_HIGH,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AlarmType {
    Diagnosis = 0x01,
    Process = 0x02,
    Pull = 0x03,
    Plug = 0x04,
    ControlledBySupervisor = 0x08,
    Released = 0x09,
    PlugWrongSubmodule = 0x0A,
    ReturnOfSubmodule = 0x0B,
    PortDataChange = 0x0E,
}

/// Bits of AlarmSpecifier.
pub mod specifier {
    pub const SEQUENCE: u16 = 0x07FF;
    pub const CHANNEL_DIAGNOSIS: u16 = 0x0800;
    pub const SUBMODULE_FAULT: u16 = 0x2000;
    pub const AR_FAULT: u16 = 0x8000;
}

/// PDUType, with version 1 in the high half.
pub mod pdu_type {
    pub const DATA: u8 = 0x11;
    pub const NACK: u8 = 0x12;
    pub const ACK: u8 = 0x13;
    pub const ERR: u8 = 0x14;
}

/// The UserStructureIdentifier of a MaintenanceItem.
pub const MAINTENANCE_STRUCTURE: u16 = 0x8100;

wire_struct! {
    #[derive(Copy)]
    pub struct RtaHeader {
        pub destination: u16,
        pub source: u16,
        pub pdu_type: u8,
        /// The window size, and in bit 4 the request for an acknowledgement.
        pub flags: u8,
        pub send_sequence: u16,
        pub ack_sequence: u16,
    }

    /// An AlarmNotification up to its payload.
    #[derive(Copy)]
    pub struct Notification {
        pub alarm_type: u16,
        pub address: Address,
        pub module_ident: u32,
        pub submodule_ident: u32,
        pub specifier: u16,
    }

    #[derive(Copy)]
    pub struct AlarmAck {
        pub alarm_type: u16,
        pub address: Address,
        pub specifier: u16,
        pub status: super::status::Status,
    }
}

/// An alarm frame from its FrameID on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rta<'a> {
    pub priority: Priority,
    pub header: RtaHeader,
    pub data: &'a [u8],
}

impl<'a> Rta<'a> {
    pub fn parse(frame: &Frame<'a>) -> Result<Self, Malformed> {
        let (frame_id, bytes) = frame.profinet().ok_or(Malformed)?;
        let priority =
            Priority::ALL.into_iter().find(|p| p.frame_id() == frame_id).ok_or(Malformed)?;
        let mut reader = Reader::new(bytes);
        let header = reader.get()?;
        let length: u16 = reader.get()?;
        Ok(Self { priority, header, data: reader.take(length.into())? })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.u16(self.priority.frame_id()).put(&self.header);
        writer.u16(self.data.len() as u16).bytes(self.data).finish()
    }
}
