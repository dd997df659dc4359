//! Instances that come and go together, in a fraction of the memory that async-opcua takes for a node.
//!
//! What many nodes have in common is one shared [`Node`]. The node that a client sees is made when
//! it asks.

use std::sync::Arc;

use indexmap::IndexMap;
use opcua::types::{NodeId, QualifiedName};

use super::builder::{Listeners, Source};
use crate::events::Describe;
use crate::methods::Method;
use crate::model::{Node, path_of};

#[derive(Default)]
pub(super) struct Subtree {
    /// Its instances in the order of their making, and every other node that they are linked with.
    pub entries: IndexMap<NodeId, Entry, foldhash::fast::RandomState>,
    pub listeners: Listeners,
    pub alarms: Vec<Describe>,
}

#[derive(Default)]
pub(super) struct Entry {
    /// `None` if the node is another subtree's, or no instance.
    pub instance: Option<Instance>,
    links: Vec<Edge>,
}

pub(super) struct Instance {
    /// Its attributes, but for id, name, label and being a notifier.
    pub form: Arc<Node>,
    /// Where its name starts in its path.
    pub name_at: u32,
    pub label: Option<Box<str>>,
    pub is_notifier: bool,
    pub content: Content,
}

pub(super) enum Content {
    /// What its form holds, if anything.
    Declared,
    Source(Source),
    /// With the id that it has on the object's type.
    Method(Box<NodeId>, Arc<Method>),
}

/// A reference, with the indices of its type and of its other end.
#[derive(Clone, Copy, PartialEq)]
struct Edge {
    kind: u32,
    other: u32,
    is_forward: bool,
}

/// A reference as one of its ends sees it.
#[derive(Clone, Copy)]
pub(crate) struct Reference<'a> {
    pub kind: &'a NodeId,
    pub other: &'a NodeId,
    pub is_forward: bool,
}

impl Instance {
    /// The node with the id `id`, without its references.
    pub fn node(&self, id: &NodeId) -> Node {
        let name = path_of(id).and_then(|path| path.get(self.name_at as usize..));
        Node {
            id: id.clone(),
            name: QualifiedName::new(self.form.name.namespace_index, name.unwrap_or_default()),
            label: self.label.as_deref().map(Into::into),
            is_notifier: self.is_notifier,
            ..Node::clone(&self.form)
        }
    }
}

impl Subtree {
    pub fn instance(&self, id: &NodeId) -> Option<&Instance> {
        self.entries.get(id)?.instance.as_ref()
    }

    pub fn instances(&self) -> impl Iterator<Item = (&NodeId, &Instance)> {
        self.entries.iter().filter_map(|(id, entry)| Some((id, entry.instance.as_ref()?)))
    }

    /// The references that this subtree gives the node `id`, apart from its type definition.
    pub fn references(&self, id: &NodeId) -> impl Iterator<Item = Reference<'_>> + use<'_> {
        let id_at = |index: u32| Some(self.entries.get_index(index as usize)?.0);
        let links = self.entries.get(id).into_iter().flat_map(|entry| &entry.links);
        links.filter_map(move |&Edge { kind, other, is_forward }| {
            Some(Reference { kind: id_at(kind)?, other: id_at(other)?, is_forward })
        })
    }

    /// The index of `id` among the entries, where it is added if need be.
    pub fn index_of(&mut self, id: &NodeId) -> usize {
        match self.entries.get_index_of(id) {
            Some(index) => index,
            None => self.entries.insert_full(id.clone(), Entry::default()).0,
        }
    }

    /// Makes the instance at `index` a node of another subtree, which has its references so far.
    pub fn leave_out(&mut self, index: usize) {
        for link in std::mem::take(&mut self.entries[index]).links {
            self.entries[link.other as usize].links.retain(|back| back.other as usize != index);
        }
    }

    /// Adds a reference between the entries at two indices, unless it is there.
    pub fn link(&mut self, source: usize, kind: &NodeId, target: usize) {
        let kind = self.index_of(kind) as u32;
        let forward = Edge { kind, other: target as u32, is_forward: true };
        let inverse = Edge { kind, other: source as u32, is_forward: false };
        let [from, to] = [source, target].map(|index| &self.entries[index].links);
        // The shorter list, because an object can have thousands of members.
        if if from.len() < to.len() { from.contains(&forward) } else { to.contains(&inverse) } {
            return;
        }
        for (index, link) in [(source, forward), (target, inverse)] {
            let links = &mut self.entries[index].links;
            // Most nodes have only the link to their parent.
            links.reserve_exact(usize::from(links.is_empty()));
            links.push(link);
        }
    }
}
