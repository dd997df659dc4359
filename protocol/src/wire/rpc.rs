//! Connectionless DCE/RPC, and the NDR header that PROFINET puts before its blocks.

use uuid::{Uuid, uuid};

use super::{ByteOrder, Malformed, Reader, Writer, wire_struct};

/// The UDP port of the endpoint mapper, on which devices and controllers listen.
pub const PORT: u16 = 0x8894;
/// The interface that a controller calls.
pub const DEVICE_INTERFACE: Uuid = uuid!("dea00001-6c97-11d1-8271-00a02442df7d");
/// The interface that a device calls for ApplicationReady.
pub const CONTROLLER_INTERFACE: Uuid = uuid!("dea00002-6c97-11d1-8271-00a02442df7d");

const OBJECT_PREFIX: u128 = uuid!("dea00000-6c97-11d1-8271-000000000000").as_u128();

/// The object UUID of a device or controller.
pub fn object_uuid(instance: u16, device_id: u16, vendor_id: u16) -> Uuid {
    let node = u128::from(instance) << 32 | u128::from(device_id) << 16 | u128::from(vendor_id);
    Uuid::from_u128(OBJECT_PREFIX | node)
}

/// VendorID and DeviceID in an object UUID, if it is one of PROFINET.
pub fn object_ids(object: Uuid) -> Option<(u16, u16)> {
    let bits = object.as_u128();
    (bits >> 48 == OBJECT_PREFIX >> 48).then_some((bits as u16, (bits >> 16) as u16))
}

pub mod packet_type {
    pub const REQUEST: u8 = 0;
    pub const PING: u8 = 1;
    pub const RESPONSE: u8 = 2;
    pub const FAULT: u8 = 3;
    pub const WORKING: u8 = 4;
    pub const NOCALL: u8 = 5;
    pub const REJECT: u8 = 6;
    pub const ACK: u8 = 7;
    pub const FACK: u8 = 9;
}

pub mod flags {
    pub const LAST_FRAGMENT: u8 = 0x02;
    pub const FRAGMENT: u8 = 0x04;
    pub const NO_FACK: u8 = 0x08;
    pub const IDEMPOTENT: u8 = 0x20;
}

pub mod opnum {
    pub const CONNECT: u16 = 0;
    pub const RELEASE: u16 = 1;
    pub const READ: u16 = 2;
    pub const WRITE: u16 = 3;
    pub const CONTROL: u16 = 4;
    pub const READ_IMPLICIT: u16 = 5;
}

/// Why a call is rejected before it reaches PROFINET.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reject {
    OperationOutOfRange = 0x1C01_0002,
    UnknownInterface = 0x1C01_0003,
    ProtocolError = 0x1C01_000B,
}

wire_struct! {
    /// What all packets of one call have in common.
    #[derive(Copy)]
    pub struct Call {
        pub object: Uuid,
        pub interface: Uuid,
        pub activity: Uuid,
        pub server_boot: u32,
        pub interface_version: u32,
        pub sequence: u32,
        pub opnum: u16,
    }
}

/// One datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub packet_type: u8,
    pub flags: u8,
    pub order: ByteOrder,
    pub call: Call,
    pub fragment: u16,
    pub serial: u16,
    pub body: &'a [u8],
}

impl<'a> Packet<'a> {
    const VERSION: u8 = 4;
    const NO_HINTS: u32 = 0xFFFF_FFFF;

    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let (&[version, packet_type, flags, _, representation, _, _, serial_high], rest) =
            bytes.split_first_chunk().ok_or(Malformed)?;
        let order = match (version, representation >> 4) {
            (Self::VERSION, 0) => ByteOrder::Big,
            (Self::VERSION, 1) => ByteOrder::Little,
            _ => return Err(Malformed),
        };
        let mut reader = Reader::with_order(rest, order);
        let call = reader.get()?;
        let length: u16 = reader.skip(4).get()?;
        let fragment = reader.get()?;
        let serial = u16::from_be_bytes([serial_high, reader.skip(1).get()?]);
        let body = reader.take(length.into())?;
        Ok(Self { packet_type, flags, order, call, fragment, serial, body })
    }

    pub fn encode(&self) -> Vec<u8> {
        let representation = if self.order == ByteOrder::Little { 0x10 } else { 0 };
        let [serial_high, serial_low] = self.serial.to_be_bytes();
        let mut writer = Writer::with_order(self.order);
        writer.bytes(&[
            Self::VERSION,
            self.packet_type,
            self.flags,
            0,
            representation,
            0,
            0,
            serial_high,
        ]);
        writer.put(&self.call).u32(Self::NO_HINTS).u16(self.body.len() as u16).u16(self.fragment);
        writer.u8(0).u8(serial_low).bytes(self.body).finish()
    }

    /// A packet of the same call that goes the other way.
    pub fn answer<'b>(&self, packet_type: u8, body: &'b [u8]) -> Packet<'b> {
        let (order, call) = (self.order, self.call);
        Packet { packet_type, flags: 0, order, call, fragment: 0, serial: 0, body }
    }
}

/// The body of a PROFINET call or of its answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ndr<'a> {
    /// ArgsMaximum in a request, PNIOStatus in a response.
    pub lead: u32,
    /// MaximumCount, which a response repeats from ArgsMaximum.
    pub maximum: u32,
    pub blocks: &'a [u8],
}

impl<'a> Ndr<'a> {
    pub fn parse(bytes: &'a [u8], order: ByteOrder) -> Result<Self, Malformed> {
        let mut reader = Reader::with_order(bytes, order);
        let (lead, length, maximum): (_, u32, _) = (reader.get()?, reader.get()?, reader.get()?);
        let (offset, count): (u32, u32) = (reader.get()?, reader.get()?);
        if offset != 0 || count != length {
            return Err(Malformed);
        }
        Ok(Self { lead, maximum, blocks: reader.take(length as usize)? })
    }

    pub fn encode(&self, order: ByteOrder) -> Vec<u8> {
        let length = self.blocks.len() as u32;
        let mut writer = Writer::with_order(order);
        writer.u32(self.lead).u32(length).u32(self.maximum.max(length)).u32(0).u32(length);
        writer.bytes(self.blocks).finish()
    }
}
