//! When an encoder stores. A preset or a fault can come in every second cycle, so what changes by
//! itself is written only at a pulse, and only as often as its budget allows. Where the budget puts
//! off a position, one write says that the stored one is lost, and covers all further changes.

use std::sync::Arc;
use std::time::Duration;

use pnrt_protocol::token_bucket::{Rate, TokenBucket};
use pnrt_protocol::wire::Malformed;

use super::{EncoderObject, Rejection, stored};
use crate::ModuleContext;
use crate::encoder::count::{Count, Loss, Need, SLOW};
use crate::encoder::position::{Kept, PresetOffset};
use crate::encoder::{Entry, Logbook, Parameters};

/// A budget starts with so many writes, and earns one in each interval up to as many.
const BURST: u32 = 30;
const WRITES: Rate = Rate::new(BURST, Duration::from_secs(60));
/// That of the count, which keeps up with a slow shaft.
const COUNT_WRITES: Rate = Rate::new(BURST, Duration::from_secs(SLOW as u64));
/// After a write of the position that has failed.
const RETRY: Duration = Duration::from_secs(10);
/// The most operating time that a power loss can take.
const HOUR: Duration = Duration::from_secs(3600);

/// Why an encoder looks for something to store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StoreReason {
    Pulse,
    /// A controller waits for its preset to be confirmed, so the budget must not put that off.
    AwaitedPreset,
    /// There may be no other chance, and no budget counts.
    Last,
}

/// Why the position is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Due {
    Preset,
    /// The budget has no room for a preset.
    LatePreset,
    Count,
    /// The budget has no room for the count, or the shaft is too fast for one.
    Loss,
    /// The last attempt has failed.
    Retry,
    /// For the operating time, or a stop.
    Time,
}

#[derive(Debug, Default)]
pub(super) struct Persistence {
    /// The position as it is stored, and when it was written.
    pub stored: Kept,
    stored_at: Duration,
    /// As of the latest word from the cyclic half.
    pub need: Need,
    /// Whether the budget has put off a preset at the last pulse.
    is_preset_late: bool,
    /// The operating time that had passed at some time of this run.
    operated: (Duration, Duration),
    pub is_logbook_outdated: bool,
    /// Whether the position could not be stored, and when to try again.
    pub has_failed: bool,
    retry_at: Duration,
    /// Each has its own, so that none can use up another's.
    presets: TokenBucket,
    counts: TokenBucket,
    logbook: TokenBucket,
}

impl Persistence {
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
                let (kept, operated) = stored::read_position(&self.encoder, value)?;
                self.kept = if self.encoder.is_incremental { Kept::default() } else { kept };
                self.keeping.operated.0 = operated;
                self.keeping.stored = self.kept;
            }
            stored::LOGBOOK => self.logbook = Arc::new(stored::read_logbook(value)?),
            _ => {}
        }
        Ok(())
    }

    /// The last run has failed to store the position, so what is there is an earlier one.
    pub(super) fn distrust_position(&mut self) {
        self.kept.count.loss = Some(Loss::WriteFailed);
        self.keeping.stored = self.kept;
    }

    /// Makes `parameters` those to start with.
    pub(super) fn save(
        &mut self,
        site: &mut dyn ModuleContext,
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
    /// It ends the loss that it `mends`.
    pub(super) fn save_home(
        &mut self,
        site: &mut dyn ModuleContext,
        home: PresetOffset,
        mends: Option<Loss>,
    ) -> Result<(), Rejection> {
        if self.encoder.is_incremental {
            return Ok(());
        }
        let (mut count, stays) = self.look(site, false);
        count.loss.take_if(|loss| Some(*loss) == mends);
        let kept = Kept { count: marked(count, stays), home: Some(home) };
        self.store_position(site, kept).then_some(()).ok_or(Rejection::NotStored)
    }

    /// Has the controller's preset confirmed, if it is stored.
    pub(super) fn confirm_preset(&mut self, site: &mut dyn ModuleContext) {
        let is_stored = !self.has_unstored_preset() && !self.keeping.has_failed;
        if is_stored && std::mem::take(&mut self.is_preset_open) {
            let home = self.kept.home;
            self.queues.in_cycle(site, move |cyclic| cyclic.confirm(home));
        }
    }

    fn has_unstored_preset(&self) -> bool {
        let is_lost = |it: Kept| it.count.loss.is_some_and(|loss| !loss.is_of_laps());
        let (kept, stored) = (self.kept, self.keeping.stored);
        !self.encoder.is_incremental
            && (kept.home != stored.home || is_lost(stored) && !is_lost(kept))
    }

    /// Asks the cyclic half how things stand now, since notices age while the disk is busy. Gives
    /// the count, and whether the shaft can be expected to stay near it.
    fn look(&mut self, site: &mut dyn ModuleContext, is_last: bool) -> (Count, bool) {
        let seen = self.queues.in_cycle(site, move |cyclic| {
            let it = &cyclic.position.follower;
            let count =
                if is_last { it.last() } else { (it.count, it.is_slow() || it.is_covered()) };
            (cyclic.position.kept(), it.need(), count)
        });
        match seen {
            Some((kept, need, count)) => {
                (self.kept, self.keeping.need) = (kept, need);
                count
            }
            // The module has been pulled, so its last pulse is all there is.
            None => match self.keeping.need {
                Need::Nothing => (self.kept.count, self.keeping.stored.count.loss.is_none()),
                need => (self.kept.count, need != Need::Loss),
            },
        }
    }

    fn store_position(&mut self, site: &mut dyn ModuleContext, kept: Kept) -> bool {
        let (now, keeping) = (site.now(), &mut self.keeping);
        let value = stored::position(&self.encoder, kept, keeping.operating_time(now));
        let is_stored = site.store(stored::POSITION, &value).is_ok();
        (keeping.stored_at, keeping.retry_at) = (now, now + RETRY);
        if is_stored {
            (keeping.stored, keeping.need, keeping.retry_at) = (kept, Need::Nothing, now);
            self.queues.in_cycle(site, move |cyclic| {
                cyclic.position.follower.stored = kept.count;
                cyclic.outbox.renew_need();
            });
        }
        is_stored
    }

    pub(super) fn delete_logbook(&mut self, site: &mut dyn ModuleContext) -> Result<(), Rejection> {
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
    pub(super) fn keep(&mut self, site: &mut dyn ModuleContext, occasion: StoreReason) {
        let (now, is_last) = (site.now(), occasion == StoreReason::Last);
        // The stored form of an active entry says until when it is known to have lasted.
        let is_outdated = self.keeping.is_logbook_outdated
            || is_last && self.logbook.entries.iter().any(Entry::is_active);
        if is_outdated && (is_last || self.keeping.logbook.take(WRITES, now)) {
            let value = stored::logbook(&self.logbook, site.time());
            self.keeping.is_logbook_outdated = site.store(stored::LOGBOOK, &value).is_err();
        }

        self.keep_position(site, occasion);
    }

    fn due(&self, now: Duration, occasion: StoreReason) -> Option<Due> {
        let (keeping, is_last) = (&self.keeping, occasion == StoreReason::Last);
        if keeping.has_failed {
            return (is_last || now >= keeping.retry_at).then_some(Due::Retry);
        }
        let has_preset = self.has_unstored_preset();
        let is_marked = keeping.stored.count.loss == Some(Loss::PresetNotStored);
        let may_count = is_last || keeping.counts.has_token(COUNT_WRITES, now);
        Some(match keeping.need {
            _ if has_preset
                && (occasion != StoreReason::Pulse || keeping.presets.has_token(WRITES, now)) =>
            {
                Due::Preset
            }
            _ if has_preset && !is_marked && keeping.is_preset_late => Due::LatePreset,
            Need::Count | Need::CountOrLoss if may_count => Due::Count,
            Need::CountOrLoss | Need::Loss => Due::Loss,
            _ if is_last && self.kept.count.has_laps => Due::Time,
            _ if now >= keeping.stored_at + if is_last { WRITES.interval } else { HOUR } => {
                Due::Time
            }
            _ => return None,
        })
    }

    fn keep_position(&mut self, site: &mut dyn ModuleContext, occasion: StoreReason) {
        let (now, is_last) = (site.now(), occasion == StoreReason::Last);
        let seen = (is_last || self.due(now, occasion).is_some()).then(|| self.look(site, is_last));
        let due = self.due(now, occasion);
        let has_preset = self.has_unstored_preset();
        // A controller that waits shows that at the next pulse, which saves the mark.
        self.keeping.is_preset_late = has_preset && due.is_none();
        let Some((due, (count, stays))) = due.zip(seen) else { return };
        let (need, before) = (self.keeping.need, self.keeping.stored.count);
        match due {
            Due::Preset => _ = self.keeping.presets.take(WRITES, now),
            Due::Count => _ = self.keeping.counts.take(COUNT_WRITES, now),
            _ => {}
        }
        let is_leaving = due == Due::Loss && !is_last && before.has_laps;
        let mut count = marked(count, stays && !is_leaving);
        if due == Due::LatePreset {
            count.loss = Some(Loss::PresetNotStored);
        }
        let kept = Kept { count, home: self.kept.home };
        let kept = if self.encoder.is_incremental { Kept::default() } else { kept };
        // Lost operating time is no reason to stop a machine.
        let is_needed = due != Due::Time || need != Need::Nothing || count.loss != before.loss;
        let has_failed =
            !self.store_position(site, kept) && is_needed && !self.encoder.is_incremental;
        if has_failed {
            site.mark_outdated(stored::POSITION);
        }
        if std::mem::replace(&mut self.keeping.has_failed, has_failed) != has_failed && !is_last {
            self.in_cycle(site, move |cyclic| {
                cyclic.has_memory_error = has_failed;
                if has_failed {
                    cyclic.undo_shift();
                }
            });
        }
        if is_last {
            // A module that is plugged again goes on as after a restart.
            self.kept.count.loss = self.kept.count.loss.or(count.loss);
        }
    }
}

/// `count` as it is to be stored: lost, unless the shaft `stays` near it or its laps do not matter.
fn marked(count: Count, stays: bool) -> Count {
    Count { loss: count.loss.or((count.has_laps && !stays).then_some(Loss::Moving)), ..count }
}
