//! `pnrt check`.

use std::path::{Path, PathBuf};

use pnrt_profiles::Station;
use pnrt_protocol::model::Plugged;
use serde_json::{Value, json};

use super::{Failure, print_warnings, printable, say};
use pnrt::config::{AnyConfig, Config, Problem, TapConfig};
use pnrt::{library, runtime};

/// More than these would bury what is plugged.
const MAX_ALTERNATIVES: usize = 100;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The configuration file
    config: PathBuf,
    /// Print the result as JSON, an error too
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let path = &args.config;
    let checked = AnyConfig::load(path).map(|config| match config {
        AnyConfig::Device(config) => check_device(*config, args),
        AnyConfig::Tap(config) => check_tap(*config, args),
    });
    match checked {
        Ok(text) => say(text),
        Err(problem) => {
            if args.json {
                say(format_args!(
                    "{:#}",
                    json!({ "ok": false, "error": problem_json(&problem, path) })
                ))?;
            }
            Err(problem.into())
        }
    }
}

fn check_device(mut config: Config, Args { config: path, json }: &Args) -> String {
    config.warnings.extend(runtime::unusable_files(&config.monitoring));
    if *json {
        return format!("{:#}", to_json(&config, path));
    }
    print_warnings(&config.warnings, path);
    table(&config.station, path)
}

fn check_tap(config: TapConfig, Args { config: path, json }: &Args) -> String {
    let TapConfig { name, monitoring, gsdml, .. } = config;
    let mut warnings = runtime::unusable_files(&monitoring);
    // No error, since --gsdml may name others.
    let unusable = gsdml.and_then(|it| library::catalog(&it).err());
    warnings.extend(unusable.map(Problem::of_message));
    if *json {
        let warnings = Vec::from_iter(warnings.iter().map(|it| problem_json(it, path)));
        return format!("{:#}", json!({ "ok": true, "tap": name, "warnings": warnings }));
    }
    print_warnings(&warnings, path);
    format!("{} is valid: tap {name}", path.display())
}

/// Every submodule that a controller can choose, each with whether it is plugged by default.
fn choices(station: &Station) -> Vec<(Plugged, bool)> {
    let mut choices = Vec::new();
    for slot in &station.model.slots {
        for (module_place, module) in slot.modules.iter().enumerate() {
            for subslot in &module.subslots {
                for (place, submodule) in subslot.submodules.iter().enumerate() {
                    choices.push((
                        Plugged::new(slot.number, module, subslot.number, submodule),
                        module_place + place == 0 && !slot.optional && !subslot.optional,
                    ));
                }
            }
        }
    }
    choices
}

fn table(station: &Station, path: &Path) -> String {
    let identity = &station.model.identity;
    let (name, vendor_id, device_id) = (&station.name, identity.vendor_id, identity.device_id);
    let mut lines = vec![format!(
        "{} is valid: station {name}, vendor {vendor_id:#06X}, device {device_id:#06X}\n",
        path.display()
    )];
    lines.push("slot  subslot    in   out  submodule".into());
    let mut choices = choices(station);
    let alternatives = choices.iter().filter(|(_, is_default)| !is_default).count();
    choices.retain(|(_, is_default)| *is_default || alternatives <= MAX_ALTERNATIVES);
    for (plugged, is_default) in choices {
        let Plugged { address, submodule, .. } = &plugged;
        let (input, output, label) =
            (submodule.input.length(), submodule.output.length(), station.label(&plugged));
        let subslot = if address.subslot < 0x8000 {
            address.subslot.to_string()
        } else {
            format!("{:#x}", address.subslot)
        };
        let label = if label == submodule.name { String::new() } else { format!("{label}: ") };
        let note = if is_default { "" } else { " (alternative)" };
        lines.push(format!(
            "{:>4}  {subslot:>7}  {input:>4}  {output:>4}  {}{note}",
            address.slot,
            printable(&(label + &submodule.name))
        ));
    }
    if alternatives > MAX_ALTERNATIVES {
        lines.push(format!("\nand {alternatives} alternatives, which --json lists"));
    }
    lines.join("\n")
}

fn problem_json(problem: &Problem, path: &Path) -> Value {
    json!({ "file": path.to_string_lossy(), "line": problem.line, "cause": problem.cause, "remedy": problem.remedy })
}

fn to_json(config: &Config, path: &Path) -> Value {
    let station = &config.station;
    let submodule = |(plugged, is_default): (Plugged, bool)| {
        json!({
            "api": plugged.address.api,
            "slot": plugged.address.slot,
            "subslot": plugged.address.subslot,
            "module_ident": plugged.module.ident,
            "submodule_ident": plugged.submodule.ident,
            "module_name": station.label(&plugged),
            "name": plugged.submodule.name,
            "input_length": plugged.submodule.input.length(),
            "output_length": plugged.submodule.output.length(),
            "default": is_default,
        })
    };
    json!({
        "ok": true,
        "station": station.name,
        "vendor_id": station.model.identity.vendor_id,
        "device_id": station.model.identity.device_id,
        "submodules": Vec::from_iter(choices(station).into_iter().map(submodule)),
        "warnings": Vec::from_iter(config.warnings.iter().map(|warning| problem_json(warning, path))),
    })
}
