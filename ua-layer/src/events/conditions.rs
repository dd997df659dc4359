//! The last event of each retained condition, and ConditionRefresh (OPC 10000-9, 5.5.7 and 5.5.8).

use std::collections::HashMap;
use std::sync::Arc;

use opcua::server::MonitoredItemHandle;
use opcua::server::node_manager::{MethodCall, RequestContext};
use opcua::sync::Mutex;
use opcua::types::{
    Argument, AttributeId, DataTypeId, MethodId, NodeId, ObjectTypeId, StatusCode, Variant,
};

use super::delivery::Recipients;
use super::{CONDITION_ID, Event, Events};
use crate::methods::{Outcome, arguments};

/// Each takes one argument more than the one before: a subscription, and an item of it.
pub(crate) const REFRESH_METHODS: [MethodId; 2] =
    [MethodId::ConditionType_ConditionRefresh, MethodId::ConditionType_ConditionRefresh2];

#[derive(Default)]
pub(super) struct Conditions(Mutex<HashMap<NodeId, Arc<Event>>>);

impl Conditions {
    pub fn note(&self, event: &Arc<Event>) {
        let Some(id) = event.node(CONDITION_ID) else { return };
        match event.get("Retain") {
            Some(Variant::Boolean(true)) => self.0.lock().insert(id.clone(), event.clone()),
            _ => self.0.lock().remove(id),
        };
    }

    pub fn forget(&self, id: &NodeId) {
        self.0.lock().remove(id);
    }
}

impl Events {
    /// Answers a call of one of the [`REFRESH_METHODS`].
    pub fn refresh(&self, context: &RequestContext, call: &MethodCall) -> Outcome {
        if *call.object_id() != ObjectTypeId::ConditionType {
            return Err(StatusCode::BadMethodInvalid.into());
        }
        let id =
            Argument { data_type: DataTypeId::UInt32.into(), value_rank: -1, ..Default::default() };
        let inputs =
            vec![id; 1 + usize::from(*call.method_id() == NodeId::from(REFRESH_METHODS[1]))];
        arguments::check(&inputs, call.arguments(), &*context.type_tree.read())?;
        let to = target(context, call.arguments())?;

        let marker = |kind, message| Arc::new(Event::of_server(kind, 1, message));
        let mut events = Vec::from_iter(self.conditions.0.lock().values().cloned());
        events.sort_by_key(|event| event.ticks());
        events.insert(0, marker(ObjectTypeId::RefreshStartEventType, "The refresh starts"));
        events.push(marker(ObjectTypeId::RefreshEndEventType, "The refresh has ended"));
        self.delivery.offer(to, events);
        Ok(Vec::new())
    }
}

/// The caller's own subscription or item.
fn target(context: &RequestContext, arguments: &[Variant]) -> Result<Recipients, StatusCode> {
    let [Variant::UInt32(id), rest @ ..] = arguments else {
        return Err(StatusCode::BadInvalidArgument);
    };
    let session = context.subscriptions.get_session_subscriptions(context.session_id);
    let session = session.as_ref().map(|session| session.lock());
    let subscription = session.as_ref().and_then(|session| session.get(*id));
    let subscription = subscription.ok_or(StatusCode::BadSubscriptionIdInvalid)?;
    let [Variant::UInt32(item)] = rest else { return Ok(Recipients::Subscription(*id)) };
    match subscription.get(item).map(|item| item.item_to_monitor().attribute_id) {
        Some(AttributeId::EventNotifier) => Ok(Recipients::Item(MonitoredItemHandle {
            subscription_id: *id,
            monitored_item_id: *item,
        })),
        _ => Err(StatusCode::BadMonitoredItemIdInvalid),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_condition_is_kept_by_its_last_event_while_that_retains_it() {
        let conditions = Conditions::default();
        let events = [(1, true), (2, true), (1, false), (2, true)].map(|(id, retain)| {
            let event = Event::of_server(ObjectTypeId::AlarmConditionType, 1, "");
            Arc::new(event.with(CONDITION_ID, NodeId::new(1, id)).with("Retain", retain))
        });
        events.iter().for_each(|event| conditions.note(event));
        assert_eq!(Vec::from_iter(conditions.0.lock().values()), [&events[3]]);
    }
}
