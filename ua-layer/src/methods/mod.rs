//! The methods of instances, and what they act on.
//!
//! Every call goes through `dispatcher`, which checks rights, `lock` and `arguments`, and writes
//! the `log` and the `audit` event. A [`Method`] is left with its own work, such as setting one of the `tags`.

pub(crate) mod arguments;
mod audit;
mod dispatcher;
mod lock;
mod log;
mod tags;

use std::collections::HashMap;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;

use opcua::sync::Mutex;
use opcua::types::{Argument, Identifier, NodeId, StatusCode, Variant};

use crate::Error;
use crate::events::Events;
pub(crate) use dispatcher::dispatch;
pub(crate) use lock::{Caller, Lock, LockKeepAlive, MAX_INACTIVE_LOCK_TIME, Status};
pub(crate) use tags::Tags;

/// A method of one object.
pub(crate) struct Method {
    /// The instance's node, by which rights are given.
    pub id: NodeId,
    pub inputs: Vec<Argument>,
    /// What the caller must hold. A lock's scope is the methods that name it here.
    pub lock: Option<Arc<Lock>>,
    /// Gets only arguments that fit `inputs`.
    pub run: Box<dyn Fn(Caller, Vec<Variant>) -> CallFuture + Send + Sync>,
}

type CallFuture = Pin<Box<dyn Future<Output = Outcome> + Send>>;

/// The output arguments of a call, or why it has done nothing.
pub(crate) type Outcome = Result<Vec<Variant>, Refusal>;

/// Why a call failed.
#[derive(Debug, PartialEq)]
pub(crate) enum Refusal {
    Status(StatusCode),
    /// BadInvalidArgument, with a result for each argument.
    Arguments(Vec<StatusCode>),
    /// Uncertain, with output arguments that say why nothing was done.
    Uncertain(Vec<Variant>),
}

impl From<StatusCode> for Refusal {
    fn from(status: StatusCode) -> Self {
        Self::Status(status)
    }
}

/// What outlives the nodes, which other modules make anew: what clients have set, and events.
#[derive(Default)]
pub(crate) struct Retained {
    pub tags: Arc<Tags>,
    pub events: Arc<Events>,
    locks: Mutex<HashMap<String, Arc<Lock>>>,
}

impl Retained {
    /// `owner` names the station whose state directory it is.
    pub fn open(state_dir: Option<&Path>, owner: String) -> Result<Self, Error> {
        let tags = state_dir.map(|it| Tags::open(it, owner)).transpose()?.unwrap_or_default();
        let events = state_dir.map(Events::open).transpose()?.unwrap_or_default();
        Ok(Self { tags: Arc::new(tags), events: Arc::new(events), locks: Mutex::default() })
    }

    /// The lock of the object at `path`.
    pub fn lock(&self, path: &str) -> Arc<Lock> {
        self.locks.lock().entry(path.into()).or_default().clone()
    }

    /// The lock of the nearest object above `variable`. A lock's own properties have none, so that
    /// its holder can watch it run out.
    pub fn lock_above(&self, variable: &NodeId) -> Option<Arc<Lock>> {
        let Identifier::String(path) = &variable.identifier else { return None };
        let (path, locks) = (path.as_ref(), self.locks.lock());
        let mut splits = path.rmatch_indices('/').map(|(at, _)| path.split_at(at));
        let (lock, below) = splits.find_map(|(owner, below)| Some((locks.get(owner)?, below)))?;
        (!below.starts_with("/Lock/")).then(|| lock.clone())
    }
}
