//! Finds the state directory.

use std::env;
use std::path::{Path, PathBuf};

use pnrt_ua_layer::Settings;

use super::{Failure, load, tap};
use crate::config::TapConfig;

/// Names a device or a tap to the commands that manage it.
#[derive(Debug, clap::Args)]
pub(super) struct Device {
    /// The configuration file of the device or the tap
    #[arg(required_unless_present = "state_dir")]
    config: Option<PathBuf>,
    /// Its state directory, in place of the one that follows from CONFIG
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

/// What the configurations of a device and of a tap have in common.
pub(super) struct Common {
    pub name: String,
    pub opcua: Option<Settings>,
    state_dir: Option<PathBuf>,
}

impl Device {
    pub(super) fn config(&self) -> Result<Option<Common>, Failure> {
        let Some(path) = &self.config else { return Ok(None) };
        Ok(Some(if TapConfig::is_in(path) {
            let TapConfig { name, opcua, state_dir, .. } = tap::load(path)?;
            Common { name, opcua, state_dir }
        } else {
            let config = load(path)?;
            Common {
                name: config.station.name.clone(),
                opcua: config.opcua,
                state_dir: config.state_dir,
            }
        }))
    }

    /// The state directory, which need not exist yet.
    pub(super) fn directory(&self) -> Result<PathBuf, Failure> {
        match self.config()? {
            Some(config) => {
                directory(self.state_dir.as_deref().or(config.state_dir.as_deref()), &config.name)
            }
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

/// The one that is `named`, or else the default for the device or tap called `name`.
pub(super) fn directory(named: Option<&Path>, name: &str) -> Result<PathBuf, Failure> {
    let directory = named.map(PathBuf::from).or_else(|| Some(home()?.join("pnrt").join(name)));
    Ok(directory.ok_or("there is no home folder for the device's state; add --state-dir DIR")?)
}

fn home() -> Option<PathBuf> {
    if nix::unistd::geteuid().is_root() {
        return Some("/var/lib".into());
    }
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    named.or_else(|| Some(env::home_dir()?.join(".local/state")))
}
