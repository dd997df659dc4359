//! Certificates, keys and passwords from their files, however those were saved.

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use pnrt_protocol::text;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

use crate::config::KeyPair;

const MAX_FILE: u64 = 4 << 20;
/// The tag with which certificates and keys begin in DER.
const DER_SEQUENCE: u8 = 0x30;
/// How the identifiers of its content types begin, which PKCS #12 has too.
const PKCS_7: [u8; 8] = [0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 0x01, 0x07];

/// rustls would rather have aws-lc for its post-quantum key exchange, which is several times the code.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn problem(path: &Path, cause: impl Display, remedy: &str) -> String {
    format!("cannot use {}: {cause}; {remedy}", path.display())
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE).read_to_end(&mut bytes));
    read.map_err(|error| problem(path, error, "name a file that pnrt's user can read, which for the service takes the group pnrt and mode 640"))?;
    Ok(bytes)
}

/// What a file has in PEM; or else, by way of `der`, the whole of it.
fn objects<T: PemObject>(path: &Path, der: fn(Vec<u8>) -> Option<T>) -> Result<Vec<T>, String> {
    let bytes = read(path)?;
    let pem = text::pem(&bytes);
    if pem.contains("-BEGIN PKCS7-") || bytes.windows(PKCS_7.len()).take(64).any(|it| it == PKCS_7)
    {
        let remedy = "save certificate and key as PEM, with `openssl pkcs12` or `openssl pkcs7`";
        return Err(problem(path, "it is a .pfx or .p7b", remedy));
    }
    let found = Vec::from_iter(T::pem_slice_iter(pem.as_bytes()).map_while(Result::ok));
    let is_der = found.is_empty() && bytes.first() == Some(&DER_SEQUENCE);
    Ok(if is_der { der(bytes).into_iter().collect() } else { found })
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = Some(objects(path, |bytes| Some(bytes.into()))?).filter(|it| !it.is_empty());
    found.ok_or_else(|| problem(path, "it has no certificate", "name one in PEM or DER"))
}

fn with_pair<T>(
    pair: &KeyPair,
    make: impl FnOnce(
        Vec<CertificateDer<'static>>,
        PrivateKeyDer<'static>,
    ) -> Result<T, tokio_rustls::rustls::Error>,
) -> Result<T, String> {
    let chain = certificates(&pair.certificate)?;
    let key = objects(&pair.key, |bytes| bytes.try_into().ok())?.pop();
    let key = key.ok_or_else(|| {
        problem(&pair.key, "it has no private key", "name one in PEM or DER, without a password")
    })?;
    make(chain, key).map_err(|error| {
        let remedy = format!("name an X.509 v3 certificate for the key {}", pair.key.display());
        problem(&pair.certificate, error, &remedy)
    })
}

pub(super) fn server(pair: &KeyPair) -> Result<ServerConfig, String> {
    with_pair(pair, |chain, key| {
        let builder = ServerConfig::builder_with_provider(provider());
        builder
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)
    })
}

pub(super) fn client(
    ca_file: Option<&Path>,
    pair: Option<&KeyPair>,
) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        let remedy = "set `ca_file` under [mqtt] to the certificate that signed the broker's";
        return Err(format!("no certificate authority is known; {remedy}"));
    }
    let builder = ClientConfig::builder_with_provider(provider());
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    let builder = builder.with_root_certificates(roots);
    match pair {
        Some(pair) => with_pair(pair, |chain, key| builder.with_client_auth_cert(chain, key)),
        None => Ok(builder.with_no_client_auth()),
    }
}

/// The first line.
pub(super) fn password(path: &Path) -> Result<String, String> {
    let text = text::unicode(&read(path)?);
    let is_fit =
        |line: &&str| (1..=0xFFFF).contains(&line.len()) && !line.contains(['\0', '\u{FFFD}']);
    let line = text.lines().next().filter(is_fit).map(String::from);
    line.ok_or_else(|| problem(path, "its first line is no password", "write it there in UTF-8"))
}
