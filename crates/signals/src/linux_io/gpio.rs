//! A GPIO line, through version 2 of the character device.

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use gpiocdev::line::Bias;
use gpiocdev::line::Value;
use gpiocdev::{Chip, Request};
use pnrt_protocol::model::Number;
use serde::{Deserialize, Serialize};

use crate::linux_io::{HardwareError, OpenBackend, Result};

/// One line.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gpio {
    /// Its chip's path, name or label.
    pub chip: String,
    /// Which of the chip's.
    pub line: Line,
    /// Whether a low level is `true`.
    pub active_low: bool,
    /// `None` leaves an input as it is, and pulls an output to its substitute value.
    pub bias: Option<Bias>,
    /// For an input.
    pub debounce: Option<Duration>,
}

/// A line of a chip.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Line {
    Offset(u32),
    Name(String),
}

impl Gpio {
    fn chip(&self) -> Result<PathBuf> {
        let path = Path::new("/dev").join(&self.chip);
        if self.chip.contains('/') || path.exists() {
            return Ok(path);
        }
        let has_label = |path: &PathBuf| {
            Chip::from_path(path).and_then(|it| it.info()).is_ok_and(|it| it.label == self.chip)
        };
        let found = gpiocdev::chip::chips().unwrap_or_default().into_iter().find(has_label);
        found.ok_or_else(|| HardwareError::NoChip(self.chip.clone()))
    }

    /// As an input, or as an output that has its `value` from the start.
    fn request(&self, value: Option<Value>, bias: Option<Bias>) -> Result<Request> {
        let chip = self.chip()?;
        let offset = match &self.line {
            Line::Offset(offset) => *offset,
            Line::Name(name) => {
                let info =
                    Chip::from_path(&chip).map_err(|it| self.error(it))?.find_line_info(name);
                let missing =
                    || HardwareError::NoLine { chip: self.chip.clone(), name: name.clone() };
                info.ok_or_else(missing)?.offset
            }
        };
        let mut request = Request::builder();
        request.on_chip(chip).with_consumer("pnrt").with_line(offset).with_bias(self.bias.or(bias));
        match value {
            Some(value) => request.as_output(value),
            None => request.as_input(),
        };
        if let Some(period) = self.debounce {
            request.with_debounce_period(period);
        }
        if self.active_low {
            request.as_active_low();
        }
        request.request().map_err(|error| self.error(error))
    }

    fn error(&self, source: gpiocdev::Error) -> HardwareError {
        let line = match &self.line {
            Line::Offset(offset) => offset.to_string(),
            Line::Name(name) => format!("{name:?}"),
        };
        HardwareError::Gpio { chip: self.chip.clone(), line, source: source.into() }
    }
}

/// The line is requested anew after a failure.
pub(crate) struct OpenGpio {
    gpio: Gpio,
    request: Option<Request>,
    /// The bias of an output that is given none.
    pull: Option<Bias>,
    /// Whether an output has ever been read back, which not every chip can do.
    is_readable: bool,
}

impl OpenGpio {
    pub fn new(gpio: Gpio) -> Self {
        Self { gpio, request: None, pull: None, is_readable: false }
    }

    /// Some drivers, such as pinctrl-bcm2835, make an input of a line that is released. Its bias
    /// stays, and then decides its level.
    pub fn pulled_to(self, value: f64) -> Self {
        let is_high = (value != 0.0) != self.gpio.active_low;
        Self { pull: Some(if is_high { Bias::PullUp } else { Bias::PullDown }), ..self }
    }
}

impl OpenBackend for OpenGpio {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        let request = self.request.take().map_or_else(|| self.gpio.request(None, None), Ok)?;
        let value = request.lone_value().map_err(|error| self.gpio.error(error))?;
        (values[0], self.request) = (Some((value == Value::Active).into()), Some(request));
        Ok(())
    }

    fn write(&mut self, value: f64) -> Result<f64> {
        let (gpio, level) =
            (&self.gpio, if value == 0.0 { Value::Inactive } else { Value::Active });
        // A chip may refuse the bias that nobody has asked for.
        let open =
            || gpio.request(Some(level), self.pull).or_else(|_| gpio.request(Some(level), None));
        let request = self.request.take().map_or_else(open, Ok)?;
        request.set_lone_value(level).map_err(|error| gpio.error(error))?;
        // Drivers such as gpio-pca953x report a dead bus only when they read. The level that is
        // read tells nothing, since some chips cannot sense an output.
        match request.lone_value() {
            Ok(_) => self.is_readable = true,
            Err(error) if self.is_readable => return Err(gpio.error(error)),
            Err(_) => {}
        }
        self.request = Some(request);
        Ok(value)
    }
}
