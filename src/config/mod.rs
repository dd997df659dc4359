//! The configuration file. `docs/configuration.md` describes each key.

mod custom;
mod device;
mod encoder;
mod modules;
mod monitoring;
mod mqtt;
mod opcua;
mod rio;
mod schema;
mod size;
mod syntax;
mod table;
mod tap;
#[cfg(test)]
mod tests;
mod text;
mod ties;
mod twin;
mod web;

use std::env;
use std::fmt::{self, Display};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use device::cycle_ticks;
pub use monitoring::Monitoring;
pub use mqtt::Mqtt;
pub use opcua::Opcua;
use pnrt_profiles::Station;
use pnrt_protocol::controller::pack;
use pnrt_protocol::device::Communities;
use pnrt_protocol::model::{Limits, MAX_IO_DATA};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_rt_core::Options;
use pnrt_rt_core::cyclic::Optimize;
use pnrt_rt_core::net::Mode;
use pnrt_signals::Listen;
use pnrt_signals::linux_io::Binding;
use schema::Key;
use schema::Shape::*;
use table::{Table, Value};
pub use tap::TapConfig;
use twin::Twin;
pub use web::{KeyPair, Web};

const MAX_FILE: u64 = 16 << 20;
const MODES: [(&str, Option<Mode>); 5] = [
    ("auto", None),
    (Mode::ZeroCopy.word(), Some(Mode::ZeroCopy)),
    (Mode::Native.word(), Some(Mode::Native)),
    (Mode::Generic.word(), Some(Mode::Generic)),
    (Mode::Packet.word(), Some(Mode::Packet)),
];
const OPTIMIZE: [(&str, Optimize); 3] =
    [("jitter", Optimize::Jitter), ("balanced", Optimize::Balanced), ("cpu", Optimize::Cpu)];
const ROOT: &[&[Key]] = &[TABLES, ties::TABLES, monitoring::TABLES];
const TABLES: &[Key] = &[
    ("device", Inner(&[device::KEYS]), "Name, identity and limits of the device"),
    ("realtime", Inner(&[REALTIME]), "The cyclic thread and the path of its frames"),
    ("opcua", Inner(&[opcua::KEYS]), "The OPC UA server"),
    ("snmp", Inner(&[SNMP]), "The SNMP agent"),
    ("shared_memory", Inner(&[SHARED_MEMORY]), "Signals for other processes"),
    ("module", List(&Either(modules::SHAPES)), "What is in a slot"),
];
const REALTIME: &[Key] = &[
    ("mode", Word(&MODES), "The path of cyclic frames"),
    ("cpu", Integer, "The core of the cyclic thread"),
    ("priority", Integer, "Its SCHED_FIFO priority"),
    ("optimize", Word(&OPTIMIZE), "What it spends CPU on"),
];
const SNMP: &[Key] = &[
    ("enabled", Flag, "Whether the agent runs"),
    ("read_community", Text, "The community that may read"),
    ("write_community", Text, "The one that may set sysContact, sysName and sysLocation"),
];
const SHARED_MEMORY: &[Key] = &[
    ("socket", Text, "The path of the socket at which other processes connect"),
    ("group", Text, "Opens the socket to this group"),
];

/// Something wrong in a configuration, or worth a warning.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    /// From 1.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl Problem {
    fn new(line: Option<usize>, cause: impl Display, remedy: impl Display) -> Self {
        Self { line, cause: cause.to_string(), remedy: remedy.to_string() }
    }

    /// From another part's message, which ends in its remedy.
    pub fn of_message(message: &str) -> Self {
        let (cause, remedy) = message.rsplit_once("; ").unwrap_or((message, "name another"));
        Self::new(None, cause, remedy)
    }

    /// The message, in the form that editors can jump to.
    pub fn in_file(&self, file: &Path) -> String {
        let line = self.line.map_or(String::new(), |line| format!(":{line}"));
        format!("{}{line}: {self}", file.display())
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.remedy)
    }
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
    pub shared_memory: Option<Listen>,
    /// Its Linux IO.
    pub ties: Vec<Binding>,
    /// The vendor's GSDML, if the device is a twin.
    pub gsdml: Option<PathBuf>,
    /// What works, but may not be meant.
    pub warnings: Vec<Problem>,
    address: Option<IpSuite>,
    mode: Option<Mode>,
    cpu: Option<usize>,
    priority: u8,
    optimize: Optimize,
    communities: Communities,
    signal_led: Option<PathBuf>,
}

impl Config {
    /// The JSON Schema of its file.
    pub fn schema() -> serde_json::Value {
        schema::document("The configuration of a pnrt device", ROOT)
    }

    /// Reads a file. Paths in it count from its folder.
    pub fn load(path: &Path) -> Result<Self, Problem> {
        Self::parse(&read(path)?, path.parent().unwrap_or(path))
    }

    /// Reads the content of a file in `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self, Problem> {
        let text = text::decode(bytes)?;
        let document = syntax::parse(&text)?;
        let root = Table::root(&text, &document);
        if root.get("tap").is_some() {
            return Err(root.problem("it describes a tap", "start that with `pnrt tap`"));
        }
        root.allow(ROOT)?;
        let device = root.table("device", device::KEYS)?;
        let realtime = root.table("realtime", REALTIME)?;
        let path = |key| device.optional(key, |value| value.path(folder));

        let modules = root.tables("module")?;
        let (mut station, gsdml, mut warnings) = match twin::twin(device, &modules, folder)? {
            Some(Twin { station, file, warnings }) => (station, Some(file), warnings),
            None => (station(device, modules)?, None, Vec::new()),
        };
        warnings.extend(device::warning(device, &station.model.identity));
        warnings.extend(size_warning(&station));
        Ok(Self {
            interface: device.optional("interface", |value| value.text().map(String::from))?,
            state_dir: path("state_dir")?,
            signal_led: path("signal_led")?,
            address: device::address(device)?,
            mode: realtime.optional("mode", |value| value.choice(&MODES))?.flatten(),
            cpu: realtime.optional("cpu", |value| value.integer(0..=1023))?,
            priority: realtime.integer_or("priority", 1..=99, 80)?,
            optimize: realtime
                .optional("optimize", |value| value.choice(&OPTIMIZE))?
                .unwrap_or_default(),
            opcua: opcua::settings(root.table("opcua", opcua::KEYS)?)?,
            monitoring: monitoring::settings(root, folder)?,
            communities: snmp(root.table("snmp", SNMP)?)?,
            shared_memory: root
                .optional("shared_memory", |value| listen(value.table()?, folder))?,
            ties: ties::ties(root, &mut station, folder)?,
            gsdml,
            warnings,
            station: Arc::new(station),
        })
    }

    /// The same device, accepting a cycle of `ticks` whatever the file says.
    pub fn allowing(mut self, ticks: u16) -> Self {
        let limits = &mut Arc::make_mut(&mut Arc::make_mut(&mut self.station).model).limits;
        limits.min_device_interval = limits.min_device_interval.min(ticks);
        self
    }

    /// What the device runs with on `interface`, without state directory and capture.
    pub fn options(&self, interface: &str) -> Options {
        let Self { station, address, mode, cpu, priority, communities, signal_led, .. } =
            self.clone();
        let (interface, state_dir, capture) = (interface.into(), None, None);
        Options {
            station,
            interface,
            address,
            mode,
            cpu,
            priority,
            optimize: self.optimize,
            communities,
            signal_led,
            state_dir,
            capture,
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

fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    match std::fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
    {
        Err(error) => Err(Problem::new(
            None,
            format!("cannot read it: {error}"),
            "name a readable configuration file",
        )),
        Ok(length) if length as u64 > MAX_FILE => {
            Err(Problem::new(None, "it is larger than 16 MiB", "name a configuration in TOML"))
        }
        Ok(_) => Ok(bytes),
    }
}

fn station(device: Table<'_>, modules: Vec<Table<'_>>) -> Result<Station, Problem> {
    let (name, identity) =
        (device::name(device)?, device::identity(device, device::placeholder())?);
    let offers = modules::offers(modules, &identity.product)?;
    Ok(Station::new(name, identity, device::limits(device, Limits::default())?, offers))
}

fn listen(table: Table<'_>, folder: &Path) -> Result<Listen, Problem> {
    let socket = table.allow(&[SHARED_MEMORY])?.require("socket", "\"pnrt.sock\"")?;
    let group = table.optional("group", |value| value.text().map(String::from))?;
    Ok(Listen { socket: socket.path(folder)?, group })
}

fn snmp(table: Table<'_>) -> Result<Communities, Problem> {
    let community =
        |key| table.optional(key, |value: Value<'_>| value.ascii(255).map(String::from));
    let (read, write) =
        (community("read_community")?.or(Some("public".into())), community("write_community")?);
    Ok(if table.flag_or("enabled", true)? {
        Communities { read, write }
    } else {
        Communities::default()
    })
}

fn size_warning(station: &Station) -> Option<Problem> {
    let bytes = pack(&station.model.default_plugged()).1.into_iter().max()?;
    let cause =
        format!("all modules together take {bytes} bytes of a frame, which has {MAX_IO_DATA}");
    (bytes > MAX_IO_DATA)
        .then(|| Problem::new(None, cause, "no single controller can use them all"))
}
