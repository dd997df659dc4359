//! Parameter records: their fields, and the default that constants and fields add up to.

use std::cell::RefCell;
use std::ops::RangeInclusive;

use super::submodules::data_type;
use super::xml::{Node, boolean, integer, ranges};
use super::{Reader, Result};
use crate::model::{Coding, Field, FieldType, Number, ParameterRecord, ValueList};

impl Reader<'_> {
    pub(super) fn record(&self, node: &Node) -> Result<ParameterRecord> {
        let index = node.required("Index", integer)?;
        let length = usize::from(node.required("Length", integer::<u16>)?);
        self.spend(length)?;
        let default = RefCell::new(vec![0; length]);
        // Fields overwrite constants, whatever their order.
        self.each(node.all("Const"), |node| {
            let offset = node.optional("ByteOffset", integer)?.unwrap_or(0);
            let data = node.required("Data", octets)?;
            let mut default = default.borrow_mut();
            let put = default.get_mut(offset..).and_then(|rest| put(rest, &data));
            put.ok_or_else(|| node.faulty("reaches beyond its record"))
        })?;
        let fields = self.each(node.all("Ref"), |node| {
            let field = self.field(node)?;
            set_default(node, &field, &mut default.borrow_mut()).map(|()| field)
        })?;
        Ok(ParameterRecord {
            index,
            name: self.text_at(node, "Name"),
            default: default.take(),
            fields,
        })
    }

    pub(super) fn value_list(&self, node: &Node) -> ValueList {
        let named = |node: &Node| Some((number(node.get("Content")?)?, self.text(node)));
        node.all("Assignments/Assign").into_iter().filter_map(named).collect()
    }

    fn field(&self, node: &Node) -> Result<Field> {
        let offset = node.optional("BitOffset", integer)?.unwrap_or(0);
        let field_type = match node.get("DataType") {
            Some("Bit") => FieldType::Bit(offset),
            Some("BitArea") => FieldType::BitArea {
                offset,
                length: node.optional("BitLength", integer)?.unwrap_or(1),
            },
            _ => data_type(node)?.into(),
        };
        let names = node.get("ValueItemTarget").and_then(|id| self.values.get(id));
        let allowed = node.get("AllowedValues").unwrap_or_default().split_whitespace().count();
        self.spend(allowed * size_of::<RangeInclusive<Number>>())?;
        Ok(Field {
            allowed: node
                .optional("AllowedValues", |text| ranges(text, number))?
                .unwrap_or_default(),
            names: names.cloned().unwrap_or_default(),
            changeable: node.flag("Changeable", true)?,
            visible: node.flag("Visible", true)?,
            ..Field::new(self.text(node), node.required("ByteOffset", integer)?, field_type)
        })
    }
}

fn set_default(node: &Node, field: &Field, record: &mut [u8]) -> Result<()> {
    if field.bytes().end > record.len() {
        return Err(node.faulty("reaches beyond its record"));
    }
    let coding = match field.field_type {
        FieldType::Data(data_type) => Some(data_type.coding()),
        _ => None,
    };
    let set = node.optional("DefaultValue", |text| match coding {
        // Blanks are part of a string.
        Some(Coding::Text) => put(&mut record[field.bytes()], node.raw("DefaultValue")?.as_bytes()),
        Some(Coding::Octets) => put(&mut record[field.bytes()], &octets(text)?),
        _ => field.write(record, number(text)?),
    });
    set.map(drop)
}

fn put(room: &mut [u8], bytes: &[u8]) -> Option<()> {
    room.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(())
}

fn number(text: &str) -> Option<Number> {
    let float = || text.parse::<f64>().ok().map(Number::from);
    integer(text).map(Number::Integer).or_else(float).or_else(|| boolean(text).map(Number::from))
}

/// Bytes such as `0x01,0xFF`. Version 1.0 does not insist on the commas.
fn octets(text: &str) -> Option<Vec<u8>> {
    let text = text.replace("0x", ",").replace("0X", ",");
    let words = text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty());
    words.map(|word| u8::from_str_radix(word, 16).ok()).collect()
}
