//! The machine's own inputs and outputs, tied to signals by configuration.
//!
//! Each [`Tie`] is polled on an ordinary thread, and is a writer or a reader like any application.
//! Those of one device share a thread, so a device that hangs holds up no other.

#![forbid(unsafe_code)]

mod counter;
mod gpio;
mod iio;
mod poller;
pub mod recording;
mod sysfs;

use std::time::Duration;

pub use counter::Counter;
pub use gpio::{Bias, Gpio, Line};
pub use iio::Iio;
use pnrt_protocol::model::Number;
pub use poller::start;
use recording::Replay;

/// Some signals, and what they are tied to.
#[derive(Clone, Debug)]
pub struct Tie {
    /// Inputs, or one output.
    pub signals: Vec<usize>,
    /// What has or takes their values.
    pub end: End,
    /// How often it is read, or the output is looked at.
    pub poll: Duration,
    /// After so long without a reading, the inputs are bad.
    pub timeout: Duration,
}

/// What signals can be tied to. All is opened when it is first used, and again after a failure.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum End {
    Gpio(Gpio),
    Iio(Iio),
    /// It has the steps, and their speed for a second signal.
    Counter(Counter),
    Csv(Replay),
}

/// Cause and remedy.
type Result<T> = std::result::Result<T, String>;

trait Port: Send {
    /// Sets each of `values` that it has now.
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()>;

    fn write(&mut self, _value: f64) -> Result<()> {
        Err("it has no outputs; tie it to an input".into())
    }
}

impl End {
    /// Ends with the same device share a thread.
    fn device(&self) -> (&'static str, &str) {
        match self {
            Self::Gpio(it) => ("pnrt-gpio", &it.chip),
            Self::Iio(it) => ("pnrt-iio", &it.device),
            Self::Counter(it) => ("pnrt-counter", &it.device),
            Self::Csv(_) => ("pnrt-csv", ""),
        }
    }

    fn port(&self) -> Box<dyn Port> {
        match self.clone() {
            Self::Gpio(it) => Box::new(gpio::Open::new(it)),
            Self::Iio(it) => Box::new(iio::Open::new(it)),
            Self::Counter(it) => Box::new(counter::Open::new(it)),
            Self::Csv(it) => Box::new((it, std::time::Instant::now())),
        }
    }
}
