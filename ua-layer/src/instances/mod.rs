//! The nodes of a station with its plugged submodules and its connections, and their values.

mod alarms;
mod builder;
mod changes;
mod device;
mod encoder;
pub(crate) mod history;
mod lock;
mod module;
mod network;
mod observed;
mod relation;
mod rio;
mod signals;
mod statistics;
mod subtree;
mod tag;
mod telegram;
#[cfg(test)]
mod tests;
mod units;
mod view;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use opcua::types::{NodeId, ReferenceTypeId, StatusCode};
use pnrt_process_image::observed::Report;
use pnrt_process_image::{Image, Layout, Snapshot, StationEvent, StationHandle};
use pnrt_profiles::Companion;
use pnrt_protocol::device::state::State;
use pnrt_protocol::exchange::ArId;

use crate::Error;
use crate::methods::{Method, Retained};
use crate::model::{Class, Model, Node};
use builder::{Builder, Listeners, Notification, Result, Source};
use history::Latest;
use module::ModuleHandle;
pub(crate) use subtree::Reference;
use subtree::{Content, Instance, Subtree};
use telegram::Telegram;
pub(crate) use view::{Value, graded, ungraded};
use view::{View, doubted};

/// The events of one turn, so that a flood takes neither the server's thread nor its memory.
const BATCH: usize = 1000;

/// The instances of one [`Image`] and one [`State`].
#[derive(Clone)]
pub(crate) struct Instances {
    model: Arc<Model>,
    handle: StationHandle,
    image: Arc<Image>,
    latest: Arc<Latest>,
    state: Option<Arc<State>>,
    retained: Arc<Retained>,
    station: Arc<Subtree>,
    /// Also those of modules that have gone, whose last events may still come.
    listeners: Listeners,
    /// Each connection with its BrowseName.
    relations: Vec<(ArId, String, Arc<Subtree>)>,
}

impl Instances {
    /// Makes the station. Its connections come with [`Self::follow`].
    pub fn new(
        model: Arc<Model>,
        handle: StationHandle,
        retained: Arc<Retained>,
    ) -> Result<Self, Error> {
        let mut this = Self::empty(model, handle, retained);
        this.set_station(this.build_station(this.image.layout())?);
        Ok(this)
    }

    /// Makes a station that comes while the server runs.
    pub fn late(model: Arc<Model>, handle: StationHandle, retained: Arc<Retained>) -> Self {
        let mut this = Self::empty(model, handle, retained);
        this.set_station(or_empty(this.build_station(this.image.layout())));
        this.tell_changes(&[]);
        this
    }

    fn empty(model: Arc<Model>, handle: StationHandle, retained: Arc<Retained>) -> Self {
        let (latest, state, station, listeners, relations) = Default::default();
        let image = handle.image();
        Self { model, handle, image, latest, state, retained, station, listeners, relations }
    }

    pub fn name(&self) -> &str {
        &self.image.layout().station
    }

    fn build_station(&self, layout: &Layout) -> Result<Arc<Subtree>, Error> {
        build(&self.model, |builder| station(builder, layout, &self.retained, &self.handle))
    }

    fn set_station(&mut self, station: Arc<Subtree>) {
        self.listeners.extend(station.listeners.clone());
        self.retained.events.declare_alarms(self.name(), station.alarms.clone());
        self.station = station;
    }

    /// Catches up with the device. Other modules make all nodes anew, a connection that comes or
    /// goes only its own, and any other change none.
    pub fn follow(self: &mut Arc<Self>) {
        let (image, state) = (self.handle.image(), self.handle.state());
        let is_replugged = !Arc::ptr_eq(&image, &self.image);
        if !is_replugged && state.as_ref().map(Arc::as_ptr) == self.state.as_ref().map(Arc::as_ptr)
        {
            return;
        }
        let before = Vec::from_iter(self.subtrees().cloned());
        let this = Arc::make_mut(self);
        let (layout, relations) =
            (image.layout(), state.as_ref().map_or(&[][..], |s| &s.relations));
        let mut names = HashMap::new();
        this.relations.retain(|(id, name, _)| {
            let lasts = relations.iter().any(|relation| relation.id == *id);
            names.extend(lasts.then(|| (*id, name.clone())));
            lasts && !is_replugged
        });
        if is_replugged {
            this.latest = Arc::default();
            this.set_station(or_empty(this.build_station(layout)));
        }
        for new in relations {
            if this.relations.iter().all(|(id, ..)| *id != new.id) {
                let is_free = |name: &str| names.values().all(|taken| taken != name);
                let name = names.get(&new.id).cloned();
                let name = name.unwrap_or_else(|| relation::name(new, is_free));
                let subtree = build(&this.model, |b| relation::add(b, layout, new, &name));
                names.insert(new.id, name.clone());
                this.relations.push((new.id, name, or_empty(subtree)));
            }
        }
        (this.image, this.state) = (image, state);
        this.tell_changes(&before);
    }

    fn tell_changes(&self, before: &[Arc<Subtree>]) {
        if !before.iter().map(Arc::as_ptr).eq(self.subtrees().map(Arc::as_ptr))
            && let Some(event) = changes::event(&types(before), &types(self.subtrees()))
        {
            self.retained.events.raise(event);
        }
    }

    /// Passes on the station's events, and says whether there were any.
    pub fn notify(self: &mut Arc<Self>) -> bool {
        let (events, lost) = self.handle.events().take(BATCH);
        // Afterwards, so that the source of each has its nodes.
        self.follow();
        if lost > 0 {
            tracing::warn!(
                "{lost} events were lost, because they came faster than they were served"
            );
            let listeners = self.station.listeners.values();
            listeners.for_each(|notify| notify(Notification::Loss, SystemTime::now(), &self.model));
        }
        for (time, event) in &events {
            let (module, notification) = match event {
                StationEvent::Module(module, event) => {
                    (Some(*module), Notification::Module(*event))
                }
                StationEvent::Network(event) => (None, Notification::Network(event)),
            };
            self.listeners.get(&module).inspect(|notify| notify(notification, *time, &self.model));
        }
        !events.is_empty()
    }

    /// The method that a call names.
    pub fn method(&self, object: &NodeId, method: &NodeId) -> Option<Arc<Method>> {
        let mut members = self.references(object).filter(|reference| reference.is_forward);
        members.find_map(|member| match &self.instance(member.other)?.content {
            Content::Method(declared, found) if found.id == *method || **declared == *method => {
                Some(found.clone())
            }
            _ => None,
        })
    }

    pub fn has(&self, id: &NodeId) -> bool {
        self.instance(id).is_some()
    }

    /// An instance's attributes.
    pub fn node(&self, id: &NodeId) -> Option<Node> {
        Some(self.instance(id)?.node(id))
    }

    pub fn type_definition(&self, id: &NodeId) -> Option<&NodeId> {
        Some(&self.instance(id)?.form.type_definition).filter(|definition| !definition.is_null())
    }

    /// The references of an instance, or those of another node with instances.
    pub fn references<'a>(&'a self, id: &'a NodeId) -> impl Iterator<Item = Reference<'a>> {
        static TYPED: LazyLock<NodeId> =
            LazyLock::new(|| ReferenceTypeId::HasTypeDefinition.into());
        let typed = self.type_definition(id);
        let typed = typed.map(|other| Reference { kind: &TYPED, other, is_forward: true });
        typed.into_iter().chain(self.subtrees().flat_map(|subtree| subtree.references(id)))
    }

    fn instance(&self, id: &NodeId) -> Option<&Instance> {
        self.subtrees().find_map(|subtree| subtree.instance(id))
    }

    fn subtrees(&self) -> impl Iterator<Item = &Arc<Subtree>> {
        [&self.station].into_iter().chain(self.relations.iter().map(|(.., subtree)| subtree))
    }

    /// The values of the latest cycle.
    pub fn latest(self: Arc<Self>) -> Values {
        let snapshot = self.latest.of(&self.image);
        let exchanging =
            self.image.layout().submodules.iter().any(|it| snapshot.status(it).exchanging);
        // Without a controller there is no cycle to speak of, and perhaps no new snapshot.
        let time = if exchanging { snapshot.time() } else { SystemTime::now() };
        Values { instances: self, snapshot, time }
    }
}

fn build(
    model: &Model,
    add: impl FnOnce(&mut Builder) -> Result<()>,
) -> Result<Arc<Subtree>, Error> {
    let mut builder = Builder::new(model);
    add(&mut builder).and_then(|()| builder.finish()).map(Arc::new).map_err(Error::from)
}

fn types<'a>(subtrees: impl IntoIterator<Item = &'a Arc<Subtree>>) -> changes::Types<'a> {
    let instances = subtrees.into_iter().flat_map(|subtree| subtree.instances());
    instances.map(|(id, instance)| (id, &instance.form.type_definition)).collect()
}

/// A running server goes on without a subtree that does not fit its types.
fn or_empty(subtree: Result<Arc<Subtree>, Error>) -> Arc<Subtree> {
    subtree.inspect_err(|error| tracing::error!("{error}")).unwrap_or_default()
}

/// The values of all instance variables in one cycle.
pub(crate) struct Values {
    instances: Arc<Instances>,
    snapshot: Arc<Snapshot>,
    /// The source timestamp of them all.
    pub time: SystemTime,
}

impl Values {
    /// `None` if `id` is no instance variable.
    pub fn get(&self, id: &NodeId) -> Option<Value> {
        let Instances { model, handle, image, state, .. } = &*self.instances;
        let Instance { form, content, .. } = self.instances.instance(id)?;
        let Content::Source(source) = content else {
            // Such as the arguments of a method, which the declaration holds.
            return matches!(form.class, Class::Variable).then(|| Ok(form.value.clone()));
        };
        let submodules = &image.layout().submodules[..];
        let value = match source {
            Source::Fixed(value) | Source::Plugged(value) => Ok(value.clone()),
            Source::Cyclic(index, read) => match submodules.get(*index) {
                Some(submodule) => read(&View {
                    data: self.snapshot.data(submodule),
                    has_worked: self.snapshot.worked(submodule) > 0,
                    module: submodule.module(),
                    structures: &model.structures,
                    station: handle,
                }),
                None => Err(StatusCode::BadInternalError),
            },
            Source::State(read) => match state {
                Some(state) => read(state, &model.structures),
                None => Err(StatusCode::BadWaitingForInitialData),
            },
            Source::Statistics(read) => read(handle.statistics()),
            Source::Report(read) => {
                handle.report().map_or(Err(StatusCode::BadNoData), |it| read(&it))
            }
            Source::Live(read) => Ok(read()),
        };
        // The submodules whose layout the value rests on. A connection's nodes rest on them all.
        let basis = match source {
            _ if handle.capabilities().knows_modules => &[],
            Source::Cyclic(index, _) => submodules.get(*index..=*index).unwrap_or_default(),
            Source::Plugged(_) => submodules,
            _ if self.instances.station.instance(id).is_none() => submodules,
            _ => &[],
        };
        Some(doubted(value, basis.iter().any(|it| self.snapshot.is_unconfirmed(it))))
    }
}

/// The station with its PROFINET aspect, and by slot and subslot the submodules that have IO data.
fn station(
    builder: &mut Builder,
    layout: &Layout,
    retained: &Arc<Retained>,
    handle: &StationHandle,
) -> Result<()> {
    builder.capabilities = handle.capabilities();
    let report = handle.report();
    if let Some(Report::Tap { strays, .. }) = report.as_deref() {
        return observed::tap(builder, &layout.station, strays, retained);
    }
    let station = builder.object(None, &layout.station, None)?;
    builder.notifier(&station)?;
    device::add(builder, &station, &layout.submodules)?;
    network::add(builder, &station, &layout.submodules)?;
    relation::container(builder, &station)?;
    match report.as_deref() {
        Some(Report::Station(links)) => observed::station(builder, &station, links, retained)?,
        _ => statistics::add(builder, &station)?,
    }
    for (index, entry) in layout.submodules.iter().enumerate() {
        let (address, data) = (entry.plugged.address, &entry.plugged.submodule);
        if data.input.length() + data.output.length() == 0 {
            continue;
        }
        builder.submodule = index;
        let slot = builder.object(Some(&station), &address.slot.to_string(), None)?;
        builder.label(&slot, &entry.label)?;
        let submodule = builder.object(Some(&slot), &address.subslot.to_string(), None)?;
        builder.label(&submodule, &data.name)?;
        let telegram = Telegram::add(builder, &submodule, entry)?;
        let real = device::submodule_path(&station, address);
        builder.refer(&real, "HasComponent", &telegram.path)?;
        let module = ModuleHandle {
            retained: retained.clone(),
            station: handle.clone(),
            key: entry.module(),
        };
        let function = match entry.profile.companion() {
            Some(Companion::Encoder(it)) => {
                encoder::add(builder, &submodule, &telegram, it, &module)?
            }
            Some(Companion::RemoteIo(it)) => rio::add(builder, &submodule, &telegram, it, &module)?,
            None => {
                signals::add(builder, &submodule, &telegram, entry.signals(None))?;
                continue;
            }
        };
        builder.notifier(&function)?;
        builder.link(&real, "RepresentsSameFunctionalityAs", &function)?;
    }
    Ok(())
}
