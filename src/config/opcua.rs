//! The table `[opcua]`. Without the cargo feature of that name it has no effect.

use derive_setters::Setters;
use pnrt_profiles::config::Result;
#[cfg(feature = "opcua")]
pub use pnrt_ua_layer::Settings as Opcua;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// There is no server to set up.
#[cfg(not(feature = "opcua"))]
pub type Opcua = std::convert::Infallible;

/// The OPC UA server.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct OpcuaSettings {
    /// Whether the server runs.
    enabled: Option<bool>,
    /// Its address and port. Beyond loopback it needs users and certificates.
    #[setters(into)]
    listen: Option<String>,
    /// Names under which clients reach it, for its certificate.
    #[setters(into)]
    host_names: Option<Vec<String>>,
    /// Clients may read without a user.
    allow_anonymous: Option<bool>,
    /// Adds an endpoint without security, for anonymous clients.
    allow_unencrypted: Option<bool>,
    /// The most sessions at once.
    #[schemars(range(min = 1, max = 10_000))]
    max_sessions: Option<u32>,
    /// The most subscriptions of one session.
    #[schemars(range(min = 1, max = 10_000))]
    max_subscriptions_per_session: Option<u32>,
    /// The most monitored items of one subscription.
    #[schemars(range(min = 1, max = 10_000_000))]
    max_items_per_subscription: Option<u32>,
    /// The most values in a monitored item's queue.
    #[schemars(range(min = 1, max = 1_000_000))]
    max_queue_size: Option<u32>,
    /// The most KiB of a request or response.
    #[schemars(range(min = 64, max = 262_144))]
    max_message_kb: Option<u32>,
    /// The server profile of remote IO.
    rio_profile: Option<RioProfile>,
}

/// The server profiles of OPC 30142.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum RioProfile {
    Base,
    Group,
    GroupedChannels,
    FullGroupedChannels,
}

impl OpcuaSettings {
    #[cfg(not(feature = "opcua"))]
    pub(super) fn check(&self) -> Result<Option<Opcua>> {
        Ok(None)
    }

    #[cfg(feature = "opcua")]
    pub(super) fn check(&self) -> Result<Option<Opcua>> {
        use pnrt_profiles::config::{Invalid, each};
        use pnrt_ua_layer::{Limits, RioProfile as Served};

        use super::web::{host_name, listen_address};

        let listen = listen_address(&self.listen, "opc.tcp://", 4840)?;
        let is_local = listen.ip().is_loopback();
        let allow_anonymous = self.allow_anonymous.unwrap_or(is_local);
        let allow_unencrypted = self.allow_unencrypted.unwrap_or(is_local && allow_anonymous);
        if allow_unencrypted && !allow_anonymous {
            return Err(Invalid::key(
                "allow_unencrypted",
                "serves anonymous clients only, since a password needs a secure endpoint",
                "remove it, or set `allow_anonymous = true`",
            ));
        }
        let rio_profile = self.rio_profile.map(|profile| match profile {
            RioProfile::Base => Served::Base,
            RioProfile::Group => Served::Group,
            RioProfile::GroupedChannels => Served::GroupedChannels,
            RioProfile::FullGroupedChannels => Served::FullGroupedChannels,
        });
        let server = Opcua {
            listen,
            host_names: each("host_names", &self.host_names, |it| host_name(it))?,
            allow_anonymous,
            allow_unencrypted,
            rio_profile: rio_profile.unwrap_or_default(),
            limits: Limits {
                sessions: self.max_sessions.unwrap_or(100),
                subscriptions: self.max_subscriptions_per_session.unwrap_or(100),
                items: self.max_items_per_subscription.unwrap_or(100_000),
                queue: self.max_queue_size.unwrap_or(10_000),
                message_bytes: self.max_message_kb.unwrap_or(4096) * 1024,
            },
        };
        Ok(self.enabled.unwrap_or(true).then_some(server))
    }
}
