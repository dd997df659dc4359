//! Answers async-opcua's requests for all namespaces but OPC UA's own.
//!
//! It is one node manager, because only then do the values of a Read arrive in one call.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use async_trait::async_trait;
use opcua::server::address_space::AddressSpace;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::InMemoryNodeManagerImpl;
use opcua::server::node_manager::{
    MonitoredItemRef, MonitoredItemUpdateRef, ParsedReadValueId, RequestContext, ServerContext,
    WriteNode,
};
use opcua::server::{CreateMonitoredItem, SubscriptionCache};
use opcua::sync::{Mutex, RwLock};
use opcua::types::{
    DataValue, MonitoringMode, NodeId, NumericRange, StatusCode, TimestampsToReturn,
};
use pnrt_image::CurrentImage;

use crate::Error;
use crate::instances::Instances;
use crate::methods::{MAX_INACTIVE_LOCK_TIME, Method, Retained};
use crate::model::Model;
use crate::sampler::{Sampler, data_value, select};

/// How long Browse and events can lag behind the device. Values never do.
const POLL: Duration = Duration::from_millis(20);

pub(crate) struct Manager {
    model: Arc<Model>,
    /// Locked before the address space, where both are.
    instances: Mutex<Arc<Instances>>,
    retained: Arc<Retained>,
    sampler: Sampler,
}

impl Manager {
    /// Fills `space` with the types, and with the instances of the current image.
    pub fn new(
        mut model: Model,
        image: CurrentImage,
        retained: Retained,
        space: &mut AddressSpace,
    ) -> Result<Self, Error> {
        let lock_time = MAX_INACTIVE_LOCK_TIME.as_millis() as f64;
        model.set_capability("MaxInactiveLockTime", lock_time).map_err(Error::Model)?;
        let (model, retained) = (Arc::new(model), Arc::new(retained));
        model.insert_into(space);
        let instances = Arc::new(Instances::insert(model.clone(), image, retained.clone(), space)?);
        Ok(Self { model, instances: Mutex::new(instances), retained, sampler: Sampler::default() })
    }

    /// Samples the monitored items and follows the image, for ever.
    pub async fn run(&self, space: &RwLock<AddressSpace>, subscriptions: &SubscriptionCache) {
        let follow = async {
            loop {
                tokio::time::sleep(POLL).await;
                self.instances(space).hear();
            }
        };
        tokio::join!(follow, self.sampler.run(|| self.instances(space).latest(), subscriptions));
    }

    /// The method of `object` that has the id `method`, on the instance or on its type.
    pub fn method(
        &self,
        space: &RwLock<AddressSpace>,
        object: &NodeId,
        method: &NodeId,
    ) -> Result<Arc<Method>, StatusCode> {
        self.instances(space).method(object, method).ok_or_else(|| {
            // The nodes of namespace 0 are another manager's.
            match object.namespace == 0 || space.read().node_exists(object) {
                true => StatusCode::BadMethodInvalid,
                false => StatusCode::BadNodeIdUnknown,
            }
        })
    }

    /// The instances, brought up to date.
    fn instances(&self, space: &RwLock<AddressSpace>) -> Arc<Instances> {
        let mut instances = self.instances.lock();
        instances.follow(space);
        instances.clone()
    }
}

#[async_trait]
impl InMemoryNodeManagerImpl for Manager {
    async fn init(&self, _: &mut AddressSpace, _: ServerContext) {}

    fn name(&self) -> &str {
        "pnrt"
    }

    /// Only index and URI are used, for the NamespaceArray. The rest is in the model's nodes.
    fn namespaces(&self) -> Vec<NamespaceMetadata> {
        let metadata = |(namespace_index, namespace_uri)| NamespaceMetadata {
            namespace_index,
            namespace_uri,
            ..NamespaceMetadata::default()
        };
        self.model.namespaces.iter().cloned().map(metadata).collect()
    }

    async fn read_values(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        nodes: &[&ParsedReadValueId],
        max_age: f64,
        timestamps: TimestampsToReturn,
    ) -> Vec<DataValue> {
        use TimestampsToReturn::{Both, Server, Source};
        // Reading an object renews its holder's lock (OPC 10000-100, 7.7).
        for lock in nodes.iter().filter_map(|node| self.retained.lock_above(&node.node_id)) {
            _ = lock.admit(context.session_id, Instant::now());
        }
        let (values, now) = (self.instances(space).latest(), SystemTime::now());
        let space = space.read();
        let read = |node: &&ParsedReadValueId| {
            let allowed = space.validate_node_read(context, node).ok();
            let Some(value) = allowed.and_then(|_| values.get(&node.node_id)) else {
                return space.read(context, node, max_age, timestamps);
            };
            data_value(
                value.and_then(|value| select(value, &node.index_range)),
                matches!(timestamps, Source | Both).then_some(values.time),
                matches!(timestamps, Server | Both).then_some(now),
            )
        };
        nodes.iter().map(read).collect()
    }

    async fn write(
        &self,
        _: &RequestContext,
        space: &RwLock<AddressSpace>,
        nodes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        let space = space.read();
        for node in nodes {
            node.set_status(match space.node_exists(&node.value().node_id) {
                true => StatusCode::BadNotWritable,
                false => StatusCode::BadNodeIdUnknown,
            });
        }
        Ok(())
    }

    async fn create_value_monitored_items(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        items: &mut [&mut &mut CreateMonitoredItem],
    ) {
        let values = self.instances(space).latest();
        for item in items {
            // async-opcua applies the index range to whatever it is handed.
            let whole = ParsedReadValueId {
                index_range: NumericRange::None,
                ..item.item_to_monitor().clone()
            };
            let stored = space.read().read(context, &whole, 0.0, TimestampsToReturn::Both);
            item.set_status(stored.status());
            if stored.status().is_good() {
                if let Some(lock) = self.retained.lock_above(&whole.node_id) {
                    lock.add_item(item.handle(), context.session_id, Instant::now());
                }
                let first = self.sampler.add(context, item, &values);
                item.set_initial_value(first.unwrap_or(stored));
            }
        }
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        for item in items.iter().filter(|item| item.status_code().is_good()) {
            let interval = item.update().revised_sampling_interval;
            self.sampler.set_interval(context, item.handle(), interval);
        }
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        items.iter().for_each(|item| self.sampler.set_mode(item.handle(), mode));
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.sampler.remove(item.handle()));
        for item in items {
            if let Some(lock) = self.retained.lock_above(item.node_id()) {
                lock.remove_item(item.handle(), Instant::now());
            }
        }
    }
}
