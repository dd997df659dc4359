//! Whether a state directory takes writes.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::statvfs::{FsFlags, statvfs};

use crate::{DATABASE, Error, connect};

/// With less room than this, a disk counts as full.
const RESERVE: u64 = 1_000_000;
/// How long a failure stands at least. A large write may go on failing where a small one succeeds,
/// so this is longer than the history of events waits between its attempts.
const HOLD: Duration = Duration::from_secs(3);

type Failures = BTreeMap<PathBuf, (String, Instant)>;

/// The last failure of each database, whichever of this process's connections has had it.
fn failures() -> MutexGuard<'static, Failures> {
    static FAILURES: Mutex<Failures> = Mutex::new(Failures::new());
    FAILURES.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn note_failure(database: &Path, text: String) {
    failures().insert(database.into(), (text, Instant::now()));
}

/// A device and an inode.
pub(crate) type FileId = (u64, u64);

pub(crate) fn file_id(path: &Path) -> Option<FileId> {
    path.metadata().ok().map(|it| (it.dev(), it.ino()))
}

/// The file of each database that this process has locked.
fn opened() -> MutexGuard<'static, BTreeMap<PathBuf, Option<FileId>>> {
    static OPENED: Mutex<BTreeMap<PathBuf, Option<FileId>>> = Mutex::new(BTreeMap::new());
    OPENED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn note_opened(database: &Path, file: Option<FileId>) {
    opened().insert(database.into(), file);
    failures().remove(database);
}

/// Why `directory` takes no writes, or soon will not. It writes only to see that a failure is over.
pub fn trouble(directory: &Path) -> Option<String> {
    let (name, database) = (directory.display(), directory.join(DATABASE));
    let disk = match statvfs(directory) {
        Ok(disk) => disk,
        Err(error) => {
            return Some(format!("cannot reach {name}: {error}; put it back, and restart pnrt"));
        }
    };
    let known = opened().get(&database).copied();
    if known.is_some_and(|known| known != file_id(&database)) {
        return Some(Error::Replaced(database).to_string());
    }
    if disk.flags().contains(FsFlags::ST_RDONLY) {
        return Some(format!(
            "{name} is on a read-only disk, so nothing is stored; make it writable"
        ));
    }
    // A file system in memory may have no size at all.
    let room = (disk.blocks_available() as u64).saturating_mul(disk.fragment_size() as u64);
    if disk.blocks() > 0 && room < RESERVE {
        return Some(format!(
            "{name} is on a full disk, so writes may be refused; make room there"
        ));
    }
    let (text, at) = failures().get(&database)?.clone();
    if at.elapsed() < HOLD || probe(&database).is_err() {
        return Some(text);
    }
    // A failure that was noted during the probe stands.
    let mut failures = failures();
    failures.retain(|path, (_, noted)| *path != database || *noted != at);
    failures.get(&database).map(|(text, _)| text.clone())
}

/// A write that changes nothing.
fn probe(database: &Path) -> rusqlite::Result<()> {
    connect(database)?.execute_batch(
        "BEGIN IMMEDIATE;
         INSERT INTO settings VALUES ('', '', x'');
         DELETE FROM settings WHERE section = '';
         COMMIT",
    )
}
