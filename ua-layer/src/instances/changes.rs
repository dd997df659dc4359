//! The GeneralModelChangeEventType event for nodes that have come or gone (OPC 10000-3, 9.32).

use std::collections::{BTreeMap, HashMap};

use opcua::types::{ExtensionObject, ModelChangeStructureDataType, NodeId, ObjectTypeId};

use crate::events::Event;
use crate::model::{INSTANCES, path_of};

/// The bits of a Verb.
const NODE_ADDED: u8 = 1;
const NODE_DELETED: u8 = 2;
const REFERENCE_ADDED: u8 = 4;
const REFERENCE_DELETED: u8 = 8;

/// The type definition of each node.
pub(super) type Types<'a> = HashMap<&'a NodeId, &'a NodeId>;

/// Names the topmost of the nodes that only one side has, and their parents. A node that has another
/// type now is deleted and added.
pub(super) fn event(before: &Types, after: &Types) -> Option<Event> {
    let mut changes = BTreeMap::new();
    let mut note = |path: &str, kind: &NodeId, verb: u8| {
        let change = changes.entry(path.to_owned()).or_insert((NodeId::null(), 0));
        *change = (kind.clone(), change.1 | verb);
    };
    for (own, other, of_node, of_parent) in [
        (before, after, NODE_DELETED, REFERENCE_DELETED),
        (after, before, NODE_ADDED, REFERENCE_ADDED),
    ] {
        for (id, kind) in own.iter().filter(|(id, kind)| other.get(*id) != Some(kind)) {
            let Some(path) = path_of(id) else { continue };
            let parent = path.rsplit_once('/').map_or("", |(parent, _)| parent);
            let parent_id = NodeId::new(INSTANCES, parent.to_owned());
            if own.get(&parent_id) == other.get(&parent_id) {
                note(path, kind, of_node);
                own.get(&parent_id).inspect(|kind| note(parent, kind, of_parent));
            }
        }
    }
    let changes = Vec::from_iter(changes.into_iter().map(|(path, (affected_type, verb))| {
        let affected = NodeId::new(INSTANCES, path);
        ExtensionObject::from_message(ModelChangeStructureDataType {
            affected,
            affected_type,
            verb,
        })
    }));
    let (kind, message) = (ObjectTypeId::GeneralModelChangeEventType, "Nodes have come or gone");
    (!changes.is_empty()).then(|| Event::of_server(kind, 100, message).with("Changes", changes))
}
