//! The table `[web]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use derive_setters::Setters;
use pnrt_monitor::config::KeyPair;
use pnrt_profiles::config::{Invalid, Result, each, required};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::optional_path;

/// The status page and the metrics.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct WebSettings {
    /// Whether the page is served.
    enabled: Option<bool>,
    /// Its address and port. Beyond loopback it needs TLS and users.
    listen: Option<String>,
    /// Further names under which it answers.
    host_names: Option<Vec<String>>,
    /// The file of its certificate. With it the page speaks only HTTPS.
    certificate: Option<String>,
    /// The file of its private key.
    key: Option<String>,
    /// It answers without a login.
    allow_anonymous: Option<bool>,
    /// It may do without `certificate` and `key`.
    allow_unencrypted: Option<bool>,
}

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

impl WebSettings {
    pub(super) fn check(&self, folder: &Path) -> Result<Option<Web>> {
        let listen = listen_address(&self.listen, "http://", 8892)?;
        let is_local = listen.ip().is_loopback();
        let web = Web {
            listen,
            is_named: self.listen.is_some(),
            host_names: each("host_names", &self.host_names, |it| host_name(it))?,
            identity: key_pair(folder, &self.certificate, &self.key)?,
            allow_anonymous: self.allow_anonymous.unwrap_or(is_local),
        };
        let is_enabled = self.enabled.unwrap_or(true);
        if is_enabled && web.identity.is_none() && !self.allow_unencrypted.unwrap_or(is_local) {
            return Err(Invalid::table(
                format!("the status page on {listen} needs TLS"),
                "add `certificate` and `key`, or say `allow_unencrypted = true`",
            ));
        }
        Ok(is_enabled.then_some(web))
    }
}

pub(super) fn key_pair(
    folder: &Path,
    certificate: &Option<String>,
    key: &Option<String>,
) -> Result<Option<KeyPair>> {
    if certificate.is_none() && key.is_none() {
        return Ok(None);
    }
    let path = |name, value, example| required(name, optional_path(folder, name, value)?, example);
    Ok(Some(KeyPair {
        certificate: path("certificate", certificate, "\"cert.pem\"")?,
        key: path("key", key, "\"key.pem\"")?,
    }))
}

/// The address in the key `listen`, which may be a URL with this `scheme`, or else `port` on loopback.
pub(super) fn listen_address(text: &Option<String>, scheme: &str, port: u16) -> Result<SocketAddr> {
    let usual = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let Some(text) = text else { return Ok(usual) };
    let text = text.to_lowercase().replace("localhost", "127.0.0.1");
    text.trim_start_matches(scheme).trim_end_matches('/').parse().map_err(|_| {
        Invalid::key(
            "listen",
            "is not an address with a port",
            format!("write it like \"{usual}\""),
        )
    })
}

pub(super) fn host_name(text: &str) -> Result<String> {
    let is_label = |label: &str| {
        !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    match text.parse::<IpAddr>() {
        Ok(address) => Ok(address.to_string()),
        Err(_) if text.split('.').all(is_label) => Ok(text.to_lowercase()),
        Err(_) => Err(Invalid::value(
            "is no host name or address",
            "write it like \"line1.example.com\" or \"192.168.0.10\", without a port",
        )),
    }
}
