//! Electrical signal types, and how a signal becomes a process value.

use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ValueType;

/// The counts of 100 %. They also mark overrange and underrange, whatever the process value is.
const NOMINAL: f64 = 27648.0;
/// The top of the overrange.
const HIGHEST: f64 = 32511.0;

/// What is on a terminal, numbered as in OPC 30142.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum SignalType {
    #[serde(rename = "4-20mA")]
    Current4To20 = 0,
    #[serde(rename = "0-20mA")]
    Current0To20 = 1,
    #[serde(rename = "0-10V")]
    Voltage0To10 = 2,
    #[serde(rename = "+-10V")]
    VoltagePlusMinus10 = 3,
    /// Only its 4 to 20 mA.
    #[serde(rename = "HART")]
    Hart = 4,
    #[serde(rename = "24V")]
    Digital24V = 5,
    #[serde(rename = "NAMUR")]
    Namur = 6,
    /// A number that is the process value as it stands.
    #[serde(rename = "unscaled")]
    Unscaled = 7,
}

#[doc(hidden)]
impl SignalType {
    /// By number.
    pub const ALL: [Self; 8] = [
        Self::Current4To20,
        Self::Current0To20,
        Self::Voltage0To10,
        Self::VoltagePlusMinus10,
        Self::Hart,
        Self::Digital24V,
        Self::Namur,
        Self::Unscaled,
    ];

    /// Whether its signals are just 0 and 1.
    #[doc(hidden)]
    pub fn is_digital(self) -> bool {
        matches!(self, Self::Digital24V | Self::Namur)
    }

    /// Whether no current at all means a broken wire.
    pub(super) fn has_live_zero(self) -> bool {
        matches!(self, Self::Current4To20 | Self::Hart)
    }

    /// The nominal signals of a current or a voltage.
    #[doc(hidden)]
    pub fn range(self) -> Option<RangeInclusive<f64>> {
        match self {
            Self::Current4To20 | Self::Hart => Some(4.0..=20.0),
            Self::Current0To20 => Some(0.0..=20.0),
            Self::Voltage0To10 => Some(0.0..=10.0),
            Self::VoltagePlusMinus10 => Some(-10.0..=10.0),
            Self::Digital24V | Self::Namur | Self::Unscaled => None,
        }
    }

    /// `mA`, `V` or nothing.
    #[doc(hidden)]
    pub fn unit(self) -> &'static str {
        match self {
            Self::Current4To20 | Self::Current0To20 | Self::Hart => "mA",
            Self::Voltage0To10 | Self::VoltagePlusMinus10 => "V",
            Self::Digital24V | Self::Namur | Self::Unscaled => "",
        }
    }

    /// The signal of 0 counts, and that of one count.
    #[doc(hidden)]
    pub fn counting(self) -> (f64, f64) {
        let Some(range) = self.range() else { return (0.0, 1.0) };
        let zero = range.start().max(0.0);
        (zero, (range.end() - zero) / NOMINAL)
    }

    /// In counts: the nominal start, the bottom of an input's underrange, and that of an output's.
    fn lowest(self) -> [f64; 3] {
        match self {
            Self::VoltagePlusMinus10 => [-NOMINAL, -32512.0, -32512.0],
            Self::Current4To20 | Self::Hart => [0.0, -4864.0, -6912.0],
            _ => [0.0, -4864.0, 0.0],
        }
    }
}

/// Where an input's signal is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    Nominal,
    /// In the overrange or the underrange.
    Beyond,
    Overflow,
    Underflow,
}

/// The straight line between a channel's signals and its process values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    signal_type: SignalType,
    value_type: ValueType,
    /// A signal and its process value, and the process value of one unit of signal.
    origin: (f64, f64),
    gain: f64,
    span: f64,
}

impl Scale {
    /// `range` is the process values of the nominal signals. Without it, an integer follows the
    /// 27648 convention and a float is the signal itself.
    pub fn new(
        signal_type: SignalType,
        value_type: ValueType,
        range: Option<&RangeInclusive<f64>>,
    ) -> Self {
        let width = |range: &RangeInclusive<f64>| range.end() - range.start();
        let Some(signals) = signal_type.range() else {
            let span = range.map_or(0.0, width);
            return Self { signal_type, value_type, origin: (0.0, 0.0), gain: 1.0, span };
        };
        let values = match range {
            Some(range) => range.clone(),
            None if value_type.is_integer() => signal_type.lowest()[0]..=NOMINAL,
            None => signals.clone(),
        };
        let (origin, span) = ((*signals.start(), *values.start()), width(&values));
        Self { signal_type, value_type, origin, gain: span / width(&signals), span }
    }

    /// The process value of no signal: that of 0 V or of the lowest nominal current.
    pub fn rest(&self) -> f64 {
        self.value_type.fit(self.value(self.signal_type.counting().0))
    }

    /// The process values that an output can drive.
    pub fn output_range(&self) -> RangeInclusive<f64> {
        if self.signal_type.range().is_none() {
            return self.value_type.range();
        }
        let (zero, step) = self.signal_type.counting();
        let value = |counts: f64| self.value_type.fit(self.value(zero + counts * step));
        value(self.signal_type.lowest()[2])..=value(HIGHEST)
    }

    /// The signal for a process value, held at the ends of overrange and underrange.
    pub fn signal(&self, value: f64) -> f64 {
        let signal = self.origin.0 + (value - self.origin.1) / self.gain;
        if self.signal_type.range().is_none() {
            return signal;
        }
        let (zero, step) = self.signal_type.counting();
        signal.clamp(zero + self.signal_type.lowest()[2] * step, zero + HIGHEST * step)
    }

    /// The process value of a signal, not yet fitted to its type.
    pub(super) fn value(&self, signal: f64) -> f64 {
        self.origin.1 + (signal - self.origin.0) * self.gain
    }

    /// The width of the nominal process values, or 0 if it is not known.
    pub(super) fn span(&self) -> f64 {
        self.span
    }

    pub(super) fn level(&self, signal: f64) -> Level {
        let (measure, nominal, valid) = match self.signal_type.range() {
            Some(_) => {
                let ((zero, step), [start, lowest, _]) =
                    (self.signal_type.counting(), self.signal_type.lowest());
                (((signal - zero) / step).round(), start..=NOMINAL, lowest..=HIGHEST)
            }
            None if self.value_type.is_analog() => {
                (signal, self.value_type.range(), self.value_type.range())
            }
            None => return Level::Nominal,
        };
        match measure {
            _ if nominal.contains(&measure) => Level::Nominal,
            _ if valid.contains(&measure) => Level::Beyond,
            _ if measure > 0.0 => Level::Overflow,
            _ => Level::Underflow,
        }
    }
}
