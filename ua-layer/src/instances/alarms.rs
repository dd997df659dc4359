//! What comes and goes on a channel, as an event and as an alarm (OPC 30142, 8).

use std::sync::Arc;
use std::time::SystemTime;

use opcua::types::{LocalizedText, NodeId, ObjectTypeId};
use pnrt_profiles::ModuleEvent;
use pnrt_profiles::rio::{Cause, ChannelEvent, Reason, Summary};
use pnrt_protocol::wire::diagnosis::Severity;

use super::builder::{Builder, Notification};
use super::module::ModuleHandle;
use crate::events::{CONDITION_ID, Event, Events};
use crate::methods::Tags;
use crate::model::ModelError;
use crate::model::{INSTANCES, path_of};

/// A channel, whether or not the server profile gives it an object.
pub(super) struct Channel {
    /// Such as `AI_1`.
    pub name: String,
    /// Its ApplicationTag, unless a client has set one.
    pub label: String,
}

struct Group {
    path: String,
    /// By their numbers.
    channels: Vec<Channel>,
    has_objects: bool,
    tags: Arc<Tags>,
    alarm_type: NodeId,
    appearing: Box<dyn Fn(u16, Cause) -> ChannelEvent + Send + Sync>,
}

/// Raises both for the channels of the group at `path`. Without objects the group is their source.
/// `appearing` tells what a channel would raise for a cause.
pub(super) fn add(
    builder: &mut Builder,
    path: &str,
    channels: Vec<Channel>,
    has_objects: bool,
    appearing: impl Fn(u16, Cause) -> ChannelEvent + Send + Sync + 'static,
    module: &ModuleHandle,
) -> Result<(), ModelError> {
    let event_type = builder.model.id("RioChannelDiagnosisEventType")?;
    let alarm_type = builder.model.id("RioChannelDiagnosisAlarmType")?;
    let (tags, events) = (module.retained.tags.clone(), module.retained.events.clone());
    let (path, appearing) = (path.into(), Box::new(appearing));
    let group = Arc::new(Group { path, channels, has_objects, tags, alarm_type, appearing });
    let sources = Vec::from_iter(group.channels.iter().map(|channel| group.source(channel)));
    let describe = Arc::new({
        let group = group.clone();
        move |id: &NodeId| group.at_rest(id)
    });
    builder.alarms(sources.iter().map(String::as_str), &group.alarm_type, describe)?;
    let module = module.clone();
    builder.listen(Some(module.key), move |notification, time, _| match notification {
        Notification::Module(ModuleEvent::RemoteIo(change)) => {
            if let Some(channel) = group.channels.get(usize::from(change.channel)) {
                events.raise(group.event(&event_type, channel, &change, time));
                events.set_alarm(group.alarm(channel, &change, time), change.appears(), time);
            }
        }
        Notification::Loss => {
            let summary = module.summary().and_then(pnrt_profiles::Summary::remote_io);
            summary.inspect(|summary| group.catch_up(summary, &events, time));
        }
        _ => {}
    });
    Ok(())
}

/// The last step of a ConditionId. Clients store these, so a cause is never renamed.
fn name(cause: Cause) -> String {
    format!("{cause:?}")
}

/// Well within the standard's band for each.
pub(super) fn severity(severity: Severity) -> u16 {
    match severity {
        Severity::Fault => 850,
        Severity::MaintenanceDemanded => 600,
        Severity::MaintenanceRequired => 350,
        Severity::Advice => 100,
    }
}

impl Group {
    fn channel_path(&self, channel: &Channel) -> String {
        format!("{}/{}", self.path, channel.name)
    }

    fn condition_id(&self, channel: &Channel, cause: Cause) -> NodeId {
        NodeId::new(INSTANCES, format!("{}/{}", self.channel_path(channel), name(cause)))
    }

    fn source(&self, channel: &Channel) -> String {
        if self.has_objects { self.channel_path(channel) } else { self.path.clone() }
    }

    fn event(
        &self,
        kind: &NodeId,
        channel: &Channel,
        change: &ChannelEvent,
        time: SystemTime,
    ) -> Event {
        let stored = self.tags.get(&self.channel_path(channel));
        let (tag, text) = (stored.unwrap_or_else(|| channel.label.clone()), change.cause.text());
        let named = if tag.is_empty() { String::new() } else { format!(" ({tag})") };
        let gone = if change.appears() { "" } else { ", gone" };
        let message = format!("{}{named}: {text}{gone}", channel.name);
        let source = NodeId::new(INSTANCES, self.source(channel));
        Event::new(kind, source, time, severity(change.cause.severity()), &message)
            .with("RioChannelNumber", change.channel)
            .with("Status", change.status as i32)
            .with("Reason", change.reason as i32)
            .with("ApplicationTag", tag)
            .with("HelpText", LocalizedText::new("en", text))
    }

    fn alarm(&self, channel: &Channel, change: &ChannelEvent, time: SystemTime) -> Event {
        let (class, class_name) = match change.cause {
            Cause::HighLimit | Cause::LowLimit => {
                (ObjectTypeId::ProcessConditionClassType, "ProcessConditionClassType")
            }
            _ => (ObjectTypeId::MaintenanceConditionClassType, "MaintenanceConditionClassType"),
        };
        let (path, name) = (self.channel_path(channel), name(change.cause));
        let input =
            self.has_objects.then(|| NodeId::new(INSTANCES, format!("{path}/ProcessValue")));
        self.event(&self.alarm_type, channel, change, time)
            .with(CONDITION_ID, self.condition_id(channel, change.cause))
            .with("ConditionName", name)
            .with("ConditionClassId", NodeId::from(class))
            .with("ConditionClassName", LocalizedText::from(class_name))
            .with("InputNode", input.unwrap_or_default())
    }

    /// The alarm with the ConditionId `id`, before it has ever come.
    fn at_rest(&self, id: &NodeId) -> Option<Event> {
        let below = path_of(id)?.strip_prefix(&self.path)?.strip_prefix('/')?;
        let (channel, cause) = below.split_once('/')?;
        let (number, channel) = (0..).zip(&self.channels).find(|(_, it)| it.name == channel)?;
        let cause = Cause::ALL.into_iter().find(|&it| name(it) == cause)?;
        Some(self.alarm(channel, &self.gone(number, cause), SystemTime::now()))
    }

    fn gone(&self, number: u16, cause: Cause) -> ChannelEvent {
        ChannelEvent { reason: Reason::Disappears, ..(self.appearing)(number, cause) }
    }

    /// Makes the active alarms be those that stand.
    fn catch_up(&self, summary: &Summary, events: &Events, now: SystemTime) {
        for (number, channel) in (0..).zip(&self.channels) {
            for cause in Cause::ALL {
                let active = summary.active.get(&(number, cause)).copied();
                if active.is_some() != events.is_active(&self.condition_id(channel, cause)) {
                    let (time, change) = active.unwrap_or_else(|| (now, self.gone(number, cause)));
                    events.set_alarm(self.alarm(channel, &change, time), change.appears(), time);
                }
            }
        }
    }
}
