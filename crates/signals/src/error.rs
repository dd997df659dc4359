//! The error of the public API, and the causes that this crate has for one.

use std::error::Error as StdError;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::{fmt, io};

use pnrt_process_image::SpawnError;

/// What has gone wrong. It displays as one sentence with cause and remedy.
///
/// Its [kind](Self::kind) is for programs to act on, and its [source](StdError::source) is the
/// failure behind it, such as an [`io::Error`].
pub struct Error {
    kind: ErrorKind,
    cause: Box<dyn StdError + Send + Sync>,
}

// Its cause is never changed, so a panic cannot leave it half done.
impl UnwindSafe for Error {}
impl RefUnwindSafe for Error {}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A description or a configuration is wrong, or those of two devices contradict each other.
    Configuration,
    /// There is nothing of that name or at that address.
    NotFound,
    /// An argument does not fit, such as a signal of another type or direction.
    InvalidInput,
    /// Another has it now, such as an input that has a writer.
    Busy,
    /// The process lacks a privilege or a permission.
    PermissionDenied,
    /// No controller exchanges data with the submodule.
    NotConnected,
    /// The state directory cannot be used.
    Storage,
    /// The device does not run, or no longer.
    Stopped,
    /// Any other failure. A later release may give it a kind of its own.
    Other,
}

impl Error {
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self { kind, cause: cause.into() }
    }

    #[doc(hidden)]
    pub fn other(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        Self::new(ErrorKind::Other, cause)
    }

    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)
    }
}

/// The same sentence, since this is what a `main` that returns an error prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.cause.source()
    }
}

#[doc(hidden)]
impl From<SpawnError> for Error {
    fn from(error: SpawnError) -> Self {
        Self::other(error)
    }
}

/// A `signal` is a full name.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SignalError {
    #[error("there is no signal {name:?}; {suggestion}")]
    Unknown { name: String, suggestion: String },
    #[error("there is no signal number {0}; write an input of a device")]
    UnknownNumber(usize),
    #[error("several signals are called {name:?}; name one, as in {examples}")]
    Ambiguous { name: String, examples: String },
    #[error("{set} has {values} values, but {names} signals are named; name one for each")]
    Count { set: &'static str, values: usize, names: usize },
    #[error("the signal {signal:?} has the type {actual}; use `{rust}` for it")]
    Type { signal: String, actual: String, rust: String },
    #[error("the signal {0:?} is named twice; remove one")]
    NamedTwice(String),
    #[error("the signal {0:?} is an output of the controller; write an input of a device")]
    Output(String),
    #[error("the signal {0:?} can only be read; write an input of a device")]
    ReadOnly(String),
    #[error("the signal {0:?} is no output of the controller; use a reader for it")]
    NoOutput(String),
    #[error("a writer has no signal; name at least one")]
    EmptySet,
    #[error("the signal {signal:?} is written by {holder}; an input has one writer at a time")]
    Claimed { signal: String, holder: String },
    #[error("writers come and go faster than the cycle; keep one for longer")]
    TooManyWriters,
}

impl From<SignalError> for Error {
    fn from(error: SignalError) -> Self {
        let kind = match error {
            SignalError::Unknown { .. } | SignalError::UnknownNumber(_) => ErrorKind::NotFound,
            SignalError::Claimed { .. } | SignalError::TooManyWriters => ErrorKind::Busy,
            _ => ErrorKind::InvalidInput,
        };
        Self::new(kind, error)
    }
}

/// Failures at either end of the socket.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SharedMemoryError {
    #[error("cannot make the memory for the signals: {0}; it needs Linux 5.1")]
    Create(#[source] io::Error),
    #[error("there is no group {0:?}; add it, or set another `group`")]
    UnknownGroup(String),
    #[error("cannot offer shared memory at {0}: {1}; {remedy}", remedy = listen_remedy(.1))]
    Listen(PathBuf, #[source] io::Error),
    #[error("cannot reach the device at {0}: {1}; {remedy}", remedy = connect_remedy(.1))]
    Connect(PathBuf, #[source] io::Error),
    #[error("it has {0} clients already")]
    TooManyClients(usize),
    #[error("the device has been restarted; connect anew")]
    Restarted,
    #[error("this connection has its inputs; open another for more")]
    SecondClaim,
    #[error("this is no claim of inputs; name at least one")]
    MalformedClaim,
    #[error("cannot use the mailbox: {0}; connect anew")]
    Mailbox(#[source] io::Error),
}

impl From<SharedMemoryError> for Error {
    fn from(error: SharedMemoryError) -> Self {
        let cause = error.source().and_then(|it| it.downcast_ref()).map(io::Error::kind);
        let kind = match (&error, cause) {
            (_, Some(io::ErrorKind::PermissionDenied)) => ErrorKind::PermissionDenied,
            (_, Some(io::ErrorKind::AddrInUse)) => ErrorKind::Busy,
            (SharedMemoryError::UnknownGroup(_), _) => ErrorKind::NotFound,
            (
                SharedMemoryError::Connect(..),
                Some(io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused),
            )
            | (SharedMemoryError::Restarted, _) => ErrorKind::Stopped,
            _ => ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

fn listen_remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::AddrInUse => "another device or file is there, so set another `socket`",
        _ => "set `socket` to a path that this user can write, and `group` to one that it is in",
    }
}

fn connect_remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::PermissionDenied => {
            "run as the device's user, or set `group` under [shared_memory]"
        }
        _ => "see that it runs, with this `socket` under [shared_memory]",
    }
}
