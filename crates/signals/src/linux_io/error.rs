//! Why hardware cannot be read or written, each with its remedy.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use pnrt_protocol::model::Number;

pub(crate) type Result<T> = std::result::Result<T, HardwareError>;

#[derive(Debug, thiserror::Error)]
pub enum HardwareError {
    #[error("{bus} has no device {device:?}; load its driver, or set another `device`")]
    NoDevice { bus: PathBuf, device: String },
    #[error("several devices in {bus} are called {device:?}; set `device` to a path")]
    AmbiguousDevice { bus: PathBuf, device: String },
    #[error("cannot read {path}: {source}; {}", remedy(source))]
    Read { path: PathBuf, source: io::Error },
    #[error("cannot write {value} to {path}: {source}; {}", remedy(source))]
    Write { path: PathBuf, value: String, source: io::Error },
    #[error("{path} holds {text:?}, which is no such number; check its driver")]
    Malformed { path: PathBuf, text: String },

    #[error("there is no GPIO chip {0:?}; `gpiodetect` lists them")]
    NoChip(String),
    #[error("{chip} has no line {name:?}; `gpioinfo` lists them")]
    NoLine { chip: String, name: String },
    #[error(
        "cannot use line {line} of {chip}: {source}; \
         see with `gpioinfo` that it is there, free, and open to this user"
    )]
    Gpio { chip: String, line: String, source: Box<gpiocdev::Error> },

    #[error("there is no {0}; check the device, `device` and `channel`")]
    NoChannel(PathBuf),
    #[error("{0} has no scale; set `factor` to the signal of one count")]
    NoScale(PathBuf),
    #[error("{0} has no usable scale; check its driver")]
    UnusableScale(PathBuf),
    #[error(
        "its converter ends at {driven:.3}, short of {wanted:.3}; \
         set `factor` and `offset` to those of its amplifier, or another `signal`"
    )]
    OutOfRange { driven: f64, wanted: f64 },

    #[error("{folder} cannot count beyond {ceiling}; set `ceiling`")]
    LowCeiling { folder: PathBuf, ceiling: u64 },
    #[error(
        "the counter may have wrapped unseen between two polls; \
         set or raise its `ceiling`, or lower the speed or the machine's load"
    )]
    MissedWrap,

    #[error("{value} does not fit {kind}; use another type")]
    DoesNotFit { value: Number, kind: &'static str },
    #[error("it has no outputs; bind it to an input")]
    NoOutputs,
    #[error("its value is no number; check the PLC's program")]
    NotANumber,
    #[error("its device hangs; check that")]
    Hangs,
}

/// An output that may have kept its last value.
#[derive(Debug, thiserror::Error)]
#[error("{output} has not got its substitute value: {source}")]
pub struct SubstituteError {
    pub(super) output: String,
    pub(super) source: HardwareError,
}

fn remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::PermissionDenied => "give this user access, such as by a udev rule",
        ErrorKind::ResourceBusy => "end the program that uses the device or its buffer",
        ErrorKind::InvalidInput => "keep to the values that the device takes",
        _ => "check the device and its driver",
    }
}
