//! The controller's outputs, whatever the telegram.

use pnrt_protocol::model::Direction;

use crate::encoder::position::Preset;
use crate::encoder::{Signal, Telegram, stw2};

/// What a telegram lacks is 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ControlWords {
    pub stw2: u16,
    pub g1_stw: u16,
    /// The value of a telegram's own preset, while that is triggered.
    pub preset: Option<u64>,
}

impl ControlWords {
    #[inline]
    pub fn read(telegram: &Telegram, output: &[u8]) -> Self {
        let mut words = Self::default();
        let below = |bits: u64, trigger: u64| (bits & trigger != 0).then_some(bits & !trigger);
        for (signal, bits) in telegram.values(Direction::Output, output) {
            match signal {
                Signal::Stw2Enc => words.stw2 = bits as u16,
                Signal::G1Stw => words.g1_stw = bits as u16,
                Signal::G1XistPresetB => words.preset = below(bits, 1 << 31),
                Signal::G1XistPresetC => words.preset = below(bits, 1 << 63),
                _ => words.preset = (words.stw2 & stw2::PRESET != 0).then_some(bits),
            }
        }
        words
    }
}

/// The request for a preset in the latest valid outputs. It acts once, also if it stands
/// while the outputs go and come back: the shaft may be elsewhere by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    None,
    /// Any request in the first outputs may be the one that made the stored preset.
    Unknown,
    Held {
        wanted: (Preset, i64),
        is_applied: bool,
    },
}

impl Request {
    /// Whether `wanted` has been applied, or `None` if it is new.
    pub fn outcome(self, wanted: (Preset, i64)) -> Option<bool> {
        match self {
            Self::Unknown => Some(false),
            Self::Held { wanted: held, is_applied } if held == wanted => Some(is_applied),
            _ => None,
        }
    }
}
