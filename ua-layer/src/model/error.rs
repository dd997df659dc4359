//! Mistakes in the type tables, and instances that do not fit them.

/// Why there is no model, or no instance of it.
#[derive(Debug, thiserror::Error)]
pub enum ModelError {
    #[error("namespace {0}, {1}")]
    InNamespace(u16, Box<Self>),
    #[error("line {0}: {1}")]
    AtLine(usize, Box<Self>),
    #[error("cannot be read")]
    Syntax,
    #[error("no {0}")]
    Expected(&'static str),
    #[error("there is no {0} {1}")]
    Unknown(&'static str, String),
    #[error("the name {0} is taken")]
    NameTaken(String),
    #[error("id {0} is taken")]
    IdTaken(u32),
    #[error("too many ids")]
    TooManyIds,
    #[error("too few ids")]
    TooFewIds,
    #[error("{0} has no member {1}")]
    NoMember(String, String),
    #[error("{0} has no value")]
    NoValue(String),
    #[error("{0} does nothing")]
    NoMethod(String),
    /// async-opcua tells why in words.
    #[error("{0}")]
    Definition(String),
}

impl ModelError {
    pub(super) fn at(self, line: usize) -> Self {
        Self::AtLine(line, self.into())
    }
}
