//! OPC UA PubSub over MQTT, in the JSON mapping of OPC 10000-14. `docs/mqtt.md` describes it.
//!
//! `groups` turns snapshots and diagnoses into the `messages` of the standard and puts them into the
//! `outbox`, which is bounded. `broker` empties that while it has a connection. Neither waits for
//! the other, and the cycle knows of neither.

mod broker;
mod groups;
mod messages;
mod outbox;
mod size_limit;
mod status_names;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::config::Mqtt;
use crate::status::Monitor;
use messages::{Messages, PubSubState};
use outbox::Outbox;
use pnrt_process_image::Component;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tokio_rustls::rustls::ClientConfig;

/// How long the broker has for the last messages.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// What a [`Publisher`] needs beside its monitor.
pub struct Options {
    /// What is published, and where.
    pub settings: Mqtt,
    /// User and password.
    pub login: Option<(String, String)>,
    /// Without this the connection is not encrypted.
    pub tls: Option<ClientConfig>,
}

/// A running publisher. Dropping it says goodbye to the broker and ends its thread.
#[derive(Debug)]
pub struct Publisher {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Publisher {
    /// Starts to publish, whether or not the broker is there, and has `monitor` tell how that goes.
    pub fn start(options: Options, monitor: &Monitor) -> io::Result<Self> {
        let settings = options.settings.clone();
        let publisher = settings.publisher_id.as_deref().unwrap_or(monitor.name());
        let messages = Messages::new(&settings.prefix, publisher);
        let scheme = if options.tls.is_some() { "mqtts" } else { "mqtt" };
        let host = if settings.host.contains(':') {
            format!("[{}]", settings.host)
        } else {
            settings.host
        };
        let url = format!("{scheme}://{host}:{}", settings.port);
        let outbox = Arc::new(Outbox::new(url, settings.queue_bytes));
        outbox.put(messages.status(PubSubState::Operational));
        monitor.mqtt.set({
            let (outbox, health) = (outbox.clone(), monitor.stations.health().clone());
            move || match health.trouble(Component::Mqtt) {
                None => outbox.status(),
                error => crate::status::Mqtt { connected: false, error, ..outbox.status() },
            }
        });

        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_io().enable_time().build()?;
        let (stations, (stop, stopped)) = (monitor.stations.clone(), oneshot::channel());
        let work = move || {
            let heart = stations.health().heartbeat(Component::Mqtt);
            let broker =
                runtime.spawn(broker::run(broker::options(options, &messages), outbox.clone()));
            runtime.block_on(async {
                tokio::select! {
                    () = groups::run(stations, settings.interval, &messages, &outbox, stopped) => {}
                    // It has panicked, and the broker publishes the will.
                    _ = broker => return,
                    () = heart.keep(sleep) => {}
                }
                _ = timeout(CLOSE_TIMEOUT, outbox.close(messages.status(PubSubState::Disabled)))
                    .await;
            });
            let lost = outbox.events();
            if lost > 0 {
                tracing::warn!("{lost} diagnosis events have not reached the MQTT broker");
            }
            // A name may still be being looked up.
            runtime.shutdown_background();
        };
        let thread = thread::Builder::new().name("pnrt-mqtt".into()).spawn(work)?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        self.stop = None;
        _ = self.thread.take().map(JoinHandle::join);
    }
}
