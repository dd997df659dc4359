//! Limits how often something happens. The caller passes the time in, from any fixed start.

use std::time::Duration;

/// How fast a [`TokenBucket`] fills, and how much it holds.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    /// The time in which it earns a token.
    pub interval: Duration,
    /// How much time it may spend ahead.
    pub tolerance: Duration,
}

impl Rate {
    /// So many tokens at once, and one more in each `interval`.
    pub const fn new(burst: u32, interval: Duration) -> Self {
        Self { interval, tolerance: interval.saturating_mul(burst.saturating_sub(1)) }
    }
}

/// It begins full.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokenBucket {
    full_at: Duration,
}

impl TokenBucket {
    /// From when on it has a token.
    pub fn ready_at(self, rate: Rate) -> Duration {
        self.full_at.saturating_sub(rate.tolerance)
    }

    /// Whether it has one now.
    pub fn has_token(self, rate: Rate, now: Duration) -> bool {
        self.ready_at(rate) <= now
    }

    /// Takes a token if there is one.
    pub fn take(&mut self, rate: Rate, now: Duration) -> bool {
        let has_token = self.has_token(rate, now);
        if has_token {
            self.spend(now, rate.interval);
        }
        has_token
    }

    /// Takes what it earns in the time `cost`, even if that leaves it in debt.
    pub fn spend(&mut self, now: Duration, cost: Duration) {
        self.full_at = self.full_at.max(now) + cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_one_in_each_interval_and_a_rest_earns_no_more_than_a_burst() {
        let (mut bucket, rate) = (TokenBucket::default(), Rate::new(3, Duration::from_secs(10)));
        let mut passing =
            |at| (0..9).filter(|_| bucket.take(rate, Duration::from_secs(at))).count();
        assert_eq!([0, 9, 10, 30, 1000].map(&mut passing), [3, 0, 1, 2, 3]);
    }
}
