//! The settings of TLS for the page and for MQTT.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use pnrt_access::secrets::{self, Cause};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig};

use crate::config::KeyPair;

/// Why TLS cannot be set up.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error(transparent)]
    File(#[from] secrets::Error),
    #[error("cannot use {}: {source}; name an X.509 v3 certificate for the key {}, in PEM or DER", .certificate.display(), .key.display())]
    Pair { certificate: PathBuf, key: PathBuf, source: rustls::Error },
    #[error(
        "no certificate authority is known; set `ca_file` under [mqtt] to the certificate that \
         signed the broker's"
    )]
    NoAuthority,
    #[error("cannot set up TLS: {0}; report that as a bug")]
    Provider(#[from] rustls::Error),
}

/// rustls would rather have aws-lc for its post-quantum key exchange, which is several times the code.
#[allow(deprecated)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    Ok(secrets::der_objects(path, "CERTIFICATE")?.into_iter().map(Into::into).collect())
}

fn with_pair<T>(
    KeyPair { certificate, key }: &KeyPair,
    make: impl FnOnce(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) -> Result<T, rustls::Error>,
) -> Result<T, Error> {
    let refused = |source| Error::Pair { certificate: certificate.into(), key: key.into(), source };
    let chain = certificates(certificate)?;
    if chain.is_empty() {
        return Err(Cause::NoCertificate.at(certificate).into());
    }
    let secret = secrets::der_objects(key, "PRIVATE KEY")?.pop().and_then(|it| it.try_into().ok());
    let keys = provider().key_provider;
    let secret =
        secret.filter(|it: &PrivateKeyDer<'_>| keys.load_private_key(it.clone_key()).is_ok());
    make(chain, secret.ok_or_else(|| Cause::NoKey.at(key))?).map_err(refused)
}

/// For a server that shows `pair`.
pub fn server(pair: &KeyPair) -> Result<ServerConfig, Error> {
    let builder = ServerConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
    with_pair(pair, |chain, key| builder.with_single_cert(chain, key))
}

/// For a client that trusts the authorities in `ca_file`, or else the system's.
pub fn client(ca_file: Option<&Path>, pair: Option<&KeyPair>) -> Result<ClientConfig, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    if roots.is_empty() {
        return Err(ca_file.map_or(Error::NoAuthority, |it| Cause::NoCertificate.at(it).into()));
    }
    let builder = ClientConfig::builder_with_provider(provider());
    let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots);
    match pair {
        Some(pair) => with_pair(pair, |chain, key| builder.with_client_auth_cert(chain, key)),
        None => Ok(builder.with_no_client_auth()),
    }
}
