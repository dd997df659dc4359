//! The encoding of an XML file.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use crate::text;

/// Editors change the bytes and leave the declaration, so the bytes are believed first.
pub(super) fn decode(file: &[u8]) -> Cow<'_, str> {
    text::decode(file, |bytes| match declared(bytes).filter(|_| bytes.len() == file.len()) {
        Some(code_page) => code_page.decode_without_bom_handling(bytes).0,
        None => text::windows(bytes),
    })
}

/// The code page that the XML declaration names. ISO-8859-1 is taken as Windows-1252.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let (_, rest) = head.split_once("?>")?.0.split_once("encoding")?;
    let encoding = Encoding::for_label(rest.split(['"', '\'']).nth(1)?.as_bytes())?;
    (encoding != UTF_8 && encoding.is_ascii_compatible()).then_some(encoding)
}
