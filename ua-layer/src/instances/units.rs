//! Engineering units and ranges.

use std::ops::RangeInclusive;

use opcua::types::{EUInformation, ExtensionObject, Range};

/// A unit of UNECE Recommendation 20: common code, symbol and name.
#[derive(Clone, Copy)]
pub(super) struct Unit(&'static str, &'static str, &'static str);

pub(super) const DEGREE: Unit = Unit("DD", "°", "degree [unit of angle]");
pub(super) const REVOLUTION_PER_MINUTE: Unit = Unit("M46", "r/min", "revolution per minute");
pub(super) const DEGREE_PER_SECOND_2: Unit =
    Unit("M45", "°/s²", "degree [unit of angle] per second squared");
pub(super) const MILLIMETRE: Unit = Unit("MMT", "mm", "millimetre");
pub(super) const MILLIMETRE_PER_SECOND: Unit = Unit("C16", "mm/s", "millimetre per second");
pub(super) const MILLIMETRE_PER_SECOND_2: Unit =
    Unit("M41", "mm/s²", "millimetre per second squared");
pub(super) const DEGREE_CELSIUS: Unit = Unit("CEL", "°C", "degree Celsius");
pub(super) const SECOND: Unit = Unit("SEC", "s", "second [unit of time]");

/// Those that a channel's `unit` can name.
const UNITS: [Unit; 39] = [
    DEGREE,
    REVOLUTION_PER_MINUTE,
    Unit("P1", "%", "percent"),
    Unit("4K", "mA", "milliampere"),
    Unit("AMP", "A", "ampere"),
    Unit("2Z", "mV", "millivolt"),
    Unit("VLT", "V", "volt"),
    Unit("KVT", "kV", "kilovolt"),
    Unit("OHM", "Ω", "ohm"),
    Unit("WTT", "W", "watt"),
    Unit("KWT", "kW", "kilowatt"),
    Unit("KWH", "kW·h", "kilowatt hour"),
    Unit("HTZ", "Hz", "hertz"),
    DEGREE_CELSIUS,
    Unit("FAH", "°F", "degree Fahrenheit"),
    Unit("KEL", "K", "kelvin"),
    Unit("PAL", "Pa", "pascal"),
    Unit("A97", "hPa", "hectopascal"),
    Unit("KPA", "kPa", "kilopascal"),
    Unit("MPA", "MPa", "megapascal"),
    Unit("MBR", "mbar", "millibar"),
    Unit("BAR", "bar", "bar [unit of pressure]"),
    Unit("PS", "lbf/in²", "pound-force per square inch"),
    MILLIMETRE,
    Unit("CMT", "cm", "centimetre"),
    Unit("MTR", "m", "metre"),
    Unit("MTS", "m/s", "metre per second"),
    Unit("LTR", "l", "litre"),
    Unit("MTQ", "m³", "cubic metre"),
    Unit("L2", "l/min", "litre per minute"),
    Unit("E32", "l/h", "litre per hour"),
    Unit("MQH", "m³/h", "cubic metre per hour"),
    Unit("GRM", "g", "gram"),
    Unit("KGM", "kg", "kilogram"),
    Unit("TNE", "t", "tonne (metric ton)"),
    Unit("E93", "kg/h", "kilogram per hour"),
    Unit("NEW", "N", "newton"),
    Unit("NU", "N·m", "newton metre"),
    SECOND,
];
/// How people write some of them.
const SPELLINGS: [(&str, &str); 9] = [
    ("rpm", "r/min"),
    ("ohm", "Ω"),
    ("kWh", "kW·h"),
    ("degC", "°C"),
    ("degF", "°F"),
    ("psi", "lbf/in²"),
    ("m3", "m³"),
    ("m3/h", "m³/h"),
    ("Nm", "N·m"),
];

impl Unit {
    /// The value of an EngineeringUnits property, for a unit as a user wrote it. One that is not
    /// known keeps its symbol, and has the id -1.
    pub fn of_symbol(symbol: &str) -> ExtensionObject {
        let proper = SPELLINGS.iter().find(|it| it.0 == symbol).map_or(symbol, |it| it.1);
        match UNITS.into_iter().find(|unit| unit.1 == proper) {
            Some(unit) => unit.information(),
            None => information(-1, symbol, ""),
        }
    }

    /// The value of an EngineeringUnits property.
    pub fn information(self) -> ExtensionObject {
        let Self(code, symbol, name) = self;
        information(code.bytes().fold(0, |id, byte| id << 8 | i32::from(byte)), symbol, name)
    }
}

fn information(unit_id: i32, symbol: &str, name: &str) -> ExtensionObject {
    ExtensionObject::from_message(EUInformation {
        namespace_uri: "http://www.opcfoundation.org/UA/units/un/cefact".into(),
        unit_id,
        display_name: symbol.into(),
        description: name.into(),
    })
}

/// The value of an EURange property.
pub(super) fn range(range: RangeInclusive<f64>) -> ExtensionObject {
    ExtensionObject::from_message(Range { low: *range.start(), high: *range.end() })
}
