//! One line of the log for each call. What a client wrote is quoted, escaped and cut short.

use opcua::server::node_manager::MethodCall;
use opcua::types::{StatusCode, Variant};
use tracing::{info, warn};

/// The characters of one text, and the values of one list, that are shown.
pub(super) const MAX_TEXT: usize = 200;
pub(super) const MAX_VALUES: usize = 10;

/// A call under way. It is logged when dropped, because async-opcua drops a request that has
/// timed out, and its work on another thread goes on.
pub(super) struct Entry {
    call: String,
    result: Option<(StatusCode, String)>,
}

impl Entry {
    pub fn begin(user: Option<&str>, call: &MethodCall) -> Self {
        let user = user.map_or("anonymous".into(), quoted);
        let [method, object] = [call.method_id(), call.object_id()].map(|i| quoted(&i.to_string()));
        let arguments = list(call.arguments());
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
    let shown = values.iter().take(MAX_VALUES).map(|value| match value {
        Variant::String(text) => quoted(text.as_ref()),
        // Debug escapes the texts within.
        other => cut(&format!("{other:?}")),
    });
    let rest = (values.len() > MAX_VALUES).then(|| "...".into());
    format!("[{}]", Vec::from_iter(shown.chain(rest)).join(", "))
}

fn quoted(text: &str) -> String {
    format!("{:?}", cut(text))
}

fn cut(text: &str) -> String {
    let rest = if text.chars().nth(MAX_TEXT).is_some() { "..." } else { "" };
    format!("{text:.MAX_TEXT$}{rest}")
}
