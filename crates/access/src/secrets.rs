//! Certificates, keys and passwords from their files.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

const MAX_FILE: u64 = 4 << 20;

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {cause}", .path.display())]
pub struct Error {
    path: PathBuf,
    #[source]
    cause: Cause,
}

/// What is wrong with such a file, and the remedy.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Cause {
    #[error(
        "{0}; name a file that pnrt's user can read, which for the service takes the group pnrt \
         and mode 640"
    )]
    Unreadable(io::Error),
    #[error("its PEM is damaged ({0}); save it anew")]
    Pem(pem::PemError),
    #[error(
        "it has no certificate; name one in PEM or DER, into which `openssl pkcs12` turns a .pfx \
         and `openssl pkcs7` a .p7b"
    )]
    NoCertificate,
    #[error(
        "it has no private key that TLS can use; name one without a password in PEM or DER, into \
         which `openssl pkcs12` turns a .pfx"
    )]
    NoKey,
    #[error(transparent)]
    Text(pnrt_text::Error),
    #[error("its first line is no password; write it there")]
    NoPassword,
}

impl Cause {
    /// The error of the file at `path`.
    pub fn at(self, path: &Path) -> Error {
        Error { path: path.into(), cause: self }
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE).read_to_end(&mut bytes));
    read.map_err(|error| Cause::Unreadable(error).at(path))?;
    Ok(bytes)
}

/// The DER of each PEM block whose label ends in `label`. A file without PEM is one object in DER.
pub fn der_objects(path: &Path, label: &str) -> Result<Vec<Vec<u8>>, Error> {
    let bytes = read(path)?;
    let blocks = pem::parse_many(&*pnrt_text::decode_lossy(&bytes));
    let blocks = blocks.map_err(|error| Cause::Pem(error).at(path))?;
    if blocks.is_empty() {
        return Ok(vec![bytes]);
    }
    let wanted = blocks.into_iter().filter(|block| block.tag().ends_with(label));
    Ok(wanted.map(pem::Pem::into_contents).collect())
}

/// The first line of a file.
pub fn password(path: &Path) -> Result<String, Error> {
    let line = pnrt_text::first_line(&read(path)?).map_err(|error| Cause::Text(error).at(path))?;
    // MQTT gives its length in 16 bits.
    if (1..=0xFFFF).contains(&line.len()) { Ok(line) } else { Err(Cause::NoPassword.at(path)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(content: &[u8]) -> tempfile::NamedTempFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        file
    }

    #[test]
    fn a_chain_is_whole_however_it_was_pasted_together() {
        let block =
            |label, data| format!("-----BEGIN {label}-----\n{data}\n-----END {label}-----\n");
        let [a, b] = ["YQ==", "Yg=="].map(|data| block("CERTIFICATE", data));
        let key = block("EC PRIVATE KEY", "aw==");
        let utf_16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let chains: [Vec<u8>; 4] = [
            format!("{key}{a}{b}").into(),
            format!("\u{FEFF}{a}\u{FEFF}{b}").into(),
            [b"subject=M\xFCller\n", a.as_bytes(), b.as_bytes()].concat(),
            utf_16(format!("\u{FEFF}  {a}{b}").replace('\n', " \r\n  ")),
        ];
        for chain in chains {
            assert_eq!(der_objects(file(&chain).path(), "CERTIFICATE").unwrap(), [b"a", b"b"]);
        }
        let damaged = file(format!("{a}{}", b.replace("Yg", "Y?")).as_bytes());
        let error = der_objects(damaged.path(), "CERTIFICATE").unwrap_err();
        assert!(matches!(error.cause, Cause::Pem(_)), "{error}");
    }

    #[test]
    fn a_password_is_the_first_line_or_an_error() {
        let read = |content: &[u8]| password(file(content).path()).map_err(|it| it.to_string());
        assert_eq!(read("\u{FEFF} größe \r\nmore".as_bytes()).unwrap(), " größe ");
        assert!(read(b"gr\xF6\xDFe").unwrap_err().ends_with("save the file as UTF-8"));
        assert!(read(b"\nsecret").unwrap_err().contains("first line is no password"));
    }
}
