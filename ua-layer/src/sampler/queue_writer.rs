//! Hands an item's samples to async-opcua's queue, so that they come out of it as they should.
//!
//! That queue marks an overflow without the InfoType that gives the bit its meaning, and does so
//! even if it holds only one value, which must never be marked. It shows only whether it is empty.
//! So a value for a full queue of one is held back, and a longer queue is counted along.

use std::time::{Duration, Instant, SystemTime};

use opcua::server::{MonitoredItem, Subscription};
use opcua::types::{DataValue, DateTime, NumericRange, StatusCodeInfoType, Variant};

use super::backlog::Share;
use super::{data_value, select};
use crate::instances::{Value, ungraded};
use crate::publish_timer;

/// How often a full queue is looked at while a value is held back, at the least.
const POLL: Duration = Duration::from_millis(10);

pub(super) struct Sample {
    /// All of it, because async-opcua applies the index range to whatever it is handed.
    value: Value,
    /// What the client gets.
    part: Value,
    time: SystemTime,
}

impl Sample {
    pub fn new(value: Value, range: &NumericRange, time: SystemTime) -> Self {
        let part = value.clone().and_then(|value| select(value, range));
        Self { value: part.as_ref().map_err(|status| *status).and(value), part, time }
    }
}

/// async-opcua's queue of one monitored item.
pub(super) struct Queue<'a> {
    subscription: &'a mut Subscription,
    id: u32,
    share: &'a mut Share,
    pub size: usize,
    /// Each publishing empties it.
    is_published: bool,
}

impl<'a> Queue<'a> {
    pub fn find(subscription: &'a mut Subscription, id: u32, share: &'a mut Share) -> Option<Self> {
        let item = subscription.get(&id)?;
        let is_published = item.is_reporting() && subscription.publishing_enabled();
        Some(Self { size: item.queue_size(), is_published, subscription, id, share })
    }

    /// Whether it takes one value for each publishing.
    fn is_single(&self) -> bool {
        self.size == 1 && self.is_published
    }

    fn is_empty(&self) -> bool {
        !self.subscription.get(&self.id).is_some_and(MonitoredItem::has_notifications)
    }
}

pub(super) struct QueueWriter {
    /// What the client was to get of the last sample that was handed over, and its time.
    last: Value,
    time: SystemTime,
    /// Which of the two forms of null the last Bad sample had.
    null: Option<Variant>,
    has_range: bool,
    /// The item is known to have a filter, to which a change of status is a change.
    pub has_filter: bool,
    /// False if the client asked for the publishing interval. async-opcua then parks every value
    /// that has a source timestamp.
    stamped: bool,
    /// async-opcua holds a timestamp from before the clock was set back.
    ahead: bool,
    /// Samples were lost, and the next value must say so.
    pub lost: bool,

    /// The newest sample, while it waits for a queue of one, or for room in the backlog.
    held: Option<Sample>,
    /// When that queue was last seen full.
    full_at: Option<Instant>,
    /// The values in the queue at most.
    queued: usize,
    /// What all but the first of them have taken of the backlog.
    pub bytes: usize,
    /// The last status had the InfoType.
    has_info: bool,
    /// The client's filter, which async-opcua does not show, was seen to drop a change.
    drops_changes: bool,
    /// It was seen to pass an unchanged value, for its timestamp.
    passes_repeats: bool,
}

impl QueueWriter {
    /// A writer, and the value that async-opcua's queue starts with.
    pub fn new(first: Sample, has_range: bool, stamped: bool) -> (Self, DataValue) {
        let writer = Self {
            last: first.part,
            time: first.time,
            null: None,
            has_range,
            has_filter: false,
            stamped,
            ahead: false,
            lost: false,
            held: None,
            full_at: None,
            queued: 1,
            bytes: 0,
            has_info: false,
            drops_changes: false,
            passes_repeats: false,
        };
        (writer, data_value(first.value, Some(first.time), Some(SystemTime::now())))
    }

    /// Follows a change of the item's interval, queue or filter.
    pub fn modify(&mut self, stamped: bool) {
        (self.stamped, self.drops_changes, self.has_filter) = (stamped, false, false);
        // It may be less than the new interval after the last value.
        self.forget_held();
    }

    /// The next sample takes its place.
    pub fn forget_held(&mut self) {
        self.held = None;
    }

    pub fn is_holding(&self) -> bool {
        self.held.is_some()
    }

    /// Takes a sample. [`Self::release`] must follow, for one that is held back.
    pub fn offer(&mut self, sample: Sample, queue: &mut Queue) {
        let overtaken = self.held.take();
        self.lost |= queue.size > 1 && overtaken.is_some_and(|it| it.part != sample.part);
        let has_to_wait = queue.is_single() || !self.has_room(queue);
        if has_to_wait && self.is_reportable(&sample) {
            self.held = Some(sample);
        } else {
            self.push(sample, queue);
        }
    }

    /// Hands over what is held back if the time has come, or else returns when to try again.
    pub fn release(&mut self, queue: &mut Queue) -> Duration {
        if self.held.is_some() && !self.has_room(queue) {
            return POLL;
        }
        if self.held.is_some() && queue.is_single() {
            let interval = queue.subscription.publishing_interval();
            let poll = POLL.min(publish_timer::step(interval));
            if !queue.is_empty() {
                self.full_at = Some(Instant::now());
                return poll;
            }
            // The queue was published after `full_at`, and will not be again for an interval. To
            // fill it at once would keep the samples until then out of that message.
            let pause = interval.saturating_sub(poll);
            let wait = self.full_at.map(|full_at| pause.saturating_sub(full_at.elapsed()));
            if let Some(wait) = wait.filter(|wait| !wait.is_zero()) {
                return wait;
            }
        }
        if let Some(sample) = self.held.take() {
            self.push(sample, queue);
        }
        Duration::MAX
    }

    /// A full queue does not grow, and an empty one always takes a value.
    fn has_room(&self, queue: &Queue) -> bool {
        self.queued >= queue.size || queue.size == 1 || queue.share.has_room() || queue.is_empty()
    }

    fn is_reportable(&self, sample: &Sample) -> bool {
        sample.part != self.last || self.passes_repeats
    }

    fn push(&mut self, sample: Sample, queue: &mut Queue) {
        let (was_empty, is_change) = (queue.is_empty(), sample.part != self.last);
        if was_empty {
            self.queued = 0;
            queue.share.give_back(std::mem::take(&mut self.bytes));
        } else if !self.is_reportable(&sample) {
            return;
        }
        if let Some(status_change) = self.status_change(&sample) {
            queue.subscription.notify_data_value(&queue.id, status_change, &DateTime::now());
            self.queued += 1;
        }
        // To a filter the InfoType is a change of status, which gets past its deadband. So it stays
        // on a Good value until an empty queue has shown that there is no such filter.
        let keeps_info = self.has_info && sample.part.is_ok() && (was_empty || self.drops_changes);
        self.has_info = keeps_info || self.queued >= queue.size && !(was_empty && queue.size == 1);
        let mut value = self.encode(sample);
        if self.has_info {
            value.status = Some(value.status().set_info_type(StatusCodeInfoType::DataValue));
        }
        if (1..queue.size).contains(&self.queued) {
            self.bytes += queue.share.take(&value);
        }
        queue.subscription.notify_data_value(&queue.id, value, &DateTime::now());

        let has_passed = !queue.is_empty();
        self.queued += usize::from(has_passed);
        if was_empty && is_change {
            self.drops_changes |= !has_passed;
        } else if was_empty {
            self.passes_repeats = has_passed;
        }
    }

    /// Without a filter async-opcua compares only values. So where the status alone has changed, a
    /// null with the new status goes first. In a queue of one, the value takes its place.
    fn status_change(&self, sample: &Sample) -> Option<DataValue> {
        let is_graded = |value: &Value| matches!(value, Ok(Variant::DataValue(_)));
        if self.has_filter || !is_graded(&sample.part) && !is_graded(&self.last) {
            return None;
        }
        let [(old, before), (new, status)] =
            [&self.last, &sample.part].map(|it| ungraded(it.clone()));
        // Without a source timestamp, neither it nor the value after it is parked.
        (old == new && before != status)
            .then(|| data_value(Err(status), None, Some(SystemTime::now())))
    }

    /// The sample in a form that async-opcua neither parks nor takes for the last one.
    fn encode(&mut self, Sample { value, part, time }: Sample) -> DataValue {
        // A value without a source timestamp is never parked, and nor is the one after it.
        self.ahead |= time < self.time;
        let source = (self.stamped && !self.ahead).then_some(time);
        let mut encoded = data_value(value, source, Some(SystemTime::now()));
        if part != self.last {
            self.ahead = false;
            // Without a filter async-opcua compares only values. It takes the two forms of null
            // for different, so that one Bad status can follow another. But under an index range
            // it would replace the status of the second form.
            self.null = (self.null.is_none() && !self.has_range).then_some(Variant::Empty);
            if std::mem::take(&mut self.lost) {
                let status = encoded.status().set_info_type(StatusCodeInfoType::DataValue);
                encoded.status = Some(status.set_overflow(true));
            }
        }
        if part.is_err() {
            encoded.value = self.null.clone();
        }
        (self.time, self.last) = (time, part);
        encoded
    }
}

#[cfg(test)]
mod tests {
    use opcua::types::StatusCode;

    use super::*;

    fn sample(millis: u64, value: Value) -> Sample {
        let time = SystemTime::UNIX_EPOCH + Duration::from_millis(millis);
        Sample::new(value, &NumericRange::None, time)
    }

    fn writer(value: Value) -> QueueWriter {
        QueueWriter::new(sample(10_000, value), false, true).0
    }

    #[test]
    fn a_change_between_bad_statuses_is_a_change_of_value() {
        let mut writer = writer(Err(StatusCode::BadNoCommunication));
        let statuses = [StatusCode::Bad, StatusCode::Bad, StatusCode::BadOutOfService];
        let nulls = statuses.map(|status| writer.encode(sample(20_000, Err(status))).value);
        assert_eq!(nulls, [Some(Variant::Empty), Some(Variant::Empty), None]);
    }

    #[test]
    fn the_first_change_after_the_clock_was_set_back_has_no_timestamp() {
        let mut writer = writer(Ok(0.into()));
        let samples = [(5_000, 0), (5_100, 1), (5_200, 2)];
        let encoded = samples.map(|(time, value)| writer.encode(sample(time, Ok(value.into()))));
        assert_eq!(encoded.map(|value| value.source_timestamp.is_some()), [false, false, true]);
    }
}
