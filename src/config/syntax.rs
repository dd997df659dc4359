//! From text to TOML, with remedies for what people usually get wrong.

use serde::Deserialize;
use toml::de::{DeTable, DeValue, Error, ValueDeserializer};
use toml::{Spanned, Table, Value};
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::Problem;
use super::read::SAVE_AS_UTF_8;

/// The parser takes about 100 bytes for a token, and a kilobyte for a table.
const MAX_TOKENS: usize = 3_000_000;
const MAX_TABLES: usize = 300_000;

/// Counts first, since 4 MB of small tables would take a gigabyte.
fn check_size(text: &str) -> Result<(), Problem> {
    use TokenKind::{Dot, LeftCurlyBracket, LeftSquareBracket};
    let mut tables = 0;
    for (tokens, token) in (1..).zip(Source::new(text).lex()) {
        tables += usize::from(matches!(token.kind(), Dot | LeftCurlyBracket | LeftSquareBracket));
        let cause = match () {
            _ if tables > MAX_TABLES => "it has over 300,000 opening brackets and dots",
            _ if tokens > MAX_TOKENS => "it has over 3 million words and signs",
            _ => continue,
        };
        return Err(Problem::new(
            None,
            cause,
            "describe fewer modules, or like channels with a `count`",
        ));
    }
    Ok(())
}

/// IEC 61131-3 writes 16#2A, which TOML takes for 16 and a comment.
fn check_radixes(text: &str) -> Result<(), Problem> {
    for comment in Source::new(text).lex().filter(|token| token.kind() == TokenKind::Comment) {
        let (before, after) = text.split_at(comment.span().start());
        let radix = before.rsplit(|c: char| c.is_whitespace() || "=[,".contains(c)).next();
        let digits = after[1..].split(|c: char| !c.is_ascii_hexdigit()).next().unwrap_or_default();
        let (radix, prefix) = match radix.filter(|_| !digits.is_empty()) {
            Some(radix @ "16") => (radix, "0x"),
            Some(radix @ "8") => (radix, "0o"),
            Some(radix @ "2") => (radix, "0b"),
            _ => continue,
        };
        return Err(Problem::new(
            Some(line_at(text, before.len())),
            format!("`{radix}#{digits:.32}` ends at the #, which begins a comment"),
            format!("begin such a number with {prefix}, or put a blank before a comment"),
        ));
    }
    Ok(())
}

/// Whether an inline table has a number such as `1,5`.
fn has_decimal_comma(table: &str) -> bool {
    let is_number = |text: &str| text.trim_start().parse::<i64>().is_ok();
    let mut parts = table.split('=').filter_map(|value| value.split_once(','));
    parts.any(|(whole, rest)| is_number(whole) && rest.starts_with(char::is_numeric))
}

/// What usually mends a `line` that is not TOML.
fn syntax_remedy(line: &str, cause: &str) -> &'static str {
    let value = line.split_once('=').and_then(|(_, value)| value.split('#').next()).map(str::trim);
    let is_digits = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
    match value {
        _ if line.starts_with('<') => "this looks like XML; name the configuration, which is TOML",
        _ if cause.contains("recurs") => "no key has so many nested tables or lists",
        _ if cause.contains("duplicate") => {
            "set each key once, and begin each module with a line `[[module]]`"
        }
        _ if line.starts_with(';')
            || line.contains(" ;")
            || line.contains("//") && !line.contains("://") =>
        {
            "begin a comment with `#`"
        }
        _ if line.contains(['“', '”', '„', '‘', '’']) => "use straight quotes",
        Some(value) if value.starts_with('"') && value.contains('\\') => {
            "put text with backslashes in single quotes"
        }
        Some(value) if is_digits(value) && value.contains(',') || has_decimal_comma(value) => {
            "write a decimal point, or a list in brackets"
        }
        Some(value)
            if ["true", "false", "yes", "no", "on", "off"].contains(&&*value.to_lowercase()) =>
        {
            "write `true` or `false`, in lower case"
        }
        Some(value)
            if is_digits(value)
                && value.matches('.').count() < 2
                && !value.contains([':', '-']) =>
        {
            "write a number such as 42 or 0x2A, without leading zeros, blanks or a unit; text needs quotes"
        }
        Some(value) if !value.starts_with(['"', '\'', '[', '{']) => {
            "put text and addresses in quotes"
        }
        _ => "write `key = value` or `[table]`, and close each quote and bracket",
    }
}

pub(super) fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// Parses a document. Gives it with the places of its values, and without.
pub(super) fn parse(text: &str) -> Result<(DeTable<'_>, Table), Problem> {
    check_size(text)?;
    check_radixes(text)?;
    let spans = DeTable::parse(text).map(Spanned::into_inner);
    let parsed = spans.and_then(|spans| plain_table(&spans).map(|table| (spans, table)));
    parsed.map_err(|error| {
        let line = error.span().map(|span| line_at(text, span.start));
        let written = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
        if written.contains(char::REPLACEMENT_CHARACTER) {
            return Problem::new(line, "this line is not UTF-8", SAVE_AS_UTF_8);
        }
        let cause = error.message().trim().replace('\n', ": ");
        let remedy = syntax_remedy(written.trim(), &cause);
        Problem::new(line, cause, remedy)
    })
}

/// Value by value, since serde would need a copy of the whole, which doubles the memory.
fn plain_table(table: &DeTable<'_>) -> Result<Table, Error> {
    table.iter().map(|(key, value)| Ok((key.get_ref().to_string(), plain(value)?))).collect()
}

fn plain(value: &Spanned<DeValue<'_>>) -> Result<Value, Error> {
    match value.get_ref() {
        DeValue::Table(table) => plain_table(table).map(Value::Table),
        DeValue::Array(items) => {
            items.iter().map(plain).collect::<Result<_, _>>().map(Value::Array)
        }
        _ => Value::deserialize(ValueDeserializer::from(value.clone())),
    }
}
