//! A recording in a CSV file, as spreadsheets and data loggers save it.

mod number;
mod sheet;
#[cfg(test)]
mod tests;
mod time;

use std::sync::Arc;
use std::time::{Duration, Instant};

use pnrt_protocol::model::Number;
use pnrt_signals::Kind;

use crate::{Port, Result};
use sheet::Sheet;
pub use time::UNITS as TIME_UNITS;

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
    /// By the column with this heading. Its numbers are in units of so many seconds, or else in the
    /// unit of the heading, or else in seconds.
    Column(String, Option<f64>),
}

/// The rows of a file, ready to be played.
#[derive(Clone, Debug, PartialEq)]
pub struct Replay {
    /// From the first row's.
    times: Arc<[Duration]>,
    /// Row by row. An empty cell is a value that is bad.
    values: Arc<[Option<Number>]>,
    /// When it starts over, if it does.
    length: Option<Duration>,
}

impl Replay {
    /// Reads the content of a file. An error is a cause and a remedy.
    pub fn parse(
        bytes: &[u8],
        format: &Format,
        repeats: bool,
    ) -> std::result::Result<Self, (String, String)> {
        let mut headings =
            Vec::from_iter(format.columns.iter().map(|(heading, _)| heading.as_str()));
        if let Timing::Column(heading, _) = &format.timing {
            headings.push(heading);
        }
        let mut sheet = Sheet::read(bytes, &headings)?;
        if sheet.rows.len() > 1 && has_units(&sheet.rows[0].cells, &format.timing) {
            let units = sheet.rows.remove(0).cells;
            for (heading, unit) in
                sheet.headings.iter_mut().zip(units).filter(|(_, it)| !it.is_empty())
            {
                *heading = format!("{heading} {unit}");
            }
        }
        let cells = sheet.rows.iter().flat_map(|row| &row.cells).map(String::as_str);
        let decimal = format.decimal.or_else(|| number::decimal_mark(cells)).or(sheet.decimal);
        let mut values = Vec::new();
        for row in &sheet.rows {
            for (cell, (_, kind)) in row.cells.iter().zip(&format.columns) {
                let value =
                    number::parse(cell, decimal).map_err(|fault| row.problem(cell, fault))?;
                if value.is_some_and(|value| kind.nearest(value).is_none()) {
                    let fault = format!("does not fit {}", kind.name());
                    return Err(row.problem(
                        cell,
                        (&fault, "correct it, or tie the column to another signal"),
                    ));
                }
                values.push(value);
            }
        }
        let (times, last_step) = match &format.timing {
            Timing::Period(period) => {
                ((0..sheet.rows.len() as u32).map(|row| *period * row).collect(), *period)
            }
            Timing::Column(_, unit) => {
                let unit = unit.or_else(|| time::unit(sheet.headings.last()?));
                let times = time::parse(&sheet.rows, unit, decimal)?;
                let last_step =
                    times.windows(2).rev().map(|it| it[1] - it[0]).find(|it| !it.is_zero());
                (times, last_step.unwrap_or(Duration::from_secs(1)))
            }
        };
        let length = times.last().filter(|_| repeats).map(|last| *last + last_step);
        Ok(Self { times: times.into(), values: values.into(), length })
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

/// Whether a row has only words, as the units that data loggers put below their headings. Where rows
/// have times, one of dashes and empty cells can be nothing else.
fn has_units(cells: &[String], timing: &Timing) -> bool {
    let read = |cell: &String| ['.', ','].map(|mark| number::parse(cell, Some(mark)));
    let is_value =
        |cell: &String| cell.contains(':') || read(cell).iter().any(|it| matches!(it, Ok(Some(_))));
    let has_word = cells.iter().any(|cell| read(cell)[0].is_err());
    !cells.iter().any(is_value) && (has_word || matches!(timing, Timing::Column(..)))
}

impl Port for (Replay, Instant) {
    fn read(&mut self, values: &mut [Option<Number>]) -> Result<()> {
        values.copy_from_slice(self.0.at(self.1.elapsed()));
        Ok(())
    }
}

/// A cause and a remedy.
type Problem = (String, String);
/// The same for a cell, whose text comes before the cause.
type Fault<'a> = (&'a str, &'a str);
