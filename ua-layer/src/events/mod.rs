//! Events, from [`Events::raise`] to subscribers and the history.
//!
//! `delivery` offers each event to every `item`, whose `filter` pnrt works out itself; `filter_proxy`
//! says why. `journal` stores events and `history` reads them. `alarms` have states, and
//! `conditions` repeats their events.

mod alarms;
mod conditions;
mod delivery;
mod event;
mod filter;
mod filter_proxy;
mod history;
mod item;
mod journal;
mod operators;

use std::path::Path;
use std::sync::{Arc, LazyLock};

use opcua::nodes::EventNotifier;
use opcua::server::ServerHandle;
use opcua::types::{Context, ContextOwned, DecodingOptions, NamespaceMap};

use crate::Error;
use crate::security::Access;
use alarms::Alarms;
pub(crate) use alarms::{Describe, Operation};
use conditions::Conditions;
pub(crate) use conditions::REFRESH_METHODS;
use delivery::{Delivery, Recipients};
pub(crate) use event::{CONDITION_ID, Event};
pub(crate) use filter::MAX_PARAMETERS;
pub(crate) use filter_proxy::install;
pub(crate) use history::MAX_RETURNED;
use journal::Journal;

/// The EventNotifier attribute of every notifier.
pub(crate) const NOTIFIER: EventNotifier =
    EventNotifier::SUBSCRIBE_TO_EVENTS.union(EventNotifier::HISTORY_READ);

/// Where events are raised. By default its history is in memory.
#[derive(Default)]
pub(crate) struct Events {
    pub delivery: Delivery,
    journal: Arc<Journal>,
    conditions: Conditions,
    alarms: Alarms,
}

impl Events {
    pub fn open(directory: &Path) -> Result<Self, Error> {
        Ok(Self { journal: Arc::new(Journal::open(directory)?), ..Self::default() })
    }

    /// Sends `event` to the subscribers of its source, of the objects on the source's path and of
    /// Server, and stores it. This waits for nothing, on any thread but the cyclic one.
    ///
    /// An event with a [`CONDITION_ID`] whose `Retain` is true is what ConditionRefresh repeats,
    /// until the next event of that condition.
    pub fn raise(&self, event: Event) {
        let event = Arc::new(event);
        self.conditions.note(&event);
        self.journal.add(&event);
        self.delivery.offer(Recipients::All, [event]);
    }

    /// Delivers and stores for ever.
    pub async fn run(&self, server: &ServerHandle, access: &Access) {
        tokio::join!(self.delivery.run(server, access), self.journal.run());
    }

    /// Stores what is left, once [`Self::run`] has ended.
    pub fn close(&self) {
        self.journal.close();
    }
}

/// For what pnrt encodes for itself, whose size has been bounded before.
pub(crate) fn encoding() -> Context<'static> {
    static OWNED: LazyLock<ContextOwned> = LazyLock::new(|| {
        let options = DecodingOptions {
            max_string_length: 1 << 24,
            max_byte_string_length: 1 << 24,
            max_array_length: 1 << 20,
            ..DecodingOptions::default()
        };
        ContextOwned::new_default(NamespaceMap::new(), options)
    });
    OWNED.context()
}
