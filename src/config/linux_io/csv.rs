//! `[[csv]]`.

use std::path::Path;

use derive_setters::Setters;
use pnrt_profiles::config::{Invalid, Result, keys_of, optional, required, word};
use pnrt_signals::Kind;
use pnrt_signals::linux_io::recording::{
    DATE_ORDERS, Format, MAX_VALUES, Replay, TIME_UNITS, TimeColumn, Timing, Zone,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MAX_MILLISECONDS, Polling, milliseconds};
use crate::config::{Problem, document, read};

const MAX_BYTES: u64 = 64 << 20;
const MAX_BYTES_OF_ALL: usize = 256 << 20;

/// Feeds signals from a recording. It needs `signal`, `file`, and `time` or `period_ms`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct CsvSettings {
    /// The names of the signals.
    pub(super) signal: Option<Vec<String>>,
    /// The recording.
    file: Option<String>,
    /// The heading for each signal.
    column: Option<Vec<String>>,
    /// The heading of the rows' times, or those of date and time.
    time: Option<Vec<String>>,
    /// The unit of the times, unless their heading has it.
    time_unit: Option<TimeUnit>,
    /// The order of year, month and day, unless the file shows it.
    date_order: Option<DateOrder>,
    /// The zone of local times, such as Europe/Berlin or UTC.
    time_zone: Option<String>,
    /// The time from row to row, in place of `time`.
    #[schemars(range(min = 0.01, max = MAX_MILLISECONDS))]
    period_ms: Option<f64>,
    /// The decimal sign, unless the file shows it.
    #[schemars(extend("enum" = [".", ","]))]
    decimal: Option<char>,
    /// Starts over after the last row.
    repeat: Option<bool>,
    #[serde(flatten)]
    #[setters(skip)]
    pub(super) polling: Polling,
}

/// The unit of a recording's times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum TimeUnit {
    Ns,
    Us,
    #[doc(hidden)]
    #[serde(rename = "µs")]
    UsWithMicroSign,
    Ms,
    S,
    Min,
    H,
    D,
}

/// The order of year, month and day in a recording's dates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum DateOrder {
    Ymd,
    Dmy,
    Mdy,
}

/// What the recordings so far have taken. A file counts for each table that names it.
#[derive(Default)]
pub(super) struct Recorded {
    bytes: usize,
    values: usize,
}

impl CsvSettings {
    /// Reads the recording for signals of these `kinds`.
    pub(super) fn replay(
        &self,
        kinds: Vec<Kind>,
        folder: &Path,
        all: &mut Recorded,
    ) -> Result<Replay> {
        let columns = self.column.clone().or(self.signal.clone()).unwrap_or_default();
        if columns.len() != kinds.len() {
            let remedy = "name one column for each signal";
            return Err(Invalid::key("column", "does not match `signal`", remedy));
        }
        let columns = columns.into_iter().zip(kinds).collect();
        let format = Format { columns, timing: self.timing()?, decimal: self.decimal };
        let replay = optional("file", self.file.as_deref(), |file| {
            let bytes = load(&document::path(folder, file)?)?;
            let replay =
                Replay::parse(&bytes, &format, self.repeat.unwrap_or(true)).map_err(|error| {
                    let Problem { cause, remedy, .. } = Problem::of_message(error);
                    Invalid::value(cause, remedy)
                })?;
            all.bytes += bytes.len();
            all.values += replay.count();
            if all.bytes > MAX_BYTES_OF_ALL || all.values > MAX_VALUES {
                return Err(Invalid::value(
                    "takes all recordings beyond 256 MiB or 5 million values",
                    "shorten them, and name a file's signals in one table",
                ));
            }
            Ok(replay)
        })?;
        required("file", replay, "\"recording.csv\"")
    }

    fn timing(&self) -> Result<Timing> {
        if let Some(period) = self.period_ms {
            let of_column = ["time", "time_unit", "date_order", "time_zone"];
            return match keys_of(self).iter().find(|key| of_column.contains(&key.as_str())) {
                Some(key) => Err(Invalid::key(key, "has no use beside `period_ms`", "remove one")),
                None => Ok(Timing::Period(milliseconds(period))),
            };
        }
        let headings = required("time", self.time.clone(), "\"Time\"` or `period_ms = 100")?;
        if !matches!(headings.len(), 1 | 2) {
            let remedy = "name the time, or date and time";
            return Err(Invalid::key("time", "is neither one heading nor two", remedy));
        }
        let zone = optional("time_zone", self.time_zone.as_deref(), |name| {
            let remedy = "name a zone in /usr/share/zoneinfo, such as \"Europe/Berlin\"; the package tzdata has them";
            Zone::named(name).ok_or_else(|| Invalid::value("is unknown", remedy))
        })?;
        let (unit, order) = (self.time_unit.map(word), self.date_order.map(word));
        Ok(Timing::Column(TimeColumn {
            headings,
            unit: optional("time_unit", unit, |it| read::choose(&it, &TIME_UNITS))?,
            date_order: optional("date_order", order, |it| read::choose(&it, &DATE_ORDERS))?,
            zone,
        }))
    }
}

fn load(path: &Path) -> Result<Vec<u8>> {
    if std::fs::metadata(path).is_ok_and(|it| !it.is_file() || it.len() > MAX_BYTES) {
        return Err(Invalid::value("is no file of up to 64 MiB", "name a shorter recording"));
    }
    let remedy = "its path counts from this file's folder";
    std::fs::read(path).map_err(|error| Invalid::value(format!("cannot be read: {error}"), remedy))
}
