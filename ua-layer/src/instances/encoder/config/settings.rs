//! The members of the three configuration objects: the table behind their values and their methods.

use opcua::types::Variant;
use pnrt_profiles::encoder::{Axis, Encoder, Parameters, Signal, Telegram, function};

/// The DataType of a setting. A Double holds each value exactly.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Boolean,
    Enumeration,
    UInt16,
    Integer,
    Float,
}

impl Kind {
    pub fn variant(self, number: f64) -> Variant {
        match self {
            Self::Boolean => (number != 0.0).into(),
            Self::Enumeration => (number as i32).into(),
            Self::UInt16 => (number as u16).into(),
            Self::Integer => (number as i64).into(),
            Self::Float => (number as f32).into(),
        }
    }

    /// `None` if `value` has another type.
    pub fn number(self, value: &Variant) -> Option<f64> {
        use Variant as V;
        match (self, value) {
            (Self::Boolean, &V::Boolean(value)) => Some(value.into()),
            (Self::Enumeration, V::Int32(_))
            | (Self::UInt16, V::UInt16(_))
            | (Self::Integer, V::SByte(_) | V::Int16(_) | V::Int32(_) | V::Int64(_))
            | (Self::Float, V::Float(_)) => value.as_f64(),
            _ => None,
        }
    }
}

/// Changes the parameters, or says `None` for a value that could never be right.
type Write = fn(&mut Parameters, Axis, f64) -> Option<()>;

/// Whether and when a setting can be changed.
#[derive(Clone, Copy)]
pub(super) enum Access {
    Fixed,
    Free(Write),
    /// While class 4 functionality is on.
    Class4(Write),
}

#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub name: &'static str,
    pub kind: Kind,
    pub read: fn(&Parameters, &Encoder) -> f64,
    pub access: Access,
}

use Access::*;
use Kind::*;

/// Each object's name with the settings that apply, in the order in which they are changed.
#[rustfmt::skip]
pub(super) fn of(encoder: &Encoder, telegram: &Telegram) -> [(&'static str, Vec<Setting>); 3] {
    let (is_linear, is_absolute) = (encoder.axis.is_linear(), !encoder.is_incremental);
    let shifts = |signal| telegram.has_interface() && telegram.input.contains(&signal);
    let row = |applies: bool, name, kind, read, access| applies.then_some(Setting { name, kind, read, access });
    let revolutions = if is_absolute && !is_linear { Class4(set_revolutions) } else { Fixed };
    [
        ("AxisConfig", vec![
            row(true, "AxisType", Enumeration, |_, e| e.axis.is_linear().into(), Fixed),
            row(true, "CodeSequence", Enumeration, |it, _| it.is_counterclockwise().into(), Class4(|it, _, n| set_bit(it, function::COUNTERCLOCKWISE, n))),
            row(true, "PositionScalingFactor", Float, |it, e| factor(it, e.axis).into(), Class4(set_factor)),
            row(true, "PresetOrShiftValue", Float, |it, _| (it.preset as f32).into(), Free(set_preset)),
            row(true, "VelocityReference", Float, |it, _| it.velocity_reference.into(), Free(set_reference)),
            row(true, "VelocityDampingTimeConstant", Float, |it, _| it.damping[0].into(), Free(set_damping::<0>)),
            row(true, "AccelerationDampingTimeConstant", Float, |it, _| it.damping[1].into(), Free(set_damping::<1>)),
        ]),
        ("ControlConfig", vec![
            row(true, "AlarmChannelControl", Enumeration, |it, _| it.has(function::ALARMS).into(), Free(|it, _, n| set_bit(it, function::ALARMS, n))),
            row(true, "XIST1PresetControl", Enumeration, |it, _| it.has(function::XIST1_IGNORES_PRESET).into(), Free(|it, _, n| set_bit(it, function::XIST1_IGNORES_PRESET, n))),
            row(true, "SignOfLifeFailuresTolerated", UInt16, |it, _| it.tolerance.into(), Free(|it, _, n| whole(n).map(|n| it.tolerance = n))),
        ]),
        ("SensorConfig", vec![
            row(true, "ConfigType", Enumeration, |it, _| it.is_dynamic.into(), Free(|it, _, n| flag(n).map(|on| it.is_dynamic = on))),
            row(is_absolute && !is_linear, "SensorAbsoluteType", Enumeration, |_, e| (e.axis.range() > e.axis.units().into()).into(), Fixed),
            row(is_linear, "AbsolutePosLinSupported", Boolean, |_, e| (!e.is_incremental).into(), Fixed),
            row(!is_linear, "SensorResolutionIncPerRotation", Integer, |it, e| it.units(e.axis) as f64, Class4(set_units)),
            row(is_linear, "SensorResolutionNanometerPerIncrement", Integer, |it, e| it.units(e.axis) as f64, Class4(set_units)),
            row(true, "AbsolutePosDeterminableRevolutions", Integer, |it, e| it.revolutions(e) as f64, revolutions),
            row(shifts(Signal::G1Xist1), "ShiftFactorXIST1", Integer, |it, _| it.shifts[0].into(), Free(set_shift::<0>)),
            row(shifts(Signal::G1Xist2), "ShiftFactorXIST2", Integer, |it, _| it.shifts[1].into(), Free(set_shift::<1>)),
        ]),
    ]
    .map(|(object, rows)| (object, rows.into_iter().flatten().collect()))
}

fn whole<T: TryFrom<i64>>(number: f64) -> Option<T> {
    T::try_from(number as i64).ok().filter(|_| number.fract() == 0.0)
}

/// Of an enumeration with two values, whether it is the second.
fn flag(number: f64) -> Option<bool> {
    whole(number).filter(|it: &u8| *it <= 1).map(|it| it == 1)
}

fn set_bit(it: &mut Parameters, bit: u8, number: f64) -> Option<()> {
    flag(number).map(|on| it.set(bit, on))
}

/// Measuring steps for each physical one.
fn factor(it: &Parameters, axis: Axis) -> f32 {
    let (measured, physical) = (it.units(axis) as f64, f64::from(axis.units()));
    (if axis.is_linear() { physical / measured } else { measured / physical }) as f32
}

/// Only a factor that whole measuring units give.
fn set_factor(it: &mut Parameters, axis: Axis, number: f64) -> Option<()> {
    let physical = f64::from(axis.units());
    let units = if axis.is_linear() { physical / number } else { physical * number };
    set_units(it, axis, units.round()).filter(|()| f64::from(factor(it, axis)) == number)
}

fn set_units(it: &mut Parameters, axis: Axis, number: f64) -> Option<()> {
    let units = whole(number).filter(|units| Parameters::allowed_units(axis).contains(units));
    units.map(|units| it.rescale(axis, units))
}

fn set_revolutions(it: &mut Parameters, axis: Axis, number: f64) -> Option<()> {
    let physical = axis.range() / u64::from(axis.units());
    let revolutions: u64 = whole(number).filter(|it| (1..=physical).contains(it))?;
    it.rescale(axis, it.units(axis));
    it.scaling.range = revolutions * it.scaling.units;
    Some(())
}

fn set_preset(it: &mut Parameters, axis: Axis, number: f64) -> Option<()> {
    whole(number).filter(|&value| it.allows_preset(axis, value)).map(|value| it.preset = value)
}

fn set_reference(it: &mut Parameters, _: Axis, number: f64) -> Option<()> {
    let reference = number as f32;
    Parameters::REFERENCE.contains(&reference.abs()).then(|| it.velocity_reference = reference)
}

fn set_damping<const INDEX: usize>(it: &mut Parameters, _: Axis, number: f64) -> Option<()> {
    Parameters::DAMPING.contains(&(number as f32)).then(|| it.damping[INDEX] = number as f32)
}

fn set_shift<const INDEX: usize>(it: &mut Parameters, _: Axis, number: f64) -> Option<()> {
    whole(number).filter(|it| Parameters::SHIFT.contains(it)).map(|shift| it.shifts[INDEX] = shift)
}
