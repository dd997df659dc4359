//! The PROFINET encoder profile (PI 3.162), for an absolute rotary encoder.

mod state;
mod telegram;

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use pnrt_protocol::model::{Module, Submodule, Subslot};

use state::EncoderState;
pub use state::{State, g1, stw2, zsw2};
pub use telegram::{Quantity, Signal, TELEGRAMS, Telegram};

use crate::source::Sensor;
use crate::{Behaviour, Cycle, Equipment, Function, Offer};

/// The profile's API, which is also its profile id.
pub const API: u32 = 0x3D00;
/// The version of the profile that the encoder follows.
pub const PROFILE_VERSION: &str = "4.2";
/// The subslot of the parameter access point.
pub const ACCESS_POINT_SUBSLOT: u16 = 1;
/// The subslot of the telegram.
pub const TELEGRAM_SUBSLOT: u16 = 2;

const MODULE_IDENT: u32 = 0x0000_3D00;
const ACCESS_POINT_IDENT: u32 = 0xFFFF;

/// An encoder as configured.
#[derive(Debug)]
pub struct Encoder {
    /// Steps in one revolution; not zero.
    pub steps_per_revolution: u32,
    /// Revolutions that it tells apart; not zero. The product of both is at most 2^32.
    pub revolutions: u32,
    /// Without a sensor the encoder reports a sensor error.
    pub sensor: Option<Arc<dyn Sensor>>,
}

/// What an encoder's cycle reports.
#[derive(Clone, Copy, Debug)]
pub enum Notice {}

impl Equipment for Arc<Encoder> {
    fn behaviour(&self) -> Box<dyn Behaviour> {
        Box::new(EncoderState::default())
    }
}

impl Behaviour for EncoderState {
    fn step(&mut self, cycle: Cycle<'_>) {
        if let Function::Encoder(encoder, telegram) = cycle.function {
            self.step(encoder, telegram, cycle);
        }
    }
}

impl Encoder {
    pub(crate) fn equipment(self: &Arc<Self>) -> Box<dyn Equipment> {
        Box::new(self.clone())
    }

    /// Its values are one [`EncoderValues`].
    pub(crate) fn value_words(&self) -> usize {
        size_of::<EncoderValues>() / size_of::<u64>()
    }

    /// The total measuring range in steps.
    pub fn range(&self) -> u64 {
        u64::from(self.steps_per_revolution) * u64::from(self.revolutions)
    }

    /// Degrees in one step.
    pub fn resolution(&self) -> f64 {
        360.0 / f64::from(self.steps_per_revolution)
    }

    /// The module that offers `telegrams`, the first by default.
    pub fn offer(self, label: String, telegrams: &[&'static Telegram]) -> Offer {
        let access_point = Submodule {
            api: API,
            ident: ACCESS_POINT_IDENT,
            name: "Parameter access point".into(),
            ..Submodule::default()
        };
        let submodules = telegrams.iter().map(|telegram| Arc::new(telegram.submodule())).collect();
        let subslots = vec![
            Subslot::fixed(ACCESS_POINT_SUBSLOT, access_point),
            Subslot::new(TELEGRAM_SUBSLOT, submodules),
        ];
        let profile = Some((API as u16, (self.revolutions > 1).into()));
        let encoder = Arc::new(self);
        let functions = telegrams.iter().map(|&telegram| {
            let key = (TELEGRAM_SUBSLOT, u32::from(telegram.number));
            (key, Function::Encoder(encoder.clone(), telegram))
        });
        let module = Module {
            ident: MODULE_IDENT,
            name: "Encoder".into(),
            profile,
            subslots,
            substitutes: Vec::new(),
        };
        Offer { label, module, functions: functions.collect() }
    }
}

/// What an encoder decodes in each cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct EncoderValues {
    /// Degrees, from 0 up to the measuring range.
    pub position: f64,
    /// Revolutions per minute.
    pub velocity: f64,
    /// The steps that the latest preset adds to the position, within the measuring range.
    pub offset: u64,
    /// A [`State`], numbered as in OPC 30143.
    pub state: u32,
    /// 1 if position and velocity are measured, 0 while the sensor is parked or has failed.
    pub valid: u32,
}
