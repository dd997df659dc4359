//! Answers async-opcua's requests for all namespaces but OPC UA's own.
//!
//! It is one node manager, because only then do the values of a Read arrive in one call.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use async_trait::async_trait;
use opcua::nodes::{DefaultTypeTree, NodeType};
use opcua::server::CreateMonitoredItem;
use opcua::server::address_space::{AddressSpace, read_node_value, validate_node_read};
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, ExternalReferenceRequest, HistoryNode, MonitoredItemRef,
    MonitoredItemUpdateRef, NodeManager, ParsedReadValueId, ReadNode, RequestContext,
    ServerContext, WriteNode,
};
use opcua::sync::RwLock;
use opcua::types::{
    AttributeId, DataEncoding, DataValue, DateTime, DateTimeUtc, MonitoringMode, NodeId,
    NumericRange, ReadEventDetails, StatusCode, TimestampsToReturn,
};

use crate::Error;
use crate::methods::{Lock, MAX_INACTIVE_LOCK_TIME, Method, Retained};
use crate::model::{Model, Structures};
use crate::nodes::AllNodes;
use crate::sampler::{data_value, select};
use crate::stations::{StationView, Stations};
use crate::subscriptions::SubscriptionIndex;

pub(crate) struct Manager {
    model: Arc<Model>,
    types: AddressSpace,
    core: std::sync::OnceLock<Arc<RwLock<AddressSpace>>>,
    stations: Stations,
    retained: Arc<Retained>,
}

impl Manager {
    /// Makes the types, and the instances of the stations that there are now.
    pub fn new(
        mut model: Model,
        stations: pnrt_process_image::Stations,
        retained: Retained,
    ) -> Result<Self, Error> {
        let lock_time = MAX_INACTIVE_LOCK_TIME.as_millis() as f64;
        model.set_capability("MaxInactiveLockTime", lock_time)?;
        let (model, retained, mut types) =
            (Arc::new(model), Arc::new(retained), AddressSpace::new());
        model.insert_into(&mut types);
        let stations = Stations::new(model.clone(), retained.clone(), stations)?;
        Ok(Self { model, types, core: Default::default(), stations, retained })
    }

    pub fn structures(&self) -> &Structures {
        &self.model.structures
    }

    /// Shows it the nodes of namespace 0, once async-opcua has made them.
    pub fn set_core(&self, core: Arc<RwLock<AddressSpace>>) {
        _ = self.core.set(core);
    }

    /// Follows the stations and samples the monitored items, for ever.
    pub async fn run(&self, subscriptions: &Arc<SubscriptionIndex>) {
        self.stations.run(subscriptions).await;
    }

    /// The method of `object` that has the id `method`, on the instance or on its type.
    pub fn method(
        &self,
        context: &RequestContext,
        object: &NodeId,
        method: &NodeId,
    ) -> Result<Arc<Method>, StatusCode> {
        self.with_nodes(context, |all_nodes| {
            match all_nodes.station(object).and_then(|it| it.instances().method(object, method)) {
                Some(method) => Ok(method),
                None if all_nodes.has(object) => Err(StatusCode::BadMethodInvalid),
                None => Err(StatusCode::BadNodeIdUnknown),
            }
        })
    }

    fn with_nodes<T>(&self, context: &RequestContext, act: impl FnOnce(&AllNodes) -> T) -> T {
        let (stations, core) = (self.stations.see(), self.core.get_or_init(Arc::default).read());
        let tree = context.type_tree.read();
        act(&AllNodes { stations: &stations, types: &self.types, core: &core, tree: &tree })
    }

    /// Gives the first value of an item, and starts to sample it if it can change.
    fn monitor(
        &self,
        context: &RequestContext,
        all_nodes: &AllNodes,
        item: &CreateMonitoredItem,
    ) -> Result<DataValue, StatusCode> {
        // async-opcua applies the index range to whatever it is handed.
        let target = item.item_to_monitor();
        let whole = ParsedReadValueId { index_range: NumericRange::None, ..target.clone() };
        all_nodes.with(&target.node_id, |node| validate_node_read(node, context, target))??;
        let stored = read_stored(context, all_nodes, &whole, TimestampsToReturn::Both)?;
        match target.attribute_id {
            _ if stored.status().is_bad() => Err(stored.status()),
            AttributeId::EventNotifier if !all_nodes.with(&target.node_id, is_notifier)? => {
                Err(StatusCode::BadAttributeIdInvalid)
            }
            AttributeId::Value => {
                let lock = self.retained.lock_above(&target.node_id);
                let view = all_nodes.station(&target.node_id);
                Ok(view
                    .and_then(|it| it.station.sampler.add(context, item, it.values(), lock))
                    .unwrap_or(stored))
            }
            _ => Ok(stored),
        }
    }
}

/// An attribute that never changes.
fn read_stored(
    context: &RequestContext,
    all_nodes: &AllNodes,
    target: &ParsedReadValueId,
    timestamps: TimestampsToReturn,
) -> Result<DataValue, StatusCode> {
    all_nodes.with(&target.node_id, |node| {
        validate_node_read(node, context, target)?;
        Ok(read_node_value(node, context, target, 0.0, timestamps))
    })?
}

fn is_notifier(node: &NodeType) -> bool {
    matches!(node, NodeType::Object(object) if !object.event_notifier().is_empty())
}

#[async_trait]
impl NodeManager for Manager {
    fn owns_node(&self, id: &NodeId) -> bool {
        self.types.namespaces().contains_key(&id.namespace)
    }

    fn name(&self) -> &str {
        "pnrt"
    }

    /// Only index and URI are used, for the NamespaceArray. The rest is in the model's nodes.
    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        let metadata = |(namespace_index, namespace_uri)| NamespaceMetadata {
            namespace_index,
            namespace_uri,
            ..NamespaceMetadata::default()
        };
        self.model.namespaces.iter().cloned().map(metadata).collect()
    }

    async fn init(&self, tree: &mut DefaultTypeTree, _: ServerContext) {
        for (_, uri) in &self.model.namespaces {
            tree.namespaces_mut().add_namespace(uri);
        }
        self.types.load_into_type_tree(tree);
    }

    async fn resolve_external_references(
        &self,
        context: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        self.with_nodes(context, |all_nodes| {
            for item in items {
                all_nodes.metadata(item.node_id()).into_iter().for_each(|found| item.set(found));
            }
        });
    }

    async fn browse(
        &self,
        context: &RequestContext,
        nodes: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        self.with_nodes(context, |all_nodes| {
            nodes.iter_mut().for_each(|node| all_nodes.browse(node))
        });
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        items: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        let index = context.current_node_manager_index;
        self.with_nodes(context, |all_nodes| {
            items.iter_mut().for_each(|item| all_nodes.translate(item, index))
        });
        Ok(())
    }

    async fn read(
        &self,
        context: &RequestContext,
        _max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        use TimestampsToReturn::{Both, Server, Source};
        let is_value = |target: &ParsedReadValueId| {
            target.attribute_id == AttributeId::Value
                && matches!(target.data_encoding, DataEncoding::Binary)
        };
        // Reading an object renews its holder's lock (OPC 10000-100, 7.7).
        let targets = nodes.iter().map(|node| node.node());
        for target in targets.filter(|target| Lock::is_any_held() && is_value(target)) {
            if let Some(lock) = self.retained.lock_above(&target.node_id) {
                _ = lock.admit(context.session_id, Instant::now());
            }
        }
        // Converting a time costs as much as finding a value, so it is done once for each cycle.
        let mut converted = (SystemTime::UNIX_EPOCH, DateTime::null());
        let mut timestamp = |time| {
            if converted.0 != time {
                converted = (time, DateTimeUtc::from(time).into());
            }
            converted.1
        };
        let server_timestamp = matches!(timestamps, Server | Both).then(DateTime::now);
        self.with_nodes(context, |all_nodes| {
            for node in nodes {
                let target = node.node();
                let station = all_nodes.station(&target.node_id).filter(|_| is_value(target));
                let values = station.map(StationView::values);
                let result = match values.and_then(|it| Some((it, it.get(&target.node_id)?))) {
                    Some((values, value)) => {
                        let value = value.and_then(|value| select(value, &target.index_range));
                        let source_timestamp =
                            matches!(timestamps, Source | Both).then(|| timestamp(values.time));
                        Ok(DataValue {
                            source_timestamp,
                            server_timestamp,
                            ..data_value(value, None, None)
                        })
                    }
                    None => read_stored(context, all_nodes, target, timestamps),
                };
                match result {
                    Ok(value) => node.set_result(value),
                    Err(status) => node.set_error(status),
                }
            }
        });
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.with_nodes(context, |all_nodes| {
            for node in nodes {
                node.set_status(match all_nodes.has(&node.value().node_id) {
                    true => StatusCode::BadNotWritable,
                    false => StatusCode::BadNodeIdUnknown,
                });
            }
        });
        Ok(())
    }

    /// Refuses the nodes that are no notifiers. The guard answers for the others.
    async fn history_read_events(
        &self,
        context: &RequestContext,
        _: &ReadEventDetails,
        nodes: &mut [&mut HistoryNode],
        _: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.with_nodes(context, |all_nodes| {
            for node in nodes {
                match all_nodes.with(node.node_id(), is_notifier) {
                    Ok(true) => {}
                    Ok(false) => node.set_status(StatusCode::BadHistoryOperationUnsupported),
                    Err(status) => node.set_status(status),
                }
            }
        });
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.with_nodes(context, |all_nodes| {
            for item in items {
                let first = self.monitor(context, all_nodes, item);
                item.set_status(first.as_ref().err().copied().unwrap_or(StatusCode::Good));
                first.into_iter().for_each(|first| item.set_initial_value(first));
            }
        });
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        for item in items.iter().filter(|item| item.status_code().is_good()) {
            let interval = item.update().revised_sampling_interval;
            let station = self.stations.of(item.node_id());
            station.inspect(|it| it.sampler.set_interval(context, item.handle(), interval));
        }
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        for item in items {
            self.stations.of(item.node_id()).inspect(|it| it.sampler.set_mode(item.handle(), mode));
        }
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        for item in items {
            self.stations.of(item.node_id()).inspect(|it| it.sampler.remove(item.handle()));
        }
    }
}
