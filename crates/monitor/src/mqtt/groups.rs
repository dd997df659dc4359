//! Each station is a WriterGroup, with one writer for its values and one for its diagnosis.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::status::points::Point;
use crate::status::{NamedDiagnosis, is_station};
use pnrt_process_image::history::Topic;
use pnrt_process_image::{Image, StationHandle, Stations};
use pnrt_profiles::signal::{Signal, Type};
use pnrt_protocol::device::state::{self, State};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::WHOLE_SUBMODULE;
use serde_json::{Value as Json, json};
use tokio::sync::{mpsc, oneshot};
use tokio::time::MissedTickBehavior;

use crate::mqtt::messages::{Field, Messages, Writer, data_value};
use crate::mqtt::outbox::{Class, Message, Outbox};

/// The diagnoses that can wait to become messages: several for each channel of a large station.
const BACKLOG: usize = 1 << 15;

/// A field of an event: name, type, description, and its value by the finding and whether it appears.
type EventField = (&'static str, Type, &'static str, fn(&NamedDiagnosis, bool) -> Json);

#[rustfmt::skip]
const EVENT_FIELDS: [EventField; 9] = [
    ("Active", Type::Boolean, "Whether the diagnosis appears or disappears", |_, appears| json!(appears)),
    ("Severity", Type::String, "fault, maintenance-demanded, maintenance-required or advice", |it, _| json!(it.severity)),
    ("SourceName", Type::String, "The module and the channel by name", |it, _| json!(it.source)),
    ("Message", Type::String, "What has happened", |it, _| json!(it.text)),
    ("Slot", Type::UInt16, "SlotNumber", |it, _| json!(it.slot)),
    ("Subslot", Type::UInt16, "SubslotNumber", |it, _| json!(it.subslot)),
    ("Channel", Type::UInt16, "ChannelNumber; 32768 for the whole submodule", |it, _| json!(it.channel.unwrap_or(WHOLE_SUBMODULE))),
    ("ErrorType", Type::UInt16, "ChannelErrorType", |it, _| json!(it.error_type)),
    ("ExtendedErrorType", Type::UInt16, "ExtChannelErrorType, or 0", |it, _| json!(it.extended_error_type.unwrap_or(0))),
];

/// A diagnosis that has come or gone.
struct DiagnosisChange {
    group: usize,
    time: SystemTime,
    finding: state::DiagnosisEntry,
    appears: bool,
}

/// Publishes until the sender of `stop` has gone.
pub(crate) async fn run(
    stations: Stations,
    interval: Duration,
    messages: &Messages,
    outbox: &Arc<Outbox>,
    mut stop: oneshot::Receiver<()>,
) {
    let (sender, mut changes) = mpsc::channel::<DiagnosisChange>(BACKLOG);
    let (mut groups, mut known) = (Vec::<Group>::new(), 0);
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            biased;
            Some(change) = changes.recv() => {
                let DiagnosisChange { group, time, finding, appears } = change;
                outbox.put(groups[group].event(time, &finding, appears, messages));
            },
            _ = &mut stop => return,
            _ = ticks.tick() => {
                groups.iter_mut().for_each(|group| group.catch_up(messages, outbox));
                let (new, before) = (stations.since(known), groups.len());
                known += new.len();
                for handle in new.into_iter().filter(is_station) {
                    groups.push(Group::new(groups.len(), handle, sender.clone(), messages, outbox));
                }
                if groups.len() > before {
                    let writers = groups.iter().map(|group| [&group.values, &group.events]);
                    outbox.put(messages.connection(writers, interval.as_secs_f64() * 1e3));
                }
                groups.iter_mut().for_each(|group| group.sample(messages, outbox));
            }
        }
        // The connection shares this thread, and has its turn even if the interval is too short.
        tokio::task::yield_now().await;
    }
}

fn key(finding: &state::DiagnosisEntry) -> (Address, u16, u16) {
    (finding.address, finding.diagnosis.channel, finding.diagnosis.error_type)
}

struct Group {
    handle: StationHandle,
    values: Writer,
    events: Writer,
    /// What the points were made from. A unit can change with a connection's parameters.
    basis: Option<(Arc<Image>, Option<Arc<State>>)>,
    /// Each with the index of its submodule.
    points: Vec<(usize, Point)>,
    /// The diagnoses that have been told of, until [`Self::catch_up`].
    told: Option<HashSet<(Address, u16, u16)>>,
}

impl Group {
    fn new(
        group: usize,
        handle: StationHandle,
        sender: mpsc::Sender<DiagnosisChange>,
        messages: &Messages,
        outbox: &Arc<Outbox>,
    ) -> Self {
        let (name, id) = (handle.image().layout().station.clone(), (2 * group) as u16);
        let mut events = Writer::new(id + 2, &name, Class::Event);
        let field = |((name, value_type, description, _), id): (EventField, u64)| Field {
            id,
            name: name.into(),
            description: description.into(),
            unit: String::new(),
            value_type,
        };
        outbox.put(
            messages.metadata(&mut events, EVENT_FIELDS.into_iter().zip(1..).map(field).collect()),
        );
        let outbox = Arc::downgrade(outbox);
        handle.history().follow(move |entry| {
            if let Topic::Diagnosis { ref finding, appears } = entry.topic
                && sender
                    .try_send(DiagnosisChange {
                        group,
                        time: entry.time,
                        finding: finding.clone(),
                        appears,
                    })
                    .is_err()
            {
                outbox.upgrade().inspect(|outbox| outbox.miss_event());
            }
        });
        let values = Writer::new(id + 1, &name, Class::Data);
        Self { handle, values, events, basis: None, points: Vec::new(), told: Some(HashSet::new()) }
    }

    fn event(
        &mut self,
        time: SystemTime,
        finding: &state::DiagnosisEntry,
        appears: bool,
        messages: &Messages,
    ) -> Message {
        if let Some(told) = &mut self.told {
            told.insert(key(finding));
        }
        let finding = NamedDiagnosis::of(self.handle.image().layout(), finding);
        let values = EVENT_FIELDS.map(|(.., value)| value(&finding, appears));
        messages.data(&mut self.events, time, &values)
    }

    /// Tells, once, of what has stood since before the history began.
    fn catch_up(&mut self, messages: &Messages, outbox: &Outbox) {
        let Some((told, state)) = self.told.take().zip(self.handle.state()) else { return };
        for finding in state.diagnoses.iter().filter(|finding| !told.contains(&key(finding))) {
            outbox.put(self.event(SystemTime::now(), finding, true, messages));
        }
    }

    /// Publishes the latest snapshot, after new metadata if the fields have changed.
    fn sample(&mut self, messages: &Messages, outbox: &Outbox) {
        let (image, state) = (self.handle.image(), self.handle.state());
        let is_known = self.basis.as_ref().is_some_and(|(old, old_state)| {
            Arc::ptr_eq(old, &image)
                && old_state.as_ref().map(Arc::as_ptr) == state.as_ref().map(Arc::as_ptr)
        });
        if !is_known {
            let fields = self.describe(&image);
            if self.basis.is_none() || fields != self.values.fields {
                outbox.put(messages.metadata(&mut self.values, fields));
            }
            self.basis = Some((image.clone(), state));
        }
        let (snapshot, submodules) = (image.latest(), &image.layout().submodules);
        if snapshot.cycle() > 0 && !self.points.is_empty() {
            let value = |(submodule, it): &(usize, Point)| {
                data_value(it.signal.read(&snapshot.data(&submodules[*submodule])), it.value_type)
            };
            let values = Vec::from_iter(self.points.iter().map(value));
            outbox.put(messages.data(&mut self.values, snapshot.time(), &values));
        }
    }

    fn describe(&mut self, image: &Image) -> Vec<Field> {
        let mut fields = Vec::new();
        self.points.clear();
        for (index, submodule) in image.layout().submodules.iter().enumerate() {
            let Address { slot, subslot, .. } = submodule.plugged.address;
            for (point, number) in Point::all(&self.handle, submodule).into_iter().zip(1..) {
                let Signal { name, label, unit, .. } = &point.signal;
                let own = if label.is_empty() { name } else { label };
                fields.push(Field {
                    id: u64::from(slot) << 48 | u64::from(subslot) << 32 | number,
                    name: format!("{slot}/{subslot}/{name}"),
                    description: format!("{}: {own}", submodule.label),
                    unit: unit.clone(),
                    value_type: point.value_type,
                });
                self.points.push((index, point));
            }
        }
        fields
    }
}
