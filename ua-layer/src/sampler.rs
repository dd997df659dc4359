//! Samples each monitored item at its own interval, and hands async-opcua only what it publishes
//! unaltered.
//!
//! async-opcua parks a value whose source timestamp is less than one interval after the last. It
//! then invents a timestamp for it, and may never deliver it. So an item is due when the time of
//! the snapshots, not that of the clock, has moved on by its interval.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use opcua::server::node_manager::RequestContext;
use opcua::server::{CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache};
use opcua::sync::Mutex;
use opcua::types::{
    AttributeId, DataValue, DateTime, DateTimeUtc, MonitoringMode, NodeId, StatusCode, Variant,
};
use tokio::sync::Notify;

use crate::instances::{Value, Values};

/// The shortest sampling interval and the shortest sleep: the resolution of tokio's timer.
const MIN_INTERVAL: Duration = Duration::from_millis(1);
/// Time that goes back by more than this is a clock that was set, and no late snapshot.
const CLOCK_STEP: Duration = Duration::from_secs(1);

/// The monitored items on instance variables.
#[derive(Default)]
pub(crate) struct Sampler {
    items: Mutex<HashMap<MonitoredItemHandle, Item>>,
    changed: Notify,
}

impl Sampler {
    /// Starts to sample, and returns the first value; `None` if it is no instance variable.
    pub fn add(
        &self,
        context: &RequestContext,
        request: &CreateMonitoredItem,
        values: &Values,
    ) -> Option<DataValue> {
        let node = request.item_to_monitor().node_id.clone();
        let value = values.get(&node)?;
        let interval = Interval::new(context, request.handle(), request.sampling_interval());
        let mut item = Item::new(node, interval, values.time, value.clone());
        item.enabled = request.monitoring_mode() != MonitoringMode::Disabled;
        self.items.lock().insert(request.handle(), item);
        self.changed.notify_one();
        Some(data_value(value, Some(values.time), Some(SystemTime::now())))
    }

    pub fn set_interval(&self, context: &RequestContext, handle: MonitoredItemHandle, millis: f64) {
        let interval = Interval::new(context, handle, millis);
        self.update(handle, |item| item.interval = interval);
    }

    pub fn set_mode(&self, handle: MonitoredItemHandle, mode: MonitoringMode) {
        self.update(handle, |item| item.enabled = mode != MonitoringMode::Disabled);
    }

    pub fn remove(&self, handle: MonitoredItemHandle) {
        self.items.lock().remove(&handle);
    }

    fn update(&self, handle: MonitoredItemHandle, change: impl FnOnce(&mut Item)) {
        self.items.lock().get_mut(&handle).map(change);
        self.changed.notify_one();
    }

    /// Samples for ever. It sleeps until the next item is due, and without items until one comes.
    pub async fn run(&self, latest: impl Fn() -> Values, subscriptions: &SubscriptionCache) {
        loop {
            match self.sample(&latest(), subscriptions) {
                // In steps, to notice a clock that was set.
                Some(wait) => {
                    let wait = wait.clamp(MIN_INTERVAL, CLOCK_STEP);
                    _ = tokio::time::timeout(wait, self.changed.notified()).await;
                }
                None => self.changed.notified().await,
            }
        }
    }

    /// Samples the items that are due, and returns the time until the next one is.
    fn sample(&self, values: &Values, subscriptions: &SubscriptionCache) -> Option<Duration> {
        let mut items = self.items.lock();
        let mut notifier = subscriptions.data_notifier();
        let enabled = items.iter_mut().filter(|(_, item)| item.enabled);
        let waits = enabled.map(|(handle, item)| {
            if item.wait(values.time).is_zero()
                && let Some(mut batch) = notifier.notify_for(&item.node, AttributeId::Value)
            {
                // An item outlives its node, and works again when the node is back.
                let value = values.get(&item.node).unwrap_or(Err(StatusCode::BadNodeIdUnknown));
                batch.data_value_to_item(item.sample(values.time, value), handle);
            }
            item.wait(values.time)
        });
        waits.min()
    }
}

#[derive(Clone, Copy)]
struct Interval {
    length: Duration,
    /// The client asked for the publishing interval. async-opcua then parks every value that has a
    /// source timestamp.
    of_subscription: bool,
}

impl Interval {
    fn new(context: &RequestContext, handle: MonitoredItemHandle, millis: f64) -> Self {
        let of_subscription = millis < 0.0;
        let length = if of_subscription {
            let session = context.subscriptions.get_session_subscriptions(context.session_id);
            session.and_then(|s| Some(s.lock().get(handle.subscription_id)?.publishing_interval()))
        } else {
            // The cast saturates, and async-opcua counts in microseconds too.
            Some(Duration::from_micros((millis * 1000.0).ceil() as u64))
        };
        Self { length: length.unwrap_or_default().max(MIN_INTERVAL), of_subscription }
    }
}

struct Item {
    node: NodeId,
    interval: Interval,
    enabled: bool,
    /// The time and the value of the last sample.
    time: SystemTime,
    value: Value,
    /// Which of the two forms of null the last Bad sample had.
    null: Option<Variant>,
    /// async-opcua holds a timestamp from before the clock was set back.
    ahead: bool,
}

impl Item {
    fn new(node: NodeId, interval: Interval, time: SystemTime, value: Value) -> Self {
        Self { node, interval, enabled: true, time, value, null: None, ahead: false }
    }

    /// How much later than `time` the item is due.
    fn wait(&self, time: SystemTime) -> Duration {
        match time.duration_since(self.time) {
            Ok(passed) => self.interval.length.saturating_sub(passed),
            Err(back) if back.duration() > CLOCK_STEP => Duration::ZERO,
            Err(_) => self.interval.length,
        }
    }

    fn sample(&mut self, time: SystemTime, value: Value) -> DataValue {
        // A value without a source timestamp is never parked, and nor is the one after it.
        self.ahead |= time < self.time;
        let stamped = !self.ahead && !self.interval.of_subscription;
        let mut sample =
            data_value(value.clone(), stamped.then_some(time), Some(SystemTime::now()));
        if value != self.value {
            self.ahead = false;
            // Without a filter async-opcua compares only values. It takes the two forms of null
            // for different, so that one Bad status can follow another.
            self.null = self.null.is_none().then_some(Variant::Empty);
        }
        if value.is_err() {
            sample.value = self.null.clone();
        }
        (self.time, self.value) = (time, value);
        sample
    }
}

/// A value as it goes to a client. A Bad one is null.
pub(crate) fn data_value(
    value: Value,
    source: Option<SystemTime>,
    server: Option<SystemTime>,
) -> DataValue {
    let timestamp = |time| DateTime::from(DateTimeUtc::from(time));
    DataValue {
        status: Some(value.as_ref().err().copied().unwrap_or(StatusCode::Good)),
        value: value.ok(),
        source_timestamp: source.map(timestamp),
        server_timestamp: server.map(timestamp),
        ..DataValue::null()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(millis)
    }

    /// Sampled every 100 ms, last at 10 s.
    fn item(value: Value) -> Item {
        let interval = Interval { length: Duration::from_millis(100), of_subscription: false };
        Item::new(NodeId::null(), interval, at(10_000), value)
    }

    #[test]
    fn an_item_is_due_a_whole_interval_after_its_last_sample() {
        let mut item = item(Ok(0.into()));
        let waits = [9_999, 10_000, 10_099, 10_100].map(|time| item.wait(at(time)).as_millis());
        assert_eq!(waits, [100, 100, 1, 0]);
        item.sample(at(10_130), Ok(1.into()));
        assert_eq!(item.wait(at(10_200)).as_millis(), 30);
    }

    #[test]
    fn a_change_between_bad_statuses_is_a_change_of_value() {
        let mut item = item(Err(StatusCode::BadNoCommunication));
        let statuses = [StatusCode::Bad, StatusCode::Bad, StatusCode::BadOutOfService];
        let nulls = statuses.map(|status| item.sample(at(20_000), Err(status)).value);
        assert_eq!(nulls, [Some(Variant::Empty), Some(Variant::Empty), None]);
    }

    #[test]
    fn the_first_change_after_the_clock_was_set_back_has_no_timestamp() {
        let mut item = item(Ok(0.into()));
        assert!(item.wait(at(5_000)).is_zero());
        let samples = [(5_000, 0), (5_100, 1), (5_200, 2)];
        let stamped = samples.map(|(time, value)| item.sample(at(time), Ok(value.into())));
        assert_eq!(stamped.map(|sample| sample.source_timestamp.is_some()), [false, false, true]);
    }
}
