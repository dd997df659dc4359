//! What can be wrong with a recording. Each message is a cause and, after a semicolon, a remedy.

/// The remedy for a row that may or may not take a period.
const NO_VALUES: &str = "remove the row, or write NA for bad values";
const SET_ZONE: &str = "set `time_zone` to the recording's, such as \"Europe/Berlin\", or to \"UTC\" \
                        if its clock was not changed";

/// Why a recording cannot be read. The message follows the name of its file.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("is a workbook or an archive; save its sheet as CSV")]
    Workbook,
    #[error("cannot be read: {0}")]
    Text(#[from] pnrt_text::Error),
    #[error("is empty; give it a row of headings, and rows of values")]
    Empty,
    #[error("has no rows below its headings; add some")]
    NoRows,
    #[error("has over 16,384 columns; save only those that are needed")]
    TooWide,
    #[error("has over 5 million values in the columns that are named; name a shorter recording")]
    TooLong,
    #[error(
        "has no column {heading:?}{}; its headings seem to be {known}",
        if *.is_long { " in its first 200 rows" } else { "" }
    )]
    NoColumn { heading: String, is_long: bool, known: String },
    #[error("has several columns {0:?}; rename all but one")]
    SeveralColumns(String),
    #[error(
        "has a quote in line {0} that takes in the next row; remove it, or close it in its line"
    )]
    OpenQuote(usize),
    #[error("has only empty cells in line {0}, which may or may not take a period; {NO_VALUES}")]
    EmptyRow(usize),
    #[error("has {cell:?} in line {line}, which {fault}")]
    Cell { line: usize, cell: String, fault: Fault },
}

/// What is wrong with a cell.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Fault {
    #[error("is beyond the last heading; put numbers with a comma in quotes")]
    BeyondHeadings,
    #[error("marks a row of totals; remove the row")]
    Totals,
    #[error("is in a row that ends before its values; {NO_VALUES}")]
    ShortRow,
    #[error("can be a unit or a bad value; {NO_VALUES}")]
    UnitOrBad,
    #[error("is no number; leave only numbers below the headings, all with the same decimal mark")]
    NoNumber,
    #[error("can be read in two ways; set `decimal` to \".\" or \",\"")]
    AmbiguousNumber,
    #[error("does not fit {0}; correct it, or bind the column to another signal")]
    OutOfRange(&'static str),
    #[error(
        "is no time; write a number or a time of day in each row, or set `period_ms` in place of `time`"
    )]
    NoTime,
    #[error(
        "can be seconds or a date; set `time_unit` to \"s\", or to \"d\" for a spreadsheet's dates"
    )]
    SecondsOrDate,
    #[error(
        "is too large for seconds; set `time_unit`, or write a date and time as 2024-01-31 12:59:59"
    )]
    TooManySeconds,
    #[error("has a unit in its heading that pnrt does not know; set `time_unit`")]
    UnknownUnit,
    #[error("is far from the time before; write all times in one form and `time_unit`")]
    Far,
    #[error("is before the time above it; sort the rows by time")]
    Unsorted,
    #[error(
        "is before the time above it; sort the rows by time, or name the dates too, as in \
         `time = [\"Date\", \"Time\"]`"
    )]
    UnsortedWithoutDate,
    #[error(
        "has a date that cannot be read; write it as 2024-01-31, or set the right `date_order`"
    )]
    UnreadableDate,
    #[error(
        "has a date whose day, month and year can be read in two orders; set `date_order` to \
         \"dmy\", \"mdy\" or \"ymd\""
    )]
    AmbiguousDate,
    #[error(
        "has no date, which `time_zone` needs; name the dates too, as in \
         `time = [\"Date\", \"Time\"]`, or write them as 2024-01-31"
    )]
    NoDate,
    #[error("may come after a change of summer time; {SET_ZONE}")]
    MaybeSummerTime,
    #[error("was skipped when summer time began; {SET_ZONE}")]
    Skipped,
}

impl Fault {
    pub(super) fn at(self, line: usize, cell: &str) -> Error {
        Error::Cell { line, cell: format!("{cell:.60}"), fault: self }
    }
}
