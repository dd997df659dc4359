//! Simulated field data: pure functions of time.

use std::time::Duration;

use crate::source::{Sensor, Shaft};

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shaft_turning_backwards_counts_down() {
        let shaft = TurningShaft { steps_per_second: -10.0 }.shaft(Duration::from_millis(150));
        assert_eq!(shaft.unwrap().steps, -2);
    }
}
