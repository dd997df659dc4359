//! The stations that are served: the devices of the process, or all that a tap has found.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::Duration;

use opcua::sync::{Mutex, RwLock};
use opcua::types::NodeId;
use tokio::task::JoinSet;

use crate::Error;
use crate::instances::{Instances, Values};
use crate::methods::Retained;
use crate::model::{Model, path_of};
use crate::sampler::{Backlog, Sampler};
use crate::subscriptions::SubscriptionIndex;

/// How long events, and a station that is new, can lag behind.
const POLL: Duration = Duration::from_millis(20);
/// The same while no events come and there is no session.
const IDLE_POLL: Duration = Duration::from_millis(120);

/// Each station has its own cycle, and so its own sampler.
pub(crate) struct Station {
    name: String,
    instances: Mutex<Arc<Instances>>,
    pub sampler: Sampler,
}

impl Station {
    /// The instances, brought up to date.
    fn instances(&self) -> Arc<Instances> {
        let mut instances = self.instances.lock();
        instances.follow();
        instances.clone()
    }

    /// Whether `id` starts with its name. The node need not exist.
    fn covers(&self, id: &NodeId) -> bool {
        let below = path_of(id).and_then(|path| path.strip_prefix(&self.name));
        below.is_some_and(|below| below.is_empty() || below.starts_with('/'))
    }
}

pub(crate) struct Stations {
    model: Arc<Model>,
    retained: Arc<Retained>,
    source: pnrt_process_image::Stations,
    served: RwLock<Vec<Arc<Station>>>,
    backlog: Backlog,
}

impl Stations {
    /// Makes the instances of the stations that `source` has now.
    pub fn new(
        model: Arc<Model>,
        retained: Arc<Retained>,
        source: pnrt_process_image::Stations,
    ) -> Result<Self, Error> {
        let this = Self {
            model,
            retained,
            source,
            served: RwLock::default(),
            backlog: Backlog::default(),
        };
        for image in this.source.since(0) {
            let instances = Instances::new(this.model.clone(), image, this.retained.clone())?;
            this.add(instances);
        }
        Ok(this)
    }

    fn add(&self, instances: Instances) {
        let (name, instances) = (instances.name().into(), Mutex::new(Arc::new(instances)));
        self.served.write().push(Arc::new(Station {
            name,
            instances,
            sampler: Sampler::new(self.backlog.clone()),
        }));
    }

    /// Follows the stations and samples their monitored items, until a sampler panics.
    pub async fn run(&self, subscriptions: &Arc<SubscriptionIndex>) {
        let (mut sampled, mut samplers) = (0, JoinSet::new());
        while samplers.try_join_next().is_none() {
            let known = self.served.read().len();
            for image in self.source.since(known) {
                self.add(Instances::late(self.model.clone(), image, self.retained.clone()));
            }
            let served = self.served.read().clone();
            for station in served[std::mem::replace(&mut sampled, served.len())..].iter().cloned() {
                let subscriptions = subscriptions.clone();
                samplers.spawn(async move {
                    let latest = || station.instances().latest();
                    station.sampler.run(latest, &subscriptions).await;
                });
            }
            let heard = served.iter().filter(|station| station.instances.lock().notify()).count();
            let is_idle = heard == 0 && subscriptions.is_empty();
            tokio::time::sleep(if is_idle { IDLE_POLL } else { POLL }).await;
        }
    }

    /// The station that `id` belongs to.
    pub fn of(&self, id: &NodeId) -> Option<Arc<Station>> {
        self.served.read().iter().find(|station| station.covers(id)).cloned()
    }

    /// All of them, for one request.
    pub fn see(&self) -> Vec<StationView> {
        let see = |station: &Arc<Station>| StationView {
            station: station.clone(),
            instances: OnceCell::new(),
            values: OnceCell::new(),
        };
        self.served.read().iter().map(see).collect()
    }
}

/// A station as one request sees it: the same nodes and the same cycle throughout.
pub(crate) struct StationView {
    pub station: Arc<Station>,
    instances: OnceCell<Arc<Instances>>,
    values: OnceCell<Values>,
}

impl StationView {
    pub fn covers(&self, id: &NodeId) -> bool {
        self.station.covers(id)
    }

    pub fn instances(&self) -> &Arc<Instances> {
        self.instances.get_or_init(|| self.station.instances())
    }

    pub fn values(&self) -> &Values {
        self.values.get_or_init(|| self.instances().clone().latest())
    }
}
