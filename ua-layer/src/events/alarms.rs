//! The states of alarms, and the methods that change them (OPC 10000-9, 5.5, 5.7 and 5.8).
//!
//! An alarm has a ConditionId but no node, and no branches. It is kept from its first event on.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use opcua::nodes::TypeTree;
use opcua::server::node_manager::MethodCall;
use opcua::sync::Mutex;
use opcua::types::{
    Argument, DataTypeId, DateTime, DateTimeUtc, LocalizedText, MethodId, NodeId, StatusCode,
    Variant,
};

use super::{CONDITION_ID, Event, Events};
use crate::methods::{Outcome, Refusal, arguments};

const MAX_COMMENT: usize = 1000;
/// With so many alarms, up to half are forgotten, of those that have gone. A tap's are named by what is on the wire.
const MAX_ALARMS: usize = 20_000;
/// So many events of an alarm's latest activation can be named in a call.
const KNOWN_EVENTS: usize = 32;

/// Gives the event that describes a condition at rest, if it knows the ConditionId.
pub(crate) type Describe = Arc<dyn Fn(&NodeId) -> Option<Event> + Send + Sync>;

#[derive(Default)]
pub(super) struct Alarms {
    known: Mutex<HashMap<NodeId, Alarm>>,
    /// By station.
    possible: Mutex<HashMap<String, Vec<Describe>>>,
}

/// A method of all alarms.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operation {
    Enable,
    Disable,
    AddComment,
    Acknowledge,
}

impl Operation {
    pub fn of(method: &NodeId) -> Option<Self> {
        Some(match method.as_method_id().ok()? {
            MethodId::ConditionType_Enable => Self::Enable,
            MethodId::ConditionType_Disable => Self::Disable,
            MethodId::ConditionType_AddComment => Self::AddComment,
            MethodId::AcknowledgeableConditionType_Acknowledge => Self::Acknowledge,
            _ => return None,
        })
    }

    fn inputs(self) -> Vec<Argument> {
        let types: &[_] = match self {
            Self::Enable | Self::Disable => &[],
            _ => &[DataTypeId::ByteString, DataTypeId::LocalizedText],
        };
        let scalar = |&it: &DataTypeId| Argument {
            data_type: it.into(),
            value_rank: -1,
            ..Default::default()
        };
        types.iter().map(scalar).collect()
    }
}

/// A value, and when it got to be so.
#[derive(Clone)]
struct Since<T>(T, DateTime);

struct Alarm {
    /// What its source said last.
    report: Event,
    enabled: Since<bool>,
    active: Since<bool>,
    acked: Since<bool>,
    comment: Since<LocalizedText>,
    /// Who made the comment.
    user: String,
    event_ids: VecDeque<Variant>,
}

impl Alarm {
    fn new(report: Event, time: DateTime) -> Self {
        Self {
            report,
            enabled: Since(true, time),
            active: Since(false, time),
            acked: Since(true, time),
            comment: Since(LocalizedText::null(), time),
            user: String::new(),
            event_ids: VecDeque::new(),
        }
    }

    fn set_active(&mut self, is_active: bool, time: DateTime) {
        self.active = Since(is_active, time);
        if is_active {
            // What was said of an earlier activation, or names its events, is not about this one.
            self.acked = Since(false, time);
            (self.comment, self.user) = (Since(LocalizedText::null(), time), String::new());
            self.event_ids.clear();
        }
    }

    fn operate(
        &mut self,
        operation: Operation,
        arguments: &[Variant],
        user: &str,
    ) -> Result<(), Refusal> {
        let now = DateTime::now();
        match (operation, self.enabled.0) {
            (Operation::Enable, true) => Err(StatusCode::BadConditionAlreadyEnabled)?,
            (Operation::Disable, false) => Err(StatusCode::BadConditionAlreadyDisabled)?,
            (Operation::Enable | Operation::Disable, was) => {
                self.enabled = Since(!was, now);
                // It starts anew, without what came and went meanwhile.
                self.acked = Since(!self.active.0, now);
                return Ok(());
            }
            (_, false) => Err(StatusCode::BadConditionDisabled)?,
            (_, true) => {}
        }
        let [event_id, Variant::LocalizedText(comment)] = arguments else {
            return Err(StatusCode::BadInvalidArgument.into());
        };
        let texts = [&comment.locale, &comment.text].map(|text| text.as_ref().chars().count());
        if texts.iter().sum::<usize>() > MAX_COMMENT {
            return Err(Refusal::Arguments(vec![StatusCode::Good, StatusCode::BadOutOfRange]));
        }
        if !self.event_ids.contains(event_id) {
            return Err(StatusCode::BadEventIdUnknown.into());
        }
        if operation == Operation::Acknowledge {
            if self.acked.0 {
                return Err(StatusCode::BadConditionBranchAlreadyAcked.into());
            }
            self.acked = Since(true, now);
        }
        // A comment with neither locale nor text leaves the old one.
        if texts != [0, 0] {
            self.comment = Since((**comment).clone(), now);
        }
        self.user = user.into();
        Ok(())
    }

    /// Its state as an event at `time`.
    fn event(&mut self, time: DateTime) -> Event {
        let mut event = self.report.clone().again(time);
        if self.event_ids.len() == KNOWN_EVENTS {
            self.event_ids.pop_front();
        }
        self.event_ids.extend(event.get("EventId").cloned());
        let states = [
            ("EnabledState", &self.enabled, ["Disabled", "Enabled"]),
            ("ActiveState", &self.active, ["Inactive", "Active"]),
            ("AckedState", &self.acked, ["Unacknowledged", "Acknowledged"]),
        ];
        // A disabled condition has no other states.
        let shown = if self.enabled.0 { states.len() } else { 1 };
        for &(name, &Since(state, since), texts) in &states[..shown] {
            event = event
                .with(name, LocalizedText::new("en", texts[usize::from(state)]))
                .with(&format!("{name}/Id"), state)
                .with(&format!("{name}/TransitionTime"), since);
        }
        // Its severity never changes, so there has been none before.
        event
            .with("BranchId", NodeId::null())
            .with("Retain", self.enabled.0 && (self.active.0 || !self.acked.0))
            .with("SuppressedOrShelved", false)
            .with("Quality", StatusCode::Good)
            .with("Quality/SourceTimestamp", self.active.1)
            .with("LastSeverity", 0u16)
            .with("LastSeverity/SourceTimestamp", self.active.1)
            .with("Comment", self.comment.0.clone())
            .with("Comment/SourceTimestamp", self.comment.1)
            .with("ClientUserId", self.user.as_str())
    }
}

impl Events {
    /// Makes an alarm active or inactive. `report` has its [`CONDITION_ID`], and all fields but
    /// those of its states.
    pub fn set_alarm(&self, report: Event, is_active: bool, time: SystemTime) {
        let Some(id) = report.node(CONDITION_ID).cloned() else { return };
        let (mut known, time) = (self.alarms.known.lock(), DateTimeUtc::from(time).into());
        if known.len() % MAX_ALARMS == MAX_ALARMS - 1 && !known.contains_key(&id) {
            let gone = known.iter().filter(|(_, alarm)| alarm.enabled.0 && !alarm.active.0);
            let mut gone = Vec::from_iter(
                gone.map(|(id, alarm)| ((!alarm.acked.0, alarm.active.1.ticks()), id.clone())),
            );
            // Those that still wait for an operator are the last to go, the oldest first.
            gone.sort_unstable_by_key(|(rank, _)| *rank);
            for (_, id) in gone.into_iter().take(MAX_ALARMS / 2) {
                known.remove(&id);
                self.conditions.forget(&id);
            }
        }
        let alarm = known.entry(id).or_insert_with(|| Alarm::new(report.clone(), time));
        alarm.report = report;
        alarm.set_active(is_active, time);
        if alarm.enabled.0 {
            self.raise(alarm.event(time));
        }
    }

    /// Whether the alarm with this ConditionId was last made active.
    pub fn is_active(&self, id: &NodeId) -> bool {
        self.alarms.known.lock().get(id).is_some_and(|alarm| alarm.active.0)
    }

    /// Says which alarms there can be, so that one can be disabled before it has ever come.
    pub fn declare_alarms(&self, station: &str, possible: Vec<Describe>) {
        self.alarms.possible.lock().insert(station.into(), possible);
    }

    /// Answers a call on an alarm by `user`, whose rights have been checked.
    pub fn operate(
        &self,
        operation: Operation,
        call: &MethodCall,
        user: &str,
        types: &dyn TypeTree,
    ) -> Outcome {
        let (id, mut known) = (call.object_id(), self.alarms.known.lock());
        if !known.contains_key(id) {
            let report = self.alarms.possible.lock().values().flatten().find_map(|it| it(id));
            let report = report.ok_or(StatusCode::BadNodeIdInvalid)?;
            known.insert(id.clone(), Alarm::new(report, DateTime::now()));
        }
        let alarm = known.get_mut(id).ok_or(StatusCode::BadNodeIdInvalid)?;
        arguments::check(&operation.inputs(), call.arguments(), types)?;
        alarm.operate(operation, call.arguments(), user)?;
        self.raise(alarm.event(DateTime::now()));
        Ok(Default::default())
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::ObjectTypeId;

    use super::*;

    #[test]
    fn among_many_alarms_only_those_that_have_gone_are_forgotten() {
        let (events, id) = (Events::default(), |number: u32| NodeId::new(1, number));
        let report = |number| {
            Event::of_server(ObjectTypeId::AlarmConditionType, 1, "").with(CONDITION_ID, id(number))
        };
        for (number, is_active) in [(0, true), (1, true), (1, false)] {
            events.set_alarm(report(number), is_active, SystemTime::now());
        }
        let at_rest = |number| (id(number), Alarm::new(report(number), DateTime::null()));
        events.alarms.known.lock().extend((2..MAX_ALARMS as u32 - 1).map(at_rest));
        events.alarms.known.lock().get_mut(&id(2)).unwrap().enabled.0 = false;
        events.set_alarm(report(u32::MAX), true, SystemTime::now());
        let known = events.alarms.known.lock();
        assert_eq!(known.len(), MAX_ALARMS / 2);
        // Active, gone but not acknowledged, disabled, and new.
        assert!([0, 1, 2, u32::MAX].iter().all(|&it| known.contains_key(&id(it))));
    }
}
