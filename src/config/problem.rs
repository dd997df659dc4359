//! A mistake as the user is told of it.

use std::fmt::Display;
use std::path::Path;

use pnrt_profiles::config::{Invalid, Step};

/// Something wrong in a configuration, or worth a warning.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}; {remedy}")]
pub struct Problem {
    /// From 1.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl Problem {
    pub(super) fn new(line: Option<usize>, cause: impl Display, remedy: impl Display) -> Self {
        Self { line, cause: cause.to_string(), remedy: remedy.to_string() }
    }

    /// From another part's message, which ends in its remedy.
    pub fn of_message(message: &str) -> Self {
        let (cause, remedy) = message.rsplit_once("; ").unwrap_or((message, "name another"));
        Self::new(None, cause, remedy)
    }

    /// The message, in the form that editors can jump to.
    pub fn in_file(&self, file: &Path) -> String {
        let line = self.line.map_or(String::new(), |line| format!(":{line}"));
        format!("{}{line}: {self}", file.display())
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
    let Problem { cause, remedy, .. } = Problem::of_message(&error.to_string());
    Invalid::value(format!("cannot be used: {cause}"), remedy)
}
