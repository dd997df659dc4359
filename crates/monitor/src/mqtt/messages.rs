//! The topics and the JSON of OPC 10000-14, release 1.05. Payloads are in the VerboseEncoding, and
//! all else is in the CompactEncoding.

use std::time::SystemTime;

use crate::status::Time;
use base64::prelude::{BASE64_STANDARD, Engine};
use pnrt_profiles::signal::{Quality, Reading, Type, Value};
use pnrt_protocol::model::Number;
use serde::{Serialize, Serializer};
use serde_json::{Value as Json, json};
use uuid::Uuid;

use crate::mqtt::outbox::{Class, Message};
use crate::mqtt::status_names::status_name;

const TRANSPORT_PROFILE: &str = "http://opcfoundation.org/UA-Profile/Transport/pubsub-mqtt-json";
/// JsonNetworkMessageContentMask: both headers, PublisherId and WriterGroupName.
const NETWORK_MESSAGE_CONTENT: u32 = 1 | 1 << 1 | 1 << 3 | 1 << 6;
/// JsonDataSetMessageContentMask: DataSetWriterId, MetaDataVersion, SequenceNumber, Timestamp,
/// MessageType, DataSetWriterName and FieldEncoding2.
const DATA_SET_MESSAGE_CONTENT: u32 = 0b1111 | 1 << 5 | 1 << 6 | 1 << 11;
/// Of BrokerTransportQualityOfService.
const AT_LEAST_ONCE: u8 = 2;
/// Of MessageSecurityMode. The JSON mapping leaves security to the transport.
const NO_MESSAGE_SECURITY: u8 = 1;
/// VersionTime counts the seconds from the year 2000.
const VERSION_EPOCH: u64 = 946_684_800;

#[derive(Clone, Copy)]
pub(crate) enum PubSubState {
    Disabled = 0,
    Operational = 2,
    Error = 3,
}

/// A field of a DataSet.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Field {
    /// It stays the same from one version to the next.
    pub id: u64,
    pub name: String,
    pub description: String,
    pub unit: String,
    pub value_type: Type,
}

/// A DataSetWriter and its DataSet. Its WriterGroup is a station.
#[derive(Debug)]
pub(crate) struct Writer {
    pub id: u16,
    pub group: String,
    /// Data or events.
    pub class: Class,
    pub fields: Vec<Field>,
    version: u32,
    sequence: u32,
}

impl Writer {
    pub fn new(id: u16, group: &str, class: Class) -> Self {
        Self { id, group: level(group), class, fields: Vec::new(), version: 0, sequence: 0 }
    }

    fn name(&self) -> &'static str {
        if self.class == Class::Data { "Values" } else { "Diagnosis" }
    }

    fn version(&self) -> Json {
        json!({ "MajorVersion": self.version, "MinorVersion": self.version })
    }
}

/// A name as one level of a topic.
fn level(name: &str) -> String {
    name.replace(|c: char| "/+#".contains(c) || c.is_control() || c.is_whitespace(), "_")
}

/// The NodeIds of the structures in messages, from the standard's namespace.
enum DataTypeId {
    EUInformation = 887,
    JsonWriterGroupMessageDataType = 15657,
    JsonDataSetWriterMessageDataType = 15664,
    BrokerDataSetWriterTransportDataType = 15669,
}

/// An ExtensionObject.
fn object(data_type: DataTypeId, mut fields: Json) -> Json {
    fields["UaTypeId"] = format!("i={}", data_type as u32).into();
    fields
}

/// A field's value without its status.
pub(crate) fn plain(value: Value<'_>, value_type: Type) -> Json {
    match (value, value_type) {
        (Value::Number(number), Type::Boolean) => (number.float() != 0.0).into(),
        (Value::Text(text), _) => text.into(),
        (Value::Bytes(bytes), _) => BASE64_STANDARD.encode(bytes).into(),
        (Value::Number(number), Type::Int64 | Type::UInt64) => number.to_string().into(),
        (Value::Number(Number::Integer(value)), _) => (value as i64).into(),
        // By way of its text, a Float of 0.1 does not become 0.10000000149011612.
        (Value::Number(number), Type::Float) => {
            (number.float() as f32).to_string().parse::<f64>().ok().into()
        }
        (Value::Number(number), _) => number.float().into(),
    }
}

/// A field as a DataValue. A Good status is left out, and so is a Bad value.
pub(crate) fn data_value(reading: Reading<'_>, value_type: Type) -> Json {
    let status = |Quality(code)| json!({ "Code": code, "Symbol": status_name(code) });
    match reading.shown() {
        Ok((value, Quality::GOOD)) => json!({ "Value": plain(value, value_type) }),
        Ok((value, quality)) => {
            json!({ "Value": plain(value, value_type), "Status": status(quality) })
        }
        Err(quality) => json!({ "Status": status(quality) }),
    }
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct NetworkMessage<'a, T> {
    message_id: String,
    message_type: &'a str,
    publisher_id: &'a str,
    #[serde(flatten)]
    body: T,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Data<'a> {
    writer_group_name: &'a str,
    messages: [DataSetMessage<'a>; 1],
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct DataSetMessage<'a> {
    data_set_writer_id: u16,
    data_set_writer_name: &'a str,
    sequence_number: u32,
    meta_data_version: Json,
    timestamp: Time,
    message_type: &'a str,
    payload: Payload<'a>,
}

/// In the order of the fields.
struct Payload<'a>(&'a [Field], &'a [Json]);

impl Serialize for Payload<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|field| &field.name).zip(self.1))
    }
}

/// Makes the messages of one publisher.
pub(crate) struct Messages {
    prefix: String,
    pub publisher: String,
}

impl Messages {
    pub fn new(prefix: &str, publisher: &str) -> Self {
        Self { prefix: prefix.into(), publisher: level(publisher) }
    }

    fn topic(&self, kind: &str, writer: Option<&Writer>) -> String {
        let below = writer.map(|it| format!("/{}/{}", it.group, it.name())).unwrap_or_default();
        format!("{}/json/{kind}/{}{below}", self.prefix, self.publisher)
    }

    fn message(
        &self,
        class: Class,
        kind: &str,
        writer: Option<&Writer>,
        body: impl Serialize,
    ) -> Message {
        let message = NetworkMessage {
            message_id: Uuid::new_v4().to_string(),
            message_type: &format!("ua-{kind}"),
            publisher_id: &self.publisher,
            body,
        };
        // It fails only for keys that are not text.
        let payload = serde_json::to_vec(&message).unwrap_or_default().into();
        Message { class, topic: self.topic(kind, writer), payload }
    }

    /// It is not cyclic: the broker sends the last will when the publisher has gone.
    pub fn status(&self, state: PubSubState) -> Message {
        self.message(
            Class::Retained,
            "status",
            None,
            json!({ "IsCyclic": false, "Status": state as u8 }),
        )
    }

    /// The next DataSetMessage of `writer`, with a value for each of its fields.
    pub fn data(&self, writer: &mut Writer, time: SystemTime, values: &[Json]) -> Message {
        writer.sequence = writer.sequence.wrapping_add(1);
        let message = DataSetMessage {
            data_set_writer_id: writer.id,
            data_set_writer_name: writer.name(),
            sequence_number: writer.sequence,
            meta_data_version: writer.version(),
            timestamp: Time(time),
            message_type: if writer.class == Class::Data { "ua-keyframe" } else { "ua-event" },
            payload: Payload(&writer.fields, values),
        };
        let body = Data { writer_group_name: &writer.group, messages: [message] };
        self.message(writer.class, "data", Some(writer), body)
    }

    /// Gives `writer` other fields, and with them a new version.
    pub fn metadata(&self, writer: &mut Writer, fields: Vec<Field>) -> Message {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        writer.version =
            (now.saturating_sub(VERSION_EPOCH) as u32).max(writer.version.saturating_add(1));
        writer.fields = fields;
        let field = |field: &Field| {
            let mut json = json!({
                "Name": field.name,
                "Description": { "Text": field.description },
                "BuiltInType": field.value_type as u8,
                "DataType": format!("i={}", field.value_type as u8),
                "ValueRank": -1,
                "DataSetFieldId": Uuid::from_u64_pair(writer.id.into(), field.id).to_string(),
            });
            if !field.unit.is_empty() {
                let unit = json!({ "UnitId": -1, "DisplayName": { "Text": field.unit } });
                let unit =
                    json!({ "UaType": 22, "Value": object(DataTypeId::EUInformation, unit) });
                json["Properties"] = json!([{ "Key": "EngineeringUnits", "Value": unit }]);
            }
            json
        };
        let body = json!({
            "DataSetWriterId": writer.id,
            "WriterGroupName": writer.group,
            "DataSetWriterName": writer.name(),
            "Timestamp": Time(SystemTime::now()),
            "MetaData": {
                "Name": format!("{}/{}", writer.group, writer.name()),
                "Fields": Vec::from_iter(writer.fields.iter().map(field)),
                "ConfigurationVersion": writer.version(),
            },
        });
        self.message(Class::Retained, "metadata", Some(writer), body)
    }

    /// Tells subscribers of all WriterGroups, and of where their writers publish.
    pub fn connection<'a>(
        &self,
        groups: impl Iterator<Item = [&'a Writer; 2]>,
        interval_ms: f64,
    ) -> Message {
        let writer = |writer: &Writer| {
            let transport = json!({
                "QueueName": self.topic("data", Some(writer)),
                "MetaDataQueueName": self.topic("metadata", Some(writer)),
                "RequestedDeliveryGuarantee": AT_LEAST_ONCE,
            });
            let content = json!({ "DataSetMessageContentMask": DATA_SET_MESSAGE_CONTENT });
            // Data are key frames whose fields have a StatusCode. Events are neither.
            let is_data = u8::from(writer.class == Class::Data);
            json!({
                "Name": writer.name(),
                "Enabled": true,
                "DataSetWriterId": writer.id,
                "DataSetFieldContentMask": is_data,
                "KeyFrameCount": is_data,
                "DataSetName": format!("{}/{}", writer.group, writer.name()),
                "TransportSettings": object(DataTypeId::BrokerDataSetWriterTransportDataType, transport),
                "MessageSettings": object(DataTypeId::JsonDataSetWriterMessageDataType, content),
            })
        };
        let group = |(writers, id): ([&Writer; 2], u32)| {
            let content = json!({ "NetworkMessageContentMask": NETWORK_MESSAGE_CONTENT });
            json!({
                "Name": writers[0].group,
                "Enabled": true,
                "SecurityMode": NO_MESSAGE_SECURITY,
                "WriterGroupId": id,
                "PublishingInterval": interval_ms,
                "MessageSettings": object(DataTypeId::JsonWriterGroupMessageDataType, content),
                "DataSetWriters": writers.map(writer),
            })
        };
        let connection = json!({
            "Name": self.publisher,
            "Enabled": true,
            "PublisherId": { "UaType": Type::String as u8, "Value": self.publisher },
            "TransportProfileUri": TRANSPORT_PROFILE,
            "WriterGroups": Vec::from_iter(groups.zip(1..).map(group)),
        });
        let body = json!({ "Timestamp": Time(SystemTime::now()), "Connection": connection });
        self.message(Class::Retained, "connection", None, body)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_written_as_their_types_ask() {
        let text = |value, value_type| plain(value, value_type).to_string();
        assert_eq!(text(Value::Number(u64::MAX.into()), Type::UInt64), "\"18446744073709551615\"");
        assert_eq!(text(Value::Number((-5).into()), Type::Int16), "-5");
        assert_eq!(text(Value::Number(0.1f32.into()), Type::Float), "0.1");
        // A channel that a tap scales is worked out as a Double.
        assert_eq!(text(Value::Number((0.1f64 + 0.2).into()), Type::Float), "0.3");
        assert_eq!(text(Value::Bytes(&[0xFB, 0xFF]), Type::ByteString), "\"+/8=\"");
    }

    #[test]
    fn a_name_from_the_wire_stays_one_level() {
        let writer = Writer::new(1, "a/#+ b\0", Class::Data);
        let topic = Messages::new("plant/opcua", "tap").topic("data", Some(&writer));
        assert_eq!(topic, "plant/opcua/json/data/tap/a____b_/Values");
    }
}
