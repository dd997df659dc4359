//! The type dictionaries, from which clients before OPC UA 1.04 learn the data types.

use opcua::types::{
    ByteString, DataTypeDefinition, DataTypeId, EnumField, NodeId, ObjectId, StructureField,
    StructureType, VariableTypeId,
};

use super::data_types::option_set_fields;
use super::table::Table;
use super::{Class, Model, ModelError, Node};

/// A data type in the dictionaries.
pub(super) struct Entry {
    pub data_type: NodeId,
    /// The nodes that name it in the binary and in the XML dictionary. Enumerations have none.
    pub descriptions: Vec<NodeId>,
}

impl Table<'_> {
    /// The binary and the XML dictionary of the data types so far.
    pub fn dictionaries(&mut self, name: &str) -> Result<[Node; 2], ModelError> {
        let (_, uri) =
            self.model.namespaces.last().cloned().ok_or(ModelError::Expected("namespace"))?;
        let xml_uri = format!("{uri}Types.xsd");
        let types = self.entries.iter().filter_map(|entry| self.model.roots.get(&entry.data_type));
        let binary = binary_schema(self.model, &uri, types.clone());
        let xml = xml_schema(self.model, &xml_uri, types);
        let mut binary =
            self.dictionary(name, ObjectId::OPCBinarySchema_TypeSystem, uri, binary)?;
        let mut xml = self.dictionary(name, ObjectId::XmlSchema_TypeSystem, xml_uri, xml)?;
        for entry in &self.entries {
            let [in_binary, in_xml] = &entry.descriptions[..] else { continue };
            let name = self.model.roots.get(&entry.data_type).map_or("", Node::name);
            let description = |id: &NodeId| {
                let definition = VariableTypeId::DataTypeDescriptionType;
                Node::variable(id.clone(), self.name(name), definition, DataTypeId::String)
            };
            binary.add(description(in_binary).holding(name));
            xml.add(description(in_xml).holding(format!("//xs:element[@name='{name}']")));
        }
        Ok([binary, xml])
    }

    fn dictionary(
        &mut self,
        name: &str,
        type_system: ObjectId,
        uri: String,
        schema: String,
    ) -> Result<Node, ModelError> {
        let definition = VariableTypeId::DataTypeDictionaryType;
        let node =
            Node::variable(self.next_id()?, self.name(name), definition, DataTypeId::ByteString);
        let mut node = node.holding(ByteString::from(schema.into_bytes()));
        node.parent = type_system.into();
        let property = Node::property(self.next_id()?, "NamespaceUri".into(), DataTypeId::String);
        node.add(property.holding(uri));
        Ok(node)
    }
}

/// What the schemas tell apart.
enum Shape<'a> {
    Enumeration(&'a [EnumField]),
    OptionSet,
    Union(&'a [StructureField]),
    /// `base` is a supertype in the same dictionary.
    Structure {
        base: Option<&'a str>,
        inherited: &'a [StructureField],
        own: &'a [StructureField],
    },
}

fn shape<'a>(model: &'a Model, node: &'a Node) -> Shape<'a> {
    match &node.class {
        _ if node.parent == DataTypeId::OptionSet => Shape::OptionSet,
        Class::DataType(Some(DataTypeDefinition::Enum(definition))) => {
            Shape::Enumeration(definition.fields.as_deref().unwrap_or_default())
        }
        Class::DataType(Some(DataTypeDefinition::Structure(definition)))
            if definition.structure_type == StructureType::Union =>
        {
            Shape::Union(model.fields(&node.id))
        }
        _ => {
            let (inherited, own) =
                model.fields(&node.id).split_at(model.fields(&node.parent).len());
            let base = model.roots.get(&node.parent).filter(|base| base.id.namespace != 0);
            Shape::Structure { base: base.map(Node::name), inherited, own }
        }
    }
}

/// The name of a field's type in the binary and in the XML schema.
fn type_names(model: &Model, field: &StructureField) -> (String, String) {
    let name = model.roots.get(&field.data_type).map_or("", Node::name);
    let built_in = model.with_supertypes(&field.data_type).last().map_or("", Node::name);
    let xml = match built_in {
        _ if field.data_type.namespace != 0 => {
            return (format!("tns:{name}"), format!("tns:{name}"));
        }
        "Boolean" => "boolean",
        "Byte" => "unsignedByte",
        "Int16" => "short",
        "UInt16" => "unsignedShort",
        "Int32" => "int",
        "UInt32" => "unsignedInt",
        "UInt64" => "unsignedLong",
        "Float" => "float",
        "Double" => "double",
        "String" => "string",
        "DateTime" => "dateTime",
        "ByteString" => "base64Binary",
        _ => return (format!("ua:{name}"), format!("ua:{name}")),
    };
    (format!("opc:{built_in}"), format!("xs:{xml}"))
}

/// The OPC Binary schema of `types`.
fn binary_schema<'a>(model: &Model, uri: &str, types: impl Iterator<Item = &'a Node>) -> String {
    let field = |field: &StructureField, more: String| {
        let (name, (type_name, _)) = (&field.name, type_names(model, field));
        format!(r#"<opc:Field Name="{name}" TypeName="{type_name}"{more}/>"#)
    };
    let describe = |node: &Node| {
        let name = node.name();
        let (base, fields) = match shape(model, node) {
            Shape::Enumeration(fields) => {
                let values = each(fields, |EnumField { name, value, .. }| {
                    format!(r#"<opc:EnumeratedValue Name="{name}" Value="{value}"/>"#)
                });
                let head = format!(r#"<opc:EnumeratedType Name="{name}" LengthInBits="32">"#);
                return format!("{head}{values}</opc:EnumeratedType>");
            }
            Shape::OptionSet => {
                // The NodeSet leaves out SourceType, and then node-opcua expects each field twice.
                let inherited = |f| field(f, r#" SourceType="ua:OptionSet""#.into());
                ("ua:OptionSet".into(), each(&option_set_fields(), inherited))
            }
            Shape::Union(fields) => {
                let switch = r#"<opc:Field Name="SwitchField" TypeName="opc:UInt32"/>"#;
                let choices = each(fields.iter().zip(1..), |(choice, number)| {
                    field(choice, format!(r#" SwitchField="SwitchField" SwitchValue="{number}""#))
                });
                ("ua:Union".into(), format!("{switch}{choices}"))
            }
            Shape::Structure { base, inherited, own } => {
                let base = base.map_or("ua:ExtensionObject".into(), |base| format!("tns:{base}"));
                let inherited = each(inherited, |f| field(f, format!(r#" SourceType="{base}""#)));
                (base, inherited + &each(own, |f| field(f, String::new())))
            }
        };
        format!(
            r#"<opc:StructuredType Name="{name}" BaseType="{base}">{fields}</opc:StructuredType>"#
        )
    };
    format!(
        r#"<opc:TypeDictionary xmlns:opc="http://opcfoundation.org/BinarySchema/"
 xmlns:ua="http://opcfoundation.org/UA/" xmlns:tns="{uri}"
 DefaultByteOrder="LittleEndian" TargetNamespace="{uri}">
<opc:Import Namespace="http://opcfoundation.org/UA/"/>
{}</opc:TypeDictionary>"#,
        each(types, describe)
    )
}

/// The XML schema of `types`.
fn xml_schema<'a>(model: &Model, uri: &str, types: impl Iterator<Item = &'a Node>) -> String {
    let element = |name: &str, type_name: &str| {
        format!(r#"<xs:element name="{name}" type="{type_name}" minOccurs="0" maxOccurs="1"/>"#)
    };
    let elements = |fields: &[StructureField]| {
        each(fields, |field| element(field.name.as_ref(), &type_names(model, field).1))
    };
    let describe = |node: &Node| {
        let name = node.name();
        let sequence = |content: String| tag("sequence", "", content);
        let extension = |base: &str, own| {
            let extension =
                tag("extension", &format!(r#" base="{base}""#), sequence(elements(own)));
            ("complexType", tag("complexContent", r#" mixed="false""#, extension))
        };
        let (kind, content) = match shape(model, node) {
            Shape::Enumeration(fields) => {
                let values = each(fields, |EnumField { name, value, .. }| {
                    format!(r#"<xs:enumeration value="{name}_{value}"/>"#)
                });
                ("simpleType", tag("restriction", r#" base="xs:string""#, values))
            }
            Shape::Union(fields) => {
                let switch = element("SwitchField", "xs:unsignedInt");
                ("complexType", sequence(switch + &tag("choice", "", elements(fields))))
            }
            Shape::Structure { base: None, own, .. } => ("complexType", sequence(elements(own))),
            Shape::Structure { base: Some(base), own, .. } => {
                extension(&format!("tns:{base}"), own)
            }
            Shape::OptionSet => extension("ua:OptionSet", &[]),
        };
        let items = sequence(format!(
            r#"<xs:element name="{name}" type="tns:{name}" minOccurs="0" maxOccurs="unbounded"
 nillable="true"/>"#
        ));
        let single = tag(kind, &format!(r#" name="{name}""#), content);
        let list = tag("complexType", &format!(r#" name="ListOf{name}""#), items);
        format!(
            r#"{single}<xs:element name="{name}" type="tns:{name}"/>
{list}<xs:element name="ListOf{name}" type="tns:ListOf{name}" nillable="true"/>"#
        )
    };
    format!(
        r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"
 xmlns:ua="http://opcfoundation.org/UA/2008/02/Types.xsd" xmlns:tns="{uri}"
 elementFormDefault="qualified" targetNamespace="{uri}">
<xs:import namespace="http://opcfoundation.org/UA/2008/02/Types.xsd"/>
{}</xs:schema>"#,
        each(types, describe)
    )
}

fn tag(name: &str, attributes: &str, content: String) -> String {
    format!("<xs:{name}{attributes}>{content}</xs:{name}>")
}

/// One line for each item.
fn each<T>(items: impl IntoIterator<Item = T>, line: impl Fn(T) -> String) -> String {
    items.into_iter().map(|item| line(item) + "\n").collect()
}
