//! Which session has a subscription. async-opcua neither lists them, nor tells of a transfer.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use opcua::server::node_manager::RequestContext;
use opcua::server::{SessionSubscriptions, Subscription, SubscriptionCache, SubscriptionState};
use opcua::sync::Mutex;

use crate::security::is_open;

#[derive(Default)]
pub(crate) struct SubscriptionIndex {
    /// The sessions that have been activated, each with whether it is still open. One that has ended
    /// stays while a subscription of its own is alive.
    sessions: Mutex<HashMap<u32, Box<dyn Fn() -> bool + Send>>>,
    /// Known from the first session on.
    cache: OnceLock<Arc<SubscriptionCache>>,
}

impl SubscriptionIndex {
    /// Notes a session that has been activated.
    pub fn add_session(&self, context: &RequestContext) {
        self.cache.get_or_init(|| context.subscriptions.clone());
        let mut sessions = self.sessions.lock();
        sessions.retain(|&id, is_open| is_open() || self.has_subscription(id));
        sessions.insert(context.session_id, Box::new(is_open(context)));
    }

    pub fn is_empty(&self) -> bool {
        self.sessions.lock().is_empty()
    }

    fn ids(&self) -> Vec<u32> {
        self.sessions.lock().keys().copied().collect()
    }

    fn subscriptions_of(&self, session: u32) -> Option<Arc<Mutex<SessionSubscriptions>>> {
        self.cache.get()?.get_session_subscriptions(session)
    }

    /// Shows `look` each subscription.
    pub fn visit(&self, mut look: impl FnMut(&Subscription)) {
        self.ids().into_iter().for_each(|session| self.visit_session(session, &mut look));
    }

    fn visit_session(&self, session: u32, look: impl FnMut(&Subscription)) {
        let Some(session) = self.subscriptions_of(session) else { return };
        let session = session.lock();
        let ids = session.subscription_ids().into_iter();
        ids.filter_map(|id| session.get(id)).filter(|it| is_alive(it)).for_each(look);
    }

    fn has_subscription(&self, session: u32) -> bool {
        let mut has_one = false;
        self.visit_session(session, |_| has_one = true);
        has_one
    }

    /// Acts on the subscription `id`, and returns its session unless it has gone. `last` is the
    /// session to ask first.
    pub fn with(&self, id: u32, last: u32, mut act: impl FnMut(&mut Subscription)) -> Option<u32> {
        let mut ask = |owner| {
            let session = self.subscriptions_of(owner)?;
            session.lock().get_mut(id).filter(|it| is_alive(it)).map(&mut act).map(|()| owner)
        };
        ask(last).or_else(|| self.ids().into_iter().find_map(ask))
    }
}

/// async-opcua keeps one that has timed out, and tells no node manager that its items have gone.
fn is_alive(subscription: &Subscription) -> bool {
    subscription.state() != SubscriptionState::Closed
}
