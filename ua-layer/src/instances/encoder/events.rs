//! An encoder's events, as the four event types (OPC 30143, 8).

use opcua::types::NodeId;
use pnrt_profiles::ModuleEvent;
use pnrt_profiles::encoder::{self, Condition, Entry, Reason};

use super::{Channel, logbook, sensor};
use crate::events::Event;
use crate::instances::builder::{Builder, Notification, Result};
use crate::model::INSTANCES;

/// The severity of what is only news.
const NEWS: u16 = 100;

/// Those of remote IO's faults and of its demands for maintenance.
fn severity(condition: Condition) -> u16 {
    if condition.is_warning() { 600 } else { 850 }
}

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let (path, events) = (channel.path.clone(), channel.module.retained.events.clone());
    let id = |name| builder.model.id(name);
    let (diagnosis, logged) = (id("EncoderDiagnosisEventType")?, id("LogbookEventType")?);
    let (marked, probed) = (id("EncoderRefLatchEventType")?, id("EncoderProbeLatchEventType")?);

    builder.listen(Some(channel.module.key), move |notification, time, model| {
        let Notification::Module(ModuleEvent::Encoder(change)) = notification else { return };
        let event = |kind: &NodeId, below: &str, severity, message: &str| {
            let source = format!("{path}/{below}").trim_end_matches('/').to_owned();
            Event::new(kind, NodeId::new(INSTANCES, source), time, severity, message)
        };
        events.raise(match change {
            encoder::Event::Diagnosis(condition, reason) => {
                let gone = if reason == Reason::Appears { "" } else { ", gone" };
                event(&diagnosis, "", severity(condition), &format!("{}{gone}", condition.text()))
                    .with("EventCode", i32::from(condition.code()))
                    .with("DiagnosisType", logbook::event_type(condition))
                    .with("EventText", condition.text())
                    .with("Reason", reason as i32)
            }
            encoder::Event::Logbook(entry) => {
                let value = logbook::structure(&model.structures, &entry);
                event(&logged, "Logbook", NEWS, &summary(&entry))
                    .with("LogEntry", value.unwrap_or_default())
            }
            encoder::Event::Latch { latch, is_active, position } => {
                let owner = sensor::owner(latch);
                let message = if is_active { "The latch is active" } else { "The latch has ended" };
                match owner.split_once('/') {
                    Some((_, name)) => event(&probed, owner, NEWS, message).with("ProbeName", name),
                    None => event(&marked, owner, NEWS, message),
                }
                .with("LatchActive", is_active)
                .with("LastLatchedPos", position as i64)
            }
        });
    });
    Ok(())
}

fn summary(entry: &Entry) -> String {
    let gone = entry.going.map_or("", |_| ", gone");
    let acknowledged = entry.acknowledged.map_or("", |_| ", acknowledged");
    format!("Entry {}: {}{gone}{acknowledged}", entry.number, entry.condition.text())
}
