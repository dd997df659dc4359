//! The messages that wait for the broker. Each stays until it is acknowledged or has to make room.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::status::Mqtt;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::mqtt::size_limit::SizeLimit;

/// The most messages that are sent and not yet acknowledged.
pub(crate) const WINDOW: usize = 16;
/// What a packet has beside topic and payload, at most.
const PUBLISH_HEADER: u64 = 9;

/// What a message is worth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    /// Only the latest of its topic counts, and each connection begins with that.
    Retained,
    /// It goes before data, and is sent again if its connection breaks.
    Event,
    /// The first to make room.
    Data,
}

#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub class: Class,
    pub topic: String,
    pub payload: Arc<[u8]>,
}

impl Message {
    fn size(&self) -> u64 {
        (self.topic.len() + self.payload.len()) as u64
    }
}

#[derive(Default)]
struct Queues {
    /// By topic, with whether this connection has had it.
    retained: BTreeMap<String, (Message, bool)>,
    events: VecDeque<Message>,
    data: VecDeque<Message>,
    /// A broker acknowledges in the order in which it has received.
    in_flight: VecDeque<Message>,
    /// The last message, once there is to be no other.
    last_message: Option<Message>,
    is_closed: bool,
    /// The size of the largest message so far.
    largest: u64,
    size_limit: SizeLimit,
    status: Mqtt,
}

impl Queues {
    /// Gives up the oldest data, and then the oldest events. The last message stays, however large.
    fn make_room(&mut self, limit: u64) {
        while self.status.queued_bytes > limit && self.events.len() + self.data.len() > 1 {
            let Some(message) = self.data.pop_front().or_else(|| self.events.pop_front()) else {
                break;
            };
            self.status.queued_bytes -= message.size();
            self.count_dropped(&message);
        }
    }

    fn count_dropped(&mut self, message: &Message) {
        match message.class {
            Class::Data => self.status.dropped_data += 1,
            _ => self.status.dropped_events += 1,
        }
    }

    fn may_send(&self) -> bool {
        self.in_flight.len() < WINDOW
            && self.in_flight.back().is_none_or(|last| !self.size_limit.is_on_trial(last.size()))
    }

    fn take(&mut self) -> Option<Message> {
        let due =
            |(it, is_sent): &&mut (Message, bool)| !is_sent && self.size_limit.admits(it.size());
        // The smallest first, so that one refusal settles it for all that are too large.
        let retained = self.retained.values_mut().filter(due).min_by_key(|(it, _)| it.size());
        if let Some((message, is_sent)) = retained {
            *is_sent = true;
            return Some(message.clone());
        }
        while let Some(message) = self.events.pop_front().or_else(|| self.data.pop_front()) {
            self.status.queued_bytes -= message.size();
            if self.size_limit.admits(message.size()) {
                return Some(message);
            }
            self.count_dropped(&message);
        }
        self.last_message.take().inspect(|_| self.is_closed = true)
    }

    fn largest_kib(&self) -> u64 {
        (self.largest + PUBLISH_HEADER).div_ceil(1024)
    }

    fn refusal(&self) -> Option<String> {
        self.size_limit.refused().map(|size| {
            format!(
                "the broker refuses messages of {size} bytes, so those and larger ones are left out; \
                 have it take messages of {} KiB",
                self.largest_kib()
            )
        })
    }
}

pub(crate) struct Outbox {
    queues: Mutex<Queues>,
    limit: u64,
    changed: Notify,
}

impl Outbox {
    pub fn new(broker: String, limit: usize) -> Self {
        let queues = Queues { status: Mqtt { broker, ..Mqtt::default() }, ..Queues::default() };
        Self { queues: queues.into(), limit: limit as u64, changed: Notify::new() }
    }

    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Queues)) {
        let mut queues = self.queues();
        change(&mut queues);
        queues.make_room(self.limit);
        self.changed.notify_waiters();
    }

    async fn until<T>(&self, mut look: impl FnMut(&mut Queues) -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            if let Some(found) = look(&mut self.queues()) {
                return found;
            }
            changed.await;
        }
    }

    pub fn put(&self, message: Message) {
        self.change(|queues| {
            queues.largest = queues.largest.max(message.size());
            let queue = match message.class {
                Class::Retained => {
                    queues.retained.insert(message.topic.clone(), (message, false));
                    return;
                }
                Class::Event => &mut queues.events,
                Class::Data => &mut queues.data,
            };
            queues.status.queued_bytes += message.size();
            queue.push_back(message);
        });
    }

    /// Counts an event that never became a message.
    pub fn miss_event(&self) {
        self.queues().status.dropped_events += 1;
    }

    /// The next message to send, as soon as there is one and the window has room for it.
    pub async fn next(&self) -> Message {
        let take = |queues: &mut Queues| {
            let message = queues.may_send().then(|| queues.take())??;
            queues.in_flight.push_back(message.clone());
            Some(message)
        };
        let message = self.until(take).await;
        self.changed.notify_waiters();
        message
    }

    /// Returns when messages have been under way for `limit`, and none was acknowledged.
    pub async fn stalled(&self, limit: Duration) {
        loop {
            let sent = self.until(|it| it.in_flight.front().map(|_| it.status.sent)).await;
            let progress = self.until(|it| (it.status.sent != sent).then_some(()));
            if timeout(limit, progress).await.is_err() {
                return;
            }
        }
    }

    /// The size of the largest packet so far.
    pub fn largest_kib(&self) -> u64 {
        self.queues().largest_kib()
    }

    /// Why large messages are left out, if they are.
    pub fn refusal(&self) -> Option<String> {
        self.queues().refusal()
    }

    /// Tries large messages again whenever they have been left out for `pause`.
    pub async fn retry_refused(&self, pause: Duration) -> Infallible {
        loop {
            self.until(|it| it.size_limit.refused()).await;
            sleep(pause).await;
            self.change(|it| it.size_limit.retry());
        }
    }

    /// Hears of an acknowledgement, and says whether that was the last to wait for.
    pub fn acknowledged(&self) -> bool {
        self.change(|queues| {
            if let Some(message) = queues.in_flight.pop_front() {
                queues.status.sent += 1;
                queues.size_limit.acknowledged(message.size());
            }
        });
        let queues = self.queues();
        queues.is_closed && queues.in_flight.is_empty()
    }

    pub fn connected(&self) {
        self.change(|queues| (queues.status.connected, queues.status.error) = (true, None));
    }

    /// Data that were under way are given up, or one that the broker refuses would block all others.
    pub fn disconnected(&self, error: Option<String>) {
        self.change(|queues| {
            (queues.status.connected, queues.status.error) = (false, error);
            queues.size_limit.disconnected(queues.in_flight.back().map(Message::size));
            queues.retained.values_mut().for_each(|(_, is_sent)| *is_sent = false);
            while let Some(message) = queues.in_flight.pop_back() {
                match message.class {
                    Class::Retained => {}
                    Class::Data => queues.status.dropped_data += 1,
                    Class::Event => {
                        queues.status.queued_bytes += message.size();
                        queues.events.push_front(message);
                    }
                }
            }
        });
    }

    /// Has `last_message` sent after the events that wait, and returns when there is no connection.
    pub async fn close(&self, last_message: Message) {
        self.change(|queues| {
            queues.status.queued_bytes -= queues.data.drain(..).map(|it| it.size()).sum::<u64>();
            queues.last_message = Some(last_message);
        });
        self.until(|queues| (!queues.status.connected).then_some(())).await;
    }

    /// How many events the broker has yet to acknowledge.
    pub fn events(&self) -> usize {
        let queues = self.queues();
        queues.events.len() + queues.in_flight.iter().filter(|it| it.class == Class::Event).count()
    }

    pub fn status(&self) -> Mqtt {
        let queues = self.queues();
        let Queues { events, data, in_flight, status, .. } = &*queues;
        let error = queues.refusal().or_else(|| status.error.clone());
        Mqtt {
            queued: (events.len() + data.len() + in_flight.len()) as u64,
            error,
            ..status.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten bytes.
    fn message(class: Class, topic: char) -> Message {
        Message { class, topic: topic.into(), payload: [0; 9].into() }
    }

    /// The topics of all that can be sent now.
    fn send(outbox: &Outbox) -> String {
        let context = &mut std::task::Context::from_waker(std::task::Waker::noop());
        let next = || match std::pin::pin!(outbox.next()).poll(context) {
            std::task::Poll::Ready(message) => Some(message.topic),
            std::task::Poll::Pending => None,
        };
        std::iter::from_fn(next).collect()
    }

    /// One whose broker has shown that it takes such messages.
    fn outbox(limit: usize) -> Outbox {
        let outbox = Outbox::new(String::new(), limit);
        outbox.queues().size_limit.acknowledged(10);
        outbox
    }

    /// The topics that a broker gets on one connection, which it ends at a message over `limit`.
    fn serve(outbox: &Outbox, limit: u64) -> String {
        let mut got = String::new();
        loop {
            send(outbox);
            let Some(message) = outbox.queues().in_flight.front().cloned() else { return got };
            if message.size() > limit {
                outbox.disconnected(None);
                return got + "!";
            }
            outbox.acknowledged();
            got += &message.topic;
        }
    }

    #[test]
    fn what_is_too_large_for_the_broker_holds_up_nothing_else() {
        let outbox = Outbox::new(String::new(), 1000);
        let large =
            |class, topic, size| Message { payload: vec![0; size].into(), ..message(class, topic) };
        outbox.put(large(Class::Retained, 'm', 300));
        outbox.put(large(Class::Retained, 'n', 200));
        outbox.put(message(Class::Retained, 's'));
        outbox.put(message(Class::Event, 'A'));
        outbox.put(large(Class::Data, 'a', 250));
        outbox.put(message(Class::Data, 'b'));
        assert_eq!([100; 3].map(|limit| serve(&outbox, limit)), ["s!", "s!", "sAb"]);
        let status = outbox.status();
        assert_eq!((status.dropped_data, status.dropped_events, status.queued_bytes), (1, 0, 0));
        assert!(status.error.unwrap().contains("refuses messages of 201 bytes"));

        outbox.queues().size_limit.retry();
        assert_eq!([100; 2].map(|limit| serve(&outbox, limit)), ["!", "s"]);
        outbox.queues().size_limit.retry();
        assert_eq!((serve(&outbox, 1000), outbox.status().error), ("nm".into(), None));
    }

    #[test]
    fn a_broker_that_restarts_during_a_trial_gets_what_it_has_refused() {
        let outbox = Outbox::new(String::new(), 1000);
        let large =
            |class, topic, size| Message { payload: vec![0; size].into(), ..message(class, topic) };
        outbox.put(message(Class::Retained, 's'));
        outbox.put(large(Class::Retained, 'm', 300));
        assert_eq!([100; 3].map(|limit| serve(&outbox, limit)), ["s!", "s!", "s"]);
        outbox.put(large(Class::Event, 'A', 50));
        assert_eq!([0, 1000].map(|limit| serve(&outbox, limit)), ["!", "sAm"]);
    }

    #[test]
    fn a_single_break_or_a_broker_that_takes_nothing_leaves_nothing_out() {
        let outbox = Outbox::new(String::new(), 1000);
        outbox.put(message(Class::Retained, 's'));
        outbox.put(Message { payload: [0; 99].into(), ..message(Class::Retained, 'm') });
        let got = [0, 0, 0, 10, 100].map(|limit| serve(&outbox, limit));
        assert_eq!(got, ["!", "!", "!", "s!", "sm"]);
    }

    #[test]
    fn data_make_room_before_events_and_both_are_counted() {
        let outbox = outbox(30);
        outbox.put(message(Class::Event, 'A'));
        "abcd".chars().for_each(|topic| outbox.put(message(Class::Data, topic)));
        let status = outbox.status();
        assert_eq!((status.dropped_data, status.dropped_events, status.queued_bytes), (2, 0, 30));
        "BCD".chars().for_each(|topic| outbox.put(message(Class::Event, topic)));
        assert_eq!((outbox.status().dropped_data, outbox.status().dropped_events), (4, 1));
        assert_eq!(send(&outbox), "BCD");
    }

    #[test]
    fn a_new_connection_gets_what_is_retained_and_each_event_that_was_not_acknowledged() {
        let outbox = outbox(1000);
        let classes = [Class::Data, Class::Event, Class::Event, Class::Event, Class::Retained];
        classes
            .into_iter()
            .zip("aABCr".chars())
            .for_each(|(class, it)| outbox.put(message(class, it)));
        assert_eq!(send(&outbox), "rABCa");
        assert!(!outbox.acknowledged() && !outbox.acknowledged());
        outbox.disconnected(None);
        assert_eq!((outbox.status().sent, outbox.status().dropped_data), (2, 1));
        assert_eq!(serve(&outbox, 10), "rBC");
    }

    #[test]
    fn a_broker_that_does_not_acknowledge_gets_one_window() {
        let outbox = outbox(1000);
        (0..50).for_each(|_| outbox.put(message(Class::Data, 'a')));
        assert_eq!(send(&outbox).len(), WINDOW);
        outbox.acknowledged();
        assert_eq!(send(&outbox), "a");
    }
}
