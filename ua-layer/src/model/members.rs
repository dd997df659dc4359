//! The members of object types and variable types.

use opcua::types::{
    Argument, DataTypeId, ExtensionObject, NodeId, ObjectTypeId, ReferenceTypeId, VariableTypeId,
};

use super::syntax::Line;
use super::table::Table;
use super::{Class, ModelError, Node, Rule};

impl Table<'_> {
    /// `node` with what the lines below `line` declare.
    pub fn with_members(&mut self, mut node: Node, line: &Line) -> Result<Node, ModelError> {
        for line in &line.children {
            self.begin(line)?;
            let rule = line.words.first().and_then(|word| Rule::parse(word));
            match (rule, &line.words[..]) {
                (Some(_), [_, "fields"]) => {
                    for field in self.model.fields(&node.data_type).to_vec() {
                        let name = self.name(field.name.as_ref());
                        let property = Node::property(self.next_id()?, name, field.data_type);
                        node.add(Node { rule, ..property });
                    }
                }
                (Some(_), [_, kind, name, data_type @ ..]) => {
                    let member = self.member(line, kind, name, data_type)?;
                    let reference = self.id_or(line.via, &member.reference)?;
                    node.add(Node { rule, reference, ..member });
                }
                (None, ["defaultname", name]) => {
                    let (id, property) = (self.next_id()?, "DefaultInstanceBrowseName".into());
                    let property = Node::property(id, property, DataTypeId::QualifiedName);
                    node.add(property.holding(self.name(name)));
                }
                (None, ["implements", name]) => {
                    let interface = self.model.id(name)?;
                    let events =
                        self.model.with_supertypes(&interface).flat_map(|node| &node.references);
                    node.references.extend(events.cloned());
                    let members = self.model.members(&[], &interface).into_iter().cloned();
                    for member in members.collect::<Vec<_>>() {
                        node.add(self.renumbered(member)?);
                    }
                    node.references.push((ReferenceTypeId::HasInterface.into(), interface));
                }
                (None, [reference, target]) => {
                    node.references.push((self.model.id(reference)?, self.model.id(target)?));
                }
                _ => return Err(ModelError::Expected("member")),
            }
        }
        Ok(node)
    }

    fn member(
        &mut self,
        line: &Line,
        kind: &str,
        name: &str,
        data_type: &[&str],
    ) -> Result<Node, ModelError> {
        let (id, name) = (self.next_id()?, self.name(name));
        let mut node = match (kind, data_type) {
            ("method", []) => {
                let method = Node::object(id, name, NodeId::null());
                return self.with_arguments(Node { class: Class::Method, ..method }, line);
            }
            ("object", []) => {
                Node::object(id, name, self.id_or(line.base, ObjectTypeId::BaseObjectType)?)
            }
            ("property", [data_type]) => {
                let (data_type, length) = self.data_type(data_type)?;
                Node { length, ..Node::property(id, name, data_type) }
            }
            ("variable", [] | [_]) => {
                let definition = self.id_or(line.base, VariableTypeId::BaseDataVariableType)?;
                let (data_type, length) = match (data_type, self.model.roots.get(&definition)) {
                    ([data_type], _) => self.data_type(data_type)?,
                    (_, Some(variable_type)) => (variable_type.data_type.clone(), None),
                    _ => return Err(ModelError::Expected("data type")),
                };
                Node { length, ..Node::variable(id, name, definition, data_type) }
            }
            _ => return Err(ModelError::Expected("member")),
        };
        if self.has_ids() {
            self.repeat_mandatory(&mut node)?;
        }
        self.with_members(node, line)
    }

    /// Replaces the members of `node` by copies of the mandatory ones, its type's included.
    fn repeat_mandatory(&mut self, node: &mut Node) -> Result<(), ModelError> {
        let own = std::mem::take(&mut node.members);
        let members = self.model.members(&own, &node.type_definition).into_iter();
        let mandatory = members.filter(|member| member.rule == Some(Rule::Mandatory));
        for member in mandatory.cloned().collect::<Vec<_>>() {
            // The standards leave the length of a repeated array open.
            let mut copy =
                Node { id: self.next_id()?, length: member.length.and(Some(0)), ..member };
            self.repeat_mandatory(&mut copy)?;
            node.add(copy);
        }
        Ok(())
    }

    /// `node` and all below it under the next ids.
    fn renumbered(&mut self, mut node: Node) -> Result<Node, ModelError> {
        node.id = self.next_id()?;
        for member in std::mem::take(&mut node.members) {
            node.add(self.renumbered(member)?);
        }
        Ok(node)
    }

    fn with_arguments(&mut self, mut method: Node, line: &Line) -> Result<Node, ModelError> {
        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for line in &line.children {
            let (list, name, data_type) = match line.words[..] {
                ["in", name, data_type] => (&mut inputs, name, data_type),
                ["out", name, data_type] => (&mut outputs, name, data_type),
                _ => return Err(ModelError::Expected("argument")),
            };
            let (data_type, length) = self.data_type(data_type)?;
            list.push(ExtensionObject::from_message(Argument {
                name: name.into(),
                data_type,
                value_rank: length.map_or(-1, |_| 1),
                array_dimensions: length.map(|length| vec![length]),
                description: Default::default(),
            }));
        }
        for (name, list) in [("InputArguments", inputs), ("OutputArguments", outputs)] {
            if !list.is_empty() {
                let property = Node::property(self.next_id()?, name.into(), DataTypeId::Argument);
                method.add(Node { rule: Some(Rule::Mandatory), ..property.holding(list) });
            }
        }
        Ok(method)
    }

    /// The data type and [`Node::length`] of `Byte`, `Byte[]` or `Byte[5]`.
    fn data_type(&self, word: &str) -> Result<(NodeId, Option<u32>), ModelError> {
        let (name, length) = match word.strip_suffix(']').and_then(|word| word.split_once('[')) {
            None => (word, None),
            Some((name, "")) => (name, Some(0)),
            Some((name, length)) => {
                (name, Some(length.parse().map_err(|_| ModelError::Expected("length"))?))
            }
        };
        Ok((self.model.id(name)?, length))
    }
}
