//! The profile of an encoder's telegram, with its signal table.

use std::ops::RangeInclusive;
use std::sync::Arc;

use pnrt_protocol::model::Submodule;

use super::{Encoder, EncoderObject, EncoderValues, State, Telegram};
use crate::signal::{Doubt, Kind, Quality, Reading, Signal, SubmoduleData, Value, Visibility};
use crate::{AcyclicHandler, Companion, SubmoduleProfile, Summary};

/// What applications tell the sensor. These signals lead the table.
///
/// No short name may be added here: it could be one that a user has given to a signal of their own.
const SENSOR: [(&str, Kind, &str); 6] = [
    ("steps", Kind::I64, ""),
    ("steps_per_second", Kind::F64, "1/s"),
    ("temperature", Kind::F64, "°C"),
    ("probe1", Kind::Bool, ""),
    ("probe2", Kind::Bool, ""),
    ("mark", Kind::Bool, ""),
];
pub(super) const STEPS: usize = 0;
pub(super) const SPEED: usize = 1;
pub(super) const TEMPERATURE: usize = 2;
pub(super) const PROBES: usize = 3;
pub(super) const MARK: usize = 5;

/// By the numbers of [`State`].
const STATES: [&str; 11] = [
    "Normal operation",
    "Error acknowledgement",
    "Error",
    "Reference value",
    "Wait for reference marks",
    "Set or shift home position",
    "Wait for measured value",
    "Measured value",
    "Parking",
    "Parking error",
    "Parking error acknowledgement",
];

/// The telegram submodule of an encoder. Its decoded values are one [`EncoderValues`].
#[derive(Clone, Debug)]
pub struct TelegramProfile {
    /// All telegrams of a module have the same.
    pub encoder: Arc<Encoder>,
    /// Which one it is.
    pub telegram: &'static Telegram,
    /// Where the position comes from.
    pub origin: PositionOrigin,
}

/// Where the position of an encoder comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum PositionOrigin {
    /// From the device's own sensor.
    Sensor,
    /// From the telegram of another device, in degrees or millimetres within this range.
    Telegram(RangeInclusive<f64>),
    /// The same in steps, since the resolution is unknown.
    TelegramInSteps,
}

impl SubmoduleProfile for TelegramProfile {
    fn signals(&self, submodule: &Submodule, _: Option<&Summary>) -> Vec<Signal> {
        let sensor = SENSOR.into_iter().filter(|_| self.origin == PositionOrigin::Sensor);
        let mut signals =
            Vec::from_iter(sensor.map(|(name, kind, unit)| Signal::written(name, kind, unit)));
        let [length, speed] = match self.encoder.axis.is_linear() {
            _ if self.origin == PositionOrigin::TelegramInSteps => ["steps", "rpm"],
            true => ["mm", "mm/s"],
            false => ["°", "rpm"],
        };
        // Applications and servers know these two by different names.
        for (names, visibility) in [
            (["position", "velocity"], Visibility::Applications),
            (["Position", "Velocity"], Visibility::Servers),
        ] {
            let position = Signal::decoded(names[0], Kind::F64, length, position);
            let velocity = Signal::decoded(names[1], Kind::F64, speed, velocity);
            signals.extend([position, velocity].map(|it| Signal { visibility, ..it }));
        }
        let state = Signal::decoded("State", Kind::Bytes, "", state);
        signals.push(Signal { is_text: true, visibility: Visibility::Servers, ..state });
        signals.extend(Signal::of_items(submodule, &[]));
        signals
    }

    fn value_words(&self) -> usize {
        size_of::<EncoderValues>() / size_of::<u64>()
    }

    fn acyclic_handler(&self) -> Option<Box<dyn AcyclicHandler>> {
        Some(Box::new(EncoderObject::new(self.encoder.clone())))
    }

    fn companion(&self) -> Option<Companion<'_>> {
        Some(Companion::Encoder(self))
    }
}

/// The values, if the sensor measures.
pub fn measured<'a>(data: &SubmoduleData<'a>) -> Result<&'a EncoderValues, Quality> {
    match data.decoded::<EncoderValues>(0)? {
        values if values.valid != 0 => Ok(values),
        values if values.state >= State::Parking as u32 => Err(Quality::OUT_OF_SERVICE),
        _ => Err(Quality::SENSOR_FAILURE),
    }
}

/// In degrees or millimetres.
pub fn position(data: &SubmoduleData<'_>) -> Reading<'static> {
    measurement(data, Doubt::Position, |values| values.position)
}

/// In revolutions per minute or millimetres per second.
pub fn velocity(data: &SubmoduleData<'_>) -> Reading<'static> {
    measurement(data, Doubt::Scaling, |values| values.velocity)
}

/// It is uncertain from that `doubt` on. What a tap cannot tell is NaN.
fn measurement(
    data: &SubmoduleData<'_>,
    doubt: Doubt,
    number: fn(&EncoderValues) -> f64,
) -> Reading<'static> {
    let number = data.value(0).map_or(f64::NAN, number);
    let known = |_| number.is_finite().then_some(()).ok_or(Quality::NO_DATA);
    let quality = Quality::from(measured(data).and_then(known));
    Reading::number(number, quality.doubted(data.doubt >= doubt))
}

fn state(data: &SubmoduleData<'_>) -> Reading<'static> {
    let values = data.decoded::<EncoderValues>(0);
    let text = values.ok().and_then(|it| STATES.get(it.state as usize));
    Reading { value: text.map(|it| Value::Text(it)), quality: values.into() }
}
