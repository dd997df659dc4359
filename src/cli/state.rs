//! Finds the state directory.

use std::env;
use std::path::{Path, PathBuf};

use super::{Failure, load};
use crate::config::Config;

/// Names a device to the commands that manage it.
#[derive(Debug, clap::Args)]
pub(super) struct Device {
    /// The device's configuration file
    #[arg(required_unless_present = "state_dir")]
    config: Option<PathBuf>,
    /// Its state directory, in place of the one that follows from CONFIG
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

impl Device {
    pub(super) fn config(&self) -> Result<Option<Config>, Failure> {
        self.config.as_deref().map(load).transpose()
    }

    /// The state directory, which need not exist yet.
    pub(super) fn directory(&self) -> Result<PathBuf, Failure> {
        match self.config()? {
            Some(config) => directory(self.state_dir.as_deref(), &config),
            None => Ok(self.state_dir.clone().ok_or("name CONFIG or --state-dir DIR")?),
        }
    }

    /// For commands that have nothing to add, so that a mistyped path makes no new directory.
    pub(super) fn existing_directory(&self) -> Result<PathBuf, Failure> {
        let directory = self.directory()?;
        if let Ok(false) = directory.try_exists() {
            let remedy = "name the device's with --state-dir, as the user that runs it";
            return Err(
                format!("there is no state directory {}; {remedy}", directory.display()).into()
            );
        }
        Ok(directory)
    }
}

/// The one that the command line names, or the configuration, or else the default.
pub(super) fn directory(named: Option<&Path>, config: &Config) -> Result<PathBuf, Failure> {
    let named = named.or(config.state_dir.as_deref()).map(PathBuf::from);
    let directory = named.or_else(|| Some(home()?.join("pnrt").join(&config.station.name)));
    Ok(directory.ok_or("there is no home folder for the device's state; add --state-dir DIR")?)
}

fn home() -> Option<PathBuf> {
    if nix::unistd::geteuid().is_root() {
        return Some("/var/lib".into());
    }
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    named.or_else(|| Some(env::home_dir()?.join(".local/state")))
}
