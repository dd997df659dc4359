//! Samples each monitored item at its own interval, from the ring of snapshots.
//!
//! `schedule` picks an item's cycles, and `queue_writer` hands their values to async-opcua's queue, as far
//! as `backlog` has room.

mod backlog;
mod queue_writer;
mod schedule;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use opcua::server::node_manager::RequestContext;
use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, Subscription};
use opcua::sync::Mutex;
use opcua::types::{
    DataValue, DateTime, DateTimeUtc, MonitoringMode, NodeId, NumericRange, StatusCode, Variant,
};
use tokio::sync::Notify;

use crate::instances::history::History;
use crate::instances::{Value, Values, graded, ungraded};
use crate::methods::{Lock, LockKeepAlive};
use crate::subscriptions::SubscriptionIndex;
pub(crate) use backlog::Backlog;
use backlog::Share;
use queue_writer::{Queue, QueueWriter, Sample};
use schedule::{CLOCK_STEP, Schedule};

/// The shortest sleep, which tokio's timer rounds up to its next millisecond.
const MIN_SLEEP: Duration = Duration::from_micros(1);
/// The samples that one round may take to catch up. Without a bound, items that ask for more than
/// the thread can do would make each round longer than the last.
const MAX_CATCH_UP: usize = 100_000;

/// The monitored items on instance variables.
pub(crate) struct Sampler {
    groups: Mutex<HashMap<u32, SubscriptionItems>>,
    changed: Notify,
    backlog: Backlog,
}

/// The items of one subscription, by their ids.
struct SubscriptionItems {
    session: u32,
    items: HashMap<u32, Item>,
    share: Share,
}

struct Item {
    node: NodeId,
    range: NumericRange,
    enabled: bool,
    schedule: Schedule,
    writer: QueueWriter,
    keep_alive: Option<LockKeepAlive>,
}

impl Sampler {
    pub fn new(backlog: Backlog) -> Self {
        Self { groups: Mutex::default(), changed: Notify::new(), backlog }
    }

    /// Starts to sample, and returns the first value; `None` if it is no instance variable.
    /// `lock` is that of the variable's object.
    pub fn add(
        &self,
        context: &RequestContext,
        request: &CreateMonitoredItem,
        values: &Values,
        lock: Option<Arc<Lock>>,
    ) -> Option<DataValue> {
        let (target, handle) = (request.item_to_monitor(), request.handle());
        let (node, range) = (target.node_id.clone(), target.index_range.clone());
        let first = Sample::new(values.get(&node)?, &range, values.time);
        let millis = request.sampling_interval();
        let (mut writer, first) =
            QueueWriter::new(first, range != NumericRange::None, millis >= 0.0);
        // async-opcua does not export the filter's type, so it cannot be matched.
        writer.has_filter = format!("{:?}", request.filter()) != "None";
        let schedule = Schedule::new(interval(context, handle, millis), values.time);
        let enabled = request.monitoring_mode() != MonitoringMode::Disabled;
        let mut groups = self.groups.lock();
        let group = groups.entry(handle.subscription_id).or_insert_with(|| SubscriptionItems {
            session: context.session_id,
            items: HashMap::new(),
            share: Share::of(&self.backlog),
        });
        let keep_alive = lock.map(|lock| LockKeepAlive::new(lock, handle, context.session_id));
        let item = Item { node, range, enabled, schedule, writer, keep_alive };
        group.items.insert(handle.monitored_item_id, item);
        self.changed.notify_one();
        Some(first)
    }

    pub fn set_interval(&self, context: &RequestContext, handle: MonitoredItemHandle, millis: f64) {
        let interval = interval(context, handle, millis);
        self.update(handle, |item| {
            item.schedule.set_interval(interval);
            item.writer.modify(millis >= 0.0);
        });
    }

    pub fn set_mode(&self, handle: MonitoredItemHandle, mode: MonitoringMode) {
        self.update(handle, |item| {
            if !item.enabled {
                item.schedule.resume();
                item.writer.forget_held();
            }
            item.enabled = mode != MonitoringMode::Disabled;
        });
    }

    pub fn remove(&self, handle: MonitoredItemHandle) {
        let mut groups = self.groups.lock();
        if let Some(group) = groups.get_mut(&handle.subscription_id) {
            let item = group.items.remove(&handle.monitored_item_id);
            group.share.give_back(item.map_or(0, |item| item.writer.bytes));
            if group.items.is_empty() {
                groups.remove(&handle.subscription_id);
            }
        }
    }

    fn update(&self, handle: MonitoredItemHandle, change: impl FnOnce(&mut Item)) {
        let mut groups = self.groups.lock();
        let group = groups.get_mut(&handle.subscription_id);
        group.and_then(|group| group.items.get_mut(&handle.monitored_item_id)).map(change);
        self.changed.notify_one();
    }

    /// Samples for ever. It sleeps until the next item is due, and without items until one comes.
    pub async fn run(&self, latest: impl Fn() -> Values, subscriptions: &SubscriptionIndex) {
        loop {
            match self.round(latest(), subscriptions) {
                // In steps, to notice a clock that was set, and a subscription that has moved or gone.
                Some(wait) => {
                    let wait = wait.clamp(MIN_SLEEP, CLOCK_STEP);
                    _ = tokio::time::timeout(wait, self.changed.notified()).await;
                }
                None => self.changed.notified().await,
            }
        }
    }

    /// Takes the samples that are due up to `latest`, and returns the time until the next one is.
    fn round(&self, latest: Values, subscriptions: &SubscriptionIndex) -> Option<Duration> {
        let (mut groups, now) = (self.groups.lock(), latest.time);
        let items = groups.values().flat_map(|group| group.items.values());
        let behind = items.filter(|item| item.enabled).filter_map(|item| item.schedule.behind(now));
        let (since, count) = behind.fold((now, 0), |(since, n), due| (since.min(due), n + 1));
        let (history, most) = (latest.history(since), MAX_CATCH_UP / count.max(1));

        let mut next = Duration::MAX;
        groups.retain(|&subscription_id, SubscriptionItems { session, items, share }| {
            let feed = |subscription: &mut Subscription| {
                let enabled = items.iter_mut().filter(|(_, item)| item.enabled);
                let waits = enabled.map(|(&id, item)| {
                    let has_work = item.schedule.wait(now).is_zero() || item.writer.is_holding();
                    // async-opcua makes its item a moment after ours.
                    let queue = has_work.then(|| Queue::find(subscription, id, share)).flatten();
                    let held = queue.map_or(Duration::MAX, |it| item.feed(it, &history, most));
                    item.schedule.wait(now).min(held)
                });
                next = waits.fold(next, Duration::min);
            };
            let Some(owner) = subscriptions.with(subscription_id, *session, feed) else {
                return false;
            };
            if std::mem::replace(session, owner) != owner {
                items
                    .values()
                    .flat_map(|item| &item.keep_alive)
                    .for_each(|it| it.transfer_to(owner));
            }
            true
        });
        (!groups.is_empty()).then_some(next)
    }
}

impl Item {
    /// Samples what is due among the last `most` cycles of `history`. Gives the time until a value
    /// that is held back has to be looked after.
    fn feed(&mut self, mut queue: Queue, history: &History, most: usize) -> Duration {
        if queue.size == 1 {
            // It keeps only the newest value, and nothing counts as lost.
            self.schedule.resume();
        }
        let (start, lost) = self.schedule.start(history, most);
        self.writer.lost |= lost;
        for values in history.cycles.iter().skip(start) {
            if let Some(time) = self.schedule.take(values.time) {
                // An item outlives its node, and works again when the node is back.
                let value = values.get(&self.node).unwrap_or(Err(StatusCode::BadNodeIdUnknown));
                self.writer.offer(Sample::new(value, &self.range, time), &mut queue);
            }
        }
        self.writer.release(&mut queue)
    }
}

/// The sampling interval that a client means by `millis`.
fn interval(context: &RequestContext, handle: MonitoredItemHandle, millis: f64) -> Duration {
    if millis >= 0.0 {
        // The cast saturates, and async-opcua counts in microseconds too.
        return Duration::from_micros((millis * 1000.0).ceil() as u64);
    }
    let session = context.subscriptions.get_session_subscriptions(context.session_id);
    let publishing =
        session.and_then(|s| Some(s.lock().get(handle.subscription_id)?.publishing_interval()));
    publishing.unwrap_or_default()
}

/// The part of `value` that an index range selects.
pub(crate) fn select(value: Variant, range: &NumericRange) -> Value {
    // async-opcua counts the bytes of a string, and panics if that cuts a character.
    fn cuts(text: &str, range: &NumericRange) -> bool {
        let is_inside = |index| index < text.len() && !text.is_char_boundary(index);
        let ends = |first: u32, last: u32| [first as usize, (last as usize).saturating_add(1)];
        match range {
            NumericRange::None => false,
            NumericRange::Index(index) => ends(*index, *index).into_iter().any(is_inside),
            NumericRange::Range(first, last) => ends(*first, *last).into_iter().any(is_inside),
            NumericRange::MultipleRanges(ranges) => ranges.iter().any(|range| cuts(text, range)),
        }
    }
    if *range == NumericRange::None {
        return Ok(value);
    }
    match ungraded(Ok(value)) {
        (Some(Variant::String(text)), _) if cuts(text.as_ref(), range) => {
            Err(StatusCode::BadIndexRangeNoData)
        }
        (value, status) => graded(value.unwrap_or_default().range_of_owned(range)?, status),
    }
}

/// A value as it goes to a client. A Bad one is null.
pub(crate) fn data_value(
    value: Value,
    source: Option<SystemTime>,
    server: Option<SystemTime>,
) -> DataValue {
    let timestamp = |time| DateTime::from(DateTimeUtc::from(time));
    let (value, status) = ungraded(value);
    DataValue {
        status: Some(status),
        value,
        source_timestamp: source.map(timestamp),
        server_timestamp: server.map(timestamp),
        ..DataValue::null()
    }
}
