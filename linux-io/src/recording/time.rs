//! The column that says when each row is due.

use std::ops::Range;
use std::time::Duration;

use super::date::{self, ORDERS, Order};
use super::sheet::Sheet;
use super::{Fault, Problem, number};

/// The units of time, in seconds.
pub const UNITS: [(&str, f64); 8] = [
    ("s", 1.0),
    ("ms", 1e-3),
    ("us", 1e-6),
    ("µs", 1e-6),
    ("ns", 1e-9),
    ("min", 60.0),
    ("h", HOUR),
    ("d", DAY),
];
/// What else headings call them, in the singular. This µ is the Greek letter.
const SPELLINGS: [(&str, &str); 7] = [
    ("s", "sec second sek sekunde"),
    ("ms", "msec milli millisec millisecond millisekunde"),
    ("us", "μs usec µsec μsec micro microsec microsecond mikrosekunde"),
    ("ns", "nsec nano nanosec nanosecond nanosekunde"),
    ("min", "min minute"),
    ("h", "hr hour std stunde"),
    ("d", "day tag tage"),
];
const HOUR: f64 = 3600.0;
const DAY: f64 = 86_400.0;
/// The years 2000 to 2099 as a spreadsheet counts them.
const SERIAL_DATES: Range<f64> = 36_526.0..73_051.0;
/// Beyond the seconds since 1970 that any recording has.
const MOST_SECONDS: f64 = 1e10;
const NO_TIME: Fault<'_> = (
    "is no time",
    "write a number or a time of day in each row, or set `period_ms` in place of `time`",
);

/// The unit at the end of a heading such as `Time (ms)`, `t_ms` or `TimeMs`.
fn unit_of(heading: &str) -> Option<f64> {
    let last = heading.split(|c: char| !c.is_alphabetic()).rfind(|word| !word.is_empty())?;
    let hump = last.rfind(char::is_uppercase).filter(|_| last.contains(char::is_lowercase));
    [last, &last[hump.unwrap_or(0)..]].into_iter().find_map(|word| {
        let word = word.to_lowercase();
        let is_it = |name| word.strip_prefix(name).is_some_and(|end| ["", "s", "n"].contains(&end));
        let spelt = SPELLINGS.iter().find(|(_, names)| names.split(' ').any(is_it));
        UNITS.iter().find(|it| it.0 == spelt.map_or(&*word, |it| it.0)).map(|it| it.1)
    })
}

/// A cell that has been read.
#[derive(Clone, Copy)]
struct Stamp<'a> {
    /// The text before a time of day; `None` for a plain number.
    date: Option<&'a str>,
    seconds: f64,
    /// Where it starts over, if it has no date.
    period: f64,
}

/// How the cells of a column are read.
struct Column<'a> {
    heading: &'a str,
    unit: Option<f64>,
    decimal: Option<char>,
    /// Whether `12:30` is minutes and seconds.
    lacks_hours: bool,
}

impl Column<'_> {
    fn stamp<'a>(&self, cell: &'a str) -> Result<Stamp<'a>, Fault<'static>> {
        if cell.contains(':') {
            return self.clock(cell).ok_or(NO_TIME);
        }
        match number::parse(cell, self.decimal) {
            Ok(Some(number)) => {
                let seconds = number.float() * self.unit.unwrap_or(1.0);
                Ok(Stamp { date: None, seconds, period: f64::INFINITY })
            }
            // A spreadsheet leaves midnight out.
            _ if date::is_date(cell) => Ok(Stamp { date: Some(cell), seconds: 0.0, period: DAY }),
            Err(fault) if fault.1.contains("`decimal`") => Err(fault),
            _ => Err(NO_TIME),
        }
    }

    fn clock<'a>(&self, cell: &'a str) -> Option<Stamp<'a>> {
        let colon = cell.find(':')?;
        let (date, rest) =
            cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
        let (time, tail) = rest.split_at(
            rest.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(rest.len()),
        );
        let parts = time.split(':').map(|part| part.replace(',', ".").parse().ok());
        let (hours, seconds, period) = match parts.collect::<Option<Vec<f64>>>()?[..] {
            [hours, minutes, seconds] => (hours, 60.0 * minutes + seconds, DAY),
            // With two digits it could be a video's frames.
            [hours, minutes, seconds, millis] if time.rsplit(':').next()?.len() == 3 => {
                (hours, 60.0 * minutes + seconds + millis / 1e3, DAY)
            }
            // With fractions it is Excel's form.
            [minutes, seconds] if self.lacks_hours || time.contains(['.', ',']) => {
                (0.0, 60.0 * minutes + seconds, HOUR)
            }
            [hours, minutes] => (hours, 60.0 * minutes, DAY),
            _ => return None,
        };
        let tail = tail.to_lowercase().replace('.', "");
        let hours = match tail.split_whitespace().next() {
            Some("am") => hours % 12.0,
            Some("pm") => hours % 12.0 + 12.0,
            _ => hours,
        };
        let seconds = HOUR * hours + seconds - offset(&tail).unwrap_or(0.0);
        Some(Stamp { date: Some(date), seconds, period })
    }

    /// Why a first number cannot be taken for seconds.
    fn doubt(&self, first: Stamp<'_>) -> Option<Fault<'static>> {
        let brackets = self.heading.split_once(['(', '[']).map_or("", |(_, inside)| inside);
        if first.date.is_some() || self.unit.is_some() {
            None
        } else if SERIAL_DATES.contains(&first.seconds) {
            let remedy = "set `time_unit` to \"s\", or to \"d\" for a spreadsheet's dates";
            Some(("can be seconds or a date", remedy))
        } else if first.seconds > MOST_SECONDS {
            let remedy = "set `time_unit`, or write a date and time as 2024-01-31 12:59:59";
            Some(("is too large for seconds", remedy))
        } else {
            brackets
                .contains(char::is_alphabetic)
                .then_some(("has a unit in its heading that is none of time", "set `time_unit`"))
        }
    }

    /// With each date in that `order`. An error comes with its row.
    fn times(&self, sheet: &Sheet, order: Order) -> Result<Vec<Duration>, (usize, Fault<'static>)> {
        let (mut times, mut elapsed, mut before) = (Vec::with_capacity(sheet.len()), 0.0, None);
        for (row, cell) in sheet.last_column().enumerate() {
            let stamp = self.stamp(cell).map_err(|fault| (row, fault))?;
            if let Some(fault) = self.doubt(stamp).filter(|_| row == 0) {
                return Err((row, fault));
            }
            let old = before.replace(stamp).unwrap_or(stamp);
            elapsed += step(old, stamp, order).map_err(|fault| (row, fault))?;
            if elapsed > 1e9 || elapsed.is_nan() {
                return Err((row, FAR));
            }
            times.push(Duration::from_micros((elapsed * 1e6).round() as u64));
        }
        Ok(times)
    }
}

/// The seconds of `+01:00`, `-0500` or `+02` at the end of a time.
fn offset(tail: &str) -> Option<f64> {
    let (zone, digits) = tail.split_at(tail.find(['+', '-'])?);
    let (digits, is_zone) = (digits.replace(':', ""), !zone.contains(char::is_numeric));
    let number = f64::from(digits.trim().parse::<i16>().ok().filter(|_| is_zone)?);
    let (hours, minutes) =
        if digits.len() > 3 { ((number / 100.0).trunc(), number % 100.0) } else { (number, 0.0) };
    Some(HOUR * hours + 60.0 * minutes)
}

const FAR: Fault<'_> =
    ("is far from the time before", "write all times in one form and `time_unit`");

/// The seconds from one row to the next.
fn step(old: Stamp<'_>, new: Stamp<'_>, order: Order) -> Result<f64, Fault<'static>> {
    let step = new.seconds - old.seconds;
    let step = match (old.date, new.date) {
        (Some(""), Some("")) if step < -new.period / 2.0 => step + new.period,
        (Some(old), Some(new)) if old != new => {
            let days = date::day(new, order).zip(date::day(old, order));
            let (new, old) =
                days.ok_or(("has a date that cannot be read", "write it as 2024-01-31"))?;
            step + DAY * f64::from(new - old)
        }
        (Some(_), None) | (None, Some(_)) => return Err(FAR),
        _ => step,
    };
    let remedy = match new.date {
        Some("") => {
            "sort the rows by time, or name the dates too, as in `time = [\"Date\", \"Time\"]`"
        }
        _ => "sort the rows by time",
    };
    if step < 0.0 { Err(("is before the time above it", remedy)) } else { Ok(step) }
}

/// The time of each row from the first's, by the last column. Without any `unit`, numbers are seconds.
pub(super) fn parse(
    sheet: &Sheet,
    unit: Option<f64>,
    decimal: Option<char>,
) -> Result<Vec<Duration>, Problem> {
    let heading = sheet.headings.last().map_or("", String::as_str);
    let form = heading.to_lowercase();
    let lacks_hours = ["m:s", "min:s"].iter().any(|it| form.contains(it)) && !form.contains("h:m");
    let column = Column { heading, unit: unit.or_else(|| unit_of(heading)), decimal, lacks_hours };
    // 01/02/2024 can be read in two ways, and the wrong one makes a day a month.
    let first = sheet.last_column().next().and_then(|cell| column.stamp(cell).ok()?.date);
    let fits = |order: &Order| {
        first.is_some_and(|it| date::is_date(it) && date::day(it, *order).is_some())
    };
    let mut orders = Vec::from_iter(ORDERS.into_iter().filter(fits));
    orders.extend(orders.is_empty().then_some(ORDERS[0]));
    let readings = orders.into_iter().map(|order| column.times(sheet, order));
    let best = readings.min_by_key(|reading| match reading {
        Ok(times) => Ok(times.last().copied()),
        Err((row, _)) => Err(std::cmp::Reverse(*row)),
    });
    best.unwrap_or(Ok(Vec::new()))
        .map_err(|(row, fault)| sheet.problem(row, sheet.width() - 1, fault))
}
