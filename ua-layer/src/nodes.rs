//! All nodes as one address space: instances, types, and those of OPC UA's own that they refer to.
//! It answers Browse and TranslateBrowsePathsToNodeIds.

use std::borrow::Cow;
use std::collections::VecDeque;

use opcua::nodes::{DefaultTypeTree, NodeType, ReferenceDirection, TypeTree};
use opcua::server::address_space::AddressSpace;
use opcua::server::node_manager::{AddReferenceResult, BrowseNode, BrowsePathItem, NodeMetadata};
use opcua::types::{
    BrowseDirection, NodeId, ReferenceDescription, ReferenceTypeId, RelativePathElement, StatusCode,
};

use crate::instances::Reference;
use crate::model::{Node, path_of};
use crate::stations::StationView;

pub(crate) struct AllNodes<'a> {
    pub stations: &'a [StationView],
    pub types: &'a AddressSpace,
    /// Namespace 0, whose own references async-opcua serves.
    pub core: &'a AddressSpace,
    pub tree: &'a DefaultTypeTree,
}

/// The references that a response had no room for.
struct ContinuationPoint(VecDeque<ReferenceDescription>);

impl AllNodes<'_> {
    /// The station that `id` belongs to.
    pub fn station(&self, id: &NodeId) -> Option<&StationView> {
        self.stations.iter().find(|station| station.covers(id))
    }

    fn instance(&self, id: &NodeId) -> Option<Node> {
        self.station(id)?.instances().node(id)
    }

    pub fn has(&self, id: &NodeId) -> bool {
        self.station(id).is_some_and(|station| station.instances().has(id))
            || self.stored(id).node_exists(id)
    }

    /// Acts on the attributes of a node. Those of an instance lack a value that changes.
    pub fn with<T>(&self, id: &NodeId, act: impl FnOnce(&NodeType) -> T) -> Result<T, StatusCode> {
        match self.instance(id) {
            Some(node) => Ok(act(&node.attributes())),
            None => self.stored(id).find(id).map(act).ok_or(StatusCode::BadNodeIdUnknown),
        }
    }

    pub fn metadata(&self, id: &NodeId) -> Option<NodeMetadata> {
        let definition = self.station(id).and_then(|it| it.instances().type_definition(id));
        let definition = definition.or_else(|| {
            let (filter, forward) =
                (Some((ReferenceTypeId::HasTypeDefinition, false)), BrowseDirection::Forward);
            Some(
                self.stored(id).find_references(id, filter, self.tree, forward).next()?.target_node,
            )
        });
        let describe = |node: &NodeType| NodeMetadata {
            node_id: id.into(),
            type_definition: definition.cloned().unwrap_or_default().into(),
            browse_name: node.as_node().browse_name().clone(),
            display_name: node.as_node().display_name().clone(),
            node_class: node.node_class(),
        };
        self.with(id, describe).ok()
    }

    /// Adds our references of a node, which may be one of namespace 0.
    pub fn browse(&self, node: &mut BrowseNode) {
        let id = node.node_id().clone();
        // async-opcua has called every node Good.
        node.set_status(if self.has(&id) {
            StatusCode::Good
        } else {
            StatusCode::BadNodeIdUnknown
        });
        let mut remaining = node.take_continuation_point().map_or(VecDeque::new(), |remaining| {
            let ContinuationPoint(remaining) = *remaining;
            remaining
        });
        if remaining.is_empty() {
            for Reference { kind, other, is_forward } in self.references(&id) {
                let is_wanted =
                    if is_forward { node.allows_forward() } else { node.allows_inverse() };
                if is_wanted
                    && node.allows_reference_type(kind, self.tree)
                    && let Some(metadata) = self.metadata(other)
                    && let AddReferenceResult::Full(description) =
                        node.add(self.tree, metadata.into_ref_desc(is_forward, kind))
                {
                    remaining.push_back(description);
                }
            }
        }
        remaining
            .drain(..node.remaining().min(remaining.len()))
            .for_each(|next| node.add_unchecked(next));
        if !remaining.is_empty() {
            node.set_next_continuation_point(Box::new(ContinuationPoint(remaining)));
        }
    }

    /// Follows a path as far as our references lead. `index` is our place among the node managers.
    pub fn translate(&self, item: &mut BrowsePathItem, index: usize) {
        let start = item.node_id().clone();
        if let Some(name) = item.unmatched_browse_name() {
            match self.metadata(&start) {
                Some(metadata) if metadata.browse_name == *name => {
                    item.set_browse_name_matched(index);
                }
                _ => return,
            }
        }
        if !self.has(&start) {
            return item.set_status(StatusCode::BadNodeIdUnknown);
        }
        let (path, mut reached) = (item.path(), vec![&start]);
        for (depth, element) in (1..).zip(path) {
            let steps = reached.iter().flat_map(|id| self.references(id));
            let steps = Vec::from_iter(steps.filter(|step| self.follows(step, element)));
            reached.clear();
            for Reference { other, .. } in steps {
                if !reached.contains(&other) {
                    reached.push(other);
                    // From a node of namespace 0, async-opcua knows further ways.
                    if depth == path.len() || other.namespace == 0 {
                        item.add_element(other.clone(), depth, None);
                    }
                }
            }
        }
    }

    fn follows(&self, step: &Reference, element: &RelativePathElement) -> bool {
        let wanted = &element.reference_type_id;
        let is_of_kind = wanted.is_null()
            || step.kind == wanted
            || element.include_subtypes && self.tree.is_subtype_of(step.kind, wanted);
        let name = || match self.instance(step.other) {
            Some(node) => Some(Cow::Owned(node.name)),
            None => Some(Cow::Borrowed(
                self.stored(step.other).find(step.other)?.as_node().browse_name(),
            )),
        };
        is_of_kind
            && step.is_forward != element.is_inverse
            && name().is_some_and(|name| *name == element.target_name)
    }

    /// A type does not list its instances: PropertyType would have tens of thousands.
    fn references<'a>(&'a self, id: &'a NodeId) -> impl Iterator<Item = Reference<'a>> {
        let all = None::<(NodeId, bool)>;
        let stored = self.types.find_references(id, all, self.tree, BrowseDirection::Both);
        let stored = stored.map(|reference| Reference {
            kind: reference.reference_type,
            other: reference.target_node,
            is_forward: reference.direction == ReferenceDirection::Forward,
        });
        let stations = self.stations.iter().filter(|it| path_of(id).is_none() || it.covers(id));
        stations.flat_map(|station| station.instances().references(id)).chain(stored)
    }

    fn stored(&self, id: &NodeId) -> &AddressSpace {
        if id.namespace == 0 { self.core } else { self.types }
    }
}
