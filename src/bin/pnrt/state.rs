//! Finds the state directory.

use std::path::PathBuf;

use super::Failure;
use pnrt::config::{AnyConfig, Opcua, state_dir};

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
    #[cfg_attr(not(feature = "opcua"), expect(dead_code))]
    pub opcua: Option<Opcua>,
    state_dir: Option<PathBuf>,
}

impl Device {
    pub(super) fn config(&self) -> Result<Option<Common>, Failure> {
        let Some(path) = &self.config else { return Ok(None) };
        let config = AnyConfig::load(path)?;
        let name = config.name().into();
        let (opcua, state_dir) = match config {
            AnyConfig::Device(config) => (config.opcua, config.state_dir),
            AnyConfig::Tap(config) => (config.opcua, config.state_dir),
        };
        Ok(Some(Common { name, opcua, state_dir }))
    }

    /// The state directory, which need not exist yet.
    pub(super) fn directory(&self) -> Result<PathBuf, Failure> {
        match self.config()? {
            Some(config) => Ok(state_dir(
                self.state_dir.as_deref().or(config.state_dir.as_deref()),
                &config.name,
            )?),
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
