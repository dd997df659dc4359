//! The one routine that instantiates types.
//!
//! A node is known by its path, which is also its NodeId. It comes with the mandatory members of
//! its type; an optional member comes when it is first named.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use opcua::types::{NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId, Variant};
use pnrt_process_image::observed::{NetworkEvent, Report};
use pnrt_process_image::{Capabilities, Statistics};
use pnrt_profiles::{ModuleEvent, ModuleKey};
use pnrt_protocol::device::state::State;

use super::subtree::{Content, Instance, Subtree};
use super::view::{Value, View};
use crate::events::Describe;
use crate::methods::{Caller, Lock, Method, Outcome};
use crate::model::{Class, INSTANCES, Model, ModelError, Node, Rule, Structures, path_of};

/// Building fails where the instances do not fit the types.
pub(super) type Result<T, E = ModelError> = std::result::Result<T, E>;

/// Where a variable gets its value.
pub(super) enum Source {
    Fixed(Variant),
    /// The same, for what is plugged. A tap has that from the controller's Connect.
    Plugged(Variant),
    /// From the submodule with this index in the layout.
    Cyclic(usize, Box<dyn Fn(&View) -> Value + Send + Sync>),
    State(Box<ReadState>),
    Statistics(Box<dyn Fn(&Statistics) -> Value + Send + Sync>),
    /// From what a tap has measured.
    Report(Box<dyn Fn(&Report) -> Value + Send + Sync>),
    /// From what clients have set.
    Live(Box<dyn Fn() -> Variant + Send + Sync>),
}

/// What a listener hears.
#[derive(Clone, Copy)]
pub(super) enum Notification<'a> {
    Module(ModuleEvent),
    Network(&'a NetworkEvent),
    /// Some events have been lost.
    Loss,
}

/// Who hears the events of each module, and under `None` those of the network.
pub(super) type Listeners =
    HashMap<Option<ModuleKey>, Arc<dyn Fn(Notification, SystemTime, &Model) + Send + Sync>>;

type ReadState = dyn Fn(&State, &Structures) -> Value + Send + Sync;

/// The declarations of what a node can have.
type Members<'a> = Rc<[&'a Node]>;

/// What instances share.
type Form<'a> = (Arc<Node>, Members<'a>);

/// Instances in the making.
pub(super) struct Builder<'a> {
    pub model: &'a Model,
    /// The index in the layout of the submodule that cyclic values come from.
    pub submodule: usize,
    /// What the station has, and so which nodes can have values.
    pub capabilities: Capabilities,
    subtree: Subtree,
    /// By the indices of the subtree's instances.
    members: HashMap<usize, Members<'a>>,
    /// By declaration, if there is one, and type.
    forms: HashMap<(Option<*const Node>, NodeId), Form<'a>>,
}

fn node_id(path: &str) -> NodeId {
    NodeId::new(INSTANCES, path.to_owned())
}

impl<'a> Builder<'a> {
    pub fn new(model: &'a Model) -> Self {
        let (subtree, members, forms) = Default::default();
        Self { model, submodule: 0, capabilities: Capabilities::DEVICE, subtree, members, forms }
    }

    /// Adds an object that no type declares, and returns its path. It is a plain object unless
    /// `type_name` is given. Without a `parent` it stands below Objects.
    pub fn object(
        &mut self,
        parent: Option<&str>,
        name: &str,
        type_name: Option<&str>,
    ) -> Result<String> {
        let base = ObjectTypeId::BaseObjectType.into();
        let definition = type_name.map_or(Ok(base), |name| self.model.id(name))?;
        Ok(self.instantiate(parent, name, None, definition))
    }

    /// Adds the member at `path` below `parent`, with those on the way, and returns its full path.
    pub fn member(&mut self, parent: &str, path: &str) -> Result<String> {
        path.split('/')
            .try_fold(parent.to_owned(), |parent, name| self.member_as(&parent, name, name, None))
    }

    /// Adds the member `declared` under another name, as a placeholder needs it, and optionally
    /// as a subtype.
    pub fn member_as(
        &mut self,
        parent: &str,
        declared: &str,
        name: &str,
        subtype: Option<&str>,
    ) -> Result<String> {
        let members = self.members(parent)?;
        let found = members.iter().find(|member| member.name() == declared);
        let declaration =
            *found.ok_or_else(|| ModelError::NoMember(parent.into(), declared.into()))?;
        let declared_type = || Ok(declaration.type_definition.clone());
        let definition = subtype.map_or_else(declared_type, |name| self.model.id(name))?;
        Ok(self.instantiate(Some(parent), name, Some(declaration), definition))
    }

    /// Adds a node with its mandatory members, unless it is there already.
    fn instantiate(
        &mut self,
        parent: Option<&str>,
        name: &str,
        declaration: Option<&'a Node>,
        definition: NodeId,
    ) -> String {
        let path = parent.map_or(name.into(), |parent| [parent, name].join("/"));
        let index = self.subtree.index_of(&node_id(&path));
        if self.subtree.entries[index].instance.is_some() {
            return path;
        }
        let (form, members) = self.form(declaration, definition);
        let above = self.subtree.index_of(&parent.map_or(ObjectId::ObjectsFolder.into(), node_id));
        self.subtree.link(above, &form.reference, index);
        for (kind, target) in &form.references {
            let target = self.subtree.index_of(target);
            self.subtree.link(index, kind, target);
        }
        self.subtree.entries[index].instance = Some(Instance {
            form,
            name_at: (path.len() - name.len()) as u32,
            label: None,
            is_notifier: false,
            content: Content::Declared,
        });
        self.add_mandatory(&path, &members);
        self.members.insert(index, members);
        path
    }

    fn form(&mut self, declared: Option<&'a Node>, definition: NodeId) -> Form<'a> {
        let key = (declared.map(std::ptr::from_ref), definition.clone());
        let make = || {
            let own = declared.map_or(&[][..], |declared| &declared.members);
            let members = self.model.members(own, &definition).into();
            let mut form = declared.cloned().unwrap_or_else(|| Node {
                reference: ReferenceTypeId::Organizes.into(),
                ..Node::default()
            });
            // Not by its modelling rule, which OPC 30140 has wrong for <EthernetPort>.
            let is_named = declared.is_some() && !form.name().starts_with('<');
            let namespace = if is_named { form.name.namespace_index } else { INSTANCES };
            form.name = QualifiedName::new(namespace, "");
            // Only types and declarations say which events they generate.
            form.references.retain(|(kind, _)| *kind != ReferenceTypeId::GeneratesEvent);
            let form = Node { type_definition: definition, rule: None, members: vec![], ..form };
            (Arc::new(form), members)
        };
        self.forms.entry(key).or_insert_with(make).clone()
    }

    fn add_mandatory(&mut self, parent: &str, members: &[&'a Node]) {
        for member in members.iter().filter(|member| member.rule == Some(Rule::Mandatory)) {
            let definition = member.type_definition.clone();
            self.instantiate(Some(parent), member.name(), Some(member), definition);
        }
    }

    /// Gives an object an interface, with the mandatory members.
    pub fn implement(&mut self, path: &str, interface: &str) -> Result<()> {
        let (index, interface) = (self.find(path)?, self.model.id(interface)?);
        let more = self.model.members(&[], &interface);
        self.add_mandatory(path, &more);
        let members = self.members(path)?.iter().copied().chain(more).collect();
        self.members.insert(index, members);
        let interface = self.subtree.index_of(&interface);
        self.subtree.link(index, &ReferenceTypeId::HasInterface.into(), interface);
        Ok(())
    }

    /// Leaves a node out of the result, because another subtree has it. It can still take members.
    pub fn leave_out(&mut self, path: &str) -> Result<()> {
        self.find(path).map(|index| self.subtree.leave_out(index))
    }

    /// Whether the node at `path` has been made.
    pub fn has(&self, path: &str) -> bool {
        self.find(path).is_ok()
    }

    /// Whether the type of `parent` declares the member `name`.
    pub fn declares(&self, parent: &str, name: &str) -> bool {
        self.members(parent).is_ok_and(|members| members.iter().any(|m| m.name() == name))
    }

    /// Adds a [member](Self::member) that has its value from `source`, and returns its path.
    pub fn variable(&mut self, parent: &str, path: &str, source: Source) -> Result<String> {
        let variable = self.member(parent, path)?;
        self.bind(&variable, source)?;
        Ok(variable)
    }

    /// Adds a [variable](Self::variable) whose value never changes.
    pub fn fixed(&mut self, parent: &str, path: &str, value: impl Into<Variant>) -> Result<String> {
        self.variable(parent, path, Source::Fixed(value.into()))
    }

    /// Adds a [variable](Self::variable) whose value is taken from each snapshot.
    pub fn cyclic(
        &mut self,
        parent: &str,
        path: &str,
        read: impl Fn(&View) -> Value + Send + Sync + 'static,
    ) -> Result<String> {
        self.variable(parent, path, Source::Cyclic(self.submodule, Box::new(read)))
    }

    /// Adds a [variable](Self::variable) whose value is taken from the device's state.
    pub fn state(
        &mut self,
        parent: &str,
        path: &str,
        read: impl Fn(&State) -> Value + Send + Sync + 'static,
    ) -> Result<String> {
        self.variable(parent, path, Source::State(Box::new(move |state, _| read(state))))
    }

    /// Adds the method `name` of the object's type. Only the holder of `lock` can call it.
    pub fn method<F: Future<Output = Outcome> + Send + 'static>(
        &mut self,
        object: &str,
        name: &str,
        lock: Option<&Arc<Lock>>,
        run: impl Fn(Caller, Vec<Variant>) -> F + Send + Sync + 'static,
    ) -> Result<()> {
        let (path, definition) = (self.member(object, name)?, &self.get(object)?.form);
        let definition = definition.type_definition.clone();
        let (_, members) = self.form(None, definition);
        let found = members.iter().find(|member| member.name() == name);
        let declaration = found.ok_or_else(|| ModelError::NoMember(object.into(), name.into()))?;
        let method = Method {
            id: node_id(&path),
            inputs: declaration.input_arguments(),
            lock: lock.cloned(),
            run: Box::new(move |caller, arguments| Box::pin(run(caller, arguments))),
        };
        self.get(&path)?.content = Content::Method(declaration.id.clone().into(), method.into());
        Ok(())
    }

    /// Has `notify` called with each event of a module, or else of the network, and its time.
    pub fn listen(
        &mut self,
        module: Option<ModuleKey>,
        notify: impl Fn(Notification, SystemTime, &Model) + Send + Sync + 'static,
    ) {
        self.subtree.listeners.insert(module, Arc::new(notify));
    }

    /// Says that `sources` have alarms of the type `kind`, which have no nodes.
    pub fn alarms<'s>(
        &mut self,
        sources: impl IntoIterator<Item = &'s str>,
        kind: &NodeId,
        describe: Describe,
    ) -> Result<()> {
        let kind = self.subtree.index_of(kind);
        for source in sources {
            self.notifier(source)?;
            let source = self.find(source)?;
            self.subtree.link(source, &ReferenceTypeId::HasCondition.into(), kind);
        }
        self.subtree.alarms.push(describe);
        Ok(())
    }

    /// Makes an object and all on its path notifiers, and returns its id, for the source of events.
    pub fn notifier(&mut self, object: &str) -> Result<NodeId> {
        let above = object.match_indices('/').map(|(end, _)| &object[..end]);
        let mut parent = self.subtree.index_of(&ObjectId::Server.into());
        for path in above.chain([object]) {
            self.get(path)?.is_notifier = true;
            let index = self.find(path)?;
            self.subtree.link(parent, &ReferenceTypeId::HasNotifier.into(), index);
            parent = index;
        }
        Ok(node_id(object))
    }

    /// Says where a variable gets its value.
    pub fn bind(&mut self, variable: &str, source: Source) -> Result<()> {
        self.get(variable).map(|instance| instance.content = Content::Source(source))
    }

    /// Sets the DisplayName.
    pub fn label(&mut self, path: &str, label: &str) -> Result<()> {
        self.get(path).map(|instance| instance.label = Some(label.into()))
    }

    /// Adds a reference of the type `kind`. Its target may have been made before.
    pub fn refer(&mut self, source: &str, kind: &str, target: &str) -> Result<()> {
        let (source, target) = (self.find(source)?, self.subtree.index_of(&node_id(target)));
        self.model.id(kind).map(|kind| self.subtree.link(source, &kind, target))
    }

    /// Adds a symmetric reference, which leads forward from both ends.
    pub fn link(&mut self, a: &str, kind: &str, b: &str) -> Result<()> {
        self.refer(a, kind, b)?;
        self.refer(b, kind, a)
    }

    /// Links two nodes by RepresentsSameEntityAs.
    pub fn same_entity(&mut self, a: &str, b: &str) -> Result<()> {
        self.link(a, "RepresentsSameEntityAs", b)
    }

    /// Checks that each variable has a value, and that each method can run.
    pub fn finish(mut self) -> Result<Subtree> {
        for (id, Instance { form, content, .. }) in self.subtree.instances() {
            let path = path_of(id).unwrap_or_default();
            match (&form.class, content) {
                (Class::Variable, Content::Declared) if form.value.is_empty() => {
                    return Err(ModelError::NoValue(path.into()));
                }
                (Class::Method, Content::Declared) => {
                    return Err(ModelError::NoMethod(path.into()));
                }
                _ => {}
            }
        }
        self.subtree.entries.shrink_to_fit();
        Ok(self.subtree)
    }

    /// The index in the subtree of a node that has been made.
    fn find(&self, path: &str) -> Result<usize> {
        let index = self.subtree.entries.get_index_of(&node_id(path));
        let made = index.filter(|index| self.members.contains_key(index));
        made.ok_or_else(|| ModelError::Unknown("node", path.into()))
    }

    fn members(&self, path: &str) -> Result<Members<'a>> {
        self.find(path).map(|index| self.members[&index].clone())
    }

    fn get(&mut self, path: &str) -> Result<&mut Instance> {
        let entry = self.subtree.entries.get_mut(&node_id(path));
        entry
            .and_then(|entry| entry.instance.as_mut())
            .ok_or_else(|| ModelError::Unknown("node", path.into()))
    }
}
