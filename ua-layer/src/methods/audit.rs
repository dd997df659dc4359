//! The AuditUpdateMethodEventType event of a call (OPC 10000-5, 6.4.27).

use std::time::SystemTime;

use opcua::server::node_manager::{MethodCall, RequestContext};
use opcua::types::{
    BinaryEncodable, DateTimeUtc, NodeId, ObjectTypeId, StatusCode, UAString, Variant,
    VariantScalarTypeId,
};

use super::log::{MAX_TEXT, MAX_VALUES};
use crate::events::{Event, Events, encoding};
use crate::security::user_name;

/// The encoded size of an argument or a NodeId that is kept. It takes the longest ApplicationTag.
const MAX_BYTES: usize = 3 * MAX_TEXT;

/// A call under way. Its event is raised when it is dropped, as the log's entry is written.
pub(super) struct Audit<'a> {
    events: &'a Events,
    context: &'a RequestContext,
    time: SystemTime,
    object: NodeId,
    method: NodeId,
    inputs: Vec<Variant>,
    result: (StatusCode, Vec<Variant>),
}

impl<'a> Audit<'a> {
    pub fn begin(events: &'a Events, context: &'a RequestContext, call: &MethodCall) -> Self {
        let [object, method] = [call.object_id(), call.method_id()]
            .map(|id| if is_small(id) { id.clone() } else { NodeId::null() });
        let (time, inputs) = (SystemTime::now(), kept(call.arguments()));
        let result = (StatusCode::BadTimeout, Vec::new());
        Self { events, context, time, object, method, inputs, result }
    }

    pub fn end(mut self, status: StatusCode, outputs: &[Variant]) {
        self.result = (status, kept(outputs));
    }
}

impl Drop for Audit<'_> {
    fn drop(&mut self) {
        let (context, (status, outputs)) = (self.context, &self.result);
        let user = user_name(&context.token);
        let message =
            format!("Call of {} by {}: {status}", self.method, user.unwrap_or("anonymous"));
        let (kind, is_done) = (ObjectTypeId::AuditUpdateMethodEventType, status.is_good());
        let severity = if is_done { 100 } else { 500 };
        let event = Event::new(kind, self.object.clone(), SystemTime::now(), severity, &message)
            .with("SourceName", "Attribute/Call")
            .with("ActionTimeStamp", DateTimeUtc::from(self.time))
            .with("Status", is_done)
            .with("StatusCodeId", *status)
            .with("ServerId", context.info.application_uri.clone())
            // async-opcua does not show the request's header.
            .with("ClientAuditEntryId", UAString::null())
            .with("ClientUserId", user.map_or(UAString::null(), UAString::from))
            .with("MethodId", self.method.clone())
            .with("InputArguments", list(&self.inputs, is_done))
            .with("OutputArguments", list(outputs, true));
        self.events.raise(event);
    }
}

fn is_small(value: &impl BinaryEncodable) -> bool {
    value.byte_len(&encoding()) <= MAX_BYTES
}

fn kept(values: &[Variant]) -> Vec<Variant> {
    let keep = |value: &Variant| match is_small(value) {
        true => value.clone(),
        false => StatusCode::BadEncodingLimitsExceeded.into(),
    };
    values.iter().take(MAX_VALUES).map(keep).collect()
}

/// An array of BaseDataType. A structure that no method has accepted could be malformed, and keep a
/// subscriber from decoding the whole message.
fn list(values: &[Variant], is_checked: bool) -> Variant {
    use VariantScalarTypeId as Type;
    let values =
        values.iter().map(|value| match value.scalar_type_id() {
            Some(
                Type::ExtensionObject | Type::Variant | Type::DataValue | Type::DiagnosticInfo,
            ) if !is_checked => StatusCode::BadDataEncodingUnsupported.into(),
            _ => value.clone(),
        });
    (Type::Variant, Vec::from_iter(values.map(|value| Variant::Variant(Box::new(value))))).into()
}
