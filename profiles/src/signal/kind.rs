//! The types of signals, and how their values stand in words.

use pnrt_protocol::model::{Coding, DataType, Number};

use super::{Signal, Value};

/// The numbers are part of the shared memory's format. A number takes one word, as `u64`, `i64` or `f64`.
/// Bytes lie in their words as they lie in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Kind {
    Bool = 1,
    U8,
    U16,
    U32,
    U64,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    Bytes,
}

impl Kind {
    /// By number, each with its name in the configuration and its type in a telegram.
    pub const ALL: [(&str, Self, DataType); 12] = [
        ("bool", Self::Bool, DataType::Boolean),
        ("uint8", Self::U8, DataType::Unsigned8),
        ("uint16", Self::U16, DataType::Unsigned16),
        ("uint32", Self::U32, DataType::Unsigned32),
        ("uint64", Self::U64, DataType::Unsigned64),
        ("int8", Self::I8, DataType::Integer8),
        ("int16", Self::I16, DataType::Integer16),
        ("int32", Self::I32, DataType::Integer32),
        ("int64", Self::I64, DataType::Integer64),
        ("float32", Self::F32, DataType::Float32),
        ("float64", Self::F64, DataType::Float64),
        ("bytes", Self::Bytes, DataType::OctetString(0)),
    ];

    /// Its name in the configuration.
    pub fn name(self) -> &'static str {
        Self::ALL[self as usize - 1].0
    }

    /// Its type in a telegram.
    pub fn data_type(self) -> DataType {
        Self::ALL[self as usize - 1].2
    }

    /// What the leading bytes of a data item are.
    pub fn of(data_type: DataType) -> Self {
        let mut numbers = Self::ALL[1..].iter();
        match data_type {
            DataType::Boolean => Self::Bool,
            _ => numbers
                .find(|it| it.2.coding() == data_type.coding())
                .map_or(Self::Bytes, |it| it.1),
        }
    }

    /// The number in a word.
    pub fn number(self, word: u64) -> Number {
        match self.data_type().coding() {
            Coding::Signed(_) => (word as i64).into(),
            Coding::Float(_) => f64::from_bits(word).into(),
            _ => word.into(),
        }
    }

    /// The word for a number, if this type holds it.
    pub fn word(self, number: Number) -> Option<u64> {
        self.data_type().write(&mut [0; 8], number)?;
        match self {
            Self::F32 if number.float().is_finite() && (number.float() as f32).is_infinite() => {
                None
            }
            Self::F32 | Self::F64 => Some(number.float().to_bits()),
            Self::Bool => number.integer().filter(|it| *it <= 1).map(|it| it as u64),
            _ => number.integer().map(|it| it as u64),
        }
    }

    /// The same for a measured number, which an integer takes rounded.
    pub fn nearest(self, number: Number) -> Option<u64> {
        match number {
            Number::Float(it) if !it.is_finite() => None,
            Number::Float(it) if !matches!(self, Self::F32 | Self::F64 | Self::Bool) => {
                self.word(it.round().into())
            }
            _ => self.word(number),
        }
    }

    /// Whether a word from outside is a value of this type.
    pub fn holds(self, word: u64) -> bool {
        self == Self::Bytes || self.word(self.number(word)).is_some()
    }

    /// Puts a value into words, and says whether this type holds it.
    #[inline]
    pub fn store(self, value: Value<'_>, words: &mut [u64]) -> bool {
        let word = match value {
            Value::Number(number) if self == Self::Bool => Some((number.float() != 0.0).into()),
            Value::Number(number) => self.word(number),
            Value::Bytes(bytes) => {
                Self::store_bytes(bytes, words);
                return self == Self::Bytes;
            }
            Value::Text(_) => None,
        };
        words.first_mut().zip(word).map(|(first, word)| *first = word).is_some()
    }

    /// Puts bytes into words.
    pub fn store_bytes(bytes: &[u8], words: &mut [u64]) {
        for (word, chunk) in words.iter_mut().zip(bytes.chunks(8)) {
            let mut padded = [0; 8];
            padded[..chunk.len()].copy_from_slice(chunk);
            *word = u64::from_ne_bytes(padded);
        }
    }

    /// From words to a telegram's bytes.
    pub fn encode(self, words: impl IntoIterator<Item = u64>, bytes: &mut [u8]) {
        for (word, chunk) in words.into_iter().zip(bytes.chunks_mut(8)) {
            match self {
                Self::Bytes => chunk.copy_from_slice(&word.to_ne_bytes()[..chunk.len()]),
                _ => _ = self.data_type().write(chunk, self.number(word)),
            }
        }
    }
}

/// The type of a value, named and numbered as OPC UA's built-in types are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Type {
    Boolean = 1,
    SByte,
    Byte,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Float,
    Double,
    String,
    ByteString = 15,
}

impl Signal {
    /// Its type in OPC UA.
    pub fn built_in_type(&self) -> Type {
        match self.kind {
            Kind::Bool => Type::Boolean,
            Kind::U8 => Type::Byte,
            Kind::U16 => Type::UInt16,
            Kind::U32 => Type::UInt32,
            Kind::U64 => Type::UInt64,
            Kind::I8 => Type::SByte,
            Kind::I16 => Type::Int16,
            Kind::I32 => Type::Int32,
            Kind::I64 => Type::Int64,
            Kind::F32 => Type::Float,
            Kind::F64 => Type::Double,
            Kind::Bytes if self.is_text => Type::String,
            Kind::Bytes => Type::ByteString,
        }
    }
}
