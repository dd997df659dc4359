//! CMRDR: Read and ReadImplicit, and where each index is answered.

use std::net::Ipv4Addr;

use uuid::Uuid;

use super::{Response, Services, faulty_header};
use crate::device::records::{Query, ars, diagnosis, identification, im, io, pdev};
use crate::model::Address;
use crate::wire::record::{HEADER_LENGTH, RecordHeader, Scope, index};
use crate::wire::status::{Error, Service, Status};
use crate::wire::{Reader, block_type};

impl Services<'_> {
    /// The answer must fit in `maximum` bytes.
    pub(super) fn read(
        &mut self,
        caller: Ipv4Addr,
        implicit: bool,
        blocks: &[u8],
        maximum: u32,
    ) -> Response {
        let block = Reader::new(blocks).block_of(block_type::READ).map_err(faulty_header)?;
        let mut fields = block.reader();
        let header: RecordHeader = fields.get().map_err(faulty_header)?;
        let ar = if implicit {
            let target: Uuid = fields.get().unwrap_or_default();
            self.cm.ars().iter().position(|ar| ar.uuid() == target)
        } else {
            Some(self.cm.called(self.env, caller, header.ar_uuid)?)
        };
        let room = header.length.min(maximum.saturating_sub(HEADER_LENGTH as u32)) as usize;
        let access = self.cm.access(ar.filter(|_| !implicit), header.address, header.index);
        let hosted = access.and_then(|access| self.env.host.read_record(access));
        // Tools probe for records all the time, so a failed read is not worth a line in the log.
        Ok(match hosted.unwrap_or_else(|| self.read_record(ar, header.address, header.index)) {
            Ok(data) => (Status::OK, header.read_response(&data[..data.len().min(room)])),
            Err(error) => (error.of(Service::Read), header.read_response(&[])),
        })
    }

    fn read_record(
        &mut self,
        ar: Option<usize>,
        address: Address,
        index: u16,
    ) -> Result<Vec<u8>, Error> {
        let (cm, real) = (&*self.cm, self.cm.real());
        let query = Query { address, index, ar: ar.map(|ar| &cm.ars()[ar]) };
        if let Some(data) = identification::read(cm, query).or_else(|| diagnosis::read(real, query))
        {
            return data;
        }
        match index {
            index::MODULE_DIFF => Ok(cm.module_diff(query.ar.ok_or(Error::AR_UNKNOWN)?, None)),
            index::AR_DATA_OF_API => real
                .check_api(address.api)
                .map(|()| ars::ar_data(self.env, cm.ars(), Some(address.api))),
            index::AR_DATA => Ok(ars::ar_data(self.env, cm.ars(), None)),
            index::API_DATA => Ok(ars::api_data(real)),
            index::LOG_BOOK => Ok(cm.log_book().record(self.env.now)),
            index::IM0_FILTER => Ok(im::filter_data(real)),
            index::PD_REAL_DATA => Ok(pdev::all_real(self.env, self.pdev, real)),
            index::PD_EXPECTED_DATA => Ok(pdev::all_expected(self.storage.settings(), real)),
            // These hold data for IRT only, and the monitor's work is done by being called.
            index::PDEV_DATA | index::CONNECTION_MONITOR => Ok(Vec::new()),
            _ if Scope::of(index) != Scope::Subslot => Err(Error::INVALID_INDEX),
            _ => self.read_of_submodule(address, index),
        }
    }

    fn read_of_submodule(&mut self, address: Address, index: u16) -> Result<Vec<u8>, Error> {
        let (real, settings) = (self.cm.real().find(address)?, self.storage.settings());
        if let Some(record) = real.plugged.submodule.record(index) {
            return Ok(real.records.get(&index).unwrap_or(&record.default).clone());
        }
        match index {
            index::IM0..=index::IM4 => {
                Some(im::read(&self.pdev.interface, settings, &real.plugged, index))
            }
            index::SUBSTITUTE_VALUE | index::INPUT_DATA | index::OUTPUT_DATA => {
                io::read(self.env.host.io_data(address), &real.substitute, index)
            }
            _ => pdev::real(self.env, self.pdev, address, index)
                .or_else(|| pdev::expected(settings, address, index)),
        }
        .ok_or(Error::INVALID_INDEX)
    }
}
