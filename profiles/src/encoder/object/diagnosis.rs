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
    /// What was present at some time since the last pulse, and between the two before.
    recent: [Conditions; 2],
    /// What the device has as diagnosis.
    diagnosed: Conditions,
}

impl EncoderObject {
    pub(super) fn take_conditions(
        &mut self,
        site: &mut dyn ModuleContext,
        time: SystemTime,
        now: Conditions,
    ) {
        let before = std::mem::replace(&mut self.standing.present, now);
        for condition in (now - before).iter() {
            site.raise(time, ModuleEvent::Encoder(Event::Diagnosis(condition, Reason::Appears)));
            self.log(site, time, |logbook| vec![logbook.come(condition, time)]);
        }
        let mut left = before | now;
        for condition in (before - now).iter() {
            left = left - Conditions::NONE.with(condition, true);
            let reason = match left.iter().any(|it| it.is_warning() == condition.is_warning()) {
                true => Reason::DisappearsOtherRemain,
                false if left == Conditions::NONE => Reason::AllDisappears,
                false => Reason::Disappears,
            };
            site.raise(time, ModuleEvent::Encoder(Event::Diagnosis(condition, reason)));
            self.log(site, time, |logbook| logbook.go(condition, time));
        }
        self.standing.recent[0] = self.standing.recent[0] | now;
        self.diagnose(site);
    }

    /// Changes the logbook, and announces the entries that `change` gives.
    pub(super) fn log(
        &mut self,
        site: &mut dyn ModuleContext,
        time: SystemTime,
        change: impl FnOnce(&mut Logbook) -> Vec<Entry>,
    ) {
        for entry in change(Arc::make_mut(&mut self.logbook)) {
            self.keeping.is_logbook_outdated = true;
            site.raise(time, ModuleEvent::Encoder(Event::Logbook(entry)));
        }
    }

    /// A diagnosis goes once its condition has been absent from one pulse to the next.
    pub(super) fn age_diagnosis(&mut self, site: &mut dyn ModuleContext) {
        self.standing.recent = [self.standing.present, self.standing.recent[0]];
        self.diagnose(site);
    }

    pub(super) fn withdraw_diagnosis(&mut self, site: &mut dyn ModuleContext) {
        self.standing.recent = [Conditions::NONE; 2];
        self.diagnose(site);
    }

    /// For an access point that may have been plugged anew.
    pub(super) fn repeat_diagnosis(&mut self, site: &mut dyn ModuleContext) {
        self.standing.diagnosed = Conditions::NONE;
        self.diagnose(site);
    }

    pub(super) fn diagnose(&mut self, site: &mut dyn ModuleContext) {
        let Some(subslot) = self.access_point.as_ref().map(|it| it.address.subslot) else { return };
        let wanted = match self.parameters.sends_alarms() {
            true => (self.standing.recent[0] | self.standing.recent[1]).worst(),
            false => Conditions::NONE,
        };
        let before = std::mem::replace(&mut self.standing.diagnosed, wanted);
        for (changed, appears) in [(before - wanted, false), (wanted - before, true)] {
            changed.iter().for_each(|it| site.diagnose(subslot, it.diagnosis(), appears));
        }
    }
}
