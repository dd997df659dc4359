//! Which session has a subscription. async-opcua neither lists them, nor tells of a transfer.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Weak};

use opcua::server::node_manager::RequestContext;
use opcua::server::{Subscription, SubscriptionCache, SubscriptionState};
use opcua::sync::Mutex;

/// The sessions that have been activated. One that has ended stays while its subscriptions do.
#[derive(Default)]
pub(crate) struct Owners(Mutex<HashMap<u32, Weak<dyn Any + Send + Sync>>>);

impl Owners {
    /// Notes a session that has been activated.
    pub fn greet(&self, context: &RequestContext) {
        let mut sessions = self.0.lock();
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.insert(context.session_id, Arc::downgrade(&context.session) as _);
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    fn ids(&self) -> Vec<u32> {
        self.0.lock().keys().copied().collect()
    }

    /// What `look` makes of each subscription.
    pub fn map<T>(&self, cache: &SubscriptionCache, look: impl Fn(&Subscription) -> T) -> Vec<T> {
        let mut found = Vec::new();
        for session in self.ids().into_iter().filter_map(|id| cache.get_session_subscriptions(id)) {
            let session = session.lock();
            let ids = session.subscription_ids().into_iter();
            found.extend(ids.filter_map(|id| session.get(id)).filter(|it| is_alive(it)).map(&look));
        }
        found
    }

    /// Acts on the subscription `id`, unless it has gone. `owner` is its last known session.
    pub fn with<T>(
        &self,
        cache: &SubscriptionCache,
        id: u32,
        owner: &mut u32,
        act: impl FnOnce(&mut Subscription) -> T,
    ) -> Option<T> {
        let ask = |session_id| {
            let session = cache.get_session_subscriptions(session_id)?;
            let is_owner = session.lock().contains(id);
            is_owner.then_some((session_id, session))
        };
        let (session_id, session) = ask(*owner).or_else(|| self.ids().into_iter().find_map(ask))?;
        *owner = session_id;
        session.lock().get_mut(id).filter(|it| is_alive(it)).map(act)
    }
}

/// async-opcua keeps one that has timed out, and tells no node manager that its items have gone.
fn is_alive(subscription: &Subscription) -> bool {
    subscription.state() != SubscriptionState::Closed
}
