//! Read and Write: who may ask for which record, and where each index is answered.

mod diagnosis;
mod identification;
mod im;
mod io;
mod pdev;
mod port_settings;
mod relations;

use std::net::Ipv4Addr;

pub(super) use port_settings::PortSettings;
pub(super) use relations::LogEntry;
use uuid::Uuid;

use super::ar::Stage;
use super::calls::{Refusal, ensure};
use super::rack::Real;
use super::{Device, Host, HostError, RecordAccess};
use crate::model::{Address, ENCODER_API, ParameterRecord};
use crate::wire::record::{HEADER_LENGTH, RecordHeader, Scope, index};
use crate::wire::status::{Error, Faulty, Service, Status};
use crate::wire::{Malformed, Reader, block_type};

/// What a Read asks about.
#[derive(Clone, Copy, Debug)]
struct Query {
    address: Address,
    index: u16,
    /// The place of the caller's AR, or of the one that an implicit read names.
    ar: Option<usize>,
}

impl From<HostError> for Refusal {
    fn from(error: HostError) -> Self {
        Self::new(Error::WRITE_FAILED, error)
    }
}

fn faulty_header(_: Malformed) -> Refusal {
    Refusal::new(Error::faulty(Faulty::Record, 1), "its header or its length is wrong")
}

fn unknown_index() -> Refusal {
    Refusal::new(Error::INVALID_INDEX, "the submodule has no such record")
}

/// The blocks of the answer to a Read or Write that was refused as a whole. Even that has a header.
pub(super) fn refusal_header(service: Service, status: Status, request: &[u8]) -> Vec<u8> {
    // What can be read of the request's header is repeated.
    let padded = [&request[..request.len().min(HEADER_LENGTH)], &[0; HEADER_LENGTH]].concat();
    match (service, Reader::new(&padded).skip(6).get::<RecordHeader>()) {
        (Service::Read, Ok(header)) => header.read_response(&[]),
        (Service::Write, Ok(header)) => header.write_response(status, &[]),
        _ => Vec::new(),
    }
}

impl<H: Host> Device<H> {
    /// Read and ReadImplicit. The answer must fit in `maximum` bytes.
    pub(super) fn read(
        &mut self,
        caller: Ipv4Addr,
        implicit: bool,
        blocks: &[u8],
        maximum: u32,
    ) -> Result<(Status, Vec<u8>), Refusal> {
        let mut fields =
            Reader::new(blocks).block_of(block_type::READ).map_err(faulty_header)?.reader();
        let header: RecordHeader = fields.get().map_err(faulty_header)?;
        let ar = if implicit {
            let target: Uuid = fields.get().unwrap_or_default();
            self.ars.iter().position(|ar| ar.request.ar.ar_uuid == target)
        } else {
            Some(self.called(caller, header.ar_uuid)?)
        };
        let room = header.length.min(maximum.saturating_sub(HEADER_LENGTH as u32)) as usize;
        // Tools probe for records all the time, so a failed read is not worth a line in the log.
        let query = Query { address: header.address, index: header.index, ar };
        let access = self.access(ar.filter(|_| !implicit), query.address, query.index);
        let hosted = access.and_then(|access| self.host.read_record(access));
        Ok(match hosted.unwrap_or_else(|| self.read_record(query)) {
            Ok(data) => (Status::OK, header.read_response(&data[..data.len().min(room)])),
            Err(error) => (error.of(Service::Read), header.read_response(&[])),
        })
    }

    /// What the host is told of a Read or Write, if the record can be its business.
    fn access(&self, ar: Option<usize>, address: Address, index: u16) -> Option<RecordAccess> {
        self.rack.get(address).filter(|_| ParameterRecord::is_open(index))?;
        let named = ar.and_then(|ar| self.ars[ar].named_object);
        let address = named.filter(|_| index == index::PARAMETERS_GLOBAL).unwrap_or(address);
        let may_write = ar.is_some_and(|ar| self.may_write(ar, address, index));
        let ar = ar.map(|ar| &self.ars[ar]);
        let stage = ar.and_then(|ar| Some(ar.members().get(&address)?.stage));
        Some(RecordAccess {
            address,
            index,
            ar: ar.map(|ar| ar.id),
            is_supervisor: ar.is_some_and(|ar| ar.is_supervisor() || ar.is_device_access()),
            may_write,
            is_starting: matches!(stage, Some(Stage::Parameterizing(_))),
        })
    }

    fn may_write(&self, ar: usize, address: Address, index: u16) -> bool {
        let is_free = (index::IM0..=index::IM4).contains(&index) || self.owner(address).is_none();
        self.ars[ar].owns(address) || self.ars[ar].is_device_access() && is_free
    }

    fn read_record(&mut self, query: Query) -> Result<Vec<u8>, Error> {
        let Query { address, index, ar } = query;
        if let Some(data) = self.read_identification(query).or_else(|| self.read_diagnosis(query)) {
            return data;
        }
        match index {
            index::MODULE_DIFF => {
                Ok(self.module_diff(&self.ars[ar.ok_or(Error::AR_UNKNOWN)?], |_| true))
            }
            index::AR_DATA_OF_API => {
                self.check_api(address.api).map(|()| self.ar_data(Some(address.api)))
            }
            index::AR_DATA => Ok(self.ar_data(None)),
            index::API_DATA => Ok(self.api_data()),
            index::LOG_BOOK => Ok(self.log_book()),
            index::IM0_FILTER => Ok(self.im0_filter()),
            index::PD_REAL_DATA => Ok(self.pd_real_data()),
            index::PD_EXPECTED_DATA => Ok(self.pd_expected_data()),
            // These hold data for IRT only, and the monitor's work is done by being called.
            index::PDEV_DATA | index::CONNECTION_MONITOR => Ok(Vec::new()),
            _ if Scope::of(index) != Scope::Subslot => Err(Error::INVALID_INDEX),
            _ => self.read_of_submodule(address, index),
        }
    }

    fn read_of_submodule(&mut self, address: Address, index: u16) -> Result<Vec<u8>, Error> {
        let real = self.real(address)?;
        if let Some(record) =
            real.plugged.submodule.records.iter().find(|record| record.index == index)
        {
            return Ok(real.records.get(&index).unwrap_or(&record.default).clone());
        }
        match index {
            index::IM0..=index::IM4 => Some(self.read_im(real, index)),
            index::SUBSTITUTE_VALUE | index::INPUT_DATA | index::OUTPUT_DATA => {
                self.read_io(address, index)
            }
            _ => self.read_pdev(address, index),
        }
        .ok_or(Error::INVALID_INDEX)
    }

    fn check_api(&self, api: u32) -> Result<(), Error> {
        let is_known = self.rack.iter().any(|real| real.plugged.address.api == api);
        is_known.then_some(()).ok_or(Error::INVALID_API)
    }

    fn real(&self, address: Address) -> Result<&Real, Error> {
        self.rack
            .get(address)
            .ok_or_else(|| self.check_api(address.api).err().unwrap_or(Error::INVALID_SLOT))
    }

    /// Tells for each address whether the query's scope takes it in.
    fn scope(&self, query: Query) -> Result<impl Fn(Address) -> bool, Error> {
        let (scope, asked) = (Scope::of(query.index), query.address);
        let ar = query.ar.map(|ar| &self.ars[ar]);
        match scope {
            Scope::Subslot | Scope::Slot | Scope::Api => self.check_api(asked.api)?,
            Scope::Ar if ar.is_none() => return Err(Error::AR_UNKNOWN),
            Scope::Ar | Scope::Device => {}
        }
        Ok(move |address: Address| match scope {
            Scope::Subslot => address == asked,
            Scope::Slot => (address.api, address.slot) == (asked.api, asked.slot),
            Scope::Ar => ar.is_some_and(|ar| ar.members().contains_key(&address)),
            Scope::Api => address.api == asked.api,
            Scope::Device => true,
        })
    }

    /// The plugged submodules in the query's scope, by API, slot and subslot.
    fn reals_in_scope(&self, query: Query) -> Result<Vec<&Real>, Error> {
        let in_scope = self.scope(query)?;
        let mut reals: Vec<_> =
            self.rack.iter().filter(|real| in_scope(real.plugged.address)).collect();
        reals.sort_by_key(|real| real.plugged.address);
        let names_a_place = matches!(Scope::of(query.index), Scope::Subslot | Scope::Slot);
        if names_a_place && reals.is_empty() { Err(Error::INVALID_SLOT) } else { Ok(reals) }
    }

    /// Write and MultipleWrite. Each record of a MultipleWrite has a status of its own.
    pub(super) fn write(
        &mut self,
        caller: Ipv4Addr,
        blocks: &[u8],
    ) -> Result<(Status, Vec<u8>), Refusal> {
        let (header, data) = Reader::new(blocks).write_request().map_err(faulty_header)?;
        let ar = self.called(caller, header.ar_uuid)?;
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
        result.map_or_else(
            |refusal| {
                let detail = format!(" of record {index:#x} in {address}");
                self.refuse(Service::Write, &detail, self.ars[ar].peer.address, refusal)
            },
            |()| Status::OK,
        )
    }

    fn write_record(
        &mut self,
        ar: usize,
        address: Address,
        index: u16,
        data: &[u8],
    ) -> Result<(), Refusal> {
        if index == index::AR_FSU_ADJUST {
            // It only lets a device skip parameters that it has stored, and this one stores none.
            return Ok(());
        }
        let real =
            self.real(address).map_err(|error| Refusal::new(error, "nothing is plugged there"))?;
        let declared = real.plugged.submodule.records.iter().find(|record| record.index == index);
        let length = declared.map(|record| record.default.len());
        if index == index::PARAMETERS_GLOBAL {
            // The request's third byte is the DO-ID, which for an encoder is its slot.
            let reals = data.get(2).into_iter().flat_map(|&id| self.rack.in_slot(id.into()));
            let named = reals.map(|real| real.plugged.address).find(|it| it.api == ENCODER_API);
            self.ars[ar].named_object = named;
        }
        let access = self.access(Some(ar), address, index);
        // An undeclared record may be a request, which others than the owner can make too.
        if let Some(access) = access.filter(|_| length.is_none())
            && let Some(result) = self.host.write_record(access, data)
        {
            return result;
        }
        let may_write = self.may_write(ar, address, index);
        ensure!(may_write, Error::ACCESS_DENIED, "this connection does not own the submodule");
        if let Some(length) = length {
            ensure!(
                data.len() == length,
                Error::WRITE_LENGTH,
                "it has {} bytes rather than {length}",
                data.len()
            );
            access.and_then(|access| self.host.write_record(access, data)).transpose()?;
            self.rack.get_mut(address).map(|real| real.records.insert(index, data.into()));
        } else if (index::IM0..=index::IM4).contains(&index) {
            self.write_im(address, index, data)?;
        } else if index == index::SUBSTITUTE_VALUE {
            self.write_substitute(address, data)?;
        } else {
            self.write_pdev(address, index, data)?;
        }
        self.ars[ar].members_mut().get_mut(&address).map(|member| member.written.insert(index));
        Ok(())
    }

    /// At PrmEnd, what a controller has not written goes back to its default.
    pub(super) fn forget_unwritten(&mut self, ar: usize, addresses: &[Address]) {
        for address in addresses {
            let written = &self.ars[ar].members()[address].written;
            self.rack.get_mut(*address).into_iter().for_each(|real| real.reset_parameters(written));
            self.host.parameterized(*address, written);
        }
        self.forget_port_settings(ar, addresses);
    }
}
