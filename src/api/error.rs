//! Gives the errors of the other crates their [`ErrorKind`].

use std::error::Error as StdError;
use std::io;

use pnrt_protocol::device::{ApplicationError, HostError};

use super::{Error, ErrorKind};

/// An error that knows its kind.
pub(crate) trait Classify: StdError + Send + Sync + 'static {
    fn kind(&self) -> ErrorKind;
}

/// The same as the API's error.
pub(crate) fn classified(error: impl Classify) -> Error {
    Error::new(error.kind(), error)
}

pub(crate) fn kind_of_io(error: &io::Error) -> ErrorKind {
    match error.kind() {
        io::ErrorKind::PermissionDenied => ErrorKind::PermissionDenied,
        io::ErrorKind::AddrInUse => ErrorKind::Busy,
        io::ErrorKind::NotFound => ErrorKind::NotFound,
        _ => ErrorKind::Other,
    }
}

impl Classify for pnrt_rt_core::Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NoPort | Self::SeveralPorts(_) | Self::NoPath { .. } | Self::Core { .. } => {
                ErrorKind::Configuration
            }
            Self::NoInterface { .. } => ErrorKind::NotFound,
            Self::InterfaceInUse(_) | Self::UdpPortInUse { .. } => ErrorKind::Busy,
            Self::ThreadDied => ErrorKind::Stopped,
            Self::System { source, .. }
            | Self::Privilege { source, .. }
            | Self::Led { source, .. }
            | Self::Capture { source, .. } => kind_of_io(source),
            Self::Store(error) => error.kind(),
            Self::Host(HostError::Storage(_)) => ErrorKind::Storage,
            Self::Host(HostError::Address(error)) => {
                error.downcast_ref().map_or(ErrorKind::Other, Self::kind)
            }
            _ => ErrorKind::Other,
        }
    }
}

impl Classify for pnrt_store::Error {
    fn kind(&self) -> ErrorKind {
        if matches!(self, Self::InUse(_)) { ErrorKind::Busy } else { ErrorKind::Storage }
    }
}

impl Classify for ApplicationError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NoSubmodule(_) | Self::NotPulled(_) => ErrorKind::NotFound,
            Self::NoController(_) => ErrorKind::NotConnected,
            Self::TooLong(_) => ErrorKind::InvalidInput,
            Self::Busy => ErrorKind::Busy,
        }
    }
}

impl Classify for pnrt_tap::live::Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::Interface(error) => error.kind(),
            Self::Store(error) => error.kind(),
            Self::Panic => ErrorKind::Stopped,
            _ => ErrorKind::Other,
        }
    }
}

#[cfg(feature = "opcua")]
impl Classify for pnrt_ua_layer::Error {
    fn kind(&self) -> ErrorKind {
        if let Self::Store(error) = self { error.kind() } else { ErrorKind::Other }
    }
}
