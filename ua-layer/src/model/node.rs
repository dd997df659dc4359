//! A node as the tables and the instances describe it, and its way into an address space.

use opcua::nodes::{
    DataTypeBuilder, MethodBuilder, NodeType, ObjectBuilder, ObjectTypeBuilder,
    ReferenceTypeBuilder, VariableBuilder, VariableTypeBuilder,
};
use opcua::server::address_space::AddressSpace;
use opcua::types::{
    Argument, DataTypeDefinition, NodeId, ObjectId, QualifiedName, ReferenceTypeId, VariableTypeId,
    Variant,
};

use crate::events::NOTIFIER;

/// A node class, with the attributes that only it has.
#[derive(Clone, Debug, Default)]
pub(crate) enum Class {
    #[default]
    Object,
    Variable,
    Method,
    ObjectType,
    VariableType,
    DataType(Option<DataTypeDefinition>),
    ReferenceType {
        inverse_name: String,
    },
}

/// A modelling rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rule {
    Mandatory,
    Optional,
    MandatoryPlaceholder,
    OptionalPlaceholder,
}

impl Rule {
    pub(super) fn parse(word: &str) -> Option<Self> {
        match word {
            "M" => Some(Self::Mandatory),
            "O" => Some(Self::Optional),
            "MP" => Some(Self::MandatoryPlaceholder),
            "OP" => Some(Self::OptionalPlaceholder),
            _ => None,
        }
    }

    fn id(self) -> ObjectId {
        match self {
            Self::Mandatory => ObjectId::ModellingRule_Mandatory,
            Self::Optional => ObjectId::ModellingRule_Optional,
            Self::MandatoryPlaceholder => ObjectId::ModellingRule_MandatoryPlaceholder,
            Self::OptionalPlaceholder => ObjectId::ModellingRule_OptionalPlaceholder,
        }
    }
}

/// A node of any class. What its class does not have is null.
#[derive(Clone, Debug, Default)]
pub(crate) struct Node {
    pub id: NodeId,
    pub class: Class,
    pub name: QualifiedName,
    /// The DisplayName, where it is not the name.
    pub label: Option<String>,
    /// The supertype of a type; else the node that holds it.
    pub parent: NodeId,
    /// The type of the reference from the parent.
    pub reference: NodeId,
    pub type_definition: NodeId,
    pub rule: Option<Rule>,
    pub is_abstract: bool,
    /// It has the events of all below it, and passes them on to its parent, or at the top to Server.
    pub is_notifier: bool,
    pub data_type: NodeId,
    /// `None` for a scalar, 0 for an array of any length.
    pub length: Option<u32>,
    pub value: Variant,
    /// Further forward references: type and target.
    pub references: Vec<(NodeId, NodeId)>,
    pub members: Vec<Node>,
}

impl Node {
    /// An object that is a component of its parent.
    pub fn object(id: NodeId, name: QualifiedName, type_definition: impl Into<NodeId>) -> Self {
        let reference = ReferenceTypeId::HasComponent.into();
        Self { id, name, reference, type_definition: type_definition.into(), ..Self::default() }
    }

    /// A variable that is a component of its parent.
    pub fn variable(
        id: NodeId,
        name: QualifiedName,
        type_definition: impl Into<NodeId>,
        data_type: impl Into<NodeId>,
    ) -> Self {
        let data_type = data_type.into();
        Self { class: Class::Variable, data_type, ..Self::object(id, name, type_definition) }
    }

    pub fn property(id: NodeId, name: QualifiedName, data_type: impl Into<NodeId>) -> Self {
        let variable = Self::variable(id, name, VariableTypeId::PropertyType, data_type);
        Self { reference: ReferenceTypeId::HasProperty.into(), ..variable }
    }

    /// With a fixed value. An array gives the variable its length.
    pub fn holding(self, value: impl Into<Variant>) -> Self {
        let value = value.into();
        let length = value.as_array().map(|values| values.len() as u32);
        Self { value, length, ..self }
    }

    pub fn add(&mut self, member: Self) {
        self.members.push(Self { parent: self.id.clone(), ..member });
    }

    /// The BrowseName without its namespace.
    pub fn name(&self) -> &str {
        self.name.name.as_ref()
    }

    /// What the declaration of a method takes.
    pub fn input_arguments(&self) -> Vec<Argument> {
        let property = self.members.iter().find(|member| member.name() == "InputArguments");
        let values = property.and_then(|property| property.value.as_array());
        let arguments = values.into_iter().flatten().filter_map(|value| match value {
            Variant::ExtensionObject(object) => object.inner_as::<Argument>().cloned(),
            _ => None,
        });
        arguments.collect()
    }

    /// Adds the node and its members, with their references.
    pub fn insert_into(&self, space: &mut AddressSpace) {
        space.insert::<_, NodeId>(self.attributes(), None);
        space.insert_reference(&self.parent, &self.id, &self.reference);
        let mut refer = |kind: NodeId, target| space.insert_reference(&self.id, &target, kind);
        if !self.type_definition.is_null() {
            refer(ReferenceTypeId::HasTypeDefinition.into(), self.type_definition.clone());
        }
        if let Some(rule) = self.rule {
            refer(ReferenceTypeId::HasModellingRule.into(), rule.id().into());
        }
        self.references.iter().cloned().for_each(|(kind, target)| refer(kind, target));
        self.members.iter().for_each(|member| member.insert_into(space));
    }

    /// The node as async-opcua reads it.
    pub fn attributes(&self) -> NodeType {
        let (id, name) = (&self.id, self.name.clone());
        let label = self.label.as_deref().unwrap_or(self.name());
        match &self.class {
            Class::Object if self.is_notifier => {
                ObjectBuilder::new(id, name, label).event_notifier(NOTIFIER).build().into()
            }
            Class::Object => ObjectBuilder::new(id, name, label).build().into(),
            Class::Variable => {
                let variable = VariableBuilder::new(id, name, label).data_type(&self.data_type);
                let variable = match self.length {
                    Some(length) => variable.value_rank(1).array_dimensions(&[length]),
                    None => variable,
                };
                variable.value(self.value.clone()).build().into()
            }
            // A method that has a modelling rule declares one, and cannot be called itself.
            Class::Method => {
                let method = MethodBuilder::new(id, name, label).executable(true);
                method.user_executable(self.rule.is_none()).build().into()
            }
            Class::ObjectType => {
                ObjectTypeBuilder::new(id, name, label).is_abstract(self.is_abstract).build().into()
            }
            Class::VariableType => {
                let node = VariableTypeBuilder::new(id, name, label).data_type(&self.data_type);
                node.value_rank(-1).is_abstract(self.is_abstract).build().into()
            }
            Class::DataType(definition) => {
                let mut node = DataTypeBuilder::new(id, name, label).build();
                node.set_is_abstract(self.is_abstract);
                node.set_data_type_definition(definition.clone());
                node.into()
            }
            Class::ReferenceType { inverse_name } => {
                let node = ReferenceTypeBuilder::new(id, name, label);
                node.inverse_name(inverse_name.as_str())
                    .is_abstract(self.is_abstract)
                    .build()
                    .into()
            }
        }
    }
}
