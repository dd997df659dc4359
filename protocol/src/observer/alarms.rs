//! Alarms and aborts, and what they change.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Alarm, Connection, Difference, End, Kind, Observer, Submodule, UNKNOWN};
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
        let place = self.carrier(frame, rta);
        let id = place.map(|place| self.connections[place].id);
        let ends = (frame.source, frame.destination, header.source);
        if self.is_repeated((id, ends, header.send_sequence, rta.data), RETRANSMISSION) {
            return Ok(());
        }
        let mut reader = Reader::new(rta.data);
        if header.pdu_type == pdu_type::ERR {
            let status = reader.get()?;
            match place {
                Some(place) => {
                    let by_device = frame.source != self.connections[place].controller;
                    self.end(place, End::Aborted { by_device, status });
                }
                None => self.tell(frame.source, Some(frame.destination), Kind::Aborted(status)),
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
        let kind = Kind::Alarm(Box::new(alarm));
        match place {
            Some(place) => {
                self.tell_of(place, kind);
                self.connections[place].replug(&notification);
                let is_diagnosis =
                    [DIAGNOSIS, DIAGNOSIS_DISAPPEARS].contains(&notification.alarm_type);
                if is_diagnosis && notification.specifier & HAS_DIAGNOSIS == 0 {
                    self.connections[place].reported.remove(&notification.address);
                }
            }
            None => self.tell(frame.source, Some(frame.destination), kind),
        }
        self.learn(frame.source, |_| {});
        self.diagnose(frame.source, place, &notification, fields)
    }

    /// The place of the one connection that an alarm frame can belong to.
    fn carrier(&self, frame: &Frame<'_>, rta: &Rta<'_>) -> Option<usize> {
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
            let own = one
                .layout
                .as_ref()
                .filter(|_| !one.is_earlier)
                .and_then(|layout| layout.alarm_reference);
            ([other, UNKNOWN].contains(&frame.destination) || other == UNKNOWN)
                && one.device_alarm_reference.is_none_or(|known| known == references.0)
                && own.is_none_or(|known| known == references.1)
                && !one.crs.is_empty()
        };
        let places = |is_over| {
            let all = self.connections.iter().enumerate();
            Vec::from_iter(
                all.filter(|(_, one)| carries(one) && one.end.is_some() == is_over)
                    .map(|(place, _)| place),
            )
        };
        match places(false)[..] {
            [] => places(true).pop(),
            [only] => Some(only),
            _ => None,
        }
    }

    /// Changes the standing diagnosis as an alarm's payload says.
    fn diagnose(
        &mut self,
        device: Mac,
        place: Option<usize>,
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
        for (at, gone) in
            self.diagnoses(device, |at, _| is_cleared && at == address || pulls(alarm, at))
        {
            self.change_diagnosis(device, place, at, gone, false);
        }
        while let Some(Ok((diagnosis, specifier))) =
            structure.map(|structure| Diagnosis::read(&mut payload, structure))
        {
            let Some(specifier) = specifier else {
                let is_meant =
                    |old: &Diagnosis| [old.channel, WHOLE_SUBMODULE].contains(&diagnosis.channel);
                for (_, gone) in self.diagnoses(device, |at, old| at == address && is_meant(old)) {
                    self.change_diagnosis(device, place, address, gone, false);
                }
                continue;
            };
            self.change_diagnosis(
                device,
                place,
                address,
                diagnosis,
                specifier == Specifier::Appears,
            );
        }
        Ok(())
    }

    /// No alarm tells of a diagnosis that comes or goes between two connections, but
    /// ApplicationReady lists the submodules that have one.
    pub(super) fn review_diagnosis(&mut self, place: usize) {
        let connection = &mut self.connections[place];
        let severities = |one: &Submodule| match connection.difference(one) {
            None => Some((one.address, 0)),
            // The coding of version 1 has no severities, nor has a submodule of someone else's.
            Some(it) if it.state >> 15 == 0 || it.ar_info() != ArInfo::Own => None,
            Some(it) => Some((one.address, it.severities())),
        };
        let reported = BTreeMap::from_iter(connection.submodules().iter().filter_map(severities));
        let device = connection.device;
        for (address, gone) in self.diagnoses(device, |at, _| reported.get(&at) == Some(&0)) {
            self.change_diagnosis(device, Some(place), address, gone, false);
        }
        self.connections[place].reported = reported;
    }

    /// The standing diagnosis of a station that `is_wanted`.
    pub(super) fn diagnoses(
        &self,
        device: Mac,
        is_wanted: impl Fn(Address, &Diagnosis) -> bool,
    ) -> Vec<(Address, Diagnosis)> {
        let all = self.station(device).into_iter().flat_map(|station| &station.diagnosis);
        all.filter(|(address, diagnosis)| is_wanted(*address, diagnosis)).copied().collect()
    }

    /// One that goes is told even if it came before the capture.
    pub(super) fn change_diagnosis(
        &mut self,
        device: Mac,
        place: Option<usize>,
        address: Address,
        diagnosis: Diagnosis,
        appears: bool,
    ) {
        if appears
            && self
                .station(device)
                .is_some_and(|station| station.diagnosis.contains(&(address, diagnosis)))
        {
            return;
        }
        self.learn(device, |station| station.set_diagnosis(address, diagnosis, appears));
        let kind = Kind::Diagnosis { address, diagnosis, appears };
        match place {
            Some(place) => self.tell_of(place, kind),
            None => self.tell(device, None, kind),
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
            let difference = Difference {
                address,
                module_ident,
                module_state: module_state as u16,
                ident,
                state,
            };
            self.differences.insert(address, difference);
        }
    }
}
