//! Which session has a subscription. async-opcua neither lists them, nor tells of a transfer.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock, Weak};

use opcua::server::node_manager::RequestContext;
use opcua::server::{SessionSubscriptions, Subscription, SubscriptionCache, SubscriptionState};
use opcua::sync::Mutex;

#[derive(Default)]
pub(crate) struct Owners {
    /// The sessions that have been activated. One that has ended stays while its subscriptions do.
    sessions: Mutex<HashMap<u32, Weak<dyn Any + Send + Sync>>>,
    /// Known from the first session on.
    cache: OnceLock<Arc<SubscriptionCache>>,
}

impl Owners {
    /// Notes a session that has been activated.
    pub fn greet(&self, context: &RequestContext) {
        self.cache.get_or_init(|| context.subscriptions.clone());
        let mut sessions = self.sessions.lock();
        sessions.retain(|_, session| session.strong_count() > 0);
        sessions.insert(context.session_id, Arc::downgrade(&context.session) as _);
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
        for session in self.ids().into_iter().filter_map(|id| self.subscriptions_of(id)) {
            let session = session.lock();
            let ids = session.subscription_ids().into_iter();
            ids.filter_map(|id| session.get(id)).filter(|it| is_alive(it)).for_each(&mut look);
        }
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
