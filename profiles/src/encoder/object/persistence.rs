//! When an encoder stores. A preset or a fault can come in every second cycle, so what changes by
//! itself is written only at a tick, and only as often as its budget allows. Where the budget puts
//! off a position, one write says that the stored one is lost, and covers all further changes.

use std::sync::Arc;
use std::time::Duration;

use pnrt_protocol::token_bucket::{Rate, TokenBucket};
use pnrt_protocol::wire::Malformed;

use super::{EncoderObject, Rejection, stored};
use crate::ModuleContext;
use crate::encoder::count::{Count, Loss, SLOW, StoreNeed};
use crate::encoder::position::{PresetOffset, Retained};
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
    Tick,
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
    pub stored: Retained,
    stored_at: Duration,
    /// As of the latest word from the cyclic handler.
    pub need: StoreNeed,
    /// Whether the budget has put off a preset at the last tick.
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
    pub(super) fn restore_value(&mut self, key: &str, value: &[u8]) -> Result<(), Malformed> {
        match key {
            stored::PARAMETERS => {
                let parameters = stored::read_parameters(&self.encoder, value)?;
                self.saved = parameters.unwrap_or(self.saved);
                self.parameters = self.saved;
            }
            stored::POSITION => {
                let (retained, operated) = stored::read_position(&self.encoder, value)?;
                self.retained =
                    if self.encoder.is_incremental { Retained::default() } else { retained };
                self.persistence.operated.0 = operated;
                self.persistence.stored = self.retained;
            }
            stored::LOGBOOK => self.logbook = Arc::new(stored::read_logbook(value)?),
            _ => {}
        }
        Ok(())
    }

    /// The last run has failed to store the position, so what is there is an earlier one.
    pub(super) fn distrust_position(&mut self) {
        self.retained.count.loss = Some(Loss::WriteFailed);
        self.persistence.stored = self.retained;
    }

    /// Makes `parameters` those to start with.
    pub(super) fn save(
        &mut self,
        context: &mut dyn ModuleContext,
        parameters: Parameters,
    ) -> Result<(), Rejection> {
        let parameters = Parameters { is_dynamic: false, ..parameters };
        if parameters != self.saved {
            let value = stored::parameters(&self.encoder, &parameters);
            context.store(stored::PARAMETERS, &value).map_err(|_| Rejection::NotStored)?;
            self.saved = parameters;
        }
        Ok(())
    }

    /// Stores the offset of a client's preset, which waits for its answer and so needs no budget.
    /// It ends the loss that it `mends`.
    pub(super) fn save_offset(
        &mut self,
        context: &mut dyn ModuleContext,
        preset_offset: PresetOffset,
        mends: Option<Loss>,
    ) -> Result<(), Rejection> {
        if self.encoder.is_incremental {
            return Ok(());
        }
        let (mut count, stays) = self.ask_cyclic(context, false);
        count.loss.take_if(|loss| Some(*loss) == mends);
        let retained = Retained { count: marked(count, stays), preset_offset: Some(preset_offset) };
        self.store_position(context, retained).then_some(()).ok_or(Rejection::NotStored)
    }

    /// Has the controller's preset confirmed, if it is stored.
    pub(super) fn confirm_preset(&mut self, context: &mut dyn ModuleContext) {
        let is_stored = !self.has_unstored_preset() && !self.persistence.has_failed;
        if is_stored && std::mem::take(&mut self.is_preset_open) {
            let preset_offset = self.retained.preset_offset;
            self.queues.in_cycle(context, move |cyclic| cyclic.confirm(preset_offset));
        }
    }

    fn has_unstored_preset(&self) -> bool {
        let is_lost = |it: Retained| it.count.loss.is_some_and(|loss| !loss.is_of_laps());
        let (retained, stored) = (self.retained, self.persistence.stored);
        !self.encoder.is_incremental
            && (retained.preset_offset != stored.preset_offset
                || is_lost(stored) && !is_lost(retained))
    }

    /// Asks the cyclic handler how things stand now, since events age while the disk is busy. Gives
    /// the count, and whether the shaft can be expected to stay near it.
    fn ask_cyclic(&mut self, context: &mut dyn ModuleContext, is_last: bool) -> (Count, bool) {
        let seen = self.queues.in_cycle(context, move |cyclic| {
            let it = &cyclic.position.follower;
            let count =
                if is_last { it.last() } else { (it.count, it.is_slow() || it.is_covered()) };
            (cyclic.position.retained(), it.need(), count)
        });
        match seen {
            Some((retained, need, count)) => {
                (self.retained, self.persistence.need) = (retained, need);
                count
            }
            // The module has been pulled, so its last tick is all there is.
            None => match self.persistence.need {
                StoreNeed::Nothing => {
                    (self.retained.count, self.persistence.stored.count.loss.is_none())
                }
                need => (self.retained.count, need != StoreNeed::Loss),
            },
        }
    }

    fn store_position(&mut self, context: &mut dyn ModuleContext, retained: Retained) -> bool {
        let (now, persistence) = (context.now(), &mut self.persistence);
        let value = stored::position(&self.encoder, retained, persistence.operating_time(now));
        let is_stored = context.store(stored::POSITION, &value).is_ok();
        (persistence.stored_at, persistence.retry_at) = (now, now + RETRY);
        if is_stored {
            (persistence.stored, persistence.need, persistence.retry_at) =
                (retained, StoreNeed::Nothing, now);
            self.queues.in_cycle(context, move |cyclic| {
                cyclic.position.follower.stored = retained.count;
                cyclic.outbox.renew_need();
            });
        }
        is_stored
    }

    pub(super) fn delete_logbook(
        &mut self,
        context: &mut dyn ModuleContext,
    ) -> Result<(), Rejection> {
        let (mut cleared, time) = (Logbook::clone(&self.logbook), context.time());
        let entered = cleared.clear();
        if cleared != *self.logbook {
            let value = stored::logbook(&cleared, time);
            context.store(stored::LOGBOOK, &value).map_err(|_| Rejection::NotStored)?;
            self.logbook = Arc::new(cleared);
            self.log(context, time, |_| entered);
        }
        Ok(())
    }

    /// Stores what is due.
    pub(super) fn store_due(&mut self, context: &mut dyn ModuleContext, reason: StoreReason) {
        let (now, is_last) = (context.now(), reason == StoreReason::Last);
        // The stored form of an active entry says until when it is known to have lasted.
        let is_outdated = self.persistence.is_logbook_outdated
            || is_last && self.logbook.entries.iter().any(Entry::is_active);
        if is_outdated && (is_last || self.persistence.logbook.take(WRITES, now)) {
            let value = stored::logbook(&self.logbook, context.time());
            self.persistence.is_logbook_outdated = context.store(stored::LOGBOOK, &value).is_err();
        }

        self.store_position_if_due(context, reason);
    }

    fn due(&self, now: Duration, reason: StoreReason) -> Option<Due> {
        let (persistence, is_last) = (&self.persistence, reason == StoreReason::Last);
        if persistence.has_failed {
            return (is_last || now >= persistence.retry_at).then_some(Due::Retry);
        }
        let has_preset = self.has_unstored_preset();
        let is_marked = persistence.stored.count.loss == Some(Loss::PresetNotStored);
        let may_count = is_last || persistence.counts.has_token(COUNT_WRITES, now);
        Some(match persistence.need {
            _ if has_preset
                && (reason != StoreReason::Tick || persistence.presets.has_token(WRITES, now)) =>
            {
                Due::Preset
            }
            _ if has_preset && !is_marked && persistence.is_preset_late => Due::LatePreset,
            StoreNeed::Count | StoreNeed::CountOrLoss if may_count => Due::Count,
            StoreNeed::CountOrLoss | StoreNeed::Loss => Due::Loss,
            _ if is_last && self.retained.count.has_laps => Due::Time,
            _ if now >= persistence.stored_at + if is_last { WRITES.interval } else { HOUR } => {
                Due::Time
            }
            _ => return None,
        })
    }

    fn store_position_if_due(&mut self, context: &mut dyn ModuleContext, reason: StoreReason) {
        let (now, is_last) = (context.now(), reason == StoreReason::Last);
        let seen =
            (is_last || self.due(now, reason).is_some()).then(|| self.ask_cyclic(context, is_last));
        let due = self.due(now, reason);
        let has_preset = self.has_unstored_preset();
        // A controller that waits shows that at the next tick, which saves the mark.
        self.persistence.is_preset_late = has_preset && due.is_none();
        let Some((due, (count, stays))) = due.zip(seen) else { return };
        let (need, before) = (self.persistence.need, self.persistence.stored.count);
        match due {
            Due::Preset => _ = self.persistence.presets.take(WRITES, now),
            Due::Count => _ = self.persistence.counts.take(COUNT_WRITES, now),
            _ => {}
        }
        let is_leaving = due == Due::Loss && !is_last && before.has_laps;
        let mut count = marked(count, stays && !is_leaving);
        if due == Due::LatePreset {
            count.loss = Some(Loss::PresetNotStored);
        }
        let retained = Retained { count, preset_offset: self.retained.preset_offset };
        let retained = if self.encoder.is_incremental { Retained::default() } else { retained };
        // Lost operating time is no reason to stop a machine.
        let is_needed = due != Due::Time || need != StoreNeed::Nothing || count.loss != before.loss;
        let has_failed =
            !self.store_position(context, retained) && is_needed && !self.encoder.is_incremental;
        if has_failed {
            context.mark_outdated(stored::POSITION);
        }
        if std::mem::replace(&mut self.persistence.has_failed, has_failed) != has_failed && !is_last
        {
            self.in_cycle(context, move |cyclic| {
                cyclic.has_memory_error = has_failed;
                if has_failed {
                    cyclic.undo_shift();
                }
            });
        }
        if is_last {
            // A module that is plugged again goes on as after a restart.
            self.retained.count.loss = self.retained.count.loss.or(count.loss);
        }
    }
}

/// `count` as it is to be stored: lost, unless the shaft `stays` near it or its laps do not matter.
fn marked(count: Count, stays: bool) -> Count {
    Count { loss: count.loss.or((count.has_laps && !stays).then_some(Loss::Moving)), ..count }
}
