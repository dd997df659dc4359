//! Typed values out of TOML, with errors that name line, cause and remedy.
//!
//! Keys and words are matched whatever their letter case, and with `-` and `_` alike.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Problem;
use super::schema::Key;

pub(super) const SAVE_AS_UTF_8: &str = "save the file as UTF-8";

fn normal(word: &str) -> String {
    word.trim().to_lowercase().replace(['-', ' '], "_")
}

pub(super) fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

fn shortened(key: &str) -> String {
    format!("{key:.80}").escape_debug().to_string()
}

/// Suggests the word that was meant, or else lists them all.
fn suggest<'a>(wrong: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let likeness = |word: &&str| {
        (strsim::normalized_damerau_levenshtein(&normal(wrong), &normal(word)) * 100.0) as u8
    };
    match known.clone().max_by_key(likeness).filter(|word| likeness(word) >= 70) {
        Some(word) => format!("did you mean `{word}`?"),
        None => format!("use one of: {}", known.collect::<Vec<_>>().join(", ")),
    }
}

/// A table; an absent one has no keys.
#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    text: &'a str,
    name: &'a str,
    offset: Option<usize>,
    entries: Option<&'a DeTable<'a>>,
}

impl<'a> Table<'a> {
    pub(super) const EMPTY: Self = Self { text: "", name: "", offset: None, entries: None };

    pub(super) fn root(text: &'a str, entries: &'a DeTable<'a>) -> Self {
        Self { text, name: "the file", offset: None, entries: Some(entries) }
    }

    pub(super) fn problem(&self, cause: impl Display, remedy: impl Display) -> Problem {
        Problem::new(self.offset.map(|offset| line_at(self.text, offset)), cause, remedy)
    }

    /// Refuses keys other than those in `groups`, and keys that differ in spelling alone.
    pub(super) fn allow(self, groups: &[&[Key]]) -> Result<Self, Problem> {
        self.only(&Vec::from_iter(groups.iter().copied().flatten().map(|key| key.0)))
    }

    /// The same for those few of its keys that go together.
    pub(super) fn only(self, names: &[&str]) -> Result<Self, Problem> {
        let known = names.iter().copied();
        let mut keys: Vec<_> = self.entries.into_iter().flat_map(DeTable::keys).collect();
        keys.sort_by_key(|key| key.span().start);
        for (place, key) in keys.iter().enumerate() {
            let (line, name) =
                (|| Some(line_at(self.text, key.span().start)), || shortened(key.get_ref()));
            let same = |other: &str| normal(other) == normal(key.get_ref());
            if !known.clone().any(same) {
                let cause = format!("unknown key `{}` in {}", name(), self.title());
                return Err(Problem::new(line(), cause, suggest(&name(), known)));
            }
            if keys[..place].iter().any(|other| same(other.get_ref())) {
                return Err(Problem::new(
                    line(),
                    format!("`{}` is set twice", name()),
                    "remove one",
                ));
            }
        }
        Ok(self)
    }

    pub(super) fn get(&self, key: &'a str) -> Option<Value<'a>> {
        let (_, value) = self.entries?.iter().find(|(other, _)| normal(other.get_ref()) == key)?;
        Some(Value { text: self.text, key, value })
    }

    /// A value that has to be there; `example` shows one.
    pub(super) fn require(&self, key: &'a str, example: &str) -> Result<Value<'a>, Problem> {
        let missing = || {
            self.problem(
                format!("{} has no `{key}`", self.title()),
                format!("add a line such as `{key} = {example}`"),
            )
        };
        self.get(key).ok_or_else(missing)
    }

    /// What `read` makes of a value that may be missing.
    pub(super) fn optional<T>(
        &self,
        key: &'a str,
        read: impl FnOnce(Value<'a>) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).map(read).transpose()
    }

    pub(super) fn integer_or<T: Integer>(
        &self,
        key: &'a str,
        range: RangeInclusive<T>,
        default: T,
    ) -> Result<T, Problem> {
        Ok(self.optional(key, |value| value.integer(range))?.unwrap_or(default))
    }

    pub(super) fn flag_or(&self, key: &'a str, default: bool) -> Result<bool, Problem> {
        Ok(self.optional(key, Value::flag)?.unwrap_or(default))
    }

    pub(super) fn text_or(&self, key: &'a str, default: &str) -> Result<String, Problem> {
        Ok(self.optional(key, Value::text)?.unwrap_or(default).into())
    }

    /// An inner table with these keys.
    pub(super) fn table(&self, key: &'a str, keys: &[Key]) -> Result<Self, Problem> {
        let absent = Self { name: key, entries: None, ..*self };
        self.optional(key, Value::table)?.unwrap_or(absent).allow(&[keys])
    }

    /// The tables of a `[[key]]`.
    pub(super) fn tables(&self, key: &'a str) -> Result<Vec<Self>, Problem> {
        self.get(key).into_iter().flat_map(Value::items).map(Value::table).collect()
    }

    /// The same for those that each cycle goes through.
    pub(super) fn few_tables(&self, key: &'a str) -> Result<Vec<Self>, Problem> {
        self.get(key).map_or(Ok(Vec::new()), Value::few_tables)
    }

    fn title(&self) -> String {
        if self.name.contains(' ') { self.name.into() } else { format!("[{}]", self.name) }
    }
}

pub(super) trait Integer: TryFrom<i64> + PartialOrd + Display {}
impl<T: TryFrom<i64> + PartialOrd + Display> Integer for T {}

/// The value of a key.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    text: &'a str,
    key: &'a str,
    value: &'a Spanned<DeValue<'a>>,
}

impl<'a> Value<'a> {
    /// `fault` completes "`key = value` ...".
    pub(super) fn problem(&self, fault: impl Display, remedy: impl Display) -> Problem {
        let span = self.value.span();
        let written = self
            .text
            .get(span.clone())
            .filter(|text| text.len() < 80 && !text.starts_with("[[") && !text.contains('\n'));
        let written = written.map_or(String::new(), |text| format!(" = {text}"));
        Problem::new(
            Some(line_at(self.text, span.start)),
            format!("`{}{written}` {fault}", self.key),
            remedy,
        )
    }

    /// For a value that names something which another part has refused with `message`.
    pub(super) fn unusable(&self, message: &str) -> Problem {
        let Problem { cause, remedy, .. } = Problem::of_message(message);
        self.problem(format!("cannot be used: {cause}"), remedy)
    }

    /// The items of a list, or the value itself if it is none.
    pub(super) fn items(self) -> Vec<Self> {
        match self.value.get_ref() {
            DeValue::Array(items) => items.iter().map(|value| Self { value, ..self }).collect(),
            _ => vec![self],
        }
    }

    pub(super) fn few_tables(self) -> Result<Vec<Table<'a>>, Problem> {
        match self.items() {
            items if items.len() > 256 => {
                Err(self.problem("has more than 256 entries", "use fewer"))
            }
            items => items.into_iter().map(Value::table).collect(),
        }
    }

    pub(super) fn table(self) -> Result<Table<'a>, Problem> {
        let entries = self.value.get_ref().as_table();
        let entries = entries.ok_or_else(|| {
            self.problem("is not a table", format!("write `{} = {{ key = value }}`", self.key))
        })?;
        Ok(Table {
            text: self.text,
            name: self.key,
            offset: Some(self.value.span().start),
            entries: Some(entries),
        })
    }

    /// To ask this is cheap, while a [`Problem`] has to count the lines before it.
    pub(super) fn is_text(self) -> bool {
        self.value.get_ref().as_str().is_some()
    }

    /// One line of text, without blanks around it.
    pub(super) fn text(self) -> Result<&'a str, Problem> {
        let text = self
            .value
            .get_ref()
            .as_str()
            .ok_or_else(|| self.problem("is not text", "put it in quotes"))?
            .trim();
        if text.contains(char::REPLACEMENT_CHARACTER) {
            Err(self.problem("is not UTF-8", SAVE_AS_UTF_8))
        } else if text.contains(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}')) {
            Err(self.problem("has a control character", "remove it; a backslash is written \\\\"))
        } else if text.chars().count() > 255 {
            Err(self.problem("has more than 255 characters", "shorten it"))
        } else {
            Ok(text)
        }
    }

    /// One that is relative counts from `folder`.
    pub(super) fn path(self, folder: &Path) -> Result<PathBuf, Problem> {
        match Path::new(self.text()?) {
            // A service and sudo each have another home.
            path if path.starts_with("~") => {
                Err(self.problem("depends on who runs pnrt", "write the whole path"))
            }
            path => Ok(folder.join(path)),
        }
    }

    /// Text for the wire, which knows visible ASCII only.
    pub(super) fn ascii(self, most: usize) -> Result<&'a str, Problem> {
        let fits = |text: &&str| (1..=most).contains(&text.len()) && text.is_ascii();
        Some(self.text()?).filter(fits).ok_or_else(|| {
            self.problem("does not fit PROFINET", format!("use 1 to {most} ASCII characters"))
        })
    }

    /// Bytes in hexadecimal, with or without blanks.
    pub(super) fn bytes(self) -> Result<Vec<u8>, Problem> {
        let wrong = || {
            self.problem(
                "is not a row of bytes",
                "write two hexadecimal digits for each, such as \"00 1F A0\"",
            )
        };
        let text = self.value.get_ref().as_str().ok_or_else(wrong)?;
        let words = text.split(|c: char| c.is_whitespace() || ",:-".contains(c)).map(|word| {
            ["0x", "0X", "16#"].iter().find_map(|it| word.strip_prefix(it)).unwrap_or(word)
        });
        let digit = |digit: u8| char::from(digit).to_digit(16);
        let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
        words
            .flat_map(|word| word.as_bytes().chunks(2))
            .map(byte)
            .collect::<Option<_>>()
            .ok_or_else(wrong)
    }

    pub(super) fn flag(self) -> Result<bool, Problem> {
        self.value.get_ref().as_bool().ok_or_else(|| {
            self.problem("is neither true nor false", "write one of them, without quotes")
        })
    }

    fn whole(self) -> Result<Option<i64>, Problem> {
        let integer = self.value.get_ref().as_integer();
        let whole = integer.and_then(|it| i64::from_str_radix(it.as_str(), it.radix()).ok());
        // IEC 61131-3 writes 16#2A, which TOML takes for 16 and a comment.
        let comment =
            self.text.get(self.value.span().end..).and_then(|rest| rest.strip_prefix('#'));
        let has_digits = comment.is_some_and(|it| it.starts_with(|c: char| c.is_ascii_hexdigit()));
        let prefix = match whole.filter(|_| has_digits) {
            Some(16) => "0x",
            Some(8) => "0o",
            Some(2) => "0b",
            _ => return Ok(whole),
        };
        let remedy = format!("begin such a number with {prefix}, or put a blank before a comment");
        Err(self.problem("ends at the #, which begins a comment", remedy))
    }

    pub(super) fn integer<T: Integer>(self, range: RangeInclusive<T>) -> Result<T, Problem> {
        let remedy = format!("write a whole number from {} to {}", range.start(), range.end());
        let whole = self.whole()?.ok_or_else(|| {
            self.problem("is not a whole number", format!("{remedy}, without quotes"))
        })?;
        T::try_from(whole)
            .ok()
            .filter(|value| range.contains(value))
            .ok_or_else(|| self.problem("is out of range", remedy))
    }

    pub(super) fn number(self, range: RangeInclusive<f64>) -> Result<f64, Problem> {
        let remedy = format!("write a number from {} to {}", range.start(), range.end());
        let float = self.value.get_ref().as_float().and_then(|float| float.as_str().parse().ok());
        let number = float.or(self.whole()?.map(|whole| whole as f64));
        let number = number
            .ok_or_else(|| self.problem("is not a number", format!("{remedy}, without quotes")))?;
        Some(number)
            .filter(|number| range.contains(number))
            .ok_or_else(|| self.problem("is out of range", remedy))
    }

    /// What one of some words stands for. Blanks in the word do not count, and `4..20` is `4-20`.
    pub(super) fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Problem> {
        let (word, words) = (
            self.value.get_ref().as_str().unwrap_or_default(),
            choices.iter().map(|choice| choice.0),
        );
        let tight =
            word.replace(' ', "").replace("...", "-").replace("..", "-").replace(['…', '–'], "-");
        let same = |known: &str| [normal(word), normal(&tight)].contains(&normal(known));
        // A vendor's IDs may differ in spelling alone.
        let exact = choices.iter().find(|choice| choice.0 == word);
        let found = exact.or_else(|| choices.iter().find(|choice| same(choice.0)));
        found.map(|choice| choice.1).ok_or_else(|| self.problem("is unknown", suggest(word, words)))
    }
}
