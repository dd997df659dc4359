//! How a running device or tap stands.
//!
//! A [`Monitor`] reads the process image into a [`Status`], whose JSON is public and described in
//! `docs/monitoring.md`. The text of `pnrt status`, the metrics and the page are views of it.
//! [`points`] gives the live values, for the page and for MQTT. Nothing here runs unless it is asked,
//! and nothing asks the cyclic thread.

mod metrics;
mod modules;
pub mod points;
pub mod socket;
mod station;
mod text;
mod timing;

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
pub use modules::{Module, NamedDiagnosis, Severity};
use pnrt_process_image::observed::Report;
use pnrt_process_image::{Component, StationHandle, Stations};
use pnrt_protocol::gsdml;
use serde::{Serialize, Serializer};
pub use station::{Station, StationSummary};
use timing::Tap;

/// A moment, shown in UTC as RFC 3339 has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Time(pub SystemTime);

impl Time {
    fn utc(self) -> DateTime<Utc> {
        // A capture can bring any time.
        let since = self.0.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let seconds = since.as_secs().try_into().ok();
        seconds
            .and_then(|it| DateTime::from_timestamp(it, since.subsec_nanos()))
            .unwrap_or_default()
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.utc().to_rfc3339_opts(SecondsFormat::Micros, true))
    }
}

/// Where the frames come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Mode {
    Device,
    Tap,
}

/// The OPC UA server.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs)]
pub struct OpcUa {
    pub url: String,
    pub clients: Vec<Client>,
}

/// A session of the OPC UA server. The names are the client's own.
#[derive(Clone, Debug, Serialize)]
#[allow(missing_docs)]
pub struct Client {
    pub application: String,
    pub application_uri: String,
    /// `None` for an anonymous one.
    pub user: Option<String>,
    pub security_mode: String,
    pub since: Time,
}

/// The MQTT publisher.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Mqtt {
    /// Its URL.
    pub broker: String,
    /// Whether the broker has accepted the connection.
    pub connected: bool,
    /// Why it has not.
    pub error: Option<String>,
    /// Messages that the broker has acknowledged.
    pub sent: u64,
    /// Messages that wait.
    pub queued: u64,
    /// The bytes of those that the queue's limit applies to.
    pub queued_bytes: u64,
    /// Messages with values that were given up.
    pub dropped_data: u64,
    /// Diagnosis events that were given up.
    pub dropped_events: u64,
}

/// Makes the GSDML of the device with this name, or of the first. `None` if there is no such device.
pub type Gsdml = Box<
    dyn Fn(Option<&str>) -> Option<Result<gsdml::File, Box<dyn std::error::Error>>> + Send + Sync,
>;

/// Where the frames come from, and how.
#[derive(Debug, Default)]
pub struct FrameSource {
    /// For people: the capture, or each interface with its path and why that is no better one.
    pub text: String,
    /// The configuration's word for the path of cyclic frames. Of several devices, the slowest.
    pub path: Option<&'static str>,
}

/// A part that has failed.
#[derive(Debug, Serialize)]
struct Trouble {
    part: &'static str,
    text: String,
}

/// A part of the process that starts by itself, and then tells how it stands.
pub struct Source<T>(OnceLock<Box<dyn Fn() -> T + Send + Sync>>);

impl<T> Source<T> {
    /// Says once how to ask it.
    pub fn set(&self, ask: impl Fn() -> T + Send + Sync + 'static) {
        _ = self.0.set(Box::new(ask));
    }

    fn get(&self) -> Option<T> {
        self.0.get().map(|ask| ask())
    }
}

impl<T> fmt::Debug for Source<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Source")
    }
}

/// What a [`Status`] is read from.
#[derive(Debug)]
pub struct Monitor {
    /// The devices, or all that a tap has found.
    pub stations: Stations,
    /// The OPC UA server.
    pub opcua: Source<OpcUa>,
    /// The URL of the status page.
    pub page: Source<String>,
    /// The MQTT publisher.
    pub mqtt: Source<Mqtt>,
    frames: Source<FrameSource>,
    mode: Mode,
    name: String,
    started: Time,
}

impl Monitor {
    /// `frames` is asked for each status.
    pub fn new(
        mode: Mode,
        name: String,
        frames: impl Fn() -> FrameSource + Send + Sync + 'static,
        stations: Stations,
    ) -> Arc<Self> {
        let monitor = Self {
            stations,
            opcua: Source(OnceLock::new()),
            page: Source(OnceLock::new()),
            mqtt: Source(OnceLock::new()),
            frames: Source(OnceLock::new()),
            mode,
            name,
            started: Time(SystemTime::now()),
        };
        monitor.frames.set(frames);
        Arc::new(monitor)
    }

    /// Where the frames come from.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// That of the tap, or of the first device.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Those by which `pnrt status` finds the process: that of the tap, or of each device.
    fn names(&self) -> Vec<String> {
        let devices =
            self.stations.since(0).into_iter().map(|it| it.image().layout().station.clone());
        if self.mode == Mode::Tap { vec![self.name.clone()] } else { devices.collect() }
    }

    /// All but the stations.
    pub fn process(&self) -> Process {
        let trouble = |part: Component| {
            Some(Trouble { part: part.word(), text: self.stations.health().trouble(part)? })
        };
        let FrameSource { text: source, path } = self.frames.get().unwrap_or_default();
        Process {
            version: env!("CARGO_PKG_VERSION"),
            mode: self.mode,
            name: self.name.clone(),
            pid: std::process::id(),
            started: self.started,
            time: Time(SystemTime::now()),
            source,
            path,
            troubles: Component::ALL.into_iter().filter_map(trouble).collect(),
            tap: self.stations.since(0).iter().find_map(Tap::of),
            opcua: self.opcua.get(),
            page: self.page.get(),
            mqtt: self.mqtt.get(),
        }
    }

    /// How everything stands now.
    pub fn status(&self) -> Status {
        let stations = self.stations.since(0).into_iter().filter(is_station);
        let mut stations = Vec::from_iter(stations.map(|handle| Station::of(&handle)));
        stations.sort_by(|a, b| a.brief.name.cmp(&b.brief.name));
        Status { process: self.process(), stations }
    }
}

/// Whether it is on the network, unlike the station in which a tap reports on itself.
pub fn is_station(handle: &StationHandle) -> bool {
    !matches!(handle.report().as_deref(), Some(Report::Tap { .. }))
}

/// Whether a controller exchanges data with it.
pub fn is_connected(handle: &StationHandle) -> bool {
    StationSummary::of(handle).state.is_connected()
}

/// How everything stands.
#[derive(Debug, Serialize)]
pub struct Status {
    #[serde(flatten)]
    process: Process,
    stations: Vec<Station>,
}

/// The part of a [`Status`] that belongs to no station.
#[derive(Debug, Serialize)]
pub struct Process {
    version: &'static str,
    mode: Mode,
    name: String,
    pid: u32,
    started: Time,
    time: Time,
    source: String,
    path: Option<&'static str>,
    troubles: Vec<Trouble>,
    tap: Option<Tap>,
    opcua: Option<OpcUa>,
    page: Option<String>,
    mqtt: Option<Mqtt>,
}

/// Declares an enumeration with the word that each variant has in JSON, text and metrics.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $variant:ident $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
        pub enum $name {
            $($(#[$attribute])* #[doc = concat!("`", $word, "`")] #[serde(rename = $word)] $variant,)*
        }

        impl $name {
            /// All of them, in order.
            #[allow(dead_code)]
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its word.
            pub fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }
        }
    };
}
use words;
