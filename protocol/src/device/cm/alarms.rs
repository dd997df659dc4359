//! What happens to a submodule, and the alarm that tells its owner.

use super::submodule::Ownership;
use super::{Ar, ContextManager};
use crate::device::{ApplicationError, Env, Event};
use crate::model::Address;
use crate::wire::alarm::{self, AlarmType, Notification, Rta, pdu_type};
use crate::wire::diagnosis::{Diagnosis, Specifier};
use crate::wire::ethernet::Frame;
use crate::wire::status::Abort;
use crate::wire::{Reader, Writer, block_type};

/// The AR that gets the alarms of a submodule: its owner, once that has parameterized it.
fn receiver(ars: &mut [Ar], address: Address) -> Option<&mut Ar> {
    ars.iter_mut().find(|ar| ar.ownership(address) == Some(Ownership::Ready))
}

impl ContextManager {
    pub fn handle_rta(&mut self, env: &mut Env, frame: &Frame<'_>, rta: &Rta<'_>) {
        let addressed = self.ars.iter_mut().find_map(|ar| {
            Some((ar.id, ar.alarms.as_mut().filter(|alarms| alarms.is_addressed_by(frame, rta))?))
        });
        let Some((id, alarms)) = addressed else { return };
        if rta.header.pdu_type == pdu_type::ERR {
            let status = Reader::new(rta.data).get().unwrap_or(Abort::ALARM_ERROR.status());
            return self.end(env, id, status, true);
        }
        match alarms.handle(rta, env) {
            Ok(None) => {}
            Ok(Some(Notification { alarm_type, address, .. })) => env.refused(
                format!("the controller's alarm of type {alarm_type:#06x} for {address}"),
                "no submodule takes alarms",
            ),
            Err(reason) => self.abort(env, id, reason),
        }
    }

    pub fn process_alarm(
        &mut self,
        address: Address,
        structure: u16,
        data: &[u8],
    ) -> Result<(), ApplicationError> {
        let nobody = ApplicationError::NoController(address);
        let ar = receiver(&mut self.ars, address).ok_or(nobody)?;
        let alarms = ar.alarms.as_ref().ok_or(nobody)?;
        let room = alarms.max_payload() - size_of_val(&structure);
        if data.len() > room {
            return Err(ApplicationError::TooLong(room));
        }
        if !alarms.takes_process_alarm() {
            return Err(ApplicationError::Busy);
        }
        let payload = Writer::new().u16(structure).bytes(data).finish();
        ar.raise_with(&self.real, AlarmType::Process, address, payload, None);
        Ok(())
    }

    pub fn set_available(
        &mut self,
        address: Address,
        available: bool,
    ) -> Result<(), ApplicationError> {
        let real = self.real.get_mut(address).ok_or(ApplicationError::NoSubmodule(address))?;
        if std::mem::replace(&mut real.available, available) != available {
            self.exchange_outdated = true;
            if available {
                self.return_of_submodule(address);
            }
        }
        Ok(())
    }

    pub fn return_of_submodule(&mut self, address: Address) {
        if let Some(ar) = receiver(&mut self.ars, address) {
            ar.raise(&self.real, AlarmType::ReturnOfSubmodule, address);
        }
    }

    /// Adds, changes or removes a diagnosis. Nothing happens if it is so already.
    pub fn set_diagnosis(
        &mut self,
        env: &mut Env,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) -> Result<(), ApplicationError> {
        let real = self.real.get_mut(address).ok_or(ApplicationError::NoSubmodule(address))?;
        let active = &mut real.diagnosis;
        let (had_fault, had_maintenance) = (active.has_fault(), active.maintenance_status());
        let (diagnosis, specifier) = match (appears, active.get(&diagnosis)) {
            (false, None) => return Ok(()),
            (true, Some(old)) if old == diagnosis => return Ok(()),
            // A controller keeps each severity apart, so the old one has to go first.
            (true, Some(old)) if old.maintenance != diagnosis.maintenance => {
                self.set_diagnosis(env, address, diagnosis, false)?;
                return self.set_diagnosis(env, address, diagnosis, true);
            }
            (true, _) => {
                active.insert(diagnosis);
                (diagnosis, Specifier::Appears)
            }
            (false, Some(gone)) => {
                active.remove(&gone);
                match active.has_any_beside(&gone) {
                    true => (gone, Specifier::DisappearsOthersRemain),
                    false => (gone, Specifier::Disappears),
                }
            }
        };
        env.state_outdated = true;
        self.exchange_outdated |= active.has_fault() != had_fault;

        let (mut payload, maintenance) = (Writer::new(), active.maintenance_status());
        if maintenance | had_maintenance != 0 {
            payload.u16(alarm::MAINTENANCE_STRUCTURE);
            payload.block(block_type::MAINTENANCE_ITEM, |w| _ = w.align(4).u32(maintenance));
        }
        diagnosis.write(payload.u16(diagnosis.structure()), specifier);
        let text = real.plugged.submodule.diagnosis_text(diagnosis.error_type);
        let name = text.map(|text| text.name.to_string());
        env.host.notify(Event::Diagnosis { address, diagnosis, name, appears });
        if let Some(ar) = receiver(&mut self.ars, address) {
            // The same type whether it comes or goes: the specifier tells.
            let alarm_type =
                if address.is_port() { AlarmType::PortDataChange } else { AlarmType::Diagnosis };
            ar.raise_with(&self.real, alarm_type, address, payload.finish(), Some(diagnosis));
        }
        Ok(())
    }
}
