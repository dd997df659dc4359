//! A simulated sensor: a pure function of time. Lengths are in physical steps, times in seconds.

use std::f64::consts::TAU;
use std::time::Duration;

use super::{Condition, Conditions};
use crate::source::{Sensor, Shaft, Trigger};

/// A sensor whose motion is the sum of a start, a speed with its ramps, and an oscillation.
#[derive(Clone, Debug, Default)]
pub struct Simulation {
    /// Where it is at first.
    pub start: i64,
    /// Its speed, or that from which the ramps start. Negative is counter-clockwise.
    pub speed: f64,
    /// They follow each other, and then start over.
    pub ramps: Vec<Ramp>,
    /// Amplitude and period of a sine.
    pub oscillation: Option<(f64, f64)>,
    /// The distance of the reference marks, one of which is at 0. It is positive.
    pub marks: Option<i64>,
    /// The period of each probe, which is deflected in its second half.
    pub probes: [Option<f64>; 2],
    /// The lowest and the highest temperature, and the period of going there and back.
    pub temperature: Option<(f64, f64, f64)>,
    /// Faults and warnings.
    pub episodes: Vec<TimedCondition>,
}

/// A steady change of speed.
#[derive(Clone, Copy, Debug)]
pub struct Ramp {
    /// The speed at its end.
    pub speed: f64,
    /// How long it takes; not zero.
    pub seconds: f64,
}

/// A fault or warning that comes and goes.
#[derive(Clone, Copy, Debug)]
pub struct TimedCondition {
    /// Which.
    pub condition: Condition,
    /// When it first comes.
    pub start: f64,
    /// For how long it stays, perhaps infinitely.
    pub duration: f64,
    /// The time from one coming to the next.
    pub period: Option<f64>,
}

/// The whole periods in a `time` that is not negative, and the share of the next.
fn periods(time: f64, period: f64) -> (f64, f64) {
    let count = time / period;
    let whole = count as i64 as f64;
    (whole, count - whole)
}

impl Simulation {
    /// A sensor that keeps a speed and does nothing else.
    pub fn turning(speed: f64) -> Self {
        Self { speed, ..Self::default() }
    }

    /// The way and the speed after `time` within one round of the ramps.
    fn ramp(&self, mut time: f64) -> (f64, f64) {
        let (mut way, mut speed) = (0.0, self.speed);
        for ramp in &self.ramps {
            let seconds = time.min(ramp.seconds);
            let reached = speed + (ramp.speed - speed) * seconds / ramp.seconds;
            (way, speed) = (way + (speed + reached) / 2.0 * seconds, reached);
            time -= seconds;
        }
        (way, speed)
    }

    fn motion(&self, time: f64) -> (i64, f64) {
        let (mut way, mut speed) = (self.speed * time, self.speed);
        if !self.ramps.is_empty() {
            let round = self.ramps.iter().map(|ramp| ramp.seconds).sum();
            let (rounds, share) = periods(time, round);
            (way, speed) = self.ramp(share * round);
            way += rounds * self.ramp(round).0;
        }
        if let Some((amplitude, period)) = self.oscillation {
            let (sine, cosine) = (TAU * periods(time, period).1).sin_cos();
            way += amplitude * sine;
            speed += amplitude * TAU / period * cosine;
        }
        (self.start.wrapping_add(way.floor() as i64), speed)
    }

    fn mark(&self, since: f64, now: f64) -> Option<i64> {
        let (distance, from, to) = (self.marks?, self.motion(since).0, self.motion(now).0);
        let below = |steps: i64| steps.checked_sub(steps.rem_euclid(distance));
        match to > from {
            true => below(from)?.checked_add(distance).filter(|&mark| mark <= to),
            false => below(from.checked_sub(1)?).filter(|&mark| mark >= to),
        }
    }
}

impl Sensor for Simulation {
    fn shaft(&self, now: Duration) -> Option<Shaft> {
        let time = now.as_secs_f64();
        let (steps, steps_per_second) = self.motion(time);
        let conditions = self.episodes.iter().fold(Conditions::NONE, |conditions, episode| {
            let since = time - episode.start;
            let within = episode.period.map_or(since, |period| periods(since, period).1 * period);
            conditions.with(episode.condition, since >= 0.0 && within < episode.duration)
        });
        let temperature = self.temperature.map(|(lowest, highest, period)| {
            (highest - (highest - lowest) * (2.0 * periods(time, period).1 - 1.0).abs()) as f32
        });
        let probes = self.probes.map(|it| it.is_some_and(|period| periods(time, period).1 >= 0.5));
        Some(Shaft { steps, steps_per_second, temperature, probes, conditions, is_simulated: true })
    }

    fn edge(&self, trigger: Trigger, since: Duration, now: Duration) -> Option<i64> {
        let (since, now) = (since.as_secs_f64(), now.as_secs_f64());
        let (probe, phase) = match trigger {
            Trigger::ReferenceMark => return self.mark(since, now),
            Trigger::Rising(probe) => (probe, 0.5),
            Trigger::Falling(probe) => (probe, 0.0),
        };
        let period = (*self.probes.get(probe)?)?;
        // Both ends are counted alike, so that rounding cannot lose an edge between two cycles.
        let passed = |time: f64| (time / period - phase).floor();
        (passed(now) > passed(since)).then(|| self.motion((passed(since) + 1.0 + phase) * period).0)
    }
}
