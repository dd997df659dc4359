//! Why there is no GSDML to be had from a path.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use pnrt_protocol::gsdml;

const UNPACK: &str = "download it again, or unpack it yourself";

/// Names a file, cause and remedy. It can hold any character that a file or its name has.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: Arc<Cause>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error(transparent)]
    Gsdml(#[from] gsdml::Error),
    #[error("cannot read it: {0}; name a readable GSDML file, ZIP or folder")]
    Unreadable(#[from] io::Error),
    #[error("it has gone; name it anew")]
    Gone,
    #[error("it is an installer, or an archive other than ZIP; unpack it first")]
    OtherPackage,
    #[error("it is a ZIP that is cut off or damaged ({0}); {UNPACK}")]
    DamagedZip(#[from] zip::result::ZipError),
    #[error("cannot unpack it: {0}; unpack it yourself")]
    DamagedMember(io::Error),
    #[error("the ZIP has over 256 MiB, or lies within three others; {UNPACK}")]
    ZipTooLarge,
    #[error("the ZIP unpacks to over 1 GiB; {UNPACK}")]
    ContentTooLarge,
    #[error("there is no GSDML; name a GSDML file, its ZIP or its folder")]
    NoGsdml,
    #[error("there is no GSDML for vendor {0:#06X}, device {1:#06X}; add the vendor's file")]
    UnknownDevice(u16, u16),
    /// With a line for the newest file of each.
    #[error("it describes {0} devices; name one of:{1}")]
    SeveralDevices(usize, String),
}

impl Error {
    pub(super) fn new(path: &Path, cause: impl Into<Cause>) -> Self {
        Self { path: path.into(), cause: Arc::new(cause.into()) }
    }
}
