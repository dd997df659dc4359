//! Failures of the machine, each with its remedy.

use std::io;

/// What gives a process all that the device needs.
pub(crate) const PRIVILEGES: &str = "run pnrt as root, or give it its capabilities with `sudo setcap \
    cap_net_raw,cap_net_admin,cap_net_bind_service,cap_bpf,cap_sys_nice,cap_ipc_lock+ep PATH-TO-PNRT`";

/// Why the device cannot start or go on: one sentence with cause and remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

impl From<pnrt_store::Error> for Error {
    fn from(error: pnrt_store::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<pnrt_process_image::SpawnError> for Error {
    fn from(error: pnrt_process_image::SpawnError) -> Self {
        Self(error.to_string())
    }
}

/// Turns the failure of a system call into an [`Error`].
pub(crate) trait Context<T> {
    /// `doing` completes "cannot ...".
    fn context(self, doing: impl std::fmt::Display) -> Result<T, Error>;

    /// The same, for a call that needs `capability`.
    fn needs(self, capability: &str, doing: impl std::fmt::Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, doing: impl std::fmt::Display) -> Result<T, Error> {
        self.map_err(|error| Error(format!("cannot {doing}: {}", error.into())))
    }

    fn needs(self, capability: &str, doing: impl std::fmt::Display) -> Result<T, Error> {
        match self.map_err(Into::into) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                Err(Error(format!("cannot {doing} without {capability}; {PRIVILEGES}")))
            }
            other => other.context(doing),
        }
    }
}
