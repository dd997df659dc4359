//! The parameters in the form in which a cycle needs them.

use crate::encoder::position::{Scale, Steps};
use crate::encoder::velocity::Conversion;
use crate::encoder::{Encoder, Parameters, function};

/// Checked parameters, with all that follows from them.
#[derive(Clone, Copy, Debug)]
pub(in crate::encoder) struct Tuning {
    pub(super) parameters: Parameters,
    pub(super) scale: Scale,
    /// For NIST_A and NIST_B.
    pub(super) nist: [Conversion; 2],
    /// What turns steps into the units of the decoded values: position, velocity, acceleration.
    pub(super) factors: [f64; 3],
}

impl Tuning {
    pub fn new(encoder: &Encoder, parameters: Parameters) -> Self {
        let (axis, scale) = (encoder.axis, parameters.scale(encoder.axis));
        let (sign, (times, by)) = (scale.numerator.signum() as f64, axis.speed());
        let factors = [
            axis.step(parameters.units(axis)),
            sign * f64::from(times) / f64::from(by),
            sign * axis.step(axis.units().into()),
        ];
        let nist = [16, 32].map(|bits| Conversion::new(&parameters, axis, bits));
        Self { parameters, scale, nist, factors }
    }

    pub(super) fn presets_counter(&self) -> bool {
        !self.parameters.has(function::XIST1_IGNORES_PRESET)
    }

    /// G1_XIST1 of the position feedback interface.
    pub(super) fn xist1(&self, encoder: &Encoder, Steps { counter, .. }: Steps) -> u32 {
        let steps = if encoder.xist1_counts { counter as u64 } else { self.scale.wrap(counter) };
        (steps as u32) << self.parameters.shifts[0]
    }
}
