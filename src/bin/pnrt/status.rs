//! `pnrt status`.

use std::path::Path;

use pnrt_monitor::status::socket::{Found, ask_all};

use super::{Failure, printable_lines, say};
use pnrt::config::AnyConfig;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// If several are running: the name, configuration file or process id of one
    which: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let all = running()?;
    let none = "no pnrt is running in this network namespace; start one with `pnrt run`";
    let found = choose(&all, args.which.as_ref())?.ok_or(none)?;
    let (json, text) = found.status.as_ref().map_err(String::clone)?;
    match args.json {
        true => say(format_args!("{:#}", json.parse::<serde_json::Value>()?))?,
        false => say(printable_lines(text.trim_end()))?,
    }
    Ok(())
}

/// The processes in this network namespace.
pub(super) fn running() -> Result<Vec<Found>, Failure> {
    let remedy = "/proc has to be mounted";
    Ok(ask_all().map_err(|error| format!("cannot look for a running pnrt: {error}; {remedy}"))?)
}

/// The one that `which` names, or the only one. `None` if there is none at all.
pub(super) fn choose<'a>(
    all: &'a [Found],
    which: Option<&String>,
) -> Result<Option<&'a Found>, Failure> {
    let list = |all: &[&Found]| {
        Vec::from_iter(all.iter().map(|it| format!("{} (process {})", it.name, it.pid))).join(", ")
    };
    let all = Vec::from_iter(all);
    let mut chosen = all.clone();
    if let Some(which) = which {
        let which = match Path::new(which) {
            path if !path.is_file() || all.iter().any(|it| it.is_called(which)) => which.clone(),
            path => AnyConfig::load(path)?.name().into(),
        };
        chosen.retain(|it| it.is_called(&which) || it.pid == which);
        if chosen.is_empty() {
            // It may be one that has not said its name.
            chosen.extend(all.iter().find(|it| it.name.is_empty()));
        }
        if chosen.is_empty() && !all.is_empty() {
            return Err(format!("{which} is not running; name one of: {}", list(&all)).into());
        }
    }
    match chosen[..] {
        [] | [_] => Ok(chosen.pop()),
        _ => Err(format!("several are running; name one of: {}", list(&chosen)).into()),
    }
}
