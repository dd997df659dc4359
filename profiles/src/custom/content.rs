//! The data items, records and diagnosis texts of a custom submodule.

use std::collections::HashSet;

use derive_setters::Setters;
use pnrt_protocol::model::{
    DataItem, DataType, DiagnosisText, IoData, MAX_IO_DATA, ParameterRecord,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{Invalid, Result, each, only_for, optional, required, whole};

/// With its IOPS, so many bytes of a submodule fit in a frame.
pub(super) const MAX_BYTES: usize = MAX_IO_DATA - 1;

/// A data item. It needs a name and a type.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct ItemSettings {
    /// The name of its signal.
    #[setters(into)]
    name: Option<String>,
    /// Its data type.
    #[serde(rename = "type")]
    data_type: Option<ItemType>,
    /// Its length, for the type `bytes`.
    #[schemars(range(min = 1, max = MAX_BYTES))]
    length: Option<u16>,
}

/// The type of a data item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum ItemType {
    Bool,
    UInt8,
    UInt16,
    UInt32,
    UInt64,
    Int8,
    Int16,
    Int32,
    Int64,
    Float32,
    Float64,
    Bytes,
}

/// A parameter record. It needs an index, and its bytes, its length or both.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option)]
pub struct RecordSettings {
    /// Its index.
    index: Option<u16>,
    /// Its name in the GSDML.
    #[setters(into)]
    name: Option<String>,
    /// Its bytes in hexadecimal, such as `00 1F A0`.
    #[schemars(extend("contentEncoding" = "base16"))]
    #[setters(into, rename = "default_bytes")]
    default: Option<String>,
    /// Its length in bytes.
    length: Option<u16>,
}

/// The texts of a diagnosis. They need an error type and a name.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema, Setters)]
#[setters(strip_option, into)]
pub struct DiagnosisSettings {
    /// The ChannelErrorType.
    #[schemars(range(min = 0x100, max = 0x7FFF))]
    #[setters(into = false)]
    error_type: Option<u16>,
    /// What the engineering tool shows.
    name: Option<String>,
    /// What to do about it.
    help: Option<String>,
}

/// The `items` under `key`, whose names `taken` collects, or else so many `bytes` called `name`.
pub(super) fn data<'a>(
    [key, name]: [&str; 2],
    items: &'a Option<Vec<ItemSettings>>,
    bytes: Option<u16>,
    taken: &mut HashSet<&'a str>,
) -> Result<IoData> {
    match (items, bytes) {
        (Some(_), Some(_)) => {
            let fault = format!("stands beside `{key}`");
            return Err(Invalid::key(&format!("{key}_bytes"), fault, "remove one"));
        }
        (None, Some(length @ 1..)) => {
            return Ok(IoData::from_iter([DataItem::new(name, DataType::OctetString(length))]));
        }
        _ => {}
    }
    let data = IoData::from_iter(each(key, items, |item| {
        let name = required("name", item.name.as_deref(), "\"weight\"")?;
        if name.is_empty() || !taken.insert(name) {
            let remedy = "give each item a name of its own";
            return Err(Invalid::key("name", "is empty or taken", remedy));
        }
        Ok(DataItem::new(name, item.to_data_type()?))
    })?);
    match data.length() {
        length if length > MAX_BYTES => Err(Invalid::key(
            key,
            format!("takes {length} bytes, and a submodule has room for {MAX_BYTES}"),
            "use fewer or smaller items",
        )),
        _ => Ok(data),
    }
}

impl ItemSettings {
    fn to_data_type(&self) -> Result<DataType> {
        let item_type = required("type", self.data_type, "\"float32\"")?;
        only_for("length", self.length.is_some() && item_type != ItemType::Bytes, "bytes")?;
        Ok(match item_type {
            ItemType::Bool => DataType::Boolean,
            ItemType::UInt8 => DataType::Unsigned8,
            ItemType::UInt16 => DataType::Unsigned16,
            ItemType::UInt32 => DataType::Unsigned32,
            ItemType::UInt64 => DataType::Unsigned64,
            ItemType::Int8 => DataType::Integer8,
            ItemType::Int16 => DataType::Integer16,
            ItemType::Int32 => DataType::Integer32,
            ItemType::Int64 => DataType::Integer64,
            ItemType::Float32 => DataType::Float32,
            ItemType::Float64 => DataType::Float64,
            ItemType::Bytes => DataType::OctetString(required("length", self.length, "4")?),
        })
    }
}

impl RecordSettings {
    pub(super) fn to_record(&self) -> Result<ParameterRecord> {
        let index = required("index", self.index, "1")?;
        if !ParameterRecord::is_open(index) {
            let remedy = "use 0 to 0x7FFF, or a profile's from 0xB000 to 0xBFFF";
            return Err(Invalid::key("index", "belongs to the standard", remedy));
        }
        let mut bytes = optional("default", self.default.as_deref(), hex)?.unwrap_or_default();
        let most = ParameterRecord::MAX_LENGTH;
        let least = bytes.len().clamp(1, most);
        let length = optional("length", self.length, |it| whole(it.into(), least..=most))?;
        bytes.resize(length.unwrap_or(0).max(bytes.len()), 0);
        if !(1..=most).contains(&bytes.len()) {
            let cause = format!("a record has 1 to {most} bytes");
            return Err(Invalid::table(cause, "set `default`, `length` or both"));
        }
        let name = self.name.clone().unwrap_or_else(|| format!("Record {index}"));
        Ok(ParameterRecord::new(index, name, bytes))
    }
}

/// Bytes in hexadecimal, with or without blanks.
fn hex(text: &str) -> Result<Vec<u8>> {
    let words = text.split(|c: char| c.is_whitespace() || ",:-".contains(c));
    let words = words.map(|word| {
        ["0x", "0X", "16#"].iter().find_map(|it| word.strip_prefix(it)).unwrap_or(word)
    });
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let bytes: Option<_> = words.flat_map(|word| word.as_bytes().chunks(2)).map(byte).collect();
    let remedy = "write two hexadecimal digits for each, such as \"00 1F A0\"";
    bytes.ok_or_else(|| Invalid::value("is not a row of bytes", remedy))
}

impl DiagnosisSettings {
    pub(super) fn to_text(&self) -> Result<DiagnosisText> {
        Ok(DiagnosisText {
            api: None,
            error_type: required("error_type", self.error_type, "0x100")?,
            name: required("name", self.name.as_deref(), "\"Filter clogged\"")?.into(),
            help: self.help.as_deref().unwrap_or_default().into(),
        })
    }
}
