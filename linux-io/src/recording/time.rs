//! The column that says when each row is due.

use std::ops::Range;
use std::time::Duration;

use super::sheet::Row;
use super::{Fault, Problem, number};

/// The units of time, in seconds.
pub const UNITS: [(&str, f64); 8] = [
    ("s", 1.0),
    ("ms", 1e-3),
    ("us", 1e-6),
    ("µs", 1e-6),
    ("ns", 1e-9),
    ("min", 60.0),
    ("h", 3600.0),
    ("d", DAY),
];
const DAY: f64 = 86_400.0;
/// The years 2000 to 2099 as a spreadsheet counts them.
const SERIAL_DATES: Range<f64> = 36_526.0..73_051.0;
const NO_TIME: Fault<'_> = (
    "is no time",
    "write a number or a time of day in each row, or set `period_ms` in place of `time`",
);

/// The unit at the end of a heading such as `Time (ms)` or `t_ms`.
pub(super) fn unit(heading: &str) -> Option<f64> {
    let heading = heading.to_lowercase();
    let (_, last) =
        heading.trim_end_matches([')', ']']).rsplit_once(|c: char| !c.is_alphabetic())?;
    UNITS.iter().find(|it| it.0 == last).map(|it| it.1)
}

/// The text before a time of day, and its seconds since midnight. Dates are only told apart, since
/// 01/02/2024 can be read in two ways.
fn clock(cell: &str) -> Option<(&str, f64)> {
    let colon = cell.find(':')?;
    let (date, rest) =
        cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let (time, tail) = rest.split_at(
        rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()),
    );
    let parts = time
        .split(':')
        .map(|part| part.replace(',', ".").parse().ok())
        .collect::<Option<Vec<f64>>>()?;
    let (hours, seconds) = match parts[..] {
        [hours, minutes, seconds] => (hours, 60.0 * minutes + seconds),
        // Excel's form for times with fractions.
        [minutes, seconds] if time.contains(['.', ',']) => (0.0, 60.0 * minutes + seconds),
        [hours, minutes] => (hours, 60.0 * minutes),
        _ => return None,
    };
    let hours = match tail.trim().to_lowercase().replace('.', "").as_str() {
        "am" => hours % 12.0,
        "pm" => hours % 12.0 + 12.0,
        _ => hours,
    };
    Some((date, 3600.0 * hours + seconds))
}

/// The time of each row from the first's, by its last cell. Numbers without a `unit` are seconds.
pub(super) fn parse(
    rows: &[Row],
    unit: Option<f64>,
    decimal: Option<char>,
) -> Result<Vec<Duration>, Problem> {
    let (mut times, mut elapsed, mut before) = (Vec::new(), 0.0, None);
    for row in rows {
        let cell = row.cells.last().map_or("", String::as_str);
        let (date, seconds) = match clock(cell) {
            Some((date, seconds)) => (Some(date), seconds),
            None => match number::parse(cell, decimal) {
                Ok(Some(it))
                    if (unit, before) == (None, None) && SERIAL_DATES.contains(&it.float()) =>
                {
                    let remedy = "set `time_unit` to \"s\", or to \"d\" for a spreadsheet's dates";
                    return Err(row.problem(cell, ("can be seconds or a date", remedy)));
                }
                Ok(Some(number)) => (None, number.float() * unit.unwrap_or(1.0)),
                Err(fault) if fault.1.contains("`decimal`") => return Err(row.problem(cell, fault)),
                _ => return Err(row.problem(cell, NO_TIME)),
            },
        };
        let (old_date, old_seconds) = before.replace((date, seconds)).unwrap_or((date, seconds));
        let step = seconds - old_seconds;
        let is_next_day = date != old_date || date == Some("") && step < -DAY / 2.0;
        let step = if is_next_day { step + DAY } else { step };
        elapsed += step;
        if date.is_some() != old_date.is_some() || elapsed > 1e9 || elapsed.is_nan() {
            return Err(row.problem(
                cell,
                ("is far from the time before", "write all times in one form and `time_unit`"),
            ));
        } else if step < 0.0 {
            return Err(row.problem(cell, ("is before the time above it", "sort the rows by time")));
        }
        times.push(Duration::from_micros((elapsed * 1e6).round() as u64));
    }
    Ok(times)
}
