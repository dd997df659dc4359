//! Enumerations, option sets, structures and unions, with their definitions and encodings.

use opcua::types::{
    DataTypeDefinition, DataTypeId, EnumDefinition, EnumField, EnumValueType, ExtensionObject,
    NodeId, ObjectTypeId, ReferenceTypeId, StructureDefinition, StructureField, StructureType,
};

use super::dictionary::Entry;
use super::syntax::Line;
use super::table::Table;
use super::{Class, Model, ModelError, Node};

impl Table<'_> {
    /// Its property is EnumValues, or with `strings` EnumStrings.
    pub fn enumeration(
        &mut self,
        line: &Line,
        name: &str,
        strings: bool,
    ) -> Result<Node, ModelError> {
        let fields = enum_fields(line)?;
        let mut node = self.type_node(line, name, enum_class(&fields), DataTypeId::Enumeration)?;
        if strings {
            node.add(self.names("EnumStrings", &fields)?);
        } else {
            let values = fields.into_iter().map(|EnumField { value, display_name, .. }| {
                let value = EnumValueType { value, display_name, ..EnumValueType::default() };
                ExtensionObject::from_message(value)
            });
            let (id, name) = (self.next_id()?, "EnumValues".into());
            let property = Node::property(id, name, DataTypeId::EnumValueType);
            node.add(Node { rule: self.enum_values, ..property.holding(Vec::from_iter(values)) });
        }
        self.entries.push(Entry { data_type: node.id.clone(), descriptions: Vec::new() });
        Ok(node)
    }

    /// Its definition names the bits, but it travels as a structure of [`option_set_fields`].
    pub fn option_set(&mut self, line: &Line, name: &str) -> Result<Node, ModelError> {
        let fields = enum_fields(line)?;
        let mut node = self.type_node(line, name, enum_class(&fields), DataTypeId::OptionSet)?;
        self.add_encodings(&mut node)?;
        node.add(self.names("OptionSetValues", &fields)?);
        Ok(node)
    }

    /// A property that lists the names of `fields`.
    fn names(&mut self, property: &str, fields: &[EnumField]) -> Result<Node, ModelError> {
        let names: Vec<_> = fields.iter().map(|field| field.display_name.clone()).collect();
        let property = Node::property(self.next_id()?, property.into(), DataTypeId::LocalizedText);
        Ok(Node { rule: self.enum_values, ..property.holding(names) })
    }

    /// Gives a data type its first members: the binary, XML and JSON encoding.
    fn add_encodings(&mut self, node: &mut Node) -> Result<(), ModelError> {
        for name in ["Default Binary", "Default XML", "Default JSON"] {
            let id = self.next_id()?;
            let encoding = Node::object(id, name.into(), ObjectTypeId::DataTypeEncodingType);
            node.add(Node { reference: ReferenceTypeId::HasEncoding.into(), ..encoding });
        }
        let descriptions = vec![self.next_id()?, self.next_id()?];
        for (encoding, description) in node.members.iter_mut().zip(&descriptions) {
            encoding.references.push((ReferenceTypeId::HasDescription.into(), description.clone()));
        }
        self.entries.push(Entry { data_type: node.id.clone(), descriptions });
        Ok(())
    }

    pub fn structure(
        &mut self,
        line: &Line,
        name: &str,
        is_union: bool,
    ) -> Result<Node, ModelError> {
        let (base, structure_type) = match is_union {
            true => (DataTypeId::Union, StructureType::Union),
            false => (DataTypeId::Structure, StructureType::Structure),
        };
        let mut node = self.type_node(line, name, Class::DataType(None), base)?;
        self.add_encodings(&mut node)?;
        let mut fields = self.model.fields(&node.parent).to_vec();
        for line in &line.children {
            self.begin(line)?;
            let [name, data_type] = line.words[..] else {
                return Err(ModelError::Expected("field"));
            };
            let (name, data_type) = (name.into(), self.model.id(data_type)?);
            fields.push(StructureField { name, data_type, value_rank: -1, ..Default::default() });
        }
        node.class = Class::DataType(Some(DataTypeDefinition::Structure(StructureDefinition {
            default_encoding_id: node.members[0].id.clone(),
            base_data_type: node.parent.clone(),
            structure_type,
            fields: Some(fields),
        })));
        Ok(node)
    }
}

fn enum_fields(line: &Line) -> Result<Vec<EnumField>, ModelError> {
    let mut fields: Vec<EnumField> = Vec::new();
    for &word in line.children.iter().flat_map(|line| &line.words) {
        let (name, value) = match word.split_once('=') {
            Some((name, value)) => {
                (name, value.parse().map_err(|_| ModelError::Expected("number"))?)
            }
            None => (word, fields.last().map_or(0, |last| last.value + 1)),
        };
        let (name, display_name) = (name.into(), name.into());
        fields.push(EnumField { name, display_name, value, ..EnumField::default() });
    }
    Ok(fields)
}

fn enum_class(fields: &[EnumField]) -> Class {
    Class::DataType(Some(DataTypeDefinition::Enum(EnumDefinition { fields: Some(fields.into()) })))
}

/// The fields of every option set.
pub(super) fn option_set_fields() -> [StructureField; 2] {
    ["Value", "ValidBits"].map(|name| StructureField {
        name: name.into(),
        data_type: DataTypeId::ByteString.into(),
        value_rank: -1,
        ..Default::default()
    })
}

impl Model {
    /// The fields of a structure, inherited ones first. Other types have none.
    pub(super) fn fields(&self, data_type: &NodeId) -> &[StructureField] {
        match self.roots.get(data_type).map(|node| &node.class) {
            Some(Class::DataType(Some(DataTypeDefinition::Structure(definition)))) => {
                definition.fields.as_deref().unwrap_or_default()
            }
            _ => &[],
        }
    }
}
