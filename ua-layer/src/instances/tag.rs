//! An object's ApplicationTag with SetApplicationTag (OPC 30143, 7.1.1).

use std::sync::Arc;

use opcua::types::{StatusCode, Variant};

use super::builder::{Builder, Result, Source};
use crate::methods::{Lock, Tags};

/// The tag is `label` until a client that holds `lock` sets another.
pub(super) fn add(
    builder: &mut Builder,
    owner: &str,
    label: &str,
    lock: &Arc<Lock>,
    tags: &Arc<Tags>,
) -> Result<()> {
    let read = {
        let (tags, path, label) = (tags.clone(), owner.to_owned(), label.to_owned());
        move || tags.get(&path).unwrap_or_else(|| label.clone()).into()
    };
    builder.variable(owner, "ApplicationTag", Source::Live(Box::new(read)))?;
    let (tags, path) = (tags.clone(), owner.to_owned());
    builder.method(owner, "SetApplicationTag", Some(lock), move |_, arguments| {
        let (tags, path) = (tags.clone(), path.clone());
        async move {
            let [Variant::String(tag)] = &arguments[..] else {
                return Err(StatusCode::BadInternalError.into());
            };
            tags.set(path, tag.as_ref().into()).await.map(|()| Vec::new())
        }
    })
}
