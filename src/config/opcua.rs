//! The table `[opcua]`. Without the cargo feature of that name it has no effect.

#[cfg(feature = "opcua")]
mod server;

#[cfg(feature = "opcua")]
pub use pnrt_ua_layer::Settings as Opcua;
#[cfg(feature = "opcua")]
pub(super) use server::settings;

use super::schema::Key;
use super::schema::Shape::{self, *};

pub(super) const KEYS: &[Key] = &[
    ("enabled", Flag, "Whether the server runs"),
    ("listen", Text, "Its address and port. Beyond loopback it needs users and certificates"),
    ("host_names", List(&Text), "Names under which clients reach it, for its certificate"),
    ("allow_anonymous", Flag, "Clients may read without a user"),
    ("allow_unencrypted", Flag, "Adds an endpoint without security, for anonymous clients"),
    ("max_sessions", Integer, "The most sessions at once"),
    ("max_subscriptions_per_session", Integer, "The most subscriptions of one session"),
    ("max_items_per_subscription", Integer, "The most monitored items of one subscription"),
    ("max_queue_size", Integer, "The most values in a monitored item's queue"),
    ("max_message_kb", Integer, "The most KiB of a request or response"),
    ("rio_profile", RIO_PROFILE, "The server profile of remote IO"),
];
#[cfg(feature = "opcua")]
const RIO_PROFILE: Shape = Word(&server::RIO_PROFILES);
#[cfg(not(feature = "opcua"))]
const RIO_PROFILE: Shape = Text;

/// There is no server to set up.
#[cfg(not(feature = "opcua"))]
pub type Opcua = std::convert::Infallible;

#[cfg(not(feature = "opcua"))]
pub(super) fn settings(_: super::Table<'_>) -> Result<Option<Opcua>, super::Problem> {
    Ok(None)
}
