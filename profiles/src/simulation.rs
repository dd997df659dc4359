//! Simulated field data: pure functions of time.

use std::f64::consts::TAU;
use std::time::Duration;

use crate::source::{Sensor, Shaft, Terminals};

/// A shaft that turns at a constant speed.
#[derive(Clone, Copy, Debug)]
pub struct TurningShaft {
    /// Physical steps per second; negative is counter-clockwise.
    pub steps_per_second: f64,
}

impl Sensor for TurningShaft {
    fn shaft(&self, now: Duration) -> Option<Shaft> {
        let steps = (self.steps_per_second * now.as_secs_f64()).floor() as i64;
        Some(Shaft { steps, steps_per_second: self.steps_per_second })
    }
}

/// The form of a [`Wave`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Starts in the middle and rises.
    Sine,
    /// Rises steadily, then jumps back.
    Ramp,
    /// High for the first half of the period.
    Square,
}

/// A periodic signal on all channels of a module, spread evenly over the period.
#[derive(Clone, Copy, Debug)]
pub struct Wave {
    /// Its form.
    pub shape: Shape,
    /// Not zero.
    pub period: Duration,
    /// The lowest signal.
    pub min: f64,
    /// The highest signal.
    pub max: f64,
    /// How many channels share the period.
    pub channels: u16,
}

impl Terminals for Wave {
    fn signal(&self, channel: u16, now: Duration) -> Option<f64> {
        let lag = f64::from(channel) / f64::from(self.channels);
        let phase = (now.div_duration_f64(self.period) - lag).rem_euclid(1.0);
        let level = match self.shape {
            Shape::Sine => 0.5 + 0.5 * (TAU * phase).sin(),
            Shape::Ramp => phase,
            Shape::Square => f64::from(phase < 0.5),
        };
        Some(self.min + level * (self.max - self.min))
    }
}

/// The same signal on all channels, at all times.
#[derive(Clone, Copy, Debug)]
pub struct Constant(pub f64);

impl Terminals for Constant {
    fn signal(&self, _channel: u16, _now: Duration) -> Option<f64> {
        Some(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_lag_behind_each_other() {
        let period = Duration::from_secs(4);
        let wave = Wave { shape: Shape::Ramp, period, min: 4.0, max: 20.0, channels: 4 };
        let signals = [0, 1, 2, 3].map(|channel| wave.signal(channel, Duration::from_secs(1)));
        assert_eq!(signals, [8.0, 4.0, 16.0, 12.0].map(Some));
    }

    #[test]
    fn a_shaft_turning_backwards_counts_down() {
        let shaft = TurningShaft { steps_per_second: -10.0 }.shaft(Duration::from_millis(150));
        assert_eq!(shaft.unwrap().steps, -2);
    }
}
