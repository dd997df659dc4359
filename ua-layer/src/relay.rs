//! Stands between the network and async-opcua, and bounds what strangers can make it hold.
//!
//! async-opcua takes any number of connections, and collects a chunk of up to 4 GiB before it looks
//! at its size. Memory or file descriptors that run out would take PROFINET down too.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use opcua::core::comms::tcp_types::ErrorMessage;
use opcua::server::ServerInfo;
use opcua::server::constants::RECEIVE_BUFFER_SIZE;
use opcua::types::{SimpleBinaryEncodable, StatusCode};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::Limits;

/// Three letters for the type, one that says whether more follows, and the size.
const HEADER: usize = 8;
/// How long a client has to take the last bytes of a connection that has ended.
const FAREWELL: Duration = Duration::from_secs(5);
/// How often a silent client is asked whether it is still there.
const PROBE: Duration = Duration::from_secs(10);

/// Passes the clients of `outer` on to the server at `inner`, for ever.
pub(crate) async fn run(
    outer: TcpListener,
    inner: SocketAddr,
    info: Arc<ServerInfo>,
    limits: Limits,
) {
    // Once it runs, the server puts its listener's port into the endpoints' URL.
    let port = outer.local_addr().map_or(inner.port(), |address| address.port());
    while info.port.compare_exchange(inner.port(), port, Relaxed, Relaxed).is_err() {
        sleep(Duration::from_millis(1)).await;
    }
    let places = Arc::new(Semaphore::new(limits.connections()));
    loop {
        // Further clients wait in the kernel's queue.
        let Ok(place) = places.clone().acquire_owned().await else { return };
        let Ok((client, peer)) = outer.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        tokio::spawn(async move {
            if let Ok(Some(status)) = serve(client, inner, limits.message_bytes as usize).await {
                tracing::warn!("closed the OPC UA connection from {peer}: {status}");
            }
            drop(place);
        });
    }
}

/// Returns why the client was cut off, if it was.
async fn serve(
    mut client: TcpStream,
    inner: SocketAddr,
    most: usize,
) -> io::Result<Option<StatusCode>> {
    let mut server = TcpStream::connect(inner).await?;
    server.set_nodelay(true)?;
    // A client whose cable was pulled would keep its place until its secure channel expires.
    let probes = TcpKeepalive::new().with_time(PROBE).with_interval(PROBE);
    SockRef::from(&client).set_tcp_keepalive(&probes)?;
    let (mut from_client, mut to_client) = client.split();
    let (mut from_server, mut to_server) = server.split();
    let status = {
        let mut answers = std::pin::pin!(tokio::io::copy(&mut from_server, &mut to_client));
        let status = tokio::select! {
            status = requests(&mut from_client, &mut to_server, most) => status.ok(),
            _ = &mut answers => return Ok(None),
        };
        _ = to_server.shutdown().await;
        timeout(FAREWELL, answers).await??;
        status
    };
    if let Some(status) = status {
        let farewell = async {
            to_client.write_all(&ErrorMessage::from_status_code(status).encode_to_vec()).await?;
            to_client.shutdown().await?;
            // Closing with unread bytes would reset the connection, and the error be lost.
            tokio::io::copy(&mut from_client, &mut tokio::io::sink()).await
        };
        _ = timeout(FAREWELL, farewell).await;
    }
    Ok(status)
}

/// Copies chunks until one of them, or its message, is too large.
async fn requests(
    client: &mut (impl AsyncRead + Unpin),
    server: &mut (impl AsyncWrite + Unpin),
    most: usize,
) -> io::Result<StatusCode> {
    let (mut chunk, mut message) = (Vec::new(), 0);
    loop {
        let mut header = [0; HEADER];
        client.read_exact(&mut header).await?;
        let [_, _, _, kind, size @ ..] = header;
        let size = u32::from_le_bytes(size) as usize;
        if size > RECEIVE_BUFFER_SIZE {
            return Ok(StatusCode::BadTcpMessageTooLarge);
        }
        if message + size > most {
            return Ok(StatusCode::BadRequestTooLarge);
        }
        message = if kind == b'C' { message + size } else { 0 };
        chunk.clear();
        chunk.extend(header);
        chunk.resize(size.max(HEADER), 0);
        client.read_exact(&mut chunk[HEADER..]).await?;
        server.write_all(&chunk).await?;
    }
}
