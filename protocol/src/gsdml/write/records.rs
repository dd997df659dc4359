//! Parameter records with their fields, and the ValueList that names the fields' values.

use super::element::{Element, element, list};
use super::items::Items;
use crate::model::{Field, FieldType, ParameterRecord, Submodule};

impl Items {
    /// The records that a controller writes at start-up.
    pub(super) fn records(&mut self, submodule: &Submodule) -> Option<Element> {
        list("RecordDataList", submodule.records.iter().map(|record| self.record(record)))
    }

    fn record(&mut self, record: &ParameterRecord) -> Element {
        element("ParameterRecordDataItem")
            .with("Index", record.index)
            .with("Length", record.default.len())
            .child(self.texts.reference("Name", &record.name))
            .child(element("Const").with("Data", octets(&record.default)))
            .children(record.fields.iter().map(|field| self.field(field, &record.default)))
    }

    fn field(&mut self, field: &Field, record: &[u8]) -> Element {
        let bytes = record.get(field.bytes()).unwrap_or_default();
        let number = field.read(record).map(|number| number.to_string());
        let default = number.or_else(|| field.text(record)).unwrap_or_else(|| octets(bytes));
        let allowed = field.allowed.iter().map(|range| match (range.start(), range.end()) {
            (least, most) if least == most => least.to_string(),
            (least, most) => format!("{least}..{most}"),
        });
        let allowed = allowed.collect::<Vec<_>>().join(" ");
        let item = self.texts.reference("Ref", &field.name);
        let item = item.with("DataType", field.field_type.name()).with("ByteOffset", field.offset);
        let item = match field.field_type {
            FieldType::Bit(offset) => item.with("BitOffset", offset),
            FieldType::BitArea { offset, length } => {
                item.with("BitOffset", offset).with("BitLength", length)
            }
            FieldType::Data(data_type) => item.with_some("Length", data_type.length()),
        };
        item.with("DefaultValue", default)
            .with_some("AllowedValues", Some(allowed).filter(|allowed| !allowed.is_empty()))
            .with_some("ValueItemTarget", (!field.names.is_empty()).then(|| self.value_id(field)))
            .with_some("Changeable", (!field.changeable).then_some(false))
            .with_some("Visible", (!field.visible).then_some(false))
    }

    /// The ID of the ValueItem with the names of `field`, which equal fields share.
    fn value_id(&mut self, field: &Field) -> String {
        let position = self.values.iter().position(|names| *names == field.names);
        value_id(position.unwrap_or_else(|| {
            self.values.push(field.names.clone());
            self.values.len() - 1
        }))
    }

    pub(super) fn value_list(&mut self) -> Option<Element> {
        let items = self.values.iter().enumerate().map(|(position, names)| {
            let assignments = names
                .iter()
                .map(|(value, name)| self.texts.reference("Assign", name).with("Content", value));
            element("ValueItem")
                .with("ID", value_id(position))
                .children(list("Assignments", assignments))
        });
        list("ValueList", items)
    }
}

fn value_id(position: usize) -> String {
    format!("IDV_{}", position + 1)
}

fn octets(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("0x{byte:02X}")).collect::<Vec<_>>().join(",")
}
