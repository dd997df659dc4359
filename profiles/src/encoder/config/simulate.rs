//! An encoder's `simulate`.

use derive_setters::Setters;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{Invalid, MAX_ENTRIES, Result, each, number, only_for, optional, required};
use crate::encoder::simulation::{self, Simulation, TimedCondition};
use crate::encoder::{Axis, Condition, MAX_RANGE};

const MIN_SECONDS: f64 = 0.0001;
const MAX_SECONDS: f64 = 1e9;
const MIN_CELSIUS: f64 = -273.0;
const MAX_CELSIUS: f64 = 1000.0;

/// A simulated sensor.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct EncoderSimulation {
    #[serde(flatten)]
    #[setters(skip)]
    speed: Speed,
    /// The steps at first.
    #[schemars(range(min = -(MAX_RANGE as i64), max = MAX_RANGE))]
    start: Option<i64>,
    /// Steady changes of speed, which then start over.
    #[schemars(length(max = MAX_ENTRIES))]
    ramp: Option<Vec<Ramp>>,
    /// A sine on top of the motion.
    oscillation: Option<Oscillation>,
    /// The steps between reference marks.
    #[schemars(range(min = 1, max = MAX_RANGE))]
    mark_every: Option<i64>,
    /// One period, or one for each of two probes.
    #[schemars(length(max = 2), inner(range(min = MIN_SECONDS, max = MAX_SECONDS)))]
    probe_period_s: Option<Vec<f64>>,
    /// In °C, steady or swinging.
    temperature: Option<Temperature>,
    /// Faults and warnings that come by the clock.
    #[schemars(length(max = MAX_ENTRIES))]
    fault: Option<Vec<EncoderFault>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into, generate_delegates(ty = "EncoderSimulation", field = "speed"))]
#[setters(generate_delegates(ty = "Ramp", field = "speed"))]
#[allow(clippy::duplicated_attributes, reason = "each type calls the field the same")]
struct Speed {
    /// The speed of a rotary sensor.
    #[schemars(range(min = -100_000, max = 100_000))]
    rpm: Option<f64>,
    /// The speed of a linear sensor.
    #[schemars(range(min = -100_000, max = 100_000))]
    mm_per_s: Option<f64>,
}

/// A steady change to a speed. It needs that speed and `duration_s`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct Ramp {
    #[serde(flatten)]
    #[setters(skip)]
    speed: Speed,
    /// How long it takes to reach that speed.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    duration_s: Option<f64>,
}

/// A sine. It needs both keys.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct Oscillation {
    /// Its amplitude.
    #[schemars(range(min = 0, max = MAX_RANGE))]
    steps: Option<f64>,
    /// Its period.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    period_s: Option<f64>,
}

/// A sensor's temperature in °C.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Temperature {
    Steady(#[schemars(range(min = MIN_CELSIUS, max = MAX_CELSIUS))] f64),
    Swinging(Swing),
}

/// A temperature that rises and falls. It needs all three keys.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct Swing {
    /// The lowest temperature.
    #[schemars(range(min = MIN_CELSIUS, max = MAX_CELSIUS))]
    min: Option<f64>,
    /// The highest temperature.
    max: Option<f64>,
    /// The period of the swing.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    period_s: Option<f64>,
}

/// A fault or warning that comes by the clock. It needs a `code`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct EncoderFault {
    /// Its code in OPC 30143, annex B.
    code: Option<u16>,
    /// When it comes first.
    #[schemars(range(min = 0, max = MAX_SECONDS))]
    start_s: Option<f64>,
    /// How long it lasts, if not for good.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    duration_s: Option<f64>,
    /// How often it comes, if not once.
    #[schemars(range(min = MIN_SECONDS, max = MAX_SECONDS))]
    period_s: Option<f64>,
}

impl EncoderSimulation {
    pub(super) fn to_sensor(&self, axis: Axis) -> Result<Simulation> {
        let ramp = |ramp: &Ramp| {
            let key = if axis.is_linear() { "mm_per_s" } else { "rpm" };
            Ok(simulation::Ramp {
                speed: required(key, ramp.speed.steps_per_second(axis)?, "600")?,
                seconds: required("duration_s", ramp.duration_s, "2")?,
            })
        };
        let oscillation = optional("oscillation", self.oscillation.as_ref(), |it| {
            Ok((required("steps", it.steps, "1000")?, required("period_s", it.period_s, "2")?))
        });
        let temperature = self.temperature.as_ref().or(Some(&Temperature::Steady(25.0)));
        let probes = self.probe_period_s.as_deref().unwrap_or_default();
        Ok(Simulation {
            start: self.start.unwrap_or(0),
            speed: self.speed.steps_per_second(axis)?.unwrap_or(0.0),
            ramps: each("ramp", &self.ramp, ramp)?,
            oscillation: oscillation?,
            marks: self.mark_every,
            probes: [0, 1].map(|index| probes.get(index).copied()),
            temperature: optional("temperature", temperature, Temperature::to_swing)?,
            episodes: each("fault", &self.fault, EncoderFault::to_episode)?,
        })
    }
}

impl Speed {
    fn steps_per_second(&self, axis: Axis) -> Result<Option<f64>> {
        only_for("rpm", self.rpm.is_some() && axis.is_linear(), "a rotary encoder")?;
        only_for("mm_per_s", self.mm_per_s.is_some() && !axis.is_linear(), "a linear encoder")?;
        let (times, by) = axis.speed();
        Ok(self.rpm.or(self.mm_per_s).map(|speed| speed * f64::from(by) / f64::from(times)))
    }
}

impl Temperature {
    /// The lowest, the highest and the period.
    fn to_swing(&self) -> Result<(f64, f64, f64)> {
        let swing = match self {
            Self::Steady(celsius) => return Ok((*celsius, *celsius, 1.0)),
            Self::Swinging(swing) => swing,
        };
        let min = required("min", swing.min, "20")?;
        let max = optional("max", swing.max, |max| number(max, min..=MAX_CELSIUS))?;
        Ok((min, required("max", max, "60")?, required("period_s", swing.period_s, "2")?))
    }
}

impl EncoderFault {
    fn to_episode(&self) -> Result<TimedCondition> {
        let condition = Condition::from_code(required("code", self.code, "0x213")?);
        let condition = condition.ok_or_else(|| {
            let remedy = "take one from OPC 30143, annex B, such as 0x100 for a position error";
            Invalid::key("code", "is no fault or warning of an encoder", remedy)
        })?;
        if let Some(period) = self.period_s {
            let duration = required("duration_s", self.duration_s, "2")?;
            number(duration, MIN_SECONDS..=period).map_err(|it| it.at("duration_s"))?;
        }
        Ok(TimedCondition {
            condition,
            start: self.start_s.unwrap_or(0.0),
            duration: self.duration_s.unwrap_or(f64::INFINITY),
            period: self.period_s,
        })
    }
}
