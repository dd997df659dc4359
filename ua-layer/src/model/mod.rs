//! The type nodes, read from the tables in `model/`, whose README explains their form.

mod data_types;
mod dictionary;
mod error;
mod members;
mod metadata;
mod node;
mod structures;
mod syntax;
mod table;

use std::collections::HashMap;

use opcua::server::address_space::AddressSpace;
use opcua::types::{Identifier, NodeId, Variant};

pub(crate) use error::ModelError;
pub(crate) use node::{Class, Node, Rule};
pub(crate) use structures::Structures;

use crate::RioProfile;

/// The index of the namespace of all instances, and of pnrt's own types.
pub(crate) const INSTANCES: u16 = 6;

/// The browse path from Objects that is the id of an instance.
pub(crate) fn path_of(id: &NodeId) -> Option<&str> {
    match &id.identifier {
        Identifier::String(path) if id.namespace == INSTANCES => Some(path.as_ref()),
        _ => None,
    }
}

/// The nodes that do not depend on what is plugged.
#[derive(Debug, Default)]
pub(crate) struct Model {
    /// Index and URI, without OPC UA's own.
    pub namespaces: Vec<(u16, String)>,
    pub structures: Structures,
    /// Which of the types of remote IO have instances.
    pub rio_profile: RioProfile,
    ids: HashMap<String, NodeId>,
    /// The nodes that are no member of another.
    roots: HashMap<NodeId, Node>,
}

impl Model {
    pub fn load(application_uri: &str) -> Result<Self, ModelError> {
        // Clients store NodeIds with these indexes, so they never change.
        Self::read(&[
            (0, include_str!("../../model/ua.txt")),
            (1, &format!("namespace {application_uri} #1-8")),
            (2, include_str!("../../model/di.txt")),
            (3, include_str!("../../model/pn.txt")),
            (4, include_str!("../../model/pnrio.txt")),
            (5, include_str!("../../model/pnenc.txt")),
            (
                INSTANCES,
                concat!(include_str!("../../model/pnrt.txt"), include_str!("../../model/tap.txt")),
            ),
        ])
    }

    fn read(tables: &[(u16, &str)]) -> Result<Self, ModelError> {
        let mut model = Self::default();
        for &(namespace, text) in tables {
            table::read(&mut model, namespace, text)
                .map_err(|cause| ModelError::InNamespace(namespace, cause.into()))?;
        }
        model.structures = Structures::new(&model)?;
        Ok(model)
    }

    /// The type with that name.
    pub fn id(&self, name: &str) -> Result<NodeId, ModelError> {
        self.ids.get(name).cloned().ok_or_else(|| ModelError::Unknown("type", name.into()))
    }

    /// Gives a `capability` of the tables its value.
    pub fn set_capability(
        &mut self,
        name: &str,
        value: impl Into<Variant>,
    ) -> Result<(), ModelError> {
        let node = self.roots.values_mut().find(|node| node.name() == name);
        node.ok_or_else(|| ModelError::Unknown("capability", name.into()))?.value = value.into();
        Ok(())
    }

    /// A type and its supertypes, as far as the tables have them.
    fn with_supertypes(&self, id: &NodeId) -> impl Iterator<Item = &Node> + use<'_> {
        std::iter::successors(self.roots.get(id), |node| self.roots.get(&node.parent))
    }

    /// What a node can have: the `own` members of its declaration, and those of its type and the
    /// supertypes. Of two with one name, the nearer counts.
    pub fn members<'a>(&'a self, own: &'a [Node], type_definition: &NodeId) -> Vec<&'a Node> {
        let inherited = self.with_supertypes(type_definition).flat_map(|node| &node.members);
        let mut members: Vec<&Node> = Vec::new();
        for member in own.iter().chain(inherited) {
            if members.iter().all(|nearer| nearer.name != member.name) {
                members.push(member);
            }
        }
        members
    }

    /// Adds the namespaces and their nodes.
    pub fn insert_into(&self, space: &mut AddressSpace) {
        self.namespaces.iter().for_each(|(index, uri)| space.add_namespace(uri, *index));
        let ours = self.roots.values().filter(|node| node.id.namespace != 0);
        ours.for_each(|node| node.insert_into(space));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(table: &str) -> Result<Model, ModelError> {
        Model::read(&[(0, include_str!("../../model/ua.txt")), (2, table)])
    }

    #[test]
    fn a_mistake_in_a_table_names_its_line() {
        for (table, message) in [
            ("\nobjecttype A : B #1", "line 2: there is no type B"),
            ("objecttype A #1\n  M method B #2\n    in C Byte", "line 2: too few ids"),
            ("objecttype A #1 2", "line 1: too many ids"),
            ("objecttype A #1\n  M property B Byte #1", "line 2: id 1 is taken"),
            ("objecttype Byte #1", "line 1: the name Byte is taken"),
            ("objecttype A #x", "line 1: cannot be read"),
        ] {
            let error = read(table).unwrap_err().to_string();
            assert!(error.ends_with(message), "{error}");
        }
    }

    #[test]
    fn a_member_repeats_the_mandatory_members_of_its_type() {
        let table = "
            objecttype Base #1
              M property Inherited Byte #2
            objecttype Part : Base #3
              O property Left Byte #4
              M method Run #5 6
                out Result Byte
            objecttype Whole #7
              O object Part : Part #10-13";
        let model = read(table).unwrap();
        let part = &model.roots[&NodeId::new(2, 7)].members[0];
        let [run, inherited] = &part.members[..] else { panic!("{part:?}") };
        let found = [run, &run.members[0], inherited].map(|n| format!("{} {}", n.name(), n.id));
        assert_eq!(found, ["Run ns=2;i=11", "OutputArguments ns=2;i=12", "Inherited ns=2;i=13"]);
    }
}
