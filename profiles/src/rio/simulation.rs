//! Simulated terminals: constants, waves, counters, wires from outputs, and timed faults.

use std::f64::consts::TAU;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::source::{Faults, Terminals};

/// The form of a wave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Shape {
    /// Starts in the middle and rises.
    Sine,
    /// Rises steadily, then jumps back.
    Ramp,
    /// High for the first half of the period.
    Square,
}

/// The signals at a module's output terminals. An input can be wired to them before they exist.
#[derive(Debug, Default)]
pub struct Outputs(OnceLock<Box<[AtomicU64]>>);

impl Outputs {
    /// Makes the terminals, with the signals that they have until they are driven.
    pub fn fill(&self, signals: impl Iterator<Item = f64>) {
        _ = self.0.set(signals.map(|signal| signal.to_bits().into()).collect());
    }

    fn terminal(&self, index: u16) -> Option<&AtomicU64> {
        self.0.get()?.get(usize::from(index))
    }
}

/// Where the signal at a terminal comes from. No period is zero.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Source {
    /// There is none.
    Open,
    Constant(f64),
    /// It is behind by the part `lag` of its period.
    Wave {
        shape: Shape,
        period: Duration,
        min: f64,
        max: f64,
        lag: f64,
    },
    /// Rises by `step` in each period, and goes back to `min` rather than beyond `max`.
    Counter {
        period: Duration,
        min: f64,
        max: f64,
        step: f64,
    },
    /// One bit of a number that rises by 1 in each period.
    CounterBit {
        period: Duration,
        bit: u16,
    },
    /// An output terminal: an output's own, or the one that an input is wired to.
    Output(Arc<Outputs>, u16),
}

impl Source {
    fn signal(&self, now: Duration) -> Option<f64> {
        let periods = |period: Duration| now.as_nanos() / period.as_nanos();
        Some(match *self {
            Self::Open => return None,
            Self::Constant(signal) => signal,
            Self::Wave { shape, period, min, max, lag } => {
                let phase = (now.div_duration_f64(period) - lag).rem_euclid(1.0);
                let level = match shape {
                    Shape::Sine => 0.5 + 0.5 * (TAU * phase).sin(),
                    Shape::Ramp => phase,
                    Shape::Square => f64::from(phase < 0.5),
                };
                min + level * (max - min)
            }
            Self::Counter { period, min, max, step } => {
                // The allowance keeps a rounding error from costing the last step.
                let values = ((max - min) / step + 1e-6).floor() + 1.0;
                min + periods(period) as f64 % values * step
            }
            Self::CounterBit { period, bit } => (periods(period) >> (bit % 32) & 1) as f64,
            Self::Output(ref outputs, index) => {
                f64::from_bits(outputs.terminal(index)?.load(Relaxed))
            }
        })
    }
}

/// A fault at a terminal, which has no signal while it lasts.
#[derive(Clone, Copy, Debug)]
pub struct TimedFault {
    /// What it is.
    pub faults: Faults,
    /// When it first comes, from the device's start.
    pub start: Duration,
    /// How long it stays.
    pub duration: Duration,
    /// How often it comes; not zero.
    pub period: Option<Duration>,
}

impl TimedFault {
    fn stands(&self, now: Duration) -> bool {
        now.checked_sub(self.start).is_some_and(|since| {
            let period = self.period.unwrap_or(Duration::MAX);
            since.as_nanos() % period.as_nanos() < self.duration.as_nanos()
        })
    }
}

/// The terminals of a group, by channel number.
#[derive(Debug)]
pub struct Simulated(pub Vec<(Source, Vec<TimedFault>)>);

impl Terminals for Simulated {
    fn signal(&self, channel: u16, now: Duration) -> Option<f64> {
        let (source, faults) = self.0.get(usize::from(channel))?;
        if faults.iter().any(|fault| fault.stands(now)) { Some(0.0) } else { source.signal(now) }
    }

    fn faults(&self, channel: u16, now: Duration) -> Faults {
        let faults = self.0.get(usize::from(channel)).into_iter().flat_map(|(_, faults)| faults);
        faults.filter(|fault| fault.stands(now)).fold(Faults::default(), |all, it| all | it.faults)
    }

    fn drive(&self, channel: u16, signal: f64, now: Duration) {
        if let Some((Source::Output(outputs, index), faults)) = self.0.get(usize::from(channel))
            && let Some(terminal) = outputs.terminal(*index)
        {
            let signal = if faults.iter().any(|fault| fault.stands(now)) { 0.0 } else { signal };
            terminal.store(signal.to_bits(), Relaxed);
        }
    }
}
