//! An application's certificate: making one, reading one, and what it says.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use opcua::crypto::{PrivateKey, X509, X509Data};
use opcua::types::DateTime;
use pnrt_access::secrets;
use x509_cert::der::asn1::{BitString, UtcTime};
use x509_cert::der::pem::LineEnding;
use x509_cert::der::zeroize::Zeroizing;
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::time::{Time, Validity};

use crate::settings::PRODUCT;

const KEY_BITS: u32 = 2048;
/// The beginning of the year 2000, as the time since 1970.
const VALID_FROM: Duration = Duration::from_secs(946_684_800);
/// The beginning of 2026, before which there was no pnrt.
const EARLIEST_START: Duration = Duration::from_secs(1_767_225_600);

/// Any of the errors of the libraries that make keys and certificates.
pub(super) type CryptoError = Box<dyn std::error::Error + Send + Sync>;

/// The names of an application in its certificate.
#[derive(Clone, Debug, Default)]
pub struct Identity {
    /// The application URI.
    pub uri: String,
    /// Host names and addresses.
    pub hosts: Vec<String>,
}

/// The certificate of the server or of a client.
#[derive(Clone, Debug)]
pub struct Certificate(pub(crate) X509);

impl Certificate {
    /// A self-signed certificate and its new key in PEM.
    pub(super) fn make(identity: &Identity) -> Result<(Self, Zeroizing<String>), CryptoError> {
        let hosts = Some(identity.hosts.clone());
        let names = X509Data::alt_host_names(&identity.uri, hosts, false, false, false);
        let station = identity.uri.rsplit(':').next().unwrap_or(PRODUCT);
        let mut unique = [0; 8];
        opcua::crypto::random::bytes(&mut unique);
        let (certificate, key) = X509::cert_and_pkey(&X509Data {
            key_size: KEY_BITS,
            common_name: station.chars().take(64).collect(),
            organization: PRODUCT.into(),
            // async-opcua gives all the same serial number, so the issuer has to tell them apart.
            organizational_unit: format!("{:016x}", u64::from_be_bytes(unique)),
            country: String::new(),
            state: String::new(),
            alt_host_names: names,
            certificate_duration_days: 1,
        })?;
        let pem = key.to_der()?.to_pem("PRIVATE KEY", LineEnding::LF)?;
        Ok((Self(without_expiry(&certificate, &key)?), pem))
    }

    /// Reads the first certificate of a file in DER or PEM, whatever its name.
    pub fn read(path: &Path) -> Result<Self, secrets::Error> {
        let objects = secrets::der_objects(path, "CERTIFICATE")?;
        let first = objects.first().and_then(|der| X509::from_der(der).ok());
        first.map(Self).ok_or_else(|| secrets::Cause::NoCertificate.at(path))
    }

    /// The SHA-1 hash by which OPC UA tools show it, in hexadecimal.
    pub fn thumbprint(&self) -> String {
        self.0.thumbprint().as_hex_string()
    }

    /// Its subject, such as `CN=hmi,O=Plant`.
    pub fn subject(&self) -> String {
        self.0.subject_name()
    }

    /// The date on which it expires.
    pub fn last_day(&self) -> String {
        self.0.not_after().map(|time| time.date_naive().to_string()).unwrap_or_default()
    }

    pub(super) fn is_current(&self) -> bool {
        let (from, until) = (self.0.not_before(), self.0.not_after());
        matches!((from, until), (Ok(from), Ok(until)) if (from..=until).contains(&DateTime::now().as_chrono()))
    }

    /// Whether pnrt has made it at a clock so far behind that it had expired from the beginning.
    pub(super) fn was_never_valid(&self) -> bool {
        self.parsed().is_some_and(|it| {
            let is_ours =
                it.subject.0.iter().any(|part| part.to_string() == format!("O={PRODUCT}"));
            is_ours
                && it.issuer == it.subject
                && it.validity.not_after.to_unix_duration() < EARLIEST_START
        })
    }

    pub(super) fn belongs_to(&self, key: &PrivateKey) -> bool {
        let pair = self.parsed().zip(key.public_key_to_info().ok());
        pair.is_some_and(|(parsed, key)| parsed.subject_public_key_info == key)
    }

    /// Its alternative names. async-opcua would take whichever comes first for the URI.
    pub fn identity(&self) -> Identity {
        let names = || Some(self.parsed()?.get::<SubjectAltName>().ok()??.1.0);
        let mut identity = Identity::default();
        for name in names().unwrap_or_default() {
            match name {
                GeneralName::UniformResourceIdentifier(uri) if identity.uri.is_empty() => {
                    identity.uri = uri.to_string();
                }
                GeneralName::DnsName(name) => identity.hosts.push(name.to_string()),
                GeneralName::IpAddress(bytes) => {
                    let v4 = <[u8; 4]>::try_from(bytes.as_bytes()).map(IpAddr::from);
                    let v6 = <[u8; 16]>::try_from(bytes.as_bytes()).map(IpAddr::from);
                    identity.hosts.extend(v4.or(v6).map(|address| address.to_string()));
                }
                _ => {}
            }
        }
        identity
    }

    fn parsed(&self) -> Option<x509_cert::TbsCertificate> {
        Some(x509_cert::Certificate::from_der(&self.0.to_der().ok()?).ok()?.tbs_certificate)
    }
}

/// The same certificate with dates that owe nothing to the clock, which may not have been set yet.
/// async-opcua can only count from now. RFC 5280 has the end of 9999 stand for no expiry.
fn without_expiry(certificate: &X509, key: &PrivateKey) -> Result<X509, CryptoError> {
    let mut certificate = x509_cert::Certificate::from_der(certificate.as_byte_string().as_ref())?;
    let not_before = UtcTime::from_unix_duration(VALID_FROM)?.into();
    certificate.tbs_certificate.validity = Validity { not_before, not_after: Time::INFINITY };
    let mut signature = [0; KEY_BITS as usize / 8];
    key.sign_sha256(&certificate.tbs_certificate.to_der()?, &mut signature)?;
    certificate.signature = BitString::from_bytes(&signature)?;
    Ok(X509::from_der(&certificate.to_der()?)?)
}
