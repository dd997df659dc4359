//! The table `[web]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::{Table, Value};

pub(super) const KEYS: &[Key] = &[
    ("enabled", Flag, "Whether the page is served"),
    ("listen", Text, "Its address and port. Beyond loopback it needs TLS and users"),
    ("host_names", List(&Text), "Further names under which it answers"),
    ("certificate", Text, "The file of its certificate. With it the page speaks only HTTPS"),
    ("key", Text, "The file of its private key"),
    ("allow_anonymous", Flag, "It answers without a login"),
    ("allow_unencrypted", Flag, "It may do without `certificate` and `key`"),
];

/// The status page.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Web {
    /// Where it listens.
    pub listen: SocketAddr,
    /// Whether the file says so. If not, a port in use only costs the page.
    pub is_named: bool,
    /// Names under which it answers.
    pub host_names: Vec<String>,
    /// With these it speaks HTTPS.
    pub identity: Option<KeyPair>,
    /// Whether it answers without a login.
    pub allow_anonymous: bool,
}

/// The files of a certificate and its private key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct KeyPair {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

pub(super) fn key_pair(table: Table<'_>, folder: &Path) -> Result<Option<KeyPair>, Problem> {
    if table.get("certificate").or(table.get("key")).is_none() {
        return Ok(None);
    }
    let path = |key, example| table.require(key, example)?.path(folder);
    Ok(Some(KeyPair {
        certificate: path("certificate", "\"cert.pem\"")?,
        key: path("key", "\"key.pem\"")?,
    }))
}

pub(super) fn settings(root: Table<'_>, folder: &Path) -> Result<Option<Web>, Problem> {
    let table = root.table("web", KEYS)?;
    let named = table.optional("listen", address)?;
    let listen = named.unwrap_or((Ipv4Addr::LOCALHOST, 8892).into());
    let host_names = table.get("host_names").into_iter().flat_map(Value::items);
    let web = Web {
        listen,
        is_named: named.is_some(),
        host_names: host_names.map(host_name).collect::<Result<_, _>>()?,
        identity: key_pair(table, folder)?,
        allow_anonymous: table.flag_or("allow_anonymous", listen.ip().is_loopback())?,
    };
    let allow_unencrypted = table.flag_or("allow_unencrypted", listen.ip().is_loopback())?;
    let is_enabled = table.flag_or("enabled", true)?;
    if is_enabled && web.identity.is_none() && !allow_unencrypted {
        return Err(table.problem(
            format!("the status page on {listen} needs TLS"),
            "add `certificate` and `key`, or say `allow_unencrypted = true`",
        ));
    }
    Ok(is_enabled.then_some(web))
}

fn address(value: Value<'_>) -> Result<SocketAddr, Problem> {
    let text = value.text()?.to_lowercase().replace("localhost", "127.0.0.1");
    text.trim_start_matches("http://").trim_end_matches('/').parse().map_err(|_| {
        value.problem("is not an address with a port", "write it like \"127.0.0.1:8892\"")
    })
}

pub(super) fn host_name(value: Value<'_>) -> Result<String, Problem> {
    let text = value.text()?;
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    match text.parse::<IpAddr>() {
        Ok(address) => Ok(address.to_string()),
        Err(_) if text.split('.').all(is_label) => Ok(text.to_lowercase()),
        Err(_) => Err(value.problem(
            "is no host name or address",
            "write it like \"line1.example.com\" or \"192.168.0.10\", without a port",
        )),
    }
}
