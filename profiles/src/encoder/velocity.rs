//! Velocity and acceleration: their damping, and the units of NIST_A and NIST_B.

use super::position::{divide, reduce};
use super::{Axis, Parameters, VelocityUnit};

/// Speeds enter the integer arithmetic in physical steps per second, with so many binary places.
pub(super) const PLACES: u32 = 16;
/// Times 2 to this power, each velocity reference that is allowed is a whole number.
const REFERENCE_PLACES: u32 = 33;

/// What one signal makes of a speed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Conversion {
    numerator: i128,
    denominator: i128,
    bits: u32,
}

impl Conversion {
    /// For a signal of so many `bits`, under parameters that have been checked.
    pub fn new(parameters: &Parameters, axis: Axis, bits: u32) -> Self {
        let scale = parameters.scale(axis);
        let steps = |per: i128| (scale.numerator.into(), i128::from(scale.denominator) * per);
        let (times, by) = axis.speed();
        let (times, by) = (i128::from(times) * i128::from(scale.numerator.signum()), by.into());
        let (numerator, denominator) = match parameters.velocity_unit {
            VelocityUnit::StepsPerSecond => steps(1),
            VelocityUnit::StepsPer100Ms => steps(10),
            VelocityUnit::StepsPer10Ms => steps(100),
            VelocityUnit::Rpm => (times, by),
            VelocityUnit::Normalized => {
                let reference = parameters.velocity_reference * (1u64 << REFERENCE_PLACES) as f32;
                (times << (bits - 2 + REFERENCE_PLACES), by * reference as i128)
            }
        };
        let (numerator, denominator) = reduce(numerator, denominator << PLACES);
        Self { numerator, denominator, bits }
    }

    /// The nearest value that the signal can carry; of two, the one further from zero.
    pub fn apply(&self, speed: i64) -> i32 {
        let product = i128::from(speed).saturating_mul(self.numerator);
        let halfway = product.saturating_abs().saturating_add(self.denominator / 2);
        let value = divide(halfway, self.denominator).0 * product.signum();
        let limit = 1 << (self.bits - 1);
        value.clamp(-limit, limit - 1) as i32
    }
}

/// The damped speed and its damped change, in physical steps and seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Motion {
    pub speed: f64,
    pub acceleration: f64,
    measured: Option<f64>,
}

impl Motion {
    /// Takes the speed that was measured `elapsed` seconds after the one before.
    pub fn follow(&mut self, speed: f64, elapsed: f64, damping: [f32; 2]) {
        // A filter would never recover from a value that is no number.
        let speed = if speed.abs() < 1e18 { speed } else { 0.0 };
        let lag = |old: f64, new: f64, time: f32| match time > 0.0 {
            true => old + (new - old) * elapsed / (f64::from(time) + elapsed),
            false => new,
        };
        match self.measured.replace(speed) {
            Some(before) if elapsed > 0.0 => {
                self.speed = lag(self.speed, speed, damping[0]);
                self.acceleration = lag(self.acceleration, (speed - before) / elapsed, damping[1]);
            }
            Some(_) => {}
            None => self.speed = speed,
        }
    }

    /// The speed as [`Conversion::apply`] takes it.
    pub fn fixed(&self) -> i64 {
        (self.speed * f64::from(1 << PLACES) + 0.5f64.copysign(self.speed)) as i64
    }
}
