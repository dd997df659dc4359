//! The column that says when each row is due.

use std::cmp::Reverse;
use std::ops::Range;
use std::time::Duration;

use super::date::{self, Order};
use super::sheet::Sheet;
use super::unit::{self, DAY, HOUR, Unit};
use super::zone::{Clock, LocalTime, UNIX_EPOCH, Zone};
use super::{Error, Fault, TimeColumn, number};

/// The years 2000 to 2099 as a spreadsheet counts them.
const SERIAL_DATES: Range<f64> = 36_526.0..73_051.0;
/// 1970-01-01 as it does.
const SERIAL_EPOCH: i32 = 25_569;
/// Beyond the seconds since 1970 that any recording has.
const MAX_SECONDS: f64 = 1e10;

/// A cell that has been read.
#[derive(Clone, Copy)]
struct Timestamp<'a> {
    /// The text before a time of day; `None` for a plain number.
    date: Option<&'a str>,
    seconds: f64,
    /// Where it starts over, if it has no date.
    period: f64,
    /// Whether it is a local time that does not say how far it is from UTC.
    is_local: bool,
    /// What follows it in capitals, such as `CEST`.
    zone_name: Option<&'a str>,
}

impl Timestamp<'_> {
    /// `day` is the number of its date.
    fn local_time(self, day: Option<i32>) -> LocalTime {
        if self.date.is_some() {
            return LocalTime { day, seconds: self.seconds };
        }
        // A spreadsheet's fractions of a day are not exact.
        let seconds = (self.seconds * 1e3).round() / 1e3;
        let day = (seconds / DAY) as i32 - SERIAL_EPOCH + UNIX_EPOCH;
        LocalTime { day: Some(day), seconds: seconds % DAY }
    }
}

/// How the cells of a column are read.
struct Column<'z> {
    unit: Unit,
    zone: Option<&'z Zone>,
    decimal: Option<char>,
    /// Whether `12:30` is minutes and seconds.
    lacks_hours: bool,
}

impl Column<'_> {
    fn stamp<'a>(&self, cell: &'a str) -> Result<Timestamp<'a>, Fault> {
        if cell.contains(':') {
            return self.clock(cell).ok_or(Fault::NoTime);
        }
        match number::parse(cell, self.decimal) {
            Ok(Some(number)) => {
                let seconds =
                    number.float() * if let Unit::Seconds(unit) = self.unit { unit } else { 1.0 };
                let is_local =
                    self.unit == Unit::Seconds(DAY) && SERIAL_DATES.contains(&number.float());
                Ok(Timestamp {
                    date: None,
                    seconds,
                    period: f64::INFINITY,
                    is_local,
                    zone_name: None,
                })
            }
            // A spreadsheet leaves midnight out.
            _ if date::is_date(cell) => Ok(Timestamp {
                date: Some(cell),
                seconds: 0.0,
                period: DAY,
                is_local: true,
                zone_name: None,
            }),
            Err(fault @ Fault::AmbiguousNumber) => Err(fault),
            _ => Err(Fault::NoTime),
        }
    }

    fn clock<'a>(&self, cell: &'a str) -> Option<Timestamp<'a>> {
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
        let (tail, offset) = split_offset(tail);
        let words = Vec::from_iter(unit::words(tail).map(str::to_lowercase));
        let hours = match Vec::from_iter(words.iter().map(String::as_str))[..] {
            ["am", ..] | ["a", "m", ..] => hours % 12.0,
            ["pm", ..] | ["p", "m", ..] => hours % 12.0 + 12.0,
            _ => hours,
        };
        let millis =
            match Vec::from_iter(words.iter().filter(|it| it.starts_with(char::is_numeric)))[..] {
                [] => 0.0,
                [millis] if millis.len() == 3 => millis.parse().ok()?,
                [year] if year.len() == 4 => 0.0,
                _ => return None,
            };
        let seconds = HOUR * hours + seconds + millis / 1e3 - offset.unwrap_or(0.0);
        let is_utc = words.iter().any(|it| ["z", "utc"].contains(&&**it));
        let is_local = period == DAY && offset.is_none() && !is_utc;
        let is_name = |it: &&str| it.len() > 2 && it.chars().all(char::is_uppercase);
        let zone_name = unit::words(tail).find(is_name);
        let (date, seconds) = if date == "-" { ("", -seconds) } else { (date, seconds) };
        Some(Timestamp { date: Some(date), seconds, period, is_local, zone_name })
    }

    /// Why a first number cannot be taken for seconds.
    fn doubt(&self, first: Timestamp<'_>) -> Option<Fault> {
        if first.date.is_some() || matches!(self.unit, Unit::Seconds(_)) {
            None
        } else if SERIAL_DATES.contains(&first.seconds) {
            Some(Fault::SecondsOrDate)
        } else if first.seconds > MAX_SECONDS {
            Some(Fault::TooManySeconds)
        } else {
            (self.unit == Unit::Unknown).then_some(Fault::UnknownUnit)
        }
    }

    /// With each date in that `order`.
    fn times(&self, sheet: &Sheet, order: Order) -> Reading {
        let (mut times, mut elapsed, mut before) = (Vec::with_capacity(sheet.len()), 0.0, None);
        let (mut clock, mut day) = (Clock::new(self.zone), None);
        for (row, cell) in sheet.last_column().enumerate() {
            let stamp = self.stamp(cell).map_err(|fault| (row, fault))?;
            if let Some(fault) = self.doubt(stamp).filter(|_| row == 0) {
                return Err((row, fault));
            }
            let old = before.replace(stamp).unwrap_or(stamp);
            if row == 0 || old.date != stamp.date {
                day = stamp.date.and_then(|date| date::calendar_day(date, order));
            }
            let mut step = step(old, stamp, order).map_err(|fault| (row, fault))?;
            if stamp.is_local {
                let is_renamed = old.zone_name.zip(stamp.zone_name).is_some_and(|(a, b)| a != b);
                let passed = clock.passed(step, stamp.local_time(day), is_renamed);
                step = passed.map_err(|fault| (row, fault))?;
            }
            if step < 0.0 {
                let lacks_date = stamp.date == Some("");
                return Err((
                    row,
                    if lacks_date { Fault::UnsortedWithoutDate } else { Fault::Unsorted },
                ));
            }
            elapsed += step;
            if elapsed > 1e9 || elapsed.is_nan() {
                return Err((row, Fault::Far));
            }
            times.push(Duration::from_micros((elapsed * 1e6).round() as u64));
        }
        Ok(times)
    }
}

/// The text before an offset such as `+01:00`, `-0500` or `+02`, and the seconds of that.
fn split_offset(tail: &str) -> (&str, Option<f64>) {
    let (before, rest) = tail.split_at(tail.find(['+', '-']).unwrap_or(tail.len()));
    let digits = rest.split(|c: char| !c.is_ascii_digit() && !"+-:".contains(c)).next();
    let digits = digits.unwrap_or_default().replace(':', "");
    match digits.parse::<i16>().map(f64::from) {
        Ok(it) if digits.len() > 3 => {
            (before, Some(HOUR * (it / 100.0).trunc() + 60.0 * (it % 100.0)))
        }
        Ok(hours) => (before, Some(HOUR * hours)),
        Err(_) => (tail, None),
    }
}

/// The seconds from one row to the next, as they are written.
fn step(old: Timestamp<'_>, new: Timestamp<'_>, order: Order) -> Result<f64, Fault> {
    let step = new.seconds - old.seconds;
    Ok(match (old.date, new.date) {
        (Some(""), Some("")) if step < -new.period / 2.0 => step + new.period,
        (Some(old), Some(new)) if old != new => {
            let days = date::day(new, order).zip(date::day(old, order));
            let (new, old) = days.ok_or(Fault::UnreadableDate)?;
            step + DAY * f64::from(new - old)
        }
        (Some(_), None) | (None, Some(_)) => return Err(Fault::Far),
        _ => step,
    })
}

/// The time of each row from the first's, by the last column.
pub(super) fn parse(
    sheet: &Sheet,
    format: &TimeColumn,
    decimal: Option<char>,
) -> Result<Vec<Duration>, Error> {
    let heading = sheet.headings.last().map_or("", String::as_str);
    let form = heading.to_lowercase();
    let lacks_hours = ["m:s", "min:s"].iter().any(|it| form.contains(it)) && !form.contains("h:m");
    let column = Column {
        unit: format.unit.map_or_else(|| unit::of(heading), Unit::Seconds),
        zone: format.zone.as_ref(),
        decimal,
        lacks_hours,
    };
    let first = sheet.last_column().next().and_then(|cell| column.stamp(cell).ok()?.date);
    let orders =
        format.date_order.map_or_else(|| date::orders(first.unwrap_or_default()), |it| vec![it]);
    agree(orders.into_iter().map(|order| column.times(sheet, order)).collect())
        .map_err(|(row, fault)| sheet.error(row, sheet.width() - 1, fault))
}

/// The times of a column, or the row at which its reading has failed.
type Reading = Result<Vec<Duration>, (usize, Fault)>;

/// The times on which all orders of the dates agree that fit the whole column.
fn agree(mut readings: Vec<Reading>) -> Reading {
    // Of those that fail, the one that has come furthest knows the cause best. One that stops at a
    // change of summer time may be the right one, and so comes before all others.
    readings.sort_by_key(|reading| match reading {
        Err((row, Fault::MaybeSummerTime)) => (0, Reverse(*row)),
        Ok(_) => (1, Reverse(0)),
        Err((row, _)) => (2, Reverse(*row)),
    });
    let mut readings = readings.into_iter();
    let times = readings.next().unwrap_or(Ok(Vec::new()))?;
    let difference = |other: Vec<_>| times.iter().zip(other).position(|(own, other)| *own != other);
    match readings.flatten().filter_map(difference).min() {
        Some(row) => Err((row, Fault::AmbiguousDate)),
        None => Ok(times),
    }
}
