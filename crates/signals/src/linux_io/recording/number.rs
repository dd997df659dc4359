//! Numbers as they are written in different countries.

use pnrt_protocol::model::Number;

use super::Fault;

const TRUE: [&str; 7] = ["true", "on", "yes", "wahr", "vrai", "vero", "verdadero"];
const FALSE: [&str; 6] = ["false", "off", "no", "falsch", "faux", "falso"];
const MISSING: [&str; 7] = ["", "-", "na", "n/a", "nan", "null", "none"];

/// Without what only groups digits or marks the cell as text.
fn bare(cell: &str) -> String {
    let is_filler =
        |c: char| c.is_whitespace() || matches!(c, '\'' | '’' | '"' | '\u{200B}' | '\u{FEFF}');
    cell.replace(is_filler, "").trim_start_matches('=').replace('−', "-").to_lowercase()
}

/// Whether `mark` can stand between the groups of this whole number.
fn groups(whole: &str, mark: char) -> bool {
    let mut parts = whole.trim_start_matches(['+', '-']).split(mark);
    let is_digits = |part: &str| part.bytes().all(|it| it.is_ascii_digit());
    parts
        .next()
        .is_some_and(|it| (1..=3).contains(&it.len()) && is_digits(it) && !it.starts_with('0'))
        && parts.all(|it| it.len() == 3 && is_digits(it))
}

fn with_mark(text: &str, decimal: char) -> Option<Number> {
    let other = if decimal == '.' { ',' } else { '.' };
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    if fraction.contains(other) || whole.contains(other) && !groups(whole, other) {
        return None;
    }
    let plain = text.replace(other, "").replace(',', ".");
    let float = || plain.parse::<f64>().ok().filter(|it| it.is_finite()).map(Number::from);
    plain.parse::<i128>().ok().map(Number::from).or_else(float)
}

/// The decimal mark, by the first cell that can be read with only one of the two.
pub(super) fn decimal_mark<'a>(mut cells: impl Iterator<Item = &'a str>) -> Option<char> {
    cells.find_map(|cell| match ['.', ','].map(|mark| with_mark(&bare(cell), mark)) {
        [Some(_), None] => Some('.'),
        [None, Some(_)] => Some(','),
        _ => None,
    })
}

/// `None` for a cell without a value.
pub(super) fn parse(cell: &str, decimal: Option<char>) -> Result<Option<Number>, Fault> {
    let text = bare(cell);
    let [point, comma] = ['.', ','].map(|mark| with_mark(&text, mark));
    let number = match (text.as_str(), decimal) {
        // A spreadsheet's errors, such as #N/A, are in its language.
        (text, _) if MISSING.contains(&text) || text.starts_with('#') => return Ok(None),
        (text, _) if TRUE.contains(&text) || FALSE.contains(&text) => {
            Some(TRUE.contains(&text).into())
        }
        (_, Some('.')) => point,
        (_, Some(_)) => comma,
        _ if point == comma => point,
        _ => return Err(Fault::AmbiguousNumber),
    };
    number.map(Some).ok_or(Fault::NoNumber)
}
