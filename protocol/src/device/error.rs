//! Why the device does not do what a controller, the application or the device itself has asked.

use crate::model::Address;
use crate::wire::Malformed;
use crate::wire::status::Error;

/// What the host could not do. Its own error tells the cause and the remedy.
#[derive(Debug, thiserror::Error)]
pub enum HostError {
    /// Give the interface an address.
    #[error(transparent)]
    Address(Box<dyn std::error::Error + Send + Sync>),
    /// Make something survive a power loss.
    #[error(transparent)]
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

/// Why the application's request was not carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ApplicationError {
    /// Nothing is plugged there.
    #[error("nothing is plugged in {0}")]
    NoSubmodule(Address),
    /// Nothing was pulled from there.
    #[error("nothing was pulled from {0}")]
    NotPulled(Address),
    /// A process alarm has nobody to go to.
    #[error("no controller exchanges data with {0}")]
    NoController(Address),
    /// The payload is longer than the controller takes.
    #[error("the controller takes at most {0} bytes in an alarm")]
    TooLong(usize),
    /// The controller has not acknowledged the earlier alarms.
    #[error("too many alarms wait for the controller; try again later")]
    Busy,
}

pub(super) type Result<T = (), E = Refusal> = std::result::Result<T, E>;

/// Why a call is refused: the code for the wire, and plain words for the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// For the wire.
    pub error: Error,
    /// For the log.
    pub reason: String,
}

/// Returns a [`Refusal`].
macro_rules! bail {
    ($error:expr, $($reason:tt)+) => {
        return Err($crate::device::Refusal::new($error, format!($($reason)+)))
    };
}

/// Returns a [`Refusal`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $error:expr, $($reason:tt)+) => {
        if !$condition {
            $crate::device::error::bail!($error, $($reason)+);
        }
    };
}
pub(super) use {bail, ensure};

impl Refusal {
    /// A refusal with this code and reason.
    pub fn new(error: Error, reason: impl ToString) -> Self {
        Self { error, reason: reason.to_string() }
    }
}

impl From<HostError> for Refusal {
    fn from(error: HostError) -> Self {
        Self::new(Error::WRITE_FAILED, error)
    }
}

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Self {
        Self::new(Error::INVALID_PARAMETER, "its blocks are not what this record holds")
    }
}
