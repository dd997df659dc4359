//! OWNSM and PULLSM: which AR has which submodule, while submodules and ARs come and go.

use super::ar::ArState;
use super::submodule::Ownership;
use super::{Ar, ContextManager};
use crate::device::ApplicationError;
use crate::model::Address;
use crate::wire::alarm::AlarmType;
use crate::wire::connect::ar_properties;

impl ContextManager {
    pub fn pull(&mut self, address: Address) -> Result<(), ApplicationError> {
        self.real.get(address).ok_or(ApplicationError::NoSubmodule(address))?;
        for ar in &mut self.ars {
            // Its owner hears of it, and so does an AR for which it was the wrong one.
            if ar.ownership(address).is_some_and(|it| it != Ownership::Locked) {
                ar.raise(&self.real, AlarmType::Pull, address);
            }
            ar.set_ownership(address, Ownership::Absent);
        }
        self.real.pull(address);
        self.exchange_outdated = true;
        Ok(())
    }

    pub fn plug(&mut self, address: Address) -> Result<(), ApplicationError> {
        self.real.plug(address).ok_or(ApplicationError::NotPulled(address))?;
        self.exchange_outdated = true;
        self.offer_to_waiting();
        for ar in &mut self.ars {
            if ar.submodules().get(&address).is_some_and(|it| !self.real.serves(address, it)) {
                ar.raise(&self.real, AlarmType::PlugWrongSubmodule, address);
            }
        }
        Ok(())
    }

    /// The AR that owns the submodule at `address`.
    pub(super) fn owner(&self, address: Address) -> Option<usize> {
        self.ars.iter().position(|ar| ar.owns(address))
    }

    /// Gives an AR all that it expects and that is free, plugging its choice where the model offers one.
    pub(super) fn claim(&mut self, ar: usize) {
        self.exchange_outdated = true;
        let missing = self.ars[ar].submodules().iter().filter(|(_, it)| !it.is_owned());
        for address in Vec::from_iter(missing.map(|(&address, _)| address)) {
            let wanted = &self.ars[ar].submodules()[&address];
            self.real.choose(address, wanted, |it| self.ars.iter().any(|ar: &Ar| ar.owns(it)));
            if !self.real.serves(address, wanted) {
                self.ars[ar].set_ownership(address, Ownership::Absent);
            } else if self.owner(address).is_none_or(|owner| self.take_over(ar, owner, address)) {
                self.ars[ar].acquire(&self.real, address);
            } else {
                self.ars[ar].set_ownership(address, Ownership::Locked);
            }
        }
    }

    /// Lets the running ARs claim what has become free. One in its start-up does so after it.
    pub(super) fn offer_to_waiting(&mut self) {
        for ar in 0..self.ars.len() {
            if self.ars[ar].state() == ArState::Data {
                self.claim(ar);
            }
        }
    }

    /// A supervisor that connects gets a controller's submodule if that controller allows it.
    /// Whether the submodule is free now.
    fn take_over(&mut self, ar: usize, owner: usize, address: Address) -> bool {
        let (new, old) = (&self.ars[ar], &self.ars[owner]);
        let is_allowed = (new.is_supervisor() && new.state() == ArState::Parameterizing)
            && (!old.is_supervisor() && old.state() == ArState::Data)
            && old.request().has(ar_properties::SUPERVISOR_TAKEOVER);
        if is_allowed {
            self.ars[owner].raise(&self.real, AlarmType::ControlledBySupervisor, address);
            self.ars[owner].set_ownership(address, Ownership::Locked);
        }
        is_allowed
    }
}
