//! A GPIO line, through version 2 of the character device.

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use gpiocdev::line::Bias;
use gpiocdev::line::Value;
use gpiocdev::{Chip, Request};
use pnrt_protocol::model::Number;

use crate::{Port, Result};

/// One line.
#[derive(Clone, Debug)]
pub struct Gpio {
    /// Its chip's path, name or label.
    pub chip: String,
    /// Which of the chip's.
    pub line: Line,
    /// Whether a low level is `true`.
    pub active_low: bool,
    /// `None` leaves it as it is.
    pub bias: Option<Bias>,
    /// For an input.
    pub debounce: Option<Duration>,
}

/// A line of a chip.
#[derive(Clone, Debug, PartialEq, Eq)]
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
        found.ok_or_else(|| {
            format!("there is no GPIO chip {:?}; `gpiodetect` lists them", self.chip)
        })
    }

    /// As an input, or as an output that has its `value` from the start.
    fn request(&self, value: Option<Value>) -> Result<Request> {
        let chip = self.chip()?;
        let offset = match &self.line {
            Line::Offset(offset) => *offset,
            Line::Name(name) => {
                let info =
                    Chip::from_path(&chip).map_err(|it| self.explain(&it))?.find_line_info(name);
                info.ok_or_else(|| {
                    format!("{} has no line {name:?}; `gpioinfo` lists them", self.chip)
                })?
                .offset
            }
        };
        let mut request = Request::builder();
        request.on_chip(chip).with_consumer("pnrt").with_line(offset).with_bias(self.bias);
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
        request.request().map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &gpiocdev::Error) -> String {
        let line = match &self.line {
            Line::Offset(offset) => offset.to_string(),
            Line::Name(name) => format!("{name:?}"),
        };
        let remedy = "see with `gpioinfo` that it is there, free, and open to this user";
        format!("cannot use line {line} of {}: {error}; {remedy}", self.chip)
    }
}

/// The line is requested anew after a failure.
pub(crate) struct Open {
    gpio: Gpio,
    request: Option<Request>,
}

impl Open {
    pub fn new(gpio: Gpio) -> Self {
        Self { gpio, request: None }
    }
}

impl Port for Open {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        let request = self.request.take().map_or_else(|| self.gpio.request(None), Ok)?;
        let value = request.lone_value().map_err(|error| self.gpio.explain(&error))?;
        (values[0], self.request) = (Some((value == Value::Active).into()), Some(request));
        Ok(())
    }

    fn write(&mut self, value: f64) -> Result<()> {
        let value = if value == 0.0 { Value::Inactive } else { Value::Active };
        let request = self.request.take().map_or_else(|| self.gpio.request(Some(value)), Ok)?;
        request.set_lone_value(value).map_err(|error| self.gpio.explain(&error))?;
        self.request = Some(request);
        Ok(())
    }
}
