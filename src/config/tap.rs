//! The configuration of `pnrt tap`. `docs/tap.md` describes each key.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use pnrt_process_image::observed::Line;
use pnrt_profiles::encoder::{Parameters, VelocityUnit};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::dcp;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_tap::live::{ChannelKind, EncoderNote, Entry, Note};

use super::encoder::{AXIS, SHIFTS};
use super::schema::Shape::*;
use super::schema::{self, Key};
use super::table::{Table, Value};
use super::{Monitoring, Problem, encoder, monitoring, opcua, rio, text};

const ROOT: &[&[Key]] = &[TABLES, monitoring::TABLES];
const TABLES: &[Key] = &[
    ("tap", Inner(&[TAP]), "What makes this the file of a tap"),
    ("opcua", Inner(&[opcua::KEYS]), "The OPC UA server"),
    ("module", List(&Inner(&[MODULE, AXIS, SHIFTS])), "What the wire does not tell of a module"),
];
const TAP: &[Key] = &[
    ("name", Text, "The end of the application URI and of the default state directory"),
    ("interface", Text, "The network interface, unless --interface names one"),
    ("gsdml", Text, "A folder, ZIP or file with the vendors' GSDML"),
    ("state_dir", Text, "The folder for what outlasts a restart"),
];
const MODULE: &[Key] = &[
    ("station", Text, "The name or MAC address of its station"),
    ("slot", Integer, "The number of its slot"),
    ("subslot", Integer, "The submodule that the other keys are for"),
    ("name", Text, "Its label in OPC UA"),
    ("channels", Word(&CHANNELS), "Makes channels of data whose GSDML lists none"),
    ("status", Word(&rio::STATUSES), "The table of PA's status codes"),
    ("input", List(&Inner(&[ENTRY])), "Name and scaling of an input"),
    ("output", List(&Inner(&[ENTRY])), "Name and scaling of an output"),
    ("velocity_unit", Word(&VELOCITY_UNITS), "The unit of an encoder's speed"),
];
const ENTRY: &[Key] = &[
    ("number", Integer, "The channel or signal, from 1"),
    ("name", Text, "Its label"),
    ("unit", Text, "Its unit, such as bar"),
    ("range", List(&Number), "Its range, such as [0, 16]"),
    ("raw", List(&Number), "The numbers on the wire at both ends of `range`"),
];
const CHANNELS: [(&str, ChannelKind); 2] =
    [("digital", ChannelKind::Digital), ("analog", ChannelKind::Analog)];
const VELOCITY_UNITS: [(&str, VelocityUnit); 5] = [
    ("steps/s", VelocityUnit::StepsPerSecond),
    ("steps/100ms", VelocityUnit::StepsPer100Ms),
    ("steps/10ms", VelocityUnit::StepsPer10Ms),
    ("rpm", VelocityUnit::Rpm),
    ("mm/s", VelocityUnit::Rpm),
];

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
        schema::document("The configuration of a pnrt tap", ROOT)
    }

    /// That of a tap without a file.
    pub fn bare() -> Result<Self, Problem> {
        Self::parse(b"[tap]", Path::new(""))
    }

    /// Reads a file. Paths in it count from its folder.
    pub fn load(path: &Path) -> Result<Self, Problem> {
        Self::parse(&super::read(path)?, path.parent().unwrap_or(path))
    }

    /// Whether a file is a tap's rather than a device's. One that is a pipe is not looked into.
    pub fn is_in(path: &Path) -> bool {
        let has_table = || {
            let text = text::decode(&super::read(path).ok()?).ok()?.to_string();
            Table::root(&text, &super::syntax::parse(&text).ok()?).get("tap").map(drop)
        };
        path.is_file() && has_table().is_some()
    }

    /// Reads the content of a file in `folder`.
    pub fn parse(bytes: &[u8], folder: &Path) -> Result<Self, Problem> {
        let text = text::decode(bytes)?;
        let document = super::syntax::parse(&text)?;
        let root = Table::root(&text, &document);
        if root.get("tap").is_none() {
            return Err(match root.get("device") {
                Some(_) => root.problem("it describes a device", "start that with `pnrt run`"),
                None => root.problem("it has no [tap]", "begin it with a line `[tap]`"),
            });
        }
        root.allow(ROOT)?;
        let tap = root.table("tap", TAP)?;
        let path = |key| tap.optional(key, |value| value.path(folder));
        let (mut notes, mut places) = (Vec::new(), HashSet::new());
        for table in root.tables("module")? {
            let note = note(table)?;
            if !places.insert((note.station.clone(), note.slot, note.subslot)) {
                let cause = format!("slot {} of {} is described twice", note.slot, note.station);
                return Err(table.problem(cause, "join the two, or give each a `subslot`"));
            }
            notes.push(note);
        }
        Ok(Self {
            name: tap
                .optional("name", |value| name(value, "choose one such as \"line-1\""))?
                .unwrap_or("tap".into()),
            interface: tap.optional("interface", |value| value.text().map(String::from))?,
            gsdml: path("gsdml")?,
            state_dir: path("state_dir")?,
            opcua: opcua::settings(root.table("opcua", opcua::KEYS)?)?,
            monitoring: monitoring::settings(root, folder)?,
            notes,
        })
    }
}

fn note(table: Table<'_>) -> Result<Note, Problem> {
    table.allow(&[MODULE, AXIS, SHIFTS])?;
    let mut entries: Vec<Entry> = Vec::new();
    for (key, direction) in [("input", Direction::Input), ("output", Direction::Output)] {
        let mut taken = HashSet::new();
        for table in table.tables(key)? {
            let entry = entry(table, direction)?;
            if !taken.insert(entry.index) {
                let cause = format!("{key} {} is described twice", entry.index + 1);
                return Err(table.problem(cause, "give each one entry"));
            }
            entries.push(entry);
        }
    }
    let shift = |key| table.integer_or(key, Parameters::SHIFT, 0);
    Ok(Note {
        station: station(table.require("station", "\"conveyor-io\"")?)?,
        slot: table.require("slot", "1")?.integer(0..=0x7FFF)?,
        subslot: table.optional("subslot", |value| value.integer(1..=u16::MAX))?,
        name: table.text_or("name", "")?,
        channels: table.optional("channels", |value| value.choice(&CHANNELS))?,
        status: table.optional("status", |value| value.choice(&rio::STATUSES))?,
        entries,
        encoder: EncoderNote {
            axis: axis(table)?,
            velocity_unit: table
                .optional("velocity_unit", |value| value.choice(&VELOCITY_UNITS))?,
            shifts: [shift("shift_xist1")?, shift("shift_xist2")?],
        },
    })
}

/// Unlike a device's, it has no defaults: they would be a guess.
fn axis(table: Table<'_>) -> Result<Option<pnrt_profiles::encoder::Axis>, Problem> {
    if AXIS.iter().all(|key| table.get(key.0).is_none()) {
        return Ok(None);
    }
    let axis = encoder::axis(table)?;
    let needed = match axis.is_linear() {
        true => [("step_nm", "1000"), ("length_mm", "2000")],
        false => [("steps_per_revolution", "8192"), ("revolutions", "4096")],
    };
    needed.into_iter().try_for_each(|(key, example)| table.require(key, example).map(drop))?;
    if axis.range() > pnrt_profiles::encoder::MAX_RANGE {
        return Err(table.problem("the encoder's range does not fit in 48 bits", "use fewer steps"));
    }
    Ok(Some(axis))
}

/// A name, or a MAC address. Text that can be either is kept as it is, and matches both.
fn station(value: Value<'_>) -> Result<String, Problem> {
    let text = value.text()?.to_ascii_lowercase();
    let is_instance = |(mac, instance): (&str, &str)| {
        mac.parse::<Mac>().is_ok() && instance.parse::<u16>().is_ok()
    };
    match text.parse::<Mac>() {
        _ if text.split_once('_').is_some_and(is_instance) => Ok(text.replace(':', "-")),
        Ok(mac) if dcp::check_name(&text).is_err() => Ok(mac.to_string()),
        _ => name(value, "use the name that the tap shows, or a MAC address"),
    }
}

/// By the rules for stations, and in lower case.
fn name(value: Value<'_>, remedy: &str) -> Result<String, Problem> {
    let name = value.text()?.to_ascii_lowercase();
    let checked = if name.is_empty() { Err("it is empty") } else { dcp::check_name(&name) };
    checked.map(|()| name).map_err(|why| value.problem(format!("is no valid name: {why}"), remedy))
}

fn entry(table: Table<'_>, direction: Direction) -> Result<Entry, Problem> {
    table.allow(&[ENTRY])?;
    let values = table.optional("range", pair)?;
    let line = table.optional("raw", |value| match values {
        Some(values) => Ok(Line { raw: pair(value)?, values }),
        None => Err(value.problem("has no `range`", "add one such as `range = [0, 100]`")),
    })?;
    Ok(Entry {
        direction,
        index: table.require("number", "1")?.integer(1..=usize::from(u16::MAX))? - 1,
        name: table.text_or("name", "")?,
        unit: table.text_or("unit", "")?,
        range: values.map(|[one, other]| one.min(other)..=one.max(other)),
        line,
    })
}

fn pair(value: Value<'_>) -> Result<[f64; 2], Problem> {
    let wrong = || value.problem("is no range", "write its two ends, as in [0, 100]");
    let [one, other] = value.items()[..] else { return Err(wrong()) };
    let ends = [one.number(-1e20..=1e20)?, other.number(-1e20..=1e20)?];
    if ends[0] == ends[1] { Err(wrong()) } else { Ok(ends) }
}
