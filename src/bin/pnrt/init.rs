//! `pnrt init`.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use pnrt_protocol::gsdml::{AccessPoint, ModuleItem};
use pnrt_protocol::model::ParameterRecord;
use pnrt_protocol::wire::dcp;

use super::inspect::choose;
use super::{Failure, print, print_warnings, printable};
use pnrt::config::Config;
use pnrt::library::Choice;

const PLAIN: &str = include_str!("init.toml");

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Make it the twin of the device in a GSDML file, ZIP or folder
    #[arg(long, value_name = "FILE")]
    from_gsdml: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let Some(path) = &args.from_gsdml else {
        return print(|out| out.write_all(PLAIN.as_bytes()));
    };
    // The configuration is to work wherever it is saved.
    let choice = choose(&std::path::absolute(path)?, None)?;
    let text = twin(&choice)?;
    let config = Config::parse(text.as_bytes(), Path::new(""))?;
    print_warnings(&config.warnings, Path::new("the configuration"));
    print(|out| out.write_all(text.as_bytes()))
}

fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        // The reader of configurations takes unusual blanks for mistakes.
        _ if printable(&c.to_string()).starts_with('\\') => format!("\\U{:08X}", u32::from(c)),
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

/// An item's name, with what tells it from its like.
fn title(item: &ModuleItem) -> String {
    let facts = [&item.name, &item.order_number, &item.software_release];
    let facts: Vec<_> = facts.into_iter().filter(|fact| !fact.is_empty()).cloned().collect();
    printable(&format!("{}, ident {:#x}", facts.join(", "), item.ident))
}

fn twin(Choice { path, description, reason }: &Choice) -> Result<String, Failure> {
    let point = &description.access_points[0];
    let file =
        path.to_str().ok_or("the path of the GSDML is not UTF-8; rename or move the file")?;
    let name = Some(point.station_name.to_ascii_lowercase())
        .filter(|name| !name.is_empty() && dcp::check_name(name).is_ok());
    let mut text = format!(
        "#:schema ./pnrt.schema.json
# The twin of a device by {vendor}: it answers a PLC as its GSDML says.
# Save this as twin.toml, and then:
#   pnrt schema > pnrt.schema.json  # for completion in your editor
#   pnrt check twin.toml
#   sudo pnrt run twin.toml --interface eth1

[device]
name = {name}  # the PROFINET device name in the PLC project
# interface = \"eth1\"  # in place of --interface

# This is {reason}.
gsdml = {file}

# It has to be the one in the PLC project.
",
        vendor = printable(&description.vendor),
        name = quoted(name.as_deref().unwrap_or("twin")),
        reason = printable(reason),
        file = quoted(file),
    );
    for (place, AccessPoint { module, .. }) in description.access_points.iter().enumerate() {
        let comment = if place == 0 { "" } else { "# " };
        writeln!(text, "{comment}access_point = {}  # {}", quoted(&module.id), title(module))?;
    }
    text +=
        "\n[opcua]\nlisten = \"127.0.0.1:4840\"  # other addresses need users and certificates\n";
    Ok(text + &modules(point).unwrap_or_default())
}

/// A turning shaft for an encoder, and else an example in comments.
fn modules(point: &AccessPoint) -> Option<String> {
    let plain = point.modules.iter().filter(|placed| !placed.item.has_profisafe());
    let mut places = plain.filter_map(|placed| {
        let mut slots = placed.default.iter().chain(placed.allowed.iter());
        Some((slots.find(|&slot| slot > 0 && point.slots.contains(slot))?, &placed.item))
    });
    let is_default = |slot, item: &ModuleItem| {
        point
            .modules
            .iter()
            .any(|placed| placed.item.id == item.id && placed.default.contains(slot))
    };
    let intro =
        "\n# The twin takes whichever modules the PLC project has; `pnrt inspect` lists them.\n";
    let encoders = places.clone().filter(|(_, item)| item.is_encoder());
    if let Some((slot, item)) = encoders.min_by_key(|(slot, item)| !is_default(*slot, item)) {
        let records = item.submodules.iter().flat_map(|placed| &placed.item.submodule.records);
        let keys = records.filter(|record| record.index == 0xBF00).find_map(encoder_keys);
        let keys = keys.unwrap_or("simulate = { rpm = 60 }".into());
        return Some(format!("{intro}[[module]]\nslot = {slot}\n{keys}\n"));
    }
    let (slot, item) = places.next()?;
    Some(format!(
        "{intro}# A slot needs an entry only for these:
# [[module]]
# slot = {slot}
# id = {}  # plugged before a PLC connects
# name = \"Conveyor\"  # its label in OPC UA
# loopback = true  # the inputs repeat the outputs, rather than being zero
",
        quoted(&item.id)
    ))
}

/// A sensor that fits the scaling in the profile's `record`. A GSDML says no more about it.
fn encoder_keys(record: &ParameterRecord) -> Option<String> {
    const LINEAR: u8 = 0x40;
    const RANGE_END: usize = 17;
    let word = |at: usize| Some(u64::from_be_bytes(*record.default.get(at..)?.first_chunk()?));
    let (units, range) = (word(1).filter(|units| (1..1 << 30).contains(units))?, word(9)?);
    let note = "# These follow the defaults of the GSDML. Set them as on the type plate.";
    if record.default.first()? & LINEAR != 0 {
        let length =
            (range.clamp(1, u32::MAX.into()) * units).div_ceil(1_000_000).clamp(1, 999_999_999);
        return Some(format!(
            "axis = \"linear\"\n{note}\nstep_nm = {units}\nlength_mm = {length}\nsimulate = {{ mm_per_s = 10 }}"
        ));
    }
    let limits = record.fields.iter().filter(|field| field.bytes().end == RANGE_END);
    let most = limits.flat_map(|field| &field.allowed).filter_map(|range| range.end().integer());
    let most = most.max().and_then(|most| u64::try_from(most).ok()).unwrap_or(u64::MAX);
    let range = range.max(most.min(4096 * units));
    let revolutions = range.div_ceil(units).clamp(1, ((1 << 32) / units).min(u32::MAX.into()));
    Some(format!(
        "{note}\nsteps_per_revolution = {units}\nrevolutions = {revolutions}\nsimulate = {{ rpm = 60 }}"
    ))
}
