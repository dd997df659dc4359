//! The sensor's steps, counted on across its wrap-around and across the times when nobody reads it.
//!
//! A reading tells the place within a lap, and only the stored count tells which lap. So the disk
//! has to hold a count that is near the true one, or a [`Loss`].

use std::time::Duration;

use super::Encoder;
use super::position::divide;
use crate::source::{Counting, Shaft};

/// The stored count may lag by a lap over this. With the quarter lap that a sensor may move unseen,
/// it is found within [`REACH`] of these parts, and mistaken only after another quarter.
const PARTS: i128 = 8;
const REACH: i128 = 3;
/// The disk gets a head start of so many seconds on a shaft that is about to leave its part.
const HEAD_START: f64 = 1.0;
/// A shaft is slow if it takes longer than so many seconds for a part.
pub(super) const SLOW: u32 = 20;
/// A shaft is at rest once it has been slow for this long.
const SETTLING: Duration = Duration::from_secs(1);
/// For longer than so many seconds, the present speed says nothing of how far the sensor has moved.
const FORESIGHT: f64 = 1.0;

/// Why a position is not known. The discriminant is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Loss {
    Moving = 1,
    MovedTooFar,
    CounterInterrupted,
    PresetNotStored,
    WriteFailed,
    OtherSensor,
}

impl Loss {
    pub(super) const ALL: [Self; 6] = [
        Self::Moving,
        Self::MovedTooFar,
        Self::CounterInterrupted,
        Self::PresetNotStored,
        Self::WriteFailed,
        Self::OtherSensor,
    ];

    /// Whether it is only the lap that is not known, which most scales can do without.
    pub(super) fn is_of_laps(self) -> bool {
        matches!(self, Self::Moving | Self::MovedTooFar)
    }

    fn is_worse_than(self, other: Option<Self>) -> bool {
        other.is_none_or(|other| other.is_of_laps() && !self.is_of_laps())
    }

    pub(super) fn text(self) -> &'static str {
        match self {
            Self::Moving => {
                "the shaft was moving, or its rest was not stored yet, when the device or the sensor stopped"
            }
            Self::MovedTooFar => {
                "the shaft has moved over a quarter of the sensor's range while it was not read"
            }
            Self::CounterInterrupted => {
                "its counter has started anew or missed steps (without `incremental = true` a reboot is enough for that)"
            }
            Self::PresetNotStored => "the device stopped before its latest preset was stored",
            Self::WriteFailed => "the disk did not take it before the device stopped",
            Self::OtherSensor => "it was preset for another sensor",
        }
    }
}

/// The count, as it is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Count {
    /// Once the sensor has been read.
    pub steps: Option<i128>,
    /// Whether a position has depended on the laps. That lasts, since after a restart the scale
    /// comes only with the controller.
    pub has_laps: bool,
    /// The [series](Counting::series) of a counter, or 0.
    pub series: u64,
    pub loss: Option<Loss>,
}

/// What the disk needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StoreNeed {
    /// A restart would find all that can be found.
    #[default]
    Nothing,
    /// It holds a loss, and could hold the count again.
    Count,
    /// A restart might find a wrong position, and the shaft is at rest.
    CountOrLoss,
    /// A restart might find a wrong position.
    Loss,
}

impl StoreNeed {
    pub(super) fn is_urgent(self) -> bool {
        matches!(self, Self::CountOrLoss | Self::Loss)
    }
}

/// Follows the sensor.
#[derive(Debug)]
pub(super) struct Follower {
    pub count: Count,
    /// What the disk holds.
    pub stored: Count,
    /// The steps after which the readings repeat.
    pub lap: u64,
    is_incremental: bool,
    is_linear: bool,
    /// The latest reading with its speed, and whether cycles without one have followed.
    reading: Option<i64>,
    speed: f64,
    pub is_interrupted: bool,
    /// The count at which a simulation has started, and will start again.
    simulated_from: Option<i128>,
    /// The [gaps](Counting::gaps) of a counter so far.
    gaps: Option<u64>,
    /// The count that the shaft has stayed near, and since when.
    near: (i128, Duration),
    is_settled: bool,
}

impl Follower {
    pub fn new(encoder: &Encoder, count: Count, stored: Count) -> Self {
        Self {
            count,
            stored,
            lap: encoder.axis.range(),
            is_incremental: encoder.is_incremental,
            is_linear: encoder.axis.is_linear(),
            reading: None,
            speed: 0.0,
            is_interrupted: false,
            simulated_from: None,
            gaps: None,
            near: (0, Duration::ZERO),
            is_settled: true,
        }
    }

    pub fn steps(&self) -> i128 {
        self.count.steps.unwrap_or(0)
    }

    pub fn has_read(&self) -> bool {
        self.reading.is_some()
    }

    /// Whether laps can matter. A linear scale has ends, until it shows otherwise.
    pub fn may_lap(&self) -> bool {
        let has_ends = self.is_linear && self.gaps.is_none();
        !(self.is_incremental || has_ends && (0..self.lap.into()).contains(&self.steps()))
    }

    fn lose(&mut self, loss: Loss) {
        if loss.is_worse_than(self.count.loss) && (self.count.has_laps || !loss.is_of_laps()) {
            self.count.loss = Some(loss);
        }
    }

    /// Takes a reading, `elapsed` seconds after the last. Gives the steps that the shaft has moved,
    /// or `None` if the count starts here.
    #[inline]
    pub fn follow(
        &mut self,
        shaft: &Shaft,
        counting: Option<Counting>,
        elapsed: f64,
        has_preset: bool,
    ) -> Option<i128> {
        // What a simulation did in place of the sensor has moved no shaft.
        if let Some(from) = self.simulated_from.take_if(|_| !shaft.is_simulated)
            && !self.is_incremental
        {
            (self.count.steps, self.reading) = (Some(from), None);
        }
        let before = self.reading.replace(shaft.steps);
        let moved = match before.filter(|_| counting.map(|it| it.gaps) == self.gaps) {
            Some(before) => Some(self.advance(shaft, before, elapsed)),
            None => {
                self.resume(shaft, counting, before.is_some(), has_preset);
                None
            }
        };
        (self.speed, self.is_interrupted) = (shaft.steps_per_second, false);
        moved
    }

    fn advance(&mut self, shaft: &Shaft, before: i64, elapsed: f64) -> i128 {
        let expected = if elapsed <= FORESIGHT { shaft.steps_per_second * elapsed } else { 0.0 };
        let moved = self.way(shaft.steps.wrapping_sub(before).into(), (expected as i64).into());
        self.count.steps = Some(self.steps() + moved);
        if (self.is_interrupted || elapsed > FORESIGHT) && self.wraps() {
            if !self.is_slow() && self.speed.abs() * elapsed * 4.0 > self.lap as f64 {
                self.lose(Loss::Moving);
            } else if !self.reaches(moved) {
                self.lose(Loss::MovedTooFar);
            }
        }
        moved
    }

    /// Finds the count of the first reading, or of the first after a counter's gap.
    #[cold]
    fn resume(
        &mut self,
        shaft: &Shaft,
        counting: Option<Counting>,
        is_gap: bool,
        has_preset: bool,
    ) {
        let (series, gaps) = counting.map_or((0, 0), |it| (it.series, it.gaps));
        self.lap = counting.map_or(self.lap, |it| it.range);
        self.gaps = counting.map(|it| it.gaps);
        let (reading, before) = (i128::from(shaft.steps), self.count);
        let within_lap = divide(reading, self.lap.into()).1;
        let steps = match before.steps {
            steps if self.is_incremental => {
                if is_gap && has_preset {
                    self.lose(Loss::CounterInterrupted);
                }
                steps.unwrap_or(0)
            }
            Some(steps) if series != before.series => {
                if before.series != 0 || has_preset {
                    self.lose(if series == 0 {
                        Loss::OtherSensor
                    } else {
                        Loss::CounterInterrupted
                    });
                }
                steps + self.nearest(reading - steps, 0)
            }
            Some(steps) if before.has_laps || self.may_lap() => {
                let way = self.nearest(reading - steps, 0);
                // A counter that has come to stand at 0 has most likely been cleared.
                if series != 0 && (gaps != 0 || within_lap == 0 && way != 0) {
                    self.lose(Loss::CounterInterrupted);
                } else if gaps != 0 {
                    self.lose(Loss::Moving);
                } else if !self.reaches(way) {
                    self.lose(Loss::MovedTooFar);
                }
                steps + way
            }
            _ => within_lap,
        };
        (self.count.steps, self.count.series) = (Some(steps), series);
        self.simulated_from = shaft.is_simulated.then_some(steps);
        self.near.0 = steps;
    }

    /// Whether readings wrap within a run. Those of a counter have been counted on already.
    fn wraps(&self) -> bool {
        !self.is_incremental && self.gaps.is_none() && self.simulated_from.is_none()
    }

    /// The way to a `reading` of the latest cycle, in which the sensor `moved` so far.
    pub fn way_to(&self, reading: i64, moved: i128) -> i128 {
        self.way(reading.wrapping_sub(self.reading.unwrap_or(reading)).into(), -moved / 2)
    }

    fn way(&self, difference: i128, expected: i128) -> i128 {
        if self.wraps() { self.nearest(difference, expected) } else { difference }
    }

    /// Of all the ways that a `difference` of readings can stand for, the nearest to `expected`.
    fn nearest(&self, difference: i128, expected: i128) -> i128 {
        let lap = i128::from(self.lap);
        match (difference - expected).abs() * 2 >= lap {
            true => expected + divide(difference - expected + lap / 2, lap).1 - lap / 2,
            false => difference,
        }
    }

    fn reaches(&self, way: i128) -> bool {
        way.abs() * PARTS <= REACH * i128::from(self.lap)
    }

    /// Notes whether the shaft has settled. It goes by the steps, whatever speed the sensor claims.
    pub fn watch(&mut self, now: Duration) {
        let ((near, since), steps) = (self.near, self.steps());
        let has_lasted = now >= since + SETTLING;
        // One step is the noise of any sensor.
        if (steps - near).abs() > (i128::from(self.lap / u64::from(SLOW)) / PARTS).max(1) {
            (self.near, self.is_settled) = ((steps, now), has_lasted);
        } else {
            self.is_settled |= has_lasted;
        }
    }

    pub fn is_slow(&self) -> bool {
        self.speed.abs() * f64::from(SLOW) * PARTS as f64 <= self.lap as f64
    }

    /// Whether the stored count is near enough, and will be until another is stored.
    pub fn is_covered(&self) -> bool {
        let ahead = i128::from((self.speed.abs() * HEAD_START) as i64);
        let is_near = |it: i128| ((it - self.steps()).abs() + ahead) * PARTS <= self.lap.into();
        self.stored.loss.is_none() && self.stored.steps.is_some_and(is_near)
    }

    pub fn need(&self) -> StoreNeed {
        let Self { count, stored, .. } = self;
        if self.is_incremental {
            return StoreNeed::Nothing;
        }
        let is_outdated = (count.series, count.has_laps) != (stored.series, stored.has_laps)
            || match count.loss {
                Some(loss) => loss.is_worse_than(stored.loss),
                None => count.has_laps && stored.loss.is_none() && !self.is_covered(),
            };
        match (is_outdated, count.loss.is_none() && self.is_settled && self.is_slow()) {
            (true, true) => StoreNeed::CountOrLoss,
            (true, false) => StoreNeed::Loss,
            (false, true) if stored.loss.is_some_and(Loss::is_of_laps) => StoreNeed::Count,
            (false, _) => StoreNeed::Nothing,
        }
    }

    /// The count to store at a regular stop, and whether the shaft is likely to stay near it.
    pub fn last(&self) -> (Count, bool) {
        let Some(from) = self.simulated_from else {
            return (self.count, self.is_settled || self.is_slow());
        };
        let steps = Some(self.steps() + self.nearest(from - self.steps(), 0));
        (Count { steps, ..self.count }, true)
    }
}
