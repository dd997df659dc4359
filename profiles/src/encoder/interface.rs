//! The position feedback state machine behind G1_STW and G1_ZSW.
//!
//! Parking, the error, the preset and the search each keep their own few bits. Together they make
//! G1_ZSW, and [`State::of`](super::State::of) names the state that it shows.

use super::conditions::sensor_error;
use super::g1;
use super::words::when;

/// Reference mark search or measurement on the fly. Its sets of functions are as in G1_STW.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Search {
    pub is_measuring: bool,
    pub running: u16,
    found: u16,
    /// The function whose value is in G1_XIST2.
    shown: u16,
    values: [u32; 4],
}

/// The lowest of some bits.
pub(super) fn lowest(bits: u16) -> u16 {
    bits & bits.wrapping_neg()
}

impl Search {
    /// Ends one running `function`, if there is one, with its value.
    pub fn latch(&mut self, function: u16, value: u32) {
        if let Some(slot) = self.values.get_mut(function.trailing_zeros() as usize) {
            *slot = value;
            self.running &= !function;
            self.found |= function;
        }
    }

    /// Follows G1_STW, which was `before` in the last cycle. Gives the sensor error, if it is one.
    fn command(&mut self, control: u16, before: u16) -> Option<u16> {
        let (functions, is_measuring) = (control & g1::FUNCTIONS, control & g1::MEASURE != 0);
        self.shown = 0;
        match control & g1::COMMAND {
            g1::ACTIVATE => {
                let is_held = (control ^ before) & (g1::COMMAND | g1::MEASURE) == 0;
                let started = functions & !when(is_held, before);
                if started != 0 && is_measuring != self.is_measuring {
                    *self = Self { is_measuring, ..Self::default() };
                }
                self.running |= started;
                self.found &= !started;
            }
            g1::READ => {
                let asked = if functions == 0 { g1::FUNCTIONS } else { functions };
                let asked = when(is_measuring == self.is_measuring, asked);
                self.shown = lowest(asked & self.found);
                if asked & (self.found | self.running) == 0 {
                    return Some(match is_measuring {
                        true => sensor_error::NO_MEASURED_VALUE,
                        false => sensor_error::NO_REFERENCE_VALUE,
                    });
                }
            }
            g1::ABORT => *self = Self::default(),
            _ => {}
        }
        None
    }
}

#[derive(Debug, Default)]
pub(super) struct Interface {
    /// G1_STW of the latest cycle.
    control: u16,
    /// The sensor error that has not been acknowledged, or whose cause remains.
    error: Option<u16>,
    is_acknowledging: bool,
    /// Whether the error has stood while a controller's outputs were valid.
    is_seen: bool,
    pub has_preset: bool,
    pub search: Search,
}

impl Interface {
    /// Takes G1_STW and the sensor error of a fault that is present. Says whether a preset is due.
    /// An error outlasts its cause only once a running controller has seen it.
    pub fn advance(
        &mut self,
        control: u16,
        fault: Option<u16>,
        is_class_4: bool,
        is_watched: bool,
    ) -> bool {
        let before = std::mem::replace(&mut self.control, control);
        let rising = control & !before;
        if rising & g1::PARK != 0 {
            (self.error, self.is_acknowledging) = (None, false);
        }
        self.is_acknowledging = match self.is_acknowledging {
            true => control & g1::ERROR != 0,
            false => rising & g1::ERROR != 0 && self.error.is_some(),
        };
        let is_unsupported =
            control & g1::COMMAND > g1::ABORT || control & g1::PRESET != 0 && !is_class_4;
        let refusal = match is_unsupported {
            true => Some(sensor_error::NOT_SUPPORTED),
            false if self.is_parked() => None,
            false => self.search.command(control, before),
        };
        let cause = fault.or(refusal);
        let lasts = self.is_seen && !self.is_acknowledging;
        self.error = self.error.filter(|_| lasts).or(cause);
        self.is_seen = self.error.is_some() && (self.is_seen || is_watched);

        if !self.is_working() {
            (self.search, self.has_preset) = (Search::default(), false);
            return false;
        }
        self.has_preset &= control & g1::PRESET != 0;
        rising & g1::PRESET != 0
    }

    /// Ends the position error that a preset has mended.
    pub fn forget_position_error(&mut self) {
        self.error.take_if(|error| *error == sensor_error::GROUP);
    }

    pub fn restart(&mut self) {
        *self = Self { control: self.control, ..Self::default() };
    }

    fn is_parked(&self) -> bool {
        self.control & g1::PARK != 0
    }

    fn is_working(&self) -> bool {
        !self.is_parked() && !self.is_acknowledging && self.error.is_none()
    }

    fn sends_position(&self) -> bool {
        self.is_working() && self.control & g1::ABSOLUTE_POSITION != 0
    }

    pub fn has_refused(&self) -> bool {
        self.error == Some(sensor_error::NOT_SUPPORTED)
    }

    /// G1_ZSW, but for the probes.
    pub fn status(&self) -> u16 {
        self.search.running
            | self.search.shown << 4
            | when(self.is_acknowledging, g1::ACKNOWLEDGING)
            | when(self.has_preset, g1::PRESET)
            | when(self.sends_position(), g1::ABSOLUTE_POSITION)
            | when(self.is_parked(), g1::PARK)
            | when(self.error.is_some(), g1::ERROR)
    }

    /// G1_XIST2: the error, or else a latched value, or else the absolute `position`.
    pub fn xist2(&self, position: u32) -> u32 {
        let latched = self.search.values.get(self.search.shown.trailing_zeros() as usize);
        let position = self.sends_position().then_some(position);
        self.error.map(u32::from).or(latched.copied()).or(position).unwrap_or(0)
    }
}
