//! The application tags that clients have set, kept in the state directory if there is one.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use opcua::sync::RwLock;
use opcua::types::StatusCode;
use pnrt_store::{Section, Store};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

use super::Refusal;
use crate::Error;

const SECTION: &str = "tags";
const MAX_CHARACTERS: usize = 128;

#[derive(Default)]
pub(crate) struct Tags {
    /// The name of the station whose state directory it is.
    owner: String,
    /// Held for a whole change, so that the disk and `current` see changes in one order.
    store: Arc<Mutex<Option<Store>>>,
    /// A copy for the server's thread, which must not wait for the database.
    current: RwLock<BTreeMap<String, String>>,
    /// When each was last set in this run.
    changed: RwLock<BTreeMap<String, SystemTime>>,
}

impl Tags {
    pub fn open(directory: &Path, owner: String) -> Result<Self, Error> {
        let store = Store::open_beside(directory)?;
        let decode = |(key, bytes)| match String::from_utf8(bytes) {
            Ok(tag) => Ok((key, tag)),
            Err(_) => Err(store.damaged(format!("the tag of {key:?} is no text"))),
        };
        let current = store.load(SECTION)?.into_iter().map(decode).collect::<Result<_, _>>()?;
        let store = Arc::new(Mutex::new(Some(store)));
        Ok(Self { owner, store, current: RwLock::new(current), changed: RwLock::default() })
    }

    /// What an object's tag is kept under: its path, but without the name of the directory's own
    /// station, which may change.
    fn key<'a>(&self, path: &'a str) -> &'a str {
        path.split_once('/').filter(|(name, _)| *name == self.owner).map_or(path, |(_, rest)| rest)
    }

    pub fn get(&self, path: &str) -> Option<String> {
        self.current.read().get(self.key(path)).cloned()
    }

    pub fn changed(&self, path: &str) -> Option<SystemTime> {
        self.changed.read().get(self.key(path)).copied()
    }

    /// Returns once the tag is on the disk. A refusal changes nothing.
    pub async fn set(self: Arc<Self>, path: String, tag: String) -> Result<(), Refusal> {
        if tag.chars().count() > MAX_CHARACTERS || tag.contains(char::is_control) {
            return Err(Refusal::Arguments(vec![StatusCode::BadOutOfRange]));
        }
        let key = self.key(&path).to_owned();
        let mut store = self.store.clone().lock_owned().await;
        // All in one piece, which runs to its end even if the request is dropped.
        let change = move || {
            let mut tags = self.current.read().clone();
            tags.insert(key.clone(), tag);
            if let Some(store) = &mut *store {
                let section = tags.iter().map(|(key, tag)| (key.clone(), tag.clone().into()));
                let stored = store.replace(SECTION, &Section::from_iter(section));
                stored.inspect_err(|error| tracing::error!("{error}")).ok()?;
            }
            *self.current.write() = tags;
            self.changed.write().insert(key, SystemTime::now());
            Some(())
        };
        spawn_blocking(change).await.ok().flatten().ok_or(StatusCode::BadUnexpectedError.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn without_a_state_directory_tags_are_kept_in_memory() {
        let tags = Arc::new(Tags::default());
        tags.clone().set("a".into(), "one".into()).await.unwrap();
        tags.clone().set("b".into(), "two".into()).await.unwrap();
        let found = ["a", "b", "c"].map(|key| tags.get(key));
        assert_eq!(found, [Some("one".into()), Some("two".into()), None]);
    }
}
