//! CMWRR: Write and MultipleWrite, and where each index is kept.

use std::net::Ipv4Addr;

use super::{Response, Services, faulty_header};
use crate::device::error::{Refusal, Result, ensure};
use crate::device::pdev::{PortSettings, stored_block};
use crate::device::records::{im, io};
use crate::device::{HostError, Settings};
use crate::model::Address;
use crate::wire::record::{RecordHeader, index};
use crate::wire::status::{Error, Service, Status};
use crate::wire::{Reader, block_type};

impl Services<'_> {
    /// Each record of a MultipleWrite has a status of its own.
    pub(super) fn write(&mut self, caller: Ipv4Addr, blocks: &[u8]) -> Response {
        let (header, data) = Reader::new(blocks).write_request().map_err(faulty_header)?;
        let ar = self.cm.called(self.env, caller, header.ar_uuid)?;
        if header.index != index::MULTIPLE_WRITE {
            let status = self.write_logged(ar, &header, data);
            return Ok((status, header.write_response(status, &[])));
        }
        let (mut reader, mut records) = (Reader::new(data), Vec::new());
        while !reader.is_empty() {
            records.push(reader.write_request().map_err(faulty_header)?);
        }
        let respond = |(header, data): (RecordHeader, _)| {
            header.write_response(self.write_logged(ar, &header, data), &[])
        };
        let responses: Vec<u8> = records.into_iter().flat_map(respond).collect();
        Ok((Status::OK, header.write_response(Status::OK, &responses)))
    }

    fn write_logged(&mut self, ar: usize, header: &RecordHeader, data: &[u8]) -> Status {
        let &RecordHeader { address, index, .. } = header;
        let result = match index {
            index::COMBINED_OBJECT_CONTAINER => self.write_container(ar, data),
            _ => self.write_record(ar, address, index, data),
        };
        let Err(refusal) = result else { return Status::OK };
        let detail = format!(" of record {index:#x} in {address}");
        self.refuse(Service::Write, &detail, self.cm.ars()[ar].peer.address, refusal)
    }

    /// A CombinedObjectContainer: several records of interface and ports, all checked before the
    /// first is written.
    fn write_container(&mut self, ar: usize, data: &[u8]) -> Result {
        let mut records = Vec::new();
        for block in Reader::new(data).blocks()? {
            let is_content = block.block_type == block_type::CO_CONTAINER_CONTENT;
            ensure!(is_content, Error::INVALID_PARAMETER, "it holds a foreign block");
            let mut fields = block.reader();
            let (address, index): (Address, u16) = (fields.skip(2).get()?, fields.skip(2).get()?);
            let (data, is_owned) = (fields.rest(), self.cm.ars()[ar].owns(address));
            ensure!(is_owned, Error::ACCESS_DENIED, "this connection does not own {address}");
            let name = format!("record {index:#x} in {address}");
            match self.cm.real().get(address).and_then(|it| it.plugged.submodule.record(index)) {
                Some(record) => {
                    let fits = record.default.len() == data.len();
                    ensure!(fits, Error::WRITE_LENGTH, "{name} has another length");
                }
                None => PortSettings::check(address, index, data)
                    .map_err(|it| Refusal::new(it.error, format!("{name}: {}", it.reason)))?,
            }
            records.push((address, index, data));
        }
        records.into_iter().try_for_each(|(at, index, data)| self.write_record(ar, at, index, data))
    }

    fn write_record(&mut self, ar: usize, address: Address, index: u16, data: &[u8]) -> Result {
        if index == index::AR_FSU_ADJUST {
            // It only lets a device skip parameters that it has stored, and this one stores none.
            return Ok(());
        }
        let real = self.cm.real().find(address);
        let plugged =
            real.map_err(|it| Refusal::new(it, "nothing is plugged there"))?.plugged.clone();
        let length = plugged.submodule.record(index).map(|record| record.default.len());
        if index == index::PARAMETERS_GLOBAL {
            self.cm.select_drive_object(ar, data);
        }
        let access = self.cm.access(Some(ar), address, index);
        // An undeclared record may be a request, which others than the owner can make too.
        if let Some(access) = access.filter(|_| length.is_none())
            && let Some(result) = self.env.host.write_record(access, data)
        {
            return result;
        }
        let may_write = self.cm.may_write(ar, address, index);
        ensure!(may_write, Error::ACCESS_DENIED, "this connection does not own the submodule");
        let key = (address.slot, address.subslot, index);
        let store = |settings: &mut Settings| _ = settings.records.insert(key, data.into());
        if let Some(length) = length {
            let given = data.len();
            ensure!(
                given == length,
                Error::WRITE_LENGTH,
                "it has {given} bytes rather than {length}"
            );
            access.and_then(|access| self.env.host.write_record(access, data)).transpose()?;
            self.cm.set_record(address, index, data);
        } else if (index::IM0..=index::IM4).contains(&index) {
            im::check(&plugged, index, data)?;
            self.storage.change(self.env, store)?;
        } else if index == index::SUBSTITUTE_VALUE {
            self.cm.set_substitute(address, io::parse_substitute(&plugged.submodule, data)?);
        } else {
            PortSettings::check(address, index, data)?;
            self.change_port_settings(store)?;
        }
        self.cm.note_written(ar, address, index);
        Ok(())
    }

    /// Drops the stored records of `addresses` that the AR has not written.
    pub(super) fn forget_port_settings(&mut self, ar: usize, addresses: &[Address]) {
        let submodules = self.cm.ars()[ar].submodules();
        let is_stale = |&(slot, subslot, index): &(u16, u16, u16)| {
            let address = Address { api: 0, slot, subslot };
            stored_block(address, index).is_some()
                && addresses.contains(&address)
                && !submodules[&address].written.contains(&index)
        };
        let stale =
            Vec::from_iter(self.storage.settings().records.keys().copied().filter(is_stale));
        let forget =
            |settings: &mut Settings| settings.records.retain(|key, _| !stale.contains(key));
        if let Err(error) = self.change_port_settings(forget) {
            self.env.refused("the reset of the port's settings", error);
        }
    }

    fn change_port_settings(
        &mut self,
        change: impl FnOnce(&mut Settings),
    ) -> Result<(), HostError> {
        self.storage.change(self.env, change)?;
        if self.pdev.load_settings(self.storage.settings()) {
            self.pdev.check_ports(self.env, self.cm);
            self.pdev.send_lldp(self.env);
        }
        Ok(())
    }
}
