//! From the sensor's steps to the position, in exact integer arithmetic.
//!
//! The physical steps are counted on across the sensor's wrap-around, and each position is made
//! from that count anew. So nothing is rounded twice, and the measuring range need not divide the
//! physical one.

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
pub(super) struct Home {
    pub scale: Scale,
    pub offset: u64,
}

/// What an absolute encoder needs to find its position again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Kept {
    /// The physical steps, once the sensor has been read.
    pub count: Option<i128>,
    pub home: Option<Home>,
}

impl Kept {
    pub fn offset(&self, scale: &Scale) -> u64 {
        self.home.filter(|home| home.scale == *scale).map_or(0, |home| home.offset)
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
pub(super) struct Place {
    /// Within the measuring range.
    pub absolute: u64,
    /// Not wrapped at the measuring range, and with the offset only if that applies to G1_XIST1.
    pub counter: i128,
}

/// Follows the sensor.
#[derive(Debug)]
pub(super) struct Position {
    /// Where the sensor wraps, if it is an absolute one.
    physical: Option<u64>,
    kept: Kept,
    reading: Option<i64>,
    scale: Scale,
    offset: u64,
    presets_counter: bool,
    /// What the counter has more than the scaled count.
    bias: i128,
}

impl Position {
    pub fn new(physical: Option<u64>, kept: Kept, scale: Scale, presets_counter: bool) -> Self {
        let mut position =
            Self { physical, kept, reading: None, scale, offset: 0, presets_counter, bias: 0 };
        position.rescale(scale, presets_counter);
        position
    }

    pub fn kept(&self) -> Kept {
        self.kept
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Takes another scale, and starts the counter from the absolute position.
    pub fn rescale(&mut self, scale: Scale, presets_counter: bool) {
        (self.scale, self.presets_counter) = (scale, presets_counter);
        self.offset = self.kept.offset(&scale);
        self.load_counter();
    }

    pub fn load_counter(&mut self) {
        let steps = self.scale.steps(self.count());
        let offset = if self.presets_counter { self.offset } else { 0 };
        self.bias = i128::from(self.scale.wrap(steps + i128::from(offset))) - steps;
    }

    /// Takes a reading, which is `expected` to be so many steps on, and returns how many it is.
    pub fn follow(&mut self, reading: i64, expected: i64) -> i128 {
        if let Some(before) = self.reading.replace(reading) {
            let moved = self.distance(reading.wrapping_sub(before).into(), expected.into());
            self.kept.count = Some(self.count() + moved);
            return moved;
        }
        self.kept.count = Some(match (self.physical, self.kept.count) {
            (None, count) => count.unwrap_or(0),
            (Some(_), Some(count)) => count + self.distance(i128::from(reading) - count, 0),
            (Some(physical), None) => divide(reading.into(), physical.into()).1,
        });
        self.load_counter();
        0
    }

    /// Of all the ways that a `difference` of readings can stand for, the nearest to `expected`.
    fn distance(&self, difference: i128, expected: i128) -> i128 {
        match self.physical.map(i128::from) {
            Some(range) if (difference - expected).abs() * 2 >= range => {
                expected + divide(difference - expected + range / 2, range).1 - range / 2
            }
            _ => difference,
        }
    }

    fn count(&self) -> i128 {
        self.kept.count.unwrap_or(0)
    }

    pub fn place(&self) -> Place {
        self.place_at(self.count())
    }

    /// The place of a `reading` from the latest cycle, in which the sensor `moved` so far.
    pub fn place_of(&self, reading: i64, moved: i128) -> Place {
        let difference = reading.wrapping_sub(self.reading.unwrap_or(reading));
        self.place_at(self.count() + self.distance(difference.into(), -moved / 2))
    }

    fn place_at(&self, count: i128) -> Place {
        let steps = self.scale.steps(count);
        Place {
            absolute: self.scale.wrap(steps + i128::from(self.offset)),
            counter: steps + self.bias,
        }
    }

    /// Says `false`, and changes nothing, for a value beyond the measuring range.
    pub fn preset(&mut self, preset: Preset, value: i64) -> bool {
        let Some(home) = self.home_for(preset, value) else { return false };
        match preset {
            Preset::Set => self.set_home(home),
            Preset::Shift => {
                (self.offset, self.kept.home) = (home.offset, Some(home));
                self.bias += i128::from(if self.presets_counter { value } else { 0 });
            }
        }
        true
    }

    /// What a preset would add now; `None` if its value is out of range.
    pub fn home_for(&self, preset: Preset, value: i64) -> Option<Home> {
        if value.unsigned_abs() >= self.scale.range || preset == Preset::Set && value < 0 {
            return None;
        }
        let offset = self.scale.wrap(match preset {
            Preset::Set => i128::from(value) - self.scale.steps(self.count()),
            Preset::Shift => i128::from(value) + i128::from(self.offset),
        });
        Some(Home { scale: self.scale, offset })
    }

    /// Applies what [`Self::home_for`] has given for [`Preset::Set`].
    pub fn set_home(&mut self, home: Home) {
        (self.offset, self.kept.home) = (home.offset, Some(home));
        if self.presets_counter {
            self.load_counter();
        }
    }
}
