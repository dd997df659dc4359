//! The machine's own inputs and outputs, bound to signals by configuration.
//!
//! Each [`Binding`] is polled on an ordinary thread, and is the writer of inputs or the driver of an
//! output. The inputs of one device share a thread and its outputs another, so a device that hangs
//! holds up no other.

mod counter;
mod error;
mod gpio;
mod iio;
mod output;
mod poller;
pub mod recording;
mod shutdown;
mod sysfs;

use std::time::Duration;

pub use counter::Counter;
pub use error::SubstituteError;
use error::{HardwareError, Result};
pub use gpio::{Bias, Gpio, Line};
pub use iio::Iio;
pub use output::{Outputs, Substitution, substitute};
use pnrt_protocol::model::Number;
pub use poller::start;
use recording::Replay;
use serde::{Deserialize, Serialize};

/// Some signals, and what they are bound to.
#[derive(Clone, Debug)]
pub struct Binding {
    /// Inputs, or one output.
    pub signals: Vec<usize>,
    /// What has or takes their values.
    pub backend: Backend,
    /// How often it is read, or the output is looked at.
    pub poll: Duration,
    /// After so long without a reading the inputs are bad, and so is an output whose write hangs.
    pub timeout: Duration,
}

/// What signals can be bound to. All is opened when it is first used, and again after a failure.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Backend {
    Gpio(Gpio),
    Iio(Iio),
    /// It has the steps, and their speed for a second signal.
    #[serde(skip)]
    Counter(Counter),
    #[serde(skip)]
    Csv(Replay),
}

trait OpenBackend: Send {
    /// Sets each of `values` that it has now.
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()>;

    /// Gives what the hardware has then, which is another value if this one is beyond its range.
    fn write(&mut self, _value: f64) -> Result<f64> {
        Err(HardwareError::NoOutputs)
    }
}

impl Backend {
    /// Those with the same device share a thread.
    fn device(&self) -> (&'static str, &str) {
        match self {
            Self::Gpio(it) => ("pnrt-gpio", &it.chip),
            Self::Iio(it) => ("pnrt-iio", &it.device),
            Self::Counter(it) => ("pnrt-counter", &it.device),
            Self::Csv(_) => ("pnrt-csv", ""),
        }
    }

    /// Opens it for an output with this substitute value.
    fn open_output(&self, substitute: f64) -> Box<dyn OpenBackend> {
        match self {
            Self::Gpio(it) => Box::new(gpio::OpenGpio::new(it.clone()).pulled_to(substitute)),
            _ => self.open(),
        }
    }

    fn open(&self) -> Box<dyn OpenBackend> {
        match self.clone() {
            Self::Gpio(it) => Box::new(gpio::OpenGpio::new(it)),
            Self::Iio(it) => Box::new(iio::OpenIio::new(it)),
            Self::Counter(it) => Box::new(counter::OpenCounter::new(it)),
            Self::Csv(it) => Box::new((it, std::time::Instant::now())),
        }
    }
}
