//! Layouts of earlier start-ups, for cyclic data whose own start-up is missed.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use super::cyclic::{Fit, best_fit};
use super::udp::Node;
use super::{
    Connection, Cr, Difference, End, Kind, Layout, MAX_ENTRIES, MAX_MEMORY, Observer, Phase,
    Record, StreamId, UNKNOWN,
};
use crate::model::Address;
use crate::wire::connect::{ANY_FRAME_ID, ar_type};
use crate::wire::ethernet::Mac;
use crate::wire::status::Status;
use crate::wire::{Malformed, Reader, Writer, wire_struct};

const FORMAT: u16 = 1;

/// A layout in the form that lasts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredLayout {
    /// Controller, device and object. A later layout with the same key replaces this one.
    pub key: String,
    /// For [`Observer::remember`].
    pub bytes: Vec<u8>,
}

wire_struct! {
    /// Stands between the format's number and the blocks of the Connect request.
    pub struct Header {
        pub device: Mac,
        pub name: String,
        pub device_address: Ipv4Addr,
        pub controller_address: Ipv4Addr,
        pub object: Uuid,
        /// For each input or output IOCRBlockReq; 0xFFFF if it is not known.
        pub frame_ids: Vec<u16>,
        pub differences: Vec<Difference>,
        pub records: Vec<StoredRecord>,
    }

    pub struct StoredRecord {
        pub address: Address,
        pub index: u16,
        pub data: Vec<u8>,
    }
}

impl Observer {
    /// What a later observer needs to decode this connection. `None` if it has no layout, no cyclic
    /// data, or never came about.
    pub fn store(&self, connection: &Connection) -> Option<StoredLayout> {
        let Connection { controller, device, device_address, controller_address, object, .. } =
            *connection;
        let layout = connection.layout.as_ref().filter(|_| connection.was_established())?;
        let name =
            self.station(device).map(|station| &station.name).filter(|name| !name.is_empty());
        let is_accepted = |record: &Record| record.status.is_none_or(|it| it == Status::OK);
        let accepted = connection.records.iter().filter(|(_, record)| is_accepted(record));
        let stored = |(&(address, index), record): (&(Address, u16), &Record)| StoredRecord {
            address,
            index,
            data: record.data.clone(),
        };
        let frame_ids = connection.crs.iter().map(|cr| cr.frame_id.unwrap_or(ANY_FRAME_ID));
        let header = Header {
            device,
            name: name.unwrap_or(&connection.earlier_name).clone(),
            device_address,
            controller_address,
            object,
            frame_ids: frame_ids.collect(),
            differences: connection.differences.values().copied().collect(),
            records: accepted.map(stored).collect(),
        };
        let bytes = Writer::new().u16(FORMAT).put(&header).bytes(&layout.request).finish();
        Some(StoredLayout { key: format!("{controller}/{device}/{object}"), bytes })
    }

    /// All layouts that are known. Of two with the same key the later one holds.
    pub fn layouts(&self) -> impl Iterator<Item = StoredLayout> {
        self.earlier.iter().chain(&self.connections).filter_map(|connection| self.store(connection))
    }

    /// Whether controllers have exchanged data with several devices behind this address, which only
    /// their instance tells apart.
    pub fn has_several_instances(&self, mac: Mac) -> bool {
        let all = self.earlier.iter().chain(&self.connections);
        let own = all.filter(|one| one.device == mac && one.was_established());
        let mut instances = own.map(Connection::instance);
        instances.next().is_some_and(|first| instances.any(|other| other != first))
    }

    /// Takes a stored layout. It is used, unconfirmed, for frames that have its addresses, FrameID
    /// and length, until one refutes it.
    pub fn remember(&mut self, bytes: &[u8]) -> Result<(), Malformed> {
        let mut reader = Reader::new(bytes);
        if reader.get::<u16>()? != FORMAT {
            return Err(Malformed);
        }
        let header: Header = reader.get()?;
        let layout = Arc::new(Layout::parse(reader.rest())?);
        let controller = Node { mac: UNKNOWN, address: header.controller_address };
        let device = Node { mac: header.device, address: header.device_address };
        let mut earlier =
            Connection::new(Duration::ZERO, controller, device, header.object).with_layout(layout);
        for (cr, frame_id) in earlier.crs.iter_mut().zip(header.frame_ids) {
            cr.frame_id = Some(frame_id).filter(|&id| id != ANY_FRAME_ID);
        }
        for StoredRecord { address, index, data } in header.records {
            earlier.keep_record((address, index), Record { data, status: None });
        }
        earlier.differences =
            header.differences.into_iter().map(|one| (one.address, one)).collect();
        (earlier.earlier_name, earlier.phase) = (header.name, Phase::Joined);

        self.earlier.retain(|other| !other.has_same_ends(&earlier));
        self.earlier.push(earlier);
        while self.earlier.len() > MAX_ENTRIES
            || self.earlier.iter().map(Connection::memory).sum::<usize>() > MAX_MEMORY
        {
            self.earlier.remove(0);
        }
        self.routes.clear();
        Ok(())
    }

    pub(super) fn keep_layout(&mut self, connection: &Connection) {
        if let Some(stored) = self.store(connection) {
            _ = self.remember(&stored.bytes);
        }
    }

    /// Begins a connection from the earlier layout that fits a stream. Gives its position and that of
    /// the relation.
    pub(super) fn join(&mut self, id: StreamId) -> Option<(usize, usize)> {
        let Fit::One(ar, cr) = best_fit(&self.earlier, id) else { return None };
        let earlier = &self.earlier[ar];
        // A start-up that was seen knows better.
        if self.connections.iter().any(|one| one.has_same_ends(earlier) && one.end.is_none()) {
            return None;
        }
        let mut connection = Connection { start: self.now, heard: self.now, ..earlier.clone() };
        connection.crs[cr].frame_id = Some(id.frame_id);
        let ar = self.add(connection);
        self.emit_for(ar, Kind::Phase(Phase::Joined));
        self.unconfirm(ar);
        Some((ar, cr))
    }

    /// Gives an earlier layout to a connection of which only the device's answer was seen. Tells the
    /// position of the stream's relation in it.
    pub(super) fn recognize(&mut self, ar: usize, id: StreamId) -> Option<usize> {
        let connection = Some(&mut self.connections[ar]).filter(|one| one.layout.is_none())?;
        let Fit::One(found, cr) = best_fit(&self.earlier, id) else { return None };
        let earlier =
            Some(&self.earlier[found]).filter(|earlier| earlier.object == connection.object)?;
        let answered =
            |cr: &Cr| connection.crs.iter().find(|own| own.reference == cr.reference).cloned();
        connection.crs = earlier.crs.iter().map(answered).collect::<Option<_>>()?;
        connection.layout = earlier.layout.clone();
        (connection.controller, connection.earlier_name) =
            (earlier.controller, earlier.earlier_name.clone());
        (connection.records, connection.record_memory) =
            (earlier.records.clone(), earlier.record_memory);
        self.routes.clear();
        self.learn_stations(ar);
        self.emit_for(ar, Kind::Recognized);
        self.unconfirm(ar);
        Some(cr)
    }
}

impl Connection {
    fn was_established(&self) -> bool {
        let has_frames = self.crs.iter().any(|cr| cr.stream.frames > 0);
        let is_refused = matches!(self.end, Some((_, End::Refused(_) | End::Rejected(_))));
        let has_io = !self.crs.is_empty() && self.ar_type != ar_type::SUPERVISOR;
        has_io
            && !is_refused
            && !self.is_refuted()
            && self.device != UNKNOWN
            && (has_frames || self.phase > Phase::Requested)
    }
}
