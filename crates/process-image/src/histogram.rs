//! Durations, counted in buckets that grow with them.

use std::time::Duration;

use crate::Counter;

/// Four buckets for each power of two of nanoseconds, up to 18 minutes.
const BUCKETS: usize = 4 * 40;

/// A distribution that one thread adds to and any thread reads. Adding takes a few instructions.
#[derive(Debug)]
pub struct Histogram {
    counts: [Counter; BUCKETS],
    nanos: Counter,
}

impl Default for Histogram {
    fn default() -> Self {
        Self { counts: std::array::from_fn(|_| Counter::default()), nanos: Counter::default() }
    }
}

impl Histogram {
    /// Counts one duration.
    pub fn record(&self, duration: Duration) {
        let nanos = duration.as_nanos() as u64;
        let power = nanos.max(4).ilog2() as usize;
        self.counts[(4 * power + (nanos.max(4) >> (power - 2) & 3) as usize).min(BUCKETS - 1)]
            .add(1);
        self.nanos.add(nanos);
    }

    /// Each bucket's upper bound, which it does not include, with its count. Every power of two of
    /// nanoseconds from 8 on is such a bound.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> {
        let bound = |bucket: u64| Duration::from_nanos((5 + bucket % 4) << (bucket / 4) >> 2);
        (0..).zip(&self.counts).skip(8).map(move |(bucket, count)| (bound(bucket), count.get()))
    }

    /// All durations together.
    pub fn sum(&self) -> Duration {
        Duration::from_nanos(self.nanos.get())
    }

    /// What that share of the durations does not exceed, rounded up by at most a quarter. `None`
    /// while there are none.
    pub fn quantile(&self, quantile: f64) -> Option<Duration> {
        // Counts only rise, so the second pass reaches the rank too.
        let total: u64 = self.buckets().map(|(_, count)| count).sum();
        let (rank, mut seen) = ((total as f64 * quantile).ceil().max(1.0) as u64, 0);
        self.buckets().find_map(|(bound, count)| {
            seen += count;
            (seen >= rank).then_some(bound)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantile_is_known_within_a_quarter() {
        let histogram = Histogram::default();
        assert_eq!(histogram.quantile(0.5), None);
        (0..=99).for_each(|micros| histogram.record(Duration::from_micros(micros)));
        for (quantile, nanos) in [(0.01, 4), (0.02, 1000), (0.5, 49_000), (1.0, 99_000)] {
            let found = histogram.quantile(quantile).unwrap().as_nanos();
            assert!((nanos..=nanos * 5 / 4).contains(&found), "{found}");
        }
        assert_eq!(histogram.sum(), Duration::from_micros(4950));
    }
}
