//! One observed device, and the image that it would publish if it were ours.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::observed::{LinkReport, Report};
use pnrt_process_image::{Capabilities, Health, Image, Snapshot, StationEvent, StationHandle};
use pnrt_profiles::encoder::observed as encoder;
use pnrt_profiles::signal::{Doubt, IoStatus, UNSEEN};
use pnrt_profiles::{InputOrigin, ModuleEvent};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::observer::{Connection, End, Sample, Stream, Submodule};
use pnrt_protocol::wire::alarm::Notification;
use pnrt_protocol::wire::cyclic::Ioxs;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::ethernet::Mac;

use super::describe::{self, Decoder, Described};
use crate::catalog::DIRECTIONS;

/// The most controllers of one station that are shown.
const MAX_MEMBERS: usize = 8;

/// A device's MAC address, and the object that its controllers call.
pub(super) type Key = (Mac, u128);

pub(super) fn key(connection: &Connection) -> Key {
    (connection.device, connection.object.as_u128())
}

pub(super) struct Station {
    /// Who has its name now. A spare part takes it over, and with it the NodeIds.
    pub key: Key,
    pub handle: StationHandle,
    image: Arc<Image>,
    snapshot: Snapshot,
    /// The one with the latest connection first.
    members: Vec<ControllerView>,
    /// By the indices of the submodules in the image.
    states: Vec<SubmoduleState>,
}

/// The latest connection with one controller.
#[derive(Default)]
struct ControllerView {
    id: Option<ArId>,
    link: LinkReport,
    /// What `described` was made from: the expected submodules, and the encoders' records.
    basis: (Vec<Submodule>, Vec<(u16, Vec<u8>)>),
    described: Vec<Described>,
    /// The slots of the encoders that this connection has told to leave the scaling of their record.
    rescaled: BTreeSet<u16>,
    /// The index of each submodule in the image.
    indices: Vec<Option<usize>>,
    /// When the frame came that was timed last, and how many intervals its stream had by then.
    timed: (Duration, u64),
}

struct SubmoduleState {
    decoder: Decoder,
    /// The controller whose data are valid. Others that expect the submodule leave it alone.
    owner: Option<Mac>,
}

impl Station {
    pub fn new(name: &str, key: Key, health: Arc<Health>) -> Self {
        let image = Arc::new(Image::small(describe::layout(name, &[])));
        let handle = StationHandle::new(image.clone(), Capabilities::OBSERVED, health);
        handle.publish_report(Report::Station(Vec::new()));
        Self { key, handle, snapshot: image.blank(), image, members: vec![], states: vec![] }
    }

    pub fn name(&self) -> &str {
        &self.image.layout().station
    }

    /// Whether the user means it by `name`, which may be its MAC address.
    pub fn is_called(&self, name: &str) -> bool {
        self.name().eq_ignore_ascii_case(name) || name.parse() == Ok(self.key.0)
    }

    pub fn has(&self, id: ArId) -> bool {
        self.members.iter().any(|member| member.id == Some(id))
    }

    pub fn is_exchanging(&self) -> bool {
        self.image
            .layout()
            .submodules
            .iter()
            .any(|submodule| self.snapshot.status(submodule).exchanging)
    }

    /// Gives the station to another device.
    pub fn hand_over(&mut self, key: Key) {
        if std::mem::replace(&mut self.key, key) != key {
            self.members.iter_mut().for_each(|member| member.id = None);
        }
    }

    /// Catches up with a connection of its device, unless that controller has made a later one. The
    /// image stays for as long as the submodules do.
    pub fn follow(&mut self, connection: &Connection, describe: impl FnOnce() -> Vec<Described>) {
        let index = self.members.iter().position(|it| it.link.controller == connection.controller);
        if index.is_some_and(|index| self.members[index].id > Some(connection.id)) {
            return;
        }
        let mut member = index.map(|index| self.members.remove(index)).unwrap_or_default();
        let records = encoder::records(connection).map(|(slot, data)| (slot, data.to_vec()));
        let basis = (connection.submodules().to_vec(), records.collect());
        let is_other = index.is_none() || basis != member.basis;
        if is_other {
            (member.basis, member.described) = (basis, describe());
        }
        if *member.link.records != connection.records {
            member.link.records = Arc::new(connection.records.clone());
        }
        if member.id != Some(connection.id) {
            member.rescaled.clear();
        }
        for it in member.described.iter().filter(|it| matches!(it.decoder, Decoder::Encoder(_))) {
            if encoder::has_other_parameters(connection, it.address.slot)
                && member.rescaled.insert(it.address.slot)
            {
                tracing::warn!(
                    "{}: {}: the encoder works with saved parameters or with some that are changed by PNU, so Position and Velocity are uncertain; have the PLC set them at start-up",
                    self.name(),
                    it.address
                );
            }
        }
        (member.id, member.link.controller) = (Some(connection.id), connection.controller);
        self.members.insert(self.members.partition_point(|it| it.id > member.id), member);
        self.measure(connection);
        if is_other {
            self.members.truncate(MAX_MEMBERS);
            self.rebuild();
        }
    }

    /// Makes a new image of the submodules of all members. The latest has the say in each slot.
    fn rebuild(&mut self) {
        let mut all: Vec<Described> = Vec::new();
        let spot = |it: &Described| (it.address.slot, it.address.subslot);
        for new in self.members.iter().flat_map(|member| &member.described) {
            let mut in_slot = all.iter().filter(|it| it.address.slot == new.address.slot);
            if in_slot.all(|it| it.module_ident == new.module_ident && spot(it) != spot(new)) {
                all.push(new.clone());
            }
        }
        all.sort_by_key(spot);
        for member in &mut self.members {
            let index = |own: &Described| {
                let index = all.binary_search_by_key(&spot(own), spot).ok()?;
                let it = &all[index];
                ((it.module_ident, &it.submodule) == (own.module_ident, &own.submodule))
                    .then_some(index)
            };
            member.indices = member.described.iter().map(index).collect();
        }
        let (image, cycle) =
            (Image::small(describe::layout(self.name(), &all)), self.snapshot.cycle());
        (self.snapshot, self.image) = (image.blank(), Arc::new(image));
        self.snapshot.stamp(cycle, SystemTime::now());
        self.states =
            all.into_iter().map(|it| SubmoduleState { decoder: it.decoder, owner: None }).collect();
        self.report();
        self.handle.publish_image(self.image.clone());
    }

    /// Counts how far the latest frame of `stream` was off its cycle, unless it follows a gap.
    pub fn time(&mut self, id: ArId, stream: &Stream) {
        let Some(member) = self.members.iter_mut().find(|it| it.id == Some(id)) else { return };
        let (last, count) =
            std::mem::replace(&mut member.timed, (stream.last, stream.intervals.count));
        if let Some(cycle) =
            stream.cycle().filter(|_| stream.intervals.count == count + 1 && last >= stream.first)
        {
            let jitter = stream.last.saturating_sub(last).abs_diff(cycle);
            self.handle.statistics().receive_jitter.record(jitter);
        }
    }

    /// Publishes a snapshot with the latest frames of `connection`.
    pub fn publish(&mut self, connection: &Connection, time: SystemTime) {
        self.take(connection, connection.end.is_none(), time);
    }

    /// Hears that no more frames of `connection` will come here.
    pub fn give_up(&mut self, connection: &Connection, time: SystemTime) {
        self.measure(connection);
        self.take(connection, false, time);
        if let Some(link) = self.link(|member| member.id == Some(connection.id)) {
            link.streams.iter_mut().for_each(|stream| stream.is_silent = true);
            link.state = connection.end.map_or("silent", |_| link.state);
        }
    }

    fn take(&mut self, connection: &Connection, lasts: bool, time: SystemTime) {
        let Some(member) = self.members.iter().find(|it| it.id == Some(connection.id)) else {
            return;
        };
        let [input, output] = DIRECTIONS.map(|direction| stream(connection, direction));
        // A mirror port may show the controller's frames alone.
        let exchanging = lasts && input.or(output).is_some_and(|stream| stream.is_valid());
        let cycle_counter = input.and_then(|it| it.status).map_or(0, |it| it.cycle_counter);
        let has_outputs = output.is_some_and(|stream| !stream.is_silent);
        let (cycle, submodules) = (self.snapshot.cycle() + 1, &self.image.layout().submodules);
        for (submodule, index) in connection.submodules().iter().zip(&member.indices) {
            let Some(index) = *index else { continue };
            let (layout, state) = (&submodules[index], &mut self.states[index]);
            if state.owner.is_some_and(|owner| owner != connection.controller) {
                continue;
            }
            let [input, output] = DIRECTIONS.map(|direction| {
                let length = self.snapshot.data(layout).telegram(direction).len();
                let is_whole = |it: &Sample<'_>| it.data.len() == length;
                connection.sample(submodule, direction).filter(is_whole)
            });
            let output = output.filter(|_| has_outputs);
            let provider =
                |it: Option<Sample<'_>>| it.map_or(UNSEEN, |it| it.iops.unwrap_or(Ioxs::GOOD));
            let consumer = |it: Option<Sample<'_>>| it.and_then(|it| it.iocs).unwrap_or(UNSEEN);
            let status = IoStatus {
                exchanging,
                output_valid: exchanging && output.is_some_and(|it| it.is_valid),
                input_provider: provider(input),
                input_consumer: if has_outputs { consumer(input) } else { UNSEEN },
                output_provider: provider(output),
                input_failed: false,
                output_failed: false,
                output_consumer: consumer(output),
                cycle_counter,
            };
            let is_valid = DIRECTIONS.iter().any(|direction| status.is_valid(*direction));
            state.owner = is_valid.then_some(connection.controller);
            let parts = self.snapshot.parts(layout);
            input.inspect(|it| parts.input.copy_from_slice(it.data));
            output.inspect(|it| parts.output.copy_from_slice(it.data));
            let doubt = match &mut state.decoder {
                Decoder::Encoder(it) => {
                    it.decode([parts.input, parts.output], status, parts.values)
                }
                _ => Doubt::None,
            };
            let doubt = match doubt {
                _ if connection.is_unconfirmed() => Doubt::Layout,
                _ if member.rescaled.contains(&submodule.address.slot) => Doubt::Scaling,
                doubt => doubt,
            };
            self.snapshot.set_observed_status(layout, status, doubt);
            self.snapshot.set_worked(layout, cycle);
        }
        self.snapshot.stamp(cycle, time);
        self.image.publish(&self.snapshot);
    }

    /// Notes how a connection stands, for the next report.
    pub fn measure(&mut self, connection: &Connection) {
        if let Some(link) = self.link(|member| member.id == Some(connection.id)) {
            (link.state, link.layout) = (connection.state_word(), connection.layout_word());
            link.is_unconfirmed = connection.is_unconfirmed();
            link.streams = DIRECTIONS.map(|it| stream(connection, it).cloned().unwrap_or_default());
        }
    }

    pub fn note_end(&mut self, controller: Mac, end: End) {
        if let Some(link) = self.link(|member| member.link.controller == controller) {
            link.aborts += u64::from(matches!(end, End::Aborted { .. }));
            link.last_end = end.to_string();
        }
    }

    fn link(&mut self, is_it: impl Fn(&ControllerView) -> bool) -> Option<&mut LinkReport> {
        self.members.iter_mut().find(|member| is_it(member)).map(|member| &mut member.link)
    }

    pub fn report(&self) {
        let links = self.members.iter().map(|member| member.link.clone());
        self.handle.publish_report(Report::Station(links.collect()));
    }

    /// Has a channel or an encoder raise its diagnosis, as one of ours would. On an
    /// unconfirmed layout only the idents in the `alarm` show that it is still the one in that place.
    pub fn diagnose(
        &self,
        address: Address,
        diagnosis: &Diagnosis,
        appears: bool,
        alarm: Option<Notification>,
        time: SystemTime,
    ) -> Option<()> {
        let all = self.image.layout().submodules.iter().zip(&self.states);
        let mut candidates = all.filter(|(it, _)| {
            it.plugged.address.slot == address.slot && it.input_origin == InputOrigin::Handler
        });
        // An event names a whole module, so it cannot tell two in one apart.
        let (layout, state) = candidates.next().filter(|_| candidates.next().is_none())?;
        let is_named = alarm.is_some_and(|alarm| {
            let (module, submodule) = (&layout.plugged.module, &layout.plugged.submodule);
            alarm.module_ident == module.ident
                && (alarm.address != layout.plugged.address
                    || alarm.submodule_ident == submodule.ident)
        });
        if appears && self.snapshot.is_unconfirmed(layout) && !is_named {
            return None;
        }
        let event = match &state.decoder {
            Decoder::Encoder(_) => ModuleEvent::Encoder(encoder::event(diagnosis, appears)?),
            Decoder::Channels(it) if layout.plugged.address == address => {
                ModuleEvent::RemoteIo(it.event(diagnosis, appears)?)
            }
            _ => return None,
        };
        self.handle.events().push(time, StationEvent::Module(layout.module(), event));
        Some(())
    }
}

/// The first stream of a direction that has had frames.
fn stream(connection: &Connection, direction: Direction) -> Option<&Stream> {
    let crs = connection.crs.iter().filter(|cr| cr.direction == direction);
    crs.map(|cr| &cr.stream).find(|stream| stream.frames > 0)
}

/// Whether a frame of the relation `cr` ends a cycle: the inputs do, or else the outputs.
pub(super) fn ends_cycle(connection: &Connection, cr: usize) -> bool {
    connection.crs[cr].direction == Direction::Input
        || stream(connection, Direction::Input).is_none()
}
