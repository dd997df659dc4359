//! Who may write the records of a submodule, and what has been written.

use super::ContextManager;
use super::submodule::Ownership;
use crate::device::RecordAccess;
use crate::model::{Address, ENCODER_API, ParameterRecord, Substitute};
use crate::wire::record::index;

impl ContextManager {
    /// What the host is told of a Read or Write, if the record can be its business.
    pub fn access(&self, ar: Option<usize>, address: Address, index: u16) -> Option<RecordAccess> {
        self.real.get(address).filter(|_| ParameterRecord::is_open(index))?;
        let selected = ar.and_then(|ar| self.ars[ar].drive_object);
        let address = selected.filter(|_| index == index::PARAMETERS_GLOBAL).unwrap_or(address);
        let may_write = ar.is_some_and(|ar| self.may_write(ar, address, index));
        let ar = ar.map(|ar| &self.ars[ar]);
        let ownership = ar.and_then(|ar| ar.ownership(address));
        Some(RecordAccess {
            address,
            index,
            ar: ar.map(|ar| ar.id),
            is_supervisor: ar.is_some_and(|ar| ar.is_supervisor() || ar.is_device_access()),
            may_write,
            is_starting: matches!(ownership, Some(Ownership::Parameterizing(_))),
        })
    }

    pub fn may_write(&self, ar: usize, address: Address, index: u16) -> bool {
        let is_free = (index::IM0..=index::IM4).contains(&index) || self.owner(address).is_none();
        self.ars[ar].owns(address) || self.ars[ar].is_device_access() && is_free
    }

    /// The third byte of a request for global parameter access is the DO-ID, which for an encoder
    /// is its slot.
    pub fn select_drive_object(&mut self, ar: usize, request: &[u8]) {
        let in_slot = request.get(2).into_iter().flat_map(|&id| self.real.in_slot(id.into()));
        let mut addresses = in_slot.map(|real| real.plugged.address);
        self.ars[ar].drive_object = addresses.find(|address| address.api == ENCODER_API);
    }

    pub fn set_record(&mut self, address: Address, index: u16, data: &[u8]) {
        self.real.get_mut(address).map(|real| real.records.insert(index, data.into()));
    }

    pub fn set_substitute(&mut self, address: Address, substitute: Substitute) {
        if let Some(real) = self.real.get_mut(address) {
            (real.substitute, self.exchange_outdated) = (substitute, true);
        }
    }

    /// Keeps a record from going back to its default at the AR's PrmEnd.
    pub fn note_written(&mut self, ar: usize, address: Address, index: u16) {
        self.ars[ar].note_written(address, index);
    }

    pub fn reset_parameters(&mut self) {
        self.real.reset_parameters();
        self.exchange_outdated = true;
    }
}
