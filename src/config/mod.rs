//! The configuration. `docs/configuration.md` describes each key.
//!
//! A file's table, or that of a [`Description`](crate::Description), is read into the structs that are
//! called settings. These are then checked and converted into a [`Config`] or a [`TapConfig`].

pub(crate) mod device;
mod document;
mod json_schema;
pub(crate) mod linux_io;
mod modules;
pub(crate) mod mqtt;
pub(crate) mod opcua;
mod problem;
pub(crate) mod process;
mod read;
mod syntax;
mod tap;
#[cfg(test)]
mod tests;
mod twin;
pub(crate) mod web;

use std::env;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use device::cycle_ticks;
use device::{DeviceSettings, SnmpSettings};
use document::{Document, optional_path};
use linux_io::LinuxIoSettings;
pub use modules::ModuleType;
pub use opcua::Opcua;
use pnrt_profiles::Station;
use pnrt_profiles::config::{self, Invalid, optional};
use pnrt_protocol::controller::pack;
use pnrt_protocol::device::Communities;
use pnrt_protocol::model::{Limits, MAX_IO_DATA};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_rt_core::net::Mode;
use pnrt_rt_core::{CyclicOptions, DeviceOptions};
use pnrt_signals::ServerOptions;
use pnrt_signals::linux_io::Binding;
pub use problem::Problem;
pub use process::Monitoring;
use process::ProcessSettings;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;
pub use tap::TapConfig;
use toml::Table;
use twin::Twin;
pub use web::Web;

#[derive(Deserialize, JsonSchema)]
struct DeviceFile {
    /// Name, identity and limits of the device.
    device: Option<DeviceSettings>,
    /// The SNMP agent.
    snmp: Option<SnmpSettings>,
    /// What is in a slot.
    #[schemars(with = "Option<Vec<serde_json::Map<String, Json>>>")]
    module: Option<Vec<Table>>,
    #[serde(flatten)]
    linux_io: LinuxIoSettings,
    #[serde(flatten)]
    process: ProcessSettings,
}

/// A checked configuration.
#[derive(Clone, Debug)]
pub struct Config {
    /// The device.
    pub station: Arc<Station>,
    /// Its network interface.
    pub interface: Option<String>,
    /// Its state directory.
    pub state_dir: Option<PathBuf>,
    /// The OPC UA server, unless it is off.
    pub opcua: Option<Opcua>,
    /// The status page and MQTT.
    pub monitoring: Monitoring,
    /// Where other processes get its signals.
    pub shared_memory: Option<ServerOptions>,
    /// Its Linux IO.
    pub bindings: Vec<Binding>,
    /// The vendor's GSDML, if the device is a twin.
    pub gsdml: Option<PathBuf>,
    /// How the cyclic thread runs.
    pub cyclic: CyclicOptions,
    /// What works, but may not be meant.
    pub warnings: Vec<Problem>,
    address: Option<IpSuite>,
    mode: Option<Mode>,
    communities: Communities,
    signal_led: Option<PathBuf>,
}

impl Config {
    /// The JSON Schema of its file.
    pub fn schema() -> Json {
        let mut schema = json_schema::of::<DeviceFile>();
        let modules = modules::schemas().chain([twin::schema()]);
        schema["properties"]["module"]["items"] =
            serde_json::json!({ "anyOf": Json::from_iter(modules) });
        json_schema::publish(schema, "The configuration of a pnrt device")
    }

    /// Reads a file. Paths in it count from its folder.
    pub fn load(path: &Path) -> Result<Self, Problem> {
        Self::load_with(path, &[])
    }

    /// Reads a file whose modules can have `more` types than pnrt's own.
    pub fn load_with(path: &Path, more: &[ModuleType]) -> Result<Self, Problem> {
        let mut config =
            document::load(path, |bytes, folder| Self::parse_with(bytes, folder, more))?;
        config.warnings = config.warnings.into_iter().map(|it| it.in_file(path)).collect();
        Ok(config)
    }

    /// Reads the content of a file in `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self, Problem> {
        Self::parse_with(bytes, folder, &[])
    }

    fn parse_with(bytes: &[u8], folder: &Path, more: &[ModuleType]) -> Result<Self, Problem> {
        let text = document::decode(bytes)?;
        let (document, table) = Document::parse(&text)?;
        let locate = |invalid| document.locate(invalid);
        Self::new(table, folder, more, locate).map_err(locate)
    }

    /// Reads a table that was built in code. Paths in it count from the current folder.
    pub(crate) fn of_table(table: Table) -> Result<Self, Problem> {
        Ok(Self::new(table, Path::new(""), &[], Problem::from)?)
    }

    fn new(
        table: Table,
        folder: &Path,
        more: &[ModuleType],
        locate: impl Fn(Invalid) -> Problem,
    ) -> config::Result<Self> {
        if read::find(&table, "tap").is_some() {
            return Err(Invalid::table("it describes a tap", "start that with `pnrt tap`"));
        }
        let DeviceFile { device, snmp, module, linux_io, process } =
            read::settings(table, &json_schema::of::<DeviceFile>())?;
        let (device, in_device) = (device.unwrap_or_default(), |it: Invalid| it.at("device"));
        let (station, gsdml, mut warnings) = match twin::twin(&device, &module, folder)? {
            Some(Twin { station, file, warnings }) => (station, Some(file), warnings),
            None => (own_station(&device, module.unwrap_or_default(), more)?, None, Vec::new()),
        };
        warnings.extend(device::warning(&station.model.identity).map(in_device));
        warnings.extend(size_warning(&station));
        let path = |key, value| optional_path(folder, key, value).map_err(in_device);
        let shared_memory = process.shared_memory.as_ref();
        let realtime = process.realtime.unwrap_or_default();
        Ok(Self {
            interface: device.interface.clone(),
            state_dir: path("state_dir", &device.state_dir)?,
            signal_led: path("signal_led", &device.signal_led)?,
            address: device.address().map_err(in_device)?,
            communities: snmp.unwrap_or_default().communities().map_err(|it| it.at("snmp"))?,
            mode: realtime.required_mode(),
            cyclic: realtime.cyclic_options(),
            opcua: process.servers.opcua()?,
            monitoring: process.servers.monitoring(folder)?,
            shared_memory: optional("shared_memory", shared_memory, |it| it.listen(folder))?,
            bindings: linux_io.bindings(&station, folder)?,
            gsdml,
            warnings: warnings.into_iter().map(locate).collect(),
            station: Arc::new(station),
        })
    }

    /// The same device, accepting a cycle of `ticks` whatever the file says.
    pub fn allowing(mut self, ticks: u16) -> Self {
        let limits = &mut Arc::make_mut(&mut Arc::make_mut(&mut self.station).model).limits;
        limits.min_device_interval = limits.min_device_interval.min(ticks);
        self
    }

    /// What the device runs with, without ports, state directory and capture.
    pub fn options(&self) -> DeviceOptions {
        DeviceOptions {
            station: self.station.clone(),
            ports: Vec::new(),
            address: self.address,
            mode: self.mode,
            communities: self.communities.clone(),
            signal_led: self.signal_led.clone(),
            state_dir: None,
            capture: None,
        }
    }
}

/// The configuration of a device or of a tap, for the commands that take both.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum AnyConfig {
    Device(Box<Config>),
    Tap(Box<TapConfig>),
}

impl AnyConfig {
    /// Reads a file, which is a tap's if it has `[tap]`.
    pub fn load(path: &Path) -> Result<Self, Problem> {
        document::load(path, |bytes, folder| {
            let text = document::decode(bytes)?;
            let (document, table) = Document::parse(&text)?;
            let locate = |invalid| document.locate(invalid);
            let config = match read::find(&table, "tap") {
                Some(_) => TapConfig::new(table, folder).map(Box::new).map(Self::Tap),
                None => Config::new(table, folder, &[], locate).map(Box::new).map(Self::Device),
            };
            config.map_err(locate)
        })
    }

    /// The name of the device or the tap.
    pub fn name(&self) -> &str {
        match self {
            Self::Device(config) => &config.station.name,
            Self::Tap(config) => &config.name,
        }
    }
}

/// The state directory that is `named`, or else the default for the device or tap called `name`.
pub fn state_dir(named: Option<&Path>, name: &str) -> Result<PathBuf, &'static str> {
    let home = || {
        if nix::unistd::geteuid().is_root() {
            return Some("/var/lib".into());
        }
        let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
        named.or_else(|| Some(env::home_dir()?.join(".local/state")))
    };
    let directory = named.map(PathBuf::from).or_else(|| Some(home()?.join("pnrt").join(name)));
    directory.ok_or("there is no home folder for the device's state; add --state-dir DIR")
}

/// A device that is no twin.
fn own_station(
    device: &DeviceSettings,
    modules: Vec<Table>,
    more: &[ModuleType],
) -> config::Result<Station> {
    let (name, identity, limits) = device.describe(device::placeholder(), Limits::default())?;
    let offers = modules::offers(modules, more, &identity.product)?;
    Ok(Station::new(name, identity, limits, offers))
}

fn size_warning(station: &Station) -> Option<Invalid> {
    let bytes = pack(&station.model.default_plugged()).1.into_iter().max()?;
    let cause =
        format!("all modules together take {bytes} bytes of a frame, which has {MAX_IO_DATA}");
    (bytes > MAX_IO_DATA).then(|| Invalid::table(cause, "no single controller can use them all"))
}
