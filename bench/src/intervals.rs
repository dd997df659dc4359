//! How far the intervals between frames are from the cycle.

use std::time::{Duration, SystemTime};

#[derive(Debug)]
pub struct Intervals {
    /// Sorted, and never empty. A gap is one interval, with all its length.
    errors: Vec<Duration>,
    /// Cycles without a frame.
    pub missed: u64,
}

impl Intervals {
    /// `None` without two frames in order.
    pub fn new(times: &[SystemTime], cycle: Duration) -> Option<Self> {
        let intervals = times.windows(2).map(|pair| pair[1].duration_since(pair[0]));
        let errors: Vec<_> = intervals.map(|gap| gap.unwrap_or_default().abs_diff(cycle)).collect();
        let span = times.last()?.duration_since(*times.first()?).ok()?;
        let missed =
            (span.div_duration_f64(cycle).round() as u64).saturating_sub(errors.len() as u64);
        Self::sorted(errors, missed)
    }

    /// Those of several turns together.
    pub fn pool(turns: &[&Self]) -> Option<Self> {
        let errors = turns.iter().flat_map(|turn| &turn.errors).copied().collect();
        Self::sorted(errors, turns.iter().map(|turn| turn.missed).sum())
    }

    fn sorted(mut errors: Vec<Duration>, missed: u64) -> Option<Self> {
        errors.sort_unstable();
        (!errors.is_empty()).then_some(Self { errors, missed })
    }

    /// How many frames there should have been after the first.
    pub fn cycles(&self) -> u64 {
        self.errors.len() as u64 + self.missed
    }

    /// The error that this share of the intervals does not exceed, in microseconds.
    pub fn error(&self, quantile: f64) -> f64 {
        let rank = (self.errors.len() as f64 * quantile).ceil() as usize;
        self.errors[rank.clamp(1, self.errors.len()) - 1].as_nanos() as f64 / 1e3
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: &[u64]) -> Option<Intervals> {
        let time = |&micros: &u64| SystemTime::UNIX_EPOCH + Duration::from_micros(micros);
        Intervals::new(&micros.iter().map(time).collect::<Vec<_>>(), Duration::from_millis(1))
    }

    #[test]
    fn a_late_frame_spoils_two_intervals_and_is_not_missed() {
        let intervals = at(&[0, 1001, 2600, 3000, 4002, 5005]).unwrap();
        assert_eq!([0.0, 0.5, 0.8, 1.0].map(|q| intervals.error(q)), [1.0, 3.0, 599.0, 600.0]);
        assert_eq!((intervals.missed, intervals.cycles()), (0, 5));
    }

    #[test]
    fn a_gap_counts_with_all_its_cycles() {
        let (gap, steady) = (at(&[0, 1000, 4300, 5000]).unwrap(), at(&[7, 1007, 2007]).unwrap());
        let both = Intervals::pool(&[&gap, &steady]).unwrap();
        assert_eq!((both.error(0.5), both.error(1.0)), (0.0, 2300.0));
        assert_eq!((both.missed, both.cycles()), (2, 7));
    }

    #[test]
    fn one_frame_is_no_result() {
        assert!(at(&[]).is_none() && at(&[5]).is_none());
    }
}
