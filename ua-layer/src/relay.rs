//! Stands between the clients and async-opcua, and bounds what they can make it hold.
//!
//! async-opcua takes any number of connections, collects a chunk of up to 4 GiB before it looks at
//! its size, and goes on answering a client that does not read. Memory or file descriptors that run
//! out would take PROFINET down too.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::crypto::SecurityPolicy;
use opcua::server::ServerInfo;
use opcua::server::constants::RECEIVE_BUFFER_SIZE;
use opcua::types::{
    BinaryDecodable, NodeId, ObjectId, SimpleBinaryEncodable, StatusCode, UAString,
};
use pnrt_access::{ConnectionLimiter, Peer};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Semaphore};
use tokio::time::{sleep, timeout};

use crate::events::encoding;
use crate::{Clients, Limits};

/// Three letters for the type, one that says whether more follows, and the size.
const HEADER: usize = 8;
/// After the header come the channel's id, and then in a message its token and two numbers.
const BODY: usize = HEADER + 16;
/// The largest request on a channel without a session. Those that make one are far smaller.
const BEFORE_LOGIN: usize = 128 << 10;
/// How long a client has for its first bytes, and to take the last of a connection that has ended.
const GRACE_PERIOD: Duration = Duration::from_secs(5);
/// How long a client may leave a chunk unread, or have too many requests open.
const STALL_TIMEOUT: Duration = Duration::from_secs(20);
/// How often a silent client is asked whether it is still there.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub(crate) struct Relay {
    /// Where async-opcua listens.
    pub inner: SocketAddr,
    pub limits: Limits,
    pub allow_unencrypted: bool,
}

impl Relay {
    /// Passes the clients of `outer` on, for ever.
    pub async fn run(self, outer: TcpListener, info: Arc<ServerInfo>, clients: Clients) {
        // Once it runs, the server puts its listener's port into the endpoints' URL.
        let port = outer.local_addr().map_or(self.inner.port(), |address| address.port());
        while info.port.compare_exchange(self.inner.port(), port, Relaxed, Relaxed).is_err() {
            sleep(Duration::from_millis(1)).await;
        }
        let is_logged_in = |channel| clients.has_session(channel);
        let limiter =
            ConnectionLimiter { name: "OPC UA", count: self.limits.connections(), is_logged_in };
        let serve = |client, peer: Arc<Peer>| {
            let clients = clients.clone();
            async move {
                if let Ok(Some(status)) = self.serve(client, &peer, &clients).await {
                    tracing::warn!("closed the OPC UA connection from {}: {status}", peer.address);
                }
            }
        };
        limiter.run(outer, serve).await;
    }

    /// Returns why the client was cut off, if it was.
    async fn serve(
        self,
        mut client: TcpStream,
        peer: &Peer,
        clients: &Clients,
    ) -> io::Result<Option<StatusCode>> {
        if timeout(GRACE_PERIOD, client.peek(&mut [0])).await?? == 0 {
            return Ok(None);
        }
        let mut server = TcpStream::connect(self.inner).await?;
        server.set_nodelay(true)?;
        // A client whose cable was pulled would keep its connection until its secure channel expires.
        let probes =
            TcpKeepalive::new().with_time(KEEPALIVE_INTERVAL).with_interval(KEEPALIVE_INTERVAL);
        SockRef::from(&client).set_tcp_keepalive(&probes)?;
        let (mut from_client, mut to_client) = client.split();
        let (from_server, mut to_server) = server.split();
        let connection = Connection {
            relay: self,
            peer,
            clients,
            is_secure: false.into(),
            answering: Mutex::new(()),
            open: Semaphore::new(self.limits.open_requests()),
        };
        let status = {
            let mut answers = std::pin::pin!(connection.answers(from_server, &mut to_client));
            let status = tokio::select! {
                status = connection.requests(&mut from_client, &mut to_server) => status.ok(),
                status = &mut answers => return Ok(status.ok()),
            };
            _ = to_server.shutdown().await;
            _ = timeout(GRACE_PERIOD, answers).await?;
            status
        };
        if let Some(status) = status {
            let send_error = async {
                to_client
                    .write_all(&ErrorMessage::from_status_code(status).encode_to_vec())
                    .await?;
                to_client.shutdown().await?;
                // Closing with unread bytes would reset the connection, and the error be lost.
                tokio::io::copy(&mut from_client, &mut tokio::io::sink()).await
            };
            _ = timeout(GRACE_PERIOD, send_error).await;
        }
        Ok(status)
    }
}

/// What the two directions of a connection know of each other.
struct Connection<'a> {
    relay: Relay,
    peer: &'a Peer,
    clients: &'a Clients,
    /// Whether the server has opened a channel with a security policy.
    is_secure: AtomicBool,
    /// Held while an answer is under way, so that a client asks no faster than it reads.
    answering: Mutex<()>,
    /// How many more requests may wait for their answer.
    open: Semaphore,
}

impl Connection<'_> {
    fn may_send(&self, bytes: usize) -> bool {
        bytes <= self.relay.limits.message_bytes as usize
            && (bytes <= BEFORE_LOGIN || self.clients.has_session(self.peer.login.load(Relaxed)))
    }

    /// Copies chunks until one is refused.
    async fn requests(
        &self,
        client: impl AsyncRead + Unpin,
        server: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<StatusCode> {
        let (mut client, mut chunk, mut message) = (BufReader::new(client), Vec::new(), 0);
        loop {
            let is_first = !chunk.starts_with(b"MSGC");
            let (kind, size) = read_header(&mut client, &mut chunk).await?;
            if size > RECEIVE_BUFFER_SIZE {
                return Ok(StatusCode::BadTcpMessageTooLarge);
            }
            if !self.may_send(message + size) {
                return Ok(StatusCode::BadRequestTooLarge);
            }
            message = if kind == b'C' { message + size } else { 0 };
            read_rest(&mut client, &mut chunk, size).await?;
            // async-opcua makes sessions on a channel that is only for discovery, until it has no more.
            let is_discovery = !self.relay.allow_unencrypted && !self.is_secure.load(Relaxed);
            if is_discovery && is_first && may_create_session(&chunk) {
                return Ok(StatusCode::BadSecurityPolicyRejected);
            }
            if kind == b'F' {
                drop(self.answering.lock().await);
                let Ok(Ok(permit)) = timeout(STALL_TIMEOUT, self.open.acquire()).await else {
                    return Ok(StatusCode::BadTooManyOperations);
                };
                permit.forget();
                self.peer.note_request();
            }
            server.write_all(&chunk).await?;
            // So that an answer can begin before more is taken. A client that waits for each is spared.
            if self.open.available_permits() + 1 < self.relay.limits.open_requests() {
                tokio::task::yield_now().await;
            }
        }
    }

    /// Copies chunks until the client leaves one unread.
    async fn answers(
        &self,
        server: impl AsyncRead + Unpin,
        client: &mut (impl AsyncWrite + Unpin),
    ) -> io::Result<StatusCode> {
        let (mut server, mut chunk, mut answering) = (BufReader::new(server), Vec::new(), None);
        loop {
            let (kind, size) = read_header(&mut server, &mut chunk).await?;
            if answering.is_none() {
                answering = Some(self.answering.lock().await);
            }
            read_rest(&mut server, &mut chunk, size).await?;
            if let Some((channel, policy)) = opened(&chunk) {
                self.peer.login.store(channel, Relaxed);
                self.is_secure.store(policy != SecurityPolicy::None, Relaxed);
            }
            let Ok(written) = timeout(STALL_TIMEOUT, client.write_all(&chunk)).await else {
                return Ok(StatusCode::BadTimeout);
            };
            written?;
            if kind != b'C' {
                answering = None;
                self.open.add_permits(1);
            }
        }
    }
}

/// Begins `chunk` anew, and gives the letter that says whether more follows, and its size.
async fn read_header(
    from: &mut (impl AsyncRead + Unpin),
    chunk: &mut Vec<u8>,
) -> io::Result<(u8, usize)> {
    let mut header = [0; HEADER];
    from.read_exact(&mut header).await?;
    chunk.clear();
    chunk.extend(header);
    let [_, _, _, kind, size @ ..] = header;
    Ok((kind, u32::from_le_bytes(size) as usize))
}

async fn read_rest(
    from: &mut (impl AsyncRead + Unpin),
    chunk: &mut Vec<u8>,
    size: usize,
) -> io::Result<()> {
    chunk.resize(size.max(HEADER), 0);
    from.read_exact(&mut chunk[HEADER..]).await.map(drop)
}

/// The id and the policy of the channel, if this chunk opens one.
fn opened(chunk: &[u8]) -> Option<(u32, SecurityPolicy)> {
    let (channel, mut rest) = chunk.strip_prefix(b"OPN")?.get(HEADER - 3..)?.split_first_chunk()?;
    let uri = UAString::decode(&mut rest, &encoding()).ok()?;
    Some((u32::from_le_bytes(*channel), SecurityPolicy::from_uri(uri.as_ref())))
}

/// Whether a message without security that begins with this chunk can be a CreateSession.
fn may_create_session(chunk: &[u8]) -> bool {
    let service = || NodeId::decode(&mut chunk.get(BODY..)?, &encoding()).ok();
    chunk.starts_with(b"MSG")
        && service().is_none_or(|id| id == ObjectId::CreateSessionRequest_Encoding_DefaultBinary)
}
