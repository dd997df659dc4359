//! What stands in for sensors and terminals until an application writes their signals. It is asked
//! on the cyclic thread, so it must answer at once, without allocating or locking.

use std::fmt::Debug;
use std::ops::BitOr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::encoder::Conditions;

/// The terminals of a group of channels, by channel number: its inputs, then its outputs. A signal
/// is in volts or milliamperes, or 0 and 1 for a digital channel.
#[allow(unused_variables)]
pub trait Terminals: Debug + Send + Sync {
    /// The signal at an input, or the one that is read back from an output. `None` if it cannot
    /// be had.
    fn signal(&self, channel: u16, now: Duration) -> Option<f64>;

    /// What is wrong at a terminal, whether the channel checks for it or not.
    fn faults(&self, channel: u16, now: Duration) -> Faults {
        Faults::default()
    }

    /// Sets the signal of an output, in each cycle and before it is read back.
    fn drive(&self, channel: u16, signal: f64, now: Duration) {}
}

/// What can be wrong at a terminal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Faults {
    /// The wire is broken.
    pub wire_break: bool,
    /// It is short-circuited.
    pub short_circuit: bool,
    /// The supply voltage is missing.
    pub supply: bool,
    /// The voltage for an output's load is missing.
    pub load: bool,
}

impl BitOr for Faults {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            wire_break: self.wire_break | other.wire_break,
            short_circuit: self.short_circuit | other.short_circuit,
            supply: self.supply | other.supply,
            load: self.load | other.load,
        }
    }
}

/// The sensor of an encoder.
pub trait Sensor: Debug + Send + Sync {
    /// The shaft at `now`, or `None` if the sensor has failed.
    fn shaft(&self, now: Duration) -> Option<Shaft>;

    /// The [steps](Shaft::steps) at the first such edge after the cycle `since`, up to the cycle
    /// `now`. It is asked in each cycle in which a latch waits for that edge, and in no other.
    fn edge(&self, _trigger: Trigger, _since: Duration, _now: Duration) -> Option<i64> {
        None
    }
}

/// One reading of a [`Sensor`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Shaft {
    /// Physical steps, clockwise. Those of an absolute sensor may wrap at its physical range.
    pub steps: i64,
    /// Physical steps per second.
    pub steps_per_second: f64,
    /// In degrees Celsius, if the sensor knows it.
    pub temperature: Option<f32>,
    /// Whether each probe is deflected.
    pub probes: [bool; 2],
    /// The faults and warnings that are present.
    pub conditions: Conditions,
    /// Whether it is made up, and so starts over with the device.
    pub is_simulated: bool,
}

/// What the steps of a hardware counter are worth. They are its count, counted on across its wraps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counting {
    /// The count repeats after so many steps, which is not 0.
    pub range: u64,
    /// The same for as long as the counter counts on, also in another process. It is 0 only if the
    /// count is absolute.
    pub series: u64,
    /// How often this process has found that steps were missed.
    pub gaps: u64,
}

/// Carries a [`Counting`] to the cycle. Its reader sets it before it writes the steps concerned.
#[derive(Debug, Default)]
pub struct CounterStatus([AtomicU64; 3]);

impl CounterStatus {
    /// Replaces it.
    pub fn set(&self, Counting { range, series, gaps }: Counting) {
        self.0.iter().zip([range, series, gaps]).for_each(|(word, it)| word.store(it, Relaxed));
    }

    /// `None` until it has been set.
    pub fn get(&self) -> Option<Counting> {
        let [range, series, gaps] = self.0.each_ref().map(|word| word.load(Relaxed));
        (range != 0).then_some(Counting { range, series, gaps })
    }
}

/// What can latch the position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trigger {
    /// A reference mark is reached, from either side.
    ReferenceMark,
    /// The probe with this index, 0 or 1, is deflected.
    Rising(usize),
    /// It is released.
    Falling(usize),
}
