//! `pnrt substitute`, which the service runs after the device, however that has ended.

use std::path::PathBuf;

use pnrt_signals::Hub;
use pnrt_signals::linux_io::Substitution;

use super::{Failure, printable, warn};
use pnrt::config::{Config, state_dir};
use pnrt::runtime::Substitutes;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The configuration file
    config: PathBuf,
    /// The device's state directory, in place of the one that follows from CONFIG
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let outputs = Substitutes::take_recorded().map_or_else(|| configured(args), Ok)?;
    let mut failures = pnrt_signals::linux_io::substitute(&outputs);
    let last = failures.pop();
    failures.iter().for_each(|failure| warn(&printable(&failure.to_string())));
    last.map_or(Ok(()), |failure| Err(failure.to_string().into()))
}

fn configured(args: &Args) -> Result<Vec<Substitution>, Failure> {
    let config = Config::load(&args.config)?;
    let named = args.state_dir.as_deref().or(config.state_dir.as_deref());
    if state_dir(named, &config.station.name).is_ok_and(|it| pnrt_store::is_in_use(&it)) {
        let name = &config.station.name;
        return Err(format!("{name} is running, and drives its outputs; stop it first").into());
    }
    let (hub, _) = Hub::new(&config.station)?;
    let mut substitutes = Substitutes::default();
    substitutes.add(&config.bindings, &hub);
    Ok(substitutes.all())
}
