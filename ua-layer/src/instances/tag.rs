//! An object's ApplicationTag with SetApplicationTag (OPC 30143, 7.1.1).

use std::sync::Arc;

use opcua::types::{StatusCode, Variant};
use pnrt_process_image::Capabilities;

use super::builder::Builder;
use crate::methods::{Lock, Tags};

/// What an object's tag is kept under: its path without the station's name, which may change.
/// Stations that share a state directory need the name.
pub(super) fn key(owner: &str, capabilities: Capabilities) -> String {
    owner
        .split_once('/')
        .filter(|_| capabilities.has_state_dir)
        .map_or(owner, |(_, below)| below)
        .to_owned()
}

/// The tag is `label` until a client that holds `lock` sets another.
pub(super) fn add(
    builder: &mut Builder,
    owner: &str,
    label: &str,
    lock: &Arc<Lock>,
    tags: &Arc<Tags>,
) -> Result<(), String> {
    let key = key(owner, builder.capabilities);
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
