//! The status page, `/metrics` and `/healthz`: a read-only HTTP server for a [`Monitor`].
//!
//! `door` decides who gets an answer, `routes` gives it, and `live` makes what the page polls. The
//! page itself is in `page/`.

mod door;
mod live;
mod routes;

use std::convert::Infallible;
use std::io;
use std::net::TcpListener;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crate::status::Monitor;
use door::{Authenticator, Visitor};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use pnrt_process_image::Component;
use pnrt_protocol::gsdml;
use pnrt_ua_layer::{ConnectionLimiter, Users};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

const CONNECTIONS: usize = 64;
/// How long a client has for its handshake, for its next request, and for its last answer.
const PATIENCE: Duration = Duration::from_secs(20);
/// A client that stops reading gives its place back after this long. Others connect anew.
const LIFETIME: Duration = Duration::from_secs(300);
const MAX_HEAD: usize = 32 << 10;

/// Makes the device's GSDML, or says why it cannot.
pub type Gsdml = Box<dyn Fn() -> Result<gsdml::File, String> + Send + Sync>;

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

struct Site {
    monitor: Arc<Monitor>,
    gsdml: Option<Gsdml>,
    door: Authenticator,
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
        let heart = monitor.stations.health().heart(Component::Web);
        let site = Arc::new(Site { monitor, gsdml, door: Authenticator::new(host_names, users) });
        runtime.spawn(async move {
            tokio::select! {
                () = accept(listener, tls.map(|tls| Arc::new(tls).into()), site) => {}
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

async fn accept(listener: tokio::net::TcpListener, tls: Option<TlsAcceptor>, site: Arc<Site>) {
    let places = ConnectionLimiter {
        name: "the status page",
        count: CONNECTIONS,
        is_logged_in: |it| it > 0,
    };
    let welcome = |stream, peer| {
        let (tls, site) = (tls.clone(), site.clone());
        async move {
            // One type for both, or the binary would hold the HTTP server twice.
            let stream: Box<dyn Stream> = match tls {
                None => Box::new(stream),
                Some(tls) => match timeout(PATIENCE, tls.accept(stream)).await {
                    Ok(Ok(stream)) => Box::new(stream),
                    _ => return,
                },
            };
            serve(stream, site, Visitor::new(peer)).await;
        }
    };
    places.run(listener, welcome).await;
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

async fn serve(stream: Box<dyn Stream>, site: Arc<Site>, visitor: Arc<Visitor>) {
    let service = service_fn(|request: hyper::Request<_>| {
        visitor.peer.hear();
        // A task of its own, so that a panic gets an answer. It ends with the connection.
        let mut task = JoinSet::new();
        task.spawn(routes::answer(site.clone(), visitor.clone(), request.into_parts().0));
        async move {
            let answer = task.join_next().await.and_then(Result::ok);
            Ok::<_, Infallible>(answer.unwrap_or_else(routes::failure))
        }
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(PATIENCE)
            .max_buf_size(MAX_HEAD)
            .serve_connection(TokioIo::new(stream), service)
    );
    if timeout(LIFETIME, &mut connection).await.is_err() {
        connection.as_mut().graceful_shutdown();
        _ = timeout(PATIENCE, connection).await;
    }
}
