//! `pnrt confirm`.

use pnrt_monitor::status::socket::Found;
use serde_json::Value;

use super::status::{choose, running};
use super::{Failure, printable, say};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The name or MAC address of a station whose project has not changed since the tap saw it start
    #[arg(required_unless_present = "all")]
    station: Option<String>,
    /// Confirm every station that is exchanging data now
    #[arg(long, conflicts_with = "station")]
    all: bool,
    /// If several taps are running: the name, configuration file or process id of one
    #[arg(long, value_name = "WHICH")]
    tap: Option<String>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let mut taps = running()?;
    taps.retain(may_be_tap);
    let none = "no tap is running in this network namespace; start one with `pnrt tap`";
    let tap = choose(&taps, args.tap.as_ref())?.ok_or(none)?;
    tap.status.as_ref().map_err(|why| why.replace("pnrt status", "pnrt confirm"))?;
    let stations = tap.confirm(args.station.as_deref()).map_err(|error| {
        format!("the tap {} does not take it: {error}; see `pnrt status`", tap.name)
    })??;
    if stations.is_empty() {
        return say("nothing had to be confirmed");
    }
    stations.iter().try_for_each(|name| say(format_args!("{}: confirmed", printable(name))))
}

fn may_be_tap(process: &Found) -> bool {
    let status = process.status.as_ref().ok().and_then(|(json, _)| json.parse::<Value>().ok());
    status.is_none_or(|status| status["mode"] == "tap")
}
