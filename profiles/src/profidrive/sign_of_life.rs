//! Both signs-of-life. Without isochronous mode the controller's program keeps its own pace, so a
//! value is judged when it changes, and when it has stood for too long.

use std::time::Duration;

/// What a failure adds to the score, from which each right value takes 1.
const PENALTY: u32 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// The controller has yet to send a value other than 0.
    #[default]
    Idle,
    Watching,
    Lost,
}

#[derive(Debug, Default)]
pub(crate) struct SignOfLife {
    phase: Phase,
    theirs: u16,
    ours: u16,
    /// When their value was last judged.
    judged: Duration,
    score: u32,
}

impl SignOfLife {
    /// Takes the controller's value of one cycle.
    pub fn step(&mut self, value: u16, now: Duration, timeout: Duration, tolerance: u16) {
        let before = std::mem::replace(&mut self.theirs, value);
        let is_right = value == before % 15 + 1;
        match self.phase {
            Phase::Idle | Phase::Lost if value == 0 => self.phase = Phase::Idle,
            Phase::Lost if !is_right => {}
            Phase::Idle | Phase::Lost => {
                (self.phase, self.judged, self.score) = (Phase::Watching, now, 0);
            }
            Phase::Watching if value == before && now.saturating_sub(self.judged) <= timeout => {}
            Phase::Watching => {
                self.judged = now;
                self.score = match is_right || tolerance == u16::MAX {
                    true => self.score.saturating_sub(1),
                    false => self.score + PENALTY,
                };
                if !is_right && self.score > PENALTY * u32::from(tolerance) {
                    self.phase = Phase::Lost;
                }
            }
        }
        self.ours = if self.phase == Phase::Watching { self.ours % 15 + 1 } else { 0 };
    }

    pub fn is_lost(&self) -> bool {
        self.phase == Phase::Lost
    }

    pub fn ours(&self) -> u16 {
        self.ours
    }
}
