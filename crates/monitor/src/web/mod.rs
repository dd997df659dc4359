//! The status page, `/metrics` and `/healthz`: a read-only HTTP server for a [`Monitor`].
//!
//! `auth` decides who gets an answer, `routes` gives it, and `live` makes what the page polls. The
//! page itself is in `page/`.

mod auth;
mod live;
mod routes;

use std::convert::Infallible;
use std::io;
use std::net::TcpListener;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crate::status::{Gsdml, Monitor};
use auth::{Authenticator, Connection};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use pnrt_access::{ConnectionLimiter, Users};
use pnrt_process_image::Component;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

const MAX_CONNECTIONS: usize = 64;
/// How long a client has for its handshake, for its next request, and for its last answer.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(20);
/// A client that stops reading loses its connection after this long. Others connect anew.
const LIFETIME: Duration = Duration::from_secs(300);
const MAX_HEAD: usize = 32 << 10;

/// What a [`Server`] needs beside its monitor.
pub struct Options {
    /// Where clients connect.
    pub listener: TcpListener,
    /// The names under which it answers, beside `localhost` and any address; in lower case.
    pub host_names: Vec<String>,
    /// With this it speaks HTTPS only.
    pub tls: Option<ServerConfig>,
    /// With these it asks for a login.
    pub users: Option<Users>,
    /// A tap has none.
    pub gsdml: Option<Gsdml>,
}

struct Context {
    monitor: Arc<Monitor>,
    gsdml: Option<Gsdml>,
    auth: Authenticator,
}

/// A running server. Dropping it closes all connections and ends its thread.
#[derive(Debug)]
pub struct Server {
    url: String,
    _runtime: Runtime,
}

impl Server {
    /// Starts the server. Clients can connect when this returns.
    pub fn start(options: Options, monitor: Arc<Monitor>) -> io::Result<Self> {
        let Options { listener, host_names, tls, users, gsdml } = options;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr()?);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .max_blocking_threads(2)
            .thread_name("pnrt-web")
            .enable_io()
            .enable_time()
            .build()?;
        listener.set_nonblocking(true)?;
        let listener = {
            let _entered = runtime.enter();
            tokio::net::TcpListener::from_std(listener)?
        };
        let heart = monitor.stations.health().heartbeat(Component::Web);
        let context =
            Arc::new(Context { monitor, gsdml, auth: Authenticator::new(host_names, users) });
        runtime.spawn(async move {
            tokio::select! {
                () = accept(listener, tls.map(|tls| Arc::new(tls).into()), context) => {}
                () = heart.keep(sleep) => {}
            }
        });
        Ok(Self { url, _runtime: runtime })
    }

    /// Such as `http://127.0.0.1:8892`.
    pub fn url(&self) -> &str {
        &self.url
    }
}

async fn accept(
    listener: tokio::net::TcpListener,
    tls: Option<TlsAcceptor>,
    context: Arc<Context>,
) {
    let limiter = ConnectionLimiter {
        name: "the status page",
        count: MAX_CONNECTIONS,
        is_logged_in: |it| it > 0,
    };
    let handle = |stream, peer| {
        let (tls, context) = (tls.clone(), context.clone());
        async move {
            // One type for both, or the binary would hold the HTTP server twice.
            let stream: Box<dyn Stream> = match tls {
                None => Box::new(stream),
                Some(tls) => match timeout(CLIENT_TIMEOUT, tls.accept(stream)).await {
                    Ok(Ok(stream)) => Box::new(stream),
                    _ => return,
                },
            };
            serve(stream, context, Connection::new(peer)).await;
        }
    };
    limiter.run(listener, handle).await;
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn serve(stream: Box<dyn Stream>, context: Arc<Context>, client: Arc<Connection>) {
    let service = service_fn(|request: hyper::Request<_>| {
        client.peer.note_request();
        // A task of its own, so that a panic gets an answer. It ends with the connection.
        let mut task = JoinSet::new();
        task.spawn(routes::answer(context.clone(), client.clone(), request.into_parts().0));
        async move {
            let answer = task.join_next().await.and_then(Result::ok);
            Ok::<_, Infallible>(answer.unwrap_or_else(routes::failure))
        }
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(CLIENT_TIMEOUT)
            .max_buf_size(MAX_HEAD)
            .serve_connection(TokioIo::new(stream), service)
    );
    if timeout(LIFETIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        _ = timeout(CLIENT_TIMEOUT, connection).await;
    }
}
