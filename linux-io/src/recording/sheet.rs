//! From the bytes of a file to the cells of some columns.

use std::collections::HashMap;

use csv_core::{ReadFieldResult, ReaderBuilder};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Fault, Problem};

/// The comma comes last, since in a single column it is a decimal mark.
const DELIMITERS: [u8; 4] = *b";\t|,";
/// Titles and notes may come before the headings.
const MOST_BEFORE_HEADINGS: usize = 200;
/// As many as a spreadsheet has.
const MOST_COLUMNS: usize = 16_384;
const MOST_VALUES: usize = 5_000_000;

pub(super) struct Sheet {
    /// As the file spells them.
    pub headings: Vec<String>,
    /// Not empty.
    pub rows: Vec<Row>,
    /// The decimal mark that goes with its delimiter, if one does.
    pub decimal: Option<char>,
}

pub(super) struct Row {
    line: usize,
    /// One for each heading.
    pub cells: Vec<String>,
}

impl Row {
    pub fn problem(&self, cell: &str, (fault, remedy): Fault<'_>) -> Problem {
        let cell = format!("{cell:.60}");
        (format!("has {cell:?} in line {}, which {fault}", self.line), remedy.into())
    }
}

fn decode(bytes: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Digits are the same in all code pages, so a wrong guess can only keep a heading from matching.
        _ => WINDOWS_1252,
    };
    encoding
        .decode_with_bom_removal(bytes)
        .0
        .trim_end_matches('\u{1A}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

/// A heading without regard to letter case and blanks.
fn normal(heading: &str) -> String {
    let is_blank =
        |c: char| c.is_whitespace() || matches!(c, '_' | '-' | '"' | '\u{200B}' | '\u{FEFF}');
    heading.to_lowercase().replace(is_blank, "")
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

/// The cells of each row, with the line in which it ends. A row that is too wide is cut at one cell
/// more than [`MOST_COLUMNS`], by which the caller knows it.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let (mut reader, mut rest) =
        (ReaderBuilder::new().delimiter(delimiter).build(), text.as_bytes());
    let (mut buffer, mut cell) = ([0; 256], Vec::new());
    std::iter::from_fn(move || {
        let mut cells = Vec::new();
        loop {
            let (result, read, written) = reader.read_field(rest, &mut buffer);
            let has_ended_line = rest[..read].ends_with(b"\n");
            rest = &rest[read..];
            cell.extend(&buffer[..written]);
            match result {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::End => return None,
                ReadFieldResult::Field { record_end } => {
                    cells.push(String::from_utf8_lossy(&std::mem::take(&mut cell)).trim().into());
                    if record_end || cells.len() > MOST_COLUMNS {
                        return Some((reader.line() as usize - usize::from(has_ended_line), cells));
                    }
                }
            }
        }
    })
}

impl Sheet {
    pub fn read(bytes: &[u8], wanted: &[&str]) -> Result<Self, Problem> {
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err(("is a workbook or an archive".into(), "save its sheet as CSV".into()));
        }
        let (text, names) = (decode(bytes), Vec::from_iter(wanted.iter().map(|it| normal(it))));
        if text.matches('\n').count() * wanted.len() > MOST_VALUES {
            let cause = "has over 5 million values in the columns that are named";
            return Err((cause.into(), "name a shorter recording".into()));
        }
        // The row that has most of the headings, and among such the most columns, tells the delimiter.
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
            records(&text, delimiter)
                .take(MOST_BEFORE_HEADINGS)
                .enumerate()
                .map(move |(place, (_, it))| (delimiter, place, it))
        });
        let found =
            |record: &[String]| columns(record, &names).iter().filter(|it| !it.is_empty()).count();
        let best = candidates.min_by_key(|(_, _, it)| std::cmp::Reverse((found(it), it.len())));
        let Some((delimiter, place, head)) = best else {
            return Err((
                "is empty".into(),
                "give it a row of headings, and rows of values".into(),
            ));
        };
        let too_wide =
            || ("has over 16,384 columns".into(), "save only those that are needed".into());
        if head.len() > MOST_COLUMNS {
            return Err(too_wide());
        }
        let column = |(heading, places): (&&str, Vec<usize>)| match places[..] {
            [column] => Ok(column),
            [] => {
                let known = Vec::from_iter(
                    head.iter().take(20).map(|it| format!("{:?}", format!("{it:.40}"))),
                );
                Err((
                    format!("has no column {heading:?}"),
                    format!("its headings seem to be {}", known.join(", ")),
                ))
            }
            _ => Err((format!("has several columns {heading:?}"), "rename all but one".into())),
        };
        let places = wanted.iter().zip(columns(&head, &names)).map(column);
        let places = places.collect::<Result<Vec<_>, _>>()?;
        let cells = |record: &[String]| {
            Vec::from_iter(places.iter().map(|&it| record.get(it).cloned().unwrap_or_default()))
        };

        let mut rows = Vec::new();
        for (line, record) in records(&text, delimiter).skip(place + 1) {
            if record.len() > MOST_COLUMNS {
                return Err(too_wide());
            }
            let is_comment = record.first().is_some_and(|it| it.starts_with("# "));
            if is_comment || record.iter().all(String::is_empty) || record == head {
                continue;
            }
            let row = Row { line, cells: cells(&record) };
            if let Some(extra) = record.iter().skip(head.len()).find(|it| !it.is_empty()) {
                return Err(row.problem(
                    extra,
                    ("is beyond the last heading", "put numbers with a comma in quotes"),
                ));
            }
            rows.push(row);
        }
        if rows.is_empty() {
            return Err(("has no rows below its headings".into(), "add some".into()));
        }
        let is_plain = delimiter == b',' || head.len() == 1;
        let has_comma = rows.iter().flat_map(|row| &row.cells).any(|cell| cell.contains(','));
        Ok(Self { headings: cells(&head), rows, decimal: (is_plain && !has_comma).then_some('.') })
    }
}
