//! How other threads deal with the modules of a device: they read summaries, and send commands.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, OnceLock, PoisonError, RwLock};

use pnrt_profiles::{Command, ModuleKey, Summary};
use pnrt_protocol::model::{Address, Substitute};

use crate::published::Published;

type Receiver = dyn Fn(ModuleKey, Command) + Send + Sync;

/// It stays empty if the modules of a station have no handlers.
#[derive(Default)]
pub struct ModuleMailbox {
    summaries: RwLock<HashMap<ModuleKey, Summary>>,
    substitutes: Published<Arc<BTreeMap<Address, Substitute>>>,
    receiver: OnceLock<Box<Receiver>>,
}

impl ModuleMailbox {
    /// The latest summary of a module.
    pub fn summary(&self, module: ModuleKey) -> Option<Summary> {
        self.summaries.read().unwrap_or_else(PoisonError::into_inner).get(&module).cloned()
    }

    /// Puts another summary in its place.
    pub fn publish_summary(&self, module: ModuleKey, summary: Summary) {
        self.summaries.write().unwrap_or_else(PoisonError::into_inner).insert(module, summary);
    }

    /// What the output data of a submodule are while the controller's are invalid.
    pub fn substitute(&self, address: Address) -> Substitute {
        self.substitutes.get().get(&address).cloned().unwrap_or_default()
    }

    /// Says that for all that are plugged.
    pub fn publish_substitutes(&self, all: BTreeMap<Address, Substitute>) {
        self.substitutes.replace(Arc::new(all));
    }

    /// Says once who carries out commands. `receiver` returns when the summary shows the effect, and
    /// drops a command for what is not plugged.
    pub fn receive_commands(&self, receiver: impl Fn(ModuleKey, Command) + Send + Sync + 'static) {
        _ = self.receiver.set(Box::new(receiver));
    }

    pub(crate) fn deliver(&self, module: ModuleKey, command: Command) {
        if let Some(receiver) = self.receiver.get() {
            receiver(module, command);
        }
    }
}

impl fmt::Debug for ModuleMailbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ModuleMailbox").finish_non_exhaustive()
    }
}
