//! One line of the log for each call. What a client wrote is quoted, escaped and cut short.

use opcua::server::node_manager::MethodCall;
use opcua::types::custom::DynamicStructure;
use opcua::types::{KeyValuePair, StatusCode, Variant};
use tracing::{info, warn};

/// The characters of one text, and the values of one list, that are shown.
pub(super) const MAX_TEXT: usize = 200;
pub(super) const MAX_VALUES: usize = 10;
/// The characters of an array or a structure.
const MAX_LIST: usize = 3 * MAX_TEXT;

/// A call under way. It is logged when dropped, because async-opcua drops a request that has
/// timed out, and its work on another thread goes on.
pub(super) struct Entry {
    call: String,
    result: Option<(StatusCode, String)>,
}

impl Entry {
    pub fn begin(user: Option<&str>, call: &MethodCall, arguments: &[Variant]) -> Self {
        let user = user.map_or("anonymous".into(), quoted);
        let [method, object] = [call.method_id(), call.object_id()].map(|i| quoted(&i.to_string()));
        let arguments = list(arguments);
        Self {
            call: format!("call of {method} on {object} by {user} with {arguments}"),
            result: None,
        }
    }

    pub fn end(mut self, status: StatusCode, outputs: &[Variant]) {
        self.result = Some((status, list(outputs)));
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        match &self.result {
            Some((status, _)) if status.is_bad() => warn!("{}: {status}", self.call),
            Some((status, outputs)) => info!("{}: {status} {outputs}", self.call),
            None => warn!("{}: not answered in time, but may take effect", self.call),
        }
    }
}

fn list(values: &[Variant]) -> String {
    let shown = values.iter().take(MAX_VALUES).map(show);
    let rest = (values.len() > MAX_VALUES).then(|| "...".into());
    format!("[{}]", Vec::from_iter(shown.chain(rest)).join(", "))
}

fn show(value: &Variant) -> String {
    match value {
        Variant::String(text) => quoted(text.as_ref()),
        Variant::Array(array) => cut(&list(&array.values), MAX_LIST),
        Variant::ExtensionObject(it) if let Some(it) = it.inner_as::<DynamicStructure>() => {
            cut(&list(it.values()), MAX_LIST)
        }
        Variant::ExtensionObject(it) if let Some(pair) = it.inner_as::<KeyValuePair>() => {
            format!("{}: {}", quoted(pair.key.name.as_ref()), show(&pair.value))
        }
        // Debug escapes the texts within.
        other => cut(&format!("{other:?}"), MAX_TEXT),
    }
}

fn quoted(text: &str) -> String {
    format!("{:?}", cut(text, MAX_TEXT))
}

fn cut(text: &str, most: usize) -> String {
    let rest = if text.chars().nth(most).is_some() { "..." } else { "" };
    format!("{text:.most$}{rest}")
}
