//! An event: values by the browse paths of their fields.

use std::collections::BTreeMap;
use std::time::SystemTime;

use opcua::types::{
    BinaryDecodable, BinaryEncodable, Context, DateTime, DateTimeUtc, EncodingResult,
    LocalizedText, NodeId, ObjectId, ObjectTypeId, UAString, Variant,
};

use crate::model::path_of;

/// The name under which an event has the NodeId of its condition, which is no member of a type.
pub(crate) const CONDITION_ID: &str = "ConditionId";

/// An event of any type.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Event(BTreeMap<String, Variant>);

impl Event {
    /// An event of the type `kind`, with a new EventId. Its SourceName is the path of `source`.
    /// `severity` is from 1 to 1000.
    pub fn new(
        kind: impl Into<NodeId>,
        source: impl Into<NodeId>,
        time: SystemTime,
        severity: u16,
        message: &str,
    ) -> Self {
        let source = source.into();
        Self(BTreeMap::new())
            .again(DateTimeUtc::from(time).into())
            .with("EventType", kind.into())
            .with("SourceName", path_of(&source).unwrap_or("Server"))
            .with("SourceNode", source)
            .with("Severity", severity)
            .with("Message", LocalizedText::new("en", message))
    }

    /// An event of the Server object that happens now.
    pub fn of_server(kind: ObjectTypeId, severity: u16, message: &str) -> Self {
        Self::new(kind, ObjectId::Server, SystemTime::now(), severity, message)
    }

    /// Another event that says the same at `time`.
    pub(super) fn again(self, time: DateTime) -> Self {
        let id = opcua::crypto::random::byte_string(16);
        self.with("EventId", id).with("Time", time).with("ReceiveTime", DateTime::now())
    }

    /// Sets the field at `path`, which has no namespaces: `LogEntry`, `ActiveState/Id`.
    pub fn with(mut self, path: &str, value: impl Into<Variant>) -> Self {
        self.0.insert(path.into(), value.into());
        self
    }

    pub fn get(&self, path: &str) -> Option<&Variant> {
        self.0.get(path)
    }

    /// The field at `path`, if it holds a NodeId.
    pub fn node(&self, path: &str) -> Option<&NodeId> {
        match self.get(path)? {
            Variant::NodeId(id) => Some(id),
            _ => None,
        }
    }

    pub(super) fn is(&self, kind: ObjectTypeId) -> bool {
        self.node("EventType").is_some_and(|own| *own == kind)
    }

    pub(super) fn ticks(&self) -> i64 {
        match self.get("Time") {
            Some(Variant::DateTime(time)) => time.checked_ticks(),
            _ => 0,
        }
    }

    /// Whether `notifier` is the source, an object on the source's path, or Server.
    pub(super) fn reaches(&self, notifier: &NodeId) -> bool {
        let source = self.node("SourceNode").and_then(path_of);
        let below = source.zip(path_of(notifier)).and_then(|(own, above)| own.strip_prefix(above));
        *notifier == ObjectId::Server || below.is_some_and(|b| b.is_empty() || b.starts_with('/'))
    }

    /// If this is an audit event, the user whom it is about; empty for an anonymous one.
    pub fn audited_user(&self) -> Option<&str> {
        // An alarm has a ClientUserId too.
        match self.get("ActionTimeStamp").and(self.get("ClientUserId"))? {
            Variant::String(user) => Some(user.as_ref()),
            _ => Some(""),
        }
    }

    /// The stored form: for each field a String and a Variant, in OPC UA's binary encoding.
    pub(super) fn encode(&self, context: &Context) -> EncodingResult<Vec<u8>> {
        let mut bytes = Vec::new();
        for (path, value) in &self.0 {
            UAString::from(path).encode(&mut bytes, context)?;
            value.encode(&mut bytes, context)?;
        }
        Ok(bytes)
    }

    pub(super) fn decode(mut bytes: &[u8], context: &Context) -> EncodingResult<Self> {
        let mut fields = BTreeMap::new();
        while !bytes.is_empty() {
            let path = UAString::decode(&mut bytes, context)?;
            fields.insert(path.as_ref().into(), Variant::decode(&mut bytes, context)?);
        }
        Ok(Self(fields))
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::ExtensionObject;

    use super::*;
    use crate::events::encoding;
    use crate::model::{INSTANCES, Model};

    fn event(source: &str) -> Event {
        let source = NodeId::new(INSTANCES, source.to_owned());
        Event::new(ObjectTypeId::BaseEventType, source, SystemTime::now(), 1, "")
    }

    #[test]
    fn an_event_reaches_the_objects_on_its_path() {
        let paths = ["s", "s/10", "s/10/1", "s/1", "s/10/1/Channels", "t"];
        let reached = paths.map(|path| event("s/10/1").reaches(&NodeId::new(INSTANCES, path)));
        assert_eq!(reached, [true, true, true, false, false, false]);
        assert!(event("s").reaches(&ObjectId::Server.into()));
        assert!(!event("s").reaches(&ObjectId::ObjectsFolder.into()));
    }

    #[test]
    fn a_stored_structure_goes_out_as_it_would_have_at_once() {
        let structures = Model::load("urn:test").unwrap().structures;
        let value: ExtensionObject = structures.union("RioAnalogDataType", 1.5f32.into()).unwrap();
        let bytes = event("s").with("A/B", value).encode(&encoding()).unwrap();
        let stored = Event::decode(&bytes, &encoding()).unwrap();
        assert_eq!(stored.encode(&encoding()).unwrap(), bytes);
        assert!(Event::decode(&bytes[..bytes.len() - 1], &encoding()).is_err());
    }
}
