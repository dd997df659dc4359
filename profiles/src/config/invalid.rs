//! A mistake in the settings. It knows the keys that lead to it, by which a file can tell its line.

use std::fmt::{self, Display};

/// What settings lead to.
pub type Result<T> = std::result::Result<T, Invalid>;

/// Something wrong in the settings, or worth a warning.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}; {remedy}", self.cause(None))]
pub struct Invalid {
    /// The way to it. It grows at the front as the error is passed outwards.
    pub path: Vec<Step>,
    fault: Fault,
    /// What to do about it.
    pub remedy: String,
}

/// One step into a table or a list.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Step {
    Key(String),
    Item(usize),
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Fault {
    Table(String),
    Value(String),
    MissingKey(String),
    UnknownKey,
}

impl Invalid {
    fn new(fault: Fault, remedy: impl Display) -> Self {
        Self { path: Vec::new(), fault, remedy: remedy.to_string() }
    }

    /// In the table at hand as a whole.
    pub fn table(cause: impl Display, remedy: impl Display) -> Self {
        Self::new(Fault::Table(cause.to_string()), remedy)
    }

    /// In the value at hand. `fault` completes "`key = value` ...".
    pub fn value(fault: impl Display, remedy: impl Display) -> Self {
        Self::new(Fault::Value(fault.to_string()), remedy)
    }

    /// In the [value](Self::value) of a key of the table at hand.
    pub fn key(key: &str, fault: impl Display, remedy: impl Display) -> Self {
        Self::value(fault, remedy).at(key)
    }

    /// The table at hand lacks a key.
    pub fn missing(key: &str, example: &str) -> Self {
        Self::new(Fault::MissingKey(key.into()), format!("add a line such as `{key} = {example}`"))
    }

    /// The table at hand has a key that it cannot have.
    pub fn unknown(key: &str, remedy: impl Display) -> Self {
        Self::new(Fault::UnknownKey, remedy).at(key)
    }

    /// The same, seen from one step further out.
    #[must_use]
    pub fn at(mut self, step: impl Into<Step>) -> Self {
        self.path.insert(0, step.into());
        self
    }

    /// What is wrong. A file can tell how the value is `written`.
    pub fn cause(&self, written: Option<&str>) -> String {
        let mut keys = self.path.iter().rev().filter_map(|step| match step {
            Step::Key(key) => Some(shortened(key)),
            Step::Item(_) => None,
        });
        let (last, outer) = (keys.next(), keys.next());
        let key = last.as_deref().unwrap_or_default();
        let title =
            |key: &Option<_>| key.as_ref().map_or("the file".into(), |it| format!("[{it}]"));
        match (&self.fault, written) {
            (Fault::Table(cause), _) => cause.clone(),
            (Fault::Value(fault), Some(value)) => format!("`{key} = {value}` {fault}"),
            (Fault::Value(fault), None) => format!("`{key}` {fault}"),
            (Fault::MissingKey(missing), _) => format!("{} has no `{missing}`", title(&last)),
            (Fault::UnknownKey, _) => format!("unknown key `{key}` in {}", title(&outer)),
        }
    }
}

fn shortened(key: &str) -> String {
    format!("{key:.80}").escape_debug().to_string()
}

impl Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, ".{}", shortened(key)),
            Self::Item(index) => write!(f, "[{index}]"),
        }
    }
}

impl From<&str> for Step {
    fn from(key: &str) -> Self {
        Self::Key(key.into())
    }
}

impl From<usize> for Step {
    fn from(index: usize) -> Self {
        Self::Item(index)
    }
}
