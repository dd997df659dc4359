//! Engineering units and ranges.

use std::ops::RangeInclusive;

use opcua::types::{EUInformation, ExtensionObject, Range};

/// A unit of UNECE Recommendation 20: common code, symbol and name.
#[derive(Clone, Copy)]
pub(super) struct Unit(&'static str, &'static str, &'static str);

pub(super) const DEGREE: Unit = Unit("DD", "°", "degree [unit of angle]");
pub(super) const REVOLUTION_PER_MINUTE: Unit = Unit("M46", "r/min", "revolution per minute");
const MILLIAMPERE: Unit = Unit("4K", "mA", "milliampere");
const VOLT: Unit = Unit("VLT", "V", "volt");

impl Unit {
    /// The unit of an electrical signal, by its symbol.
    pub fn electrical(symbol: &str) -> Option<Self> {
        [MILLIAMPERE, VOLT].into_iter().find(|unit| unit.1 == symbol)
    }

    /// The value of an EngineeringUnits property.
    pub fn information(self) -> ExtensionObject {
        let Self(code, symbol, name) = self;
        ExtensionObject::from_message(EUInformation {
            namespace_uri: "http://www.opcfoundation.org/UA/units/un/cefact".into(),
            unit_id: code.bytes().fold(0, |id, byte| id << 8 | i32::from(byte)),
            display_name: symbol.into(),
            description: name.into(),
        })
    }
}

/// The value of an EURange property.
pub(super) fn range(range: RangeInclusive<f64>) -> ExtensionObject {
    ExtensionObject::from_message(Range { low: *range.start(), high: *range.end() })
}
