//! The nodes of a station with its plugged submodules, and their values.

mod builder;
mod encoder;
mod rio;
mod telegram;
#[cfg(test)]
mod tests;
mod units;
mod view;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use opcua::server::address_space::AddressSpace;
use opcua::types::{NodeId, StatusCode};
use pnrt_image::{Image, Layout, Snapshot};
use pnrt_profiles::Function;

use crate::Error;
use crate::model::{Model, Node};
use builder::{Builder, Source};
use telegram::Telegram;
pub(crate) use view::Value;
use view::View;

/// The instances of one [`Image`].
pub(crate) struct Instances {
    model: Arc<Model>,
    image: Arc<Image>,
    ids: Vec<NodeId>,
    sources: HashMap<NodeId, Source>,
}

impl Instances {
    /// Makes the instances of `image` and adds them to `space`, which an error leaves as it was.
    pub fn insert(
        model: Arc<Model>,
        image: Arc<Image>,
        space: &mut AddressSpace,
    ) -> Result<Self, Error> {
        let nodes = station(&model, image.layout()).map_err(Error::Model)?;
        let mut instances = Self::none(model, image);
        for (node, source) in nodes {
            node.insert_into(space);
            instances.sources.extend(source.map(|source| (node.id.clone(), source)));
            instances.ids.push(node.id);
        }
        Ok(instances)
    }

    /// Stands for `image` without showing anything of it.
    pub fn none(model: Arc<Model>, image: Arc<Image>) -> Self {
        Self { model, image, ids: Vec::new(), sources: HashMap::new() }
    }

    /// Takes the nodes out of `space`, with all references from and to them.
    pub fn remove_from(&self, space: &mut AddressSpace) {
        for id in &self.ids {
            space.delete(id, true);
        }
    }

    pub fn belong_to(&self, image: &Arc<Image>) -> bool {
        Arc::ptr_eq(&self.image, image)
    }

    /// The values of the latest cycle.
    pub fn latest(self: Arc<Self>) -> Values {
        let snapshot = self.image.latest();
        let exchanging = self.image.layout().places.iter().any(|p| snapshot.status(p).exchanging);
        // Without a controller there is no cycle to speak of, and perhaps no new snapshot.
        let time = if exchanging { snapshot.time() } else { SystemTime::now() };
        Values { instances: self, snapshot, time }
    }
}

/// The values of all instance variables in one cycle.
pub(crate) struct Values {
    instances: Arc<Instances>,
    snapshot: Snapshot,
    /// The source timestamp of them all.
    pub time: SystemTime,
}

impl Values {
    /// `None` if `id` is no instance variable.
    pub fn get(&self, id: &NodeId) -> Option<Value> {
        let Instances { model, image, sources, .. } = &*self.instances;
        Some(match sources.get(id)? {
            Source::Fixed(value) => Ok(value.clone()),
            Source::Cyclic(place, read) => match image.layout().places.get(*place) {
                Some(place) => {
                    read(&View { snapshot: &self.snapshot, place, structures: &model.structures })
                }
                None => Err(StatusCode::BadInternalError),
            },
        })
    }
}

/// The station, its slots, and the submodules that have IO data.
fn station(model: &Model, layout: &Layout) -> Result<Vec<(Node, Option<Source>)>, String> {
    let mut builder = Builder::new(model);
    let station = builder.object(None, &layout.station, None)?;
    for (index, place) in layout.places.iter().enumerate() {
        let (address, data) = (place.plugged.address, &place.plugged.submodule);
        if data.input.length() + data.output.length() == 0 {
            continue;
        }
        builder.place = index;
        let slot = builder.object(Some(&station), &address.slot.to_string(), None)?;
        builder.label(&slot, &place.label)?;
        let submodule = builder.object(Some(&slot), &address.subslot.to_string(), None)?;
        builder.label(&submodule, &data.name)?;
        let telegram = Telegram::add(&mut builder, &submodule, place)?;
        match &place.function {
            Function::Encoder(encoder, signals) => {
                encoder::add(&mut builder, &submodule, &telegram, encoder, signals)?;
            }
            Function::RemoteIo(group) => rio::add(&mut builder, &submodule, &telegram, group)?,
            Function::Passive | Function::Loopback => {}
        }
    }
    builder.finish()
}
