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
    /// Held for a whole change, so that the disk and `current` see changes in one order.
    store: Arc<Mutex<Option<Store>>>,
    /// A copy for the server's thread, which must not wait for the database.
    current: RwLock<BTreeMap<String, String>>,
    /// When each was last set in this run.
    changed: RwLock<BTreeMap<String, SystemTime>>,
}

impl Tags {
    pub fn open(directory: &Path) -> Result<Self, Error> {
        let store = Store::open_beside(directory)?;
        let decode = |(key, bytes)| match String::from_utf8(bytes) {
            Ok(tag) => Ok((key, tag)),
            Err(_) => Err(store.damaged(format!("the tag of {key:?} is no text"))),
        };
        let current = store.load(SECTION)?.into_iter().map(decode).collect::<Result<_, _>>()?;
        let store = Arc::new(Mutex::new(Some(store)));
        Ok(Self { store, current: RwLock::new(current), changed: RwLock::default() })
    }

    pub fn get(&self, key: &str) -> Option<String> {
        self.current.read().get(key).cloned()
    }

    pub fn changed(&self, key: &str) -> Option<SystemTime> {
        self.changed.read().get(key).copied()
    }

    /// Returns once the tag is on the disk. A refusal changes nothing.
    pub async fn set(self: Arc<Self>, key: String, tag: String) -> Result<(), Refusal> {
        if tag.chars().count() > MAX_CHARACTERS || tag.contains(char::is_control) {
            return Err(Refusal::Arguments(vec![StatusCode::BadOutOfRange]));
        }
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
