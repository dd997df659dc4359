//! What can be set for a channel: the table behind the configuration, the start-up record and
//! OPC UA's Config, and what an operator sets.

use pnrt_protocol::model::Direction;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Kind, Scale, SignalType, ValueType};

/// The longest damping and substitute time, in seconds.
pub const LONGEST_TIME: f64 = 3600.0;

/// What a failed channel does, numbered as in OPC 30142.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs)]
pub enum Policy {
    SubstituteValue = 0,
    LastValidValue = 1,
    ActualValue = 2,
}

impl Policy {
    /// By number.
    pub(super) const ALL: [Self; 3] =
        [Self::SubstituteValue, Self::LastValidValue, Self::ActualValue];
}

/// One of a channel's [`Parameters`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Parameter {
    SignalType,
    WireCheck,
    ShortCircuitCheck,
    SupplyCheck,
    LoadCheck,
    RangeCheck,
    Inversion,
    SubstitutePolicy,
    SubstituteValue,
    SubstituteTime,
    Damping,
    HighLimit,
    LowLimit,
}

impl Parameter {
    /// Each with its key in the configuration, and its name in OPC 30142 if it has one.
    pub const ALL: [(Self, &str, &str); 13] = [
        (Self::SignalType, "signal", "SignalType"),
        (Self::WireCheck, "wire_check", "WireCheckEnabled"),
        (Self::ShortCircuitCheck, "short_circuit_check", "ShortCircuitCheckEnabled"),
        (Self::SupplyCheck, "supply_check", "SupplyVoltageCheckEnabled"),
        (Self::LoadCheck, "load_check", "LoadVoltageCheckEnabled"),
        (Self::RangeCheck, "range_check", ""),
        (Self::Inversion, "inversion", "InversionEnabled"),
        (Self::SubstitutePolicy, "substitute_policy", "SubstitutePolicy"),
        (Self::SubstituteValue, "substitute_value", "SubstituteValue"),
        (Self::SubstituteTime, "substitute_time_s", "SubstituteTime"),
        (Self::Damping, "damping_s", "Damping"),
        (Self::HighLimit, "high_limit", "HighLimit"),
        (Self::LowLimit, "low_limit", "LowLimit"),
    ];

    /// Whether a channel of `kind` has it.
    pub fn applies(self, Kind { is_pa, is_analog, direction }: Kind) -> bool {
        let is_input = direction == Direction::Input;
        match self {
            Self::SupplyCheck => !is_pa,
            Self::LoadCheck => !is_pa && !is_input,
            Self::Inversion => is_pa && !is_analog,
            Self::SubstituteTime => !is_input,
            Self::RangeCheck | Self::Damping => is_analog && is_input,
            Self::HighLimit | Self::LowLimit => is_pa && is_analog && is_input,
            _ => true,
        }
    }
}

/// The parameters of a channel. Values and limits are process values, and times are seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Parameters {
    pub signal_type: SignalType,
    pub wire_check: bool,
    pub short_circuit_check: bool,
    pub supply_check: bool,
    pub load_check: bool,
    pub range_check: bool,
    pub inversion: bool,
    pub policy: Policy,
    pub substitute_value: f64,
    pub substitute_time: f32,
    pub damping: f32,
    pub high_limit: f64,
    pub low_limit: f64,
}

impl Parameters {
    /// No check that can be switched off, no limit that can be exceeded, and no delay.
    pub fn new(kind: Kind, value_type: ValueType, signal_type: SignalType) -> Self {
        Self {
            signal_type,
            wire_check: false,
            short_circuit_check: false,
            supply_check: kind.is_pa,
            load_check: kind.is_pa,
            range_check: false,
            inversion: false,
            policy: match kind.direction {
                Direction::Input => Policy::ActualValue,
                Direction::Output => Policy::SubstituteValue,
            },
            substitute_value: Scale::new(signal_type, value_type, None).rest(),
            substitute_time: 0.0,
            damping: 0.0,
            high_limit: *value_type.range().end(),
            low_limit: *value_type.range().start(),
        }
    }

    /// A parameter as a number.
    pub fn get(&self, parameter: Parameter) -> f64 {
        match parameter {
            Parameter::SignalType => (self.signal_type as u8).into(),
            Parameter::WireCheck => self.wire_check.into(),
            Parameter::ShortCircuitCheck => self.short_circuit_check.into(),
            Parameter::SupplyCheck => self.supply_check.into(),
            Parameter::LoadCheck => self.load_check.into(),
            Parameter::RangeCheck => self.range_check.into(),
            Parameter::Inversion => self.inversion.into(),
            Parameter::SubstitutePolicy => (self.policy as u8).into(),
            Parameter::SubstituteValue => self.substitute_value,
            Parameter::SubstituteTime => self.substitute_time.into(),
            Parameter::Damping => self.damping.into(),
            Parameter::HighLimit => self.high_limit,
            Parameter::LowLimit => self.low_limit,
        }
    }

    /// Sets a parameter from a number. `None`, and no change, if it is not finite or names nothing.
    pub fn set(&mut self, parameter: Parameter, value: f64) -> Option<()> {
        let (is_on, index) = (value.is_finite().then_some(value != 0.0)?, value as usize);
        match parameter {
            Parameter::SignalType => self.signal_type = *SignalType::ALL.get(index)?,
            Parameter::WireCheck => self.wire_check = is_on,
            Parameter::ShortCircuitCheck => self.short_circuit_check = is_on,
            Parameter::SupplyCheck => self.supply_check = is_on,
            Parameter::LoadCheck => self.load_check = is_on,
            Parameter::RangeCheck => self.range_check = is_on,
            Parameter::Inversion => self.inversion = is_on,
            Parameter::SubstitutePolicy => self.policy = *Policy::ALL.get(index)?,
            Parameter::SubstituteValue => self.substitute_value = value,
            Parameter::SubstituteTime => self.substitute_time = value as f32,
            Parameter::Damping => self.damping = value as f32,
            Parameter::HighLimit => self.high_limit = value,
            Parameter::LowLimit => self.low_limit = value,
        }
        Some(())
    }
}

/// The mode of a PA channel, numbered as in OPC 30142.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Mode {
    Auto = 0,
    Manual = 1,
    OutOfService = 2,
}

impl Mode {
    /// By number.
    pub const ALL: [Self; 3] = [Self::Auto, Self::Manual, Self::OutOfService];
}

/// What an operator has set for a PA channel. The mode goes before the simulation.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Operation {
    pub mode: Mode,
    pub manual_value: f64,
    pub simulation: bool,
    pub simulation_value: f64,
    pub simulation_status: u8,
}

impl Operation {
    /// Nothing is forced, and `value` is what would be.
    pub(super) fn new(value: f64) -> Self {
        Self {
            mode: Mode::Auto,
            manual_value: value,
            simulation: false,
            simulation_value: value,
            simulation_status: 0x80,
        }
    }
}
