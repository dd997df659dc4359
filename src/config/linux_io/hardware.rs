//! `[[gpio]]`, `[[iio]]` and `[[counter]]`.

use std::path::Path;
use std::sync::Arc;

use derive_setters::Setters;
use pnrt_profiles::config::{Invalid, Result, only_for, required};
use pnrt_signals::Signal;
use pnrt_signals::linux_io::{self, Counter, Gpio, Iio, Line};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Polling, milliseconds};
use crate::config::document;

/// Binds a signal to a GPIO line. It needs `signal`, `chip` and `line`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct GpioSettings {
    /// The name of the signal.
    pub(super) signal: Option<String>,
    /// A name such as gpiochip0, a label or a path.
    chip: Option<String>,
    /// Its number on the chip, or its name.
    line: Option<GpioLine>,
    /// A low level is true.
    active_low: Option<bool>,
    /// The line's resistor.
    bias: Option<Bias>,
    /// For how long an input has to be steady.
    #[schemars(range(min = 0.001, max = 1e4))]
    debounce_ms: Option<f64>,
    #[serde(flatten)]
    #[setters(skip)]
    pub(super) polling: Polling,
}

/// A line of a GPIO chip.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum GpioLine {
    Number(u16),
    Name(String),
}

/// The resistor of a GPIO line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum Bias {
    PullUp,
    PullDown,
    Disabled,
}

/// Binds a signal to a channel of an IIO device. It needs `signal`, `device` and `channel`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct IioSettings {
    /// The name of the signal.
    pub(super) signal: Option<String>,
    /// A name such as iio:device0, a label or a path.
    device: Option<String>,
    /// A channel such as voltage0, temp or accel_x.
    channel: Option<String>,
    /// Multiplies the channel's value.
    #[schemars(range(min = -1e15, max = 1e15))]
    factor: Option<f64>,
    /// Is added after `factor`.
    #[schemars(range(min = -1e15, max = 1e15))]
    offset: Option<f64>,
    #[serde(flatten)]
    #[setters(skip)]
    pub(super) polling: Polling,
}

/// Feeds a signal from a hardware counter. It needs `signal` and `device`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct CounterSettings {
    /// The name of the signal.
    pub(super) signal: Option<String>,
    /// A name such as counter0, or a path.
    device: Option<String>,
    /// Which of the device's counts.
    #[setters(into = false)]
    count: Option<u16>,
    /// How it counts, such as quadrature x4.
    function: Option<String>,
    /// The highest count.
    #[schemars(range(min = 1))]
    ceiling: Option<i64>,
    /// The hardware keeps its count without power.
    absolute: Option<bool>,
    #[serde(flatten)]
    #[setters(skip)]
    pub(super) polling: Polling,
}

impl GpioSettings {
    pub(super) fn check(&self, signal: &Signal, folder: &Path) -> Result<Gpio> {
        only_for("debounce_ms", self.debounce_ms.is_some() && signal.is_output, "inputs")?;
        Ok(Gpio {
            chip: device(folder, "chip", &self.chip, "\"gpiochip0\"")?,
            line: match required("line", self.line.clone(), "17")? {
                GpioLine::Number(number) => Line::Offset(number.into()),
                GpioLine::Name(name) => Line::Name(name),
            },
            active_low: self.active_low.unwrap_or(false),
            bias: self.bias.map(|bias| match bias {
                Bias::PullUp => linux_io::Bias::PullUp,
                Bias::PullDown => linux_io::Bias::PullDown,
                Bias::Disabled => linux_io::Bias::Disabled,
            }),
            debounce: self.debounce_ms.map(milliseconds),
        })
    }
}

impl IioSettings {
    pub(super) fn check(&self, signal: &Signal, folder: &Path) -> Result<Iio> {
        let name = required("channel", self.channel.as_ref(), "\"voltage0\"")?.to_lowercase();
        // The name of its file means the same.
        let name = ["in_", "out_"].iter().find_map(|it| name.strip_prefix(it)).unwrap_or(&name);
        let name = ["_raw", "_input"].iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name);
        if self.factor == Some(0.0) {
            return Err(Invalid::key("factor", "would hide the channel", "set another"));
        }
        let iio = Iio {
            device: device(folder, "device", &self.device, "\"iio:device0\"")?,
            channel: name.into(),
            factor: self.factor,
            offset: self.offset.unwrap_or(0.0),
            nominal: signal.range.as_ref().map(|it| [*it.start(), *it.end()]),
        };
        let needs_its_unit = self.factor.is_none() && ["V", "mA", "°C"].contains(&&*signal.unit);
        match iio.unit() {
            Some(unit) if needs_its_unit && unit != signal.unit => Err(Invalid::key(
                "channel",
                format!("is in {unit}, and {signal} in {}", signal.unit),
                format!("set `factor` to the {} for one {unit}", signal.unit),
            )),
            _ => Ok(iio),
        }
    }
}

impl CounterSettings {
    pub(super) fn check(&self, folder: &Path) -> Result<Counter> {
        Ok(Counter {
            device: device(folder, "device", &self.device, "\"counter0\"")?,
            count: self.count.unwrap_or(0),
            function: self.function.as_deref().map(str::to_lowercase),
            ceiling: self.ceiling.map(i64::unsigned_abs),
            is_absolute: self.absolute.unwrap_or(false),
            status: Arc::default(),
        })
    }
}

/// A name, or a path from the file's folder.
fn device(folder: &Path, key: &str, value: &Option<String>, example: &str) -> Result<String> {
    match required(key, value.as_deref(), example)? {
        "" => Err(Invalid::key(key, "is empty", "name a device")),
        path if path.contains('/') => {
            let path = document::path(folder, path).map_err(|it| it.at(key))?;
            Ok(std::path::absolute(&path).unwrap_or(path).display().to_string())
        }
        name => Ok(name.into()),
    }
}
