//! The well-known roles of OPC UA.

use std::str::FromStr;

/// A well-known role that a user can be given. Every session may read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Role {
    Observer,
    Operator,
    Engineer,
    Supervisor,
    ConfigureAdmin,
    SecurityAdmin,
}

impl Role {
    /// Every role.
    pub const ALL: [Self; 6] = [
        Self::Observer,
        Self::Operator,
        Self::Engineer,
        Self::Supervisor,
        Self::ConfigureAdmin,
        Self::SecurityAdmin,
    ];

    /// Its name on the command line and in the database.
    pub fn name(self) -> &'static str {
        match self {
            Self::Observer => "observer",
            Self::Operator => "operator",
            Self::Engineer => "engineer",
            Self::Supervisor => "supervisor",
            Self::ConfigureAdmin => "configure-admin",
            Self::SecurityAdmin => "security-admin",
        }
    }
}

/// A word that names no role.
#[derive(Debug, thiserror::Error)]
#[error("use one of: {}", Role::ALL.map(Role::name).join(", "))]
pub struct UnknownRole;

impl FromStr for Role {
    type Err = UnknownRole;

    /// Takes the standard's spelling too, such as `SecurityAdmin`.
    fn from_str(text: &str) -> Result<Self, UnknownRole> {
        let letters = |text: &str| text.trim().replace(['-', '_'], "").to_lowercase();
        let role = Self::ALL.into_iter().find(|role| letters(role.name()) == letters(text));
        role.ok_or(UnknownRole)
    }
}
