//! What comes and goes on a channel, as an event and as an alarm (OPC 30142, 8).

use std::sync::Arc;
use std::time::SystemTime;

use opcua::types::{LocalizedText, NodeId, ObjectTypeId};
use pnrt_profiles::ModuleEvent;
use pnrt_profiles::rio::{Cause, ChannelEvent, ChannelGroup, Reason, Summary};
use pnrt_protocol::wire::diagnosis::Severity;

use super::builder::{Builder, Notification, Result};
use super::module::ModuleHandle;
use crate::events::{CONDITION_ID, Event, Events};
use crate::methods::Tags;
use crate::model::{INSTANCES, path_of};

struct Group {
    path: String,
    setup: Arc<ChannelGroup>,
    has_objects: bool,
    tags: Arc<Tags>,
    alarm_type: NodeId,
}

/// Raises both for the channels of the group at `path`. Without objects the group is their source.
pub(super) fn add(
    builder: &mut Builder,
    path: &str,
    setup: Arc<ChannelGroup>,
    has_objects: bool,
    module: &ModuleHandle,
) -> Result<()> {
    let event_type = builder.model.id("RioChannelDiagnosisEventType")?;
    let alarm_type = builder.model.id("RioChannelDiagnosisAlarmType")?;
    let (tags, events) = (module.retained.tags.clone(), module.retained.events.clone());
    let group = Arc::new(Group { path: path.into(), setup, has_objects, tags, alarm_type });
    let sources = Vec::from_iter(group.setup.all().map(|number| group.source(number)));
    let describe = Arc::new({
        let group = group.clone();
        move |id: &NodeId| group.at_rest(id)
    });
    builder.alarms(sources.iter().map(String::as_str), &group.alarm_type, describe)?;
    let module = module.clone();
    builder.listen(Some(module.key), move |notification, time, _| match notification {
        Notification::Module(ModuleEvent::RemoteIo(change))
            if group.setup.all().contains(&change.channel) =>
        {
            events.raise(group.event(&event_type, &change, time));
            events.set_alarm(group.alarm(&change, time), change.appears(), time);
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

/// `event` as that of the alarm `name` below the path `parent`.
pub(super) fn condition(event: Event, parent: &str, name: &str, class: ObjectTypeId) -> Event {
    event
        .with(CONDITION_ID, condition_id(parent, name))
        .with("ConditionName", name)
        .with("ConditionClassId", NodeId::from(class))
        .with("ConditionClassName", LocalizedText::from(format!("{class:?}")))
}

fn condition_id(parent: &str, name: &str) -> NodeId {
    NodeId::new(INSTANCES, format!("{parent}/{name}"))
}

impl Group {
    /// Whether or not the server profile gives the channel an object.
    fn channel_path(&self, number: u16) -> String {
        format!("{}/{}", self.path, self.setup.channel_name(number))
    }

    fn source(&self, number: u16) -> String {
        if self.has_objects { self.channel_path(number) } else { self.path.clone() }
    }

    fn event(&self, kind: &NodeId, change: &ChannelEvent, time: SystemTime) -> Event {
        let (number, text) = (change.channel, change.cause.text());
        let label = &self.setup.channels[usize::from(number)].label;
        let tag = self.tags.get(&self.channel_path(number)).unwrap_or_else(|| label.clone());
        let named = if tag.is_empty() { String::new() } else { format!(" ({tag})") };
        let gone = if change.appears() { "" } else { ", gone" };
        let message = format!("{}{named}: {text}{gone}", self.setup.channel_name(number));
        let source = NodeId::new(INSTANCES, self.source(number));
        Event::new(kind, source, time, severity(change.cause.severity()), &message)
            .with("RioChannelNumber", number)
            .with("Status", change.status as i32)
            .with("Reason", change.reason as i32)
            .with("ApplicationTag", tag)
            .with("HelpText", LocalizedText::new("en", text))
    }

    fn alarm(&self, change: &ChannelEvent, time: SystemTime) -> Event {
        let class = match change.cause {
            Cause::HighLimit | Cause::LowLimit => ObjectTypeId::ProcessConditionClassType,
            _ => ObjectTypeId::MaintenanceConditionClassType,
        };
        let path = self.channel_path(change.channel);
        let input =
            self.has_objects.then(|| NodeId::new(INSTANCES, format!("{path}/ProcessValue")));
        condition(self.event(&self.alarm_type, change, time), &path, &name(change.cause), class)
            .with("InputNode", input.unwrap_or_default())
    }

    /// The alarm with the ConditionId `id`, before it has ever come.
    fn at_rest(&self, id: &NodeId) -> Option<Event> {
        let below = path_of(id)?.strip_prefix(&self.path)?.strip_prefix('/')?;
        let (channel, cause) = below.split_once('/')?;
        let number = self.setup.all().find(|&it| self.setup.channel_name(it) == channel)?;
        let cause = Cause::ALL.into_iter().find(|&it| name(it) == cause)?;
        Some(self.alarm(&self.gone(number, cause), SystemTime::now()))
    }

    fn gone(&self, number: u16, cause: Cause) -> ChannelEvent {
        let policy = self.setup.channels[usize::from(number)].parameters.policy;
        let appearing = ChannelEvent::appearing(&self.setup, number, cause, policy);
        ChannelEvent { reason: Reason::Disappears, ..appearing }
    }

    /// Makes the active alarms be those that stand.
    fn catch_up(&self, summary: &Summary, events: &Events, now: SystemTime) {
        for number in self.setup.all() {
            let path = self.channel_path(number);
            for cause in Cause::ALL {
                let active = summary.active.get(&(number, cause)).copied();
                if active.is_some() != events.is_active(&condition_id(&path, &name(cause))) {
                    let (time, change) = active.unwrap_or_else(|| (now, self.gone(number, cause)));
                    events.set_alarm(self.alarm(&change, time), change.appears(), time);
                }
            }
        }
    }
}
