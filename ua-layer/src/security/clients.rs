//! The sessions that are open, for the status. async-opcua does not list them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use opcua::server::node_manager::RequestContext;
use opcua::sync::Mutex;

use super::user_name;

/// The most characters of a name that a client gives itself.
const MAX_NAME: usize = 200;

/// An activated session. The names are the client's own.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Client {
    pub application: String,
    pub application_uri: String,
    /// `None` for an anonymous one.
    pub user: Option<String>,
    pub security_mode: String,
    pub since: SystemTime,
}

/// Tells whether the session of a request is still open, for the same user. async-opcua does not
/// say when one ends, and subscriptions can keep its object alive.
pub(crate) fn is_open(context: &RequestContext) -> impl Fn() -> bool + Send + Sync + use<> {
    let session = Arc::downgrade(&context.session);
    let user = context.session.read().user_token().cloned();
    move || {
        // One that is being changed is in use. To wait for it could block the server's thread.
        session.upgrade().is_some_and(|session| {
            session.try_read().is_none_or(|it| {
                it.is_activated()
                    && it.deadline() > Instant::now()
                    && it.user_token() == user.as_ref()
            })
        })
    }
}

/// The client, the id of its secure channel, and whether it is still open.
type Session = (Client, u32, Box<dyn Fn() -> bool + Send>);

/// The sessions of a server, by their ids.
#[derive(Clone, Default)]
pub struct Clients(Arc<Mutex<BTreeMap<u32, Session>>>);

impl Clients {
    /// Notes a session that has been activated.
    pub(crate) fn greet(&self, context: &RequestContext) {
        let client = {
            let session = context.session.read();
            let application = session.application_description();
            let short = |name: &str| name.chars().take(MAX_NAME).collect();
            Client {
                application: short(application.application_name.text.as_ref()),
                application_uri: short(application.application_uri.as_ref()),
                user: user_name(&context.token).map(String::from),
                security_mode: session.message_security_mode().to_string(),
                since: SystemTime::now(),
            }
        };
        let channel = context.session.read().secure_channel_id();
        let mut clients = self.0.lock();
        clients.retain(|_, (.., is_open)| is_open());
        clients.insert(context.session_id, (client, channel, Box::new(is_open(context))));
    }

    /// Whether a secure channel carries one that is open.
    pub(crate) fn has_session(&self, channel: u32) -> bool {
        self.0.lock().values().any(|(_, own, is_open)| *own == channel && is_open())
    }

    /// Those that are open now, the oldest first.
    pub fn list(&self) -> Vec<Client> {
        self.0
            .lock()
            .values()
            .filter(|(.., is_open)| is_open())
            .map(|(it, ..)| it.clone())
            .collect()
    }
}

impl std::fmt::Debug for Clients {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Clients")
    }
}
