//! Reads one table into the model, line by line.

use std::collections::HashSet;

use opcua::types::{
    NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId, VariableTypeId,
};

use super::dictionary::Entry;
use super::syntax::{self, Line};
use super::{Class, Model, ModelError, Node, Rule};

/// The words that start the declaration of a type.
const TYPES: [&str; 8] = [
    "reference",
    "datatype",
    "enum",
    "optionset",
    "structure",
    "union",
    "variabletype",
    "objecttype",
];

/// A table being read.
pub(super) struct Table<'a> {
    pub model: &'a mut Model,
    pub namespace: u16,
    /// The modelling rule of EnumValues, on which the standards differ.
    pub enum_values: Option<Rule>,
    /// The data types that the dictionaries will describe.
    pub entries: Vec<Entry>,
    /// The line being read, and its ids that no node has yet.
    line: usize,
    ids: std::vec::IntoIter<u32>,
    taken: HashSet<u32>,
}

pub(super) fn read(model: &mut Model, namespace: u16, text: &str) -> Result<(), ModelError> {
    let lines = syntax::parse(text)?;
    // Names first, so that a type can refer to itself and to those below it.
    for line in &lines {
        if let ([keyword, name, ..], [id, ..]) = (&line.words[..], &line.ids[..])
            && TYPES.contains(keyword)
            && model.ids.insert(name.to_string(), NodeId::new(namespace, *id)).is_some()
        {
            return Err(ModelError::NameTaken(name.to_string()).at(line.number));
        }
    }
    let mut table = Table {
        model,
        namespace,
        enum_values: None,
        entries: Vec::new(),
        line: 0,
        ids: Default::default(),
        taken: HashSet::new(),
    };
    let result = lines.iter().try_for_each(|line| table.declaration(line));
    result.map_err(|cause| cause.at(table.line))
}

impl Table<'_> {
    fn declaration(&mut self, line: &Line) -> Result<(), ModelError> {
        self.begin(line)?;
        let roots = match line.words[..] {
            ["namespace", uri, ref edition @ ..] => vec![self.metadata(uri, edition)?],
            ["capability", name, data_type] => {
                let node =
                    Node::property(self.next_id()?, self.name(name), self.model.id(data_type)?);
                vec![Node { parent: ObjectId::Server_ServerCapabilities.into(), ..node }]
            }
            ["enumvalues", rule] => {
                self.enum_values =
                    Some(Rule::parse(rule).ok_or(ModelError::Expected("modelling rule"))?);
                vec![]
            }
            ["reference", name, ref inverse_name @ ..] => {
                let class = Class::ReferenceType { inverse_name: inverse_name.concat() };
                vec![self.type_node(line, name, class, NodeId::null())?]
            }
            ["datatype", name] => {
                vec![self.type_node(line, name, Class::DataType(None), NodeId::null())?]
            }
            ["enum", name] => vec![self.enumeration(line, name, false)?],
            ["enum", name, "strings"] => vec![self.enumeration(line, name, true)?],
            ["optionset", name] => vec![self.option_set(line, name)?],
            [keyword @ ("structure" | "union"), name] => {
                vec![self.structure(line, name, keyword == "union")?]
            }
            ["dictionary", name] => self.dictionaries(name)?.into(),
            ["variabletype", name, data_type] => {
                let base = VariableTypeId::BaseDataVariableType;
                let mut node = self.type_node(line, name, Class::VariableType, base)?;
                node.data_type = self.model.id(data_type)?;
                vec![self.with_members(node, line)?]
            }
            ["objecttype", name] => {
                let base = ObjectTypeId::BaseObjectType;
                let node = self.type_node(line, name, Class::ObjectType, base)?;
                vec![self.with_members(node, line)?]
            }
            _ => return Err(ModelError::Expected("declaration")),
        };
        self.model.roots.extend(roots.into_iter().map(|node| (node.id.clone(), node)));
        self.end()
    }

    /// A type below the line's base, or else below `base`.
    pub fn type_node(
        &mut self,
        line: &Line,
        name: &str,
        class: Class,
        base: impl Into<NodeId>,
    ) -> Result<Node, ModelError> {
        Ok(Node {
            id: self.next_id()?,
            class,
            name: self.name(name),
            parent: self.id_or(line.base, base)?,
            reference: ReferenceTypeId::HasSubtype.into(),
            is_abstract: line.is_abstract,
            ..Node::default()
        })
    }

    /// Goes on to `line`, whose ids the next nodes get.
    pub fn begin(&mut self, line: &Line) -> Result<(), ModelError> {
        self.end()?;
        (self.line, self.ids) = (line.number, line.ids.clone().into_iter());
        Ok(())
    }

    fn end(&self) -> Result<(), ModelError> {
        if self.has_ids() { Err(ModelError::TooManyIds) } else { Ok(()) }
    }

    pub fn has_ids(&self) -> bool {
        self.ids.len() > 0
    }

    pub fn next_id(&mut self) -> Result<NodeId, ModelError> {
        let id = self.ids.next().ok_or(ModelError::TooFewIds)?;
        if !self.taken.insert(id) {
            return Err(ModelError::IdTaken(id));
        }
        Ok(NodeId::new(self.namespace, id))
    }

    pub fn name(&self, name: &str) -> QualifiedName {
        QualifiedName::new(self.namespace, name)
    }

    pub fn id_or(
        &self,
        name: Option<&str>,
        default: impl Into<NodeId>,
    ) -> Result<NodeId, ModelError> {
        name.map_or_else(|| Ok(default.into()), |name| self.model.id(name))
    }
}
