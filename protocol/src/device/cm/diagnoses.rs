//! The active diagnoses of a submodule. They are counted, so a change never goes through all.

use std::collections::BTreeMap;

use crate::wire::diagnosis::{Diagnosis, Key, Severity};

#[derive(Debug, Default)]
pub struct ActiveDiagnoses {
    all: BTreeMap<Key, Diagnosis>,
    /// How many have each bit of SubmoduleState and each MaintenanceStatus.
    by_status: BTreeMap<(u16, u32), isize>,
    by_channel: BTreeMap<(u16, Severity), isize>,
}

impl ActiveDiagnoses {
    /// By channel.
    pub fn iter(&self) -> impl Iterator<Item = Diagnosis> {
        self.all.values().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// The same diagnosis as `like`, perhaps with another severity or value.
    pub fn get(&self, like: &Diagnosis) -> Option<Diagnosis> {
        self.all.get(&like.key()).copied()
    }

    pub fn insert(&mut self, diagnosis: Diagnosis) {
        self.remove(&diagnosis);
        self.all.insert(diagnosis.key(), diagnosis);
        self.count(&diagnosis, 1);
    }

    pub fn remove(&mut self, like: &Diagnosis) {
        if let Some(gone) = self.all.remove(&like.key()) {
            self.count(&gone, -1);
        }
    }

    /// Whether one has the channel and severity of `like`.
    pub fn has_any_beside(&self, like: &Diagnosis) -> bool {
        self.by_channel.contains_key(&(like.channel, like.severity()))
    }

    /// The bits of SubmoduleState that sum them up.
    pub fn severities(&self) -> u16 {
        self.by_status.keys().fold(0, |bits, (severity, _)| bits | severity)
    }

    pub fn has_fault(&self) -> bool {
        self.severities() & Severity::Fault as u16 != 0
    }

    pub fn maintenance_status(&self) -> u32 {
        self.by_status.keys().fold(0, |bits, (_, status)| bits | status)
    }

    fn count(&mut self, diagnosis: &Diagnosis, change: isize) {
        let severity = diagnosis.severity();
        add(&mut self.by_status, (severity as u16, diagnosis.maintenance_status()), change);
        add(&mut self.by_channel, (diagnosis.channel, severity), change);
    }
}

/// Keeps only the keys whose count is not zero.
fn add<K: Ord>(counts: &mut BTreeMap<K, isize>, key: K, change: isize) {
    let count = counts.remove(&key).unwrap_or(0) + change;
    counts.extend((count != 0).then_some((key, count)));
}
