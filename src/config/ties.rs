//! `[[gpio]]`, `[[iio]]`, `[[counter]]` and `[[csv]]`. `docs/linux-io.md` describes each key.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pnrt_profiles::source::CounterStatus;
use pnrt_profiles::{Function, Station};
use pnrt_signals::linux_io::recording::{
    DATE_ORDERS, Format, MOST_VALUES, Replay, TIME_UNITS, TimeColumn, Timing, Zone,
};
use pnrt_signals::linux_io::{Bias, Binding, Counter, End, Gpio, Iio, Line};
use pnrt_signals::{Catalog, Kind, Signal};

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::{Table, Value};

pub(super) const TABLES: &[Key] = &[
    ("gpio", List(&Inner(&[COMMON, GPIO])), "Ties a signal to a GPIO line"),
    ("iio", List(&Inner(&[COMMON, IIO])), "Ties a signal to a channel of an IIO device"),
    ("counter", List(&Inner(&[COMMON, COUNTER])), "Feeds a signal from a hardware counter"),
    ("csv", List(&Inner(&[COMMON, CSV])), "Feeds signals from a recording"),
];
const COMMON: &[Key] = &[
    ("signal", List(&Text), "The name of the signal. Only a recording takes a list"),
    ("poll_ms", Number, "How often it is read, or an output is looked at"),
    ("timeout_ms", Number, "After so long without an answer of the hardware, the signal is bad"),
];
const GPIO: &[Key] = &[
    ("chip", Text, "A name such as gpiochip0, a label or a path"),
    ("line", Either(&[Integer, Text]), "Its number on the chip, or its name"),
    ("active_low", Flag, "A low level is true"),
    ("bias", Word(&BIASES), "The line's resistor"),
    ("debounce_ms", Number, "For how long an input has to be steady"),
];
const IIO: &[Key] = &[
    ("device", Text, "A name such as iio:device0, a label or a path"),
    ("channel", Text, "Such as voltage0, temp or accel_x"),
    ("factor", Number, "Multiplies the channel's value"),
    ("offset", Number, "Is added after that"),
];
const COUNTER: &[Key] = &[
    ("device", Text, "A name such as counter0, or a path"),
    ("count", Integer, "Which of its counts"),
    ("function", Text, "Such as quadrature x4"),
    ("ceiling", Integer, "The highest count"),
    ("absolute", Flag, "The hardware keeps its count without power"),
];
const CSV: &[Key] = &[
    ("file", Text, "The recording"),
    ("column", List(&Text), "The heading for each signal"),
    ("time", List(&Text), "The heading of the rows' times, or those of date and time"),
    ("time_unit", Word(&TIME_UNITS), "Their unit, unless the heading has it"),
    (
        "date_order",
        Word(&DATE_ORDERS),
        "The order of year, month and day, unless the file shows it",
    ),
    ("time_zone", Text, "The zone of local times, such as Europe/Berlin or UTC"),
    ("period_ms", Number, "The time from row to row, in place of `time`"),
    ("decimal", Word(&DECIMALS), "The decimal sign, unless the file shows it"),
    ("repeat", Flag, "Starts over after the last row"),
];
const DECIMALS: [(&str, char); 2] = [(".", '.'), (",", ',')];
const BIASES: [(&str, Bias); 3] =
    [("pull-up", Bias::PullUp), ("pull-down", Bias::PullDown), ("disabled", Bias::Disabled)];
const MOST_BYTES: u64 = 64 << 20;
const MOST_BYTES_OF_ALL: usize = 256 << 20;

/// What the recordings so far have taken. A file counts for each table that names it.
#[derive(Default)]
struct Recorded {
    bytes: usize,
    values: usize,
}

pub(super) fn ties(
    root: Table<'_>,
    station: &mut Station,
    folder: &Path,
) -> Result<Vec<Binding>, Problem> {
    if TABLES.iter().all(|key| root.get(key.0).is_none()) {
        return Ok(Vec::new());
    }
    let (catalog, mut ties, mut taken) = (Catalog::of(station), Vec::new(), HashSet::new());
    let mut recorded = Recorded::default();
    for &(key, ..) in TABLES {
        for table in root.tables(key)? {
            let own = match key {
                "gpio" => GPIO,
                "iio" => IIO,
                "counter" => COUNTER,
                _ => CSV,
            };
            let named = table.allow(&[COMMON, own])?.require("signal", "\"Switches.DI_1\"")?;
            let names = if key == "csv" { named.items() } else { vec![named] };
            let mut signals = names
                .iter()
                .map(|name| find(&catalog, *name, key))
                .collect::<Result<Vec<_>, _>>()?;
            let first =
                *signals.first().ok_or_else(|| named.problem("is empty", "name a signal"))?;
            let signal = &catalog.signals[first];
            let end = match key {
                "gpio" => End::Gpio(gpio(table, signal, folder)?),
                "iio" => End::Iio(iio(table, signal, folder)?),
                "counter" => {
                    let speed = signal
                        .path
                        .strip_suffix("/steps")
                        .map(|at| format!("{at}/steps_per_second"));
                    signals.extend(speed.and_then(|path| find_speed(&catalog, &path)));
                    let counter = counter(table, folder)?;
                    tell_encoders(station, signal, &counter.status);
                    End::Counter(counter)
                }
                _ => End::Csv(csv(
                    table,
                    signals.iter().map(|&it| catalog.signals[it].kind),
                    folder,
                    &mut recorded,
                )?),
            };
            if !signal.is_output && !signals.iter().all(|index| taken.insert(*index)) {
                return Err(named.problem("has a source already", "give each input one"));
            }
            let poll = milliseconds(table, "poll_ms", 0.1)?
                .unwrap_or(Duration::from_millis(if key == "iio" { 10 } else { 1 }));
            let timeout = milliseconds(table, "timeout_ms", 2e3 * poll.as_secs_f64())?;
            ties.push(Binding {
                signals,
                end,
                poll,
                timeout: timeout.unwrap_or(Duration::from_secs(1).max(3 * poll)),
            });
        }
    }
    Ok(ties)
}

/// The signal that `name` names, if a table of this `key` can serve it.
fn find(catalog: &Catalog, name: Value<'_>, key: &str) -> Result<usize, Problem> {
    let problem = |error: pnrt_signals::Error| name.unusable(&error.to_string());
    let index = catalog.find(name.text()?).map_err(problem)?;
    let signal = &catalog.signals[index];
    if !(signal.is_output && matches!(key, "gpio" | "iio")) {
        catalog.writable(index).map_err(problem)?;
    }
    let wanted = match (key, signal.kind) {
        ("gpio", Kind::Bool) => return Ok(index),
        ("gpio", _) => "a digital channel or a bool",
        (_, Kind::Bytes) | ("iio" | "counter", Kind::Bool) => "an analog channel or a number",
        _ => return Ok(index),
    };
    Err(name.problem(format!("has the type {}", signal.type_name()), format!("name {wanted}")))
}

fn find_speed(catalog: &Catalog, path: &str) -> Option<usize> {
    catalog
        .find(path)
        .ok()
        .filter(|&index| catalog.writable(index).is_ok_and(|it| it.kind == Kind::F64))
}

fn milliseconds(table: Table<'_>, key: &str, least: f64) -> Result<Option<Duration>, Problem> {
    table.optional(key, |value| Ok(Duration::from_secs_f64(value.number(least..=1e8)? / 1e3)))
}

/// A name, or a path from the file's folder.
fn device(value: Value<'_>, folder: &Path) -> Result<String, Problem> {
    match value.text()? {
        "" => Err(value.problem("is empty", "name a device")),
        path if path.contains('/') => {
            let path = value.path(folder)?;
            Ok(std::path::absolute(&path).unwrap_or(path).display().to_string())
        }
        name => Ok(name.into()),
    }
}

fn gpio(table: Table<'_>, signal: &Signal, folder: &Path) -> Result<Gpio, Problem> {
    if let Some(value) = table.get("debounce_ms").filter(|_| signal.is_output) {
        return Err(value.problem("is only for inputs", "remove it"));
    }
    let line = table.require("line", "17")?;
    Ok(Gpio {
        chip: device(table.require("chip", "\"gpiochip0\"")?, folder)?,
        line: match line.is_text() {
            true => Line::Name(line.text()?.into()),
            false => Line::Offset(line.integer(0..=0xFFFF)?),
        },
        active_low: table.flag_or("active_low", false)?,
        bias: table.optional("bias", |value| value.choice(&BIASES))?,
        debounce: table.optional("debounce_ms", |it| {
            Ok(Duration::from_secs_f64(it.number(0.001..=1e4)? / 1e3))
        })?,
    })
}

fn iio(table: Table<'_>, signal: &Signal, folder: &Path) -> Result<Iio, Problem> {
    let channel = table.require("channel", "\"voltage0\"")?;
    let name = channel.text()?.to_lowercase();
    // The name of its file means the same.
    let name = ["in_", "out_"].iter().find_map(|it| name.strip_prefix(it)).unwrap_or(&name);
    let name = ["_raw", "_input"].iter().find_map(|it| name.strip_suffix(it)).unwrap_or(name);
    let factor = table.optional("factor", |value| match value.number(-1e15..=1e15)? {
        0.0 => Err(value.problem("would hide the channel", "set another")),
        factor => Ok(factor),
    })?;
    let iio = Iio {
        device: device(table.require("device", "\"iio:device0\"")?, folder)?,
        channel: name.into(),
        factor,
        offset: table.optional("offset", |value| value.number(-1e15..=1e15))?.unwrap_or(0.0),
        nominal: signal.signal_type.and_then(|it| it.range()).map(|it| [*it.start(), *it.end()]),
    };
    match iio.unit() {
        Some(unit)
            if factor.is_none()
                && unit != signal.unit
                && ["V", "mA", "°C"].contains(&&*signal.unit) =>
        {
            Err(channel.problem(
                format!("is in {unit}, and {signal} in {}", signal.unit),
                format!("set `factor` to the {} for one {unit}", signal.unit),
            ))
        }
        _ => Ok(iio),
    }
}

fn counter(table: Table<'_>, folder: &Path) -> Result<Counter, Problem> {
    Ok(Counter {
        device: device(table.require("device", "\"counter0\"")?, folder)?,
        count: table.integer_or("count", 0..=u16::MAX, 0)?,
        function: table.optional("function", |value| Ok(value.text()?.to_lowercase()))?,
        ceiling: table.optional("ceiling", |value| value.integer(1..=i64::MAX as u64))?,
        is_absolute: table.flag_or("absolute", false)?,
        status: Arc::default(),
    })
}

/// Has the encoders whose steps `signal` is, if any, take them as those of a counter.
fn tell_encoders(station: &mut Station, signal: &Signal, status: &Arc<CounterStatus>) {
    for (seat, functions) in station.functions_mut() {
        for (&(subslot, _), function) in functions {
            if let Function::Encoder(encoder, _) = function
                && signal.path == format!("{}/{subslot}/steps", seat.slot)
            {
                Arc::make_mut(encoder).counter = Some(status.clone());
            }
        }
    }
}

fn csv(
    table: Table<'_>,
    kinds: impl ExactSizeIterator<Item = Kind>,
    folder: &Path,
    recorded: &mut Recorded,
) -> Result<Replay, Problem> {
    let columns = table.get("column").map_or_else(|| table.require("signal", ""), Ok)?;
    if columns.items().len() != kinds.len() {
        return Err(columns.problem("does not match `signal`", "name one column for each signal"));
    }
    let columns =
        columns.items().into_iter().zip(kinds).map(|(it, kind)| Ok((it.text()?.into(), kind)));
    let timing = match (
        milliseconds(table, "period_ms", 0.01)?,
        ["time", "time_unit", "date_order", "time_zone"].iter().find_map(|key| table.get(key)),
    ) {
        (Some(_), Some(other)) => {
            return Err(other.problem("has no use beside `period_ms`", "remove one"));
        }
        (Some(period), None) => Timing::Period(period),
        (None, _) => Timing::Column(time_column(table)?),
    };
    let decimal = table.optional("decimal", |value| value.choice(&DECIMALS))?;
    let format = Format { columns: columns.collect::<Result<_, _>>()?, timing, decimal };
    let file = table.require("file", "\"recording.csv\"")?;
    let path = file.path(folder)?;
    let bytes = match std::fs::metadata(&path) {
        Ok(it) if !it.is_file() || it.len() > MOST_BYTES => {
            return Err(file.problem("is no file of up to 64 MiB", "name a shorter recording"));
        }
        _ => std::fs::read(&path),
    };
    let bytes = bytes.map_err(|error| {
        file.problem(format!("cannot be read: {error}"), "its path counts from this file's folder")
    })?;
    let replay =
        Replay::parse(&bytes, &format, table.flag_or("repeat", true)?).map_err(|error| {
            let Problem { cause, remedy, .. } = Problem::of_message(&error.to_string());
            file.problem(cause, remedy)
        })?;
    recorded.bytes += bytes.len();
    recorded.values += replay.count();
    if recorded.bytes > MOST_BYTES_OF_ALL || recorded.values > MOST_VALUES {
        let cause = "takes all recordings beyond 256 MiB or 5 million values";
        return Err(file.problem(cause, "shorten them, and name a file's signals in one table"));
    }
    Ok(replay)
}

fn time_column(table: Table<'_>) -> Result<TimeColumn, Problem> {
    let zone = |value: Value<'_>| {
        let remedy = "name a zone in /usr/share/zoneinfo, such as \"Europe/Berlin\"; the package tzdata has them";
        Zone::named(value.text()?).ok_or_else(|| value.problem("is unknown", remedy))
    };
    Ok(TimeColumn {
        headings: time_headings(table.require("time", "\"Time\"` or `period_ms = 100")?)?,
        unit: table.optional("time_unit", |value| value.choice(&TIME_UNITS))?,
        date_order: table.optional("date_order", |value| value.choice(&DATE_ORDERS))?,
        zone: table.optional("time_zone", zone)?,
    })
}

fn time_headings(time: Value<'_>) -> Result<Vec<String>, Problem> {
    match time.items() {
        names if matches!(names.len(), 1 | 2) => {
            names.iter().map(|it| Ok(it.text()?.into())).collect()
        }
        _ => Err(time.problem("is neither one heading nor two", "name the time, or date and time")),
    }
}
