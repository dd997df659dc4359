//! When an encoder stores. A preset or a fault can come in every second cycle, so what changes by
//! itself is written only at a pulse, and only as often as its budget allows.

use std::sync::Arc;
use std::time::Duration;

use pnrt_protocol::wire::Malformed;

use super::{EncoderObject, Rejection, stored};
use crate::Site;
use crate::encoder::cyclic::Cyclic;
use crate::encoder::position::{Home, Kept};
use crate::encoder::{Entry, Logbook, Parameters};

/// A budget starts with so many writes, and earns one in each interval up to as many.
const BURST: u32 = 30;
const INTERVAL: Duration = Duration::from_secs(60);
/// After a write of the position that has failed.
const RETRY: Duration = Duration::from_secs(10);
/// The most operating time that a power loss can take.
const HOUR: Duration = Duration::from_secs(3600);

/// Why an encoder looks for something to store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Occasion {
    Pulse,
    /// A controller waits for its preset to be confirmed, so the budget must not put that off.
    AwaitedPreset,
    /// There may be no other chance, and no budget counts.
    Last,
}

/// The time at which it will be full again.
#[derive(Clone, Copy, Debug, Default)]
struct Budget(Duration);

impl Budget {
    fn take(&mut self, now: Duration) -> bool {
        let full = self.0.max(now) + INTERVAL;
        let is_covered = full <= now + BURST * INTERVAL;
        if is_covered {
            self.0 = full;
        }
        is_covered
    }
}

#[derive(Debug, Default)]
pub(super) struct Keeping {
    /// The position as it is stored, and when it was written.
    stored: Kept,
    stored_at: Duration,
    /// The operating time that had passed at some time of this run.
    operated: (Duration, Duration),
    pub is_logbook_outdated: bool,
    /// Whether the position could not be stored, and when to try again.
    pub has_failed: bool,
    retry_at: Duration,
    /// For presets, for motion and for the logbook, so that none can use up another's.
    budgets: [Budget; 3],
}

impl Keeping {
    pub fn erased(now: Duration) -> Self {
        Self { stored_at: now, operated: (Duration::ZERO, now), ..Self::default() }
    }

    pub fn operating_time(&self, now: Duration) -> Duration {
        self.operated.0 + now.saturating_sub(self.operated.1)
    }
}

impl EncoderObject {
    /// What was stored for another sensor is passed over, as are keys of later releases.
    pub(super) fn take_back(&mut self, key: &str, value: &[u8]) -> Result<(), Malformed> {
        match key {
            stored::PARAMETERS => {
                let parameters = stored::read_parameters(&self.encoder, value)?;
                self.saved = parameters.unwrap_or(self.saved);
                self.parameters = self.saved;
            }
            stored::POSITION => {
                (self.kept, self.keeping.operated.0) = stored::read_position(&self.encoder, value)?;
                self.keeping.stored = self.kept;
            }
            stored::LOGBOOK => self.logbook = Arc::new(stored::read_logbook(value)?),
            _ => {}
        }
        Ok(())
    }

    /// Makes `parameters` those to start with.
    pub(super) fn save(
        &mut self,
        site: &mut dyn Site,
        parameters: Parameters,
    ) -> Result<(), Rejection> {
        let parameters = Parameters { is_dynamic: false, ..parameters };
        if parameters != self.saved {
            let value = stored::parameters(&self.encoder, &parameters);
            site.store(stored::PARAMETERS, &value).map_err(|_| Rejection::NotStored)?;
            self.saved = parameters;
        }
        Ok(())
    }

    /// Stores the offset of a client's preset, which waits for its answer and so needs no budget.
    pub(super) fn save_home(&mut self, site: &mut dyn Site, home: Home) -> Result<(), Rejection> {
        let is_safe = self.encoder.is_incremental
            || self.store_position(site, Kept { home: Some(home), ..self.kept });
        is_safe.then_some(()).ok_or(Rejection::NotStored)
    }

    /// Has the controller's preset confirmed, if it is stored.
    pub(super) fn confirm_preset(&mut self, site: &mut dyn Site) {
        if self.keeping.stored.home == self.kept.home && std::mem::take(&mut self.is_preset_open) {
            let home = self.kept.home;
            site.in_cycle(move |cyclic: &mut Cyclic, _| cyclic.confirm(home));
        }
    }

    fn store_position(&mut self, site: &mut dyn Site, kept: Kept) -> bool {
        let (now, keeping) = (site.now(), &mut self.keeping);
        let value = stored::position(&self.encoder, kept, keeping.operating_time(now));
        let is_stored = site.store(stored::POSITION, &value).is_ok();
        (keeping.stored_at, keeping.retry_at) = (now, now + RETRY);
        if is_stored {
            keeping.stored = kept;
        }
        is_stored
    }

    /// Clears the logbook and the fault buffer. What is still present is entered again.
    pub fn delete_logbook(&mut self, site: &mut dyn Site) -> Result<(), Rejection> {
        let (mut cleared, time) = (Logbook::clone(&self.logbook), site.time());
        let entered = cleared.clear();
        if cleared != *self.logbook {
            let value = stored::logbook(&cleared, time);
            site.store(stored::LOGBOOK, &value).map_err(|_| Rejection::NotStored)?;
            self.logbook = Arc::new(cleared);
            self.log(site, time, |_| entered);
        }
        Ok(())
    }

    /// Stores what is due.
    pub(super) fn keep(&mut self, site: &mut dyn Site, occasion: Occasion) {
        let (now, is_last) = (site.now(), occasion == Occasion::Last);
        // The stored form of an active entry says until when it is known to have lasted.
        let is_outdated = self.keeping.is_logbook_outdated
            || is_last && self.logbook.entries.iter().any(Entry::is_active);
        if is_outdated && (is_last || self.keeping.budgets[2].take(now)) {
            let value = stored::logbook(&self.logbook, site.time());
            self.keeping.is_logbook_outdated = site.store(stored::LOGBOOK, &value).is_err();
        }

        let kept = if self.encoder.is_incremental { Kept::default() } else { self.kept };
        let has_preset = kept.home != self.keeping.stored.home;
        let has_moved = self.has_moved(kept);
        let keeping = &mut self.keeping;
        let is_due = match keeping.has_failed {
            true => now >= keeping.retry_at,
            false if has_preset => {
                keeping.budgets[0].take(now) || occasion == Occasion::AwaitedPreset
            }
            false => (has_moved || now >= keeping.stored_at + HOUR) && keeping.budgets[1].take(now),
        };
        if !(is_due || is_last && (has_preset || has_moved || now >= keeping.stored_at + INTERVAL))
        {
            return;
        }
        // Lost operating time is no reason to stop a machine.
        let has_failed = !self.store_position(site, kept) && (has_preset || has_moved);
        if std::mem::replace(&mut self.keeping.has_failed, has_failed) != has_failed && !is_last {
            self.in_cycle(site, move |cyclic| cyclic.has_memory_error = has_failed);
        }
    }

    /// Whether the sensor is so far from its stored count that a restart could miscount its laps.
    fn has_moved(&self, kept: Kept) -> bool {
        let physical = self.encoder.axis.range();
        let scales = [Some(self.parameters.scale(self.encoder.axis)), kept.home.map(|it| it.scale)];
        let is_far = |count: i128| {
            self.keeping.stored.count.is_none_or(|it| it.abs_diff(count) * 4 > physical.into())
        };
        kept.count.is_some_and(is_far) && scales.iter().flatten().any(|it| it.counts_laps(physical))
    }
}
