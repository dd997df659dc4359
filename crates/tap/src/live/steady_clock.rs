//! The kernel stamps frames by the wall clock. A step of that must not pass for a silent network.

use std::ops::Range;
use std::time::Duration;

/// Less than this may be an error of reading the clocks.
const STEP: Duration = Duration::from_millis(1);

/// Turns stamps into the time of a wall clock that has never been stepped. An epoch is what the wall
/// clock shows less what the monotonic one does.
#[derive(Debug)]
pub(super) struct SteadyClock {
    first_epoch: Duration,
    epoch: Duration,
    /// The epoch before a step and when that was noticed, while frames from before it may wait.
    before: Option<(Duration, Duration)>,
    /// Of the latest frame, by the monotonic clock.
    latest: Duration,
}

impl SteadyClock {
    pub fn new(epoch: Duration) -> Self {
        Self { first_epoch: epoch, epoch, before: None, latest: Duration::ZERO }
    }

    /// The steady time for a time of the monotonic clock.
    pub fn at(&self, monotonic: Duration) -> Duration {
        self.first_epoch + monotonic
    }

    /// Hears what the wall clock has shown at some time of `reading`, by the monotonic one.
    pub fn follow(&mut self, reading: Range<Duration>, wall: Duration) {
        let epoch = wall.saturating_sub(reading.start);
        // A stall between the clocks would look like a step.
        if reading.end < reading.start + STEP / 2 && epoch.abs_diff(self.epoch) >= STEP {
            self.before = Some((std::mem::replace(&mut self.epoch, epoch), reading.end));
        }
    }

    /// The steady time of the next frame.
    pub fn of_frame(&mut self, stamp: Duration) -> Duration {
        let earliest = self.latest.saturating_sub(STEP);
        self.before = self.before.filter(|&(epoch, noticed)| {
            stamp.checked_sub(epoch).is_some_and(|time| (earliest..=noticed).contains(&time))
        });
        self.latest = stamp.saturating_sub(self.before.map_or(self.epoch, |(epoch, _)| epoch));
        self.at(self.latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_from_before_and_after_a_step_keep_their_distance() {
        let (ms, epoch) = (Duration::from_millis, Duration::from_secs(1 << 30));
        for stepped in [epoch + ms(50), epoch - ms(50), 2 * epoch, Duration::ZERO] {
            let mut steady = SteadyClock::new(epoch);
            steady.of_frame(epoch + ms(100));
            steady.follow(ms(110)..ms(110), stepped + ms(110));
            steady.follow(ms(110)..ms(130), stepped + ms(125));
            let stamps = [epoch + ms(104), stepped + ms(108), stepped + ms(112), stepped + ms(900)];
            let times = stamps.map(|stamp| (steady.of_frame(stamp) - epoch).as_millis());
            assert_eq!(times, [104, 108, 112, 900], "{stepped:?}");
        }
    }
}
