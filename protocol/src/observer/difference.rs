//! Where the real modules of a connection are not the expected ones.

use super::layout::MAX_SUBMODULES;
use super::{Connection, Submodule};
use crate::model::Address;
use crate::wire::connect::{ApiDiff, ArInfo, IdentInfo, ModuleState};

crate::wire::wire_struct! {
    /// How a real submodule compares with the expected one, as the device has reported it.
    #[derive(Copy)]
    pub struct Difference {
        /// Of the submodule.
        pub address: Address,
        /// Of the real module.
        pub module_ident: u32,
        /// ModuleState.
        pub module_state: u16,
        /// Of the real submodule.
        pub ident: u32,
        /// SubmoduleState.
        pub state: u16,
    }
}

impl Difference {
    /// How the module compares.
    pub fn module_state(&self) -> ModuleState {
        use ModuleState::*;
        let mut states = [NoModule, Proper, Substitute].into_iter();
        states.find(|&state| state as u16 == self.module_state).unwrap_or(Wrong)
    }

    /// How the submodule compares. Without bit 15 the state is in the coding of version 1.
    pub fn ident_info(&self) -> IdentInfo {
        match (self.state >> 15, self.state, self.state >> 11 & 0xF) {
            (0, 0, _) | (1, _, 3) => IdentInfo::NoSubmodule,
            (0, 7, _) | (1, _, 1) => IdentInfo::Substitute,
            (0, 1, _) | (1, _, 2) => IdentInfo::Wrong,
            _ => IdentInfo::Ok,
        }
    }

    /// Who has the submodule.
    pub fn ar_info(&self) -> ArInfo {
        match (self.state >> 15, self.state, self.state >> 7 & 0xF) {
            (1, _, 2) => ArInfo::SuperordinatedLocked,
            (0, 2, _) | (1, _, 3) => ArInfo::LockedByController,
            (1, _, 4) => ArInfo::LockedBySupervisor,
            _ => ArInfo::Own,
        }
    }

    /// The [`Severity`](crate::wire::diagnosis::Severity) bits of its diagnosis.
    pub fn severities(&self) -> u16 {
        self.state & 0x78
    }
}

impl Connection {
    /// How the real submodule differs from the expected one, if the device has said that it does.
    pub fn difference(&self, submodule: &Submodule) -> Option<Difference> {
        let address = submodule.address;
        let reported = self.differences.get(&address).copied().or_else(|| {
            let module = *self.differences.get(&Address { subslot: 0, ..address })?;
            let (ident, state) = match module.module_state() {
                ModuleState::Proper => return None,
                ModuleState::NoModule => (0, 0),
                _ => (submodule.ident, 0x8000),
            };
            Some(Difference { address, ident, state, ..module })
        });
        reported.filter(|one| (one.module_state(), one.state) != (ModuleState::Proper, 0x8000))
    }

    /// Takes a ModuleDiffBlock, which lists all differences.
    pub(super) fn set_differences(&mut self, apis: &[ApiDiff]) {
        let modules =
            apis.iter().flat_map(|api| api.modules.iter().map(|module| (api.api, module)));
        let differences = modules.flat_map(|(api, module)| {
            let submodules =
                module.submodules.iter().map(|one| (one.subslot, one.ident, one.state));
            [(0, 0, 0)].into_iter().chain(submodules).map(move |(subslot, ident, state)| {
                let address = Address { api, slot: module.slot, subslot };
                let (module_ident, module_state) = (module.ident, module.state);
                (address, Difference { address, module_ident, module_state, ident, state })
            })
        });
        self.differences = differences.take(2 * MAX_SUBMODULES).collect();
    }
}
