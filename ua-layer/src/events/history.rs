//! HistoryRead for events (OPC 10000-11, 6.5.2).

use std::sync::Arc;

use opcua::server::ContinuationPoint;
use opcua::server::node_manager::{HistoryNode, RequestContext};
use opcua::types::{
    BinaryEncodable, HistoryEvent, HistoryEventFieldList, NodeId, ReadEventDetails, StatusCode,
};
use pnrt_store::{Entry, Span, Store};

use super::filter::Filter;
use super::{Event, Events, encoding};
use crate::security::Access;

/// The events of one node in one response.
pub(crate) const MAX_RETURNED: u32 = 10_000;
/// The events that are looked at in one turn at the store.
const STEP: u32 = 500;

/// A read of one node, under way.
struct HistoryCursor {
    context: RequestContext,
    access: Arc<Access>,
    filter: Arc<Filter>,
    notifier: NodeId,
    /// What has not been looked at.
    rest: Span,
    found: Vec<HistoryEventFieldList>,
    most: usize,
    /// What is left of this node's share of the response.
    bytes: usize,
    /// Set at the end: whether `rest` starts with an event that there was no room for.
    has_more: Option<bool>,
}

impl Events {
    /// Answers for `nodes`, which are notifiers.
    pub async fn read_history(
        &self,
        access: &Arc<Access>,
        context: &RequestContext,
        details: &ReadEventDetails,
        nodes: &mut [&mut &mut HistoryNode],
    ) -> Result<(), StatusCode> {
        let filter = Filter::new(&details.filter).map_err(|_| StatusCode::BadEventFilterInvalid)?;
        let filter = Arc::new(filter);
        let most = Some(details.num_values_per_node).filter(|&most| most > 0);
        let bytes = context.info.config.limits.max_message_size / 4 / nodes.len().max(1);
        // What has been read should outlast a crash. If the disk takes nothing, it is read from memory.
        _ = self.journal.flush().await;
        for node in nodes {
            let continued = node.continuation_point().and_then(ContinuationPoint::get::<Span>);
            let mut reading = HistoryCursor {
                context: context.clone(),
                access: access.clone(),
                filter: filter.clone(),
                notifier: node.node_id().clone(),
                rest: continued.copied().unwrap_or_else(|| span(details)),
                found: Vec::new(),
                most: most.unwrap_or(MAX_RETURNED).min(MAX_RETURNED) as usize,
                bytes: bytes.max(1),
                has_more: None,
            };
            while reading.has_more.is_none() {
                reading = self.journal.read(|store, waiting| reading.step(store, waiting)).await?;
            }
            let HistoryCursor { rest, found, has_more, .. } = reading;
            let next = (has_more == Some(true)).then(|| ContinuationPoint::new(Box::new(rest)));
            node.set_next_continuation_point(next);
            node.set_status(if found.is_empty() {
                StatusCode::GoodNoData
            } else {
                StatusCode::Good
            });
            node.set_result(HistoryEvent { events: Some(found) });
        }
        Ok(())
    }
}

impl HistoryCursor {
    fn step(mut self, store: &Store, waiting: &[&Entry]) -> Result<Self, pnrt_store::Error> {
        let (rows, types) =
            (store.events(self.rest, STEP, waiting)?, self.context.type_tree.clone());
        let types = &*types.read();
        self.has_more = (rows.len() < STEP as usize).then_some(false);
        for (after, body) in rows {
            // One that is damaged must not hide the others.
            if let Ok(event) = Event::decode(&body, &encoding())
                && event.reaches(&self.notifier)
                && self.access.may_see(&self.context.token, &event)
                && self.filter.admits(&event, types)
            {
                if self.found.len() == self.most || self.bytes == 0 {
                    self.has_more = Some(true);
                    break;
                }
                let event_fields = Some(self.filter.select(&event, types));
                self.bytes = self.bytes.saturating_sub(event_fields.byte_len(&encoding()));
                self.found.push(HistoryEventFieldList { event_fields });
            }
            self.rest = after;
        }
        Ok(self)
    }
}

/// The start is included and the end is not, unless they are the same. A time of 0 is not given.
fn span(details: &ReadEventDetails) -> Span {
    let [start, end] = [details.start_time, details.end_time].map(|time| time.checked_ticks());
    match (start, end) {
        (0, 0) if details.num_values_per_node > 0 => Span::backward(i64::MAX, 0),
        (0, _) if details.num_values_per_node > 0 => Span::backward(end, 0),
        (_, 0) => Span::forward(start, i64::MAX),
        _ if start == end => Span::forward(start, end),
        _ if start < end => Span::forward(start, end - 1),
        _ => Span::backward(start, end + 1),
    }
}
