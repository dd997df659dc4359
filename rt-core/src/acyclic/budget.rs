//! Paces work on the acyclic thread, so that no kind of it can take all the time.

use std::time::Duration;

/// So much may be spent at once after a calm time.
const BURST: Duration = Duration::from_millis(250);
/// A stall of the machine looks like work, and must not be followed by a long pause.
const MAX_REST: Duration = Duration::from_millis(100);

/// Time that is spent ahead, and has to pass.
#[derive(Debug, Default)]
pub(super) struct Budget {
    spent_until: Duration,
}

impl Budget {
    /// When the next piece of work may begin.
    pub(super) fn ready_at(&self) -> Duration {
        self.spent_until.saturating_sub(BURST)
    }

    /// Books work that began at `start`.
    pub(super) fn spend(&mut self, start: Duration, cost: Duration) {
        self.spent_until = self.spent_until.max(start) + cost;
    }
}

/// The cost of work that `took` so long, and may have a quarter of the thread's time.
pub(super) fn with_rest(took: Duration) -> Duration {
    took + MAX_REST.min(3 * took)
}
