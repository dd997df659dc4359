//! Brings events to the monitored items of all subscriptions.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use opcua::server::node_manager::RequestContext;
use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, ServerHandle, Subscription};
use opcua::sync::Mutex;
use opcua::types::{AttributeId, DataValue};
use tokio::sync::Notify;

use super::item::{DeliveryContext, Item};
use super::{Event, NOTIFIER};
use crate::security::Access;

/// How often a full queue is looked at while events wait for it.
const POLL: Duration = Duration::from_millis(10);

/// The items that an event is offered to.
#[derive(Clone, Copy)]
pub(super) enum Recipients {
    All,
    Subscription(u32),
    Item(MonitoredItemHandle),
}

impl Recipients {
    fn includes(self, item: MonitoredItemHandle) -> bool {
        match self {
            Self::All => true,
            Self::Subscription(id) => id == item.subscription_id,
            Self::Item(to) => to == item,
        }
    }
}

#[derive(Default)]
pub(crate) struct Delivery {
    pending: Mutex<Vec<(Recipients, Arc<Event>)>>,
    raised: Notify,
    /// By the ids of their subscriptions.
    groups: Mutex<HashMap<u32, SubscriptionItems>>,
}

struct SubscriptionItems {
    session: u32,
    items: HashMap<u32, Item>,
}

impl Delivery {
    pub(super) fn offer(&self, to: Recipients, events: impl IntoIterator<Item = Arc<Event>>) {
        self.pending.lock().extend(events.into_iter().map(|event| (to, event)));
        self.raised.notify_one();
    }

    /// Takes on an item that a node manager has accepted, if it is for events.
    pub fn add(&self, context: &RequestContext, request: &mut CreateMonitoredItem) {
        let (target, handle) = (request.item_to_monitor(), request.handle());
        if target.attribute_id == AttributeId::EventNotifier && request.status_code().is_good() {
            let mut groups = self.groups.lock();
            let group = SubscriptionItems { session: context.session_id, items: HashMap::new() };
            let group = groups.entry(handle.subscription_id).or_insert(group);
            let item = Item::new(target.node_id.clone(), context.token.clone());
            group.items.insert(handle.monitored_item_id, item);
            // async-opcua sends a data change in any case, and would make it a Bad one.
            request.set_initial_value(DataValue::new_now(NOTIFIER.bits()));
        }
    }

    /// Follows a change of the item, which may have another filter now.
    pub fn modify(&self, handle: MonitoredItemHandle) {
        let mut groups = self.groups.lock();
        let group = groups.get_mut(&handle.subscription_id);
        if let Some(item) = group.and_then(|group| group.items.get_mut(&handle.monitored_item_id)) {
            item.filter = None;
        }
    }

    pub fn remove(&self, handle: MonitoredItemHandle) {
        let mut groups = self.groups.lock();
        if let Some(group) = groups.get_mut(&handle.subscription_id) {
            group.items.remove(&handle.monitored_item_id);
            if group.items.is_empty() {
                groups.remove(&handle.subscription_id);
            }
        }
    }

    /// Delivers for ever. It sleeps while no event waits.
    pub(super) async fn run(&self, server: &ServerHandle, access: &Access) {
        loop {
            match self.round(server, access) {
                true => _ = tokio::time::timeout(POLL, self.raised.notified()).await,
                false => self.raised.notified().await,
            }
        }
    }

    /// Returns whether events are left waiting.
    fn round(&self, server: &ServerHandle, access: &Access) -> bool {
        let pending = std::mem::take(&mut *self.pending.lock());
        let (types, mut is_waiting) = (server.type_tree().read(), false);
        let half_a_message = server.info().config.limits.max_message_size / 2;
        self.groups.lock().retain(|&subscription_id, group| {
            let SubscriptionItems { session, items } = group;
            let bytes = half_a_message.div_ceil(items.len().max(1));
            let context = DeliveryContext { access, types: &*types, bytes };
            let feed = |subscription: &mut Subscription| {
                for (&monitored_item_id, item) in &mut *items {
                    let handle = MonitoredItemHandle { subscription_id, monitored_item_id };
                    let offered = pending.iter().filter(|(to, _)| to.includes(handle));
                    let offered = offered.map(|(_, event)| event);
                    is_waiting |= item.feed(subscription, monitored_item_id, offered, &context);
                }
            };
            access
                .subscriptions
                .with(subscription_id, *session, feed)
                .map(|it| *session = it)
                .is_some()
        });
        is_waiting
    }
}
