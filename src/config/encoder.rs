//! A `[[module]]` of the type `encoder`. `docs/encoder.md` describes each key.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use pnrt_profiles::PluggableModule;
use pnrt_profiles::encoder::simulation::{Episode, Ramp, Simulation};
use pnrt_profiles::encoder::{
    Axis, Condition, Encoder, MAX_RANGE, Parameters, TELEGRAMS, Telegram,
};

use super::Problem;
use super::schema::Key;
use super::schema::Shape::*;
use super::table::{Table, Value};

pub(super) const KEYS: &[Key] = &[
    ("telegram", List(&Integer), "A telegram, or a list from which the PLC chooses"),
    ("incremental", Flag, "It counts from 0 at each start, and keeps no offset"),
    ("xist1", Word(&FORMS), "G1_XIST1 wraps at 2^32 as a counter, or with the position"),
    ("sign_of_life_ms", Number, "For how long the PLC's sign-of-life may stand still"),
    ("allow_position_jumps", Flag, "Lets others preset and scale while a PLC is in control"),
    ("simulate", Inner(&[SPEEDS, SIMULATION]), "A simulated sensor"),
];
pub(super) const AXIS: &[Key] = &[
    ("axis", Word(&AXES), "The kind of sensor"),
    ("steps_per_revolution", Integer, "The resolution of a rotary sensor"),
    ("revolutions", Integer, "How many revolutions a rotary sensor tells apart"),
    ("step_nm", Integer, "The resolution of a linear sensor"),
    ("length_mm", Number, "The length of a linear sensor"),
];
pub(super) const SHIFTS: &[Key] = &[
    ("shift_xist1", Integer, "The shift factor of G1_XIST1"),
    ("shift_xist2", Integer, "The shift factor of G1_XIST2"),
];
const SPEEDS: &[Key] = &[
    ("rpm", Number, "The speed of a rotary sensor"),
    ("mm_per_s", Number, "The speed of a linear sensor"),
];
const SIMULATION: &[Key] = &[
    ("start", Integer, "The steps at first"),
    ("ramp", List(&Inner(&[SPEEDS, RAMP])), "Steady changes of speed, which then start over"),
    ("oscillation", Inner(&[OSCILLATION]), "A sine on top of the motion"),
    ("mark_every", Integer, "The steps between reference marks"),
    ("probe_period_s", List(&Number), "One period, or one for each of two probes"),
    ("temperature", Either(&[Number, Inner(&[TEMPERATURE])]), "In °C, steady or swinging"),
    ("fault", List(&Inner(&[FAULT])), "Faults and warnings that come by the clock"),
];
const RAMP: &[Key] = &[("duration_s", Number, "How long it takes to reach that speed")];
const OSCILLATION: &[Key] =
    &[("steps", Number, "Its amplitude"), ("period_s", Number, "Its period")];
const TEMPERATURE: &[Key] = &[
    ("min", Number, "The lowest temperature"),
    ("max", Number, "The highest temperature"),
    ("period_s", Number, "The period of the swing"),
];
const FAULT: &[Key] = &[
    ("code", Integer, "Its code in OPC 30143, annex B"),
    ("start_s", Number, "When it comes first"),
    ("duration_s", Number, "How long it lasts, if not for good"),
    ("period_s", Number, "How often it comes, if not once"),
];
const AXES: [(&str, bool); 2] = [("rotary", false), ("linear", true)];
const FORMS: [(&str, bool); 2] = [("counter", true), ("position", false)];
const SECONDS: RangeInclusive<f64> = 0.0001..=1e9;
const CELSIUS: RangeInclusive<f64> = -273.0..=1000.0;

pub(super) fn module(table: Table<'_>) -> Result<PluggableModule, Problem> {
    let (telegrams, axis, default) = (telegrams(table)?, axis(table)?, Encoder::default());
    let size = match axis {
        Axis::Rotary { .. } => "`steps_per_revolution` times `revolutions`",
        Axis::Linear { .. } => "`length_mm` in steps of `step_nm`",
    };
    if axis.range() > MAX_RANGE {
        return Err(table.problem(format!("{size} does not fit in 48 bits"), "use fewer steps"));
    } else if axis.range() > 1 << 32 && !telegrams.iter().all(|telegram| telegram.is_wide()) {
        let remedy = "use fewer steps, or only the wide telegrams: `telegram = [84, 88]`";
        return Err(table.problem(format!("{size} does not fit in 32 bits"), remedy));
    }
    let shift = |key| table.integer_or(key, Parameters::SHIFT, 0);
    let sign_of_life = table.optional("sign_of_life_ms", |value| value.number(0.0..=60_000.0))?;
    let sensor = table.optional("simulate", |value| simulation(value.table()?, axis))?;
    let encoder = Encoder {
        axis,
        is_incremental: table.flag_or("incremental", default.is_incremental)?,
        xist1_counts: (table.optional("xist1", |value| value.choice(&FORMS))?)
            .unwrap_or(default.xist1_counts),
        shifts: [shift("shift_xist1")?, shift("shift_xist2")?],
        sign_of_life: sign_of_life
            .map_or(default.sign_of_life, |ms| Duration::from_secs_f64(ms / 1e3)),
        allows_jumps: table.flag_or("allow_position_jumps", default.allows_jumps)?,
        sensor: sensor.map(|simulation| Arc::new(simulation) as _),
        counter: None,
    };
    let checked = Parameters::new(&encoder).check(&encoder);
    checked.map_err(|cause| table.problem(cause, "lower its shift factor"))?;
    Ok(encoder.offer(String::new(), &telegrams))
}

fn telegrams(table: Table<'_>) -> Result<Vec<&'static Telegram>, Problem> {
    let mut telegrams = Vec::new();
    for value in table.get("telegram").into_iter().flat_map(Value::items) {
        let numbers = TELEGRAMS.each_ref().map(|telegram| telegram.number.to_string()).join(", ");
        let telegram = Telegram::find(value.integer(1..=u16::MAX)?)
            .filter(|telegram| !telegrams.contains(telegram));
        telegrams.push(telegram.ok_or_else(|| {
            value.problem("is unknown or listed twice", format!("choose from: {numbers}"))
        })?);
    }
    Ok(if telegrams.is_empty() { TELEGRAMS.iter().collect() } else { telegrams })
}

pub(super) fn axis(table: Table<'_>) -> Result<Axis, Problem> {
    let is_linear = table.optional("axis", |value| value.choice(&AXES))?.unwrap_or(false);
    let (other, its_keys) = match is_linear {
        true => ("rotary", ["steps_per_revolution", "revolutions"]),
        false => ("linear", ["step_nm", "length_mm"]),
    };
    if let Some(value) = its_keys.into_iter().find_map(|key| table.get(key)) {
        let remedy = format!("remove it, or write `axis = \"{other}\"`");
        return Err(value.problem(format!("is for a {other} encoder"), remedy));
    }
    if !is_linear {
        return Ok(Axis::Rotary {
            steps_per_revolution: table.integer_or("steps_per_revolution", 1..=u32::MAX, 8192)?,
            revolutions: table.integer_or("revolutions", 1..=u32::MAX, 4096)?,
        });
    }
    let step_nm = table.integer_or("step_nm", 1..=1_000_000_000u32, 1000)?;
    let length = table.optional("length_mm", |value| value.number(0.001..=1e9))?.unwrap_or(1000.0);
    Ok(Axis::Linear { step_nm, steps: ((length * 1e6).round() as u64).div_ceil(step_nm.into()) })
}

fn simulation(table: Table<'_>, axis: Axis) -> Result<Simulation, Problem> {
    let speed_key @ (unit, ..) = SPEEDS[usize::from(axis.is_linear())];
    table.allow(&[&[speed_key], SIMULATION])?;
    let (times, by) = axis.speed();
    let speed = |value: Value<'_>| {
        Ok(value.number(-100_000.0..=100_000.0)? * f64::from(by) / f64::from(times))
    };
    let seconds = |table: Table<'_>, key| table.require(key, "2")?.number(SECONDS);
    let ramp = |table: Table<'_>| {
        table.allow(&[&[speed_key], RAMP])?;
        Ok(Ramp {
            speed: speed(table.require(unit, "600")?)?,
            seconds: seconds(table, "duration_s")?,
        })
    };
    let oscillation = |value: Value<'_>| {
        let table = value.table()?.allow(&[OSCILLATION])?;
        let amplitude = table.require("steps", "1000")?.number(0.0..=MAX_RANGE as f64)?;
        Ok((amplitude, seconds(table, "period_s")?))
    };
    let temperature = |value: Value<'_>| {
        let Ok(table) = value.table() else { return value.number(CELSIUS).map(|it| (it, it, 1.0)) };
        table.allow(&[TEMPERATURE])?;
        let min = table.require("min", "20")?.number(CELSIUS)?;
        let max = table.require("max", "60")?.number(min..=*CELSIUS.end())?;
        Ok((min, max, seconds(table, "period_s")?))
    };
    let mut probes = [None; 2];
    for (index, value) in table.get("probe_period_s").into_iter().flat_map(Value::items).enumerate()
    {
        let too_many = || value.problem("is for a third probe", "list one period or two");
        *probes.get_mut(index).ok_or_else(too_many)? = Some(value.number(SECONDS)?);
    }
    let most = MAX_RANGE as i64;
    Ok(Simulation {
        start: table.integer_or("start", -most..=most, 0)?,
        speed: table.optional(unit, speed)?.unwrap_or(0.0),
        ramps: table.few_tables("ramp")?.into_iter().map(ramp).collect::<Result<_, _>>()?,
        oscillation: table.optional("oscillation", oscillation)?,
        marks: table.optional("mark_every", |value| value.integer(1..=most))?,
        probes,
        temperature: table.optional("temperature", temperature)?.or(Some((25.0, 25.0, 1.0))),
        episodes: table.few_tables("fault")?.into_iter().map(episode).collect::<Result<_, _>>()?,
    })
}

fn episode(table: Table<'_>) -> Result<Episode, Problem> {
    table.allow(&[FAULT])?;
    let code = table.require("code", "0x213")?;
    let condition = Condition::from_code(code.integer(0..=u16::MAX)?).ok_or_else(|| {
        let remedy = "take one from OPC 30143, annex B, such as 0x100 for a position error";
        code.problem("is no fault or warning of an encoder", remedy)
    })?;
    let period = table.optional("period_s", |value| value.number(SECONDS))?;
    let duration = match period {
        Some(period) => Some(table.require("duration_s", "2")?.number(*SECONDS.start()..=period)?),
        None => table.optional("duration_s", |value| value.number(SECONDS))?,
    };
    let start = table.optional("start_s", |value| value.number(0.0..=*SECONDS.end()))?;
    Ok(Episode {
        condition,
        start: start.unwrap_or(0.0),
        duration: duration.unwrap_or(f64::INFINITY),
        period,
    })
}
