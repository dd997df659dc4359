//! From the bytes of a configuration to its text.

use pnrt_protocol::text::unicode;

use super::Problem;

/// Bytes that are not UTF-8 pass in comments, where they change
/// nothing, and are an error elsewhere.
pub(super) fn decode(bytes: &[u8]) -> Result<String, Problem> {
    let text = unicode(bytes);
    if text.contains('\0') {
        return Err(Problem::new(None, "this is not a text file", "name a configuration in TOML"));
    }
    // Text copied from a web page brings blanks that TOML does not know, and that nobody can see.
    Ok(text.replace(['\u{A0}', '\u{202F}', '\u{3000}'], " ").replace(['\u{200B}', '\u{FEFF}'], ""))
}
