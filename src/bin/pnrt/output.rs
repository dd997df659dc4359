//! What the commands print: results, warnings and errors.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::process::ExitCode;

use super::{Failure, printable};

/// [`printable`] for a message that may have several lines.
pub(super) fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

pub(super) fn error_line(error: impl std::fmt::Display) -> String {
    format!("error: {}\n", printable_lines(&error.to_string()))
}

pub(super) fn fail(error: impl std::fmt::Display) -> ExitCode {
    _ = io::stderr().write_all(error_line(error).as_bytes());
    ExitCode::FAILURE
}

/// Prints a line, as [`print`] does.
pub(super) fn say(line: impl std::fmt::Display) -> Result<(), Failure> {
    stream(line).map(drop)
}

/// The same, and says whether anybody is still reading.
pub(super) fn stream(line: impl std::fmt::Display) -> Result<bool, Failure> {
    outcome(writeln!(io::stdout(), "{line}"))
}

/// Writes to standard output. A reader that has gone is no failure, but a full disk is.
pub(super) fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::new(io::stdout().lock());
    outcome(write(&mut out).and_then(|()| out.flush())).map(drop)
}

/// Whether anybody is still reading, or else the failure.
pub(super) fn outcome(written: io::Result<()>) -> Result<bool, Failure> {
    match written {
        Err(ref error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}; send it elsewhere").into())
        }
        _ => Ok(written.is_ok()),
    }
}

pub(super) fn warn(message: &str) {
    _ = writeln!(io::stderr(), "warning: {}", printable_lines(message));
}
