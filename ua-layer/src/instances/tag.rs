//! An object's ApplicationTag with SetApplicationTag (OPC 30143, 7.1.1).

use std::sync::Arc;

use opcua::types::{StatusCode, Variant};

use super::builder::Builder;
use crate::methods::{Lock, Tags};

/// What an object's tag is kept under: its path without the station's name, which may change.
/// A tap has many stations, and needs the name.
pub(super) fn key(owner: &str, is_observed: bool) -> String {
    owner.split_once('/').filter(|_| !is_observed).map_or(owner, |(_, below)| below).to_owned()
}

/// The tag is `label` until a client that holds `lock` sets another.
pub(super) fn add(
    builder: &mut Builder,
    owner: &str,
    label: &str,
    lock: &Arc<Lock>,
    tags: &Arc<Tags>,
) -> Result<(), String> {
    let key = key(owner, builder.is_observed);
    builder.live(owner, "ApplicationTag", {
        let (tags, key, label) = (tags.clone(), key.clone(), label.to_owned());
        move || tags.get(&key).unwrap_or_else(|| label.clone()).into()
    })?;
    let tags = tags.clone();
    builder.method(owner, "SetApplicationTag", Some(lock), move |_, arguments| {
        let (tags, key) = (tags.clone(), key.clone());
        async move {
            let [Variant::String(tag)] = &arguments[..] else {
                return Err(StatusCode::BadInternalError.into());
            };
            tags.set(key, tag.as_ref().into()).await.map(|()| Vec::new())
        }
    })
}
