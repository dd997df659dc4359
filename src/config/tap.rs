//! The configuration of `pnrt tap`. `docs/tap.md` describes each key.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use pnrt_profiles::config::{self, Invalid, each, optional, required};
use pnrt_profiles::encoder::VelocityUnit;
use pnrt_profiles::encoder::config::SensorSettings;
use pnrt_profiles::encoder::observed::EncoderNote;
use pnrt_profiles::rio::StatusMode;
use pnrt_profiles::rio::observed::ChannelKind;
use pnrt_profiles::signal::{LinearScale, SignalNote};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::dcp;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_tap::live::Note;
use schemars::JsonSchema;
use serde::Deserialize;
use toml::Table;

use super::device::station_name;
use super::document::{self, Document, optional_path};
use super::process::ServerSettings;
use super::{Monitoring, Problem, json_schema, read};

#[derive(Deserialize, JsonSchema)]
struct TapFile {
    /// What makes this the file of a tap.
    tap: Option<TapSettings>,
    /// What the wire does not tell of a module.
    module: Option<Vec<ModuleSettings>>,
    #[serde(flatten)]
    servers: ServerSettings,
}

#[derive(Default, Deserialize, JsonSchema)]
struct TapSettings {
    /// The end of the application URI and of the default state directory.
    name: Option<String>,
    /// The network interface, unless `--interface` names one.
    interface: Option<String>,
    /// A folder, ZIP or file with the vendors' GSDML.
    gsdml: Option<String>,
    /// The folder for what outlasts a restart.
    state_dir: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct ModuleSettings {
    /// The name or MAC address of its station. It is required.
    station: Option<String>,
    /// The number of its slot. It is required.
    #[schemars(range(max = 0x7FFF))]
    slot: Option<u16>,
    /// The submodule that the other keys are for.
    #[schemars(range(min = 1))]
    subslot: Option<u16>,
    /// Its label in OPC UA.
    name: Option<String>,
    /// Makes channels of data whose GSDML lists none.
    channels: Option<ChannelKind>,
    /// The table of PA's status codes.
    status: Option<StatusMode>,
    /// Name and scaling of an input.
    input: Option<Vec<EntrySettings>>,
    /// Name and scaling of an output.
    output: Option<Vec<EntrySettings>>,
    /// The unit of an encoder's speed.
    velocity_unit: Option<SpeedUnit>,
    #[serde(flatten)]
    sensor: SensorSettings,
}

#[derive(Deserialize, JsonSchema)]
struct EntrySettings {
    /// The channel or signal, from 1. It is required.
    #[schemars(range(min = 1))]
    number: Option<u16>,
    /// Its label.
    name: Option<String>,
    /// Its unit, such as bar.
    unit: Option<String>,
    /// Its range, such as `[0, 16]`.
    #[schemars(inner(range(min = -1e20, max = 1e20)))]
    range: Option<[f64; 2]>,
    /// The numbers on the wire at both ends of `range`.
    #[schemars(inner(range(min = -1e20, max = 1e20)))]
    raw: Option<[f64; 2]>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
enum SpeedUnit {
    #[serde(rename = "steps/s")]
    StepsPerSecond,
    #[serde(rename = "steps/100ms")]
    StepsPer100Ms,
    #[serde(rename = "steps/10ms")]
    StepsPer10Ms,
    #[serde(rename = "rpm")]
    Rpm,
    #[serde(rename = "mm/s")]
    MmPerSecond,
}

/// A tap's checked configuration.
#[derive(Clone, Debug)]
pub struct TapConfig {
    /// The end of its application URI, and of its default state directory.
    pub name: String,
    /// Its network interface.
    pub interface: Option<String>,
    /// Its GSDML files.
    pub gsdml: Option<PathBuf>,
    /// Its state directory.
    pub state_dir: Option<PathBuf>,
    /// The OPC UA server, unless it is off.
    pub opcua: Option<super::Opcua>,
    /// The status page and MQTT.
    pub monitoring: Monitoring,
    /// What it says of modules.
    pub notes: Vec<Note>,
}

impl TapConfig {
    /// The JSON Schema of its file.
    pub fn schema() -> serde_json::Value {
        json_schema::publish(json_schema::of::<TapFile>(), "The configuration of a pnrt tap")
    }

    /// That of a tap without a file.
    pub fn bare() -> Result<Self, Problem> {
        Self::parse(b"[tap]", Path::new(""))
    }

    /// Reads a file. Paths in it count from its folder.
    pub fn load(path: &Path) -> Result<Self, Problem> {
        document::load(path, Self::parse)
    }

    /// Reads the content of a file in `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self, Problem> {
        let text = document::decode(bytes)?;
        let (document, table) = Document::parse(&text)?;
        Self::new(table, folder).map_err(|invalid| document.locate(invalid))
    }

    pub(super) fn new(table: Table, folder: &Path) -> config::Result<Self> {
        if read::find(&table, "tap").is_none() {
            return Err(match read::find(&table, "device") {
                Some(_) => Invalid::table("it describes a device", "start that with `pnrt run`"),
                None => Invalid::table("it has no [tap]", "begin it with a line `[tap]`"),
            });
        }
        let TapFile { tap, module, servers } =
            read::settings(table, &json_schema::of::<TapFile>())?;
        let mut places = HashSet::new();
        let notes = each("module", &module, |settings| {
            let note = settings.to_note()?;
            if !places.insert((note.station.clone(), note.slot, note.subslot)) {
                let cause = format!("slot {} of {} is described twice", note.slot, note.station);
                return Err(Invalid::table(cause, "join the two, or give each a `subslot`"));
            }
            Ok(note)
        })?;
        let tap = tap.unwrap_or_default();
        let name =
            station_name(tap.name.as_deref().unwrap_or("tap"), "choose one such as \"line-1\"");
        let path = |key, value| optional_path(folder, key, value).map_err(|it| it.at("tap"));
        Ok(Self {
            name: name.map_err(|it| it.at("name").at("tap"))?,
            interface: tap.interface.clone(),
            gsdml: path("gsdml", &tap.gsdml)?,
            state_dir: path("state_dir", &tap.state_dir)?,
            opcua: servers.opcua()?,
            monitoring: servers.monitoring(folder)?,
            notes,
        })
    }
}

impl ModuleSettings {
    fn to_note(&self) -> config::Result<Note> {
        let station = optional("station", self.station.as_deref(), station)?;
        let inputs = entries("input", &self.input, Direction::Input)?;
        let outputs = entries("output", &self.output, Direction::Output)?;
        let velocity_unit = self.velocity_unit.map(|unit| match unit {
            SpeedUnit::StepsPerSecond => VelocityUnit::StepsPerSecond,
            SpeedUnit::StepsPer100Ms => VelocityUnit::StepsPer100Ms,
            SpeedUnit::StepsPer10Ms => VelocityUnit::StepsPer10Ms,
            SpeedUnit::Rpm | SpeedUnit::MmPerSecond => VelocityUnit::Rpm,
        });
        let (axis, shifts) = (self.sensor.known_axis()?, self.sensor.shifts());
        Ok(Note {
            station: required("station", station, "\"conveyor-io\"")?,
            slot: required("slot", self.slot, "1")?,
            subslot: self.subslot,
            name: self.name.clone().unwrap_or_default(),
            channels: self.channels,
            status: self.status,
            entries: [inputs, outputs].concat(),
            encoder: EncoderNote { axis, velocity_unit, shifts },
        })
    }
}

/// A name, or a MAC address. Text that can be either is kept as it is, and matches both.
fn station(text: &str) -> config::Result<String> {
    let text = text.to_ascii_lowercase();
    let is_instance = |(mac, instance): (&str, &str)| {
        mac.parse::<Mac>().is_ok() && instance.parse::<u16>().is_ok()
    };
    match text.parse::<Mac>() {
        _ if text.split_once('_').is_some_and(is_instance) => Ok(text.replace(':', "-")),
        Ok(mac) if dcp::check_name(&text).is_err() => Ok(mac.to_string()),
        _ => station_name(&text, "use the name that the tap shows, or a MAC address"),
    }
}

fn entries(
    key: &str,
    list: &Option<Vec<EntrySettings>>,
    direction: Direction,
) -> config::Result<Vec<SignalNote>> {
    let mut taken = HashSet::new();
    each(key, list, |entry| {
        let number = required("number", entry.number, "1")?;
        if !taken.insert(number) {
            let cause = format!("{key} {number} is described twice");
            return Err(Invalid::table(cause, "give each one entry"));
        }
        let values = optional("range", entry.range, distinct)?;
        let scale = optional("raw", entry.raw, |raw| match values {
            Some(values) => Ok(LinearScale { raw: distinct(raw)?, values }),
            None => Err(Invalid::value("has no `range`", "add one such as `range = [0, 100]`")),
        })?;
        Ok(SignalNote {
            direction,
            index: usize::from(number) - 1,
            name: entry.name.clone().unwrap_or_default(),
            unit: entry.unit.clone().unwrap_or_default(),
            range: values.map(|[one, other]| one.min(other)..=one.max(other)),
            scale,
        })
    })
}

fn distinct(ends: [f64; 2]) -> config::Result<[f64; 2]> {
    let wrong = || Invalid::value("is no range", "write its two ends, as in [0, 100]");
    if ends[0] == ends[1] { Err(wrong()) } else { Ok(ends) }
}
