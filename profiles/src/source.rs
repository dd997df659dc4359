//! The seam through which field data enter. Sources are asked on the cyclic thread, so they must
//! answer at once, without allocating or locking.

use std::fmt::Debug;
use std::time::Duration;

/// The signals at the terminals of an input module.
pub trait Terminals: Debug + Send + Sync {
    /// The signal of `channel` at `now`: volts or milliamperes, or 0 and 1 for a digital channel.
    /// `None` if it cannot be had.
    fn signal(&self, channel: u16, now: Duration) -> Option<f64>;
}

/// The sensor of an encoder.
pub trait Sensor: Debug + Send + Sync {
    /// The shaft at `now`, or `None` if the sensor has failed.
    fn shaft(&self, now: Duration) -> Option<Shaft>;
}

/// One reading of a [`Sensor`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shaft {
    /// Physical steps, clockwise, not reduced to a measuring range.
    pub steps: i64,
    /// Physical steps per second.
    pub steps_per_second: f64,
}
