//! Values of the declared structures and unions. The declarations drive their encoding.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::types::custom::{
    DataTypeTree, DynamicStructure, DynamicTypeLoader, EncodingIds, ParentIds, StructTypeInfo,
    TypeInfo,
};
use opcua::types::{
    ByteStringBody, ContextOwned, DataTypeDefinition, DataTypeId, ExtensionObject, StatusCode,
    StructureDefinition, TypeLoader, Variant,
};

use super::data_types::option_set_fields;
use super::{Class, Model, ModelError};

/// Makes structured values. One that does not fit its type is a bug, and BadInternalError.
#[derive(Clone, Debug)]
pub(crate) struct Structures {
    tree: Arc<DataTypeTree>,
    by_name: HashMap<String, Arc<StructTypeInfo>>,
}

impl Default for Structures {
    fn default() -> Self {
        Self { tree: Arc::new(DataTypeTree::new(ParentIds::new())), by_name: HashMap::new() }
    }
}

impl Structures {
    pub(super) fn new(model: &Model) -> Result<Self, ModelError> {
        let mut parents = ParentIds::new();
        for node in model.roots.values() {
            parents.add_type(node.id.clone(), node.parent.clone());
        }
        let (mut tree, mut by_name) = (DataTypeTree::new(parents), HashMap::new());
        for node in model.roots.values() {
            let Class::DataType(Some(definition)) = &node.class else { continue };
            let definition = match node.parent == DataTypeId::OptionSet {
                true => DataTypeDefinition::Structure(StructureDefinition {
                    fields: Some(option_set_fields().into()),
                    ..StructureDefinition::default()
                }),
                false => definition.clone(),
            };
            let encodings = match &node.members[..] {
                [binary, xml, json, ..] => Some(EncodingIds {
                    binary_id: binary.id.clone(),
                    xml_id: xml.id.clone(),
                    json_id: json.id.clone(),
                }),
                _ => None,
            };
            let info = TypeInfo::from_type_definition(
                definition,
                node.name().into(),
                encodings,
                node.is_abstract,
                &node.id,
                tree.parent_ids(),
            )
            .map_err(ModelError::Definition)?;
            if let TypeInfo::Struct(info) = &info {
                by_name.insert(node.name().into(), info.clone());
            }
            tree.add_type(node.id.clone(), info);
        }
        Ok(Self { tree: Arc::new(tree), by_name })
    }

    /// The structure `name`, with each of its fields taken from `fields`, which may have more.
    pub fn structure(
        &self,
        name: &str,
        fields: &[(&str, Variant)],
    ) -> Result<ExtensionObject, StatusCode> {
        let info = self.by_name.get(name).ok_or(StatusCode::BadInternalError)?;
        let values = info.fields.iter().filter_map(|field| {
            fields.iter().find(|(name, _)| *name == field.name).map(|(_, value)| value.clone())
        });
        let value = DynamicStructure::new_struct(info.clone(), self.tree.clone(), values.collect());
        value.map(ExtensionObject::from_message).map_err(|_| StatusCode::BadInternalError)
    }

    /// `value` with its content decoded, if it is one of these types as a client sent it. One that
    /// is malformed stays raw, and so fits no argument.
    pub fn decode(&self, value: &Variant) -> Variant {
        let decode = || {
            let Variant::ExtensionObject(object) = value else { return None };
            let raw = object.inner_as::<ByteStringBody>()?;
            let (mut bytes, context) = (raw.raw_body().as_ref(), ContextOwned::default());
            let loader = DynamicTypeLoader::new(self.tree.clone());
            let body =
                loader.load_from_binary(raw.encoding_id(), &mut bytes, &context.context(), None);
            Some(ExtensionObject { body: Some(body?.ok().filter(|_| bytes.is_empty())?) })
        };
        decode().map_or_else(|| value.clone(), Variant::from)
    }

    /// The union `name`, holding `value` in the first field of its type.
    pub fn union(&self, name: &str, value: Variant) -> Result<ExtensionObject, StatusCode> {
        let info = self.by_name.get(name).ok_or(StatusCode::BadInternalError)?;
        let fits = info.fields.iter().position(|f| Some(f.scalar_type) == value.scalar_type_id());
        let switch = fits.ok_or(StatusCode::BadInternalError)? as u32 + 1;
        let value = DynamicStructure::new_union(info.clone(), self.tree.clone(), value, switch);
        value.map(ExtensionObject::from_message).map_err(|_| StatusCode::BadInternalError)
    }
}
