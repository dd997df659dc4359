//! The users in the state directory's database.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;

use argon2::password_hash::{Output, SaltString};
use argon2::{Argon2, Block, Params, PasswordHash, PasswordHasher};
use pnrt_store::Store;

use crate::Role;

const SECTION: &str = "users";
/// The most characters in a user's name.
pub const MAX_NAME: usize = 64;
const PASSWORD_LENGTH: RangeInclusive<usize> = 8..=256;
/// A hash that costs as much to check as a user's.
const NOBODY: &str = "$argon2id$v=19$m=19456,t=2,p=1$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
/// Only from this size does glibc always give memory back. What a login needs is less, and would stay.
const OWN_MAPPING: usize = 33 << 20;

/// Why a user cannot be changed, or cannot log in.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum UserError {
    #[error(transparent)]
    Store(#[from] pnrt_store::Error),
    #[error("{0:?} is no user name; use 1 to {MAX_NAME} letters, digits and . - _ @")]
    Name(String),
    #[error("there is no user {0:?}; `pnrt user list` shows them all")]
    Unknown(String),
    #[error("the user {0:?} exists; use `pnrt user passwd`, or remove the user first")]
    Exists(String),
    #[error("another command has just changed {0:?}; try again")]
    Changed(String),
    #[error("the password has {0} characters; use {least} to {most}", least = PASSWORD_LENGTH.start(), most = PASSWORD_LENGTH.end())]
    PasswordLength(usize),
    #[error("wrong password")]
    WrongPassword,
    #[error("cannot hash the password: {0}")]
    Hash(argon2::password_hash::Error),
    #[error("the check of the password has ended early: {0}")]
    Aborted(#[from] tokio::task::JoinError),
}

/// A user's roles and password hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    /// What the user may do.
    pub roles: BTreeSet<Role>,
    hash: String,
}

impl User {
    fn new(roles: BTreeSet<Role>, password: &str) -> Result<Self, UserError> {
        let length = password.chars().count();
        if !PASSWORD_LENGTH.contains(&length) {
            return Err(UserError::PasswordLength(length));
        }
        Ok(Self { roles, hash: hash(password).map_err(UserError::Hash)? })
    }

    /// The roles, with commas between them.
    pub fn role_names(&self) -> String {
        Vec::from_iter(self.roles.iter().map(|role| role.name())).join(",")
    }

    /// The user that was `found` under a login's name, if `password` is theirs. It takes as long
    /// where none was found, to give no name away.
    pub fn log_in(found: Result<Self, UserError>, password: &str) -> Result<Self, UserError> {
        let stored = found.as_ref().map_or(NOBODY, |user| &user.hash);
        let is_right = std::hint::black_box(matches(stored, password)) == Some(true);
        found.and_then(|user| if is_right { Ok(user) } else { Err(UserError::WrongPassword) })
    }

    fn encode(&self) -> Vec<u8> {
        format!("{} {}", self.role_names(), self.hash).into()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (roles, hash) = str::from_utf8(bytes).ok()?.split_once(' ')?;
        PasswordHash::new(hash).ok()?;
        let roles = roles.split_terminator(',').map(|role| role.parse().ok());
        Some(Self { roles: roles.collect::<Option<_>>()?, hash: hash.into() })
    }
}

fn matches(stored: &str, password: &str) -> Option<bool> {
    let stored = PasswordHash::new(stored).ok()?;
    let (params, wanted, mut salt) = (Params::try_from(&stored).ok()?, stored.hash?, [0; 64]);
    let salt = stored.salt?.decode_b64(&mut salt).ok()?;
    let mut memory = Vec::with_capacity(OWN_MAPPING / Block::SIZE);
    memory.resize(params.block_count(), Block::default());
    let argon2 = Argon2::from(params);
    let found = Output::init_with(wanted.len(), |out| {
        Ok(argon2.hash_password_into_with_memory(password.as_bytes(), salt, out, memory)?)
    });
    Some(found.ok()? == wanted)
}

fn hash(password: &str) -> argon2::password_hash::Result<String> {
    let mut salt = [0; 16];
    getrandom::fill(&mut salt).or(Err(argon2::password_hash::Error::Crypto))?;
    let salt = SaltString::encode_b64(&salt)?;
    Ok(Argon2::default().hash_password(password.as_bytes(), &salt)?.to_string())
}

/// The users of a device, whether or not it runs.
#[derive(Debug)]
pub struct Users(Store);

impl Users {
    /// Opens the database in `state_dir`, making both if need be.
    pub fn open(state_dir: &Path) -> Result<Self, UserError> {
        Ok(Self(Store::open_beside(state_dir)?))
    }

    /// All users, by name.
    pub fn all(&self) -> Result<BTreeMap<String, User>, UserError> {
        let decode = |(name, bytes): (String, Vec<u8>)| match User::decode(&bytes) {
            Some(user) => Ok((name, user)),
            None => Err(self.0.damaged(format!("the user {name:?} makes no sense")).into()),
        };
        self.0.load(SECTION)?.into_iter().map(decode).collect()
    }

    /// A user who has to exist.
    pub fn get(&self, name: &str) -> Result<User, UserError> {
        self.all()?.remove(name).ok_or_else(|| UserError::Unknown(name.into()))
    }

    /// Refuses a name that is taken or unfit, before anyone types a password for it.
    pub fn check_new(&self, name: &str) -> Result<(), UserError> {
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || ".-_@".contains(c));
        if !is_plain || !(1..=MAX_NAME).contains(&name.chars().count()) {
            Err(UserError::Name(name.into()))
        } else if self.all()?.contains_key(name) {
            Err(UserError::Exists(name.into()))
        } else {
            Ok(())
        }
    }

    /// Adds a user.
    pub fn add(
        &mut self,
        name: &str,
        roles: BTreeSet<Role>,
        password: &str,
    ) -> Result<(), UserError> {
        self.check_new(name)?;
        self.swap(name, None, Some(&User::new(roles, password)?))
    }

    /// Gives `user`, as [`Users::get`] returned it, another password.
    pub fn set_password(
        &mut self,
        name: &str,
        user: &User,
        password: &str,
    ) -> Result<(), UserError> {
        self.swap(name, Some(user), Some(&User::new(user.roles.clone(), password)?))
    }

    /// Removes a user.
    pub fn remove(&mut self, name: &str) -> Result<(), UserError> {
        self.swap(name, Some(&self.get(name)?), None)
    }

    fn swap(
        &mut self,
        name: &str,
        old: Option<&User>,
        new: Option<&User>,
    ) -> Result<(), UserError> {
        let (old, new) = (old.map(User::encode), new.map(User::encode));
        if self.0.swap(SECTION, name, old.as_deref(), new.as_deref())? {
            return Ok(());
        }
        Err(UserError::Changed(name.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_name_costs_as_much_as_a_user() {
        let costs = |text: &str| Params::try_from(&PasswordHash::new(text).unwrap()).unwrap();
        assert_eq!(costs(NOBODY), costs(&hash("a password").unwrap()));
        assert_eq!(matches(NOBODY, "a password"), Some(false));
    }
}
