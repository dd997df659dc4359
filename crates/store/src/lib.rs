//! The state directory: one SQLite database with a format version.
//!
//! A write returns once it is on the disk. A database that cannot be understood is never changed.

#![forbid(unsafe_code)]

mod disk;
mod events;
mod outdated;
mod private;

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags, TransactionBehavior, ffi};

pub use disk::trouble;
pub use events::{Entry, Span};
pub use private::{create_private, make_private};

const DATABASE: &str = "pnrt.db";
/// "pnrt", in the header of the database.
const APPLICATION_ID: i32 = 0x706E_7274;
/// How long one connection waits for the transaction of another.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
/// Step `n` takes a database from format `n` to `n + 1`. Released steps never change.
const MIGRATIONS: [&str; 1] = ["CREATE TABLE settings (
    section TEXT NOT NULL,
    key TEXT NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (section, key)
) STRICT, WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    time INTEGER NOT NULL,
    body BLOB NOT NULL
) STRICT;
CREATE INDEX events_by_kind ON events (kind);
CREATE INDEX events_by_time ON events (time)"];

/// The format that this release writes.
pub const FORMAT: u32 = MIGRATIONS.len() as u32;

/// The values of one owner, by key.
pub type Section = BTreeMap<String, Vec<u8>>;

/// Why the state directory cannot be used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot use the state directory {}: {source}; name a writable one with --state-dir", .path.display())]
    Directory { path: PathBuf, source: io::Error },
    #[error("another pnrt is using the state directory {}; stop it, or name another with --state-dir", .0.display())]
    InUse(PathBuf),
    #[error(
        "{} is damaged ({cause}) and has been left as it is; restore it from a backup, \
         or move it away to start with factory settings", .path.display()
    )]
    Damaged { path: PathBuf, cause: String },
    #[error(
        "{} has format {format}, and this pnrt knows formats up to {FORMAT}; it has been left as it is; \
         install the newer pnrt again, or name another directory with --state-dir", .path.display()
    )]
    Newer { path: PathBuf, format: u32 },
    #[error("{} has been replaced or removed while pnrt runs, so nothing is stored; restart pnrt", .0.display())]
    Replaced(PathBuf),
    #[error("cannot read or write {}: {source}; {}", .path.display(), remedy(.source))]
    Access { path: PathBuf, source: rusqlite::Error },
}

/// Whether a device runs in `directory`.
pub fn is_in_use(directory: &Path) -> bool {
    File::open(directory)
        .is_ok_and(|it| matches!(it.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// An open state directory.
#[derive(Debug)]
pub struct Store {
    connection: Connection,
    path: PathBuf,
    /// What `path` led to when it was opened.
    file: Option<disk::FileId>,
    _lock: Option<File>,
}

impl Store {
    /// Opens `directory` for the one device that may run in it. It and the database are made if
    /// need be, for their owner alone.
    pub fn open(directory: &Path) -> Result<Self, Error> {
        let unusable = |source| Error::Directory { path: directory.into(), source };
        make_private(directory).map_err(unusable)?;
        let lock = File::open(directory).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(directory.into()),
            TryLockError::Error(source) => unusable(source),
        })?;
        let store = Self { _lock: Some(lock), ..Self::open_beside(directory)? };
        disk::note_opened(&store.path, store.file);
        Ok(store)
    }

    /// Like [`Store::open`], whether or not a device runs in `directory`. For sections that the
    /// device does not write; transactions wait for each other.
    pub fn open_beside(directory: &Path) -> Result<Self, Error> {
        let unusable = |source| Error::Directory { path: directory.into(), source };
        make_private(directory).map_err(unusable)?;
        let path = directory.join(DATABASE);
        // Never opens a file that exists: closing it would drop SQLite's locks in this process.
        match create_private(&path) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(unusable(error))?,
            _ => {}
        }
        let connection = connect(&path).map_err(|source| explain(&path, source))?;
        let mut store = Self { connection, file: disk::file_id(&path), path, _lock: None };
        let format = store.check()?;
        store.migrate(format).map_err(|source| explain(&store.path, source))?;
        Ok(store)
    }

    /// A store for a server without a state directory.
    pub fn in_memory() -> Result<Self, Error> {
        let path = PathBuf::from(":memory:");
        let connection = Connection::open_in_memory().map_err(|source| explain(&path, source))?;
        let mut store = Self { connection, path, file: None, _lock: None };
        store.migrate(0).map_err(|source| explain(&store.path, source))?;
        Ok(store)
    }

    /// The values of `section`.
    pub fn load(&self, section: &str) -> Result<Section, Error> {
        let select = || -> rusqlite::Result<Section> {
            // A user who is removed from a backup that has been put in place must be gone here too.
            let is_replaced = self.file.is_some() && self.file != disk::file_id(&self.path);
            let anew = is_replaced.then(|| connect(&self.path)).transpose()?;
            let connection = anew.as_ref().unwrap_or(&self.connection);
            let mut statement =
                connection.prepare("SELECT key, value FROM settings WHERE section = ?")?;
            statement.query_map([section], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
        };
        select().map_err(|source| explain(&self.path, source))
    }

    /// Replaces all values of `section`, or none.
    pub fn replace(&mut self, section: &str, values: &Section) -> Result<(), Error> {
        self.write(|connection| {
            let transaction = connection.transaction()?;
            transaction.execute("DELETE FROM settings WHERE section = ?", [section])?;
            for (key, value) in values {
                transaction
                    .execute("INSERT INTO settings VALUES (?, ?, ?)", (section, key, value))?;
            }
            transaction.commit()
        })
    }

    /// Sets one value.
    pub fn set(&mut self, section: &str, key: &str, value: &[u8]) -> Result<(), Error> {
        let sql = "INSERT OR REPLACE INTO settings VALUES (?, ?, ?)";
        self.write(|connection| connection.execute(sql, (section, key, value))).map(drop)
    }

    /// Sets one value, or with `None` removes it, provided that it is still `old`. Returns whether
    /// it was, so that two writers cannot undo each other's work.
    pub fn swap(
        &mut self,
        section: &str,
        key: &str,
        old: Option<&[u8]>,
        new: Option<&[u8]>,
    ) -> Result<bool, Error> {
        let (sql, values): (_, &[&dyn rusqlite::ToSql]) = match (old, new) {
            (None, None) => return Ok(!self.load(section)?.contains_key(key)),
            (None, Some(_)) => {
                ("INSERT OR IGNORE INTO settings VALUES (?, ?, ?)", &[&section, &key, &new])
            }
            (Some(_), None) => (
                "DELETE FROM settings WHERE section = ? AND key = ? AND value = ?",
                &[&section, &key, &old],
            ),
            (Some(_), Some(_)) => (
                "UPDATE settings SET value = ? WHERE section = ? AND key = ? AND value = ?",
                &[&new, &section, &key, &old],
            ),
        };
        self.write(|connection| connection.execute(sql, values)).map(|rows| rows == 1)
    }

    /// Every change goes through here, so that [`trouble`] hears of one that fails.
    fn write<T>(
        &mut self,
        change: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let attempt = || {
            // A connection that was opened on a read-only disk stays so, even if the disk does not.
            if self.connection.is_readonly(MAIN_DB)? {
                self.connection = connect(&self.path)?;
            }
            change(&mut self.connection)
        };
        let result = attempt().map_err(|source| explain(&self.path, source));
        result.inspect_err(|error| disk::note_failure(&self.path, error.to_string()))
    }

    /// The error for content that makes no sense to its owner.
    pub fn damaged(&self, cause: String) -> Error {
        Error::Damaged { path: self.path.clone(), cause }
    }

    /// The format of the database, which is 0 if it is empty.
    fn check(&self) -> Result<u32, Error> {
        let sql = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
                   FROM pragma_application_id, pragma_user_version";
        let header = self.connection.query_row(sql, [], |row| <(i32, u32, u32)>::try_from(row));
        let format = match header.map_err(|source| explain(&self.path, source))? {
            (0, 0, 0) => 0,
            (APPLICATION_ID, format @ 1..=FORMAT, _) => format,
            (APPLICATION_ID, format @ 1.., _) => {
                return Err(Error::Newer { path: self.path.clone(), format });
            }
            _ => return Err(self.damaged("it is another program's database".into())),
        };
        let verdict = self
            .connection
            .query_row("PRAGMA integrity_check(1)", [], |row| row.get::<_, String>(0));
        match verdict.map_err(|source| explain(&self.path, source))? {
            verdict if verdict == "ok" => Ok(format),
            verdict => Err(self.damaged(verdict.replace('\n', " "))),
        }
    }

    fn migrate(&mut self, format: u32) -> rusqlite::Result<()> {
        if format == FORMAT {
            return Ok(());
        }
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have been quicker.
        let format: u32 = transaction.pragma_query_value(None, "user_version", |row| row.get(0))?;
        let Some(steps) = MIGRATIONS.get(format as usize..) else { return Ok(()) };
        steps.iter().try_for_each(|step| transaction.execute_batch(step))?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", FORMAT)?;
        transaction.commit()
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_CREATE);
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // EXTRA also syncs the directory, without which a power loss can undo the last commit.
    connection.pragma_update(None, "synchronous", "EXTRA")?;
    Ok(connection)
}

fn remedy(source: &rusqlite::Error) -> &'static str {
    match source.sqlite_error_code() {
        Some(ErrorCode::DatabaseBusy) => "close the program that holds it",
        Some(ErrorCode::CannotOpen) => {
            "check that the disk is writable and has room, and that pnrt may open more files"
        }
        _ => "check that the disk is writable and has room",
    }
}

fn explain(path: &Path, source: rusqlite::Error) -> Error {
    if source
        .sqlite_error()
        .is_some_and(|it| it.extended_code.get() == ffi::SQLITE_READONLY_DBMOVED)
    {
        return Error::Replaced(path.into());
    }
    match source.sqlite_error_code() {
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt | ErrorCode::Unknown) | None => {
            Error::Damaged { path: path.into(), cause: source.to_string() }
        }
        Some(_) => Error::Access { path: path.into(), source },
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn filled() -> (tempfile::TempDir, Section) {
        let directory = tempfile::tempdir().unwrap();
        let values = Section::from([
            ("name".into(), b"x'); DROP TABLE settings;".into()),
            ("empty".into(), vec![]),
        ]);
        Store::open(directory.path()).unwrap().replace("device", &values).unwrap();
        (directory, values)
    }

    #[test]
    fn values_survive_and_are_private() {
        let (directory, values) = filled();
        let store = Store::open(directory.path()).unwrap();
        assert_eq!(store.load("device").unwrap(), values);
        assert_eq!(store.load("other").unwrap(), Section::new());
        let mode = fs::metadata(directory.path().join(DATABASE)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600);
    }

    #[test]
    fn a_directory_has_one_user() {
        let (directory, _) = filled();
        let first = Store::open(directory.path()).unwrap();
        assert!(matches!(Store::open(directory.path()), Err(Error::InUse(_))));
        drop(first);
        assert!(Store::open(directory.path()).is_ok());
    }

    #[test]
    fn writers_beside_the_device_fail_neither_it_nor_each_other() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path();
        std::thread::scope(|scope| {
            for writer in 0..2 {
                scope.spawn(move || {
                    for round in 0..10 {
                        let (mut store, key) = (Store::open_beside(path).unwrap(), [writer, round]);
                        assert!(store.swap("users", &format!("{key:?}"), None, Some(b"")).unwrap());
                    }
                });
            }
            let mut device = Store::open(path).unwrap();
            for round in 0..20 {
                device.replace("device", &Section::from([("name".into(), vec![round])])).unwrap();
            }
        });
        assert_eq!(Store::open(path).unwrap().load("users").unwrap().len(), 20);
    }

    #[test]
    fn a_backup_that_is_put_in_place_is_not_overwritten_and_asks_for_a_restart() {
        let ((directory, _), (backup, values)) = (filled(), filled());
        let mut store = Store::open(directory.path()).unwrap();
        store.set("device", "name", b"since the backup").unwrap();
        fs::rename(backup.path().join(DATABASE), directory.path().join(DATABASE)).unwrap();
        assert!(trouble(directory.path()).unwrap().ends_with("restart pnrt"));
        assert_eq!(store.load("device").unwrap(), values);
        assert!(matches!(store.set("device", "name", b"b"), Err(Error::Replaced(_))));
        drop(store);
        assert_eq!(Store::open(directory.path()).unwrap().load("device").unwrap(), values);
        assert_eq!(trouble(directory.path()), None);
    }

    #[test]
    fn a_swap_needs_the_old_value() {
        let directory = tempfile::tempdir().unwrap();
        let mut store = Store::open(directory.path()).unwrap();
        let (a, b) = (Some(&b"a"[..]), Some(&b"b"[..]));
        let steps = [(a, b), (None, a), (None, b), (b, None), (a, b), (b, None), (None, None)];
        let done = steps.map(|(old, new)| store.swap("section", "key", old, new).unwrap());
        assert_eq!(done, [false, true, false, false, true, true, true]);
    }

    #[test]
    fn what_cannot_be_understood_is_left_alone() {
        type Harm = fn(&mut Vec<u8>);
        let cases: [(Harm, &str); 5] = [
            (|bytes| *bytes = b"not a database, but long enough to look at".into(), "is damaged"),
            (|bytes| bytes.truncate(4096), "is damaged"),
            (|bytes| bytes[4096..4104].fill(0xFF), "is damaged"),
            (|bytes| bytes[68] = 0, "another program's"),
            (|bytes| bytes[63] = 99, "has format 99"),
        ];
        for (harm, message) in cases {
            let (directory, _) = filled();
            let path = directory.path().join(DATABASE);
            let mut bytes = fs::read(&path).unwrap();
            harm(&mut bytes);
            fs::write(&path, &bytes).unwrap();
            for open in [Store::open, Store::open_beside] {
                let error = open(directory.path()).unwrap_err().to_string();
                assert!(error.contains(message), "{error}");
                assert_eq!(fs::read(&path).unwrap(), bytes);
            }
        }
    }
}
