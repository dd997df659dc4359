//! Where faults and warnings go: each change to the logbook and to events, and a calmer picture to
//! the controller, whose alarms cannot follow a condition that changes in each cycle.

use std::sync::Arc;
use std::time::SystemTime;

use super::{EncoderObject, Event};
use crate::encoder::{Conditions, Entry, Logbook};
use crate::{ModuleContext, ModuleEvent};

/// EncoderDiagnosisReasonEnumeration of OPC 30143.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Reason {
    AllDisappears,
    Appears,
    Disappears,
    DisappearsOtherRemain,
}

#[derive(Debug, Default)]
pub(super) struct ActiveFaults {
    pub present: Conditions,
    /// What was present at some time since the last tick, and between the two before.
    recent: [Conditions; 2],
    /// What the device has as diagnosis.
    diagnosed: Conditions,
}

impl EncoderObject {
    pub(super) fn take_conditions(
        &mut self,
        context: &mut dyn ModuleContext,
        time: SystemTime,
        now: Conditions,
    ) {
        let before = std::mem::replace(&mut self.faults.present, now);
        for condition in (now - before).iter() {
            context.raise(time, ModuleEvent::Encoder(Event::Diagnosis(condition, Reason::Appears)));
            self.log(context, time, |logbook| vec![logbook.come(condition, time)]);
        }
        let mut left = before | now;
        for condition in (before - now).iter() {
            left = left - Conditions::NONE.with(condition, true);
            let reason = match left.iter().any(|it| it.is_warning() == condition.is_warning()) {
                true => Reason::DisappearsOtherRemain,
                false if left == Conditions::NONE => Reason::AllDisappears,
                false => Reason::Disappears,
            };
            context.raise(time, ModuleEvent::Encoder(Event::Diagnosis(condition, reason)));
            self.log(context, time, |logbook| logbook.go(condition, time));
        }
        self.faults.recent[0] = self.faults.recent[0] | now;
        self.diagnose(context);
    }

    /// Changes the logbook, and raises the entries that `change` gives.
    pub(super) fn log(
        &mut self,
        context: &mut dyn ModuleContext,
        time: SystemTime,
        change: impl FnOnce(&mut Logbook) -> Vec<Entry>,
    ) {
        for entry in change(Arc::make_mut(&mut self.logbook)) {
            self.persistence.is_logbook_outdated = true;
            context.raise(time, ModuleEvent::Encoder(Event::Logbook(entry)));
        }
    }

    /// A diagnosis goes once its condition has been absent from one tick to the next.
    pub(super) fn age_diagnosis(&mut self, context: &mut dyn ModuleContext) {
        self.faults.recent = [self.faults.present, self.faults.recent[0]];
        self.diagnose(context);
    }

    pub(super) fn withdraw_diagnosis(&mut self, context: &mut dyn ModuleContext) {
        self.faults.recent = [Conditions::NONE; 2];
        self.diagnose(context);
    }

    /// For an access point that may have been plugged anew.
    pub(super) fn repeat_diagnosis(&mut self, context: &mut dyn ModuleContext) {
        self.faults.diagnosed = Conditions::NONE;
        self.diagnose(context);
    }

    pub(super) fn diagnose(&mut self, context: &mut dyn ModuleContext) {
        let Some(subslot) = self.access_point.as_ref().map(|it| it.address.subslot) else { return };
        let wanted = match self.parameters.sends_alarms() {
            true => (self.faults.recent[0] | self.faults.recent[1]).worst(),
            false => Conditions::NONE,
        };
        let before = std::mem::replace(&mut self.faults.diagnosed, wanted);
        for (changed, appears) in [(before - wanted, false), (wanted - before, true)] {
            changed.iter().for_each(|it| context.diagnose(subslot, it.diagnosis(), appears));
        }
    }
}
