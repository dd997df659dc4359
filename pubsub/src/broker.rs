//! Keeps a connection to the broker, and empties the outbox into it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, LastWill, MqttOptions, NetworkOptions,
    Outgoing, Packet, QoS, TlsConfiguration, Transport,
};

use crate::Options;
use crate::messages::{Messages, PubSubState};
use crate::outbox::{Class, Outbox, WINDOW};

const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// The wait before the next attempt doubles from the first to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(10));
/// A connection that has lasted this long was no mere attempt.
const STEADY: Duration = Duration::from_secs(30);
const MAX_CAUSES: usize = 16;
/// MQTT's largest.
const MAX_PACKET: usize = (1 << 28) - 1;

pub(crate) fn options(
    Options { settings, login, tls }: Options,
    messages: &Messages,
) -> MqttOptions {
    let mut options = MqttOptions::new(&messages.publisher, settings.host, settings.port);
    let will = messages.status(PubSubState::Error);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(1024, MAX_PACKET)
        .set_last_will(LastWill::new(will.topic, &*will.payload, QoS::AtLeastOnce, true));
    if let Some((user, password)) = login {
        options.set_credentials(user, password);
    }
    if let Some(tls) = tls {
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(tls))));
    }
    options
}

/// Returns when the outbox is closed and empty.
pub(crate) async fn run(options: MqttOptions, outbox: Arc<Outbox>) {
    let url = outbox.status().broker;
    // Each cause is logged once until a connection has been steady, and so is the return after it.
    let (mut wait, mut causes, mut is_news) = (RETRY.0, Vec::new(), true);
    loop {
        let start = Instant::now();
        let connected = || {
            if std::mem::take(&mut is_news) {
                tracing::info!("MQTT: connected to {url}");
            }
        };
        let Err(error) = session(options.clone(), &outbox, connected).await else {
            return outbox.disconnected(None);
        };
        if outbox.status().connected && start.elapsed() > STEADY {
            (wait, causes) = (RETRY.0, Vec::new());
        }
        let cause = explain(&error);
        if !causes.contains(&cause) && causes.len() < MAX_CAUSES {
            tracing::warn!("MQTT: no connection to {url}: {cause}");
            causes.push(cause.clone());
            is_news = true;
        }
        outbox.disconnected(Some(cause));
        tokio::time::sleep(wait).await;
        wait = RETRY.1.min(wait * 2);
    }
}

/// Each connection has a client of its own. rumqttc would forget what is unacknowledged when the
/// broker has no session, so the outbox keeps that.
async fn session(
    options: MqttOptions,
    outbox: &Outbox,
    connected: impl FnOnce(),
) -> Result<(), ConnectionError> {
    let (client, mut events) = AsyncClient::new(options, WINDOW + 1);
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    events.set_network_options(network);
    events.poll().await?;
    outbox.connected();
    connected();
    let send = async {
        loop {
            let message = outbox.next().await;
            let retain = message.class == Class::Retained;
            if client
                .publish(message.topic, QoS::AtLeastOnce, retain, &*message.payload)
                .await
                .is_err()
            {
                return Err(ConnectionError::RequestsDone);
            }
        }
    };
    let receive = async {
        loop {
            match events.poll().await? {
                Event::Incoming(Packet::PubAck(_)) if outbox.acknowledged() => {
                    _ = client.try_disconnect()
                }
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    };
    tokio::select! {
        result = send => result,
        result = receive => result,
    }
}

/// Cause and remedy.
fn explain(error: &ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "the broker refuses the login; check `user` and `password_file`".into()
        }
        ConnectionError::Tls(error) if error.to_string().contains("certificate") => {
            format!("{error}; check `ca_file`, the broker's name in its certificate, and the clock")
        }
        ConnectionError::MqttState(error) => format!(
            "{error}; if that repeats, see the broker's log, and give no other client this `publisher_id`"
        ),
        error => format!("{error}; check `broker`, and that it runs"),
    }
}
