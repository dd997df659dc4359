//! A recording in a CSV file, as spreadsheets and data loggers save it.

mod date;
mod error;
mod number;
mod sheet;
#[cfg(test)]
mod tests;
mod time;
mod unit;
mod zone;

use std::slice;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Kind;
use pnrt_protocol::model::Number;

use crate::linux_io::{self, OpenBackend};
pub use date::{ORDERS as DATE_ORDERS, Order as DateOrder};
pub use error::{Error, Fault};
pub use sheet::MAX_VALUES;
use sheet::Sheet;
pub use unit::UNITS as TIME_UNITS;
pub use zone::Zone;

/// Which columns to read, and how.
#[derive(Clone, Debug)]
pub struct Format {
    /// Each heading, with the type that its values must fit.
    pub columns: Vec<(String, Kind)>,
    /// When each row is due.
    pub timing: Timing,
    /// The decimal mark, for a file that does not show it.
    pub decimal: Option<char>,
}

/// When the rows are due.
#[derive(Clone, Debug)]
pub enum Timing {
    /// One after the other.
    Period(Duration),
    /// By what the rows say.
    Column(TimeColumn),
}

/// Where the rows have their times, and what the file does not show of them.
#[derive(Clone, Debug, Default)]
pub struct TimeColumn {
    /// One heading, or those of the date and the time.
    pub headings: Vec<String>,
    /// Numbers are in units of so many seconds, or else in the unit of the heading, or else in seconds.
    pub unit: Option<f64>,
    /// The order of year, month and day.
    pub date_order: Option<DateOrder>,
    /// The zone of local times.
    pub zone: Option<Zone>,
}

/// The rows of a file, ready to be played.
#[derive(Clone, Debug, PartialEq)]
pub struct Replay {
    /// From the first row's.
    times: Arc<Vec<Duration>>,
    /// Row by row. An empty cell is a value that is bad.
    values: Arc<Vec<Option<Number>>>,
    /// When it starts over, if it does.
    length: Option<Duration>,
}

impl Replay {
    /// Reads the content of a file.
    pub fn parse(bytes: &[u8], format: &Format, repeats: bool) -> Result<Self, Error> {
        let mut headings = Vec::from_iter(format.columns.iter().map(|it| slice::from_ref(&it.0)));
        if let Timing::Column(column) = &format.timing {
            headings.push(&column.headings);
        }
        let mut sheet = Sheet::read(bytes, &headings)?;
        if sheet.len() > 1 && has_units(&sheet, &format.timing) {
            sheet.take_units();
        }
        let width = format.columns.len();
        let [decimal, decimal_of_times] = decimal_marks(&sheet, width, format.decimal);
        let mut values = Vec::with_capacity(sheet.len() * width);
        for row in 0..sheet.len() {
            for (column, (_, kind)) in format.columns.iter().enumerate() {
                let error = |fault| sheet.error(row, column, fault);
                let value = number::parse(sheet.cell(row, column), decimal).map_err(error)?;
                if value.is_some_and(|value| kind.word(value).is_none()) {
                    return Err(error(Fault::OutOfRange(kind.name())));
                }
                values.push(value);
            }
        }
        let (times, last_step) = match &format.timing {
            Timing::Period(period) => {
                check_rows(&sheet)?;
                ((0..sheet.len() as u32).map(|row| *period * row).collect(), *period)
            }
            Timing::Column(column) => {
                let times = time::parse(&sheet, column, decimal_of_times)?;
                let last_step =
                    times.windows(2).rev().map(|it| it[1] - it[0]).find(|it| !it.is_zero());
                (times, last_step.unwrap_or(Duration::from_secs(1)))
            }
        };
        let length = times.last().filter(|_| repeats).map(|last| *last + last_step);
        Ok(Self { times: times.into(), values: values.into(), length })
    }

    /// How many values it holds.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// The row that holds so long after the start.
    pub fn at(&self, mut time: Duration) -> &[Option<Number>] {
        if let Some(length) = self.length {
            time = Duration::from_nanos((time.as_nanos() % length.as_nanos()) as u64);
        }
        let (row, width) = (
            self.times.partition_point(|due| *due <= time) - 1,
            self.values.len() / self.times.len(),
        );
        &self.values[row * width..][..width]
    }
}

/// Of the first `width` columns, and of the times. Either may show the other that `1.250` has a
/// fraction, but never that it is a thousand: loggers write times in a way of their own.
fn decimal_marks(sheet: &Sheet, width: usize, given: Option<char>) -> [Option<char>; 2] {
    let parts = [sheet.cells(0..width), sheet.cells(width..sheet.width())];
    let [values, times] = parts.clone();
    let shown =
        [given.or_else(|| number::decimal_mark(values)), number::decimal_mark(times).or(given)];
    [0, 1].map(|own| {
        let has_no_other = |mark: &char| {
            let other = if *mark == '.' { ',' } else { '.' };
            !parts[own].clone().any(|cell| cell.contains(other))
        };
        shown[own].or(sheet.decimal).or_else(|| shown[1 - own].filter(has_no_other))
    })
}

/// Without times each row takes a period, so none may be in doubt.
fn check_rows(sheet: &Sheet) -> Result<(), Error> {
    if let Some(line) = sheet.gap() {
        return Err(Error::EmptyRow(line));
    }
    let first_row = || (0..sheet.width()).map(|column| sheet.cell(0, column));
    if first_row().all(|cell| ["", "-"].contains(&cell))
        && let Some(column) = first_row().position(|cell| cell == "-")
    {
        return Err(sheet.error(0, column, Fault::UnitOrBad));
    }
    sheet.doubt.clone().map_or(Ok(()), Err)
}

/// Whether the first row has only words, as the units that data loggers put below their headings.
/// Where rows have times, one of dashes and empty cells can be nothing else.
fn has_units(sheet: &Sheet, timing: &Timing) -> bool {
    let read = |cell: &str| ['.', ','].map(|mark| number::parse(cell, Some(mark)));
    let is_number = |text: &str| read(text).iter().any(|it| matches!(it, Ok(Some(_))));
    let is_value = |cell: &str| {
        let is_time = cell.contains(':') && cell.contains(char::is_numeric) || date::is_date(cell);
        is_time || is_number(cell) || cell.split(' ').next().is_some_and(is_number)
    };
    let mut cells = sheet.cells(0..sheet.width()).take(sheet.width());
    let has_word = cells.clone().any(|cell| read(cell)[0].is_err());
    !cells.any(is_value) && (has_word || matches!(timing, Timing::Column(..)))
}

impl OpenBackend for (Replay, Instant) {
    fn read(&mut self, values: &mut [Option<Number>]) -> linux_io::Result<()> {
        values.copy_from_slice(self.0.at(self.1.elapsed()));
        Ok(())
    }
}
