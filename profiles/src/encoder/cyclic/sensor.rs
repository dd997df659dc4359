//! An encoder's sensor in the cycle: what applications write, or else the simulation.

use std::time::Duration;

use crate::encoder::Encoder;
use crate::encoder::signals::{MARK, PROBES, SPEED, STEPS, TEMPERATURE};
use crate::source::{Shaft, Trigger};
use crate::{Written, WrittenValue};

/// A speed that nobody writes is the mean over so long a time.
const SPEED_WINDOW: Duration = Duration::from_millis(100);
const SWITCHES: [usize; 3] = [PROBES, PROBES + 1, MARK];

/// What is remembered of the sensor from one cycle to the next.
#[derive(Debug, Default)]
pub(super) struct SensorInput {
    steps: i64,
    /// The levels that were written to the [`SWITCHES`], in the cycle before and in the latest.
    levels: [[Option<bool>; 2]; 3],
    /// When the speed's window began, and the steps since then.
    window: Option<(Duration, i64)>,
    /// The mean in the window before.
    speed: f64,
}

impl SensorInput {
    /// The shaft in this cycle, or `None` if the sensor has failed.
    #[inline]
    pub fn read(
        &mut self,
        encoder: &Encoder,
        written: Written<'_>,
        now: Duration,
    ) -> Option<Shaft> {
        match written.0 {
            None => encoder.sensor.as_ref()?.shaft(now),
            Some(_) => self.read_written(encoder, written, now),
        }
    }

    fn read_written(
        &mut self,
        encoder: &Encoder,
        written: Written<'_>,
        now: Duration,
    ) -> Option<Shaft> {
        let switches = SWITCHES.map(|it| written.get(it));
        for (switch, levels) in switches.iter().zip(&mut self.levels) {
            *levels = [levels[1], number(*switch).map(|it| it != 0.0)];
        }
        let mut shaft = match written.get(STEPS) {
            WrittenValue::Unwritten => encoder.sensor.as_ref()?.shaft(now)?,
            WrittenValue::Good(steps) => {
                let steps = steps.integer()? as i64;
                // No faster than the steps themselves can change in a second.
                let speed = number(written.get(SPEED)).filter(|it| it.abs() <= 1e15);
                let steps_per_second = speed.unwrap_or_else(|| self.speed(encoder, steps, now));
                Shaft { steps, steps_per_second, ..Shaft::default() }
            }
            WrittenValue::Failed => {
                self.window = None;
                return None;
            }
        };
        match written.get(TEMPERATURE) {
            WrittenValue::Unwritten => {}
            temperature => shaft.temperature = number(temperature).map(|it| it as f32),
        }
        for ((probe, switch), levels) in shaft.probes.iter_mut().zip(switches).zip(self.levels) {
            *probe = levels[1].unwrap_or(matches!(switch, WrittenValue::Unwritten) && *probe);
        }
        self.steps = shaft.steps;
        Some(shaft)
    }

    fn speed(&mut self, encoder: &Encoder, steps: i64, now: Duration) -> f64 {
        let Some((began, moved)) = &mut self.window else {
            (self.window, self.speed) = (Some((now, 0)), 0.0);
            return 0.0;
        };
        // Cycle by cycle, since a sensor of few revolutions can wrap several times in a window.
        let (mut step, range) = (steps.wrapping_sub(self.steps), encoder.axis.range() as i64);
        if !encoder.is_incremental && step.unsigned_abs() >= range as u64 / 2 {
            step = step.wrapping_add(range / 2).rem_euclid(range) - range / 2;
        }
        *moved = moved.wrapping_add(step);
        let elapsed = now.saturating_sub(*began);
        if elapsed >= SPEED_WINDOW {
            self.speed = *moved as f64 / elapsed.as_secs_f64();
            self.window = Some((now, 0));
        }
        self.speed
    }

    /// The steps at the first such edge after the cycle `since`, up to the cycle `now`.
    pub fn edge(
        &self,
        encoder: &Encoder,
        written: Written<'_>,
        trigger: Trigger,
        [since, now]: [Duration; 2],
    ) -> Option<i64> {
        let (switch, level) = match trigger {
            Trigger::Rising(probe) => (probe, true),
            Trigger::Falling(probe) => (probe, false),
            Trigger::ReferenceMark => (2, true),
        };
        if [STEPS, SWITCHES[switch]].iter().all(|it| written.get(*it) == WrittenValue::Unwritten) {
            return encoder.sensor.as_ref()?.edge(trigger, since, now);
        }
        (self.levels[switch] == [Some(!level), Some(level)]).then_some(self.steps)
    }
}

#[inline]
fn number(value: WrittenValue) -> Option<f64> {
    let WrittenValue::Good(number) = value else { return None };
    Some(number.float()).filter(|it| it.is_finite())
}
