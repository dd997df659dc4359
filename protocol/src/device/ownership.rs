//! Which AR has which submodule, and the ModuleDiffBlock that tells an AR what it lacks.

use super::ar::{Ar, Member, Phase, Stage};
use super::{Device, Event, Host};
use crate::model::{Address, Direction};
use crate::wire::alarm::AlarmType;
use crate::wire::connect::{
    ApiDiff, ArInfo, IdentInfo, ModuleDiff, ModuleState, SubmoduleDiff, ar_properties,
    submodule_state,
};
use crate::wire::{Writer, block_type};

impl<H: Host> Device<H> {
    /// The place of the AR that owns the submodule at `address`.
    pub(super) fn owner(&self, address: Address) -> Option<usize> {
        self.ars.iter().position(|ar| ar.owns(address))
    }

    /// Gives an AR all that it expects and that is free, plugging its choice where the model offers
    /// one. Past the start-up, an alarm asks the controller for each submodule's parameters.
    pub(super) fn claim(&mut self, index: usize) {
        self.exchange_outdated = true;
        let wanted = self.ars[index].members().iter().filter(|(_, member)| !member.is_owned());
        for address in wanted.map(|(&address, _)| address).collect::<Vec<_>>() {
            let (ars, member) = (&self.ars, &self.ars[index].members()[&address]);
            let is_owned = |address| ars.iter().any(|ar: &Ar| ar.owns(address));
            self.rack.choose(&self.setup.model, address, member, is_owned);
            let (was, serves) = (member.stage, self.rack.serves(address, member));
            if serves {
                self.take_over(index, address);
            }
            let stage = match (serves, self.owner(address), self.ars[index].phase) {
                (false, _, _) => Stage::Absent,
                (true, Some(_), _) => Stage::Locked,
                (true, None, Phase::Parameterizing) => Stage::Parameterizing(None),
                (true, None, _) => {
                    let alarm =
                        if was == Stage::Absent { AlarmType::Plug } else { AlarmType::Released };
                    let sequence = self.raise(index, alarm, address, &[]);
                    sequence.inspect(|&it| self.ars[index].expect_prm_end(it, address));
                    Stage::Parameterizing(sequence)
                }
            };
            self.set_stage(index, address, stage);
        }
    }

    /// Lets the running ARs claim what has become free. One in its start-up does so after it.
    pub(super) fn offer_to_waiting(&mut self) {
        for index in 0..self.ars.len() {
            if self.ars[index].phase == Phase::Ready {
                self.claim(index);
            }
        }
    }

    pub(super) fn set_stage(&mut self, index: usize, address: Address, stage: Stage) {
        if let Some(member) = self.ars[index].members_mut().get_mut(&address) {
            member.stage = stage;
            member.written.clear();
            self.exchange_outdated = true;
        }
    }

    /// A supervisor that connects gets a controller's submodule if that controller allows it.
    fn take_over(&mut self, index: usize, address: Address) {
        let Some(owner) = self.owner(address) else { return };
        let (new, old) = (&self.ars[index], &self.ars[owner]);
        if (new.is_supervisor() && new.phase == Phase::Parameterizing)
            && (!old.is_supervisor() && old.phase == Phase::Ready)
            && old.request.has(ar_properties::SUPERVISOR_TAKEOVER)
        {
            self.raise(owner, AlarmType::ControlledBySupervisor, address, &[]);
            self.set_stage(owner, address, Stage::Locked);
        }
    }

    pub(super) fn ar_info(&self, address: Address, member: &Member) -> ArInfo {
        match self.owner(address) {
            _ if member.is_owned() || !self.rack.serves(address, member) => ArInfo::Own,
            Some(owner) if self.ars[owner].is_supervisor() => ArInfo::LockedBySupervisor,
            Some(_) => ArInfo::LockedByController,
            // Free since the Connect; an alarm will hand it over.
            None => ArInfo::SuperordinatedLocked,
        }
    }

    /// The ModuleDiffBlock for the members that `filter` lets through; nothing if all is well.
    pub(super) fn module_diff(&self, ar: &Ar, filter: impl Fn(Address) -> bool) -> Vec<u8> {
        let mut apis: Vec<ApiDiff> = Vec::new();
        for (&address, member) in ar.members().iter().filter(|(address, _)| filter(**address)) {
            let Address { api, slot, subslot } = address;
            let (module_state, ident) = self.rack.compare(address, member);
            let real = self.rack.get(address);
            let severities = real.filter(|_| member.is_owned()).map_or(0, |real| real.severities());
            let state = submodule_state(ident, self.ar_info(address, member), severities);
            if state == submodule_state(IdentInfo::Ok, ArInfo::Own, 0) {
                continue;
            }
            let api_diff = last_or_push(
                &mut apis,
                |last| last.api == api,
                || ApiDiff { api, modules: Vec::new() },
            );
            let module = last_or_push(
                &mut api_diff.modules,
                |last| last.slot == slot,
                || ModuleDiff {
                    slot,
                    ident: self.rack.module(api, slot).map_or(0, |module| module.ident),
                    state: module_state as u16,
                    submodules: Vec::new(),
                },
            );
            if module_state != ModuleState::NoModule {
                let ident = real.map_or(0, |real| real.plugged.submodule.ident);
                module.submodules.push(SubmoduleDiff { subslot, ident, state });
            }
        }
        match apis.is_empty() {
            true => Vec::new(),
            false => Writer::new().block_with(block_type::MODULE_DIFF, &apis).finish(),
        }
    }

    /// Logs expected beside real for each member that is not simply there and owned.
    pub(super) fn report_differences(&mut self, index: usize) {
        let describe = |module: u32, submodule: u32, [input, output]: [usize; 2]| {
            format!("module {module:#x}, submodule {submodule:#x}, {input} bytes in, {output} out")
        };
        let directions = [Direction::Input, Direction::Output];
        for (&address, member) in self.ars[index].members() {
            let consequence = match (member.stage, self.rack.compare(address, member).1) {
                (Stage::Locked, _) => {
                    "another connection has it, so it exchanges no data in this one"
                }
                (Stage::Absent, _) => {
                    "it exchanges no data; make the PLC project and the configuration agree"
                }
                (_, IdentInfo::Substitute) => "it serves as a substitute",
                _ => continue,
            };
            let lengths =
                directions.map(|direction| member.expected.length(direction).unwrap_or(0));
            let expected = describe(member.module_ident, member.expected.ident, lengths);
            let in_subslot = self
                .rack
                .in_slot(address.slot)
                .find(|r| r.plugged.address.subslot == address.subslot);
            let real = in_subslot.map_or("nothing".into(), |real| {
                let (module, submodule) = (&real.plugged.module, &real.plugged.submodule);
                let lengths = directions.map(|direction| submodule.data(direction).length());
                let text = describe(module.ident, submodule.ident, lengths);
                format!("{text}, API {:#x} ({:?})", submodule.api, submodule.name)
            });
            self.host.notify(Event::Difference { address, expected, real, consequence });
        }
    }
}

fn last_or_push<T>(
    list: &mut Vec<T>,
    is_it: impl Fn(&T) -> bool,
    new: impl FnOnce() -> T,
) -> &mut T {
    if !list.last().is_some_and(is_it) {
        list.push(new());
    }
    let last = list.len() - 1;
    &mut list[last]
}
