//! A configuration file: from its bytes to its table, and from a mistake back to its line.

use std::io::Read;
use std::path::{Path, PathBuf};

use pnrt_profiles::config::{self, Invalid, Step};
use toml::de::DeValue;
use toml::{Spanned, Table};

use super::read::normal;
use super::{Problem, syntax};

const MAX_FILE: u64 = 16 << 20;

/// What `parse` makes of the bytes and the folder of a file.
pub(super) fn load<T>(
    path: &Path,
    parse: impl FnOnce(&[u8], &Path) -> Result<T, Problem>,
) -> Result<T, Problem> {
    let parsed = read(path).and_then(|bytes| parse(&bytes, path.parent().unwrap_or(path)));
    parsed.map_err(|problem| problem.in_file(path))
}

fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    match file.and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes)) {
        Err(error) => {
            let cause = format!("cannot read it: {error}");
            Err(Problem::new(None, cause, "name a readable configuration file"))
        }
        Ok(length) if length as u64 > MAX_FILE => {
            Err(Problem::new(None, "it is larger than 16 MiB", "name a configuration in TOML"))
        }
        Ok(_) => Ok(bytes),
    }
}

/// Bytes that are not UTF-8 pass in comments, where they change nothing, and are an error elsewhere.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    let text = pnrt_text::plain_lines(&pnrt_text::decode_lossy(bytes));
    if text.contains('\0') {
        let cause = "this is not a text file, or is UTF-16 without a byte-order mark";
        return Err(Problem::new(None, cause, "name a configuration in TOML, saved as UTF-8"));
    }
    // Text copied from a web page brings blanks that TOML does not know, and that nobody can see.
    Ok(text.replace(['\u{A0}', '\u{202F}', '\u{3000}'], " ").replace(['\u{200B}', '\u{FEFF}'], ""))
}

/// A path in a file, which counts from that file's `folder`.
pub(super) fn path(folder: &Path, path: &str) -> config::Result<PathBuf> {
    // A service and sudo each have another home.
    match Path::new(path).starts_with("~") {
        true => Err(Invalid::value("depends on who runs pnrt", "write the whole path")),
        false => Ok(folder.join(path)),
    }
}

/// The same for a `key` that may be missing.
pub(super) fn optional_path(
    folder: &Path,
    key: &str,
    value: &Option<String>,
) -> config::Result<Option<PathBuf>> {
    config::optional(key, value.as_deref(), |value| path(folder, value))
}

/// A text in TOML, which knows where each of its values stands.
pub(super) struct Document<'a> {
    text: &'a str,
    root: Spanned<DeValue<'a>>,
}

impl<'a> Document<'a> {
    pub(super) fn parse(text: &'a str) -> Result<(Self, Table), Problem> {
        let (spans, table) = syntax::parse(text)?;
        Ok((Self { text, root: Spanned::new(0..0, DeValue::Table(spans)) }, table))
    }

    /// Adds the line, and the value as it is written there.
    pub(super) fn locate(&self, invalid: Invalid) -> Problem {
        let found = invalid.path.iter().scan(&self.root, |value, step| {
            *value = child(value, step)?;
            Some(value.span())
        });
        let span = found.last();
        let line = span.as_ref().map(|span| syntax::line_at(self.text, span.start));
        let written = span.and_then(|span| self.text.get(span));
        let written =
            written.filter(|it| it.len() < 80 && !it.starts_with("[[") && !it.contains('\n'));
        Problem::new(line, invalid.cause(written), invalid.remedy)
    }
}

fn child<'a, 'b>(value: &'a Spanned<DeValue<'b>>, step: &Step) -> Option<&'a Spanned<DeValue<'b>>> {
    match (value.get_ref(), step) {
        (DeValue::Table(table), Step::Key(key)) => table.get(&**key).or_else(|| {
            table.iter().find(|(other, _)| normal(other.get_ref()) == *key).map(|it| it.1)
        }),
        (DeValue::Array(items), Step::Item(index)) => items.get(*index),
        // It stands for a list of one.
        (_, Step::Item(_)) => Some(value),
        (_, Step::Key(_)) => None,
    }
}
