//! The one set of parameters that records, PNUs and OPC UA all change, and when it is consistent.

use std::ops::RangeInclusive;

use super::position::Scale;
use super::{Axis, Encoder};

/// The bits of function control: byte 0 of record 0xBF00, and PNU 65004.
pub mod function {
    /// The position grows counter-clockwise.
    pub const COUNTERCLOCKWISE: u8 = 0x01;
    /// Code sequence, scaling and the preset of G1_STW are available.
    pub const CLASS_4: u8 = 0x02;
    /// A preset leaves G1_XIST1 alone.
    pub const XIST1_IGNORES_PRESET: u8 = 0x04;
    /// Measuring units and range count.
    pub const SCALING: u8 = 0x08;
    /// Diagnosis is sent also in compatibility mode.
    pub const ALARMS: u8 = 0x10;
    /// Without this bit the encoder is compatible with V3.1.
    pub const VERSION_4: u8 = 0x20;
    /// All that are defined.
    pub const ALL: u8 = 0x3F;
}

/// The fields of parameter control, PNU 65005.
pub(super) mod control {
    /// Start-up takes the saved parameters rather than record 0xBF00.
    pub const STARTS_FROM_SAVED: u8 = 0x01;
    pub const PROTECTION: u8 = 0x0C;
    pub const ONLY_CONTROLLER: u8 = 0x08;
    pub const ONLY_SUPERVISOR: u8 = 0x0C;
    pub const PROTECTS_ITSELF: u8 = 0x20;
    pub const PROTECTS_RESET: u8 = 0x40;
    /// The bits that the defined values use.
    pub const ALL: u8 = 0x6D;
}

/// The unit of NIST_A and NIST_B. The discriminant is its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum VelocityUnit {
    StepsPerSecond,
    StepsPer100Ms,
    StepsPer10Ms,
    /// Millimetres per second on a linear axis.
    Rpm,
    /// N2 and N4: a share of the reference.
    Normalized,
}

impl VelocityUnit {
    /// By their codes.
    pub const ALL: [Self; 5] = [
        Self::StepsPerSecond,
        Self::StepsPer100Ms,
        Self::StepsPer10Ms,
        Self::Rpm,
        Self::Normalized,
    ];
}

/// The parameters that have to fit each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scaling {
    /// The bits of [`function`].
    pub function: u8,
    /// Measuring units per revolution, or the nanometres of a measuring step.
    pub units: u64,
    /// The total measuring range in measuring steps.
    pub range: u64,
}

/// All that can be changed while an encoder runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parameters {
    /// As it was asked for. The methods here say what is in effect.
    pub scaling: Scaling,
    /// Tolerated sign-of-life failures; 0xFFFF for any number.
    pub tolerance: u16,
    /// Of NIST_A and NIST_B.
    pub velocity_unit: VelocityUnit,
    /// 100 % of a normalized velocity, in revolutions per minute or millimetres per second.
    pub velocity_reference: f32,
    /// What a preset sets the position to, or shifts it by, in measuring steps.
    pub preset: i64,
    /// The shift factors of G1_XIST1 and G1_XIST2.
    pub shifts: [u8; 2],
    /// The time constants of velocity and acceleration, in seconds.
    pub damping: [f32; 2],
    /// Whether changes by OPC UA are left unsaved. This one is never saved itself.
    pub is_dynamic: bool,
    pub(super) control: u8,
}

impl Parameters {
    /// What the magnitude of the velocity reference may be.
    pub const REFERENCE: RangeInclusive<f32> = 0.001..=1e6;
    /// What a time constant may be.
    pub const DAMPING: RangeInclusive<f32> = 0.0..=60.0;
    /// What a shift factor may be.
    pub const SHIFT: RangeInclusive<u8> = 0..=31;

    /// As they leave the factory.
    pub fn new(encoder: &Encoder) -> Self {
        Self {
            scaling: Scaling {
                function: function::CLASS_4 | function::ALARMS | function::VERSION_4,
                units: encoder.axis.units().into(),
                range: encoder.axis.range(),
            },
            tolerance: 1,
            velocity_unit: VelocityUnit::Rpm,
            velocity_reference: 3000.0,
            preset: 0,
            shifts: encoder.shifts,
            damping: [0.0; 2],
            is_dynamic: false,
            control: 0,
        }
    }

    /// Whether these bits of [`function`] are all set.
    pub fn has(&self, bits: u8) -> bool {
        self.scaling.function & bits == bits
    }

    /// Sets or clears bits of [`function`].
    pub fn set(&mut self, bits: u8, on: bool) {
        self.scaling.function = self.scaling.function & !bits | if on { bits } else { 0 };
    }

    /// Whether the position grows counter-clockwise.
    pub fn is_counterclockwise(&self) -> bool {
        self.has(function::CLASS_4 | function::COUNTERCLOCKWISE)
    }

    /// Whether faults and warnings go out as diagnosis.
    pub fn sends_alarms(&self) -> bool {
        self.has(function::ALARMS) || self.has(function::VERSION_4)
    }

    fn is_scaled(&self) -> bool {
        self.has(function::CLASS_4 | function::SCALING)
    }

    /// The measuring units in effect.
    pub fn units(&self, axis: Axis) -> u64 {
        if self.is_scaled() { self.scaling.units } else { axis.units().into() }
    }

    /// The measuring range in effect.
    pub fn range(&self, axis: Axis) -> u64 {
        if self.is_scaled() { self.scaling.range } else { axis.range() }
    }

    /// The determinable revolutions of PNU 979.
    pub fn revolutions(&self, encoder: &Encoder) -> u64 {
        match encoder.axis {
            _ if encoder.is_incremental => 0,
            Axis::Linear { .. } => 1,
            axis => self.range(axis).checked_div(self.units(axis)).unwrap_or(0),
        }
    }

    /// Switches scaling on with other measuring units, for the same stretch of the axis.
    pub fn rescale(&mut self, axis: Axis, units: u64) {
        let (from, to) = (u128::from(self.units(axis)), u128::from(units));
        let (times, by) = if axis.is_linear() { (from, to) } else { (to, from) };
        let range = (u128::from(self.range(axis)) * times).checked_div(by).unwrap_or(0);
        self.scaling = Scaling { units, range: range.try_into().unwrap_or(0), ..self.scaling };
        self.set(function::SCALING, true);
    }

    /// What the measuring units may be: a measuring step is no finer than a physical one.
    pub fn allowed_units(axis: Axis) -> RangeInclusive<u64> {
        let physical = axis.units().into();
        if axis.is_linear() { physical..=u32::MAX.into() } else { 1..=physical }
    }

    /// Whether a preset can shift the position by `value`, in either direction.
    pub fn allows_preset(&self, axis: Axis, value: i64) -> bool {
        value.unsigned_abs() < self.range(axis)
    }

    /// Whether a caller of that kind may change parameters. OPC UA counts as a supervisor.
    pub fn is_writable(&self, is_supervisor: bool) -> bool {
        let only = if is_supervisor { control::ONLY_SUPERVISOR } else { control::ONLY_CONTROLLER };
        [0, only].contains(&(self.control & control::PROTECTION))
    }

    /// Says what is wrong with them, if anything.
    pub fn check(&self, encoder: &Encoder) -> Result<(), String> {
        let axis = encoder.axis;
        let (units, range, allowed) =
            (self.units(axis), self.range(axis), Self::allowed_units(axis));
        if !allowed.contains(&units) {
            let (least, most) = allowed.into_inner();
            return Err(format!("the measuring units are {units}, outside {least} to {most}"));
        }
        let most = self.scale(axis).steps(axis.range().into()).unsigned_abs();
        if !(1..=most).contains(&range.into()) {
            return Err(format!("the measuring range is {range}, outside 1 to {most}"));
        }
        if !Self::REFERENCE.contains(&self.velocity_reference.abs()) {
            return Err(format!("the velocity reference cannot be {}", self.velocity_reference));
        }
        if let Some(index) = (0..2).find(|&index| !self.fits_shifted(encoder, index)) {
            let (shift, number) = (self.shifts[index], index + 1);
            return Err(format!("{range} steps shifted by {shift} do not fit G1_XIST{number}"));
        }
        let is_defined = self.scaling.function & !function::ALL | self.control & !control::ALL == 0;
        match is_defined && self.damping.iter().all(|time| Self::DAMPING.contains(time)) {
            true => Ok(()),
            false => Err("a parameter has a reserved value".into()),
        }
    }

    fn fits_shifted(&self, encoder: &Encoder, index: usize) -> bool {
        let (shift, range) = (self.shifts[index], u128::from(self.range(encoder.axis)));
        let wraps = shift == 0 || index == 0 && encoder.xist1_counts;
        Self::SHIFT.contains(&shift) && (wraps || range << shift <= 1 << 32)
    }

    /// With 0 for each shift factor that the measuring range does not fit. A client may have set
    /// it for another range, and must not keep the controller from starting.
    pub(super) fn fitted(self, encoder: &Encoder) -> Self {
        let shift = |index| if self.fits_shifted(encoder, index) { self.shifts[index] } else { 0 };
        Self { shifts: [0, 1].map(shift), ..self }
    }

    /// The units must be allowed ones.
    pub(super) fn scale(&self, axis: Axis) -> Scale {
        let (measured, physical) = (self.units(axis) as i64, i64::from(axis.units()));
        let (times, by) =
            if axis.is_linear() { (physical, measured) } else { (measured, physical) };
        Scale::new(if self.is_counterclockwise() { -times } else { times }, by, self.range(axis))
    }

    /// Whether a position on the wire can jump when `other` takes their place.
    pub fn jumps_to(&self, other: &Self, axis: Axis) -> bool {
        let form = |it: &Self| (it.scale(axis), it.shifts, it.has(function::XIST1_IGNORES_PRESET));
        form(self) != form(other)
    }
}
