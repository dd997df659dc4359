//! What a device remembers when it is switched off.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Env, HostError};
use crate::model::Address;
use crate::wire::dcp::IpSuite;

/// The pause between attempts to store settings that are in effect already. Each may block.
const RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// What a device remembers when it is switched off.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// The name that DCP gave it for good. It takes the place of the configured one.
    pub name: Option<String>,
    /// The address that DCP gave it for good. It takes the place of the configured one.
    pub address: Option<IpSuite>,
    /// I&M1 to 4 and the settings of interface and port as they were written, by slot, subslot
    /// and index.
    pub records: BTreeMap<(u16, u16, u16), Vec<u8>>,
    /// sysContact, sysName and sysLocation as SNMP set them, by their number in the system group.
    pub system: BTreeMap<u32, Vec<u8>>,
}

impl Settings {
    /// The records of one submodule, by index.
    pub(super) fn records_of(&self, address: Address) -> impl Iterator<Item = (u16, &[u8])> {
        let key = |index| (address.slot, address.subslot, index);
        self.records.range(key(0)..=key(u16::MAX)).map(|(key, data)| (key.2, &data[..]))
    }
}

/// Keeps the settings and the host's disk in step.
#[derive(Debug)]
pub(super) struct Storage {
    settings: Settings,
    /// When to try again, while the disk is behind.
    retry_at: Option<Duration>,
}

impl Storage {
    pub fn new(settings: Settings) -> Self {
        Self { settings, retry_at: None }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Changes the settings, on disk first. Settings that stay the same are not written again.
    pub fn change(
        &mut self,
        env: &mut Env,
        change: impl FnOnce(&mut Settings),
    ) -> Result<(), HostError> {
        // Also if they stay the same: a temporary name or address passes here too.
        env.state_outdated = true;
        let mut settings = self.settings.clone();
        change(&mut settings);
        if settings != self.settings {
            env.host.store(&settings)?;
            *self = Self::new(settings);
        }
        Ok(())
    }

    /// Follows a DCP Set. A temporary value wipes the stored one. A disk that prevents that must not
    /// keep a PLC out, so it is done later.
    pub fn assign(
        &mut self,
        env: &mut Env,
        permanent: bool,
        change: impl Fn(&mut Settings),
    ) -> Result<(), HostError> {
        match self.change(env, &change) {
            Err(error) if !permanent => {
                change(&mut self.settings);
                self.retry_at = Some(env.now + RETRY_INTERVAL);
                env.refused("the wiping of the stored value, for now", error);
                Ok(())
            }
            result => result,
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.retry_at
    }

    pub fn handle_timeout(&mut self, env: &mut Env) {
        if self.retry_at.is_some_and(|due| due <= env.now) {
            self.retry(env);
        }
    }

    /// Brings the disk up to date, if it is behind.
    pub fn retry(&mut self, env: &mut Env) {
        if self.retry_at.take().is_some() && env.host.store(&self.settings).is_err() {
            self.retry_at = Some(env.now + RETRY_INTERVAL);
        }
    }
}
