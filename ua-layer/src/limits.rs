//! How much clients may ask: told to async-opcua, which enforces it, and to the clients.

use opcua::server::address_space::{AddressSpace, NodeType};
use opcua::types::{
    DataValue, ExtensionObject, NodeId, ObjectId, QualifiedName, VariableId, Variant,
};

use crate::events::{MAX_PARAMETERS, NOTIFIER};

/// Nodes or monitored items in one request.
const OPERATIONS: usize = 10_000;
/// Publish requests that can wait for each subscription. node-opcua sends five.
const PUBLISH_REQUESTS: usize = 10;
/// Other requests that a client can have under way.
const OTHER_REQUESTS: usize = 100;
/// The bytes of a message that are set aside for each notification in it.
const NOTIFICATION_BYTES: usize = 512;
/// async-opcua keeps a thousand messages for a client that is too slow, so each has to be small.
const NOTIFICATIONS: usize = 1000;

/// The limits that a configuration can set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Sessions at once.
    pub sessions: u32,
    /// Subscriptions in a session.
    pub subscriptions: u32,
    /// Monitored items in a subscription.
    pub items: u32,
    /// Values in the queue of a monitored item.
    pub queue: u32,
    /// The size of a request or a response.
    pub message_bytes: u32,
}

impl Limits {
    /// Connections at once: one for each session, and as many for discovery and reconnecting.
    pub(crate) fn connections(self) -> usize {
        2 * self.sessions as usize
    }

    /// Monitored items in the whole server. Those of clients that have gone stay for a while.
    pub(crate) fn all_items(self) -> u32 {
        self.items.max(250_000)
    }

    /// Requests of one connection that wait for their answer.
    pub(crate) fn open_requests(self) -> usize {
        PUBLISH_REQUESTS * self.subscriptions as usize + OTHER_REQUESTS
    }

    pub(crate) fn apply(self, theirs: &mut opcua::server::Limits) {
        theirs.max_sessions = self.sessions as usize;
        theirs.max_message_size = self.message_bytes as usize;
        theirs.max_chunk_count = theirs.max_message_size.div_ceil(theirs.receive_buffer_size);
        // A longer array fails to decode, which would hide BadTooManyOperations.
        theirs.max_array_length = 10 * OPERATIONS;

        let subscriptions = &mut theirs.subscriptions;
        subscriptions.max_subscriptions_per_session = self.subscriptions as usize;
        subscriptions.max_monitored_items_per_sub = self.items as usize;
        subscriptions.max_monitored_item_queue_size = self.queue as usize;
        subscriptions.max_publish_requests_per_subscription = PUBLISH_REQUESTS;
        subscriptions.max_pending_publish_requests = PUBLISH_REQUESTS * self.subscriptions as usize;
        let per_message = (theirs.max_message_size / NOTIFICATION_BYTES).min(NOTIFICATIONS);
        subscriptions.max_notifications_per_publish = per_message as u64;
        // Messages beyond these are dropped. A client may want as few as 100 values in each.
        subscriptions.max_queued_notifications = 20 + self.items.max(self.queue) as usize / 100;

        let operations = &mut theirs.operational;
        operations.max_nodes_per_read = OPERATIONS;
        operations.max_nodes_per_register_nodes = OPERATIONS;
        operations.max_nodes_per_translate_browse_paths_to_node_ids = OPERATIONS;
        operations.max_monitored_items_per_call = OPERATIONS;
        operations.max_subscriptions_per_call = OPERATIONS;
    }

    /// Fills in the server capabilities that async-opcua leaves null. Zero means no limit.
    pub(crate) fn publish(self, space: &mut AddressSpace) {
        use VariableId::*;
        let values: [(_, Variant); 12] = [
            (Server_ServerCapabilities_MaxSessions, self.sessions.into()),
            (Server_ServerCapabilities_MaxSubscriptions, 0u32.into()),
            (Server_ServerCapabilities_MaxSubscriptionsPerSession, self.subscriptions.into()),
            (Server_ServerCapabilities_MaxMonitoredItems, self.all_items().into()),
            (Server_ServerCapabilities_MaxMonitoredItemsPerSubscription, self.items.into()),
            (Server_ServerCapabilities_MaxMonitoredItemsQueueSize, self.queue.into()),
            (Server_ServerCapabilities_MaxSelectClauseParameters, (MAX_PARAMETERS as u32).into()),
            (Server_ServerCapabilities_MaxWhereClauseParameters, (MAX_PARAMETERS as u32).into()),
            (Server_ServerCapabilities_LocaleIdArray, vec!["en".to_owned()].into()),
            (Server_ServerCapabilities_ConformanceUnits, Vec::<QualifiedName>::new().into()),
            (Server_ServerCapabilities_SoftwareCertificates, Vec::<ExtensionObject>::new().into()),
            (Server_Auditing, true.into()),
        ];
        if let Some(NodeType::Object(server)) = space.find_mut(&NodeId::from(ObjectId::Server)) {
            server.set_event_notifier(NOTIFIER);
        }
        for (id, value) in values {
            if let Some(NodeType::Variable(variable)) = space.find_mut(&NodeId::from(id)) {
                variable.set_data_value(DataValue::new_now(value));
            }
        }
    }
}
