//! The observer's events, for the log and for readers.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use pnrt_process_image::StationEvent;
use pnrt_process_image::history::{Entry, Topic};
use pnrt_process_image::observed::{Detail, NetworkEvent};
use pnrt_protocol::device::state::DiagnosisEntry;
use pnrt_protocol::model::Address;
use pnrt_protocol::observer::{Change, Event, Kind, Phase, text};
use pnrt_protocol::wire::alarm::Notification;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::ethernet::Mac;

use super::Plant;

/// The most changes of status that one station tells between two reports. They can come in each cycle.
const MAX_CHANGES: u32 = 8;

#[derive(Default)]
pub(super) struct EventLimiter {
    /// The changes that each station has had since the last report.
    changes: HashMap<Mac, u32>,
    /// The latest alarm with its time and station. The changes of diagnosis in it follow at once.
    alarm: Option<((Duration, Mac), Notification)>,
    pub lost: u64,
}

impl EventLimiter {
    pub fn renew(&mut self) {
        self.changes.clear();
    }

    fn admits(&mut self, event: &Event) -> bool {
        match event.kind {
            // Gaps are only counted.
            Kind::Retired(_)
            | Kind::Stream { change: Change::Gap { .. } | Change::Began(_), .. } => false,
            Kind::Phase(Phase::Requested | Phase::Accepted | Phase::Parameterized) => false,
            Kind::Stream { .. } => {
                let count = self.changes.entry(event.station).or_default();
                *count += 1;
                self.lost += u64::from(*count > MAX_CHANGES);
                *count <= MAX_CHANGES
            }
            _ => true,
        }
    }
}

impl Plant {
    /// Has the station that `event` is about raise it; the tap itself if that is not shown.
    pub(super) fn tell(&mut self, event: Event, time: SystemTime) {
        if !self.events.admits(&event) {
            return;
        }
        let (all, indices) = (&self.devices.all, &self.devices.indices);
        let station = event.connection.and_then(|id| all.get(*indices.get(&id)?));
        let station = station.or(all.iter().rfind(|station| station.key.0 == event.station));
        let mut entry = Entry::observed(time, &event.kind);
        let (mut text, is_warning) = (entry.text.clone(), entry.is_warning);
        // What takes a warning back is logged too, or the log would end with a fault that is over.
        let is_logged = is_warning
            || matches!(
                event.kind,
                Kind::Phase(_)
                    | Kind::Ended(_)
                    | Kind::Recognized
                    | Kind::Confirmed
                    | Kind::Diagnosis { .. }
                    | Kind::Stream { change: Change::Resumed(_) | Change::Providers { .. }, .. }
            );
        let detail = match event.kind {
            Kind::Alarm(alarm) => {
                self.events.alarm = Some(((event.time, event.station), alarm.notification));
                Some(Detail::Alarm(*alarm))
            }
            Kind::Unconfirmed => {
                text +=
                    "; restart the device, or if its project has not changed use `pnrt confirm`";
                None
            }
            Kind::Diagnosis { address, diagnosis, appears } => {
                let alarm = self.events.alarm.filter(|it| it.0 == (event.time, event.station));
                let alarm = alarm.map(|(_, notification)| notification);
                station.and_then(|it| it.diagnose(address, &diagnosis, appears, alarm, time));
                let finding = self.finding(event.station, address, diagnosis);
                let known = Some(finding.message.as_str()).filter(|it| !it.is_empty());
                text = text.replace(
                    &text::diagnosis_text(&diagnosis, None),
                    &text::diagnosis_text(&diagnosis, known),
                );
                entry.topic = Topic::Diagnosis { finding: finding.clone(), appears };
                Some(Detail::Diagnosis { finding, appears })
            }
            _ => None,
        };
        let name = station.map_or(event.station.to_string(), |station| station.name().into());
        let text = format!("{name}: {text}");
        match (is_logged, is_warning) {
            (true, true) => tracing::warn!("{text}"),
            (true, false) => tracing::info!("{text}"),
            (false, _) => {}
        }
        if station.is_none() {
            (entry.text, entry.topic) = (text.clone(), Topic::Other);
        }
        let event = Box::new(NetworkEvent { text, is_warning, detail });
        let source = station.map_or(&self.own, |station| &station.handle);
        source.history().add(entry);
        source.events().push(time, StationEvent::Network(event));
    }

    /// A diagnosis with the vendor's text, or else the standard's.
    pub(super) fn finding(
        &self,
        mac: Mac,
        address: Address,
        diagnosis: Diagnosis,
    ) -> DiagnosisEntry {
        let ids = self.observer.station(mac).and_then(|station| station.ids);
        let message = ids.and_then(|ids| self.devices.catalog.diagnosis(ids, address, &diagnosis));
        let message = message.or(text::error_type(&diagnosis).map(String::from));
        let help = ids.and_then(|ids| self.devices.catalog.help(ids, address, &diagnosis));
        let [message, help] = [message, help].map(Option::unwrap_or_default);
        DiagnosisEntry { address, diagnosis, message, help }
    }
}
