//! `pnrt schema`.

use super::{Failure, print};
use pnrt::config::{Config, TapConfig};

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// That of a tap's configuration, rather than a device's
    #[arg(long)]
    tap: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let schema = if args.tap { TapConfig::schema() } else { Config::schema() };
    print(|out| writeln!(out, "{schema:#}"))
}
