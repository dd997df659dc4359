//! The users in the state directory's database.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::path::Path;

use argon2::password_hash::{Output, SaltString};
use argon2::{Argon2, Block, Params, PasswordHash, PasswordHasher};
use pnrt_store::Store;

use crate::{Error, Role};

const SECTION: &str = "users";
pub(super) const MAX_NAME: usize = 64;
const PASSWORD_LENGTH: RangeInclusive<usize> = 8..=256;
/// A hash that costs as much to check as a user's.
const NOBODY: &str = "$argon2id$v=19$m=19456,t=2,p=1$AAAAAAAAAAAAAAAAAAAAAA$AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";
/// Only from this size does glibc always give memory back. What a login needs is less, and would stay.
const OWN_MAPPING: usize = 33 << 20;

/// A user's roles and password hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct User {
    pub(super) roles: BTreeSet<Role>,
    hash: String,
}

impl User {
    fn new(roles: BTreeSet<Role>, password: &str) -> Result<Self, Error> {
        let length = password.chars().count();
        if !PASSWORD_LENGTH.contains(&length) {
            let (least, most) = PASSWORD_LENGTH.into_inner();
            let message = format!("the password has {length} characters; use {least} to {most}");
            return Err(Error::Security(message));
        }
        let hash = hash(password)
            .map_err(|error| Error::Security(format!("cannot hash the password: {error}")))?;
        Ok(Self { roles, hash })
    }

    /// The roles, with commas between them.
    pub fn role_names(&self) -> String {
        Vec::from_iter(self.roles.iter().map(|role| role.name())).join(",")
    }

    /// Whether `password` is that of `user`. It takes as long without a user, to give no name away.
    pub fn verify(user: Option<&Self>, password: &str) -> bool {
        let stored = user.map_or(NOBODY, |user| &user.hash);
        std::hint::black_box(matches(stored, password)) == Some(true) && user.is_some()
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
    opcua::crypto::random::bytes(&mut salt);
    let salt = SaltString::encode_b64(&salt)?;
    Ok(Argon2::default().hash_password(password.as_bytes(), &salt)?.to_string())
}

/// The users of a device, whether or not it runs.
#[derive(Debug)]
pub struct Users(Store);

impl Users {
    /// Opens the database in `state_dir`, making both if need be.
    pub fn open(state_dir: &Path) -> Result<Self, Error> {
        Ok(Self(Store::open_beside(state_dir)?))
    }

    /// All users, by name.
    pub fn all(&self) -> Result<BTreeMap<String, User>, Error> {
        let decode = |(name, bytes): (String, Vec<u8>)| match User::decode(&bytes) {
            Some(user) => Ok((name, user)),
            None => Err(self.0.damaged(format!("the user {name:?} makes no sense")).into()),
        };
        self.0.load(SECTION)?.into_iter().map(decode).collect()
    }

    /// A user who has to exist.
    pub fn get(&self, name: &str) -> Result<User, Error> {
        let unknown = || format!("there is no user {name:?}; `pnrt user list` shows them all");
        self.all()?.remove(name).ok_or_else(|| Error::Security(unknown()))
    }

    /// Refuses a name that is taken or unfit, before anyone types a password for it.
    pub fn check_new(&self, name: &str) -> Result<(), Error> {
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || ".-_@".contains(c));
        let problem = if !is_plain || !(1..=MAX_NAME).contains(&name.chars().count()) {
            format!("{name:?} is no user name; use 1 to {MAX_NAME} letters, digits and . - _ @")
        } else if self.all()?.contains_key(name) {
            format!("the user {name:?} exists; use `pnrt user passwd`, or remove the user first")
        } else {
            return Ok(());
        };
        Err(Error::Security(problem))
    }

    /// Adds a user.
    pub fn add(&mut self, name: &str, roles: BTreeSet<Role>, password: &str) -> Result<(), Error> {
        self.check_new(name)?;
        self.swap(name, None, Some(&User::new(roles, password)?))
    }

    /// Gives `user`, as [`Users::get`] returned it, another password.
    pub fn set_password(&mut self, name: &str, user: &User, password: &str) -> Result<(), Error> {
        self.swap(name, Some(user), Some(&User::new(user.roles.clone(), password)?))
    }

    /// Removes a user.
    pub fn remove(&mut self, name: &str) -> Result<(), Error> {
        self.swap(name, Some(&self.get(name)?), None)
    }

    fn swap(&mut self, name: &str, old: Option<&User>, new: Option<&User>) -> Result<(), Error> {
        let (old, new) = (old.map(User::encode), new.map(User::encode));
        if self.0.swap(SECTION, name, old.as_deref(), new.as_deref())? {
            return Ok(());
        }
        Err(Error::Security(format!("another command has just changed {name:?}; try again")))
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
