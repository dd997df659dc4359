//! The table `[opcua]`. Without the cargo feature of that name it has no effect.

#[cfg(feature = "opcua")]
mod server;

#[cfg(feature = "opcua")]
pub use pnrt_ua_layer::Settings as Opcua;
#[cfg(feature = "opcua")]
pub(super) use server::settings;

pub(super) const KEYS: &[&str] = &[
    "enabled",
    "listen",
    "host_names",
    "allow_anonymous",
    "allow_unencrypted",
    "max_sessions",
    "max_subscriptions_per_session",
    "max_items_per_subscription",
    "max_queue_size",
    "max_message_kb",
    "rio_profile",
];

/// There is no server to set up.
#[cfg(not(feature = "opcua"))]
pub type Opcua = std::convert::Infallible;

#[cfg(not(feature = "opcua"))]
pub(super) fn settings(_: super::Table<'_>) -> Result<Option<Opcua>, super::Problem> {
    Ok(None)
}
