//! From the sensor's steps to the position, in exact integer arithmetic.
//!
//! The physical steps are counted on across the sensor's wrap-around, and each position is made
//! from that count anew. So nothing is rounded twice, and the measuring range need not divide the
//! physical one.

use std::time::Duration;

use super::Encoder;
use super::count::{Count, Follower, Loss};
use crate::source::{Counting, Shaft};

/// `value / divisor` rounded down, and the remainder. `divisor` is positive.
pub(super) fn divide(value: i128, divisor: i128) -> (i128, i128) {
    // A division of 128 bits takes several times as long.
    match (i64::try_from(value), i64::try_from(divisor)) {
        (_, Ok(1)) => (value, 0),
        (Ok(value), Ok(by)) => (value.div_euclid(by).into(), value.rem_euclid(by).into()),
        _ => (value.div_euclid(divisor), value.rem_euclid(divisor)),
    }
}

/// A fraction in its lowest terms. Its denominator is positive.
pub(super) fn reduce(numerator: i128, denominator: i128) -> (i128, i128) {
    let (mut common, mut rest) = (denominator.abs(), numerator.abs());
    while rest != 0 {
        (common, rest) = (rest, common % rest);
    }
    let common = common * denominator.signum();
    (numerator / common, denominator / common)
}

/// Measuring steps for each physical one, negative for the other code sequence, and their range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Scale {
    pub numerator: i64,
    pub denominator: i64,
    pub range: u64,
}

impl Scale {
    pub fn new(numerator: i64, denominator: i64, range: u64) -> Self {
        let (numerator, denominator) = reduce(numerator.into(), denominator.into());
        Self { numerator: numerator as i64, denominator: denominator as i64, range }
    }

    /// The measuring steps in `count` physical ones.
    pub fn steps(&self, count: i128) -> i128 {
        divide(count.wrapping_mul(self.numerator.into()), self.denominator.into()).0
    }

    pub fn wrap(&self, steps: i128) -> u64 {
        match u64::try_from(steps) {
            Ok(steps) if steps < self.range => steps,
            _ => divide(steps, self.range.into()).1 as u64,
        }
    }

    /// Whether the position depends on how often the sensor has passed its `physical` range.
    pub fn counts_laps(&self, physical: u64) -> bool {
        let lap = i128::from(physical) * i128::from(self.numerator);
        lap.checked_rem(i128::from(self.denominator) * i128::from(self.range)) != Some(0)
    }
}

/// What the latest preset adds to the position. It means nothing under another scale, but waits
/// for its own to return: after a restart that comes only with the controller's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PresetOffset {
    pub scale: Scale,
    pub offset: u64,
}

/// What an absolute encoder needs to find its position again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Retained {
    pub count: Count,
    pub preset_offset: Option<PresetOffset>,
}

impl Retained {
    pub fn offset(&self, scale: &Scale) -> u64 {
        self.preset_offset.filter(|it| it.scale == *scale).map_or(0, |it| it.offset)
    }
}

/// What a preset does with its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Preset {
    Set,
    Shift,
}

/// A place on the axis in the forms that the wire has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Steps {
    /// Within the measuring range.
    pub absolute: u64,
    /// Not wrapped at the measuring range, and with the offset only if that applies to G1_XIST1.
    pub counter: i128,
}

/// Scales the count, and adds the offset.
#[derive(Debug)]
pub(super) struct Position {
    pub follower: Follower,
    preset_offset: Option<PresetOffset>,
    scale: Scale,
    /// Whether the scale in effect depends on the laps, and whether that of the preset does.
    counts_laps: [bool; 2],
    offset: u64,
    presets_counter: bool,
    /// What the counter has more than the scaled count.
    bias: i128,
}

impl Position {
    pub fn new(
        encoder: &Encoder,
        retained: Retained,
        stored: Count,
        scale: Scale,
        presets_counter: bool,
    ) -> Self {
        let mut position = Self {
            follower: Follower::new(encoder, retained.count, stored),
            preset_offset: retained.preset_offset,
            scale,
            counts_laps: [false; 2],
            offset: 0,
            presets_counter,
            bias: 0,
        };
        position.rescale(scale, presets_counter);
        position
    }

    pub fn retained(&self) -> Retained {
        Retained { count: self.follower.count, preset_offset: self.preset_offset }
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Why the position is not known under the scale in effect.
    pub fn loss(&self) -> Option<Loss> {
        self.follower.count.loss.filter(|loss| !loss.is_of_laps() || self.counts_laps[0])
    }

    /// Takes another scale, and starts the counter from the absolute position.
    pub fn rescale(&mut self, scale: Scale, presets_counter: bool) {
        (self.scale, self.presets_counter) = (scale, presets_counter);
        self.offset = self.retained().offset(&scale);
        self.counts_laps = [Some(scale), self.preset_offset.map(|it| it.scale)]
            .map(|scale| scale.is_some_and(|it| it.counts_laps(self.follower.lap)));
        self.note_laps();
        self.load_counter();
    }

    fn note_laps(&mut self) {
        // Before its first reading, the lap of a counter is not known.
        if self.counts_laps != [false; 2] && self.follower.has_read() {
            self.follower.count.has_laps |= self.follower.may_lap();
        }
    }

    pub fn load_counter(&mut self) {
        let steps = self.scale.steps(self.count());
        let offset = if self.presets_counter { self.offset } else { 0 };
        self.bias = i128::from(self.scale.wrap(steps + i128::from(offset))) - steps;
    }

    /// Takes a reading, `elapsed` seconds after the last, and returns how many steps on it is.
    #[inline]
    pub fn follow(
        &mut self,
        shaft: &Shaft,
        counting: Option<Counting>,
        now: Duration,
        elapsed: f64,
    ) -> i128 {
        let is_first = !self.follower.has_read();
        let moved = self.follower.follow(shaft, counting, elapsed, self.preset_offset.is_some());
        // The gap of a counter must not make G1_XIST1 jump.
        if moved.is_none() && (is_first || counting.is_none()) {
            self.rescale(self.scale, self.presets_counter);
        }
        match self.follower.count.has_laps {
            true => self.follower.watch(now),
            false => self.note_laps(),
        }
        moved.unwrap_or(0)
    }

    fn count(&self) -> i128 {
        self.follower.steps()
    }

    pub fn steps_now(&self) -> Steps {
        self.steps_at(self.count())
    }

    /// The place of a `reading` from the latest cycle, in which the sensor `moved` so far.
    pub fn steps_of(&self, reading: i64, moved: i128) -> Steps {
        self.steps_at(self.count() + self.follower.way_to(reading, moved))
    }

    fn steps_at(&self, count: i128) -> Steps {
        let steps = self.scale.steps(count);
        Steps {
            absolute: self.scale.wrap(steps + i128::from(self.offset)),
            counter: steps + self.bias,
        }
    }

    /// Says `false`, and changes nothing, for a value beyond the measuring range.
    pub fn preset(&mut self, preset: Preset, value: i64) -> bool {
        let Some(preset_offset) = self.offset_for(preset, value) else { return false };
        match preset {
            Preset::Set => self.set_offset(preset_offset),
            Preset::Shift => {
                (self.offset, self.preset_offset) = (preset_offset.offset, Some(preset_offset));
                self.bias += i128::from(if self.presets_counter { value } else { 0 });
            }
        }
        true
    }

    /// What a preset would add now; `None` if its value is out of range.
    pub fn offset_for(&self, preset: Preset, value: i64) -> Option<PresetOffset> {
        if value.unsigned_abs() >= self.scale.range || preset == Preset::Set && value < 0 {
            return None;
        }
        let offset = self.scale.wrap(match preset {
            Preset::Set => i128::from(value) - self.scale.steps(self.count()),
            Preset::Shift => i128::from(value) + i128::from(self.offset),
        });
        Some(PresetOffset { scale: self.scale, offset })
    }

    /// Applies what [`Self::offset_for`] has given for [`Preset::Set`]. That ends a [loss](Self::loss).
    pub fn set_offset(&mut self, preset_offset: PresetOffset) {
        (self.offset, self.preset_offset) = (preset_offset.offset, Some(preset_offset));
        if self.loss().is_some() {
            self.follower.count.loss = None;
        }
        if self.presets_counter {
            self.load_counter();
        }
    }
}
