//! Parameter records, and the fields that an engineering tool shows of them.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::{Coding, DataType, Number};

/// Values with their names. Thousands of fields in a vendor's GSDML can share one list.
pub type ValueList = Arc<[(Number, Arc<str>)]>;

/// A record that the controller writes at start-up and may read back.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ParameterRecord {
    /// The record's index.
    pub index: u16,
    /// The name in an engineering tool.
    pub name: Arc<str>,
    /// The content until it is written, which also fixes the length and each field's default.
    pub default: Vec<u8>,
    /// The parameters in it. Bytes outside of them are constants.
    pub fields: Vec<Field>,
}

impl ParameterRecord {
    /// The longest record.
    pub const MAX_LENGTH: usize = 0xFFFF;

    /// A record without fields.
    pub fn new(index: u16, name: impl Into<Arc<str>>, default: Vec<u8>) -> Self {
        Self { index, name: name.into(), default, fields: Vec::new() }
    }

    /// Adds `field`, and puts its `default` into the record's.
    ///
    /// # Panics
    /// If the default does not fit the field, or the field the record: this is for tables in code.
    pub fn with(mut self, field: Field, default: impl Into<Number>) -> Self {
        let fits = field.write(&mut self.default, default).is_some();
        assert!(fits, "the default of {} does not fit", field.name);
        self.fields.push(field);
        self
    }

    /// Whether the standard leaves `index` to vendors and profiles.
    pub fn is_open(index: u16) -> bool {
        matches!(index, ..0x8000 | 0xB000..=0xBFFF)
    }
}

/// A parameter in a record: GSDML's `Ref`.
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// The name in an engineering tool.
    pub name: Arc<str>,
    /// Its first byte.
    pub offset: usize,
    /// What is there.
    pub field_type: FieldType,
    /// The values that it may have; if empty, all that fit.
    pub allowed: Vec<RangeInclusive<Number>>,
    /// The values that have names, each name once.
    pub names: ValueList,
    /// Whether an engineering tool lets the value be changed.
    pub changeable: bool,
    /// Whether an engineering tool shows it.
    pub visible: bool,
}

/// What a field takes of its record. Bit 0 is the least significant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldType {
    /// One bit of the byte.
    Bit(u8),
    /// Bits of the byte, or of the big-endian word if they reach beyond bit 7.
    BitArea {
        /// The lowest bit.
        offset: u8,
        /// How many bits.
        length: u8,
    },
    /// Whole bytes.
    Data(DataType),
}

impl FieldType {
    /// The name in GSDML.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bit(_) => "Bit",
            Self::BitArea { .. } => "BitArea",
            Self::Data(data_type) => data_type.name(),
        }
    }

    /// The bits that it takes of its bytes, unless it takes them whole.
    pub fn bits(self) -> Option<Range<u8>> {
        match self {
            Self::Bit(offset) => Some(offset..offset.saturating_add(1)),
            Self::BitArea { offset, length } => Some(offset..offset.saturating_add(length)),
            Self::Data(_) => None,
        }
    }

    /// The type of the bytes that hold it.
    fn holder(self) -> DataType {
        match (self, self.bits()) {
            (Self::Data(data_type), _) => data_type,
            (_, Some(Range { end: ..=8, .. })) => DataType::Unsigned8,
            _ => DataType::Unsigned16,
        }
    }
}

impl From<DataType> for FieldType {
    fn from(data_type: DataType) -> Self {
        Self::Data(data_type)
    }
}

impl Field {
    /// A field that an engineer may set to any value that fits.
    pub fn new(name: impl Into<Arc<str>>, offset: usize, field_type: impl Into<FieldType>) -> Self {
        let (name, field_type) = (name.into(), field_type.into());
        let (allowed, names) = Default::default();
        Self { name, offset, field_type, allowed, names, changeable: true, visible: true }
    }

    /// Allows `range`, beside what was allowed by earlier calls.
    pub fn allow(mut self, range: RangeInclusive<impl Into<Number>>) -> Self {
        let (least, most) = range.into_inner();
        self.allowed.push(least.into()..=most.into());
        self
    }

    /// Names `values` and allows them, beside what was allowed by earlier calls.
    pub fn named(
        mut self,
        values: impl IntoIterator<Item = (impl Into<Number>, impl Into<Arc<str>>)>,
    ) -> Self {
        let mut names = self.names.to_vec();
        for (value, name) in values {
            let value = value.into();
            if !self.allowed.iter().any(|range| range.contains(&value)) {
                self.allowed.push(value..=value);
            }
            names.push((value, name.into()));
        }
        Self { names: names.into(), ..self }
    }

    /// The bytes of the record that hold it.
    pub fn bytes(&self) -> Range<usize> {
        self.offset..self.offset.saturating_add(self.field_type.holder().size())
    }

    /// Its value in `record`. `None` if the record is too short, or the field is no number.
    pub fn read(&self, record: &[u8]) -> Option<Number> {
        let held = self.field_type.holder().read(record.get(self.bytes())?)?;
        let Some(bits) = self.field_type.bits() else { return Some(held) };
        Some(((held.integer()? & mask(&bits)?) >> bits.start).into())
    }

    /// Its value in `record`, if the field is text. Blanks at its end were given, and so are kept.
    pub fn text(&self, record: &[u8]) -> Option<String> {
        let is_text = self.field_type.holder().coding() == Coding::Text;
        let bytes = record.get(self.bytes()).filter(|_| is_text)?;
        Some(String::from_utf8_lossy(bytes).trim_end_matches('\0').into())
    }

    /// Puts `value` into `record`, allowed or not. `None`, and no change, if it does not fit.
    pub fn write(&self, record: &mut [u8], value: impl Into<Number>) -> Option<()> {
        let (holder, bytes) = (self.field_type.holder(), record.get_mut(self.bytes())?);
        let mut value = value.into();
        if let Some(bits) = self.field_type.bits() {
            let mask = mask(&bits)?;
            let own = value.integer().filter(|own| (0..=mask >> bits.start).contains(own))?;
            value = (holder.read(bytes)?.integer()? & !mask | own << bits.start).into();
        }
        holder.write(bytes, value)
    }

    /// Whether the field may have `value`.
    pub fn allows(&self, value: Number) -> bool {
        // A limit such as 0.1 has to be compared as the Float32 that it becomes on the wire.
        let rounded = |limit: &Number| match self.field_type {
            FieldType::Data(DataType::Float32) => Number::from(limit.float() as f32),
            _ => *limit,
        };
        let holds = |range: &RangeInclusive<Number>| {
            (rounded(range.start())..=rounded(range.end())).contains(&rounded(&value))
        };
        self.allowed.is_empty() || self.allowed.iter().any(holds)
    }
}

fn mask(bits: &Range<u8>) -> Option<i128> {
    (bits.end <= 16).then(|| (1 << bits.end) - (1 << bits.start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_share_the_bytes_of_their_record() {
        let area = Field::new("area", 0, FieldType::BitArea { offset: 4, length: 3 });
        let record = ParameterRecord::new(1, "record", vec![0x80, 0, 0, 0, 0, 0, 0])
            .with(Field::new("bit", 0, FieldType::Bit(1)), true)
            .with(area.named([(0, "off"), (5, "on")]), 5)
            .with(Field::new("signed", 1, DataType::Integer16).allow(-5..=5), -2)
            .with(Field::new("float", 3, DataType::Float32).allow(0.0..=0.1), 0.1);
        assert_eq!(record.default, [0xD2, 0xFF, 0xFE, 0x3D, 0xCC, 0xCC, 0xCD]);
        let values = record.fields.iter().flat_map(|field| field.read(&record.default));
        assert!(values.map(|value| value.to_string()).eq(["1", "5", "-2", "0.1"]));

        let invalid = |bytes: &[u8]| {
            let is_wrong = |field: &&Field| field.read(bytes).is_none_or(|it| !field.allows(it));
            record.fields.iter().find(is_wrong).map(|field| &*field.name)
        };
        assert_eq!(invalid(&record.default), None);
        assert_eq!(invalid(&[0x10, 0, 0, 0, 0, 0, 0]), Some("area"));
        assert_eq!(invalid(&[0, 0, 6, 0, 0, 0, 0]), Some("signed"));
        assert_eq!(invalid(&[0, 0, 0, 0x7F, 0xC0, 0, 0]), Some("float"));
        assert_eq!(invalid(&[0, 0]), Some("signed"));
        assert_eq!(record.fields[1].write(&mut [0], 8), None);
        assert_eq!(record.fields[2].write(&mut [0; 3], 0x8000), None);
    }
}
