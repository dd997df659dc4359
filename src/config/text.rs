//! From the bytes of a file, however it was saved, to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::Problem;

/// The text, with `\n` at the end of each line. A code page is not guessed at: bytes that are not
/// UTF-8 become the replacement character.
pub(crate) fn unicode(bytes: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [1..=255, 0, ..]) => UTF_16LE,
        (None, [0, 1..=255, ..]) => UTF_16BE,
        (None, _) => UTF_8,
    };
    let (text, _) = encoding.decode_with_bom_removal(bytes);
    // 0x1A is the end-of-file mark of some Windows tools.
    text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

/// The text of a configuration. Bytes that are not UTF-8 pass in comments, where they change
/// nothing, and are an error elsewhere.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    let text = unicode(bytes);
    if text.contains('\0') {
        return Err(Problem::new(None, "this is not a text file", "name a configuration in TOML"));
    }
    // Text copied from a web page brings blanks that TOML does not know, and that nobody can see.
    Ok(text.replace(['\u{A0}', '\u{202F}', '\u{3000}'], " ").replace(['\u{200B}', '\u{FEFF}'], ""))
}
