//! Text as users save and type it. The bytes of every file become text here.
//!
//! A byte-order mark always decides the encoding, and is no part of the text.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};
use quick_xml::events::Event;

/// So many lines beyond ASCII are enough to tell a code page, which is slow work.
const SAMPLE_LINES: usize = 200;
/// Tips the detector towards Windows-1252. A lone `µs` or `m³` would else pass for Chinese or Polish.
const WESTERN_DOMAIN: &[u8] = b"de";
/// How alike a word has to be to a typo, from 0 to 1.
const MIN_SIMILARITY: f64 = 0.7;

/// Why bytes are no text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Some bytes mean nothing in the encoding.
    #[error("line {line} is not {encoding}; save the file as UTF-8")]
    Malformed {
        /// The first line with such bytes.
        line: usize,
        /// The name of the encoding.
        encoding: &'static str,
    },
    /// The XML declaration names this code page, and an editor may since have saved it as UTF-8.
    #[error(
        "it declares {0}, but is valid UTF-8 as well; save it as UTF-8 with encoding=\"UTF-8\" in its first line"
    )]
    Ambiguous(&'static str),
    /// There are zero bytes amid its first line.
    #[error("it is not text, or is UTF-16 without a byte-order mark; save it as text in UTF-8")]
    Binary,
}

/// Reads UTF-8, or what the byte-order mark says.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    decode_as(UTF_8, bytes)
}

/// Like [`decode`], but malformed bytes become U+FFFD. For formats in whose comments they do no harm.
pub fn decode_lossy(bytes: &[u8]) -> Cow<'_, str> {
    UTF_8.decode(bytes).0
}

/// Like [`decode`], but without a byte-order mark the XML declaration names the encoding.
pub fn decode_xml(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let declared = match quick_xml::Reader::from_reader(bytes.trim_ascii_start()).read_event() {
        Ok(Event::Decl(declaration)) => {
            declaration.encoding().and_then(|label| Encoding::for_label(label.ok()?.as_bytes()))
        }
        _ => None,
    };
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    let encoding = declared.map_or(UTF_8, Encoding::output_encoding);
    let is_code_page = encoding != UTF_8 && Encoding::for_bom(bytes).is_none();
    if is_code_page && !bytes.is_ascii() && str::from_utf8(bytes).is_ok() {
        return Err(Error::Ambiguous(encoding.name()));
    }
    decode_as(encoding, bytes)
}

/// Like [`decode`], but also reads the code pages in which spreadsheets save, and which no file names.
pub fn decode_csv(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let lines =
        bytes.split_inclusive(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_ascii());
    for line in lines.take(SAMPLE_LINES) {
        detector.feed(line, false);
    }
    decode_as(detector.guess(Some(WESTERN_DOMAIN), Utf8Detection::Allow), bytes)
}

fn decode_as<'a>(encoding: &'static Encoding, bytes: &'a [u8]) -> Result<Cow<'a, str>, Error> {
    let (text, encoding, is_malformed) = encoding.decode(bytes);
    if text.lines().next().is_some_and(|line| line.trim_end_matches('\0').contains('\0')) {
        Err(Error::Binary)
    } else if is_malformed {
        let before = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        let line = plain_lines(before).matches('\n').count() + 1;
        Err(Error::Malformed { line, encoding: encoding.name() })
    } else {
        Ok(text)
    }
}

/// With `\n` at the end of each line, and without the end-of-file mark of some Windows tools.
pub fn plain_lines(text: &str) -> String {
    text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The first line of what [`decode`] reads, without its end.
pub fn first_line(bytes: &[u8]) -> Result<String, Error> {
    Ok(plain_lines(&decode(bytes)?).lines().next().unwrap_or_default().into())
}

/// Text from outside, with escapes for all that a terminal would not show as it is.
pub fn printable(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\'' | '\\' => c.to_string(),
        _ => c.escape_debug().to_string(),
    };
    text.chars().map(escape).collect()
}

/// The one of the `known` words that `typo` is most like, if any is close. Letter case does not count,
/// nor whether `-`, `_` or a blank joins its parts.
pub fn did_you_mean<'a>(typo: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let normal = |word: &str| word.trim().to_lowercase().replace(['-', ' '], "_");
    let typo = normal(typo);
    let rated = |word| (strsim::normalized_damerau_levenshtein(&typo, &normal(word)), word);
    let (similarity, word) = known.into_iter().map(rated).max_by(|a, b| a.0.total_cmp(&b.0))?;
    (similarity >= MIN_SIMILARITY).then_some(word)
}

#[cfg(test)]
mod tests;
