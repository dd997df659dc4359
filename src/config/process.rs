//! The tables that a process has once, however many stations it holds.

use std::path::Path;

use derive_setters::Setters;
use pnrt_monitor::config::Mqtt;
use pnrt_profiles::config::{Result, optional, required};
use pnrt_rt_core::{CyclicOptions, cyclic, net};
use pnrt_signals::ServerOptions;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::document::optional_path;
use super::mqtt::MqttSettings;
use super::opcua::{Opcua, OpcuaSettings};
use super::web::{Web, WebSettings};

#[derive(Deserialize, JsonSchema)]
pub(super) struct ProcessSettings {
    /// The cyclic thread and the path of its frames.
    pub realtime: Option<RealtimeSettings>,
    /// Signals for other processes.
    pub shared_memory: Option<SharedMemorySettings>,
    #[serde(flatten)]
    pub servers: ServerSettings,
}

/// Those that a tap has too.
#[derive(Deserialize, JsonSchema)]
pub(super) struct ServerSettings {
    /// The OPC UA server.
    opcua: Option<OpcuaSettings>,
    /// The status page and the metrics.
    web: Option<WebSettings>,
    /// OPC UA PubSub over MQTT.
    mqtt: Option<MqttSettings>,
}

/// The cyclic thread and the path of its frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct RealtimeSettings {
    /// The path of cyclic frames.
    mode: Option<Mode>,
    /// The core of the cyclic thread.
    #[schemars(range(max = 1023))]
    cpu: Option<u16>,
    /// Its SCHED_FIFO priority.
    #[schemars(range(min = 1, max = 99))]
    priority: Option<u8>,
    /// What it spends CPU on.
    optimize: Option<Optimize>,
}

/// The path of cyclic frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Mode {
    Auto,
    ZeroCopy,
    Native,
    Generic,
    AfPacket,
}

/// The choice between the least jitter and the least CPU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Optimize {
    Jitter,
    Balanced,
    Cpu,
}

/// Signals for other processes.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct SharedMemorySettings {
    /// The path of the socket at which other processes connect. It is required.
    socket: Option<String>,
    /// Opens the socket to this group.
    group: Option<String>,
}

/// The status page and MQTT, each unless it is off.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Monitoring {
    pub web: Option<Web>,
    pub mqtt: Option<Mqtt>,
}

impl RealtimeSettings {
    pub(super) fn required_mode(&self) -> Option<net::Mode> {
        match self.mode? {
            Mode::Auto => None,
            Mode::ZeroCopy => Some(net::Mode::ZeroCopy),
            Mode::Native => Some(net::Mode::Native),
            Mode::Generic => Some(net::Mode::Generic),
            Mode::AfPacket => Some(net::Mode::Packet),
        }
    }

    pub(super) fn cyclic_options(&self) -> CyclicOptions {
        let optimize = match self.optimize {
            Some(Optimize::Jitter) => cyclic::Optimize::Jitter,
            Some(Optimize::Balanced) | None => cyclic::Optimize::Balanced,
            Some(Optimize::Cpu) => cyclic::Optimize::Cpu,
        };
        let (cpu, priority) = (self.cpu.map(usize::from), self.priority.unwrap_or(80));
        CyclicOptions { cpu, priority, optimize }
    }
}

impl ServerSettings {
    pub fn opcua(&self) -> Result<Option<Opcua>> {
        self.opcua.clone().unwrap_or_default().check().map_err(|it| it.at("opcua"))
    }

    pub fn monitoring(&self, folder: &Path) -> Result<Monitoring> {
        Ok(Monitoring {
            web: self.web.clone().unwrap_or_default().check(folder).map_err(|it| it.at("web"))?,
            mqtt: optional("mqtt", self.mqtt.as_ref(), |mqtt| mqtt.check(folder))?.flatten(),
        })
    }
}

impl SharedMemorySettings {
    pub(super) fn listen(&self, folder: &Path) -> Result<ServerOptions> {
        let socket = optional_path(folder, "socket", &self.socket)?;
        Ok(ServerOptions {
            socket: required("socket", socket, "\"pnrt.sock\"")?,
            group: self.group.clone(),
        })
    }
}
