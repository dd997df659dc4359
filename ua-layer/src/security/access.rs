//! The endpoints, the logins, and whether a session may still be served.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use opcua::crypto::SecurityPolicy;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::server::node_manager::RequestContext;
use opcua::server::{ServerBuilder, ServerEndpoint};
use opcua::sync::{Mutex, RwLock};
use opcua::types::{MessageSecurityMode, NodeId, StatusCode, UserTokenPolicy, UserTokenType};
use pnrt_access::{MAX_NAME, Role, Throttle, User, UserError, Users};
use tokio::task::spawn_blocking;
use tracing::{info, warn};

use super::roles::may_call;
use crate::events::Event;
use crate::subscriptions::SubscriptionIndex;
use crate::{Certificate, Clients, Error, Identity, Pki, Settings};

const POLICIES: [SecurityPolicy; 3] = [
    SecurityPolicy::Aes128Sha256RsaOaep,
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Aes256Sha256RsaPss,
];
/// Before the name in a user's token, so that no user passes for async-opcua's anonymous one.
const USER: &str = "user:";
/// How long the removal of a user takes to reach open sessions.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Access {
    allow_anonymous: bool,
    allow_unencrypted: bool,
    state: Option<Arc<State>>,
    throttle: Throttle,
    pub clients: Clients,
    pub subscriptions: Arc<SubscriptionIndex>,
}

/// What is in the state directory.
struct State {
    pki: Pki,
    database: Mutex<Users>,
    /// A copy for the server's thread, which must not wait for the database.
    users: RwLock<BTreeMap<String, User>>,
}

impl State {
    fn open(directory: &Path, settings: &Settings, identity: &Identity) -> Result<Self, Error> {
        let (database, pki) = (Users::open(directory)?, Pki::open(directory)?);
        let (users, own) = (database.all()?, pki.start(identity)?);
        info!("OPC UA certificate {}, valid until {}", own.thumbprint(), own.last_day());
        let Identity { uri, hosts } = own.identity();
        let mut wanted = settings.host_names.iter().cloned().chain([settings.host()]);
        let missing = wanted.find(|name| !hosts.iter().any(|host| host.eq_ignore_ascii_case(name)));
        if let Some(name) = (uri != identity.uri).then(|| identity.uri.clone()).or(missing) {
            warn!(
                "the certificate does not name {name}, so clients may refuse it; run `pnrt cert renew CONFIG`"
            );
        }
        if !own.is_current() {
            warn!("the certificate is not valid today; set the clock, or run `pnrt cert renew`");
        }
        if users.is_empty() && !settings.allow_anonymous {
            warn!("nobody can log in to OPC UA yet; run `pnrt user add`");
        }
        Ok(Self { pki, database: Mutex::new(database), users: RwLock::new(users) })
    }

    fn reload(&self) -> Result<(), UserError> {
        // Held to the end, or an older copy could replace a newer one.
        let database = self.database.lock();
        let users = database.all()?;
        *self.users.write() = users;
        Ok(())
    }

    /// Blocks for the database and the hash. The error is for the log, not for the client.
    fn log_in(&self, name: &str, password: &Password) -> Result<User, UserError> {
        self.reload()?;
        let found = self.users.read().get(name).cloned();
        User::log_in(found.ok_or_else(|| UserError::Unknown(name.into())), password.get())
    }
}

impl Access {
    /// Makes the server's certificate if there is none yet.
    pub fn open(
        settings: &Settings,
        identity: &Identity,
        state_dir: Option<&Path>,
    ) -> Result<Self, Error> {
        let state = state_dir.map(|directory| State::open(directory, settings, identity));
        Ok(Self {
            allow_anonymous: settings.allow_anonymous,
            allow_unencrypted: settings.allow_unencrypted,
            state: state.transpose()?.map(Arc::new),
            throttle: Throttle::default(),
            clients: Clients::default(),
            subscriptions: Arc::default(),
        })
    }

    /// Gives the server its endpoints and certificates, and takes over its logins.
    pub fn apply(self: &Arc<Self>, mut builder: ServerBuilder) -> ServerBuilder {
        use MessageSecurityMode::{Sign, SignAndEncrypt};
        let secure = POLICIES.map(|policy| [(policy, Sign), (policy, SignAndEncrypt)]);
        let secure = secure.into_iter().flatten().filter(|_| self.state.is_some());
        let open = (SecurityPolicy::None, MessageSecurityMode::None);
        for (policy, mode) in secure.chain(self.allow_unencrypted.then_some(open)) {
            let endpoint = ServerEndpoint::new("/", policy, mode, &[]);
            builder = builder.add_endpoint(format!("{policy} {mode}"), endpoint);
        }
        builder = builder.with_authenticator(self.clone());
        match &self.state {
            Some(state) => state.pki.apply(builder),
            // async-opcua always makes its certificate folders, unless that is impossible.
            None => builder.pki_dir("/dev/null"),
        }
    }

    /// Follows the state directory for ever, and logs the clients that async-opcua has turned away.
    pub async fn follow(self: Arc<Self>) {
        let Some(state) = &self.state else { return std::future::pending().await };
        let mut known: Option<Vec<_>> = None;
        loop {
            let (state, before) = (state.clone(), known.take());
            let look = move || {
                // The last copy stays. A login fails meanwhile, and logs the cause.
                _ = state.reload();
                _ = state.pki.check_own().inspect_err(|error| tracing::error!("{error}"));
                let files = state.pki.prune_rejected().ok()?;
                let new = files
                    .iter()
                    .filter(|&file| before.as_ref().is_some_and(|old| !old.contains(file)));
                for client in new.filter_map(|file| Certificate::read(file).ok()) {
                    let (subject, thumbprint) = (client.subject(), client.thumbprint());
                    warn!(
                        "the client {subject:.200} is not trusted; to let it in, run `pnrt cert trust {thumbprint} CONFIG`"
                    );
                }
                Some(files)
            };
            known = spawn_blocking(look).await.ok().flatten();
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }

    /// Whether the session behind a request may be served.
    pub fn admit(&self, context: &RequestContext) -> Result<(), StatusCode> {
        let session = context.session.read();
        if let Some(client) = session.client_certificate().cloned().map(Certificate) {
            let uri = client.identity().uri;
            if uri.is_empty() || uri != session.application_description().application_uri.as_ref() {
                return Err(StatusCode::BadCertificateUriInvalid);
            }
            if !self.state.as_ref().is_some_and(|state| state.pki.trusts(&client)) {
                return Err(StatusCode::BadCertificateUntrusted);
            }
        }
        let is_known = context.token.is_anonymous() || self.user(&context.token).is_some();
        if is_known { Ok(()) } else { Err(StatusCode::BadUserAccessDenied) }
    }

    /// An audit event is for security administrators, and for the user whom it is about.
    pub fn may_see(&self, token: &UserToken, event: &Event) -> bool {
        event.audited_user().is_none_or(|audited| {
            let is_own = user_name(token) == Some(audited);
            self.user(token).is_some_and(|user| is_own || user.roles.contains(&Role::SecurityAdmin))
        })
    }

    fn user(&self, token: &UserToken) -> Option<User> {
        self.state.as_ref()?.users.read().get(user_name(token)?).cloned()
    }
}

/// `None` for an anonymous session.
pub(crate) fn user_name(token: &UserToken) -> Option<&str> {
    token.0.strip_prefix(USER)
}

#[async_trait]
impl AuthManager for Access {
    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let policy = endpoint.security_policy();
        // Naming the policy has clients encrypt the password, also where messages are only signed.
        let password = (policy != SecurityPolicy::None).then(|| UserTokenPolicy {
            policy_id: user_pass_security_policy_id(endpoint),
            token_type: UserTokenType::UserName,
            security_policy_uri: policy.to_uri().into(),
            ..UserTokenPolicy::default()
        });
        self.allow_anonymous.then(UserTokenPolicy::anonymous).into_iter().chain(password).collect()
    }

    async fn authenticate_anonymous_token(
        &self,
        endpoint: &ServerEndpoint,
    ) -> Result<(), opcua::types::Error> {
        if !self.allow_anonymous {
            warn!("anonymous login refused: `allow_anonymous` is off");
            let status = StatusCode::BadIdentityTokenRejected;
            return Err(opcua::types::Error::new(status, "a user is needed"));
        }
        info!("anonymous login accepted, security {}", endpoint.security_mode);
        Ok(())
    }

    async fn authenticate_username_identity_token(
        &self,
        endpoint: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, opcua::types::Error> {
        // One character more than any user has is enough for the log.
        let name: String = name.chars().take(MAX_NAME + 1).collect();
        let (state, user, password) = (self.state.clone(), name.clone(), password.clone());
        let check = move || state.ok_or(UserError::Unknown(user.clone()))?.log_in(&user, &password);
        match self.throttle.attempt(&name, check).await {
            Ok(user) => {
                let (roles, mode) = (user.role_names(), &endpoint.security_mode);
                info!("login of {name:?} accepted as {roles}, security {mode}");
                Ok(UserToken(format!("{USER}{name}")))
            }
            Err(cause) => {
                warn!("login of {name:?} refused: {cause}");
                Err(opcua::types::Error::new(StatusCode::BadUserAccessDenied, "login refused"))
            }
        }
    }

    fn is_user_executable(&self, token: &UserToken, method: &NodeId) -> bool {
        may_call(&self.user(token).map(|user| user.roles).unwrap_or_default(), method)
    }
}
