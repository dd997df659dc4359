//! Keeps a connection to the broker, and empties the outbox into it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, LastWill, MqttOptions, NetworkOptions,
    Outgoing, Packet, QoS, TlsConfiguration, Transport,
};
use tokio::time::sleep;

use crate::mqtt::Options;
use crate::mqtt::messages::{Messages, PubSubState};
use crate::mqtt::outbox::{Class, Outbox, WINDOW};

const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// How long the broker has for an acknowledgement. It may answer pings all the same.
const ACK_TIMEOUT: Duration = Duration::from_secs(20);
/// The wait before the next attempt doubles from the first to the second.
const RETRY: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(10));
/// A connection that has lasted this long was no mere attempt.
const STEADY: Duration = Duration::from_secs(30);
const MAX_CAUSES: usize = 16;
/// After so many connections that broke, only a steady one is logged.
const MAX_BREAKS: u32 = 3;
/// After this long, messages that were too large are tried again. That may cost the connection.
const SIZE_RETRY: Duration = Duration::from_secs(3600);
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
    // Since the last steady connection: the causes that have been logged, and how many broke.
    let (mut wait, mut causes, mut breaks) = (RETRY.0, Vec::new(), 0);
    loop {
        let (start, mut is_logged) = (Instant::now(), false);
        let connected = async {
            // The log is neither flooded by a connection that keeps breaking, nor ends with word that it stands.
            if breaks >= MAX_BREAKS {
                sleep(STEADY).await;
            }
            tracing::info!("MQTT: connected to {url}");
            outbox.refusal().inspect(|refusal| tracing::warn!("MQTT: {refusal}"));
            is_logged = true;
            std::future::pending().await
        };
        let Err(failure) = session(options.clone(), &outbox, connected).await else {
            return outbox.disconnected(None);
        };
        if is_logged && start.elapsed() > STEADY {
            (wait, causes, breaks) = (RETRY.0, Vec::new(), 0);
        }
        breaks += u32::from(is_logged);
        let cause = failure.explain(&outbox);
        if is_logged || !causes.contains(&cause) && causes.len() < MAX_CAUSES {
            tracing::warn!("MQTT: no connection to {url}: {cause}");
            causes.push(cause.clone());
        }
        outbox.disconnected(Some(cause));
        sleep(wait).await;
        wait = RETRY.1.min(wait * 2);
    }
}

/// Each connection has a client of its own. rumqttc would forget what is unacknowledged when the
/// broker has no session, so the outbox keeps that. `connected` runs while it stands.
async fn session(
    options: MqttOptions,
    outbox: &Outbox,
    connected: impl Future<Output = Infallible>,
) -> Result<(), Failure> {
    let (client, mut events) = AsyncClient::new(options, WINDOW + 1);
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    events.set_network_options(network);
    events.poll().await.map_err(Failure::Connection)?;
    outbox.connected();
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
        biased;
        never = connected => match never {},
        never = outbox.retry_refused(SIZE_RETRY) => match never {},
        result = send => result.map_err(Failure::Connection),
        result = receive => result.map_err(Failure::Connection),
        () = outbox.stalled(ACK_TIMEOUT) => Err(Failure::Unacknowledged),
    }
}

enum Failure {
    Connection(ConnectionError),
    Unacknowledged,
}

impl Failure {
    /// Cause and remedy.
    fn explain(&self, outbox: &Outbox) -> String {
        use ConnectReturnCode::*;
        let Self::Connection(error) = self else {
            return format!("the broker has acknowledged nothing for {ACK_TIMEOUT:?}; see its log");
        };
        match error {
            ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
                "the broker refuses the login; check `user` and `password_file`".into()
            }
            ConnectionError::ConnectionRefused(BadClientId) => {
                "the broker refuses the client id; choose another `publisher_id`".into()
            }
            ConnectionError::ConnectionRefused(RefusedProtocolVersion) => {
                "the broker refuses MQTT 3.1.1; allow that version there".into()
            }
            ConnectionError::Tls(error) if error.to_string().contains("certificate") => format!(
                "{error}; check `ca_file`, the broker's name in its certificate, and the clock"
            ),
            // MQTT 3.1.1 has no way to say why.
            ConnectionError::MqttState(error) => format!(
                "{error}; if that repeats, see the broker's log, have it take messages of {} KiB, \
                 and give no other client this `publisher_id`",
                outbox.largest_kib()
            ),
            error => format!("{error}; check `broker`, and that it runs"),
        }
    }
}
