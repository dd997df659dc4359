//! Stands before a node manager, and refuses the requests of sessions that are not welcome.
//!
//! async-opcua shows a session to nobody before it is activated, and has no way to end one. So what
//! should refuse or end a session refuses its requests. A service that is not passed on here is
//! answered as unsupported. Events are the same for both node managers, and so branch off here.

use std::sync::Arc;

use async_trait::async_trait;
use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::CoreNodeManager;
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, DynNodeManager, ExternalReferenceRequest, HistoryNode, MethodCall,
    MonitoredItemRef, MonitoredItemUpdateRef, NodeManager, NodeManagerBuilder, NodeManagers,
    ReadNode, RequestContext, ServerContext, WriteNode,
};
use opcua::types::{
    MonitoringMode, NodeId, ObjectId, ReadEventDetails, StatusCode, TimestampsToReturn,
};

use super::Access;
use crate::events::Events;
use crate::methods::dispatch;
use crate::{Limits, RioProfile, Settings, capabilities};

/// More than the server has.
const NAMESPACES: usize = 32;

pub(crate) struct Guard {
    inner: Arc<DynNodeManager>,
    /// By index, whether a namespace is its own. It is asked for each node, and would hash.
    owned: [bool; NAMESPACES],
    access: Arc<Access>,
    events: Arc<Events>,
    rio: RioProfile,
    limits: Limits,
}

impl Guard {
    pub fn around<B: NodeManagerBuilder>(
        inner: B,
        access: &Arc<Access>,
        events: &Arc<Events>,
        &Settings { rio_profile: rio, limits, .. }: &Settings,
    ) -> impl NodeManagerBuilder + use<B> {
        let (access, events) = (access.clone(), events.clone());
        move |context: ServerContext| {
            let inner = Box::new(inner).build(context);
            let owned = std::array::from_fn(|index| inner.owns_node(&NodeId::new(index as u16, 0)));
            Self { inner, owned, access, events, rio, limits }
        }
    }

    /// The guarded node manager of type `T`.
    pub fn find<T: NodeManager + Send + Sync>(managers: &NodeManagers) -> Option<Arc<T>> {
        managers.iter().find_map(|manager| {
            let guard = manager.clone().into_any_arc().downcast::<Self>().ok()?;
            guard.inner.clone().into_any_arc().downcast().ok()
        })
    }

    /// Whether this is async-opcua's own node manager, which accepts items for nodes that it lacks.
    fn is_core_without(&self, id: &NodeId) -> bool {
        let core = self.inner.clone().into_any_arc().downcast::<CoreNodeManager>();
        core.is_ok_and(|core| !core.address_space().read().node_exists(id))
    }
}

#[async_trait]
impl NodeManager for Guard {
    fn owns_node(&self, id: &NodeId) -> bool {
        self.owned.get(usize::from(id.namespace)) == Some(&true)
    }

    fn name(&self) -> &str {
        self.inner.name()
    }

    fn owns_server_events(&self) -> bool {
        self.owns_node(&ObjectId::Server.into())
    }

    /// Each node manager is asked this when a session has been activated. One of them notes it.
    fn namespaces_for_user(&self, context: &RequestContext) -> Vec<NamespaceMetadata> {
        if self.owns_node(&ObjectId::Server.into()) {
            self.access.subscriptions.add_session(context);
            self.access.clients.greet(context);
            if let Err(status) = self.access.admit(context) {
                let uri =
                    context.session.read().application_description().application_uri.to_string();
                tracing::warn!("all requests of the client {uri:.200} will be refused: {status}");
            }
        }
        self.inner.namespaces_for_user(context)
    }

    async fn init(&self, type_tree: &mut DefaultTypeTree, context: ServerContext) {
        self.inner.init(type_tree, context).await;
    }

    async fn resolve_external_references(
        &self,
        context: &RequestContext,
        items: &mut [&mut ExternalReferenceRequest],
    ) {
        self.inner.resolve_external_references(context, items).await;
    }

    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        self.inner.read(context, max_age, timestamps, nodes).await?;
        nodes.iter_mut().for_each(|node| capabilities::correct_read(node, timestamps, self.rio));
        Ok(())
    }

    async fn history_read_events(
        &self,
        context: &RequestContext,
        details: &ReadEventDetails,
        nodes: &mut [&mut HistoryNode],
        timestamps: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        // async-opcua sets the status of the nodes that are no notifiers, and then has no history.
        nodes.iter_mut().for_each(|node| node.set_status(StatusCode::Good));
        _ = self.inner.history_read_events(context, details, nodes, timestamps).await;
        let mut notifiers = Vec::from_iter(nodes.iter_mut().filter(|node| node.status().is_good()));
        self.events.read_history(&self.access, context, details, &mut notifiers).await
    }

    async fn write(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        self.inner.write(context, nodes).await
    }

    async fn browse(
        &self,
        context: &RequestContext,
        nodes: &mut [BrowseNode],
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        self.inner.browse(context, nodes).await
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        context: &RequestContext,
        nodes: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        self.inner.translate_browse_paths_to_node_ids(context, nodes).await
    }

    async fn call(
        &self,
        context: &RequestContext,
        methods: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        // The dispatcher asks `access` itself, so that a refusal is logged.
        for call in methods {
            dispatch(&self.access, &self.events, &self.inner, context, call).await;
        }
        Ok(())
    }

    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        self.access.admit(context)?;
        let mut all = items.len();
        self.access.subscriptions.visit(|subscription| all += subscription.len());
        if all > self.limits.all_items() as usize {
            return Err(StatusCode::BadTooManyMonitoredItems);
        }
        self.inner.create_monitored_items(context, items).await?;
        for item in items {
            if self.is_core_without(&item.item_to_monitor().node_id) {
                item.set_status(StatusCode::BadNodeIdUnknown);
            }
            capabilities::correct_item(item, self.rio);
            self.events.delivery.add(context, item);
        }
        Ok(())
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        items.iter().for_each(|item| self.events.delivery.modify(item.handle()));
        self.inner.modify_monitored_items(context, items).await;
    }

    async fn set_monitoring_mode(
        &self,
        context: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        self.inner.set_monitoring_mode(context, mode, items).await;
    }

    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        items.iter().for_each(|item| self.events.delivery.remove(item.handle()));
        self.inner.delete_monitored_items(context, items).await;
    }
}
