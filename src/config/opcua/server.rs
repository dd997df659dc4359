//! The server's settings.

use std::net::{Ipv4Addr, SocketAddr};

use pnrt_ua_layer::{Limits, RioProfile, Settings};

use crate::config::Problem;
use crate::config::table::{Table, Value};
use crate::config::web::host_name;

pub(super) const RIO_PROFILES: [(&str, RioProfile); 4] = [
    ("base", RioProfile::Base),
    ("group", RioProfile::Group),
    ("grouped-channels", RioProfile::GroupedChannels),
    ("full-grouped-channels", RioProfile::FullGroupedChannels),
];

pub(in crate::config) fn settings(table: Table<'_>) -> Result<Option<Settings>, Problem> {
    let listen = table.optional("listen", address)?.unwrap_or((Ipv4Addr::LOCALHOST, 4840).into());
    let is_local = listen.ip().is_loopback();
    let allow_anonymous = table.flag_or("allow_anonymous", is_local)?;
    let allow_unencrypted = table.optional("allow_unencrypted", |value| match value.flag()? {
        true if !allow_anonymous => Err(value.problem(
            "serves anonymous clients only, since a password needs a secure endpoint",
            "remove it, or set `allow_anonymous = true`",
        )),
        allowed => Ok(allowed),
    })?;
    let host_names = table.get("host_names").into_iter().flat_map(Value::items);
    let settings = Settings {
        listen,
        host_names: host_names.map(host_name).collect::<Result<_, _>>()?,
        allow_anonymous,
        allow_unencrypted: allow_unencrypted.unwrap_or(is_local && allow_anonymous),
        rio_profile: table
            .optional("rio_profile", |it| it.choice(&RIO_PROFILES))?
            .unwrap_or_default(),
        limits: Limits {
            sessions: table.integer_or("max_sessions", 1..=10_000, 100)?,
            subscriptions: table.integer_or("max_subscriptions_per_session", 1..=10_000, 100)?,
            items: table.integer_or("max_items_per_subscription", 1..=10_000_000, 100_000)?,
            queue: table.integer_or("max_queue_size", 1..=1_000_000, 10_000)?,
            message_bytes: table.integer_or("max_message_kb", 64..=262_144, 4096)? * 1024,
        },
    };
    Ok(table.flag_or("enabled", true)?.then_some(settings))
}

fn address(value: Value<'_>) -> Result<SocketAddr, Problem> {
    let text = value.text()?.to_lowercase().replace("localhost", "127.0.0.1");
    text.trim_start_matches("opc.tcp://").parse().map_err(|_| {
        value.problem("is not an address with a port", "write it like \"127.0.0.1:4840\"")
    })
}
