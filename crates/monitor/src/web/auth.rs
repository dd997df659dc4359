//! Who gets an answer: the check of the Host header, and the login.

use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, HeaderValue};
use hyper::http::uri::Authority;
use pnrt_access::{MAX_NAME, Peer, Throttle, User, Users};
use tokio::task::spawn_blocking;

/// One connection.
pub(crate) struct Connection {
    pub peer: Arc<Peer>,
    /// Its last good login, so that not every request costs a hash.
    known: Mutex<Option<(HeaderValue, User)>>,
}

impl Connection {
    pub fn new(peer: Arc<Peer>) -> Arc<Self> {
        Arc::new(Self { peer, known: Mutex::default() })
    }
}

pub(crate) struct Authenticator {
    host_names: Vec<String>,
    users: Option<Arc<Mutex<Users>>>,
    throttle: Throttle,
}

impl Authenticator {
    pub fn new(host_names: Vec<String>, users: Option<Users>) -> Self {
        Self {
            host_names,
            users: users.map(|it| Arc::new(it.into())),
            throttle: Throttle::default(),
        }
    }

    /// A foreign page can point a name of its own at this server and then read it. It cannot do so
    /// with an address.
    pub fn knows_host(&self, headers: &HeaderMap) -> bool {
        let mut hosts = headers.get_all(HOST).iter();
        let host = hosts.next().filter(|_| hosts.next().is_none());
        let Some(Ok(authority)) = host.map(|host| Authority::try_from(host.as_bytes())) else {
            return false;
        };
        let host = authority.host().trim_end_matches('.').to_lowercase();
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || host == "localhost"
            || self.host_names.contains(&host)
    }

    /// The user is looked up for each request, so a removal or a new password counts at once.
    pub async fn admits(&self, client: &Connection, headers: &HeaderMap) -> bool {
        let Some(users) = self.users.clone() else { return true };
        let Some(header) = headers.get(AUTHORIZATION) else { return false };
        let Some((name, password)) = credentials(header) else { return false };
        let look_up = {
            let name = name.clone();
            move || users.lock().unwrap_or_else(PoisonError::into_inner).get(&name)
        };
        let Ok(user) = spawn_blocking(look_up).await else { return false };
        let known = || client.known.lock().unwrap_or_else(PoisonError::into_inner);
        if known()
            .as_ref()
            .is_some_and(|(old, was)| old == header && user.as_ref().ok() == Some(was))
        {
            return true;
        }
        // Logged from in there, since a client may hang up before its answer.
        let (who, from) = (name.clone(), client.peer.address.ip());
        let check = move || {
            User::log_in(user, &password).inspect_err(|cause| {
                tracing::warn!("web login of {who:?} from {from} refused: {cause}")
            })
        };
        let login = self.throttle.attempt(&name, check).await;
        client.peer.login.store(login.is_ok().into(), Relaxed);
        *known() = login.ok().map(|user| (header.clone(), user));
        known().is_some()
    }
}

/// Name and password of HTTP's Basic scheme. The name is cut short for the log, but stays
/// longer than any user's, so that a cut one matches nobody.
fn credentials(header: &HeaderValue) -> Option<(String, String)> {
    let (scheme, encoded) = header.to_str().ok()?.split_once(' ')?;
    let decoded = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
    let (name, password) = decoded.split_once(':')?;
    scheme
        .eq_ignore_ascii_case("basic")
        .then(|| (name.chars().take(MAX_NAME + 1).collect(), password.into()))
}
