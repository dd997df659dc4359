//! Electrical signal types, and their process values by the 27648 convention.

use std::ops::RangeInclusive;

/// The process value of 100 %.
const NOMINAL: f64 = 27648.0;
/// The top of the overrange.
const HIGHEST: f64 = 32511.0;

/// What is on a terminal, numbered as in OPC 30142.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum SignalType {
    Current4To20 = 0,
    Current0To20 = 1,
    Voltage0To10 = 2,
    VoltagePlusMinus10 = 3,
    Digital24V = 5,
}

impl SignalType {
    /// The nominal signals.
    pub fn range(self) -> RangeInclusive<f64> {
        match self {
            Self::Current4To20 => 4.0..=20.0,
            Self::Current0To20 => 0.0..=20.0,
            Self::Voltage0To10 => 0.0..=10.0,
            Self::VoltagePlusMinus10 => -10.0..=10.0,
            Self::Digital24V => 0.0..=1.0,
        }
    }

    /// `mA`, `V`, or nothing for a digital signal.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Current4To20 | Self::Current0To20 => "mA",
            Self::Voltage0To10 | Self::VoltagePlusMinus10 => "V",
            Self::Digital24V => "",
        }
    }

    /// The process values that stand for a signal, with overrange and underrange.
    pub fn process_range(self) -> RangeInclusive<f64> {
        match self {
            Self::Digital24V => 0.0..=1.0,
            Self::VoltagePlusMinus10 => -32512.0..=HIGHEST,
            _ => -4864.0..=HIGHEST,
        }
    }

    /// The signal at process value 0, and the signal of one count.
    fn scale(self) -> (f64, f64) {
        let zero = self.range().start().max(0.0);
        let counts = if self == Self::Digital24V { 1.0 } else { NOMINAL };
        (zero, (self.range().end() - zero) / counts)
    }

    /// The process value of an input's `signal`, or `None` beyond overrange and underrange.
    pub(super) fn process_value(self, signal: f64) -> Option<f64> {
        let (zero, step) = self.scale();
        Some(((signal - zero) / step).round()).filter(|value| self.process_range().contains(value))
    }

    /// The signal for a process value, held at the ends of overrange and underrange.
    pub(super) fn signal(self, process_value: f64) -> f64 {
        let (zero, step) = self.scale();
        let (lowest, highest) = self.process_range().into_inner();
        zero + process_value.clamp(lowest, highest) * step
    }
}
