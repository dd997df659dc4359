//! Alarms and aborts, and what they change.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Alarm, Connection, Difference, End, Kind, Observer, Station, Submodule, UNKNOWN};
use crate::model::Address;
use crate::wire::alarm::{MAINTENANCE_STRUCTURE, Notification, Rta, pdu_type};
use crate::wire::connect::{ArInfo, IdentInfo, ModuleState, submodule_state};
use crate::wire::diagnosis::{Diagnosis, Specifier, WHOLE_SUBMODULE};
use crate::wire::ethernet::{Frame, MAX_FRAME, Mac};
use crate::wire::{Malformed, Reader};

/// The longest RTATimeoutFactor that controllers use.
const RETRANSMISSION: Duration = Duration::from_secs(10);

/// The bits of an AlarmSpecifier that say that the submodule has any diagnosis.
const HAS_DIAGNOSIS: u16 = 0x3800;

const DIAGNOSIS: u16 = 0x01;
const PULL: u16 = 0x03;
const PLUG: u16 = 0x04;
const PLUG_WRONG: u16 = 0x0A;
const DIAGNOSIS_DISAPPEARS: u16 = 0x0C;
const PULL_MODULE: u16 = 0x1F;

impl Observer {
    pub(super) fn handle_rta(&mut self, frame: &Frame<'_>, rta: &Rta<'_>) -> Result<(), Malformed> {
        let header = rta.header;
        if ![pdu_type::DATA, pdu_type::ERR].contains(&header.pdu_type) {
            return Ok(());
        }
        let ar = self.connection_of_alarm(frame, rta);
        let id = ar.map(|ar| self.connections[ar].id);
        let ends = (frame.source, frame.destination, header.source);
        if self.is_repeated((id, ends, header.send_sequence, rta.data), RETRANSMISSION) {
            return Ok(());
        }
        let mut reader = Reader::new(rta.data);
        if header.pdu_type == pdu_type::ERR {
            let status = reader.get()?;
            match ar {
                Some(ar) => {
                    let by_device = frame.source != self.connections[ar].controller;
                    self.end(ar, End::Aborted { by_device, status });
                }
                None => {
                    self.emit(None, frame.source, Some(frame.destination), Kind::Aborted(status))
                }
            }
            return Ok(());
        }
        let block = reader.block()?;
        if block.block_type != rta.priority.block_type() {
            return Ok(());
        }
        let mut fields = block.reader();
        let notification = fields.get()?;
        let payload = fields.rest().iter().copied().take(MAX_FRAME).collect();
        let alarm = Alarm { priority: rta.priority, notification, payload };
        self.emit(ar, frame.source, Some(frame.destination), Kind::Alarm(Box::new(alarm)));
        if let Some(connection) = ar.map(|ar| &mut self.connections[ar]) {
            connection.replug(&notification);
            let is_diagnosis = [DIAGNOSIS, DIAGNOSIS_DISAPPEARS].contains(&notification.alarm_type);
            if is_diagnosis && notification.specifier & HAS_DIAGNOSIS == 0 {
                connection.reported.remove(&notification.address);
            }
        }
        self.learn(frame.source, |_| {});
        self.diagnose(frame.source, ar, &notification, fields)
    }

    /// The one connection that an alarm frame can belong to.
    fn connection_of_alarm(&self, frame: &Frame<'_>, rta: &Rta<'_>) -> Option<usize> {
        let carries = |one: &Connection| {
            let (other, references) = match frame.source {
                source if source == one.device => {
                    (one.controller, (rta.header.source, rta.header.destination))
                }
                source if source == one.controller => {
                    (one.device, (rta.header.destination, rta.header.source))
                }
                _ => return false,
            };
            // References change from one start-up to the next.
            let layout = one.layout.as_ref().filter(|_| !one.is_earlier);
            let own = layout.and_then(|layout| layout.alarm_reference);
            ([other, UNKNOWN].contains(&frame.destination) || other == UNKNOWN)
                && one.device_alarm_reference.is_none_or(|known| known == references.0)
                && own.is_none_or(|known| known == references.1)
                && !one.crs.is_empty()
        };
        let all = (0..self.connections.len()).filter(|&ar| carries(&self.connections[ar]));
        let (mut over, open): (Vec<_>, _) = all.partition(|&ar| self.connections[ar].end.is_some());
        match open[..] {
            [] => over.pop(),
            [only] => Some(only),
            _ => None,
        }
    }

    /// Changes the active diagnosis as an alarm's payload says.
    fn diagnose(
        &mut self,
        device: Mac,
        ar: Option<usize>,
        alarm: &Notification,
        mut payload: Reader<'_>,
    ) -> Result<(), Malformed> {
        let address = alarm.address;
        let mut structure = payload.get().ok();
        if structure == Some(MAINTENANCE_STRUCTURE) {
            payload.block()?;
            structure = payload.get().ok();
        }
        let is_cleared = alarm.alarm_type == DIAGNOSIS_DISAPPEARS && structure.is_none();
        self.clear_diagnoses(device, ar, |at, _| is_cleared && at == address || pulls(alarm, at));
        while let Some(Ok((diagnosis, specifier))) =
            structure.map(|structure| Diagnosis::read(&mut payload, structure))
        {
            if let Some(appears) = specifier.map(|it| it == Specifier::Appears) {
                self.change_diagnosis(device, ar, address, diagnosis, appears);
            } else {
                self.clear_diagnoses(device, ar, |at, old| {
                    at == address && [old.channel, WHOLE_SUBMODULE].contains(&diagnosis.channel)
                });
            }
        }
        Ok(())
    }

    /// No alarm tells of a diagnosis that comes or goes between two connections, but
    /// ApplicationReady lists the submodules that have one.
    pub(super) fn review_diagnosis(&mut self, ar: usize) {
        let connection = &mut self.connections[ar];
        let severities = |one: &Submodule| match connection.difference(one) {
            None => Some((one.address, 0)),
            // The coding of version 1 has no severities, nor has a submodule of someone else's.
            Some(it) if it.state >> 15 == 0 || it.ar_info() != ArInfo::Own => None,
            Some(it) => Some((one.address, it.severities())),
        };
        let reported = BTreeMap::from_iter(connection.submodules().iter().filter_map(severities));
        let device = connection.device;
        self.clear_diagnoses(device, Some(ar), |at, _| reported.get(&at) == Some(&0));
        self.connections[ar].reported = reported;
    }

    /// Lets each diagnosis of a station disappear that `is_gone`.
    pub(super) fn clear_diagnoses(
        &mut self,
        device: Mac,
        ar: Option<usize>,
        is_gone: impl Fn(Address, &Diagnosis) -> bool,
    ) {
        let all = self.station(device).into_iter().flat_map(|station| &station.diagnosis);
        for (address, gone) in Vec::from_iter(all.filter(|(at, it)| is_gone(*at, it)).copied()) {
            self.change_diagnosis(device, ar, address, gone, false);
        }
    }

    /// One that goes is told even if it came before the capture.
    pub(super) fn change_diagnosis(
        &mut self,
        device: Mac,
        ar: Option<usize>,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) {
        let has_it = |station: &Station| station.diagnosis.contains(&(address, diagnosis));
        if !(appears && self.station(device).is_some_and(has_it)) {
            self.learn(device, |station| station.set_diagnosis(address, diagnosis, appears));
            self.emit(ar, device, None, Kind::Diagnosis { address, diagnosis, appears });
        }
    }
}

/// Whether the alarm says that the submodule at `address` has been pulled.
fn pulls(alarm: &Notification, address: Address) -> bool {
    let is_whole = alarm.alarm_type == PULL_MODULE || alarm.address.subslot == 0;
    matches!(alarm.alarm_type, PULL | PULL_MODULE)
        && (address == alarm.address || is_whole && address.slot == alarm.address.slot)
}

impl Connection {
    /// Keeps the differences true when a submodule is pulled or plugged.
    fn replug(&mut self, alarm: &Notification) {
        let Some(layout) = self.layout.clone() else { return };
        let Notification { module_ident, submodule_ident: ident, .. } = *alarm;
        for expected in &layout.submodules {
            let address = expected.address;
            let is_proper = module_ident == expected.module_ident;
            let module = |other| if is_proper { ModuleState::Proper } else { other };
            let (module_state, ident_info) = match alarm.alarm_type {
                PULL if address == alarm.address => (ModuleState::Proper, IdentInfo::NoSubmodule),
                _ if pulls(alarm, address) => (ModuleState::NoModule, IdentInfo::NoSubmodule),
                _ if address != alarm.address => continue,
                PLUG if ident == expected.ident => (module(ModuleState::Substitute), IdentInfo::Ok),
                PLUG => (module(ModuleState::Substitute), IdentInfo::Substitute),
                PLUG_WRONG => (module(ModuleState::Wrong), IdentInfo::Wrong),
                _ => continue,
            };
            let state = submodule_state(ident_info, ArInfo::Own, 0);
            let module_state = module_state as u16;
            let difference = Difference { address, module_ident, module_state, ident, state };
            self.differences.insert(address, difference);
        }
    }
}
