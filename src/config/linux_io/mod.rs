//! `[[gpio]]`, `[[iio]]`, `[[counter]]` and `[[csv]]`. `docs/linux-io.md` describes each key.

mod csv;
mod hardware;

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

pub use csv::{CsvSettings, DateOrder, TimeUnit};
use derive_setters::Setters;
pub use hardware::{Bias, CounterSettings, GpioLine, GpioSettings, IioSettings};
use pnrt_profiles::Station;
use pnrt_profiles::config::{Invalid, Result, each, number, optional, required};
use pnrt_signals::linux_io::{Backend, Binding};
use pnrt_signals::{Catalog, Kind, Signal};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::problem::unusable;

const MAX_MILLISECONDS: f64 = 1e8;
const SIGNAL_EXAMPLE: &str = "\"Switches.DI_1\"";

#[derive(Deserialize, JsonSchema)]
pub(super) struct LinuxIoSettings {
    /// Binds a signal to a GPIO line.
    gpio: Option<Vec<GpioSettings>>,
    /// Binds a signal to a channel of an IIO device.
    iio: Option<Vec<IioSettings>>,
    /// Feeds a signal from a hardware counter.
    counter: Option<Vec<CounterSettings>>,
    /// Feeds signals from a recording.
    csv: Option<Vec<CsvSettings>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into, generate_delegates(ty = "GpioSettings", field = "polling"))]
#[setters(generate_delegates(ty = "IioSettings", field = "polling"))]
#[setters(generate_delegates(ty = "CounterSettings", field = "polling"))]
#[setters(generate_delegates(ty = "CsvSettings", field = "polling"))]
#[allow(clippy::duplicated_attributes, reason = "each type calls the field the same")]
struct Polling {
    /// How often it is read, or an output is looked at.
    #[schemars(range(min = 0.1, max = MAX_MILLISECONDS))]
    poll_ms: Option<f64>,
    /// After so long without an answer of the hardware, the signal is bad.
    timeout_ms: Option<f64>,
}

impl LinuxIoSettings {
    pub(super) fn bindings(&self, station: &Station, folder: &Path) -> Result<Vec<Binding>> {
        if matches!(self, Self { gpio: None, iio: None, counter: None, csv: None }) {
            return Ok(Vec::new());
        }
        let catalog = &Catalog::of(station);
        let one = |key, name: &Option<String>| {
            let index = optional("signal", name.as_deref(), |name| find(catalog, name, key))?;
            required("signal", index, SIGNAL_EXAMPLE).map(|index| (index, &catalog.signals[index]))
        };
        let mut taken = HashSet::new();
        let mut bind = |signals: Vec<usize>, backend, polling: &Polling| {
            if !signals.iter().all(|&it| catalog.signals[it].is_output || taken.insert(it)) {
                return Err(Invalid::key("signal", "has a source already", "give each input one"));
            }
            polling.binding(signals, backend)
        };
        let mut bindings = each("gpio", &self.gpio, |gpio| {
            let (index, signal) = one("gpio", &gpio.signal)?;
            bind(vec![index], Backend::Gpio(gpio.check(signal, folder)?), &gpio.polling)
        })?;
        bindings.extend(each("iio", &self.iio, |iio| {
            let (index, signal) = one("iio", &iio.signal)?;
            bind(vec![index], Backend::Iio(iio.check(signal, folder)?), &iio.polling)
        })?);
        bindings.extend(each("counter", &self.counter, |settings| {
            let (index, signal) = one("counter", &settings.signal)?;
            let counter = settings.check(folder)?;
            let signals = [index].into_iter().chain(find_speed(catalog, signal)).collect();
            bind(signals, Backend::Counter(counter), &settings.polling)
        })?);
        let mut recorded = csv::Recorded::default();
        bindings.extend(each("csv", &self.csv, |csv| {
            let signals = each("signal", &csv.signal, |name| find(catalog, name, "csv"))?;
            required("signal", signals.first(), SIGNAL_EXAMPLE)?;
            let kinds = Vec::from_iter(signals.iter().map(|&it| catalog.signals[it].kind));
            bind(signals, Backend::Csv(csv.replay(kinds, folder, &mut recorded)?), &csv.polling)
        })?);
        Ok(bindings)
    }
}

impl Polling {
    fn binding(&self, signals: Vec<usize>, backend: Backend) -> Result<Binding> {
        let poll =
            self.poll_ms.unwrap_or(if matches!(backend, Backend::Iio(_)) { 10.0 } else { 1.0 });
        let timeouts = 2.0 * poll..=MAX_MILLISECONDS;
        let timeout = optional("timeout_ms", self.timeout_ms, |it| number(it, timeouts))?;
        let timeout = timeout.unwrap_or(f64::max(1000.0, 3.0 * poll));
        Ok(Binding { signals, backend, poll: milliseconds(poll), timeout: milliseconds(timeout) })
    }
}

fn milliseconds(count: f64) -> Duration {
    Duration::from_secs_f64(count / 1e3)
}

/// The signal called `name`, if a table of this `key` can serve it.
fn find(catalog: &Catalog, name: &str, key: &str) -> Result<usize> {
    let index = catalog.find(name).map_err(unusable)?;
    let signal = &catalog.signals[index];
    if !(signal.is_output && matches!(key, "gpio" | "iio")) {
        catalog.writable(index).map_err(unusable)?;
    }
    let wanted = match (key, signal.kind) {
        ("gpio", Kind::Bool) => return Ok(index),
        ("gpio", _) => "a digital channel or a bool",
        (_, Kind::Bytes) | ("iio" | "counter", Kind::Bool) => "an analog channel or a number",
        _ => return Ok(index),
    };
    Err(Invalid::value(format!("has the type {}", signal.type_name()), format!("name {wanted}")))
}

/// The speed that goes with the steps of an encoder.
fn find_speed(catalog: &Catalog, steps: &Signal) -> Option<usize> {
    let index = catalog.find(&format!("{}/steps_per_second", steps.path.strip_suffix("/steps")?));
    index.ok().filter(|&index| catalog.writable(index).is_ok_and(|it| it.kind == Kind::F64))
}
