//! How what an AR expects differs from what is real: for the controller, and for the log.

use super::submodule::Ownership;
use super::{Ar, ContextManager};
use crate::device::state::Expected;
use crate::device::{Env, Event};
use crate::model::{Address, Direction};
use crate::wire::connect::{
    ApiDiff, ArInfo, IdentInfo, ModuleDiff, ModuleState, SubmoduleDiff, submodule_state,
};
use crate::wire::{Writer, block_type};

impl ContextManager {
    /// Each submodule that an AR expects, by API, slot and subslot.
    pub fn compare(&self, ar: &Ar) -> impl Iterator<Item = (Address, Expected)> {
        ar.submodules().iter().map(|(&address, submodule)| {
            let (module_state, ident_info) = self.real.compare(address, submodule);
            let ar_info = match self.owner(address) {
                _ if submodule.is_owned() || !self.real.serves(address, submodule) => ArInfo::Own,
                Some(owner) if self.ars[owner].is_supervisor() => ArInfo::LockedBySupervisor,
                Some(_) => ArInfo::LockedByController,
                // Free since the Connect; an alarm will hand it over.
                None => ArInfo::SuperordinatedLocked,
            };
            let owned = self.real.get(address).filter(|_| submodule.is_owned());
            let severities = owned.map_or(0, |real| real.diagnosis.severities());
            let (module_ident, ident) = (submodule.module_ident, submodule.expected.ident);
            (
                address,
                Expected { module_ident, ident, module_state, ident_info, ar_info, severities },
            )
        })
    }

    /// The ModuleDiffBlock for all submodules of an AR, or `only` one; nothing if all is well.
    pub fn module_diff(&self, ar: &Ar, only: Option<Address>) -> Vec<u8> {
        let state = |it: &Expected| submodule_state(it.ident_info, it.ar_info, it.severities);
        let differences = Vec::from_iter(self.compare(ar).filter(|(address, it)| {
            only.is_none_or(|only| only == *address)
                && state(it) != submodule_state(IdentInfo::Ok, ArInfo::Own, 0)
        }));
        let submodule = |(address, it): &(Address, Expected)| SubmoduleDiff {
            subslot: address.subslot,
            ident: self.real.idents(*address).1,
            state: state(it),
        };
        let module = |in_slot: &[(Address, Expected)]| {
            let (address, Expected { module_state, .. }) = in_slot[0];
            let listed = if module_state == ModuleState::NoModule { &[] } else { in_slot };
            ModuleDiff {
                slot: address.slot,
                ident: self.real.idents(address).0,
                state: module_state as u16,
                submodules: listed.iter().map(submodule).collect(),
            }
        };
        let apis = differences.chunk_by(|a, b| a.0.api == b.0.api).map(|in_api| ApiDiff {
            api: in_api[0].0.api,
            modules: in_api.chunk_by(|a, b| a.0.slot == b.0.slot).map(module).collect(),
        });
        match differences.is_empty() {
            true => Vec::new(),
            false => {
                Writer::new().block_with(block_type::MODULE_DIFF, &Vec::from_iter(apis)).finish()
            }
        }
    }

    /// Logs expected beside real for each submodule that is not simply there and owned.
    pub(super) fn report_differences(&self, env: &mut Env, ar: &Ar) {
        let describe = |module: u32, submodule: u32, [input, output]: [usize; 2]| {
            format!("module {module:#x}, submodule {submodule:#x}, {input} bytes in, {output} out")
        };
        let directions = [Direction::Input, Direction::Output];
        for (&address, wanted) in ar.submodules() {
            let consequence = match (wanted.ownership, self.real.compare(address, wanted).1) {
                (Ownership::Locked, _) => {
                    "another connection has it, so it exchanges no data in this one"
                }
                (Ownership::Absent, _) => {
                    "it exchanges no data; make the PLC project and the configuration agree"
                }
                (_, IdentInfo::Substitute) => "it serves as a substitute",
                _ => continue,
            };
            let lengths =
                directions.map(|direction| wanted.expected.length(direction).unwrap_or(0));
            let expected = describe(wanted.module_ident, wanted.expected.ident, lengths);
            let mut in_slot = self.real.in_slot(address.slot).map(|real| &real.plugged);
            let in_subslot = in_slot.find(|plugged| plugged.address.subslot == address.subslot);
            let real = in_subslot.map_or("nothing".into(), |plugged| {
                let (module, submodule) = (&plugged.module, &plugged.submodule);
                let lengths = directions.map(|direction| submodule.data(direction).length());
                let text = describe(module.ident, submodule.ident, lengths);
                format!("{text}, API {:#x} ({:?})", submodule.api, submodule.name)
            });
            env.host.notify(Event::Difference { address, expected, real, consequence });
        }
    }
}
