//! The alarms that wait on one channel. What flickers is thinned out, so their number follows from
//! how many things have changed, and not from how often.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::Address;
use crate::wire::alarm::{AlarmType, Notification};
use crate::wire::diagnosis::{Diagnosis, Key, Maintenance};

/// An alarm that waits. It gets its sequence number when it is sent.
#[derive(Debug)]
pub struct Alarm {
    pub notification: Notification,
    pub payload: Vec<u8>,
    /// What comes or goes, if it tells of that.
    pub diagnosis: Option<Diagnosis>,
}

/// A submodule's return, or one of its diagnoses in one severity.
type Subject = (Address, Option<(Key, Maintenance)>);

impl Alarm {
    fn is(&self, alarm_type: AlarmType) -> bool {
        self.notification.alarm_type == alarm_type as u16
    }

    /// Of the alarms with one subject, the latest says all that still holds.
    fn subject(&self) -> Option<Subject> {
        let diagnosis = self.diagnosis.map(|it| (it.key(), it.maintenance));
        (diagnosis.is_some() || self.is(AlarmType::ReturnOfSubmodule))
            .then_some((self.notification.address, diagnosis))
    }
}

#[derive(Debug, Default)]
pub struct AlarmQueue {
    /// By the order in which they came.
    alarms: BTreeMap<u64, Alarm>,
    /// The subject and the key in `alarms` of those that may still be left out.
    subjects: BTreeSet<(Subject, u64)>,
    /// How many have been pushed, which is the key of the latest.
    count: u64,
}

impl AlarmQueue {
    pub fn len(&self) -> usize {
        self.alarms.len()
    }

    pub fn first(&self) -> Option<&Alarm> {
        self.alarms.values().next()
    }

    pub fn remove_first(&mut self) {
        if let Some((key, alarm)) = self.alarms.pop_first()
            && let Some(subject) = alarm.subject()
        {
            self.subjects.remove(&(subject, key));
        }
    }

    /// A fourth alarm with one subject takes the place of the second and third. The first stays, as
    /// it may be under way.
    pub fn push(&mut self, alarm: Alarm) {
        self.count += 1;
        if let Some(subject) = alarm.subject() {
            let alike = Vec::from_iter(self.subjects.range((subject, 0)..(subject, self.count)));
            if let [_, &second, &third] = alike[..] {
                for entry @ (_, key) in [second, third] {
                    self.subjects.remove(&entry);
                    self.alarms.remove(&key);
                }
            }
            self.subjects.insert((subject, self.count));
        } else if !alarm.is(AlarmType::Process) {
            // A PrmEnd names a Plug or Released alarm by the sequence number that follows from its
            // place in the queue, so nothing before such an alarm may go.
            self.subjects.clear();
        }
        self.alarms.insert(self.count, alarm);
    }
}
