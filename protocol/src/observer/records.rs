//! What is written and read: parameters, I&M, diagnosis and ports.

use super::calls::Message;
use super::{Connection, Kind, Observer, Record};
use crate::model::Address;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::Mac;
use crate::wire::port::PortDataReal;
use crate::wire::record::{RecordHeader, Scope, index};
use crate::wire::status::Status;
use crate::wire::{Block, Malformed, Reader};

/// About the most bytes for the records of one connection, and what each takes beside its data.
const MAX_RECORDS: usize = 512 * 1024;
const OVERHEAD: usize = 96;

impl Connection {
    /// Whether there was room for it.
    pub(super) fn keep_record(&mut self, key: (Address, u16), record: Record) -> bool {
        self.record_memory -= self.records.remove(&key).map_or(0, |old| OVERHEAD + old.data.len());
        let memory = self.record_memory + OVERHEAD + record.data.len();
        let fits = memory <= MAX_RECORDS && record.data.len() <= u16::MAX.into();
        if fits {
            self.record_memory = memory;
            self.records.insert(key, record);
        }
        fits
    }
}

impl Observer {
    pub(super) fn write_request(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let mut reader = Reader::new(message.blocks);
        let outer: RecordHeader = reader.clone().block_of(block_type::WRITE)?.parse()?;
        let Some(ar) = self.named(outer.ar_uuid, message) else { return Ok(()) };
        if outer.index == index::MULTIPLE_WRITE {
            reader.block()?;
        }
        let has_room = self.room() >= message.blocks.len();
        let (connection, skipped) = (&mut self.connections[ar], &mut self.skipped);
        let mut keep = |key, data: &[u8]| {
            let is_kept =
                has_room && connection.keep_record(key, Record { data: data.into(), status: None });
            skipped.over_limit += u64::from(!is_kept);
        };
        while !reader.is_empty() {
            let (header, data) = reader.write_request()?;
            keep((header.address, header.index), data);
            if header.index == index::COMBINED_OBJECT_CONTAINER {
                contents(data).for_each(|(key, data)| keep(key, data));
            }
        }
        Ok(())
    }

    pub(super) fn write_response(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let status = message.status;
        let mut answers = Vec::new();
        for block in Reader::new(message.blocks).blocks()? {
            let mut fields = block.reader();
            answers.push((fields.get::<RecordHeader>()?, fields.skip(4).get::<Status>()?));
        }
        let ar = answers.first().and_then(|(header, _)| self.named(header.ar_uuid, message));
        answers.retain(|(header, _)| header.index != index::MULTIPLE_WRITE);
        if let [(_, only @ Status::OK)] = &mut answers[..] {
            *only = status;
        }
        if status != Status::OK && answers.iter().all(|(_, status)| *status == Status::OK) {
            self.refusal(ar, message, Kind::Refused { status, record: None });
        }
        for (RecordHeader { address, index, .. }, status) in answers {
            if status != Status::OK {
                let record = Some((address, index));
                self.refusal(ar, message, Kind::Refused { status, record });
            }
            let Some(connection) = ar.map(|ar| &mut self.connections[ar]) else { continue };
            let Some(record) = connection.records.get(&(address, index)) else { continue };
            let data = record.data.clone();
            let inner = contents(&data).filter(|_| index == index::COMBINED_OBJECT_CONTAINER);
            for key in inner.map(|(key, _)| key).chain([(address, index)]) {
                connection.records.entry(key).and_modify(|record| record.status = Some(status));
            }
            let device = connection.device;
            self.note_change(device);
            if status == Status::OK && (index::IM1..=index::IM4).contains(&index) {
                self.learn(device, |station| station.set_im(address, index, &data));
            }
        }
        Ok(())
    }

    /// The answer repeats all that the request said.
    pub(super) fn read_response(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let status = message.status;
        let mut reader = Reader::new(message.blocks);
        let header = reader
            .block_of(block_type::READ | RESPONSE)
            .and_then(|block| block.parse::<RecordHeader>());
        let ar = header.ok().and_then(|header| self.named(header.ar_uuid, message));
        if status != Status::OK {
            let record = header.ok().map(|header| (header.address, header.index));
            self.refusal(ar, message, Kind::Refused { status, record });
            return Ok(());
        }
        let (header, device) = (header?, message.device);
        let RecordHeader { address, index, .. } = header;
        let data = reader.take(header.length as usize)?;
        self.learn(device.mac, |station| station.update("", device.address, None, true));
        match (index, index.to_be_bytes()) {
            (index::IM0..=index::IM4, _) => {
                self.learn(device.mac, |station| station.set_im(address, index, data))
            }
            (index::PORT_DATA_REAL | index::PD_REAL_DATA, _) => {
                self.read_ports(device.mac, data)?
            }
            (_, [0x80 | 0xC0 | 0xE0 | 0xF0 | 0xF8, 0x0A..=0x0C | 0x10..=0x13]) => {
                self.read_diagnosis(device.mac, ar, &header, data)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn read_ports(&mut self, device: Mac, data: &[u8]) -> Result<(), Malformed> {
        for block in Reader::new(data).blocks()? {
            let blocks = match block.block_type {
                block_type::MULTIPLE => block.reader().skip(10).blocks()?,
                _ => vec![block],
            };
            for block in
                blocks.iter().filter(|block| block.block_type == block_type::PORT_DATA_REAL)
            {
                let port = PortDataReal::parse(block)?;
                self.learn(device, |station| station.set_port(port));
            }
        }
        Ok(())
    }

    fn read_diagnosis(
        &mut self,
        device: Mac,
        ar: Option<usize>,
        header: &RecordHeader,
        data: &[u8],
    ) -> Result<(), Malformed> {
        let mut active = Vec::new();
        for block in Reader::new(data).blocks()? {
            if block.block_type == block_type::DIAGNOSIS_DATA {
                active.extend(diagnosis_data(&block)?);
            }
        }
        // Only the records that end in 0x0C hold all diagnosis of their scope.
        if header.index as u8 == 0x0C {
            let layout = ar.and_then(|ar| self.connections[ar].layout.clone());
            let expected = layout.as_ref().map_or(&[][..], |layout| &layout.submodules);
            self.clear_diagnoses(device, ar, |address, old| {
                let in_ar = || expected.iter().any(|it| it.address == address);
                Scope::of(header.index).contains(header.address, address, in_ar)
                    && !active.iter().any(|(at, new)| *at == address && new.is_same(old))
            });
        }
        for (address, diagnosis) in active {
            self.change_diagnosis(device, ar, address, diagnosis, true);
        }
        Ok(())
    }
}

/// The records in a CombinedObjectContainer.
fn contents(container: &[u8]) -> impl Iterator<Item = ((Address, u16), &[u8])> {
    Reader::new(container).blocks().unwrap_or_default().into_iter().filter_map(|block| {
        let mut fields = block.reader();
        let key = (fields.skip(2).get().ok()?, fields.skip(2).get().ok()?);
        (block.block_type == block_type::CO_CONTAINER_CONTENT).then_some((key, fields.rest()))
    })
}

/// The entries of a DiagnosisData block; none if they are in a vendor's own coding.
fn diagnosis_data(block: &Block<'_>) -> Result<Vec<(Address, Diagnosis)>, Malformed> {
    let mut fields = block.reader();
    let api = if block.version == [1, 0] { 0 } else { fields.get()? };
    let address = Address { api, slot: fields.get()?, subslot: fields.get()? };
    let structure = fields.skip(4).get()?;
    let entries = std::iter::from_fn(|| Diagnosis::read(&mut fields, structure).ok());
    Ok(entries.map(|(diagnosis, _)| (address, diagnosis)).collect())
}
