//! Whether a layout still holds. Only a start-up proves one, and only for as long as its frames are
//! followed without a break. Frames can refute any other layout, but never prove it.

use std::ops::Range;
use std::time::Duration;

use super::layout::MIN_SILENCE;
use super::stream::{COUNTER_ROUND, is_valid_status};
use super::{Connection, CrLayout, End, Kind, Observer, Phase, Stream};
use crate::exchange::ArId;
use crate::wire::cyclic::{ApduStatus, TICK};

/// Frames flow from the Connect on. Those that begin so much later may belong to another.
const FIRST_FRAME: Duration = Duration::from_secs(10);

impl Observer {
    /// Takes the user's word that the project of a running connection has not changed. That holds
    /// until a start-up may have been missed again. Whether the connection needed it.
    pub fn confirm(&mut self, id: ArId) -> bool {
        let is_it = |one: &Connection| {
            one.id == id && one.is_unconfirmed() && one.end.is_none() && one.is_flowing()
        };
        let Some(ar) = self.connections.iter().position(is_it) else { return false };
        self.connections[ar].is_confirmed = true;
        self.note_change(self.connections[ar].device);
        self.emit_for(ar, Kind::Confirmed);
        true
    }

    /// Takes the user's word for all connections to come, as can be given for a recording.
    pub fn confirm_all(&mut self) {
        self.confirms_all = true;
    }

    /// Notes that the connection `ar` may have had a start-up that was not seen.
    pub(super) fn unconfirm(&mut self, ar: usize) {
        let connection = &mut self.connections[ar];
        let was_unconfirmed = connection.is_unconfirmed();
        (connection.is_earlier, connection.is_confirmed) = (true, self.confirms_all);
        if connection.is_unconfirmed() && !was_unconfirmed {
            self.unconfirmed += 1;
            self.note_change(self.connections[ar].device);
            self.emit_for(ar, Kind::Unconfirmed);
        }
    }

    /// How often a connection has come to be decoded by a layout that nothing has confirmed or refuted.
    pub fn unconfirmed(&self) -> u64 {
        self.unconfirmed
    }

    /// A record that was lost from a start-up may have set what the data mean.
    pub(super) fn review_start_up(&mut self, ar: usize) {
        let Connection { start, phase, layout, .. } = &self.connections[ar];
        let was_lost = self.loss.start < self.now && *start < self.loss.end;
        if *phase == Phase::Ready && layout.is_some() && was_lost {
            self.unconfirm(ar);
        }
    }

    /// Holds a frame against the layout of its connection, before it is taken. If the frame refutes
    /// the layout, that and the connection are given up, and the result is `false`.
    pub(super) fn admits(
        &mut self,
        (ar, cr): (usize, usize),
        data: &[u8],
        status: ApduStatus,
    ) -> bool {
        let connection = &mut self.connections[ar];
        if connection.end.is_some() {
            return true;
        }
        if connection.may_have_restarted(cr, (self.now, &self.loss), status.cycle_counter) {
            // A new start-up has other references.
            connection.device_alarm_reference = None;
            self.unconfirm(ar);
        }
        let connection = &self.connections[ar];
        let refutes = |frames: &CrLayout| is_valid_status(status) && frames.is_refuted_by(data);
        if !connection.is_earlier || !connection.cr_layout(cr).is_some_and(refutes) {
            return true;
        }
        self.earlier.retain(|stored| !stored.has_same_ends(connection));
        self.unconfirmed -= u64::from(connection.is_unconfirmed());
        self.skipped.refuted += 1;
        self.end(ar, End::Refuted);
        self.retire(ar);
        false
    }
}

impl Connection {
    /// Whether its layout is only remembered, so that its data may be those of other submodules.
    pub fn is_unconfirmed(&self) -> bool {
        self.is_earlier && !self.is_confirmed
    }

    pub(super) fn cr_layout(&self, cr: usize) -> Option<&CrLayout> {
        self.layout.as_ref()?.crs.get(cr)
    }

    /// Notes a frame of the relation `cr`. A new start-up breaks off the frames of all relations.
    fn may_have_restarted(
        &mut self,
        cr: usize,
        (now, loss): (Duration, &Range<Duration>),
        counter: u16,
    ) -> bool {
        let pause = now.abs_diff(std::mem::replace(&mut self.heard, now));
        let Some(silence) = self.cr_layout(cr).map(CrLayout::silence) else { return false };
        if self.crs.iter().all(|cr| cr.stream.frames == 0) {
            return pause > FIRST_FRAME;
        }
        self.crs.iter_mut().for_each(|cr| cr.longest_break = cr.longest_break.max(pause));
        let longest_break = std::mem::take(&mut self.crs[cr].longest_break);
        let stream = &self.crs[cr].stream;
        let Some(latest) = stream.status.filter(|_| longest_break > MIN_SILENCE) else {
            return false;
        };
        let counted = TICK * counter.wrapping_sub(latest.cycle_counter).into();
        let (is_next, was_lost) =
            (Some(counted) == stream.cycle(), !stream.time_lost(now, loss).is_zero());
        let has_run_on = is_in_step(stream, counted, now.abs_diff(stream.last));
        match longest_break > silence {
            // Unless no frame is missing: only the sender or the recorder's clock has paused.
            true => !is_next || has_run_on || was_lost,
            // The watchdog bears that, but a Release and a Connect can be as quick.
            false => !is_next && (!has_run_on || was_lost),
        }
    }
}

/// Whether a cycle counter that has run for the time `elapsed` would have advanced by `counted`,
/// in any number of its rounds. Frames come late, and clocks drift.
fn is_in_step(stream: &Stream, counted: Duration, elapsed: Duration) -> bool {
    let slack = stream.cycle().unwrap_or_default() + elapsed / 1000;
    let beyond = elapsed.saturating_add(slack).checked_sub(counted);
    beyond.is_some_and(|it| it.as_nanos() % COUNTER_ROUND.as_nanos() <= 2 * slack.as_nanos())
}
