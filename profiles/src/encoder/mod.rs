//! The PROFINET encoder profile (PI 3.162). `docs/encoder.md` describes its behaviour.
//!
//! An [`Encoder`] is what the configuration says. Its acyclic handler, in `object`, owns the [`Parameters`], the
//! [`Logbook`] and what is stored, and gives the handler in `cyclic` all that it needs ready-made.
//! The [`TELEGRAMS`] and [`Telegram::observe`] stand by themselves.

mod conditions;
pub mod config;
mod count;
mod cyclic;
mod interface;
mod latches;
mod object;
pub mod observed;
mod parameters;
mod position;
pub mod signals;
pub mod simulation;
mod telegram;
#[cfg(test)]
mod tests;
mod velocity;
mod words;

use std::sync::Arc;
use std::time::Duration;

pub use conditions::{Condition, Conditions};
pub use cyclic::EncoderValues;
pub use latches::Latch;
use object::EncoderObject;
pub use object::{Command, Event, Reason, Rejection, Summary};
pub use parameters::{Parameters, Scaling, VelocityUnit, function};
use pnrt_protocol::model::{ENCODER_API, Module, Submodule, Subslot};
pub use signals::{PositionOrigin, TelegramProfile};
pub use telegram::{Observation, Quantity, Signal, TELEGRAMS, Telegram};
pub use words::{State, g1, stw2, zsw2};

use crate::source::Sensor;
use crate::{PluggableModule, SubmoduleProfile, profidrive};

/// The encoder's faults and warnings over time.
pub type Logbook = profidrive::Logbook<Condition>;
/// One of them in one fault situation.
pub type Entry = profidrive::Entry<Condition>;

/// The profile's API, which is also its profile id.
pub const API: u32 = ENCODER_API;
/// The version of the profile that the encoder follows.
pub const PROFILE_VERSION: &str = "4.2";
/// The subslot of the parameter access point.
pub const ACCESS_POINT_SUBSLOT: u16 = 1;
/// The subslot of the telegram.
pub const TELEGRAM_SUBSLOT: u16 = 2;
/// The largest physical range. A Double holds each position in it exactly.
pub const MAX_RANGE: u64 = 1 << 48;

/// Plus 1 for a linear encoder, and 2 for an incremental one.
const MODULE_IDENT: u32 = 0x0000_3D00;
const ACCESS_POINT_IDENT: u32 = 0xFFFF;

/// What a sensor measures, and how finely. No number is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Axis {
    Rotary { steps_per_revolution: u32, revolutions: u32 },
    Linear { step_nm: u32, steps: u64 },
}

impl Axis {
    /// Whether it is linear.
    pub fn is_linear(self) -> bool {
        matches!(self, Self::Linear { .. })
    }

    /// The steps in a revolution, or the nanometres in a step.
    pub fn units(self) -> u32 {
        let (Self::Rotary { steps_per_revolution: units, .. }
        | Self::Linear { step_nm: units, .. }) = self;
        units
    }

    /// The physical range in steps.
    pub fn range(self) -> u64 {
        match self {
            Self::Rotary { revolutions, .. } => u64::from(self.units()) * u64::from(revolutions),
            Self::Linear { steps, .. } => steps,
        }
    }

    /// Degrees or millimetres in a step, at so many [units](Self::units).
    pub fn step(self, units: u64) -> f64 {
        if self.is_linear() { units as f64 / 1e6 } else { 360.0 / units as f64 }
    }

    /// Revolutions per minute or millimetres per second at one physical step per second, as a
    /// fraction.
    pub fn speed(self) -> (u32, u32) {
        if self.is_linear() { (self.units(), 1_000_000) } else { (60, self.units()) }
    }
}

/// An encoder as configured.
#[derive(Clone, Debug)]
pub struct Encoder {
    /// Its range is at most [`MAX_RANGE`].
    pub axis: Axis,
    /// Whether it starts counting at 0, and so has no offset to keep.
    pub is_incremental: bool,
    /// Whether G1_XIST1 of the telegrams 81 to 83 wraps at 2^32 rather than at the measuring range.
    pub xist1_counts: bool,
    /// The factory's shift factors of G1_XIST1 and G1_XIST2.
    pub shifts: [u8; 2],
    /// For how long the controller's sign-of-life may stand still before that is a failure.
    pub sign_of_life: Duration,
    /// Whether others may make the position jump while a PLC is in control.
    pub allows_jumps: bool,
    /// It stands in until an application writes the steps. Without either, there is a sensor error.
    pub sensor: Option<Arc<dyn Sensor>>,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            axis: Axis::Rotary { steps_per_revolution: 8192, revolutions: 4096 },
            is_incremental: false,
            xist1_counts: true,
            shifts: [0; 2],
            sign_of_life: Duration::from_millis(100),
            allows_jumps: false,
            sensor: None,
        }
    }
}

impl Encoder {
    /// I&M0's profile specific type.
    pub fn profile_type(&self) -> u16 {
        match (self.axis, self.is_incremental) {
            (Axis::Rotary { revolutions, .. }, false) => (revolutions > 1).into(),
            (Axis::Rotary { .. }, true) => 3,
            (Axis::Linear { .. }, true) => 5,
            (Axis::Linear { .. }, false) => 7,
        }
    }

    /// The module that offers `telegrams`, the first by default.
    pub fn offer(self, label: String, telegrams: &[&'static Telegram]) -> PluggableModule {
        let access_point = Submodule {
            api: API,
            ident: ACCESS_POINT_IDENT,
            name: "Parameter access point".into(),
            records: object::declared_records(&self),
            diagnosis_texts: conditions::diagnosis_texts(),
            ..Submodule::default()
        };
        let submodules = telegrams.iter().map(|telegram| Arc::new(telegram.submodule())).collect();
        let subslots = vec![
            Subslot::fixed(ACCESS_POINT_SUBSLOT, access_point),
            Subslot::new(TELEGRAM_SUBSLOT, submodules),
        ];
        let kind = usize::from(self.axis.is_linear()) + 2 * usize::from(self.is_incremental);
        let names =
            ["Encoder", "Linear encoder", "Incremental encoder", "Incremental linear encoder"];
        let module = Module {
            ident: MODULE_IDENT + kind as u32,
            name: names[kind].into(),
            profile: Some((API as u16, self.profile_type())),
            subslots,
            ..Module::default()
        };
        let encoder = Arc::new(self);
        let profiles = telegrams.iter().map(|&telegram| {
            let (encoder, origin) = (encoder.clone(), PositionOrigin::Sensor);
            let profile: Arc<dyn SubmoduleProfile> =
                Arc::new(TelegramProfile { encoder, telegram, origin });
            ((TELEGRAM_SUBSLOT, u32::from(telegram.number)), profile)
        });
        PluggableModule { label, module, profiles: profiles.collect() }
    }
}
