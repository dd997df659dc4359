//! From the bytes of a file to the cells of some columns.

use std::collections::HashMap;
use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::{Error, Fault};

/// The comma comes last, since in a single column it is a decimal mark.
const DELIMITERS: [u8; 4] = *b";\t|,";
/// Titles and notes may come before the headings.
const MAX_BEFORE_HEADINGS: usize = 200;
/// As many as a spreadsheet has.
const MAX_COLUMNS: usize = 16_384;
/// In all recordings together.
pub const MAX_VALUES: usize = 5_000_000;

/// How a row that sums up the others begins.
const TOTALS: [&str; 16] = [
    "total",
    "totals",
    "grandtotal",
    "subtotal",
    "sum",
    "average",
    "mean",
    "min",
    "max",
    "minimum",
    "maximum",
    "summe",
    "gesamt",
    "ergebnis",
    "gesamtergebnis",
    "mittelwert",
];

/// The cells of some columns. They share one text, since a string for each would take gigabytes.
#[derive(Default)]
pub(super) struct Sheet {
    /// As the file spells them.
    pub headings: Vec<String>,
    /// The decimal mark that goes with its delimiter, if one does.
    pub decimal: Option<char>,
    /// About the first row that may hold no values, where no time tells.
    pub doubt: Option<Error>,
    /// The lines of the rows without any text.
    empty: Vec<usize>,
    text: String,
    /// Where each cell starts in `text`, row by row, and where the last one ends.
    bounds: Vec<usize>,
    /// Of each row.
    lines: Vec<usize>,
}

/// A heading without regard to letter case and blanks.
fn normal(heading: &str) -> String {
    let is_blank =
        |c: char| c.is_whitespace() || matches!(c, '_' | '-' | '"' | '\u{200B}' | '\u{FEFF}');
    heading.trim_start_matches('#').to_lowercase().replace(is_blank, "")
}

/// For each of `wanted`, the columns that are called so, or else that are so before a unit in brackets.
fn columns(record: &[String], wanted: &[String]) -> Vec<Vec<usize>> {
    let [mut whole, mut bare] = [HashMap::<_, Vec<_>>::new(), HashMap::new()];
    for (place, heading) in record.iter().enumerate() {
        let name = heading.split(['(', '[']).next().unwrap_or(heading);
        whole.entry(normal(heading)).or_default().push(place);
        bare.entry(normal(name)).or_default().push(place);
    }
    // Two are enough to know that there are several.
    let found = |name| whole.get(name).or(bare.get(name)).into_iter().flatten().take(2);
    wanted.iter().map(|name| found(name).copied().collect()).collect()
}

/// A row of the file.
struct Record {
    /// In which it ends.
    line: usize,
    /// A row that is too wide is cut at one cell more than [`MAX_COLUMNS`].
    cells: Vec<String>,
    /// The first line of a cell that has several, and how many delimiters that cell holds.
    spread: Option<(usize, usize)>,
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let (mut reader, mut rest) =
        (ReaderBuilder::new().delimiter(delimiter).build(), text.as_bytes());
    let (mut buffer, mut cell) = ([0; 256], Vec::new());
    std::iter::from_fn(move || {
        let (mut cells, mut spread) = (Vec::new(), None);
        loop {
            let (result, read, written) = reader.read_field(rest, &mut buffer);
            let has_ended_line = rest[..read].ends_with(b"\n");
            rest = &rest[read..];
            cell.extend(&buffer[..written]);
            match result {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::End => return None,
                ReadFieldResult::Field { record_end } => {
                    let count = |byte| cell.iter().filter(|it| **it == byte).count();
                    let line = reader.line() as usize - usize::from(has_ended_line);
                    if cell.contains(&b'\n') {
                        spread =
                            spread.or(Some((line.saturating_sub(count(b'\n')), count(delimiter))));
                    }
                    cells.push(String::from_utf8_lossy(&cell).trim().into());
                    cell.clear();
                    if record_end || cells.len() > MAX_COLUMNS {
                        return Some(Record { line, cells, spread });
                    }
                }
            }
        }
    })
}

impl Sheet {
    /// Each of `wanted` is a column, or several whose cells are joined by ISO 8601's `T`.
    pub fn read(bytes: &[u8], wanted: &[&[String]]) -> Result<Self, Error> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err(Error::Workbook);
        }
        let text = pnrt_text::plain_lines(&pnrt_text::decode_csv(bytes)?);
        let names = Vec::from_iter(wanted.iter().copied().flatten().map(|it| normal(it)));
        // The row that has most of the headings, and among such the most columns, tells the delimiter.
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
            records(&text, delimiter)
                .take(MAX_BEFORE_HEADINGS)
                .enumerate()
                .map(move |(place, it)| (delimiter, place, it.cells))
        });
        let found =
            |record: &[String]| columns(record, &names).iter().filter(|it| !it.is_empty()).count();
        let best = candidates.min_by_key(|(_, _, it)| std::cmp::Reverse((found(it), it.len())));
        let (delimiter, place, head) = best.ok_or(Error::Empty)?;
        if head.len() > MAX_COLUMNS {
            return Err(Error::TooWide);
        }
        let column = |(heading, places): (&String, Vec<usize>)| match places[..] {
            [column] => Ok(column),
            [] => {
                let known = head.iter().take(20).map(|it| format!("{:?}", format!("{it:.40}")));
                let known = Vec::from_iter(known).join(", ");
                let is_long = text.lines().nth(MAX_BEFORE_HEADINGS).is_some();
                Err(Error::NoColumn { heading: heading.clone(), is_long, known })
            }
            _ => Err(Error::SeveralColumns(heading.clone())),
        };
        let mut places = wanted.iter().copied().flatten().zip(columns(&head, &names)).map(column);
        let places = wanted.iter().map(|it| places.by_ref().take(it.len()).collect());
        let places = places.collect::<Result<Vec<Vec<_>>, _>>()?;
        let headings = places.iter().flat_map(|it| it.last()).map(|&it| head[it].clone()).collect();
        let mut sheet = Self { headings, bounds: vec![0], ..Self::default() };

        for Record { line, cells, spread } in records(&text, delimiter).skip(place + 1) {
            if cells.len() > MAX_COLUMNS {
                return Err(Error::TooWide);
            } else if let Some((line, _)) = spread.filter(|(_, held)| held + 1 >= head.len()) {
                return Err(Error::OpenQuote(line));
            } else if cells.iter().all(String::is_empty) {
                // Beside several headings, a line of blanks is no row of empty cells.
                sheet.empty.extend((cells.len() > 1 || head.len() == 1).then_some(line));
                continue;
            } else if is_comment(&cells) || cells == head {
                continue;
            } else if let Some(extra) = cells.iter().skip(head.len()).find(|it| !it.is_empty()) {
                return Err(Fault::BeyondHeadings.at(line, extra));
            } else if (sheet.len() + 1) * sheet.width() > MAX_VALUES {
                return Err(Error::TooLong);
            }
            sheet.push(line, &cells, &places);
        }
        if sheet.len() == 0 {
            return Err(Error::NoRows);
        }
        let is_plain = delimiter == b',' || head.len() == 1;
        Ok(Self { decimal: (is_plain && !sheet.text.contains(',')).then_some('.'), ..sheet })
    }

    fn push(&mut self, line: usize, cells: &[String], places: &[Vec<usize>]) {
        self.lines.push(line);
        self.doubt = self.doubt.take().or_else(|| doubt(line, cells, places));
        for places in places {
            for (number, cell) in places.iter().filter_map(|&it| cells.get(it)).enumerate() {
                self.text.extend([if number > 0 { "T" } else { "" }, cell]);
            }
            self.bounds.push(self.text.len());
        }
    }

    /// Makes the first row a part of the headings.
    pub fn take_units(&mut self) {
        for column in 0..self.width() {
            let unit = format!(" ({})", self.cell(0, column));
            self.headings[column].push_str(&unit);
        }
        self.bounds.drain(..self.width());
        self.lines.remove(0);
    }

    /// The line of the first row without any text that has rows above and below it.
    pub fn gap(&self) -> Option<usize> {
        let rows = *self.lines.first()?..*self.lines.last()?;
        self.empty.iter().copied().find(|line| rows.contains(line))
    }

    /// How many rows it has: at least one.
    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn width(&self) -> usize {
        self.headings.len()
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        let place = row * self.width() + column;
        &self.text[self.bounds[place]..self.bounds[place + 1]]
    }

    /// Those of these columns, row by row.
    pub fn cells(&self, columns: Range<usize>) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).flat_map(move |row| columns.clone().map(move |it| self.cell(row, it)))
    }

    pub fn last_column(&self) -> impl Iterator<Item = &str> {
        self.cells(self.width() - 1..self.width())
    }

    pub fn error(&self, row: usize, column: usize, fault: Fault) -> Error {
        fault.at(self.lines[row], self.cell(row, column))
    }
}

/// Why a row may be a sum or a note rather than values for the columns at `places`.
fn doubt(line: usize, cells: &[String], places: &[Vec<usize>]) -> Option<Error> {
    let first = cells.iter().find(|it| !it.is_empty())?;
    let fault = if first.starts_with(char::is_alphabetic)
        && TOTALS.contains(&normal(first).trim_end_matches(':'))
    {
        Fault::Totals
    } else if places.iter().flatten().all(|place| *place >= cells.len()) {
        Fault::ShortRow
    } else {
        return None;
    };
    Some(fault.at(line, first))
}

/// Also the `//END` of an S7 data log. A spreadsheet's errors, such as #N/A, are in capitals.
fn is_comment(cells: &[String]) -> bool {
    let Some((first, others)) = cells.split_first() else { return false };
    let is_error =
        |text: &str| text.starts_with(char::is_uppercase) && !text.contains(char::is_lowercase);
    let is_marked =
        first.starts_with("//") || first.strip_prefix('#').is_some_and(|it| !is_error(it));
    first.starts_with("# ") || is_marked && others.iter().all(String::is_empty)
}
