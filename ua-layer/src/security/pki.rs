//! The certificate folders in the state directory.
//!
//! async-opcua looks into `trusted` and `rejected` for each new session, and puts an unknown
//! client's certificate into the latter.

use std::cmp::Reverse;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use opcua::crypto::{CertificateStore, PrivateKey};
use opcua::server::ServerBuilder;
use pnrt_access::secrets;
use pnrt_store::{create_private, make_private};

use super::certificate::CryptoError;
use crate::{Certificate, Identity};

const CERTIFICATE: &str = "certificate.der";
const KEY: &str = "key.pem";
/// Anyone who reaches the port can add to the rejected certificates.
const MAX_REJECTED: usize = 100;

/// Why the certificates cannot be used or changed.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum PkiError {
    #[error(
        "cannot use {}: {source}; act as the user that runs the device, and check that the disk \
         is writable and has room", .path.display()
    )]
    Folder { path: PathBuf, source: io::Error },
    #[error(transparent)]
    File(#[from] secrets::Error),
    #[error(
        "{0:?} is neither a file nor a known client's thumbprint; let the client try to connect, \
         and see `pnrt cert list`"
    )]
    UnknownClient(String),
    #[error("cannot make a certificate: {0}")]
    Making(#[source] CryptoError),
    #[error(
        "{} has no readable {CERTIFICATE} with its {KEY}, and has been left as it is; restore them \
         from a backup, or run `pnrt cert renew CONFIG`", .0.display()
    )]
    NoPair(PathBuf),
    #[error("{} has gone or is empty, so no secure client can connect; put it back", .0.display())]
    Gone(PathBuf),
}

/// What a certificate is to the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrustState {
    /// The server's own.
    Own,
    /// The server's own from its next start.
    Next,
    /// That of a client that is let in.
    Trusted,
    /// That of a client that is not.
    Rejected,
}

impl TrustState {
    /// Also the name of its folder.
    pub fn name(self) -> &'static str {
        match self {
            Self::Own => "own",
            Self::Next => "next",
            Self::Trusted => "trusted",
            Self::Rejected => "rejected",
        }
    }
}

/// The certificates of a device, whether or not it runs.
#[derive(Debug)]
pub struct Pki(PathBuf);

impl Pki {
    /// Makes the folders in `state_dir` if need be, for their owner alone.
    pub fn open(state_dir: &Path) -> Result<Self, PkiError> {
        let pki = Self(state_dir.join("pki"));
        for state in [TrustState::Trusted, TrustState::Rejected] {
            make_private(&pki.folder(state)).map_err(|error| pki.unusable(error))?;
        }
        Ok(pki)
    }

    /// The server's certificate.
    pub fn own(&self) -> Result<Certificate, PkiError> {
        Ok(Certificate::read(&self.folder(TrustState::Own).join(CERTIFICATE))?)
    }

    /// All certificates; the newest first among those of one state.
    pub fn list(&self) -> Result<Vec<(TrustState, Certificate)>, PkiError> {
        let mut list = Vec::new();
        for state in [TrustState::Own, TrustState::Next, TrustState::Trusted, TrustState::Rejected]
        {
            let files = self.files(state).map_err(|error| self.unusable(error))?;
            let certificates = files.iter().filter_map(|file| Certificate::read(file).ok());
            list.extend(certificates.map(|certificate| (state, certificate)));
        }
        Ok(list)
    }

    /// The client's certificate with this thumbprint.
    pub fn client(&self, thumbprint: &str) -> Result<Certificate, PkiError> {
        let digits = thumbprint.replace(|c: char| !c.is_alphanumeric(), "");
        let found = self.list()?.into_iter().find(|(state, certificate)| {
            matches!(state, TrustState::Trusted | TrustState::Rejected)
                && certificate.thumbprint().eq_ignore_ascii_case(&digits)
        });
        let (_, certificate) = found.ok_or_else(|| PkiError::UnknownClient(thumbprint.into()))?;
        Ok(certificate)
    }

    /// Lets a client in.
    pub fn trust(&self, client: &Certificate) -> Result<(), PkiError> {
        self.move_client(client, TrustState::Rejected, TrustState::Trusted)
    }

    /// Shuts a client out.
    pub fn reject(&self, client: &Certificate) -> Result<(), PkiError> {
        self.move_client(client, TrustState::Trusted, TrustState::Rejected)
    }

    /// Makes the key and the certificate for the next start. They cannot replace those of a running
    /// server, which reads its files for each connection but announces what it read at its start.
    pub fn renew(&self, identity: &Identity) -> Result<Certificate, PkiError> {
        let (certificate, key) = Certificate::make(identity).map_err(PkiError::Making)?;
        let draft = self.draft();
        let store = || {
            make_private(&draft)?;
            write(&draft.join(KEY), key.as_bytes())?;
            write(&draft.join(CERTIFICATE), certificate.0.as_byte_string().as_ref())?;
            File::open(&draft)?.sync_all()?;
            self.replace(TrustState::Next, &draft)
        };
        store().inspect_err(|_| _ = fs::remove_dir_all(&draft)).map_err(|it| self.unusable(it))?;
        Ok(certificate)
    }

    /// The certificate to start with: the renewed one, the last one, or else a new one.
    pub(super) fn start(&self, identity: &Identity) -> Result<Certificate, PkiError> {
        let (own, next) = (self.folder(TrustState::Own), self.folder(TrustState::Next));
        if !own.exists() && !next.exists() {
            self.renew(identity)?;
        }
        if !next.exists() && self.own().is_ok_and(|own| own.was_never_valid()) {
            let cause = "the OPC UA certificate was made at a wrong clock and has never been valid";
            match self.renew(identity) {
                Ok(_) => {
                    tracing::warn!("{cause}, so it is replaced; have clients trust the new one")
                }
                Err(error) => tracing::warn!("{cause}, but: {error}"),
            }
        }
        if next.exists() {
            self.replace(TrustState::Own, &next).map_err(|error| self.unusable(error))?;
        }
        let pair = self.own().ok().zip(PrivateKey::read_pem_file(&own.join(KEY)).ok());
        let pair = pair.filter(|(certificate, key)| certificate.belongs_to(key));
        pair.map(|(certificate, _)| certificate).ok_or(PkiError::NoPair(own))
    }

    pub(super) fn apply(&self, builder: ServerBuilder) -> ServerBuilder {
        let own = Path::new(TrustState::Own.name());
        let builder = builder.pki_dir(&self.0).trust_client_certs(false).check_cert_time(true);
        builder.certificate_path(own.join(CERTIFICATE)).private_key_path(own.join(KEY))
    }

    /// async-opcua reads the server's files for each connection, and panics without them.
    pub(super) fn check_own(&self) -> Result<(), PkiError> {
        let files = [CERTIFICATE, KEY].map(|name| self.folder(TrustState::Own).join(name));
        let gone = files.into_iter().find(|file| !file.metadata().is_ok_and(|it| it.len() > 0));
        gone.map_or(Ok(()), |file| Err(PkiError::Gone(file)))
    }

    pub(super) fn trusts(&self, client: &Certificate) -> bool {
        self.file(TrustState::Trusted, client).exists()
    }

    /// Forgets the oldest rejected certificates, and returns the files of the others.
    pub(super) fn prune_rejected(&self) -> io::Result<Vec<PathBuf>> {
        let mut files = self.files(TrustState::Rejected)?;
        // A full disk leaves empty ones, whose names shut out clients that nobody could list.
        let is_empty = |file: &mut PathBuf| file.metadata().is_ok_and(|it| it.len() == 0);
        files.extract_if(.., is_empty).for_each(|file| _ = fs::remove_file(file));
        files.drain(MAX_REJECTED.min(files.len())..).try_for_each(fs::remove_file)?;
        Ok(files)
    }

    fn folder(&self, state: TrustState) -> PathBuf {
        self.0.join(state.name())
    }

    fn file(&self, state: TrustState, client: &Certificate) -> PathBuf {
        self.folder(state).join(CertificateStore::cert_file_name(&client.0))
    }

    /// Where files are written before they get their name, so that nobody reads half of one.
    fn draft(&self) -> PathBuf {
        self.0.join(format!("draft-{}", std::process::id()))
    }

    /// The newest first.
    fn files(&self, state: TrustState) -> io::Result<Vec<PathBuf>> {
        let entries = or_absent(fs::read_dir(self.folder(state)))?.into_iter().flatten();
        let mut files = Vec::from_iter(entries.flatten().map(|entry| entry.path()));
        files.sort_by_cached_key(|file| Reverse(file.metadata().and_then(|it| it.modified()).ok()));
        Ok(files)
    }

    fn move_client(
        &self,
        client: &Certificate,
        from: TrustState,
        to: TrustState,
    ) -> Result<(), PkiError> {
        let attempt = || {
            let draft = self.draft().with_extension("der");
            write(&draft, client.0.as_byte_string().as_ref())?;
            fs::rename(draft, self.file(to, client))?;
            or_absent(fs::remove_file(self.file(from, client)))?;
            [to, from].iter().try_for_each(|&folder| File::open(self.folder(folder))?.sync_all())
        };
        attempt().map_err(|error| self.unusable(error))
    }

    fn replace(&self, state: TrustState, folder: &Path) -> io::Result<()> {
        or_absent(fs::remove_dir_all(self.folder(state)))?;
        fs::rename(folder, self.folder(state))?;
        File::open(&self.0)?.sync_all()
    }

    fn unusable(&self, source: io::Error) -> PkiError {
        PkiError::Folder { path: self.0.clone(), source }
    }
}

fn write(path: &Path, bytes: &[u8]) -> io::Result<()> {
    or_absent(fs::remove_file(path))?;
    let mut file = create_private(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

fn or_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
