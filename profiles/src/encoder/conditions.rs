//! Faults and warnings: the table behind diagnosis, sensor errors and the logbook (OPC 30143, B.1).

use std::ops::{BitAnd, BitOr, Sub};

use pnrt_protocol::model::DiagnosisText;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance, WHOLE_SUBMODULE};

/// The codes in G1_XIST2.
pub(super) mod sensor_error {
    pub const GROUP: u16 = 0x0001;
    pub const NO_REFERENCE_VALUE: u16 = 0x0005;
    pub const NO_MEASURED_VALUE: u16 = 0x0007;
    pub const NOT_SUPPORTED: u16 = 0x0F01;
}

const ERROR_TYPES: u16 = 0x9100;
const GROUP: Option<u16> = Some(sensor_error::GROUP);

/// By fault class: its name, the sensor error if it can be a fault, whether it can be a warning,
/// and what to do about it.
#[rustfmt::skip]
const CLASSES: [(&str, Option<u16>, bool, &str); 25] = [
    ("Position error (hardware and signal quality)", GROUP, false, "Check the sensor and its cable. If the device's log says that the position is lost, preset it."),
    ("Position error (frequency or speed exceeded)", GROUP, false, "Lower the speed."),
    ("Position inconsistent", Some(0x0002), false, "Check the sensor, and home the axis again."),
    ("Safety exception", GROUP, false, ""),
    ("Safety parameterisation", GROUP, false, ""),
    ("Commissioning diagnostics", GROUP, false, "Check the encoder's parameters."),
    ("Invalid scaling", GROUP, false, "Check the measuring units and the measuring range."),
    ("Invalid parameter setup in RAM", None, true, "Check the encoder's parameters."),
    ("Communication", GROUP, true, "Check the connection to the sensor."),
    ("PROFIsafe", GROUP, false, ""),
    ("Synchronisation", Some(0x0F04), true, ""),
    ("Controller's sign-of-life", Some(0x0F02), true, "Count in STW2_ENC, or tolerate more failures (PNU 925)."),
    ("Overspeed", None, true, "Lower the speed."),
    ("Preset failed (speed too high)", None, true, "Repeat the preset at a standstill."),
    ("Preset failed (value out of range)", None, true, "Choose a value within the measuring range."),
    ("Command not supported", None, true, "Correct G1_STW, and acknowledge the sensor error."),
    ("Undervoltage", Some(0x1003), true, "Check the sensor's supply."),
    ("Overvoltage", Some(0x1004), true, "Check the sensor's supply."),
    ("Short circuit", GROUP, true, "Check the sensor's cable."),
    ("Overtemperature", Some(0x0F05), true, "Let the sensor cool down."),
    ("Excessive vibration", GROUP, true, "Check the sensor's mounting."),
    ("CPU watchdog triggered", None, true, ""),
    ("Memory error", Some(0x1001), false, "The position cannot be stored. The device's log says why."),
    ("Operating time limit", GROUP, true, "Replace the sensor."),
    ("Battery voltage", Some(0x1002), true, "Replace the battery."),
];

/// A fault or a warning that the profile defines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition(
    /// The fault class, plus 32 for a warning.
    u8,
);

impl crate::profidrive::Condition for Condition {
    fn is_warning(self) -> bool {
        self.is_warning()
    }
}

impl Condition {
    pub(super) const POSITION_ERROR: Self = Self(0);
    pub(super) const SIGN_OF_LIFE: Self = Self(11);
    pub(super) const MEMORY_ERROR: Self = Self(22);
    pub(super) const PRESET_OUT_OF_RANGE: Self = Self(32 + 14);
    pub(super) const NOT_SUPPORTED: Self = Self(32 + 15);

    /// The one with this code: 0x100 plus its class for a fault, 0x200 plus that for a warning.
    pub fn from_code(code: u16) -> Option<Self> {
        let [kind, class] = code.to_be_bytes();
        match (kind, CLASSES.get(usize::from(class))?) {
            (1, (_, Some(_), ..)) => Some(Self(class)),
            (2, (_, _, true, _)) => Some(Self(32 + class)),
            _ => None,
        }
    }

    /// Its code.
    pub fn code(self) -> u16 {
        u16::from_be_bytes([1 + self.0 / 32, self.0 % 32])
    }

    /// Whether it leaves the position usable.
    pub fn is_warning(self) -> bool {
        self.0 >= 32
    }

    /// What has happened.
    pub fn text(self) -> &'static str {
        CLASSES[self.class()].0
    }

    fn class(self) -> usize {
        usize::from(self.0 % 32)
    }

    pub(super) fn sensor_error(self) -> Option<u16> {
        CLASSES[self.class()].1.filter(|_| !self.is_warning())
    }

    /// What the controller is told of it.
    pub fn diagnosis(self) -> Diagnosis {
        Diagnosis {
            channel: WHOLE_SUBMODULE,
            properties: 0,
            maintenance: if self.is_warning() { Maintenance::Demanded } else { Maintenance::Fault },
            error_type: ERROR_TYPES + self.class() as u16,
            extended: None,
        }
    }
}

/// A set of faults and warnings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Conditions(u64);

impl Conditions {
    /// No fault and no warning.
    pub const NONE: Self = Self(0);
    /// The faults with which the position cannot be trusted.
    pub(super) const OF_POSITION: Self = Self(0b111);

    /// All that the profile defines.
    pub fn all() -> Self {
        (0x100..0x220).filter_map(Condition::from_code).fold(Self::NONE, |all, c| all.with(c, true))
    }

    /// These, and `condition` too if it `holds`.
    #[must_use]
    pub fn with(self, condition: Condition, holds: bool) -> Self {
        Self(self.0 | u64::from(holds) << condition.0)
    }

    /// Its faults as bits, by class.
    pub fn faults(self) -> u32 {
        self.0 as u32
    }

    /// Its warnings as bits, by class.
    pub fn warnings(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The faults and then the warnings, each by class.
    pub fn iter(self) -> impl Iterator<Item = Condition> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let lowest = Condition(rest.trailing_zeros() as u8);
            rest &= rest.checked_sub(1)?;
            Some(lowest)
        })
    }

    /// Without the warnings whose class has a fault, as both share a ChannelErrorType.
    pub(super) fn worst(self) -> Self {
        Self(self.0 & !(self.0 << 32))
    }
}

impl BitOr for Conditions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for Conditions {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Conditions {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

pub(super) fn diagnosis_texts() -> Vec<DiagnosisText> {
    let text = |(error_type, (name, .., help)): (u16, (&str, _, _, &str))| DiagnosisText {
        api: Some(super::API),
        error_type,
        name: name.into(),
        help: help.into(),
    };
    (ERROR_TYPES..).zip(CLASSES).map(text).collect()
}
