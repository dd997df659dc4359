//! A mistake as the user is told of it.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use pnrt_profiles::config::{Invalid, Step};

use crate::{Error, ErrorKind};

/// Something wrong in a configuration, or worth a warning.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}; {remedy}", self.place())]
pub struct Problem {
    file: Option<PathBuf>,
    /// From 1.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl Problem {
    pub(super) fn new(line: Option<usize>, cause: impl Display, remedy: impl Display) -> Self {
        Self { file: None, line, cause: cause.to_string(), remedy: remedy.to_string() }
    }

    /// From another part's message, which ends in its remedy.
    pub fn of_message(message: impl Display) -> Self {
        let message = message.to_string();
        let (cause, remedy) = message.rsplit_once("; ").unwrap_or((&message, "name another"));
        Self::new(None, cause, remedy)
    }

    /// The same, with a message that begins with this file.
    #[must_use]
    pub fn in_file(self, file: impl AsRef<Path>) -> Self {
        Self { file: Some(file.as_ref().into()), ..self }
    }

    /// In the form that editors can jump to.
    fn place(&self) -> String {
        let line = self.line.map_or(String::new(), |line| format!(":{line}"));
        self.file.as_ref().map_or(String::new(), |file| format!("{}{line}: ", file.display()))
    }
}

#[doc(hidden)]
impl From<Problem> for Error {
    fn from(problem: Problem) -> Self {
        Self::new(ErrorKind::Configuration, problem)
    }
}

/// Without a file, the keys that lead to it stand in for the line: `module[0].signal`.
impl From<Invalid> for Problem {
    fn from(invalid: Invalid) -> Self {
        let path = String::from_iter(invalid.path.iter().map(Step::to_string));
        let prefix = path.strip_prefix('.').map_or(String::new(), |path| format!("{path}: "));
        Self::new(None, prefix + &invalid.cause(None), invalid.remedy)
    }
}

/// For a value that names something which another part has refused.
pub(super) fn unusable(error: impl Display) -> Invalid {
    let Problem { cause, remedy, .. } = Problem::of_message(error);
    Invalid::value(format!("cannot be used: {cause}"), remedy)
}
