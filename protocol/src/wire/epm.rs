//! The endpoint mapper, with which engineering tools ask a station what it is.

use std::net::Ipv4Addr;

use uuid::{Uuid, uuid};

use super::rpc::{DEVICE_INTERFACE, PORT};
use super::{ByteOrder, Malformed, Reader, Writer};

pub const INTERFACE: Uuid = uuid!("e1af8308-5d1f-11c9-91a4-08002b14a0fa");
pub const LOOKUP: u16 = 2;
pub const LOOKUP_HANDLE_FREE: u16 = 4;

const NDR_SYNTAX: Uuid = uuid!("8a885d04-1ceb-11c9-9fe8-08002b104860");
const NOT_REGISTERED: u32 = 0x16C9_A0D6;
const ANNOTATION_LENGTH: usize = 64;

/// The arguments of a lookup.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lookup {
    /// The object that is asked for, or `None` for any.
    pub object: Option<Uuid>,
    /// The interface that is asked for, or `None` for any.
    pub interface: Option<Uuid>,
    /// Nil at first; then what the answer before gave.
    pub handle: Uuid,
    pub max_entries: u32,
}

impl Lookup {
    pub fn parse(bytes: &[u8], order: ByteOrder) -> Result<Self, Malformed> {
        let mut reader = Reader::with_order(bytes, order);
        let inquiry: u32 = reader.get()?;
        let mut pointee = |version_length| match reader.get::<u32>()? {
            0 => Ok(None),
            _ => reader.get().and_then(|uuid| reader.take(version_length).map(|_| Some(uuid))),
        };
        let object = pointee(0)?.filter(|_| inquiry & 2 != 0);
        let interface = pointee(4)?.filter(|_| inquiry & 1 != 0);
        Ok(Self { object, interface, handle: reader.skip(8).get()?, max_entries: reader.get()? })
    }
}

/// The one endpoint of a device.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub object: Uuid,
    pub address: Ipv4Addr,
    /// Type, order id and revisions in fixed columns.
    pub annotation: String,
}

impl Endpoint {
    /// The answer to `lookup`: this endpoint the first time, and nothing after that.
    pub fn answer(&self, lookup: &Lookup, order: ByteOrder) -> Vec<u8> {
        let found = lookup.handle.is_nil()
            && lookup.max_entries > 0
            && lookup.object.is_none_or(|object| object == self.object)
            && lookup.interface.is_none_or(|interface| interface == DEVICE_INTERFACE);
        let handle = if found { self.object } else { Uuid::nil() };
        let mut writer = Writer::with_order(order);
        writer.u32(0).put(&handle).u32(found.into());
        writer.u32(lookup.max_entries).u32(0).u32(found.into());
        if found {
            const TOWER_REFERENT: u32 = 3;
            writer.put(&self.object).u32(TOWER_REFERENT).u32(0).u32(ANNOTATION_LENGTH as u32);
            writer.visible(&self.annotation, ANNOTATION_LENGTH - 1).u8(0);
            let tower = self.tower();
            writer.u32(tower.len() as u32).u32(tower.len() as u32).bytes(&tower).align(4);
        }
        writer.u32(if found { 0 } else { NOT_REGISTERED }).finish()
    }

    /// Interface, transfer syntax, connectionless RPC, UDP port and IP address.
    fn tower(&self) -> Vec<u8> {
        let little = || Writer::with_order(ByteOrder::Little);
        let syntax = |uuid: Uuid, version| little().u8(0x0D).put(&uuid).u16(version).finish();
        let floors: [(&[u8], &[u8]); 5] = [
            (&syntax(DEVICE_INTERFACE, 1), &[0, 0]),
            (&syntax(NDR_SYNTAX, 2), &[0, 0]),
            (&[0x0A], &[0, 0]),
            (&[0x08], &PORT.to_be_bytes()),
            (&[0x09], &self.address.octets()),
        ];
        let mut tower = little();
        tower.u16(floors.len() as u16);
        for side in floors.into_iter().flat_map(<[_; 2]>::from) {
            tower.u16(side.len() as u16).bytes(side);
        }
        tower.finish()
    }
}

/// The answer to freeing a handle: a nil handle and success.
pub const HANDLE_FREED: [u8; 24] = [0; 24];
