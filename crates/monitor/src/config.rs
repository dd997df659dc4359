//! What a configuration tells the servers. It is checked also where they are not built in.

use std::path::PathBuf;
use std::time::Duration;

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

/// The files of a certificate and its private key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct KeyPair {
    pub certificate: PathBuf,
    pub key: PathBuf,
}
