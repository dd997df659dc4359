//! A monitored item for events, with a queue of its own before that of async-opcua.
//!
//! async-opcua's queue drops events without a word, and has one place if a client leaves its size to
//! the server. So it is given only what it has room for.

use std::collections::VecDeque;
use std::sync::Arc;

use opcua::nodes::TypeTree;
use opcua::server::Subscription;
use opcua::server::authenticator::UserToken;
use opcua::types::{BinaryEncodable, NodeId, ObjectTypeId};

use super::filter::Filter;
use super::{Event, encoding, filter_proxy};
use crate::security::Access;

/// The events that can wait for an item whose queue size is 0 or 1.
const DEFAULT_QUEUE: usize = 1000;
/// The types that pass every filter, on every notifier.
const MARKERS: [ObjectTypeId; 2] =
    [ObjectTypeId::RefreshStartEventType, ObjectTypeId::RefreshEndEventType];

pub(super) struct Item {
    notifier: NodeId,
    user: UserToken,
    /// Fetched from async-opcua's item when it is first needed.
    pub filter: Option<Filter>,
    waiting: VecDeque<Arc<Event>>,
    /// The events of the latest refresh, for which `waiting` has room on top.
    refreshed: usize,
    /// Where in `waiting` events were lost.
    gap: Option<usize>,
    /// The notifications in async-opcua's queue at most, and their bytes.
    queued: (usize, usize),
}

/// What delivery needs of the server.
pub(super) struct DeliveryContext<'a> {
    pub access: &'a Access,
    pub types: &'a dyn TypeTree,
    /// An item's share of a message.
    pub bytes: usize,
}

impl Item {
    pub fn new(notifier: NodeId, user: UserToken) -> Self {
        // async-opcua starts each queue with a data change.
        Self {
            notifier,
            user,
            filter: None,
            waiting: VecDeque::new(),
            refreshed: 0,
            gap: None,
            queued: (1, 0),
        }
    }

    /// Takes those of `events` that are for it, and passes on what there is room for. Returns
    /// whether events are left waiting.
    pub fn feed<'e>(
        &mut self,
        subscription: &mut Subscription,
        id: u32,
        events: impl Iterator<Item = &'e Arc<Event>>,
        &DeliveryContext { access, types, bytes }: &DeliveryContext,
    ) -> bool {
        // async-opcua makes its item a moment after ours.
        let Some(theirs) = subscription.get(&id) else { return false };
        let (size, discards_oldest) = (theirs.queue_size(), theirs.discard_oldest());
        if !theirs.has_notifications() {
            self.queued = (0, 0);
        }
        if !theirs.is_sampling() {
            (self.waiting, self.gap) = (VecDeque::new(), None);
            return false;
        }
        let filter =
            self.filter.take().or_else(|| filter_proxy::filter_of(subscription, id, types));
        let Some(filter) = filter else { return false };

        if self.waiting.is_empty() {
            self.refreshed = 0;
        }
        // A refresh is offered in one piece.
        let mut is_refresh = false;
        for event in events {
            if event.is(ObjectTypeId::RefreshStartEventType) {
                (is_refresh, self.refreshed) = (true, 0);
            }
            if MARKERS.iter().any(|&marker| event.is(marker))
                || event.reaches(&self.notifier)
                    && access.may_see(&self.user, event)
                    && filter.admits(event, types)
            {
                let room = if size > 1 { size } else { DEFAULT_QUEUE };
                self.refreshed += usize::from(is_refresh);
                self.push(event.clone(), room + self.refreshed, discards_oldest);
            }
            is_refresh &= !event.is(ObjectTypeId::RefreshEndEventType);
        }
        while self.queued.0 < size
            && self.queued.1 < bytes
            && let Some(event) = self.pop()
        {
            let fields = filter.select(&event, types);
            filter_proxy::send(subscription, id, &fields, types);
            self.queued.0 += 1;
            self.queued.1 += fields.iter().map(|f| f.byte_len(&encoding())).sum::<usize>();
        }
        self.filter = Some(filter);
        !self.waiting.is_empty() || self.gap.is_some()
    }

    fn push(&mut self, event: Arc<Event>, room: usize, discards_oldest: bool) {
        if self.waiting.len() < room {
            self.waiting.push_back(event);
        } else if discards_oldest {
            self.waiting.pop_front();
            self.waiting.push_back(event);
            self.gap = Some(0);
        } else {
            // A later loss moves the mark, so that none goes unreported.
            self.gap = Some(self.waiting.len());
        }
    }

    fn pop(&mut self) -> Option<Arc<Event>> {
        let gap = self.gap.take();
        self.gap = gap.and_then(|at| at.checked_sub(1));
        if gap != Some(0) {
            return self.waiting.pop_front();
        }
        let kind = ObjectTypeId::EventQueueOverflowEventType;
        let overflow = Event::of_server(kind, 500, "The queue was full, and events were lost");
        Some(Arc::new(overflow.with("SourceName", "Internal/EventQueueOverflow")))
    }
}
