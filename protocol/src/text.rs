//! From the bytes of a file, however it was saved, to text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The text without its byte-order mark. `code_page` reads what is neither UTF-16 nor UTF-8: hardly
/// any text of a code page is valid UTF-8 by chance.
pub fn decode<'a>(
    bytes: &'a [u8],
    code_page: impl FnOnce(&'a [u8]) -> Cow<'a, str>,
) -> Cow<'a, str> {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(found), _) => found,
        (None, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=255, ..]) => (UTF_16BE, 0),
        (None, _) => (UTF_8, 0),
    };
    match &bytes[mark..] {
        bytes if encoding != UTF_8 => encoding.decode_without_bom_handling(bytes).0,
        bytes => str::from_utf8(bytes).map_or_else(|_| code_page(bytes), Cow::from),
    }
}

/// Takes what is not UTF-8 as typed on Windows, be it the whole file or one edit.
pub fn windows(bytes: &[u8]) -> Cow<'_, str> {
    let chunks = bytes.utf8_chunks().flat_map(|chunk| {
        [chunk.valid().into(), WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0]
    });
    chunks.collect::<String>().into()
}

/// With `\n` at the end of each line, and without the end-of-file mark of some Windows tools.
pub fn plain_lines(text: &str) -> String {
    text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

/// [`plain_lines`] of a file whose code page is not guessed at: such bytes become the replacement
/// character.
pub fn unicode(bytes: &[u8]) -> String {
    plain_lines(&decode(bytes, String::from_utf8_lossy))
}

/// The same without blanks around its lines, which a PEM gets when it is pasted.
pub fn pem(bytes: &[u8]) -> String {
    unicode(bytes)
        .lines()
        .flat_map(|line| [line.trim_start_matches('\u{FEFF}').trim(), "\n"])
        .collect()
}
