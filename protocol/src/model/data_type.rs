//! The data types of GSDML, and the numbers that they hold.

use std::cmp::Ordering;
use std::fmt;

/// How the leading bytes of a data type are read. What follows them is a status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// An unsigned integer of that many bytes.
    Unsigned(usize),
    /// A two's complement integer of that many bytes.
    Signed(usize),
    /// An IEEE 754 number of that many bytes.
    Float(usize),
    /// Characters.
    Text,
    /// Anything else.
    Octets,
}

macro_rules! data_types {
    (
        fixed { $($fixed:ident $name:literal $size:literal $coding:expr,)* }
        sized { $($sized:ident $sized_name:literal $sized_coding:expr,)* }
    ) => {
        /// The types of signals and parameters, always big-endian. Strings carry their length in bytes.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DataType {
            $(#[doc = concat!("`", $name, "`.")] $fixed,)*
            $(#[doc = concat!("`", $sized_name, "`.")] $sized(u16),)*
        }

        impl DataType {
            #[inline]
            const fn row(self) -> (&'static str, usize, Coding) {
                use Coding::*;
                match self {
                    $(Self::$fixed => ($name, $size, $coding),)*
                    $(Self::$sized(length) => ($sized_name, length as usize, $sized_coding),)*
                }
            }

            /// The type that GSDML calls `name`. A string needs its `length`.
            pub fn from_name(name: &str, length: Option<u16>) -> Option<Self> {
                match name {
                    $(_ if name.eq_ignore_ascii_case($name) => Some(Self::$fixed),)*
                    $(_ if name.eq_ignore_ascii_case($sized_name) => length.map(Self::$sized),)*
                    _ => None,
                }
            }

            /// GSDML's attribute Length, which only strings have.
            pub const fn length(self) -> Option<u16> {
                match self {
                    $(Self::$sized(length))|* => Some(length),
                    _ => None,
                }
            }
        }
    };
}

data_types! {
    fixed {
        Boolean "Boolean" 1 Unsigned(1),
        Unsigned8 "Unsigned8" 1 Unsigned(1),
        Unsigned16 "Unsigned16" 2 Unsigned(2),
        Unsigned32 "Unsigned32" 4 Unsigned(4),
        Unsigned64 "Unsigned64" 8 Unsigned(8),
        Integer8 "Integer8" 1 Signed(1),
        Integer16 "Integer16" 2 Signed(2),
        Integer32 "Integer32" 4 Signed(4),
        Integer64 "Integer64" 8 Signed(8),
        Float32 "Float32" 4 Float(4),
        Float64 "Float64" 8 Float(8),
        Float32Unsigned8 "Float32+Unsigned8" 5 Float(4),
        Float32Status8 "Float32+Status8" 5 Float(4),
        Unsigned8Unsigned8 "Unsigned8+Unsigned8" 2 Unsigned(1),
        OctetString2Unsigned8 "OctetString2+Unsigned8" 3 Octets,
        Unsigned8S "Unsigned8_S" 1 Unsigned(1),
        Unsigned16S "Unsigned16_S" 2 Unsigned(2),
        Integer16S "Integer16_S" 2 Signed(2),
        Date "Date" 7 Octets,
        TimeOfDayWithDate "TimeOfDay with date indication" 6 Octets,
        TimeOfDay "TimeOfDay without date indication" 4 Unsigned(4),
        TimeDifferenceWithDate "TimeDifference with date indication" 6 Octets,
        TimeDifference "TimeDifference without date indication" 4 Unsigned(4),
        NetworkTime "NetworkTime" 8 Octets,
        NetworkTimeDifference "NetworkTimeDifference" 8 Octets,
        TimeStamp "TimeStamp" 12 Octets,
        TimeStampDifference "TimeStampDifference" 12 Octets,
        TimeStampDifferenceShort "TimeStampDifferenceShort" 8 Signed(8),
        FMessageTrailer4Byte "F_MessageTrailer4Byte" 4 Octets,
        FMessageTrailer5Byte "F_MessageTrailer5Byte" 5 Octets,
        N2 "N2" 2 Signed(2),
        N4 "N4" 4 Signed(4),
        V2 "V2" 2 Unsigned(2),
        L2 "L2" 2 Unsigned(2),
        R2 "R2" 2 Unsigned(2),
        T2 "T2" 2 Unsigned(2),
        T4 "T4" 4 Unsigned(4),
        D2 "D2" 2 Unsigned(2),
        E2 "E2" 2 Signed(2),
        C4 "C4" 4 Signed(4),
        X2 "X2" 2 Signed(2),
        X4 "X4" 4 Signed(4),
        Unipolar2_16 "Unipolar2.16" 2 Unsigned(2),
    }
    sized {
        OctetString "OctetString" Octets,
        OctetStringS "OctetString_S" Octets,
        VisibleString "VisibleString" Text,
        UnicodeString8 "UnicodeString8" Text,
        Iec61131String "61131_STRING" Octets,
        Iec61131WString "61131_WSTRING" Octets,
    }
}

impl DataType {
    /// The name in GSDML.
    pub const fn name(self) -> &'static str {
        self.row().0
    }

    /// The length in bytes.
    #[inline]
    pub const fn size(self) -> usize {
        self.row().1
    }

    /// How its bytes are read.
    pub const fn coding(self) -> Coding {
        self.row().2
    }

    /// The number at the start of `bytes`, as it is on the wire: not scaled, and with the status
    /// bits that the `_S` types embed. `None` for too few bytes, or a type that is no number.
    pub fn read(self, bytes: &[u8]) -> Option<Number> {
        let bits = |size| bytes.get(..size).map(big_endian);
        Some(match self.coding() {
            Coding::Unsigned(size) => bits(size)?.into(),
            Coding::Signed(size) => {
                let unused = 64 - 8 * size;
                (((bits(size)? << unused) as i64) >> unused).into()
            }
            Coding::Float(4) => f32::from_bits(bits(4)? as u32).into(),
            Coding::Float(size) => f64::from_bits(bits(size)?).into(),
            Coding::Text | Coding::Octets => return None,
        })
    }

    /// Puts `value` at the start of `bytes`. `None`, and no change, if it does not fit.
    pub fn write(self, bytes: &mut [u8], value: Number) -> Option<()> {
        let within = |least: i128, bits: usize| {
            value.integer().filter(|value| (least..least + (1 << bits)).contains(value))
        };
        let (size, bits) = match self.coding() {
            Coding::Unsigned(size) => (size, within(0, 8 * size)? as u64),
            Coding::Signed(size) => (size, within(-1 << (8 * size - 1), 8 * size)? as u64),
            Coding::Float(4) => (4, (value.float() as f32).to_bits().into()),
            Coding::Float(size) => (size, value.float().to_bits()),
            Coding::Text | Coding::Octets => return None,
        };
        bytes.get_mut(..size)?.copy_from_slice(&bits.to_be_bytes()[8 - size..]);
        Some(())
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

/// The value of a signal or a parameter.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    /// Wide enough for Unsigned64 and Integer64 alike.
    Integer(i128),
    /// Float32 or Float64.
    Float(f64),
}

impl Number {
    /// The value, if it is a whole number.
    pub fn integer(self) -> Option<i128> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Float(value) => (value.fract() == 0.0).then_some(value as i128),
        }
    }

    /// The nearest floating-point number.
    pub fn float(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Float(value) => value,
        }
    }
}

macro_rules! numbers {
    ($variant:ident: $($from:ty)*) => {$(
        impl From<$from> for Number {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}
numbers!(Integer: bool u8 u16 u32 u64 i8 i16 i32 i64 i128);
numbers!(Float: f32 f64);

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Integer(one), Self::Integer(other)) => one.partial_cmp(other),
            _ => self.float().partial_cmp(&other.float()),
        }
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(value) => value.fmt(f),
            // A Float32 of 0.1 is not to be shown as 0.10000000149011612.
            Self::Float(value) if f64::from(value as f32) == value => (value as f32).fmt(f),
            Self::Float(value) => value.fmt(f),
        }
    }
}
