//! What an alarm says, and to whom.

use super::ar::Stage;
use super::backlog::Alarm;
use super::rack::Real;
use super::{Device, Event, Host};
use crate::model::Address;
use crate::wire::alarm::{self, AlarmType, Notification, Priority, Rta, pdu_type, specifier};
use crate::wire::diagnosis::{Diagnosis, Specifier};
use crate::wire::ethernet::Frame;
use crate::wire::status::Abort;
use crate::wire::{Reader, Writer, block_type};

impl<H: Host> Device<H> {
    pub(super) fn handle_rta(&mut self, frame: &Frame<'_>, rta: &Rta<'_>) {
        let addressed = self.ars.iter_mut().find_map(|ar| {
            Some((ar.id, ar.alarms.as_mut().filter(|alarms| alarms.is_addressed_by(frame, rta))?))
        });
        let Some((id, alarms)) = addressed else { return };
        if rta.header.pdu_type == pdu_type::ERR {
            let status = Reader::new(rta.data).get().unwrap_or(Abort::ALARM_ERROR.status());
            return self.end(id, status, true);
        }
        match alarms.handle(rta, &mut self.host) {
            Ok(None) => {}
            Ok(Some(Notification { alarm_type, address, .. })) => self.refused(
                format!("the controller's alarm of type {alarm_type:#06x} for {address}"),
                "no submodule takes alarms",
            ),
            Err(reason) => self.abort(id, reason),
        }
    }

    /// A controller that cannot keep up must not miss a diagnosis: it reads all anew when it returns.
    pub(super) fn abort_overflowed(&mut self) {
        while let Some(ar) = self.ars.iter().find(|ar| ar.alarms.iter().any(|a| a.has_overflowed()))
        {
            self.abort(ar.id, Abort::OUT_OF_MEMORY);
        }
    }

    /// The AR that gets the alarms of a submodule: its owner, once that has parameterized it.
    pub(super) fn listener(&self, address: Address) -> Option<usize> {
        self.owner(address)
            .filter(|&index| self.ars[index].members()[&address].stage == Stage::Ready)
    }

    /// Queues an alarm about the submodule at `address`, and gives its sequence number.
    pub(super) fn raise(
        &mut self,
        index: usize,
        alarm_type: AlarmType,
        address: Address,
        payload: &[u8],
    ) -> Option<u16> {
        self.raise_about(index, alarm_type, address, payload.into(), None)
    }

    fn raise_about(
        &mut self,
        index: usize,
        alarm_type: AlarmType,
        address: Address,
        payload: Vec<u8>,
        diagnosis: Option<Diagnosis>,
    ) -> Option<u16> {
        let (ar, real) = (&mut self.ars[index], self.rack.get(address));
        let sums_up = matches!(alarm_type, AlarmType::Diagnosis | AlarmType::PortDataChange);
        let summary = [
            (specifier::CHANNEL_DIAGNOSIS, real.is_some_and(|real| !real.diagnosis.is_empty())),
            (specifier::SUBMODULE_FAULT, real.is_some_and(Real::has_fault)),
            (specifier::AR_FAULT, ar.has_fault(&self.rack)),
        ];
        let notification = Notification {
            alarm_type: alarm_type as u16,
            address,
            module_ident: self
                .rack
                .module(address.api, address.slot)
                .map_or(0, |module| module.ident),
            submodule_ident: real.map_or(0, |real| real.plugged.submodule.ident),
            specifier: summary
                .into_iter()
                .filter(|(_, holds)| sums_up && *holds)
                .map(|(bit, _)| bit)
                .sum(),
        };
        let priority =
            if alarm_type == AlarmType::Process { Priority::High } else { Priority::Low };
        Some(ar.alarms.as_mut()?.push(priority, Alarm { notification, payload, diagnosis }))
    }

    /// Adds, changes or removes a diagnosis, and tells the submodule's owner. Nothing happens if it
    /// stands so already. `None` if there is no such submodule.
    pub(super) fn change_diagnosis(
        &mut self,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Option<()> {
        let real = self.rack.get_mut(address)?;
        let (had_fault, had_maintenance) = (real.has_fault(), real.diagnosis.maintenance_status());
        let (diagnosis, specifier) = match (appears, real.diagnosis.get(&diagnosis)) {
            (false, None) => return Some(()),
            (true, Some(standing)) if standing == diagnosis => return Some(()),
            // A controller keeps each severity apart, so the old one has to go first.
            (true, Some(standing)) if standing.maintenance != diagnosis.maintenance => {
                self.change_diagnosis(address, diagnosis, false)?;
                return self.change_diagnosis(address, diagnosis, true);
            }
            (true, _) => {
                real.diagnosis.insert(diagnosis);
                (diagnosis, Specifier::Appears)
            }
            (false, Some(gone)) => {
                real.diagnosis.remove(&gone);
                match real.diagnosis.has_any_beside(&gone) {
                    true => (gone, Specifier::DisappearsOthersRemain),
                    false => (gone, Specifier::Disappears),
                }
            }
        };
        self.state_outdated = true;
        self.exchange_outdated |= real.has_fault() != had_fault;

        let mut payload = Writer::new();
        let maintenance = real.diagnosis.maintenance_status();
        if maintenance | had_maintenance != 0 {
            payload.u16(alarm::MAINTENANCE_STRUCTURE);
            payload.block(block_type::MAINTENANCE_ITEM, |w| _ = w.align(4).u32(maintenance));
        }
        diagnosis.write(payload.u16(diagnosis.structure()), specifier);
        let mut texts = real.plugged.submodule.diagnosis_texts.iter();
        let name =
            texts.find(|it| it.error_type == diagnosis.error_type).map(|it| it.name.to_string());
        self.host.notify(Event::Diagnosis { address, diagnosis, name, appears });
        if let Some(index) = self.listener(address) {
            // The same type whether it comes or goes: the specifier tells.
            let alarm_type =
                if address.is_port() { AlarmType::PortDataChange } else { AlarmType::Diagnosis };
            self.raise_about(index, alarm_type, address, payload.finish(), Some(diagnosis));
        }
        Some(())
    }
}
