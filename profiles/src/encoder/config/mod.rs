//! A `[[module]]` of the type `encoder`. `docs/encoder.md` describes each key.

mod simulate;

use std::sync::Arc;
use std::time::Duration;

use derive_setters::Setters;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
pub use simulate::{EncoderFault, EncoderSimulation, Oscillation, Ramp, Swing, Temperature};

use super::{Axis, Encoder, MAX_RANGE, Parameters, TELEGRAMS, Telegram};
use crate::PluggableModule;
use crate::config::{CommonKeys, Invalid, ModuleConfig, Result, each, optional, required};

/// The keys of an encoder.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct EncoderSettings {
    /// A telegram, or a list from which the PLC chooses.
    telegram: Option<Vec<u16>>,
    #[serde(flatten)]
    #[setters(skip)]
    sensor: SensorSettings,
    /// It counts from 0 at each start, and keeps no offset.
    incremental: Option<bool>,
    /// G1_XIST1 wraps at 2^32 as a counter, or with the position.
    xist1: Option<Xist1>,
    /// For how long the PLC's sign-of-life may stand still.
    #[schemars(range(min = 0, max = 60_000))]
    sign_of_life_ms: Option<f64>,
    /// Lets others preset and scale while a PLC is in control.
    allow_position_jumps: Option<bool>,
    /// A simulated sensor.
    simulate: Option<EncoderSimulation>,
}

/// The keys that a tap's file has too.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, generate_delegates(ty = "EncoderSettings", field = "sensor"))]
pub struct SensorSettings {
    /// The kind of sensor.
    axis: Option<AxisKind>,
    /// The resolution of a rotary sensor.
    #[schemars(range(min = 1))]
    steps_per_revolution: Option<u32>,
    /// How many revolutions a rotary sensor tells apart.
    #[schemars(range(min = 1))]
    revolutions: Option<u32>,
    /// The resolution of a linear sensor.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    step_nm: Option<u32>,
    /// The length of a linear sensor.
    #[schemars(range(min = 0.001, max = 1e9))]
    length_mm: Option<f64>,
    /// The shift factor of G1_XIST1.
    #[schemars(range(max = *Parameters::SHIFT.end()))]
    shift_xist1: Option<u8>,
    /// The shift factor of G1_XIST2.
    #[schemars(range(max = *Parameters::SHIFT.end()))]
    shift_xist2: Option<u8>,
}

/// How a sensor moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum AxisKind {
    Rotary,
    Linear,
}

/// What G1_XIST1 is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum Xist1 {
    Counter,
    Position,
}

impl ModuleConfig for EncoderSettings {
    const TYPES: &[&str] = &["encoder"];
    type Shared = ();

    fn module(&self, _: CommonKeys<'_>, _: &mut ()) -> Result<PluggableModule> {
        let (telegrams, axis) = (self.telegrams()?, self.sensor.to_axis()?);
        if axis.range() > 1 << 32 && !telegrams.iter().all(|telegram| telegram.is_wide()) {
            let remedy = "use fewer steps, or only the wide telegrams: `telegram = [84, 88]`";
            return Err(too_many_steps(axis, 32, remedy));
        }
        let sensor = optional("simulate", self.simulate.as_ref(), |it| it.to_sensor(axis))?;
        let sign_of_life = self.sign_of_life_ms.map(|ms| Duration::from_secs_f64(ms / 1e3));
        let default = Encoder::default();
        let encoder = Encoder {
            axis,
            is_incremental: self.incremental.unwrap_or(default.is_incremental),
            xist1_counts: self.xist1.map_or(default.xist1_counts, |it| it == Xist1::Counter),
            shifts: self.sensor.shifts(),
            sign_of_life: sign_of_life.unwrap_or(default.sign_of_life),
            allows_jumps: self.allow_position_jumps.unwrap_or(default.allows_jumps),
            sensor: sensor.map(|simulation| Arc::new(simulation) as _),
        };
        let checked = Parameters::new(&encoder).check(&encoder);
        checked.map_err(|cause| Invalid::table(cause, "lower its shift factor"))?;
        Ok(encoder.offer(String::new(), &telegrams))
    }
}

impl EncoderSettings {
    fn telegrams(&self) -> Result<Vec<&'static Telegram>> {
        let mut left = Vec::from_iter(&TELEGRAMS);
        let listed = each("telegram", &self.telegram, |&number| {
            let position = left.iter().position(|telegram| telegram.number == number);
            position.map(|position| left.remove(position)).ok_or_else(|| {
                let numbers = TELEGRAMS.each_ref().map(|it| it.number.to_string()).join(", ");
                Invalid::value("is unknown or listed twice", format!("choose from: {numbers}"))
            })
        })?;
        Ok(if listed.is_empty() { left } else { listed })
    }
}

impl SensorSettings {
    /// The shift factors of G1_XIST1 and G1_XIST2.
    pub fn shifts(&self) -> [u8; 2] {
        [self.shift_xist1, self.shift_xist2].map(Option::unwrap_or_default)
    }

    /// The axis of another's encoder, if any key tells of it. Defaults would be a guess here.
    pub fn known_axis(&self) -> Result<Option<Axis>> {
        let axis = self.to_axis()?;
        if axis.is_linear() {
            required("step_nm", self.step_nm, "1000")?;
            required("length_mm", self.length_mm, "2000")?;
        } else if self.axis.is_some() || self.steps_per_revolution.or(self.revolutions).is_some() {
            required("steps_per_revolution", self.steps_per_revolution, "8192")?;
            required("revolutions", self.revolutions, "4096")?;
        } else {
            return Ok(None);
        }
        Ok(Some(axis))
    }

    fn to_axis(&self) -> Result<Axis> {
        let refuse = |key, is_set: bool, other| {
            let remedy = format!("remove it, or write `axis = \"{other}\"`");
            let invalid = Invalid::key(key, format!("is for a {other} encoder"), remedy);
            if is_set { Err(invalid) } else { Ok(()) }
        };
        let axis = if self.axis == Some(AxisKind::Linear) {
            refuse("steps_per_revolution", self.steps_per_revolution.is_some(), "rotary")?;
            refuse("revolutions", self.revolutions.is_some(), "rotary")?;
            let step_nm = self.step_nm.unwrap_or(1000);
            let length_nm = (self.length_mm.unwrap_or(1000.0) * 1e6).round() as u64;
            Axis::Linear { step_nm, steps: length_nm.div_ceil(step_nm.into()) }
        } else {
            refuse("step_nm", self.step_nm.is_some(), "linear")?;
            refuse("length_mm", self.length_mm.is_some(), "linear")?;
            Axis::Rotary {
                steps_per_revolution: self.steps_per_revolution.unwrap_or(8192),
                revolutions: self.revolutions.unwrap_or(4096),
            }
        };
        if axis.range() > MAX_RANGE {
            return Err(too_many_steps(axis, MAX_RANGE.ilog2(), "use fewer steps"));
        }
        Ok(axis)
    }
}

fn too_many_steps(axis: Axis, bits: u32, remedy: &str) -> Invalid {
    let size = match axis {
        Axis::Rotary { .. } => "`steps_per_revolution` times `revolutions`",
        Axis::Linear { .. } => "`length_mm` in steps of `step_nm`",
    };
    Invalid::table(format!("{size} does not fit in {bits} bits"), remedy)
}
