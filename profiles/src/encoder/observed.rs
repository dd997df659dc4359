//! An encoder that the tap only sees: its values from its telegram and its record 0xBF00.
//!
//! What neither tells is NaN.

use std::sync::Arc;

use pnrt_protocol::model::{Direction, ParameterRecord};
use pnrt_protocol::observer::Connection;
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Severity};
use pnrt_protocol::wire::status;

use super::{
    API, Axis, Conditions, Encoder, EncoderValues, Event, MAX_RANGE, Parameters, PositionOrigin,
    Reason, Signal, State, Telegram, TelegramProfile, VelocityUnit, function, g1,
};
use crate::signal::{Doubt, IoStatus};

/// The record with the profile's parameters.
const RECORD: u16 = 0xBF00;
/// Where its measuring units and its measuring range end.
const UNITS_END: usize = 9;
const RANGE_END: usize = 17;
/// A telegram without a velocity has it worked out over at least so many ticks: 100 ms.
const WINDOW: u16 = 3200;

/// What an encoder's records do not say, or were not seen to say.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EncoderNote {
    /// Its physical resolution.
    pub axis: Option<Axis>,
    /// Of NIST_A and NIST_B.
    pub velocity_unit: Option<VelocityUnit>,
    /// The shift factors of G1_XIST1 and G1_XIST2.
    pub shifts: [u8; 2],
}

/// Follows the telegram of another device's encoder.
#[derive(Clone)]
pub struct ObservedEncoder {
    /// Its axis counts in measuring steps.
    encoder: Arc<Encoder>,
    telegram: &'static Telegram,
    range: u64,
    /// Degrees or millimetres in a step, and the velocity of one step per second; 1 and NaN if the
    /// resolution is unknown.
    step: f64,
    speed: f64,
    /// The velocity of 1 in NIST_A or NIST_B.
    nist: f64,
    /// Whether G1_XIST1 follows a preset, and so is the position.
    is_homed: bool,
    /// Whether the resolution is a GSDML's default, which the real sensor need not have.
    is_assumed: bool,
    count: Option<Count>,
    window: Option<Window>,
    /// The mean in the window before.
    velocity: f64,
}

/// G1_XIST1 with its overflows. It counts on beyond the measuring range, in either direction.
#[derive(Clone)]
struct Count {
    bits: u32,
    steps: i64,
    /// Whether it was first seen within a range of zero. If not, it may have overflowed before.
    is_whole: bool,
}

/// The steps that the position has moved since a cycle counter.
#[derive(Clone)]
struct Window {
    start: u16,
    position: u64,
    moved: i64,
}

/// The parameter records that the controller has written to encoders, by their slots.
pub fn records(connection: &Connection) -> impl Iterator<Item = (u16, &[u8])> {
    connection.records.iter().filter_map(|((address, index), record)| {
        let is_taken = record.status.is_none_or(|it| it == status::Status::OK);
        ((address.api, *index) == (API, RECORD) && is_taken)
            .then_some((address.slot, &record.data[..]))
    })
}

/// Whether the controller's latest records tell the encoder in `slot` to work with other parameters
/// than those of 0xBF00: with its saved ones, or with some that are changed by PNU.
pub fn has_other_parameters(connection: &Connection, slot: u16) -> bool {
    const CONTROL: u16 = 0x1001;
    const LOCAL_ACCESS: u16 = 0xB02E;
    const GLOBAL_ACCESS: u16 = 0xB02F;
    const CHANGE: u8 = 2;
    let is_scaling =
        |at: &[u8]| matches!(u16::from_be_bytes([at[2], at[3]]), 972 | 65004 | 65006..=65009);
    connection.records.iter().any(|((address, index), record)| match (*index, &record.data[..]) {
        _ if address.slot != slot && *index != GLOBAL_ACCESS => false,
        (CONTROL, [source, _]) => source & 3 == 1,
        (LOCAL_ACCESS | GLOBAL_ACCESS, [_, CHANGE, _, count, addresses @ ..]) => {
            addresses.chunks_exact(6).take((*count).into()).any(is_scaling)
        }
        _ => false,
    })
}

impl ObservedEncoder {
    /// For the telegram in `slot`. `declared` are the records that the GSDML gives that module.
    pub fn new<'a>(
        connection: &Connection,
        slot: u16,
        mut declared: impl Iterator<Item = &'a ParameterRecord>,
        telegram: &'static Telegram,
        note: &EncoderNote,
        warn: &mut dyn FnMut(String),
    ) -> Self {
        let declared = declared.find(|record| record.index == RECORD);
        let default = declared.and_then(|record| Parameters::of_record(&record.default));
        let written = records(connection).find(|(other, _)| *other == slot);
        let written = written.and_then(|(_, record)| Parameters::of_record(record));

        let scaled = written.filter(|(it, _)| it.has(function::CLASS_4 | function::SCALING));
        let known = scaled.and_then(resolution).or(note.axis.map(|axis| (axis, axis.range())));
        let is_assumed = known.is_none() && declared.is_some_and(|it| !is_physical(it));
        let known = known.or(declared.and_then(physical));
        let is_assumed = is_assumed && known.is_some();
        if is_assumed {
            warn("the GSDML is for encoders of several resolutions, so Position and Velocity are uncertain; add `steps_per_revolution` and `revolutions` to the configuration".into());
        } else if known.is_none() {
            warn("the encoder's resolution is unknown, so its Position is in steps; add its GSDML, or `steps_per_revolution` and `revolutions` to the configuration".into());
        }
        let (axis, range) = known.unwrap_or((Encoder::default().axis, MAX_RANGE));
        let (step, (times, by)) = (axis.step(axis.units().into()), axis.speed());
        let (step, speed) =
            known.map_or((1.0, f64::NAN), |_| (step, f64::from(times) / f64::from(by)));

        let unit = |it: (Parameters, bool)| it.0.velocity_unit;
        let parameters = written.or(default).map(|(it, _)| it);
        let bits = if telegram.input.contains(&Signal::NistA) { 16 } else { 32 };
        let nist = match written.map(unit).or(note.velocity_unit).or(default.map(unit)) {
            Some(VelocityUnit::StepsPerSecond) => speed,
            Some(VelocityUnit::StepsPer100Ms) => speed * 10.0,
            Some(VelocityUnit::StepsPer10Ms) => speed * 100.0,
            Some(VelocityUnit::Rpm) => 1.0,
            Some(VelocityUnit::Normalized) => parameters.map_or(f64::NAN, |it| {
                f64::from(it.velocity_reference) / f64::from(1 << (bits - 2))
            }),
            None => f64::NAN,
        };
        let shifts = if telegram.has_interface() { note.shifts } else { [0; 2] };
        let is_homed = !telegram.has_interface()
            || parameters.is_none_or(|it| !it.has(function::XIST1_IGNORES_PRESET));
        let encoder = Arc::new(Encoder { axis, shifts, ..Default::default() });
        Self {
            encoder,
            telegram,
            range,
            step,
            speed,
            nist,
            is_homed,
            is_assumed,
            count: None,
            window: None,
            velocity: f64::NAN,
        }
    }

    /// The profile that describes what it decodes.
    pub fn profile(&self) -> TelegramProfile {
        let origin = match self.speed.is_finite() {
            true => PositionOrigin::Telegram(0.0..=self.range as f64 * self.step),
            false => PositionOrigin::TelegramInSteps,
        };
        TelegramProfile { encoder: self.encoder.clone(), telegram: self.telegram, origin }
    }

    /// Fills the decoded `values` from a cycle's telegrams, and says which of them are in doubt.
    pub fn decode(
        &mut self,
        [input, output]: [&[u8]; 2],
        status: IoStatus,
        values: &mut [u64],
    ) -> Doubt {
        let seen = self.telegram.observe(input, output);
        let read = |signal| self.telegram.read(Direction::Input, input, signal);
        // The search for a mark and the reading of a latch borrow G1_XIST2.
        let has_absolute = read(Signal::G1Zsw).is_some_and(|word| {
            word as u16 & (g1::ABSOLUTE_POSITION | g1::VALUES) == g1::ABSOLUTE_POSITION
        });
        let is_steady =
            status.is_valid(Direction::Input) && seen.state != State::SetShiftHomePosition;
        // A preset makes G1_XIST1 jump.
        let before = self.count.take().filter(|_| is_steady);
        let count = seen.position.map(|bits| self.counted(before, bits as u32));
        let mut doubt = Doubt::None;
        let steps = match (seen.position, read(Signal::G1Xist2)) {
            (Some(bits), _) if self.telegram.is_wide() => Some(bits),
            (Some(_), Some(bits)) if has_absolute => Some(bits >> self.encoder.shifts[1]),
            _ => count.as_ref().filter(|_| self.is_homed).map(|count| {
                doubt = if count.is_whole { Doubt::None } else { Doubt::Position };
                count.steps.rem_euclid(self.range as i64) as u64
            }),
        };
        self.count = count.filter(|_| is_steady);
        self.follow(seen.position.filter(|_| is_steady), status.cycle_counter);
        let sent = seen.velocity.map(|nist| f64::from(nist) * self.nist);
        let decoded = EncoderValues {
            position: steps.map_or(f64::NAN, |steps| steps as f64 * self.step),
            velocity: sent.filter(|it| !it.is_nan()).unwrap_or(self.velocity),
            steps: steps.unwrap_or(0),
            acceleration: f32::NAN,
            temperature: f32::NAN,
            state: seen.state as u32,
            valid: seen.position.is_some().into(),
            ..EncoderValues::default()
        };
        values.copy_from_slice(bytemuck::cast_slice(&[decoded]));
        if self.is_assumed { Doubt::Scaling } else { doubt }
    }

    /// The count that G1_XIST1 has come to.
    fn counted(&self, before: Option<Count>, bits: u32) -> Count {
        let signed = |bits: u32| i64::from(bits as i32 >> self.encoder.shifts[0]);
        let unsigned = u64::from(bits >> self.encoder.shifts[0]);
        // An overflow does not move a position whose range divides 2^32.
        let counts_on = self.telegram.has_interface() && !self.range.is_power_of_two();
        match before.filter(|_| counts_on) {
            Some(it) => {
                let steps = it.steps.wrapping_add(signed(bits.wrapping_sub(it.bits)));
                Count { bits, steps, ..it }
            }
            None if unsigned < self.range => Count { bits, steps: unsigned as i64, is_whole: true },
            None => {
                let steps = signed(bits);
                Count { bits, steps, is_whole: !counts_on || steps.unsigned_abs() < self.range }
            }
        }
    }

    /// Works out the velocity from the position and the cycle counter, which has no jitter.
    fn follow(&mut self, position: Option<u64>, counter: u16) {
        let Some(position) = position else {
            (self.window, self.velocity) = (None, f64::NAN);
            return;
        };
        let window = self.window.get_or_insert(Window { start: counter, position, moved: 0 });
        let moved = match position.wrapping_sub(std::mem::replace(&mut window.position, position)) {
            moved if self.telegram.is_wide() => moved as i64,
            moved => (moved as i32 >> self.encoder.shifts[0]).into(),
        };
        // The shorter way, since the position may have wrapped at its range.
        let range = self.range as i64;
        window.moved += (moved % range + range / 2).rem_euclid(range) - range / 2;
        let ticks = counter.wrapping_sub(window.start);
        if ticks >= WINDOW {
            let steps = std::mem::take(&mut window.moved) as f64;
            self.velocity = steps / (TICK * ticks.into()).as_secs_f64() * self.speed;
            window.start = counter;
        }
    }
}

/// What an encoder of our own would raise along with `diagnosis`, if the profile has it.
pub fn event(diagnosis: &Diagnosis, appears: bool) -> Option<Event> {
    let key = |it: &Diagnosis| (it.error_type, it.severity() == Severity::Fault);
    let condition = Conditions::all().iter().find(|it| key(&it.diagnosis()) == key(diagnosis))?;
    let reason = if appears { Reason::Appears } else { Reason::Disappears };
    Some(Event::Diagnosis(condition, reason))
}

/// The axis in measuring steps and the measuring range, if a record's parameters make sense.
fn resolution((parameters, is_linear): (Parameters, bool)) -> Option<(Axis, u64)> {
    let units = u32::try_from(parameters.scaling.units).ok().filter(|units| *units > 0)?;
    let steps = Some(parameters.scaling.range).filter(|it| (1..=MAX_RANGE).contains(it))?;
    let revolutions = steps.div_ceil(units.into()).try_into().ok()?;
    let rotary = Axis::Rotary { steps_per_revolution: units, revolutions };
    Some((if is_linear { Axis::Linear { step_nm: units, steps } } else { rotary }, steps))
}

/// The finest scaling that a GSDML allows is the sensor's own. If its default is another, the file
/// is for a whole family.
fn is_physical(record: &ParameterRecord) -> bool {
    let is_linear = Parameters::of_record(&record.default).is_some_and(|(_, is_linear)| is_linear);
    [(UNITS_END, if is_linear { -1 } else { 1 }), (RANGE_END, 1)].into_iter().all(|(end, finer)| {
        let mut fields = record.fields.iter().filter(|field| field.bytes().end == end);
        fields.all(|field| {
            let default = field.read(&record.default).and_then(|it| it.integer());
            default.is_some_and(|default| !field.allows((default + finer).into()))
        })
    })
}

/// What a GSDML says of the physical resolution: its default units, and the most range it allows.
fn physical(record: &ParameterRecord) -> Option<(Axis, u64)> {
    let (mut parameters, is_linear) = Parameters::of_record(&record.default)?;
    let fields = record.fields.iter().filter(|field| field.bytes().end == RANGE_END);
    let limits = fields.flat_map(|field| &field.allowed).filter_map(|range| range.end().integer());
    let most = limits.filter_map(|most| u64::try_from(most).ok()).max().unwrap_or(0);
    parameters.scaling.range = parameters.scaling.range.max(most.min(MAX_RANGE));
    resolution((parameters, is_linear))
}
