//! Runs async-opcua's timer for publishing only as fast as the subscriptions need it.
//!
//! That timer has one period for good, and a millisecond would cost an idle server a thousand
//! wake-ups a second. But it is part of the future that accepts connections, and stands still
//! while that future is not polled. Connections are tasks of their own, and go on meanwhile.

use std::future::poll_fn;
use std::pin::pin;
use std::task::ready;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::subscriptions::SubscriptionIndex;

/// The period of the timer, and so the shortest publishing interval.
pub(crate) const TICK: Duration = Duration::from_millis(1);
/// The longest that a new connection, or a first subscription, has to wait.
const IDLE: Duration = Duration::from_millis(40);

/// How often to look at a subscription, so that its messages are at most a fifth of an interval late.
pub(crate) fn step(publishing_interval: Duration) -> Duration {
    (publishing_interval / 5).clamp(TICK, IDLE / 2)
}

/// Runs `server`, which has these `subscriptions`.
pub(crate) async fn run<T>(
    server: impl Future<Output = T>,
    subscriptions: &SubscriptionIndex,
) -> T {
    let (mut server, mut pause, mut is_paused) = (pin!(server), pin!(sleep(TICK)), false);
    poll_fn(|context| {
        if is_paused {
            ready!(pause.as_mut().poll(context));
        }
        let result = server.as_mut().poll(context);
        let mut shortest = IDLE;
        subscriptions.visit(|it| shortest = shortest.min(step(it.publishing_interval())));
        is_paused = shortest > TICK;
        if is_paused {
            pause.as_mut().reset(Instant::now() + shortest);
            if pause.as_mut().poll(context).is_ready() {
                context.waker().wake_by_ref();
            }
        }
        result
    })
    .await
}
