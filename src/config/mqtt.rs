//! The table `[mqtt]`.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::{Table, Value};
use super::web::{KeyPair, key_pair};

pub(super) const KEYS: &[Key] = &[
    ("enabled", Flag, "Whether it publishes"),
    ("broker", Text, "mqtt://HOST, or with TLS mqtts://HOST, either with :PORT"),
    ("publisher_id", Text, "In place of the name of the device or tap. Also the MQTT client id"),
    ("prefix", Text, "The first levels of all topics"),
    ("interval_ms", Integer, "The time between two messages with a station's values"),
    ("queue_kb", Integer, "The most KiB that wait for the broker"),
    ("user", Text, "The user at the broker"),
    ("password_file", Text, "A file whose first line is the password"),
    ("ca_file", Text, "The authorities that may sign the broker's certificate"),
    ("certificate", Text, "The file of a client certificate, if the broker asks for one"),
    ("key", Text, "The file of its private key"),
    ("allow_unencrypted", Flag, "Lets a password go to an mqtt:// broker"),
];

/// The MQTT publisher.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mqtt {
    /// The broker's name or address.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// Whether it speaks TLS.
    pub is_encrypted: bool,
    /// In place of the name of the device or tap.
    pub publisher_id: Option<String>,
    /// What all topics begin with.
    pub prefix: String,
    /// Between two messages with a station's values.
    pub interval: Duration,
    /// The most that waits for the broker.
    pub queue_bytes: usize,
    /// The user.
    pub user: Option<String>,
    /// Its first line is the user's password.
    pub password_file: Option<PathBuf>,
    /// Who may sign the broker's certificate, in place of those that the system trusts.
    pub ca_file: Option<PathBuf>,
    /// For a broker that asks its clients for a certificate.
    pub identity: Option<KeyPair>,
}

pub(super) fn settings(root: Table<'_>, folder: &Path) -> Result<Option<Mqtt>, Problem> {
    let table = root.table("mqtt", KEYS)?;
    if !table.flag_or("enabled", root.get("mqtt").is_some())? {
        return Ok(None);
    }
    let path = |key| table.optional(key, |value| value.path(folder));
    let url = table.require("broker", "\"mqtts://broker.example.com\"")?;
    let (is_encrypted, host, port) = broker(url, table)?;
    let mqtt = Mqtt {
        host,
        port,
        is_encrypted,
        publisher_id: table.optional("publisher_id", |value| levels(value, "/+#"))?,
        prefix: table.optional("prefix", |value| levels(value, "+#"))?.unwrap_or("opcua".into()),
        interval: Duration::from_millis(table.integer_or("interval_ms", 10..=60_000, 1000)?),
        queue_bytes: table.integer_or("queue_kb", 16..=1 << 20, 4096)? * 1024,
        user: table.optional("user", |value| value.text().map(String::from))?,
        password_file: path("password_file")?,
        ca_file: path("ca_file")?,
        identity: key_pair(table, folder)?,
    };
    if mqtt.password_file.is_some() {
        table.require("user", "\"line1\"")?;
    }
    let is_local =
        mqtt.host.parse().map_or(mqtt.host == "localhost", |it: IpAddr| it.is_loopback());
    let allow_unencrypted = table.flag_or("allow_unencrypted", is_local)?;
    if !is_encrypted && (mqtt.ca_file.is_some() || mqtt.identity.is_some()) {
        return Err(url.problem("has no use for certificates", "begin it with mqtts://"));
    }
    if !is_encrypted && mqtt.password_file.is_some() && !allow_unencrypted {
        let remedy = "begin it with mqtts://, or say `allow_unencrypted = true`";
        return Err(url.problem("would get the password unencrypted", remedy));
    }
    Ok(Some(mqtt))
}

/// Whether it is encrypted, its host and its port.
fn broker(value: Value<'_>, table: Table<'_>) -> Result<(bool, String, u16), Problem> {
    let text = value.text()?.to_lowercase();
    if text.contains('@') {
        // Without the value, which would take the password into the log.
        return Err(table.problem("`broker` has a user in it", "use `user` and `password_file`"));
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
    parse().ok_or_else(|| value.problem("is not the URL of a broker", remedy))
}

/// A part of a topic.
fn levels(value: Value<'_>, forbidden: &str) -> Result<String, Problem> {
    let text = value.text()?.trim_end_matches('/');
    let is_unfit = |c: char| forbidden.contains(c) || c.is_whitespace();
    if text.is_empty() || text.starts_with('$') || text.contains(is_unfit) {
        let remedy =
            format!("write a name without blanks, without any of {forbidden}, and without $ first");
        return Err(value.problem("cannot be in a topic", remedy));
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
