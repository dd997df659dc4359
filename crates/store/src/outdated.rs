//! Word for the next run that a value is outdated, where the database takes no new one. It is an
//! empty file, for which a full disk still has room.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use crate::{Error, Store, create_private};

impl Store {
    /// Marks the value of `key` until it is [unmarked](Self::unmark). A key has no dots.
    pub fn mark_outdated(&self, section: &str, key: &str) -> Result<(), Error> {
        let Some(folder) = self.folder() else { return Ok(()) };
        match create_private(&folder.join(name(section, key))) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => File::open(&folder).and_then(|it| it.sync_all()),
        }
        .map_err(|source| Error::Directory { path: folder, source })
    }

    /// The keys of `section` that are marked.
    pub fn outdated(&self, section: &str) -> Result<Vec<String>, Error> {
        let Some(folder) = self.folder() else { return Ok(Vec::new()) };
        let (prefix, mut keys) = (name(section, ""), Vec::new());
        let mut list = || -> io::Result<()> {
            for entry in fs::read_dir(&folder)? {
                let name = entry?.file_name();
                let key = name.to_str().and_then(|it| it.strip_prefix(&prefix));
                keys.extend(key.map(|it| it.replace('.', "/")));
            }
            Ok(())
        };
        list().map_err(|source| Error::Directory { path: folder.clone(), source })?;
        Ok(keys)
    }

    /// Takes the mark of `key` away, if it has one.
    pub fn unmark(&self, section: &str, key: &str) -> Result<(), Error> {
        let Some(folder) = self.folder() else { return Ok(()) };
        match fs::remove_file(folder.join(name(section, key))) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result.and_then(|()| File::open(&folder)?.sync_all()),
        }
        .map_err(|source| Error::Directory { path: folder, source })
    }

    /// `None` for a store in memory.
    fn folder(&self) -> Option<PathBuf> {
        self.file.and(self.path.parent()).map(PathBuf::from)
    }
}

fn name(section: &str, key: &str) -> String {
    format!("outdated.{section}.{}", key.replace('/', "."))
}

#[cfg(test)]
mod tests {
    use crate::Store;

    #[test]
    fn a_mark_outlasts_the_store_and_can_be_taken_away() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        ["1/a", "1/a", "2/a"].iter().for_each(|key| store.mark_outdated("s", key).unwrap());
        ["2/a", "3/a"].iter().for_each(|key| store.unmark("s", key).unwrap());
        drop(store);
        let store = Store::open(folder.path()).unwrap();
        assert_eq!(store.outdated("s").unwrap(), ["1/a"]);
        assert!(store.outdated("other").unwrap().is_empty());
    }
}
