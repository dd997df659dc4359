//! The one routine that instantiates types.
//!
//! A node is known by its path, which is also its NodeId. It comes with the mandatory members of
//! its type; an optional member comes when it is first named.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::SystemTime;

use opcua::types::{NodeId, ObjectId, ObjectTypeId, QualifiedName, ReferenceTypeId, Variant};
use pnrt_image::{Announcement, Statistics};
use pnrt_profiles::Seat;
use pnrt_protocol::device::state::State;

use super::view::{Value, View};
use crate::methods::{Caller, Lock, Method, Outcome};
use crate::model::{Class, INSTANCES, Model, Node, Rule, Structures};

/// Where a variable gets its value.
pub(super) enum Source {
    Fixed(Variant),
    /// From the submodule with this index in the layout.
    Cyclic(usize, Box<dyn Fn(&View) -> Value + Send + Sync>),
    State(Box<ReadState>),
    Statistics(Box<dyn Fn(&Statistics) -> Value + Send + Sync>),
    /// From what clients have set.
    Live(Box<dyn Fn() -> Variant + Send + Sync>),
}

/// By the id of the object and that of the method, as a call names them.
pub(super) type Methods = HashMap<(NodeId, NodeId), Arc<Method>>;

/// The nodes, each variable with its source, and their methods.
type Built = (Vec<(Node, Option<Source>)>, Methods, Listeners);

/// Who hears what each piece of equipment announces.
pub(super) type Listeners = HashMap<Seat, Box<dyn Fn(&Announcement, &Model) + Send + Sync>>;

type ReadState = dyn Fn(&State, &Structures) -> Value + Send + Sync;

impl Source {
    pub fn state(read: impl Fn(&State, &Structures) -> Value + Send + Sync + 'static) -> Self {
        Self::State(Box::new(read))
    }
}

struct Instance<'a> {
    node: Node,
    /// The declarations of what it can have.
    members: Vec<&'a Node>,
    source: Option<Source>,
    /// It has been made before, and stands here only to take members.
    is_elsewhere: bool,
}

/// Instances in the making. An error says where they do not fit the types.
pub(super) struct Builder<'a> {
    pub model: &'a Model,
    /// The index in the layout of the submodule that cyclic values come from.
    pub place: usize,
    instances: BTreeMap<String, Instance<'a>>,
    methods: Methods,
    listeners: Listeners,
}

fn node_id(path: &str) -> NodeId {
    NodeId::new(INSTANCES, path.to_owned())
}

impl<'a> Builder<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            place: 0,
            instances: BTreeMap::new(),
            methods: Methods::new(),
            listeners: Listeners::new(),
        }
    }

    /// Adds an object that no type declares, and returns its path. It is a plain object unless
    /// `type_name` is given. Without a `parent` it stands below Objects.
    pub fn object(
        &mut self,
        parent: Option<&str>,
        name: &str,
        type_name: Option<&str>,
    ) -> Result<String, String> {
        let base = ObjectTypeId::BaseObjectType.into();
        let definition = type_name.map_or(Ok(base), |name| self.model.id(name))?;
        let mut node =
            Node::object(NodeId::null(), QualifiedName::new(INSTANCES, name), definition);
        node.reference = ReferenceTypeId::Organizes.into();
        Ok(self.instantiate(parent, node, &[]))
    }

    /// Adds the member at `path` below `parent`, with those on the way, and returns its full path.
    pub fn member(&mut self, parent: &str, path: &str) -> Result<String, String> {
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
    ) -> Result<String, String> {
        let found = self.get(parent)?.members.iter().find(|member| member.name() == declared);
        let declaration = *found.ok_or_else(|| format!("{parent} has no member {declared}"))?;
        // Not by its modelling rule, which OPC 30140 has wrong for <EthernetPort>.
        let is_placeholder = declared.starts_with('<');
        let namespace = if is_placeholder { INSTANCES } else { declaration.name.namespace_index };
        let mut node = Node { name: QualifiedName::new(namespace, name), ..declaration.clone() };
        if let Some(subtype) = subtype {
            node.type_definition = self.model.id(subtype)?;
        }
        Ok(self.instantiate(Some(parent), node, &declaration.members))
    }

    /// Adds `node` with its mandatory members, unless it is there already.
    fn instantiate(&mut self, parent: Option<&str>, node: Node, own: &'a [Node]) -> String {
        let name = node.name();
        let path = parent.map_or(name.into(), |parent| format!("{parent}/{name}"));
        if self.instances.contains_key(&path) {
            return path;
        }
        let members = self.model.members(own, &node.type_definition);
        self.add_mandatory(&path, &members);
        let mut node = Node {
            id: node_id(&path),
            parent: parent.map_or(ObjectId::ObjectsFolder.into(), node_id),
            rule: None,
            members: Vec::new(),
            ..node
        };
        // Only types and declarations say which events they generate.
        node.references.retain(|(kind, _)| *kind != ReferenceTypeId::GeneratesEvent);
        // Such as the arguments of a method, which the declaration holds.
        let source = (!node.value.is_empty()).then(|| Source::Fixed(node.value.clone()));
        self.instances
            .insert(path.clone(), Instance { node, members, source, is_elsewhere: false });
        path
    }

    fn add_mandatory(&mut self, parent: &str, members: &[&'a Node]) {
        for member in members.iter().filter(|member| member.rule == Some(Rule::Mandatory)) {
            self.instantiate(Some(parent), (*member).clone(), &member.members);
        }
    }

    /// Gives an object an interface, with the mandatory members.
    pub fn implement(&mut self, path: &str, interface: &str) -> Result<(), String> {
        let interface = self.model.id(interface)?;
        let members = self.model.members(&[], &interface);
        self.add_mandatory(path, &members);
        let instance = self.get(path)?;
        instance.members.extend(members);
        instance.node.references.push((ReferenceTypeId::HasInterface.into(), interface));
        Ok(())
    }

    /// Leaves a node out of the result, because the address space has it already.
    pub fn leave_out(&mut self, path: &str) -> Result<(), String> {
        self.get(path).map(|instance| instance.is_elsewhere = true)
    }

    /// Whether the type of `parent` declares the member `name`.
    pub fn declares(&self, parent: &str, name: &str) -> bool {
        self.instances.get(parent).is_some_and(|i| i.members.iter().any(|m| m.name() == name))
    }

    /// Adds a [member](Self::member) whose value never changes.
    pub fn fixed(
        &mut self,
        parent: &str,
        path: &str,
        value: impl Into<Variant>,
    ) -> Result<String, String> {
        let variable = self.member(parent, path)?;
        self.bind(&variable, Source::Fixed(value.into()))?;
        Ok(variable)
    }

    /// Adds a [member](Self::member) whose value is taken from each snapshot.
    pub fn cyclic(
        &mut self,
        parent: &str,
        path: &str,
        read: impl Fn(&View) -> Value + Send + Sync + 'static,
    ) -> Result<String, String> {
        let variable = self.member(parent, path)?;
        self.bind(&variable, Source::Cyclic(self.place, Box::new(read)))?;
        Ok(variable)
    }

    /// Adds a [member](Self::member) whose value is taken from the device's state.
    pub fn state(
        &mut self,
        parent: &str,
        path: &str,
        read: impl Fn(&State) -> Value + Send + Sync + 'static,
    ) -> Result<(), String> {
        let variable = self.member(parent, path)?;
        self.bind(&variable, Source::state(move |state, _| read(state)))
    }

    /// Adds a [member](Self::member) whose value does not come from the device.
    pub fn live(
        &mut self,
        parent: &str,
        path: &str,
        read: impl Fn() -> Variant + Send + Sync + 'static,
    ) -> Result<(), String> {
        let variable = self.member(parent, path)?;
        self.bind(&variable, Source::Live(Box::new(read)))
    }

    /// Adds the method `name` of the object's type. Only the holder of `lock` can call it.
    pub fn method<F: Future<Output = Outcome> + Send + 'static>(
        &mut self,
        object: &str,
        name: &str,
        lock: Option<&Arc<Lock>>,
        run: impl Fn(Caller, Vec<Variant>) -> F + Send + Sync + 'static,
    ) -> Result<(), String> {
        let (model, id) = (self.model, node_id(&self.member(object, name)?));
        let members = model.members(&[], &self.get(object)?.node.type_definition);
        let found = members.into_iter().find(|member| member.name() == name);
        let declaration = found.ok_or_else(|| format!("the type of {object} has no {name}"))?;
        let method = Arc::new(Method {
            id: id.clone(),
            inputs: declaration.input_arguments(),
            lock: lock.cloned(),
            run: Box::new(move |caller, arguments| Box::pin(run(caller, arguments))),
        });
        for id in [id, declaration.id.clone()] {
            self.methods.insert((node_id(object), id), method.clone());
        }
        Ok(())
    }

    /// Has `hear` called with each `T` that the equipment at `seat` announces, and its time.
    #[allow(dead_code)]
    pub fn listen<T: Any>(
        &mut self,
        seat: Seat,
        hear: impl Fn(&T, SystemTime, &Model) + Send + Sync + 'static,
    ) {
        let listener = move |Announcement { event, time, .. }: &Announcement, model: &Model| {
            event.downcast_ref().inspect(|event| hear(event, *time, model));
        };
        self.listeners.insert(seat, Box::new(listener));
    }

    /// Makes an object and all on its path notifiers, and returns its id, for the source of events.
    pub fn notifier(&mut self, object: &str) -> Result<NodeId, String> {
        let above = object.match_indices('/').map(|(end, _)| &object[..end]);
        for path in above.chain([object]) {
            self.get(path)?.node.is_notifier = true;
        }
        Ok(node_id(object))
    }

    /// Says where a variable gets its value.
    pub fn bind(&mut self, variable: &str, source: Source) -> Result<(), String> {
        self.get(variable).map(|instance| instance.source = Some(source))
    }

    /// Sets the DisplayName.
    pub fn label(&mut self, path: &str, label: &str) -> Result<(), String> {
        self.get(path).map(|instance| instance.node.label = Some(label.into()))
    }

    /// Adds a reference of the type `kind`. Its target may have been made before.
    pub fn refer(&mut self, source: &str, kind: &str, target: &str) -> Result<(), String> {
        let reference = (self.model.id(kind)?, node_id(target));
        self.get(source).map(|instance| instance.node.references.push(reference))
    }

    /// Adds a symmetric reference, which leads forward from both ends.
    pub fn link(&mut self, a: &str, kind: &str, b: &str) -> Result<(), String> {
        self.refer(a, kind, b)?;
        self.refer(b, kind, a)
    }

    /// Links two nodes by RepresentsSameEntityAs.
    pub fn same_entity(&mut self, a: &str, b: &str) -> Result<(), String> {
        self.link(a, "RepresentsSameEntityAs", b)
    }

    /// Checks that each variable has a value, and that each method can run.
    pub fn finish(self) -> Result<Built, String> {
        let runs = |node: &Node| self.methods.contains_key(&(node.parent.clone(), node.id.clone()));
        let checked = |(path, Instance { node, source, .. })| match (&node.class, &source) {
            (Class::Variable, None) => Err(format!("{path} has no value")),
            (Class::Method, _) if !runs(&node) => Err(format!("{path} does nothing")),
            _ => Ok((node, source)),
        };
        let nodes = self.instances.into_iter().filter(|(_, i)| !i.is_elsewhere).map(checked);
        Ok((nodes.collect::<Result<_, _>>()?, self.methods, self.listeners))
    }

    fn get(&mut self, path: &str) -> Result<&mut Instance<'a>, String> {
        self.instances.get_mut(path).ok_or_else(|| format!("there is no node {path}"))
    }
}
