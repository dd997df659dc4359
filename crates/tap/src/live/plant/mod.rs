//! All that a tap follows: it takes the observer's findings to the stations.

mod confirm;
mod events;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use pnrt_process_image::observed::{Report, Totals};
use pnrt_process_image::{
    Capabilities, Component, Health, Heartbeat, Image, StationHandle, Stations,
};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::observer::{Connection, Cyclic, Kind, Observer, Phase, StreamId};
use pnrt_protocol::wire::dcp::check_name;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::lldp::mac_name;

use super::describe::{describe, layout};
use super::layout_store::LayoutStore;
use super::station::{Station, ends_cycle, key};
use super::{NAME, Note};
use crate::catalog::Catalog;
pub use confirm::Confirmer;
use events::EventLimiter;

/// How often statistics are published, and layouts stored.
const REPORT: Duration = Duration::from_millis(250);
/// How long after the latest new station one that the configuration names is missed.
const SETTLED: Duration = Duration::from_secs(5);
const MAX_STATIONS: usize = 1024;
const MAX_TOLD: usize = 8192;

pub(super) struct Plant {
    pub stations: Stations,
    /// The tap as a station.
    pub own: StationHandle,
    pub totals: Totals,
    pub confirmer: Confirmer,
    requests: mpsc::Receiver<confirm::Request>,
    heartbeat: Heartbeat,
    observer: Observer,
    devices: Devices,
    events: EventLimiter,
    layout_store: Option<LayoutStore>,
    /// Whether a layout may have changed since the last report.
    has_learnt: bool,
    reported: SystemTime,
    /// The strays that `own` has nodes for.
    strays: Vec<StreamId>,
}

/// The devices that are shown, and what describes them.
struct Devices {
    all: Vec<Station>,
    /// The index in `all` of each connection's device.
    indices: HashMap<ArId, usize>,
    catalog: Catalog,
    notes: Vec<Note>,
    /// When the latest station came, until the notes have been held against them all.
    grown: Option<Instant>,
    health: Arc<Health>,
    /// The lines that are logged only once, and have been.
    told: BTreeSet<String>,
}

impl Plant {
    pub fn new(
        observer: Observer,
        catalog: Catalog,
        notes: Vec<Note>,
        layout_store: Option<LayoutStore>,
    ) -> Self {
        let report = Report::Tap { totals: Totals::default(), strays: Vec::new() };
        let health = Arc::<Health>::default();
        let own = StationHandle::new(own_image(), Capabilities::OBSERVED, health.clone());
        own.publish_report(report);
        let (all, indices, told) = Default::default();
        let (sender, requests) = mpsc::channel();
        Self {
            confirmer: Confirmer(sender),
            requests,
            stations: own.clone().into(),
            own,
            totals: Totals::default(),
            heartbeat: health.heartbeat(Component::Tap),
            observer,
            devices: Devices { all, indices, catalog, notes, grown: None, health, told },
            events: EventLimiter::default(),
            layout_store,
            has_learnt: false,
            reported: SystemTime::UNIX_EPOCH,
            strays: Vec::new(),
        }
    }

    /// Takes a frame. `now` is its time for the observer, and `time` that for readers.
    pub fn handle_frame(&mut self, now: Duration, time: SystemTime, bytes: &[u8]) {
        self.totals.received += 1;
        if let Some(Cyclic { connection: Some((connection, cr)), stream }) =
            self.observer.handle_frame(now, bytes)
            && ends_cycle(connection, cr)
            && let Some(station) = self.devices.of(connection.id)
        {
            station.time(connection.id, stream);
            station.publish(connection, time);
        }
        self.attend(time);
    }

    /// Hears that no frame has come until `now`.
    pub fn handle_timeout(&mut self, now: Duration, time: SystemTime) {
        self.observer.handle_timeout(now);
        self.attend(time);
    }

    /// Hears that the tap itself has lost `count` frames within `span`.
    pub fn handle_loss(&mut self, count: u64, span: Range<Duration>) {
        if self.totals.dropped == 0 {
            tracing::warn!(
                "the tap is too slow, and drops frames; mirror fewer ports, or give it a free core"
            );
        }
        self.totals.dropped += count;
        self.observer.handle_loss(span);
    }

    /// Gets ready for the same frames again.
    pub fn rewind(&mut self) {
        self.observer.rewind();
        self.attend(SystemTime::now());
    }

    /// Makes all stations Bad, and reports for the last time.
    pub fn finish(&mut self) {
        self.has_learnt = true;
        self.report();
        self.rewind();
    }

    fn attend(&mut self, time: SystemTime) {
        self.pass_on(time);
        if time.duration_since(self.reported).unwrap_or_else(|back| back.duration()) >= REPORT {
            self.reported = time;
            self.heartbeat.beat();
            self.serve_confirmations(time);
            self.report();
        }
    }

    /// Passes on all that has changed. After most frames that is nothing.
    fn pass_on(&mut self, time: SystemTime) {
        // First, so that a new station is there for its events.
        while let Some(mac) = self.observer.next_changed() {
            self.refresh(mac, time);
        }
        while let Some(event) = self.observer.next_event() {
            let station = event.connection.and_then(|id| self.devices.of(id));
            match (&event.kind, station) {
                (Kind::Retired(connection), Some(station)) => {
                    station.give_up(connection, time);
                    self.devices.indices.remove(&connection.id);
                }
                (Kind::Ended(end), Some(station)) => {
                    event.peer.inspect(|controller| station.note_end(*controller, *end));
                }
                _ => {}
            }
            // A layout that is refuted has to leave the disk too.
            self.has_learnt |= matches!(event.kind, Kind::Retired(_));
            self.tell(event, time);
        }
    }

    /// Brings the station with that address up to date.
    fn refresh(&mut self, mac: Mac, time: SystemTime) {
        let Some(mut state) = self.observer.state(mac) else { return };
        let (known, mut vendor) = (self.devices.all.len(), None);
        let name = Some(&*state.name).filter(|_| !self.observer.has_several_instances(mac));
        for connection in self.observer.connections().iter().filter(|it| it.device == mac) {
            self.has_learnt = true;
            if self.devices.follow(connection, name, time).is_some() {
                vendor = vendor.or(self.devices.catalog.gsdml(connection));
            }
        }
        if let Some(gsdml) = vendor {
            state.identity.vendor = gsdml.content.vendor.clone();
        }
        let is_shown = self.devices.all.iter().any(|station| station.key.0 == mac);
        for finding in state.diagnoses.iter_mut().filter(|_| is_shown) {
            *finding = self.finding(mac, finding.address, finding.diagnosis);
        }
        for station in self.devices.all.iter().filter(|station| station.key.0 == mac) {
            let (mut state, old) = (state.clone(), station.handle.state());
            state.relations.retain(|relation| {
                relation.timing.is_none()
                    || self.devices.indices.contains_key(&relation.id) && station.has(relation.id)
            });
            if old.as_deref() != Some(&state) {
                station.handle.publish_state(state);
            }
        }
        self.devices.all[known..].iter().for_each(|new| self.stations.add(new.handle.clone()));
    }

    fn report(&mut self) {
        for connection in self.observer.connections() {
            if let Some(station) = self.devices.of(connection.id) {
                station.measure(connection);
            }
        }
        self.devices.all.iter().for_each(Station::report);
        self.devices.catalog.warnings().into_iter().for_each(|it| warn(&mut self.devices.told, it));
        self.devices.warn_of_missing();
        self.events.renew();

        let skipped = self.observer.skipped();
        self.totals.skipped = skipped.malformed + skipped.frame_fragments + skipped.over_limit;
        self.totals.lost_events = self.observer.lost_events() + self.events.lost;
        let strays = self.observer.unknown_streams().to_vec();
        let ids = Vec::from_iter(strays.iter().map(|stream| stream.id));
        // The first frames of a device can come before the answer that tells whose they are.
        for stream in strays.iter().filter(|it| it.last.saturating_sub(it.first) > REPORT) {
            let StreamId { source, destination, frame_id, .. } = stream.id;
            let warning = format!(
                "the frames {frame_id:#06x} from {source} to {destination} stay raw, because their start-up was not seen; restart that device, or add --layouts with a capture of its start-up"
            );
            warn(&mut self.devices.told, warning);
        }
        self.own.publish_report(Report::Tap { totals: self.totals, strays });
        if std::mem::replace(&mut self.strays, ids) != self.strays {
            self.own.publish_image(own_image());
        }
        if let Some(layout_store) =
            self.layout_store.as_ref().filter(|_| std::mem::take(&mut self.has_learnt))
        {
            layout_store.keep(&self.observer);
        }
    }
}

impl Devices {
    fn of(&mut self, id: ArId) -> Option<&mut Station> {
        self.all.get_mut(*self.indices.get(&id)?)
    }

    /// Shows a connection that has come about, in the station of the device called `name`.
    fn follow(
        &mut self,
        connection: &Connection,
        name: Option<&str>,
        time: SystemTime,
    ) -> Option<()> {
        let known = self.indices.get(&connection.id).copied();
        let is_accepted = connection.phase > Phase::Requested && !connection.crs.is_empty();
        let is_lively = connection.is_flowing() || is_accepted && known.is_none();
        let index = if is_lively && connection.end.is_none() {
            self.home(connection, name)
        } else {
            known
        }?;
        if let Some(left) = self.indices.insert(connection.id, index).filter(|old| *old != index) {
            self.all[left].give_up(connection, time);
        }
        let station = Some(&mut self.all[index]).filter(|it| it.key == key(connection))?;
        let name = station.name().to_owned();
        let notes =
            Vec::from_iter(self.notes.iter().filter(|it| it.is_for(&name, connection.device)));
        station.follow(connection, || {
            if let Some(gsdml) = self.catalog.gsdml(connection) {
                let choice = format!("{name}: described by {}, {}", gsdml.path, gsdml.reason);
                if is_new(&mut self.told, &choice) {
                    tracing::info!("{choice}");
                }
            }
            let mut warn = |text| warn(&mut self.told, format!("{name}: {text}"));
            let slots = Vec::from_iter(connection.submodules().iter().map(|it| it.address));
            let strays = notes.iter().filter(|note| !slots.iter().any(|it| note.covers(*it)));
            if connection.layout.is_none() {
                warn("its data stay raw, because the controller's Connect was not seen; mirror both directions, or add --layouts with a capture of its start-up".into());
            } else {
                strays.for_each(|note| warn(format!("this controller expects nothing where the configuration has its module of slot {}; check `slot` and `subslot`", note.slot)));
            }
            describe(connection, &self.catalog, &notes, &mut warn)
        });
        station.publish(connection, time);
        Some(())
    }

    /// A misspelt `station` would else just have no effect.
    fn warn_of_missing(&mut self) {
        if self.grown.take_if(|at| at.elapsed() >= SETTLED).is_none() {
            return;
        }
        let is_seen = |note: &Note| self.all.iter().any(|it| note.is_for(it.name(), it.key.0));
        for Note { station, .. } in self.notes.iter().filter(|note| !is_seen(note)) {
            let warning = format!(
                "{station} has not been seen to start, so its modules in the configuration are unused; check `station` against `pnrt status`, or restart that device"
            );
            warn(&mut self.told, warning);
        }
    }

    /// The index of the station for a connection's device. That goes by its name, unless it has none
    /// that is fit for a NodeId, or another device exchanges data under it. `None` stands for
    /// a name and address that several devices share, and that therefore none of them may have.
    fn home(&mut self, connection: &Connection, name: Option<&str>) -> Option<usize> {
        let (key, mac) = (key(connection), mac_name(connection.device));
        let instance = format!("{mac}_{}", connection.instance());
        let is_fit = |name: &String| !name.is_empty() && check_name(name).is_ok();
        let own = [name.map(str::to_ascii_lowercase).filter(is_fit), name.map(|_| mac)];
        for name in own.into_iter().flatten().chain([instance]) {
            match self.all.iter().position(|station| station.name() == name) {
                Some(index) if self.all[index].key != key && self.all[index].is_exchanging() => {}
                Some(index) => {
                    self.all[index].hand_over(key);
                    return Some(index);
                }
                None if self.all.len() < MAX_STATIONS => {
                    self.all.push(Station::new(&name, key, self.health.clone()));
                    self.grown = Some(Instant::now());
                    return Some(self.all.len() - 1);
                }
                None => {
                    let warning = format!(
                        "no more than {MAX_STATIONS} stations are shown; restart the tap to forget those that have gone"
                    );
                    warn(&mut self.told, warning);
                }
            }
        }
        None
    }
}

fn own_image() -> Arc<Image> {
    Arc::new(Image::small(layout(NAME, &[])))
}

fn warn(told: &mut BTreeSet<String>, warning: String) {
    if is_new(told, &warning) {
        tracing::warn!("{warning}");
    }
}

fn is_new(told: &mut BTreeSet<String>, line: &str) -> bool {
    told.len() < MAX_TOLD && told.insert(line.into())
}
