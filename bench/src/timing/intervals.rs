//! How far the intervals between frames are from the cycle, in memory that does not grow.

use std::time::Duration;

use hdrhistogram::Histogram;

#[derive(Clone, Debug)]
pub struct Intervals {
    cycle: Duration,
    /// In nanoseconds, to three digits. A gap is one interval, with all its length.
    errors: Histogram<u64>,
    /// Cycles without a frame: a gap of n cycles, rounded, has n - 1.
    pub missed: u64,
}

impl Intervals {
    pub fn new(cycle: Duration) -> Self {
        #[expect(clippy::unwrap_used, reason = "it fails only for more than five digits")]
        Self { cycle, errors: Histogram::new(3).unwrap(), missed: 0 }
    }

    pub fn add(&mut self, interval: Duration) {
        // The histogram grows as needed, and so takes any value.
        _ = self.errors.record(interval.abs_diff(self.cycle).as_nanos() as u64);
        self.missed += (interval.div_duration_f64(self.cycle).round() as u64).saturating_sub(1);
    }

    /// Adds those of another turn.
    pub fn pool(&mut self, other: &Self) {
        self.errors += &other.errors;
        self.missed += other.missed;
    }

    pub fn cycles(&self) -> u64 {
        self.errors.len() + self.missed
    }

    /// The error that this share of the intervals does not exceed, in microseconds.
    pub fn error(&self, quantile: f64) -> f64 {
        self.errors.value_at_quantile(quantile) as f64 / 1e3
    }

    /// The intervals with an error up to each of `bounds` in microseconds, and above the one before.
    /// The last bound has all the rest.
    pub fn counts(&self, bounds: &[f64]) -> Vec<u64> {
        let mut counts = vec![0; bounds.len()];
        for step in self.errors.iter_recorded() {
            let bin = bounds.partition_point(|bound| bound * 1e3 < step.value_iterated_to() as f64);
            counts[bin.min(bounds.len() - 1)] += step.count_at_value();
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(micros: &[u64]) -> Intervals {
        let mut intervals = Intervals::new(Duration::from_millis(1));
        micros.iter().for_each(|&micros| intervals.add(Duration::from_micros(micros)));
        intervals
    }

    #[test]
    fn a_late_frame_spoils_two_intervals_and_is_not_missed() {
        let intervals = of(&[1001, 1400, 600, 1002, 1003]);
        assert_eq!([0.0, 0.5, 0.8].map(|q| intervals.error(q).round()), [1.0, 3.0, 400.0]);
        assert_eq!((intervals.missed, intervals.cycles()), (0, 5));
        assert_eq!(intervals.counts(&[1.0, 10.0, 100.0]), [1, 2, 2]);
    }

    #[test]
    fn a_gap_counts_with_all_its_cycles_even_if_a_burst_follows() {
        let mut both = of(&[1000, 3300, 5, 5]);
        both.pool(&of(&[1000, 1000, 1000]));
        assert_eq!((both.error(0.5), (both.error(1.0) / 10.0).round()), (0.0, 230.0));
        assert_eq!((both.missed, both.cycles()), (2, 9));
    }
}
