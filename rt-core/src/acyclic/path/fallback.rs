//! What follows from a check: which path is tried after a fault. It has no clock.

use std::time::Duration;

use super::check::{Counts, Fault, PathCheck};
use crate::net::Mode;

/// The pause before the paths are tried anew, once all have failed.
const PAUSE: Duration = Duration::from_secs(30);

/// What a look at the path has led to. With `reopens`, a path is to be opened anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Decision {
    Undecided,
    Works,
    Failed {
        fault: Fault,
        reopens: bool,
    },
    /// What had seemed a fault was none, so the best path is due again.
    Retracted {
        reopens: bool,
    },
}

#[derive(Debug, Default)]
pub(super) struct Fallback {
    /// The modes to pass over, each with its fault.
    pub failed: Vec<(Mode, String)>,
    /// Whether the card is to accept all frames. Some filter out the priority tag, virtio for one.
    pub is_promiscuous: bool,
    /// Whether the present mode has been opened anew since it last worked.
    is_retried: bool,
    has_worked: bool,
    paused_until: Duration,
}

impl Fallback {
    /// Has `check` look at the path in `mode`. `is_last` tells that no other mode can follow.
    pub fn decide(
        &mut self,
        check: &mut PathCheck,
        now: Duration,
        counts: Counts,
        mode: Mode,
        is_last: bool,
    ) -> Decision {
        if let Some(fault) = check.look(now, counts) {
            check.restart(now, counts);
            Decision::Failed { fault, reopens: self.note_fault(now, mode, is_last, fault) }
        } else if check.works() {
            (self.has_worked, self.is_retried, self.paused_until) = (true, false, Duration::ZERO);
            Decision::Works
        } else if check.retracts(now) {
            Decision::Retracted { reopens: !std::mem::take(self).failed.is_empty() }
        } else {
            Decision::Undecided
        }
    }

    /// Says whether to open a path anew.
    fn note_fault(&mut self, now: Duration, mode: Mode, is_last: bool, fault: Fault) -> bool {
        if now < self.paused_until {
            return false;
        }
        if fault == Fault::NotArriving && !std::mem::replace(&mut self.is_promiscuous, true) {
            return false;
        }
        // New sockets leave the link up, and are all that a card needs that has got more queues.
        let deserves_retry = std::mem::take(&mut self.has_worked) || fault == Fault::WithoutSocket;
        self.is_retried = deserves_retry && !self.is_retried;
        match (self.is_retried, is_last) {
            (true, _) => {}
            (false, false) => self.failed.push((mode, fault.to_string())),
            // The cause is not in the path then, and the best one is to be there when it has gone.
            (false, true) => *self = Self { paused_until: now + PAUSE, ..Self::default() },
        }
        true
    }
}
