//! The table `[mqtt]`.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use derive_setters::Setters;
use pnrt_monitor::config::Mqtt;
use pnrt_profiles::config::{Invalid, Result, optional, required};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::optional_path;
use super::web::key_pair;

/// OPC UA PubSub over MQTT.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct MqttSettings {
    /// Whether it publishes.
    enabled: Option<bool>,
    /// `mqtt://HOST`, or with TLS `mqtts://HOST`, either with `:PORT`. It is required.
    broker: Option<String>,
    /// In place of the name of the device or tap. It is also the MQTT client id.
    publisher_id: Option<String>,
    /// The first levels of all topics.
    prefix: Option<String>,
    /// The time between two messages with a station's values.
    #[schemars(range(min = 10, max = 60_000))]
    #[setters(into = false)]
    interval_ms: Option<u32>,
    /// The most KiB that wait for the broker.
    #[schemars(range(min = 16, max = 1 << 20))]
    #[setters(into = false)]
    queue_kb: Option<u32>,
    /// The user at the broker.
    user: Option<String>,
    /// A file whose first line is the password.
    password_file: Option<String>,
    /// The authorities that may sign the broker's certificate.
    ca_file: Option<String>,
    /// The file of a client certificate, if the broker asks for one.
    certificate: Option<String>,
    /// The file of its private key.
    key: Option<String>,
    /// Lets a password go to an `mqtt://` broker.
    allow_unencrypted: Option<bool>,
}

impl MqttSettings {
    pub(super) fn check(&self, folder: &Path) -> Result<Option<Mqtt>> {
        if self.enabled == Some(false) {
            return Ok(None);
        }
        let url = required("broker", self.broker.as_deref(), "\"mqtts://broker.example.com\"")?;
        let (is_encrypted, host, port) = broker(url)?;
        let publisher_id = self.publisher_id.as_deref();
        let prefix = optional("prefix", self.prefix.as_deref(), |it| levels(it, "+#"))?;
        let mqtt = Mqtt {
            host,
            port,
            is_encrypted,
            publisher_id: optional("publisher_id", publisher_id, |it| levels(it, "/+#"))?,
            prefix: prefix.unwrap_or("opcua".into()),
            interval: Duration::from_millis(self.interval_ms.unwrap_or(1000).into()),
            queue_bytes: self.queue_kb.unwrap_or(4096) as usize * 1024,
            user: self.user.clone(),
            password_file: optional_path(folder, "password_file", &self.password_file)?,
            ca_file: optional_path(folder, "ca_file", &self.ca_file)?,
            identity: key_pair(folder, &self.certificate, &self.key)?,
        };
        if mqtt.password_file.is_some() && mqtt.user.is_none() {
            return Err(Invalid::missing("user", "\"line1\""));
        }
        if !is_encrypted && (mqtt.ca_file.is_some() || mqtt.identity.is_some()) {
            let remedy = "begin it with mqtts://";
            return Err(Invalid::key("broker", "has no use for certificates", remedy));
        }
        let is_local =
            mqtt.host.parse().map_or(mqtt.host == "localhost", |it: IpAddr| it.is_loopback());
        let allow_unencrypted = self.allow_unencrypted.unwrap_or(is_local);
        if !is_encrypted && mqtt.password_file.is_some() && !allow_unencrypted {
            let remedy = "begin it with mqtts://, or say `allow_unencrypted = true`";
            return Err(Invalid::key("broker", "would get the password unencrypted", remedy));
        }
        Ok(Some(mqtt))
    }
}

/// Whether it is encrypted, its host and its port.
fn broker(url: &str) -> Result<(bool, String, u16)> {
    let text = url.to_lowercase();
    if text.contains('@') {
        // Without the value, which would take the password into the log.
        return Err(Invalid::table("`broker` has a user in it", "use `user` and `password_file`"));
    }
    let parse = || {
        let (scheme, rest) = text.trim_end_matches('/').split_once("://")?;
        let (is_encrypted, usual) = match scheme {
            "mqtt" | "tcp" => (false, 1883),
            "mqtts" | "ssl" => (true, 8883),
            _ => return None,
        };
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|&port| port > 0)?),
            None => (rest, usual),
        };
        let is_name = |host: &&str| {
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
        };
        let address = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
        let host =
            address.filter(|it| it.parse::<IpAddr>().is_ok()).or(Some(host).filter(is_name))?;
        Some((is_encrypted, host.into(), port))
    };
    let remedy = "write it like \"mqtts://broker.example.com\" or \"mqtt://192.168.0.5:1883\"";
    parse().ok_or_else(|| Invalid::key("broker", "is not the URL of a broker", remedy))
}

/// A part of a topic.
fn levels(text: &str, forbidden: &str) -> Result<String> {
    let text = text.trim_end_matches('/');
    let is_unfit = |c: char| forbidden.contains(c) || c.is_whitespace();
    if text.is_empty() || text.starts_with('$') || text.contains(is_unfit) {
        let remedy =
            format!("write a name without blanks, without any of {forbidden}, and without $ first");
        return Err(Invalid::value("cannot be in a topic", remedy));
    }
    Ok(text.into())
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    fn parse(lines: &str) -> Result<Config, String> {
        let text = format!("[device]\nname = \"a\"\n{lines}");
        Config::parse(text.as_bytes(), "/etc".as_ref()).map_err(|problem| problem.to_string())
    }

    #[test]
    fn a_broker_is_a_url() {
        for (url, expected) in [
            ("MQTTS://Broker.example/", (true, "broker.example", 8883)),
            ("mqtt://10.0.0.1:84", (false, "10.0.0.1", 84)),
            ("mqtt://[::1]", (false, "::1", 1883)),
            ("ssl://[::1]:9", (true, "::1", 9)),
        ] {
            let mqtt =
                parse(&format!("[mqtt]\nbroker = '{url}'")).unwrap().monitoring.mqtt.unwrap();
            assert_eq!((mqtt.is_encrypted, &*mqtt.host, mqtt.port), expected);
        }
        assert_eq!(parse("").unwrap().monitoring.mqtt, None);
    }

    #[test]
    fn what_would_not_work_or_be_unsafe_is_refused() {
        for (lines, expected) in [
            ("[mqtt]", "has no `broker`"),
            ("[mqtt]\nbroker = 'broker:1883'", "is not the URL"),
            ("[mqtt]\nbroker = 'mqtt://a:0'", "is not the URL"),
            ("[mqtt]\nbroker = 'mqtt://a/b'", "is not the URL"),
            ("[mqtt]\nbroker = 'mqtt://me:secret@a'", "has a user in it"),
            ("[mqtt]\nbroker = 'mqtt://a'\nprefix = 'a/#'", "cannot be in a topic"),
            ("[mqtt]\nbroker = 'mqtt://a'\npublisher_id = 'a/b'", "cannot be in a topic"),
            ("[mqtt]\nbroker = 'mqtt://a'\nca_file = 'ca'", "mqtts://"),
            ("[mqtt]\nbroker = 'mqtts://a'\npassword_file = 'p'", "has no `user`"),
            ("[mqtt]\nbroker = 'mqtt://a'\nuser = 'u'\npassword_file = 'p'", "unencrypted"),
            ("[web]\nlisten = '0.0.0.0:8892'", "needs TLS"),
            ("[web]\nlisten = '0.0.0.0:8892'\nallow_anonymous = true", "needs TLS"),
            ("[web]\ncertificate = 'a.pem'", "has no `key`"),
        ] {
            let message = parse(lines).unwrap_err();
            assert!(message.contains(expected) && !message.contains("secret"), "{message}");
        }
    }
}
